import tracemalloc
from functools import cache
from math import inf
from time import perf_counter

import pytest

from benchmarks.table import summary
from tests.prism_suite import write_chain


def pytest_addoption(parser):
    parser.addoption("--prism-suite", help="folder with the public suites' model files")
    parser.addoption("--huge", action="store_true", help="also reduce 10^8 states, in 16 GB")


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

    def in_turns(self, jobs, turns, rounds):
        """The best seconds and the result by name. Taking turns, all meet the same slow spells."""
        seconds, results = dict.fromkeys(jobs, inf), {}

        def turn():
            for name, job in jobs.items():
                results[name] = None
                best, results[name] = self.beside(job, rounds)
                seconds[name] = min(seconds[name], best)

        self.benchmark.pedantic(turn, rounds=turns)
        return seconds, results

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


@pytest.fixture(scope="session")
def chain(pytestconfig, tmp_path_factory):
    """Gives the file and the property of a public chain, which is built once."""
    models, scratch = pytestconfig.getoption("--prism-suite"), tmp_path_factory.mktemp("chains")

    @cache
    def build(name, property=None):
        if not models:
            pytest.skip("needs --prism-suite")
        try:
            return write_chain(name, models, scratch, property)
        except FileNotFoundError as absent:
            pytest.skip(str(absent))

    yield build
    for path in scratch.iterdir():
        path.unlink()
