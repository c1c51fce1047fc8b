from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.sparse import csr_array, diags_array, eye_array

import sparsered as sr
from sparsered.errors import Notice
from sparsered.kernels import wide
from sparsered.solvers import Chain, _iteration, _linear
from sparsered.solvers._system import wide_parts
from tests.solvers.stiff import generator, side_by_side, solve, stiff_rates, transition

pytestmark = pytest.mark.filterwarnings("error")
seeds = st.integers(0, 2**32)


@pytest.fixture(params=["elimination", "iteration"], scope="class")
def _each_method(request):
    with pytest.MonkeyPatch.context() as patch:
        if request.param == "iteration":
            patch.setattr(_linear, "_MOST_WORK", -1)
            patch.setattr(_iteration, "_COARSEST", 2)
        yield


def assert_entrywise(actual, expected, rtol=1e-11):
    np.testing.assert_allclose(actual, np.asarray(expected, float), rtol=rtol, atol=1e-300)


def discounted(matrix):
    """A discount too small to show in a float, and the discounted time in each state."""
    identity, tiny = np.eye(len(matrix), dtype=int).astype(object), Fraction(1, 10**600)
    return tiny, solve(tiny * identity - matrix, identity)


@pytest.mark.usefixtures("_each_method")
@settings(max_examples=30)
@given(seed=seeds, size=st.integers(2, 7), continuous=st.booleans())
def test_stiff_chains_against_fractions(seed, size, continuous):
    rates = stiff_rates(seed, size)
    chain, exact = Chain(transition(rates, continuous)), generator(rates, Fraction)
    tiny, times = discounted(exact)
    limits, reward = (tiny * times).astype(float), np.arange(size) % 3 * 1.0
    assert_entrywise(chain.limits(csr_array(eye_array(size))), limits)
    assert_entrywise(chain.limits(csr_array(eye_array(1, size))), limits[:1])
    assert_entrywise(chain.average(reward), limits @ reward)
    goal = np.arange(size) == 1
    tiny, times = discounted(exact * ~goal[:, None])
    missed = times[:, ~goal].sum(axis=1) > 10**400
    until = np.where(missed, np.inf, times[:, ~goal] @ reward[~goal].astype(int).astype(object))
    assert_entrywise(chain.until(reward, goal), until)


@pytest.mark.parametrize("seed", [6, 26, 120, 262])
def test_iteration_settles_where_plain_cycles_swing_or_stall(seed, monkeypatch):
    size = 20 + seed % 130 * 3
    rates, goal = csr_array(stiff_rates(seed, size)), np.arange(size) % 17 == 0

    def answers():
        chain = Chain(rates)
        limits = chain.limits(csr_array(eye_array(1, size)))[0]
        return [limits, chain.average(1.0 * goal), chain.until(np.ones(size), goal)]

    expected = answers()
    monkeypatch.setattr(_linear, "_MOST_WORK", -1)
    monkeypatch.setattr(_iteration, "_COARSEST", 5)
    assert_entrywise(answers(), expected, 1e-6)


def queue(size, load):
    return np.full(size - 1, load), np.ones(size - 1)


def double_well(size, height):
    place = np.linspace(-1.5, 1.5, size)
    slopes = np.diff(height * (place**2 - 1) ** 2 + place)
    return np.exp(-slopes / 2), np.exp(slopes / 2)


@pytest.mark.slow
@pytest.mark.usefixtures("_each_method")
@pytest.mark.parametrize(
    "lines",
    [
        [queue(50, 0.1)] * 2,
        [queue(14, 0.001)] * 3,
        [double_well(2500, 20)],
        [double_well(60, 100), queue(40, 0.5)],
        [queue(40, 0.9), (np.array([1e-30, 1e-9]), np.array([3e-30, 1e-12])), queue(20, 0.1)],
    ],
)
def test_rare_states_of_large_chains(lines):
    rates, law = side_by_side(*lines)
    assert_entrywise(sr.stationary_distribution(sr.Model(rates, continuous=True)), law, 1e-9)


@pytest.mark.usefixtures("_each_method")
def test_a_barrier_below_the_range_of_floats():
    births = np.repeat([1e-30, 1.0], 40)
    law = Chain(csr_array(diags_array([births, births[::-1]], offsets=[1, -1]))).laws
    assert_entrywise(law[[0, 1, 40, 79, 80]], [0.5, 0.5e-30, 0, 0.5e-30, 0.5])


@pytest.mark.usefixtures("_each_method")
def test_a_rare_win_in_a_long_game():
    size = 2501
    ups, downs = np.full(size - 1, 4.0), np.full(size - 1, 5.0)
    ups[0] = downs[-1] = 0
    chain = Chain(csr_array(diags_array([ups, downs], offsets=[1, -1])))
    wins = (1.25 ** np.arange(size) - 1) / (1.25 ** (size - 1) - 1)
    assert_entrywise(chain.average(np.eye(1, size, size - 1)[0]), wins, 1e-9)
    assert_entrywise(chain.limits(csr_array(eye_array(1, size, k=1)))[0, -1], wins[1], 1e-9)


def test_a_reward_past_the_range_of_floats_has_a_notice():
    model = sr.Model([[0, 1e-200], [0, 0]], continuous=True, labels={"end": [0, 1]}, initial=0)
    with pytest.warns(Notice, match="too large"):
        assert (
            sr.expected_reward(model.replace(rewards={"r": [1e200, 0]}), "r", until="end") > 1e308
        )


@settings(max_examples=60)
@given(seed=seeds, size=st.integers(2, 9), digits=st.integers(2, 12))
def test_the_bound_covers_the_error(seed, size, digits):
    rates = stiff_rates(seed, size, ring=True)
    law = Chain(csr_array(rates)).laws
    shifts = np.random.default_rng(seed).integers(0, 2, size) * 10.0**-digits
    moves = (*wide_parts(csr_array(rates.T))[:2], wide.widened(csr_array(rates.T).data))
    bound = _iteration._Level(moves).error(wide.widened(law * (1 + shifts)))
    assert np.ptp(shifts) <= bound <= size**3 * (np.ptp(shifts) + 1e-14)


def test_an_unproved_answer_says_so_or_is_eliminated(monkeypatch):
    rates, law = side_by_side(queue(30, 0.9), queue(30, 0.9))
    monkeypatch.setattr(_linear, "_QUICK_WORK", -1e18)
    monkeypatch.setattr(_iteration, "_INERTIAS", [0.0])
    monkeypatch.setattr(_iteration, "_MOST_CYCLES", 14)
    assert_entrywise(Chain(rates).laws, law)
    monkeypatch.setattr(_linear, "_MOST_WORK", -1)
    with pytest.warns(Notice, match="relative error") as notices:
        found = Chain(rates).laws
    assert_entrywise(found, law, float(str(notices[0].message).split()[-1]))
    monkeypatch.setattr(_iteration, "_MOST_CYCLES", 1)
    with pytest.raises(sr.LimitError, match="trustworthy"):
        _ = Chain(rates).laws
