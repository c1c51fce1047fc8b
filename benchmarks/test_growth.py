"""Time and memory as models grow."""

import subprocess
import sys

import pytest

import sparsered as sr
from benchmarks.shapes import SHAPES
from sparsered import gallery


@pytest.mark.parametrize("name", SHAPES)
def test_ten_times_the_size_costs_at_most_twenty_times_the_time(watch, name):
    small, large = SHAPES[name](100_000), SHAPES[name](1_000_000)
    after, result = watch.main(lambda: sr.reduce(large))
    before, _ = watch.beside(lambda: sr.reduce(small))
    watch.record(
        note=f"growth of {name}: {before:.3f} s for 10^5 states, {after:.3f} s for 10^6 "
        f"({after / before:.1f} times), which end as {result.model.n_states:,}"
    )
    assert after <= 20 * before


# A process of its own, as the peak of a process never falls.
PEAK = """
import re, sys, time
import sparsered as sr

def status(field):
    return 1024 * int(re.search(field + r":\\s+(\\d+)", open("/proc/self/status").read())[1])

sr.reduce(sr.gallery.planted(2000, 10))
idle = status("VmRSS")
model = sr.load(sys.argv[1])
start = time.perf_counter()
size = sr.reduce(model).model.n_states
print(time.perf_counter() - start, size, status("VmHWM") - idle)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="reads the peak from /proc")
@pytest.mark.parametrize(("n_blocks", "successors"), [(1000, 5), (5_000_000, 7)])
def test_ten_million_states(watch, tmp_path, n_blocks, successors):
    model, path = gallery.planted(10_000_000, n_blocks, successors), tmp_path / "model.npz"
    states, transitions = model.n_states, model.n_transitions
    sr.save(model, path)
    del model
    command = [sys.executable, "-c", PEAK, path]
    output = watch.benchmark.pedantic(subprocess.check_output, (command,), rounds=1)
    path.unlink()
    seconds, size, peak = map(float, output.split())
    allowed = 64 * transitions + 200 * states
    watch.record(
        note=f"planted, {states:,} states and {transitions:,} transitions -> {size:,.0f} states in "
        f"{seconds:.1f} s; peak {peak / 1e9:.2f} GB, {peak / allowed:.0%} of the target"
    )
    assert transitions >= 49_000_000 and size <= n_blocks
    assert peak <= allowed
