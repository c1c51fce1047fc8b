import json
from typing import NamedTuple

import pytest

import sparsered as sr
from sparsered.cli._root import run


class Outcome(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def facts(self):
        def refuse(constant):
            raise AssertionError(f"{constant} is not JSON")

        return json.loads(self.out, parse_constant=refuse)


@pytest.fixture
def cli(tmp_path, monkeypatch, capsys):
    """Runs a command line in this process, in a folder that holds a few small models."""
    monkeypatch.chdir(tmp_path)
    rows = [[0.5, 0.25, 0.25], [0.5, 0, 0.5], [0.25, 0.25, 0.5]]
    bare = sr.Model(rows, state_names=["rain", "nice", "snow"])
    sr.save(bare, "bare.npz")
    sr.save(bare.replace(labels={"dry": [False, True, False]}), "oz.npz")
    sr.save(sr.gallery.hypercube(4), "cube.umb")

    def command(*arguments):
        words = arguments[0].split() + list(arguments[1:])
        capsys.readouterr()
        return Outcome(run(words), *capsys.readouterr())

    return command
