import math
import subprocess
import sys
from decimal import Decimal

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import sparsered as sr
from tests.solvers.stiff import after, generator, many_digits, stiff_rates, transition

chains = {"seed": st.integers(0, 2**32), "size": st.integers(2, 5), "continuous": st.booleans()}
moments = st.builds(lambda a, b: float(int(a * 10.0**b)), st.floats(0, 9), st.integers(0, 32))


def assert_entrywise(actual, expected):
    np.testing.assert_allclose(actual, np.asarray(expected, float), rtol=1e-10, atol=1e-299)


@settings(max_examples=40)
@given(**chains, times=st.lists(moments, min_size=1, max_size=3))
def test_marginals_at_any_time(seed, size, continuous, times):
    rates = stiff_rates(seed, size)
    model = sr.Model(transition(rates, continuous), continuous=continuous, initial=np.eye(size))
    with many_digits():
        expected = [after(generator(rates, Decimal), continuous, time) for time in times]
    assert_entrywise(model.marginals(times), np.stack(expected, axis=1))


@settings(max_examples=40)
@given(**chains, time=moments)
def test_rewards_at_any_time(seed, size, continuous, time):
    rates, reward = stiff_rates(seed, size), np.arange(size) % 3
    model = sr.Model(transition(rates, continuous), continuous=continuous, rewards={"r": reward})
    with many_digits():
        # One more state, into which the reward flows.
        matrix = np.full((size + 1, size + 1), Decimal(0))
        matrix[:-1, :-1], matrix[:-1, -1] = generator(rates, Decimal), reward.tolist()
        flow = after(matrix, continuous, time)
        assert_entrywise(sr.expected_reward(model, "r", at=time), flow[:-1, :-1] @ matrix[:-1, -1])
    assert_entrywise(sr.expected_reward(model, "r", up_to=time), flow[:-1, -1])


@settings(max_examples=60)
@given(**chains, powers=st.lists(st.integers(0, 48), min_size=1, max_size=4))
def test_likelihoods_at_any_gap(seed, size, continuous, powers):
    rates, gaps = stiff_rates(seed, size), [3 * 2**power + 1 for power in powers]
    shown, symbols = np.arange(size) % 2, np.random.default_rng(seed).integers(0, 2, len(gaps))
    model = sr.Model(transition(rates, continuous), continuous=continuous, emission=shown)
    with many_digits():
        mass = np.eye(size, dtype=int).astype(object)
        for gap, symbol in zip(gaps, symbols, strict=True):
            mass = mass @ after(generator(rates, Decimal), continuous, gap) * (shown == symbol)
        expected = [float(total.ln()) for total in mass.sum(axis=1)]
    found = model.log_likelihood(symbols, times=np.cumsum(gaps), initial=np.eye(size))
    np.testing.assert_allclose(found, expected, rtol=1e-10, atol=1e-10)


@pytest.mark.parametrize("time", [1e-3, 100, 5000, 1e12, 1e300])
def test_the_likelihood_of_a_long_wait(time):
    model = sr.Model([[0, 1], [0, 0]], continuous=True, emission=[0, 1], initial=0)
    assert model.log_likelihood([0], times=[time]) == pytest.approx(-time, rel=1e-11)


@pytest.mark.parametrize("stages", [200, 1000])
def test_the_likelihood_of_many_stages_in_a_short_time(stages):
    model = sr.Model(np.eye(stages + 2, k=1), continuous=True, initial=0)
    expected = -1 - math.lgamma(stages + 1)
    assert model.log_likelihood([stages], times=[1]) == pytest.approx(expected, rel=1e-12)


def test_a_periodic_chain_keeps_its_phase():
    ring = sr.Model(np.roll(np.eye(7), 1, axis=1), initial=0)
    times = [1e300, 1, 1e12, 1e20]
    assert ring.marginals(times).argmax(axis=1).tolist() == [int(time) % 7 for time in times]
    with pytest.raises(sr.LimitError, match="exactly"):
        ring.marginals([10**17 + 1])
    with pytest.raises(sr.LimitError, match="exactly"):
        ring.log_likelihood([1, 2], times=[1, 1e20])


@pytest.mark.parametrize("continuous", [False, True])
def test_too_much_work_is_refused(continuous):
    matrix = sr.gallery.birth_death(20_000, 0.3, 0.4).transition.copy()
    if continuous:
        matrix.setdiag(0)
    ones = np.ones(20_000, int)
    model = sr.Model(matrix, continuous=continuous, emission=ones, rewards={"r": ones}, initial=0)
    for call in (
        lambda: model.marginals([1, 1e8]),
        lambda: model.log_likelihood([1], times=[1e8]),
        lambda: sr.expected_reward(model, "r", at=1e8),
        lambda: sr.expected_reward(model, "r", up_to=1e308),
    ):
        with pytest.raises(sr.LimitError, match=r"limit of 1e\+12 multiplications"):
            call()


def test_marginals_load_no_compiler():
    code = (
        "import sys, sparsered; sparsered.Model([[1]], initial=0).marginals([1e9]);"
        "sys.exit('numba' in sys.modules or 'scipy.sparse.linalg' in sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], check=True)
