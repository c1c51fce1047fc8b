"""Answers that fit a float are right, though probabilities on the way to them do not fit."""

from decimal import Decimal

import numpy as np
import pytest

import sparsered as sr
from sparsered.solvers import _underflow
from tests.solvers.stiff import after, generator, many_digits, transition

pytestmark = pytest.mark.filterwarnings("error")
BARRIER = np.array([[0, 1e-170, 0], [0.5, 0, 1e-170], [0, 0, 0]])


def close(expected):
    return pytest.approx(expected, rel=1e-10, abs=0)


@pytest.mark.parametrize("continuous", [False, True])
def test_a_long_time_crosses_a_barrier(continuous):
    rest = {"labels": {"g": [0, 0, 1]}, "rewards": {"r": [0, 0, -3]}, "emission": [0, 0, 1]}
    model = sr.Model(transition(BARRIER, continuous), continuous=continuous, initial=0, **rest)
    assert sr.expected_reward(model, "g", at=1e300) == close(2e-40)
    assert sr.expected_reward(model, "r", up_to=1e100) == close(-3e-140)
    assert model.marginals([1e300, 1e200])[:, 1] == close([2e-40, 2e-140])


@pytest.mark.slow
def test_many_small_steps_up():
    rates = np.diag(np.full(46, 1e-3), 1) + np.diag([*[1e4] * 45, 0], -1)
    model = sr.Model(rates, continuous=True, initial=0, labels={"g": np.arange(47) == 46})
    assert sr.expected_reward(model, "g", at=1e30) == close(1e-288 * (1 - 1e-7) ** 2)


@pytest.mark.parametrize("continuous", [False, True])
def test_a_huge_reward_on_a_rare_state(continuous):
    rates = np.array([[0, 1e-200, 0], [0.5, 0, 1e-200], [0.5, 0, 0]])
    model = sr.Model(
        transition(rates, continuous),
        continuous=continuous,
        initial=0,
        rewards={"r": [0, 0, 1e200]},
    )
    assert sr.expected_reward(model, "r") == close(4e-200)
    with many_digits():
        expected = after(generator(rates, Decimal), continuous, 3)[0, 2] * Decimal("1e200")
    assert sr.expected_reward(model, "r", at=3) == close(float(expected))


def test_rates_further_apart_than_floats_reach():
    model = sr.Model([[0, 1e-200, 0], [0, 0, 1e200], [0, 0, 0]], continuous=True, initial=0)
    assert model.marginals([1])[0, 2] == close(1e-200)
    assert model.log_likelihood([2], times=[1]) == close(np.log(1e-200))


def test_a_notice_only_where_underflow_could_count(monkeypatch):
    monkeypatch.setattr(_underflow, "_MOST_WORK", 0)
    model = sr.Model(BARRIER, continuous=True, initial=0, labels={"g": [0, 0, 1]})
    with pytest.warns(sr.Notice, match="may be wrong"):
        sr.expected_reward(model, "g", at=1e300)
    line = sr.Model(np.eye(300, k=1), continuous=True, initial=0)
    assert line.marginals([1, 1e9])[[0, 1], [299, 0]].tolist() == [0, 0]
    ending = sr.Model([[0, 1], [0, 0]], continuous=True, rewards={"r": [1e9, 0]})
    assert sr.expected_reward(ending, "r", up_to=1e30) == close([1e9, 0])
