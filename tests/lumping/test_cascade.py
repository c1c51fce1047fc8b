from itertools import combinations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import sparsered as sr
from benchmarks.shapes import staircase
from sparsered.lumping._cascade import local_lumping
from tests import twins
from tests.random_models import hmms


def can_merge(model, multi_time):
    """The twin: whether any two states have equal rows, or proportional columns."""
    step, emission, starts = model.transition.toarray(), *twins.dense(model)[1:]
    rows, columns = np.c_[step, emission], np.r_[step, starts].T
    for i, j in combinations(range(model.n_states), 2):
        alike = not multi_time or np.allclose(emission[i], emission[j])
        alike &= np.isclose(step[i].sum(), step[j].sum())
        cross = columns[i] * columns[j].sum(), columns[j] * columns[i].sum()
        if np.allclose(rows[i], rows[j]) or (alike and np.allclose(*cross)):
            return True
    return False


@given(hmms(6, 10), st.booleans())
def test_it_keeps_probabilities_and_leaves_no_pair(hmm, multi_time):
    reachable = sr.lump(hmm.model(), "weighted", partition=np.arange(hmm.n)).model
    result = local_lumping(reachable, 1e-12, multi_time)
    twins.assert_faithful(reachable, result, multi_time)
    assert not can_merge(result.model, multi_time)


@given(hmms(6, 10), st.booleans())
def test_it_keeps_labels_and_signed_rewards(hmm, multi_time):
    rewards = {"gain": np.arange(hmm.n) % 3 - 1}
    model = hmm.model(emission=None, labels={"up": hmm.emission[:, 0] > 0}, rewards=rewards)
    small = local_lumping(model, 1e-12, multi_time).model
    assert sr.equivalent(model, small, "multi-time" if multi_time else "single-time")


@pytest.mark.parametrize("preserve", ["multi-time", "single-time"])
def test_a_model_that_needs_n_alternations_takes_few_steps(preserve):
    model = staircase(20_000)
    result = sr.reduce(model, preserve)
    assert result.model.n_states <= 5
    assert len(result.steps) < 30
    np.testing.assert_allclose(result.model.marginals(range(4)), model.marginals(range(4)), 1e-12)
