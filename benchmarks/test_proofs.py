"""A proof takes at most ten times as long as the reduction that it confirms."""

import pytest

import sparsered as sr
from benchmarks.shapes import staircase
from sparsered import gallery
from tests.prism_suite import CASES, QVBS

MODELS = {
    "nand": gallery.nand,
    "herman": gallery.herman,
    "planted": gallery.planted,
    "lexicon": gallery.lexicon,
    "level chain": gallery.level_chain,
    "staircase": lambda: staircase(200_000),
}
JOBS = {
    "lump": sr.lump,
    "multi-time": sr.reduce,
    "single-time": lambda model: sr.reduce(model, "single-time"),
}


def measure(watch, name, model):
    def ratio(job, timer):
        seconds, result = watch.beside(lambda: job(model))
        proof, verdict = timer(lambda: sr.equivalent(model, result, result.preserve))
        assert verdict.proved
        return proof / seconds

    timers = {"multi-time": watch.main}
    ratios = {kind: ratio(job, timers.get(kind, watch.beside)) for kind, job in JOBS.items()}
    listed = ", ".join(f"{kind} {value:.2f}" for kind, value in ratios.items())
    watch.record(note=f"proof / reduction, {name}: {listed}")
    assert max(ratios.values()) <= 10


@pytest.mark.parametrize("name", MODELS)
def test_gallery(watch, name):
    measure(watch, name, MODELS[name]())


@pytest.mark.parametrize("name", CASES | QVBS)
def test_public_suites(watch, chain, name):
    measure(watch, name, sr.load(chain(name)[0]))
