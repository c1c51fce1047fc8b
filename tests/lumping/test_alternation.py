"""``smaller_end`` skips work. Its twin is ``both_ends``, which skips none."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import sparsered as sr
from sparsered import gallery
from sparsered._support import SERIAL
from sparsered.lumping import Alternation
from tests import twins
from tests.random_models import hmms
from tests.stiff_models import FLAWS, answers, stiff_chain


def both_ways(model, multi_time=True):
    alternation = Alternation(model, 1e-12, multi_time, lambda _: None)
    return alternation.smaller_end(SERIAL), alternation.both_ends()[0]


@given(hmms(6, 10), st.booleans())
def test_it_ends_as_small_as_both_orders(hmm, multi_time):
    quick, full = both_ways(model := hmm.model(), multi_time)
    assert quick.model.n_states == full.model.n_states
    twins.assert_faithful(model, quick, multi_time)


@pytest.mark.slow
@given(st.sampled_from(FLAWS), st.integers(0, 2**32), st.booleans())
def test_a_side_that_wins_was_guarded(flaw, seed, continuous):
    model, _ = stiff_chain(seed, flaw, continuous)
    quick, full = both_ways(model)
    assert quick.model.n_states == full.model.n_states
    np.testing.assert_allclose(answers(quick.model), answers(model), rtol=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("build", [lambda: gallery.nand(20, 2), lambda: gallery.lexicon(20_000)])
def test_the_number_of_threads_changes_nothing(build):
    model = build()
    assert model.n_transitions > 100_000
    one, *others = (sr.reduce(model, threads=count) for count in (1, 2, 7))
    for other in others:
        np.testing.assert_array_equal(other.blocks, one.blocks)
        np.testing.assert_array_equal(other.weights, one.weights)
        assert [step.name for step in other.steps] == [step.name for step in one.steps]
