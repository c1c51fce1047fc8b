import errno
import os
import time

import pytest

import sparsered as sr


@pytest.fixture
def models(tmp_path, monkeypatch):
    """The current folder, with ``models/cube<d>.umb`` for d = 2, 3, 4. Each reduces to d + 1."""
    monkeypatch.chdir(tmp_path)
    os.mkdir("models")
    for dimension in (2, 3, 4):
        sr.save(sr.gallery.hypercube(dimension), f"models/cube{dimension}.umb")
    return tmp_path / "models"


class Gate:
    """A model file that is a pipe, so that a worker stays at it for as long as a test likes."""

    def __init__(self, path):
        self.path = str(path)
        os.mkfifo(path)

    def hold(self):
        """Wait until a worker is reading, and return the writing end."""
        for _ in range(6000):
            try:
                return open(os.open(self.path, os.O_WRONLY | os.O_NONBLOCK), "wb", buffering=0)
            except OSError as error:
                assert error.errno == errno.ENXIO
                time.sleep(0.02)
        pytest.fail("no worker opened the model")

    @staticmethod
    def wait_until_left(writer):
        """Wait until the reading process is gone."""
        with writer, pytest.raises(BrokenPipeError):
            for _ in range(6000):
                writer.write(b" ")
                time.sleep(0.02)


@pytest.fixture
def gate(models):
    if not hasattr(os, "mkfifo"):
        pytest.skip("needs named pipes")
    return Gate("gate.umb")
