"""The groups are the slow ones, and their probabilities stay within the bound."""

from functools import partial

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from scipy.sparse import block_diag

import sparsered as sr
from sparsered._support import Workers
from sparsered.approximation.macrostates import macrostates
from tests.approximation import twins
from tests.approximation.landscapes import leaving, wells

fit = partial(twins.fit, macrostates)
seeds = st.integers(0, 2**32)


def true_error(model, found, count=40):
    times = np.r_[np.geomspace(1e-9, 1, count), np.linspace(0, 1, count)] * found.horizon
    return twins.group_difference(model, found, {*times, *range(min(int(found.horizon), 12))})


def rooms(n_rooms, size, door, seed):
    """Rooms that mix quickly, with doors of about that chance. Not reversible."""
    random = np.random.default_rng(seed)
    inside = np.kron(np.eye(n_rooms), np.ones((size, size)))
    matrix = random.exponential(size=inside.shape) * (
        inside + door * random.random((len(inside), 1))
    )
    return matrix / matrix.sum(axis=1, keepdims=True)


@given(seeds, st.booleans(), st.sampled_from([None, 0, 3, 2000]), st.integers(1, 4))
@example(1136, False, None, 4)  # Rounding must not empty a group.
def test_small_chains_stay_within_the_bound(seed, continuous, horizon, states):
    model = twins.random_model(seed, continuous, observed=False)
    found = fit(model, states=min(states, model.n_states - 1), horizon=horizon)
    assert found.blocks.max() + 1 == min(states, model.n_states - 1)
    assert found.weights.min() >= 0 and np.bincount(found.blocks, found.weights).min() > 0
    assert true_error(model, found, 10) <= found.error


@settings(max_examples=8)
@given(seeds, st.booleans(), st.sampled_from([None, 10**6]), st.sampled_from([1e-4, 1e-7]))
def test_the_bound_is_close_over_very_many_steps(seed, continuous, horizon, door):
    initial = None if seed % 2 else seed % 75
    model = sr.Model(rooms(3, 25, door, seed), continuous=continuous, initial=initial)
    found = fit(model, states=3, horizon=horizon)
    assert np.array_equal(found.blocks, np.repeat([0, 1, 2], 25))
    assert found.horizon == horizon or found.horizon > 1 / door
    assert (true := true_error(model, found)) <= found.error <= 1.1 * true + 1e-3


@pytest.mark.slow
@pytest.mark.parametrize("swirl", [0, 0.1])
def test_each_well_is_a_group(swirl):
    model, bottoms = wells(16, swirl=swirl)
    found = fit(model, states=4)
    assert sorted(found.blocks[bottoms]) == [0, 1, 2, 3]
    np.testing.assert_allclose(found.weights @ model.transition, found.weights, rtol=1e-8)
    assert (true := true_error(model, found, 30)) <= found.error <= 1.15 * true


def test_groups_are_left_no_more_often_than_those_of_pcca():
    markov = pytest.importorskip("deeptime.markov")
    model, _ = wells(16, 3)
    found, theirs = fit(model, states=3), markov.pcca(model.transition.toarray(), 3).assignments
    ours, theirs = (leaving(model, blocks, found.weights) for blocks in (found.blocks, theirs))
    assert ours.sum() <= 1.05 * theirs.sum()


def test_an_absorbing_state_is_a_group_beside_the_rooms():
    matrix = np.pad(rooms(2, 4, 1e-3, 0), (0, 1))
    matrix[[0, 8], 8] = 1e-3, 1
    model = sr.Model(matrix / matrix.sum(axis=1, keepdims=True))
    assert fit(model, states=3).blocks.tolist() == [0] * 4 + [1] * 4 + [2]


def test_two_absorbing_states_take_their_basins():
    matrix = (np.eye(20, k=1) + np.eye(20, k=-1)) / 2
    matrix[[0, -1]] = np.eye(20)[[0, -1]]
    found = fit(sr.Model(matrix), states=2)
    assert found.blocks.tolist() == [0] * 10 + [1] * 10 and found.error < 1e-9


def test_closed_classes_are_never_cut_while_there_are_enough():
    model = sr.Model(block_diag([rooms(1, 3, 0, seed) for seed in range(100)]))
    found = fit(model, states=5)
    assert found.blocks.max() == 4 and not leaving(model, found.blocks, found.weights).any()
    assert found.error < 1e-9


def test_periodic_rooms_are_found_and_settle():
    model = sr.Model(np.kron(rooms(2, 3, 0.01, 0), np.roll(np.eye(3), 1, axis=1)), initial=0)
    found = fit(model, states=2)
    assert found.blocks.tolist() == [0] * 9 + [1] * 9 and 100 < found.horizon < 10**4


def test_a_law_that_underflows():
    model = sr.Model(np.diag(np.full(299, 1e-4), 1) + np.diag(np.ones(299), -1), continuous=True)
    found = fit(model, states=3, horizon=5)
    assert found.blocks.max() == 2 and true_error(model, found, 3) <= found.error


def test_refusals_and_the_identity():
    model, _ = wells(6)
    with pytest.raises(sr.SparseredError, match="pass states="):
        fit(model, error=0.1)
    with pytest.raises(sr.SparseredError, match="reach an error of"):
        fit(model, error=1e-6, states=4)
    with pytest.raises(sr.LimitError, match="past the limit"):
        fit(model, states=4, horizon=1e12)
    assert fit(model, states=36).error == 0 < fit(model, states=35, error=1).error


def test_threads_change_nothing_and_progress_rises():
    (model, _), done = wells(30, 6), []
    one = fit(model, states=6, progress=lambda _, fraction: done.append(fraction))
    two = fit(model, states=6, workers=Workers(2))
    assert np.array_equal(one.blocks, two.blocks) and one.trials == two.trials
    assert done == sorted(done) and done[0] >= 0 and done[-1] == 1 and len(set(done)) > 10
