"""The bound on the divergence holds, is close, and leads to the planted groups."""

import math
from functools import partial

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import rel_entr

import sparsered as sr
from sparsered._support import SERIAL, Workers
from sparsered.approximation.sequences import approximate_sequences
from sparsered.approximation.sequences._bound import Bound
from sparsered.approximation.sequences._exchange import Exchange
from tests.approximation import twins
from tests.approximation.noisy import dense_planted, with_noise

fit = partial(twins.fit, approximate_sequences)
seeds = st.integers(0, 2**32)


def size(found):
    return found.blocks.max() + 1


@given(seeds, st.integers(0, 5), st.sampled_from([1e-6, 0.01, 0.3, 100]))
def test_a_dtmc_stays_within_the_bound(seed, horizon, error):
    model = twins.random_model(seed, False)
    found = fit(model, error=error, horizon=horizon)
    assert found.error <= error and found.horizon == horizon
    assert (size(found), found.error) in found.trials
    assert set(twins.quotient(model, found).labels) == set(model.labels)
    true = twins.divergence(model, found, range(horizon + 1))
    assert true <= found.error * max(horizon, 1) + 1e-15


@given(seeds, st.sampled_from([0.01, 1, 4.5]), st.integers(3, 4))
def test_a_ctmc_stays_within_the_bound_at_any_times(seed, horizon, states):
    model = twins.random_model(seed, True)
    states -= model.emission is None
    found = fit(model, states=states, horizon=horizon)
    assert size(found) <= states
    watched = model.emission is None or model.emission.nnz == model.n_states
    times = np.random.default_rng(seed).uniform(0, horizon, 7 if watched else int(horizon) + 1)
    assert twins.divergence(model, found, np.sort(times)) <= found.error * horizon + 1e-11


@pytest.mark.slow
@settings(max_examples=40)
@given(seeds)
def test_the_bound_from_every_start_is_the_sum_along_the_path(seed):
    model, horizon = twins.random_model(seed, False).replace(initial=None), 500
    found = fit(model, states=2, horizon=horizon)
    small, members = twins.quotient(model, found), np.eye(size(found))[found.blocks]
    moving = rel_entr(model.transition @ members, members @ small.transition).sum(axis=1)
    emitting = np.zeros(model.n_states)
    if model.emission is not None:
        emitting = rel_entr(model.emission.toarray(), members @ small.emission).sum(axis=1)
    total, transition = emitting, model.transition.toarray()
    for _ in range(horizon):
        total = emitting + moving + transition @ total
    assert -1e-15 <= found.error - total.max() / horizon <= 1e-3 * found.error + 1e-12


def test_the_bound_is_reached_when_each_state_is_known():
    # The third step reveals which of states 1 and 2 was entered, and the quotient forgets it.
    transition = np.eye(5)[[1, 3, 4, 3, 4]]
    model = sr.Model(transition, emission=[0, 1, 1, 2, 3], initial=np.eye(5)[[0, 2]])
    bound = Bound(model, 2, SERIAL, lambda *_: None)
    assert bound(np.array([0, 1, 1, 2, 3], np.int32)) == pytest.approx(math.log(2) / 2)


def test_the_bound_of_a_ctmc_is_the_formula_in_rates():
    model = sr.Model([[0, 0, 1], [0, 0, 3], [2, 6, 0]], labels={"up": [0, 0, 1]}, continuous=True)
    found = fit(model.replace(initial=[0.4, 0.4, 0.2]), states=2, horizon=5)
    expected = 0.4 * (math.log(1 / 2) + 1) + 0.4 * (3 * math.log(3 / 2) - 1)
    assert found.error == pytest.approx(expected, rel=1e-3)


@given(seeds)
def test_moves_gain_what_they_claim(seed):
    model = twins.random_model(seed, False)
    random, n = np.random.default_rng(seed), model.n_states
    model = model.replace(initial=random.dirichlet(np.ones(n)), labels={})
    bound = Bound(model, 10**4, SERIAL, lambda *_: None)
    blocks = np.r_[0, 1, 2, random.integers(3, size=n - 3)].astype(np.int32)
    moved, gain = Exchange(bound, np.zeros(n, np.int32), SERIAL, 0.0).improve(blocks)
    assert moved.max() == 2 and gain >= 0
    assert bound(blocks) - bound(moved) == pytest.approx(gain, rel=0.01, abs=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("build", "planted"),
    [
        (partial(sr.gallery.planted, 1000, 10), 10),
        (partial(sr.gallery.planted, 600, 40, seed=1), 40),
        (partial(dense_planted, 60, 8), 8),
        (partial(dense_planted, 60, 8, continuous=True), 8),
        (partial(dense_planted, 60, 6, labelled=True), 6),
        (partial(dense_planted, 60, 6, continuous=True, labelled=True), 6),
    ],
)
def test_noisy_planted_groups_come_back(build, planted):
    clean = build()
    for request in ({"states": planted}, {"error": 1e-3}, {"error": 1e-3, "states": planted}):
        assert np.array_equal(fit(with_noise(clean), **request).blocks, sr.lump(clean).blocks)


def test_no_error_leaves_every_state():
    found = fit(with_noise(dense_planted(12, 3)), error=0.0, horizon=5)
    assert size(found) == 12 and found.error == 0


def test_a_periodic_chain_settles():
    model = sr.Model(np.roll(np.eye(7), 1, axis=1), emission=[0, 1, 1, 0, 1, 1, 1], initial=0)
    assert 7 <= fit(model, states=3).horizon <= 128


def test_a_slow_leak_is_waited_for_or_reported():
    def leaking(chance):
        return sr.Model(
            [[1 - chance, chance, 0], [0, 0, 1], [0, 0, 1]], emission=[0, 1, 0], initial=0
        )

    assert 1e4 < fit(leaking(1e-4), states=2).horizon <= 2**20
    with pytest.warns(sr.Notice, match="had not settled"):
        fit(leaking(1e-9), states=2)


def test_rewards_are_said_to_be_left_out():
    with pytest.warns(sr.Notice, match="does not cover them"):
        fit(dense_planted(12, 3).replace(rewards={"cost": np.arange(12)}), states=3)


def test_refusals():
    model = with_noise(dense_planted(20, 4, labelled=True))
    with pytest.raises(sr.SparseredError, match="tell 2 kinds of state apart"):
        fit(model, states=1)
    with pytest.raises(sr.SparseredError, match=r"in 2 states has an error of .* takes 4 states"):
        fit(model, states=2, error=1e-3)
    with pytest.raises(sr.SparseredError, match="none is observed"):
        fit(model.replace(labels={}, rewards={"cost": np.arange(20)}), states=2)
    with pytest.raises(sr.LimitError, match="past the limit"):
        fit(model, states=2, horizon=1e12)


@pytest.mark.slow
def test_threads_change_nothing_and_progress_rises():
    model, done = with_noise(sr.gallery.planted(500, 40), 0.2).replace(initial=None), []
    one = fit(model, states=25, horizon=20, progress=lambda _, fraction: done.append(fraction))
    three = fit(model, states=25, horizon=20, workers=Workers(3))
    assert np.array_equal(one.blocks, three.blocks) and one.trials == three.trials
    assert done == sorted(done) and done[0] >= 0 and done[-1] == 1 and len(set(done)) > 10
