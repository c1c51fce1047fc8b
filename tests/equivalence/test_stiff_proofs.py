"""No proof on a stiff chain is wrong, by hitting times in exact fractions."""

from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest

import sparsered as sr
from sparsered.reduction._assembly import Attempt


def mean_time(model):
    """The exact mean time to the last state. The diagonal is what the other entries leave."""
    moves = np.array([[Fraction(x) for x in row] for row in model.transition.toarray()])
    np.fill_diagonal(moves, 0)
    rows = np.c_[(np.diag(moves.sum(axis=1)) - moves)[:-1, :-1], [Fraction(1)] * (len(moves) - 1)]
    for k in range(len(rows)):
        rows[k] /= rows[k, k]
        others = np.arange(len(rows)) != k
        rows[others] -= np.outer(rows[others, k], rows[k])
    return sum(
        Fraction(p) * t for p, t in zip(model.initial.toarray()[0], rows[:, -1], strict=False)
    )


def forged(model, blocks, weights, rule):
    blocks = np.array(blocks, np.int32)
    return Attempt(model, rule).merge(blocks, weights)


def one_block(seed, miss):
    """States that keep their shares, as flows around cycles of many speeds do, and a goal.

    With ``miss``, one slow flow is half as large again, which no fast state's balance shows.
    """
    random = np.random.default_rng(seed)
    n_groups, size = random.integers(2, 4), random.integers(2, 4)
    n = n_groups * size
    shares = np.repeat(10.0 ** -random.uniform(0, seed % 3 * 6, n_groups), size)
    shares *= random.uniform(0.5, 1, n)
    shares /= shares.sum()
    slow = 10.0 ** -random.uniform(13, 30)
    flows = np.zeros((n + 1, n + 1))

    def circulate(states, speed):
        flows[states, np.roll(states, 1)] += speed * shares[states].min()

    for group in np.arange(n).reshape(n_groups, size):
        circulate(group, 10.0 ** -random.uniform(0.5, 1 + seed % 4 * 3))
    circulate(np.arange(0, n, size), slow * 10.0 ** random.uniform(-2, 2))
    # Only one state of each group leaks. The others' part reaches it along the group.
    for group in np.arange(n).reshape(n_groups, size):
        flows[group, np.append(group[1:], n)] += slow * np.cumsum(shares[group])
    if miss:
        lightest = np.argmin(shares) // size * size
        source = random.choice([lightest, random.integers(n_groups) * size])
        leak = random.random() < 0.5
        flows[(source + size - 1, n) if leak else (source, (source - size) % n)] *= 1.5
    weights = np.append(shares, 1.0)
    moves, continuous = flows / weights[:, None], bool(seed % 2)
    if not continuous:
        moves += np.diag(1 - moves.sum(axis=1))
    goal = np.arange(n + 1) == n
    model = sr.Model(moves, continuous=continuous, labels={"g": goal}, initial=weights * ~goal)
    return model, goal.astype(int), weights


def test_true_lumpings_of_stiff_chains_are_proved():
    for seed in range(150):
        model, blocks, weights = one_block(seed, miss=False)
        verdict = sr.equivalent(model, forged(model, blocks, weights, "weighted"), horizon=0)
        assert verdict.proved, (seed, str(verdict))


@pytest.mark.slow
@pytest.mark.parametrize("rule", ["weighted", "reachable", "effective", None])
def test_near_misses_are_never_proved(rule):
    n_wrong = 0
    for seed in range(150 if rule == "weighted" else 24):
        model, blocks, weights = one_block(seed, miss=True)
        result = forged(model, blocks, weights, rule or "weighted")
        if abs(mean_time(result.model) / mean_time(model) - 1) > 1e-8:
            n_wrong += 1
            others = [result] if rule else [replace(result, certificate=None), result.model]
            # With a horizon of 0, the search cannot stand in for a refusal of the proofs.
            for other in others:
                assert not sr.equivalent(model, other, horizon=0, budget=1e6).proved, seed
    assert n_wrong > 8


def test_two_stages_in_each_half_are_not_one():
    fast, slow = 1e4, 1e-9
    rates, few = np.zeros((8, 8)), np.zeros((4, 4))
    for a, b in ((0, 2), (4, 6)):
        rates[a, a + 1] = rates[a + 1, a] = rates[b, b + 1] = rates[b + 1, b] = fast
        rates[a, b], rates[b, 4 - a], rates[b, 6 - a] = slow, slow / 2, slow / 2
    few[0, 1] = few[1, 0] = few[2, 3] = few[3, 2] = fast
    few[0, 2] = few[2, 0] = slow / 2
    big = sr.Model(rates, continuous=True, labels={"g": np.arange(8) >= 4}, initial=[0.25, 0] * 4)
    small = sr.Model(few, continuous=True, labels={"g": [0, 0, 1, 1]}, initial=[0.5, 0] * 2)
    assert not sr.equivalent(big, small).proved


def test_a_path_of_likely_branches_is_a_slow_move_too():
    def model(last):
        """Ten branches of 0.01 in a row lead to the goal, and every miss starts over."""
        moves = np.zeros((11, 11))
        ahead = np.append(np.full(9, np.pi / 300), last)
        moves[np.arange(10), np.arange(1, 11)], moves[:10, 0], moves[10, 10] = ahead, 1 - ahead, 1
        return sr.Model(moves, labels={"g": np.arange(11) == 10}, initial=0)

    assert not sr.equivalent(model(0.01), model(0.02), horizon=0).proved


def test_a_stiff_chain_of_real_numbers_is_proved_against_its_own_permutation():
    model = one_block(1, miss=True)[0]
    order = np.random.default_rng(0).permutation(model.n_states)
    shuffled = model.replace(
        transition=model.transition[order][:, order],
        initial=model.initial[:, order],
        labels={"g": model.labels["g"][order]},
    )
    verdict = sr.equivalent(model, shuffled)
    assert verdict.proved and not verdict.exact and "prime" in verdict.proof
