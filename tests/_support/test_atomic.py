"""Partial files: those of killed writers go, and those of live writers stay."""

import os
import subprocess
import sys

import pytest

from sparsered._support import _atomic
from sparsered._support._atomic import atomic_write

pytest.importorskip("fcntl")

WRITER = """
import sys
from sparsered._support import atomic_write
with atomic_write(sys.argv[1]) as stream:
    stream.write(b"theirs")
    print(flush=True)
    sys.stdin.read()
"""


def start_writer(path):
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    process = subprocess.Popen([sys.executable, "-c", WRITER, path], **pipes)
    process.stdout.readline()
    return process


def write(path, content=b"ours"):
    with atomic_write(path) as stream:
        stream.write(content)


@pytest.mark.parametrize("name", ["out[1].npz", "long" * 30])
def test_a_rerun_clears_only_what_a_killed_writer_left(tmp_path, name):
    path = tmp_path / name
    (tmp_path / f".{name[:40]}.notes.partial").write_text("a user's")
    with start_writer(path) as live:
        kept = set(os.listdir(tmp_path))
        with start_writer(path) as killed:
            killed.kill()
        assert len(os.listdir(tmp_path)) == 3
        write(path)
        assert set(os.listdir(tmp_path)) == kept | {name}
    assert (live.returncode, path.read_bytes()) == (0, b"theirs")


@pytest.mark.parametrize(("module", "step"), [(_atomic, "try_lock"), (os, "replace")])
def test_a_rival_just_before_the_lock_or_the_rename(tmp_path, monkeypatch, module, step):
    usual = getattr(module, step)

    def after_a_rival(*arguments):
        monkeypatch.setattr(module, step, usual)
        write(tmp_path / "out", b"rival")
        return usual(*arguments)

    monkeypatch.setattr(module, step, after_a_rival)
    write(tmp_path / "out")
    assert [file.read_bytes() for file in tmp_path.iterdir()] == [b"ours"]


def test_without_locks_nothing_is_taken_for_abandoned(tmp_path, monkeypatch):
    monkeypatch.setattr(_atomic, "try_lock", lambda *_, **__: None)
    with atomic_write(tmp_path / "out") as stream:
        write(tmp_path / "out")
        stream.write(b"first")
    assert (tmp_path / "out").read_bytes() == b"first"
