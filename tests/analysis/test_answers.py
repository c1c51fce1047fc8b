from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given, settings
from scipy.linalg import expm
from scipy.sparse import diags_array

import sparsered as sr
from sparsered.solvers import _linear
from tests.random_models import hmms
from tests.solvers.stiff import solve
from tests.twins import Exact, fractions

OZ = sr.Model(
    [[0.5, 0.25, 0.25], [0.5, 0, 0.5], [0.25, 0.25, 0.5]],
    labels={"nice": [0, 1, 0]},
    rewards={"cost": [1, 0, 1]},
    initial=0,
)


def discounted(hmm, stopped=False):
    """A discount of 1e-200, and the discounted time in each state, until a stopped one."""
    identity, tiny = np.eye(hmm.n, dtype=int).astype(object), Fraction(1, 10**200)
    generator = hmm.transition - (0 if hmm.continuous else identity)
    generator = generator * np.reshape(np.logical_not(stopped), (-1, 1))
    return tiny, solve(tiny * identity - generator, identity)


def limit(hmm):
    tiny, times = discounted(hmm)
    return (tiny * times).astype(float)


def dressed(hmm):
    """The model with a reward and a label that lumpings can keep, and the two vectors."""
    reward, goal = (3 * hmm.emission[:, 0] - 1).astype(float), hmm.emission[:, 1] == 1
    return hmm.model(rewards={"r": reward}, labels={"goal": goal}), reward, goal


def assert_close(actual, expected, rtol=1e-10, atol=1e-12):
    np.testing.assert_allclose(np.squeeze(actual), np.squeeze(expected), rtol=rtol, atol=atol)


@pytest.mark.slow
@settings(max_examples=60)
@given(hmm=hmms())
def test_stationary_distribution(hmm):
    model, expected = hmm.model(), hmm.initial.astype(float) @ limit(hmm)
    assert_close(sr.stationary_distribution(model), expected)
    for preserve in ("multi-time", "single-time"):
        assert_close(sr.stationary_distribution(sr.reduce(model, preserve, "reachable")), expected)
    result = sr.lump(model, "weighted")
    result = result.then(sr.lump(result.model))
    assert_close(sr.stationary_distribution(result, per_block=True), expected @ result.R.T)


@pytest.mark.slow
@settings(max_examples=60)
@given(hmm=hmms())
def test_expected_rewards(hmm):
    (model, reward, goal), step = dressed(hmm), hmm.transition.astype(float)
    if hmm.continuous:
        flow = expm(3 * np.block([[step, reward[:, None]], [np.zeros(hmm.n + 1)]]))
        at, up_to = flow[:-1, :-1] @ reward, flow[:-1, -1]
    else:
        *before, at = (np.linalg.matrix_power(step, t) @ reward for t in range(4))
        up_to = sum(before)
    times = discounted(hmm, goal)[1].astype(float)[:, ~goal]
    until = np.where(times.sum(axis=1) > 1e100, np.inf, times @ reward[~goal])
    cases = [({}, limit(hmm) @ reward), ({"at": 3}, at), ({"up_to": 3}, up_to)]
    exact = [model, sr.lump(model), sr.reduce(model, method="reachable")]
    loose = [sr.reduce(model, "single-time"), sr.reduce(model)]
    for query, values in [*cases, ({"until": "goal"}, until)]:
        for source in exact + ([] if "until" in query else loose):
            assert_close(sr.expected_reward(source, "r", **query), model.initial @ values)
        assert_close(sr.expected_reward(sr.lump(model.replace(initial=None)), "r", **query), values)
        assert_close(sr.expected_reward(exact[1], "r", initial=1, **query), values[1])


@pytest.mark.parametrize("digits", [5, 9, 12, 14, 17, 30, 80])
def test_nearly_separate_parts_keep_their_digits(digits):
    rare = Fraction(1, 10**digits)
    step = fractions(
        ["1/3 2/3 0 0 0", "1/7 2/7 4/7 0 0", "1 0 0 0 0", "0 0 0 1/3 2/3", "0 0 0 1 0"]
    )
    step[2, [0, 3]] += [-rare, rare]
    step[4, [3, 1]] += [-3 * rare, 3 * rare]
    hmm = Exact(step, fractions([[1]] * 5), fractions(["1 0 0 0 0"]))
    goal = np.arange(5) == 4
    model = hmm.model(labels={"goal": goal}, rewards={"time": np.ones(5)})
    assert_close(sr.stationary_distribution(model), limit(hmm)[0], atol=0)
    expected = float(discounted(hmm, goal)[1][0, ~goal].sum())
    assert_close(sr.expected_reward(model, "time", until="goal"), expected)


def test_a_slow_leak_from_one_state():
    model = sr.Model([[1, 1e-40], [0, 1]], labels={"up": [1, 0], "down": [0, 1]}, initial=0)
    assert sr.expected_reward(model, "up", until="down") == pytest.approx(1e40)
    assert sr.expected_reward(model, "up") == 0


@pytest.mark.parametrize(("birth", "death"), [(0.3, 0.4), (0.4, 0.3), (0.3, 0.3)])
def test_a_long_queue_whose_masses_underflow(birth, death):
    logarithms = np.arange(6000) * np.log(birth / death)
    expected = np.exp(logarithms - logarithms.max())
    law = sr.stationary_distribution(sr.gallery.birth_death(6000, birth, death))
    assert_close(law, expected / expected.sum(), rtol=1e-9, atol=1e-290)


def queue_with_a_trap(slow):
    """Mass gathers first at the near end, where births are slow, but belongs at the far end."""
    up = np.where(np.arange(2999) < 40, slow, 0.4)
    rates = diags_array([up, np.full(len(up), 0.38)], offsets=[1, -1])
    return sr.Model(rates, continuous=True), np.append(1, np.cumprod(up / 0.38))


@pytest.mark.parametrize("slow", [0.3, 0.01])
def test_mass_far_from_where_it_first_gathers(slow):
    model, masses = queue_with_a_trap(slow)
    assert_close(sr.stationary_distribution(model), masses / masses.sum(), rtol=1e-9, atol=0)


@pytest.mark.slow
def test_iteration_agrees_with_the_reduced_model(monkeypatch):
    model = sr.gallery.machines(8)
    small = sr.reduce(model, method="reachable")
    law, time = (
        sr.stationary_distribution(small),
        sr.expected_reward(small, "output", until="outage"),
    )
    monkeypatch.setattr(_linear, "_MOST_WORK", -1)
    assert_close(sr.stationary_distribution(model), law, atol=0)
    assert_close(sr.expected_reward(model, "output", until="outage"), time)


def test_a_periodic_chain_and_a_transition_reward():
    ring = sr.Model(
        np.roll(np.eye(3), 1, axis=1), rewards={"r": [3, 0, 0]}, transition_rewards={"r": [0, 6, 0]}
    )
    assert_close(sr.stationary_distribution(ring), [1 / 3] * 3)
    assert_close(sr.expected_reward(ring, "r", initial=0), 3)


def test_a_new_start_must_follow_the_weights_to_be_lifted():
    result = sr.lump(sr.Model(np.eye(2), emission=[0, 0], initial=[0.5, 0.5]), "strict")
    assert_close(sr.stationary_distribution(result, initial=[0.5, 0.5]), [0.5, 0.5])
    with pytest.raises(sr.SparseredError, match="not spread"):
        sr.stationary_distribution(result, initial=0)


def marked(side, name):
    lumped = sr.lump(OZ)
    return sr.Reduction(
        model=lumped.model,
        blocks=lumped.blocks,
        weights=lumped.weights,
        steps=(sr.Step(name, side, 3, 2, 0.0, 0.0),),
    )


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: sr.stationary_distribution(sr.Model(np.eye(2))), "2 closed classes"),
        (lambda: sr.stationary_distribution(sr.lump(OZ)), "per_block=True"),
        (lambda: sr.stationary_distribution(sr.quotient(OZ, [0, 0, 1])), "approximate"),
        (lambda: sr.stationary_distribution(np.eye(2)), "expected a Model"),
        (
            lambda: sr.stationary_distribution(
                marked("observable", "observable algebra"), per_block=True
            ),
            "keeps only the observations",
        ),
        (lambda: sr.expected_reward(sr.reduce(OZ, "single-time"), "cost", until="nice"), "single"),
        (
            lambda: sr.expected_reward(
                sr.lump(OZ.replace(initial=1), "weighted"), "cost", initial=0
            ),
            "own starts",
        ),
        (lambda: sr.expected_reward(OZ, "price"), "'cost', 'nice'"),
        (lambda: sr.expected_reward(OZ, "cost", until="cost"), "must name a label"),
        (lambda: sr.expected_reward(OZ, "cost", at=1, up_to=1), "only one"),
        (lambda: sr.expected_reward(OZ, "cost", at=1.5), "whole numbers"),
        (lambda: sr.expected_reward(OZ, "cost", at=[1, 2]), "one time"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(sr.SparseredError, match=message):
        call()
