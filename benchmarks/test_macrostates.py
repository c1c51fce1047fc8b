"""Macrostates of a walk among wells, against deeptime's PCCA+ and at a million states."""

from functools import partial

import pytest

import sparsered as sr
from tests.approximation.landscapes import leaving, wells


@pytest.mark.parametrize(("n_wells", "depth"), [(4, 6), (6, 8)])
def test_against_pcca(watch, n_wells, depth):
    markov = pytest.importorskip("deeptime.markov")
    model, _ = wells(50, n_wells, depth)
    seconds, found = watch.main(lambda: sr.approximate(model, states=n_wells))
    theirs, result = watch.beside(partial(markov.pcca, model.transition.toarray(), n_wells), 1)
    law = sr.stationary_distribution(model)
    ours, reference = (leaving(model, b, law) for b in (found.blocks, result.assignments))
    watch.record(
        note=f"macrostates, {n_wells} wells in 2,500 states: {seconds:.3f} s against "
        f"{theirs:.1f} s for PCCA+, left {ours.sum() / reference.sum():.3f} times as often; "
        f"error {found.error:.2f} up to step {found.horizon:.1e}"
    )
    assert ours.sum() <= 1.05 * reference.sum() and 100 * seconds <= theirs


def test_a_million_states(watch):
    model, bottoms = wells(1000)
    seconds, found = watch.once(lambda: sr.approximate(model, states=4))
    rate = leaving(model, found.blocks, found.weights).mean()
    watch.record(
        note=f"macrostates, 4 wells in 1,000,000 states: {seconds:.1f} s, left with chance "
        f"{rate:.2e}; error {found.error:.3f} up to step {found.horizon:g}"
    )
    assert sorted(found.blocks[bottoms]) == [0, 1, 2, 3]
