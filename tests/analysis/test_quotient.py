import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import expm

import sparsered as sr
from tests import twins
from tests.random_models import hmms

OZ = sr.Model([[0.5, 0.25, 0.25], [0.5, 0, 0.5], [0.25, 0.25, 0.5]])
TIMES = [0, 1, 2, 3, 7, 40]


def evolved(model, time):
    step = model.transition.toarray()
    if model.continuous:
        return expm(time * (step - np.diag(step.sum(axis=1))))
    return np.linalg.matrix_power(step, time)


def true_error(model, result, time):
    """The largest total variation error of the symbol, or of the block, over the starts."""
    starts = np.eye(model.n_states) if model.initial is None else model.initial.toarray()
    original = starts @ evolved(model, time)
    reduced = starts @ result.R.T @ evolved(result.model, time)
    if model.emission is None:
        gaps = original @ result.R.T - reduced
    else:
        gaps = original @ model.emission - reduced @ result.model.emission
    return np.abs(gaps).sum(axis=1).max() / 2


@given(hmm=hmms(), seed=st.integers(0, 999), emits=st.booleans(), starts=st.booleans())
def test_any_partition_gives_the_formula_and_a_true_bound(hmm, seed, emits, starts):
    rng = np.random.default_rng(seed)
    model = hmm.model(
        **({} if emits else {"emission": None}), **({} if starts else {"initial": None})
    )
    result = sr.quotient(model, rng.integers(3, size=hmm.n), rng.uniform(0.1, 1, hmm.n))
    step = result.model.transition.toarray()
    step -= np.diag(step.sum(axis=1)) * model.continuous
    np.testing.assert_allclose(
        step, result.J.T @ hmm.transition.astype(float) @ result.R.T, atol=1e-12
    )
    for time in TIMES:
        time = time / 8 if model.continuous else time
        assert true_error(model, result, time) <= result.error_bound(time) + 1e-13


@pytest.mark.parametrize("kind", ["ordinary", "weighted"])
@given(hmm=hmms(), seed=st.integers(0, 999))
def test_a_slightly_broken_lumping_has_a_slight_bound(kind, hmm, seed):
    rng, size = np.random.default_rng(seed), 1e-5
    lumped = sr.lump(hmm.model(), kind)
    noise = rng.dirichlet(np.ones(hmm.n), hmm.n) * (hmm.transition != 0)
    step = hmm.model().transition.toarray() + size * noise
    if not hmm.continuous:
        step /= step.sum(axis=1, keepdims=True)
    model = hmm.model().replace(transition=step)
    result = sr.quotient(model, lumped.blocks, lumped.weights)
    for time in TIMES:
        assert true_error(model, result, time) <= result.error_bound(time) + 1e-13
        assert result.error_bound(time) <= 2 * size * time + 1e-12


@pytest.mark.parametrize("kind", ["ordinary", "exact", "strict", "weighted"])
@given(hmm=hmms())
def test_a_lumping_is_exact(kind, hmm):
    model = hmm.model()
    lumped = sr.lump(model, kind)
    result = sr.quotient(model, lumped.blocks, lumped.weights)
    assert (result.approximate, result.preserve, result.error_bound(9)) == (False, "multi-time", 0)
    twins.assert_faithful(model, result)


@pytest.mark.parametrize("continuous", [False, True])
def test_the_bound_is_tight_at_first(continuous):
    model, time = OZ.replace(continuous=continuous), 1e-6 if continuous else 1
    result = sr.quotient(model, [0, 0, 1])
    assert result.approximate
    assert result.error_bound(time) == pytest.approx(true_error(model, result, time), rel=1e-4)


def test_the_bound_covers_labels_and_rewards_within_their_range():
    model = OZ.replace(labels={"snow": [0, 0, 1]}, rewards={"cost": [10, 0, 30]}, initial=0)
    result = sr.quotient(model, [0, 1, 0], [3, 1, 1])
    errors = np.abs(model.marginals(TIMES) - result.model.marginals(TIMES)) / [30, 1]
    assert errors.max() > 0.2
    assert np.all(errors.max(axis=1) <= [result.error_bound(time) for time in TIMES])


def test_mixing_symbols_in_a_fixed_ratio_keeps_single_times_only():
    model = OZ.replace(emission=[0, 1, 2], initial=1)
    result = sr.quotient(model, [0, 1, 0])
    assert (result.approximate, result.preserve) == (False, "single-time")
    twins.assert_faithful(model, result, multi_time=False)
    assert sr.quotient(model.replace(initial=None), [0, 1, 0]).approximate


def test_weights_that_hold_from_no_start_are_approximate():
    model = sr.Model([[0, 0, 1], [0.5, 0.5, 0], [0.5, 0.5, 0]], emission=[0, 0, 1])
    assert sr.quotient(model, [0, 0, 1]).approximate
    assert sr.quotient(model.replace(initial=0), [0, 0, 1]).approximate
    assert not sr.quotient(model.replace(initial=2), [0, 0, 1]).approximate


def test_bounds_add_up_when_quotients_compose():
    rng = np.random.default_rng(1)
    step = 0.99 * np.full((8, 8), 1 / 8) + 0.01 * rng.dirichlet(np.ones(8), 8)
    model = sr.Model(step, emission=[0, 0, 0, 0, 1, 1, 1, 1], initial=0)
    first = sr.quotient(model, np.arange(8) // 2)
    both = first.then(sr.quotient(first.model, [0, 0, 1, 1]))
    assert all(true_error(model, both, t) <= both.error_bound(t) < 0.02 for t in TIMES)


@pytest.mark.parametrize(
    ("model", "blocks", "weights", "message"),
    [
        (OZ, [0, 0, 1], [0, 0, 1], "block of state 0 has no weight"),
        (OZ, [0, 0, -1], None, "every start is allowed"),
        (OZ.replace(initial=0), [0, 1, -1], None, "state 2 is dropped"),
        (OZ, [-1, -1, -1], None, "drops every state"),
        (OZ, [0, 0, 1], [1, np.inf, 1], "finite"),
        (OZ.replace(labels={"x": [1, 0, 0]}, rewards={"x": [1, 1, 1]}), [0, 0, 1], None, "both"),
    ],
)
def test_bad_input(model, blocks, weights, message):
    with pytest.raises(sr.SparseredError, match=message):
        sr.quotient(model, blocks, weights)
