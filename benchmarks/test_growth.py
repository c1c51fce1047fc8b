"""Time and memory as models grow."""

import subprocess
import sys
from functools import partial

import pytest

import sparsered as sr
from benchmarks.shapes import SHAPES
from sparsered import gallery


@pytest.mark.parametrize("name", SHAPES)
def test_ten_times_the_size_costs_at_most_twenty_times_the_time(watch, name):
    small, large = SHAPES[name](100_000), SHAPES[name](1_000_000)
    jobs = {"small": lambda: sr.reduce(small), "large": lambda: sr.reduce(large)}
    seconds, results = watch.in_turns(jobs, 4, 1)
    before, after, result = seconds["small"], seconds["large"], results["large"]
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

sr.reduce(sr.gallery.planted(2000, 10)), sr.reduce(sr.gallery.nand(10))
idle = status("VmRSS")
model = sr.load(sys.argv[1])
start = time.perf_counter()
size = sr.reduce(model).model.n_states
print(time.perf_counter() - start, size, status("VmHWM") - idle)
"""


linux = pytest.mark.skipif(sys.platform != "linux", reason="reads the peak from /proc")


def load_and_reduce(build, path):
    """The states and transitions; the seconds and the size of ``reduce``; and the peak."""
    sr.save(model := build(), path)
    sizes = model.n_states, model.n_transitions
    del model
    output = subprocess.check_output([sys.executable, "-c", PEAK, path])
    path.unlink()
    return *sizes, *map(float, output.split())


@linux
@pytest.mark.parametrize(("n_blocks", "successors"), [(1000, 5), (5_000_000, 7)])
def test_ten_million_states(watch, tmp_path, n_blocks, successors):
    build = partial(gallery.planted, 10_000_000, n_blocks, successors)
    _, run = watch.once(lambda: load_and_reduce(build, tmp_path / "model.npz"))
    states, transitions, seconds, size, peak = run
    allowed = 64 * transitions + 200 * states
    watch.record(
        note=f"planted, {states:,} states and {transitions:,} transitions -> {size:,.0f} states in "
        f"{seconds:.1f} s; peak {peak / 1e9:.2f} GB, {peak / allowed:.0%} of the target"
    )
    assert transitions >= 49_000_000 and size <= n_blocks
    assert peak <= allowed


def nand(gates, stages, folder):
    run = load_and_reduce(partial(gallery.nand, gates, stages), folder / "model.umb")
    states, _, seconds, size, peak = run
    note = (
        f"nand({gates}, {stages}), {states:,} -> {size:,.0f} states in {seconds:.1f} s; "
        f"peak {peak / 1e9:.2f} GB, {peak / states:.0f} bytes per state"
    )
    return states, seconds, peak, note


@linux
def test_nand_peaks_at_120_bytes_per_state(watch, tmp_path):
    states, _, peak, note = watch.once(lambda: nand(60, 2, tmp_path))[1]
    watch.record(note=note)
    assert states > 9_000_000 and peak <= 120 * states


@linux
def test_a_hundred_million_states(watch, tmp_path, pytestconfig):
    if not pytestconfig.getoption("--huge"):
        pytest.skip("needs --huge")
    tenth, before, _, first = nand(40, 10, tmp_path)
    states, after, peak, second = watch.once(lambda: nand(40, 101, tmp_path))[1]
    watch.record(note=f"{first}\n{second}; {after / before:.1f} times the time")
    assert states >= 100_000_000 and states >= 10 * tenth
    assert peak <= 16e9 and after <= 15 * before
