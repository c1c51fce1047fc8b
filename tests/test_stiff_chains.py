"""An exact result keeps hitting times, hitting probabilities and long-run laws, however stiff."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import sparsered as sr
from sparsered.lumping._cascade import local_lumping
from sparsered.reduction import Attempt
from tests.stiff_models import FLAWS, answers, stiff_chain

pytestmark = pytest.mark.usefixtures("either_way")
seeds = st.integers(0, 2**32)


def assert_same_answers(expected, result):
    found = answers(result.model, result.preserve == "multi-time")
    np.testing.assert_allclose(found, expected[: len(found)], rtol=1e-8, atol=1e-100)


@pytest.mark.slow
@pytest.mark.parametrize("flaw", FLAWS)
@settings(max_examples=8)
@given(seed=seeds, continuous=st.booleans())
def test_every_exact_step_keeps_the_answers(flaw, seed, continuous):
    model, _ = stiff_chain(seed, flaw, continuous)
    results = [sr.reduce(model), sr.reduce(model, "single-time"), local_lumping(model, 1e-12, True)]
    results += [sr.lump(model, kind) for kind in ("ordinary", "exact", "weighted")]
    results += [sr.reduce(model, method=method) for method in ("reachable", "effective")]
    expected = answers(model)
    for result in {tuple(r.blocks): r for r in results if r.model is not model}.values():
        assert_same_answers(expected, result)


@given(seed=seeds, continuous=st.booleans())
def test_copies_still_merge(seed, continuous):
    model, size = stiff_chain(seed, "none", continuous)
    result = sr.lump(model, "weighted")
    assert result.model.n_states <= size
    assert sr.check_lumpability(model, result.blocks, "weighted")


@pytest.mark.slow
@pytest.mark.parametrize("flaw", FLAWS[1:5])
@settings(max_examples=25)
@given(seed=seeds, continuous=st.booleans())
def test_a_partition_that_passes_its_check_keeps_the_answers(flaw, seed, continuous):
    model, size = stiff_chain(seed, flaw, continuous)
    lanes = np.append(np.arange(model.n_states - 2) % (size - 2), [size - 2, size - 1])
    verdict = sr.check_lumpability(model, lanes, "weighted")
    assert_same_answers(answers(model), verdict.refinement())
    blocks = verdict.refinement().blocks
    reached = blocks >= 0
    assert bool(verdict) == (len(set(blocks[reached])) == len(set(lanes[reached])))


def test_a_slow_transfer_moves_states_out_of_ratio():
    e = 1e-13
    model = sr.Model([[1 - e, e], [e, 1 - e]], rewards={"r": [1, 0]}, initial=[0.75, 0.25])
    assert sr.expected_reward(sr.reduce(model), "r") == pytest.approx(0.5)
    verdict = sr.check_lumpability(model, [0, 0], "weighted")
    assert (verdict.witness.what, verdict.witness.states) == ("leak", (0, 1))
    assert sr.quotient(model, [0, 0], [3, 1]).approximate
    assert not sr.explain(model, 0, 1).merged


def test_two_fast_stages_that_fail_slowly():
    rates = np.zeros((5, 5))
    rates[[0, 1, 2, 3], [1, 0, 3, 2]], rates[[0, 2], [2, 4]] = 1e4, 1e-9
    model = sr.Model(
        rates,
        continuous=True,
        labels={"fail": np.arange(5) == 4},
        rewards={"t": np.ones(5)},
        initial=[0.5, 0, 0.5, 0, 0],
    )
    assert sr.expected_reward(sr.reduce(model), "t", until="fail") == pytest.approx(3e9)


def test_a_faint_state_carries_a_slow_move_with_no_small_entry():
    """Two rings keep step. A third strand fades by 0.01 at each step, and ends in the second."""
    length = 12
    first, second, faint = np.arange(3 * length).reshape(3, length)
    rows = np.zeros((3 * length, 3 * length))
    rows[first, np.roll(first, -1)] = rows[second, np.roll(second, -1)] = 1
    rows[faint[:-1], faint[1:]], rows[faint[:-1], first[1:]] = 0.01, 0.99
    rows[faint[-1], second[0]], rows[first[-1], [first[0], faint[0]]] = 1, 0.5
    start = np.zeros(3 * length)
    start[[first[0], second[0], faint[0]]] = 0.25, 0.5, 0.25
    model = sr.Model(rows, rewards={"r": np.isin(range(3 * length), second)}, initial=start)
    for preserve in ("multi-time", "single-time"):
        assert sr.expected_reward(sr.reduce(model, preserve), "r") == pytest.approx(1)


@pytest.mark.parametrize("continuous", [False, True])
@pytest.mark.parametrize("slow", [1e-13, 1e-20])
@pytest.mark.parametrize("share", [0.1, 0.5, 0.95, 1 - 2.0**-46])
@pytest.mark.parametrize("onward", [False, True])
def test_only_one_of_two_loops_leaks(continuous, slow, share, onward):
    """It leaks into state 4, which keeps the mass or hands it on to the other loop."""
    rows = np.zeros((5, 5))
    rows[[0, 1, 2, 3], [1, 0, 3, 2]], rows[0, 4], rows[4, 2] = 0.5, slow, 0.5 * onward
    if not continuous:
        np.fill_diagonal(rows, 1 - rows.sum(axis=1))
    start = [share, 0, 1 - share, 0, 0]
    model = sr.Model(rows, continuous=continuous, initial=start, rewards={"r": [0, 0, 1, 1, 0]})
    expected = 1 if onward else 1 - share
    assert sr.expected_reward(sr.reduce(model), "r") == pytest.approx(expected, rel=1e-9, abs=0)
    blocks, weights = np.array([0, 1, 0, 1, 2]), np.array([share, share, 1 - share, 1 - share, 1])
    assert not sr.check_lumpability(model, blocks, "weighted")
    assert not sr.equivalent(model, Attempt(model, "weighted").merge(blocks, weights)).proved
