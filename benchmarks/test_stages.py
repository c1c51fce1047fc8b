"""Each stage alone, in matrix-vector products, and what a reduction saves afterwards."""

import numpy as np
import pytest

import sparsered as sr
from sparsered import gallery
from sparsered.reduction._assembly import Attempt


def in_products(watch, what, model, job):
    seconds, result = watch.main(job)
    vector = np.ones(model.n_states)
    products = seconds / watch.beside(lambda: model.transition @ vector, 10)[0]
    sizes = f"{model.n_states:,} -> {result.model.n_states:,} states"
    watch.record(note=f"{what}: {sizes} in {seconds:.3f} s, or {products:.0f} products")
    return result.model.n_states


@pytest.mark.parametrize("kind", ["ordinary", "exact", "strict", "weighted"])
def test_each_lumping(watch, kind):
    model = gallery.hypercube(17)
    assert (
        in_products(watch, f"{kind} lumping, hypercube", model, lambda: sr.lump(model, kind)) == 18
    )


@pytest.mark.parametrize("variant", ["plain", "reversed", "multi-time"])
def test_the_krylov_stage(watch, variant):
    model = gallery.level_chain(variant=variant)
    preserve = "multi-time" if variant == "multi-time" else "single-time"
    what = f"reduce, {variant} level chain"
    assert in_products(watch, what, model, lambda: sr.reduce(model, preserve)) <= 42


def test_assembly(watch):
    model = gallery.nand()
    lumped = sr.lump(model, "weighted")

    def job():
        return Attempt(model, "weighted").merge(lumped.blocks, lumped.weights)

    assert in_products(watch, "assembly, nand", model, job) == lumped.model.n_states


def payoff(watch, what, model, analyse):
    after, answer = watch.main(lambda: analyse(sr.reduce(model).model), 1)
    before, expected = watch.beside(lambda: analyse(model), 1)
    np.testing.assert_allclose(answer, expected, rtol=1e-9)
    watch.record(note=f"{what}: {before:.2f} s before, {after:.2f} s with the reduction counted")


def test_transient_analysis(watch):
    what = "transient analysis of machines to time 20"
    payoff(watch, what, gallery.machines(), lambda model: model.marginals([5, 10, 20]))


def test_likelihoods(watch):
    words = np.random.default_rng(0).integers(4, size=(5, 100))
    what = "likelihoods of 5 sequences of 100 symbols in planted"
    payoff(watch, what, gallery.planted(), lambda model: [model.log_likelihood(w) for w in words])
