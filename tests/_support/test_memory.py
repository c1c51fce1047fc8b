"""The memory that is left, read from made-up system files and under a real limit."""

import subprocess
import sys

import pytest

from sparsered._support import _memory

VERSION_1 = {
    "self/cgroup": "5:cpu:/other\n4:memory:/job\n",
    "memory/job/memory.limit_in_bytes": "9000\n",
    "memory/job/memory.usage_in_bytes": "8000\n",
    "memory/job/memory.stat": "inactive_file 1\ntotal_inactive_file 500\ntotal_active_file 20\n",
}
VERSION_2 = {
    "self/cgroup": "0::/job/step\n",
    "job/step/memory.max": "max\n",
    "job/step/memory.current": "10\n",
    "job/memory.max": "7000\n",
    "job/memory.current": "5000\n",
    "job/memory.stat": "anon 4700\ninactive_file 300\n",
}
# A container sees its own group at the root, under whatever name the host has for it.
CONTAINER = {"self/cgroup": "0::/docker/abc\n", "memory.max": "600\n", "memory.current": "100\n"}


@pytest.mark.parametrize(
    ("files", "left"), [({}, 102400), (VERSION_1, 1520), (VERSION_2, 2300), (CONTAINER, 500)]
)
def test_the_tightest_limit_counts(tmp_path, monkeypatch, files, left):
    for name, text in (files | {"meminfo": "MemTotal: 900 kB\nMemAvailable:  100 kB\n"}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    monkeypatch.setattr(_memory, "_PROC", tmp_path)
    monkeypatch.setattr(_memory, "_GROUPS", tmp_path)
    assert _memory.available_memory() == left


@pytest.mark.skipif(sys.platform != "linux", reason="needs a limit on address space")
def test_a_generator_is_refused_under_a_cap(tmp_path):
    command = ["-m", "sparsered", "generate", "nand", "--gates", "150", "-o", tmp_path / "m.umb"]
    capped = ["sh", "-c", 'ulimit -v 4000000 && exec "$@"', "sh", sys.executable, *command]
    done = subprocess.run(capped, capture_output=True, text=True)
    assert done.returncode == 2
    assert "gates=150 and stages=1 the model would need about" in done.stderr
