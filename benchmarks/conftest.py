import tracemalloc
from time import perf_counter

import pytest

from benchmarks.table import summary


def pytest_addoption(parser):
    parser.addoption("--prism-suite", help="folder with the PRISM Benchmark Suite's model files")


@pytest.hookimpl(wrapper=True)
def pytest_terminal_summary(terminalreporter, config):
    """Print our table in place of pytest-benchmark's, which has no sizes and no ratios."""
    session = config._benchmarksession
    rows = [benchmark.extra_info for benchmark in session.benchmarks]
    session.display = lambda _: None
    result = yield
    terminalreporter.write_line(summary(rows))
    return result


class Stopwatch:
    """Best-of timings. The main one goes through pytest-benchmark, and others are set beside it."""

    def __init__(self, benchmark):
        self.benchmark, self.record = benchmark, benchmark.extra_info.update

    def main(self, job, rounds=3):
        result = self.benchmark.pedantic(job, rounds=rounds, warmup_rounds=1)
        return self.benchmark.stats.stats.min, result

    def once(self, job):
        result = self.benchmark.pedantic(job, rounds=1)
        return self.benchmark.stats.stats.min, result

    @staticmethod
    def beside(job, rounds=3):
        times = []
        for _ in range(rounds):
            result, start = None, perf_counter()
            result = job()
            times.append(perf_counter() - start)
        return min(times), result

    @staticmethod
    def peak_bytes(job):
        """The most that NumPy and Numba hold at once, on top of what they held before."""
        tracemalloc.start()
        try:
            job()
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()


@pytest.fixture
def watch(benchmark):
    return Stopwatch(benchmark)
