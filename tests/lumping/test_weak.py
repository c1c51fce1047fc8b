"""Weak lumping and untimed reduction: against the twin, on hard shapes, and what they refuse."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.sparse import csr_array

import sparsered as sr
from sparsered import gallery
from sparsered.reduction import Guarantee, Merge
from sparsered.report import write_report
from tests.lumping import weak_twin as twin

SEEDS = st.integers(0, 10**6)


def assert_same_answers(expected, found):
    np.testing.assert_allclose(found[:, 0], expected[:, 0], rtol=1e-10)
    finite = np.isfinite(expected[:, 1])
    assert np.array_equal(finite, np.isfinite(found[:, 1]))
    assert np.all(abs(found[finite, 1] - expected[finite, 1]) <= 1e-10 * expected[finite, 2])


@pytest.mark.slow
@settings(max_examples=150)
@given(SEEDS)
def test_weak_lumping_is_the_twins(seed):
    chain = twin.random_chain(seed)
    result = sr.lump(model := chain.model(None), "weak")
    assert result.blocks.tolist() == twin.coarsest(chain)
    assert sr.check_lumpability(model, result.blocks, "weak")
    assert sr.equivalent(model, result, "untimed", exact=True).exact


@pytest.mark.slow
@settings(max_examples=100)
@given(SEEDS, st.booleans())
def test_untimed_answers_are_kept_and_proved(seed, stiff):
    chain = twin.random_chain(seed, stiff)
    model, expected = chain.model(), twin.answers(chain)
    weak, result = sr.lump(model, "weak"), sr.reduce(model, "untimed")
    assert_same_answers(expected, twin.answers(twin.exact(weak.model))[weak.blocks])
    assert_same_answers(expected[:1], twin.answers(twin.exact(result.model))[result.blocks[:1]])
    assert result.model.n_states <= min(weak.model.n_states, sr.reduce(model).model.n_states)
    assert result.preserve == "untimed" and not result.model.continuous
    assert sr.equivalent(model, weak, "untimed").proved
    assert sr.equivalent(model, result, "untimed").proved


@settings(max_examples=60)
@given(SEEDS)
def test_any_further_merge_fails_the_check_and_the_proof(seed):
    chain = twin.random_chain(seed)
    result = sr.lump(model := chain.model(None), "weak")
    if (size := result.model.n_states) == 1:
        return
    blocks = np.where(result.blocks == size - 1, seed % (size - 1), result.blocks)
    verdict = sr.check_lumpability(model, blocks, "weak")
    assert not verdict and verdict.refinement().model.n_states == size
    means = sr.quotient(model.replace(labels={}), blocks).model
    firsts = np.unique(blocks, return_index=True)[1]
    small = sr.reduction.jump_chain(means)
    forged = replace(
        result,
        model=small.replace(labels={name: v[firsts] for name, v in model.labels.items()}),
        blocks=blocks,
        weights=1 / np.bincount(blocks)[blocks],
        certificate=(Merge("weak", blocks, None),),
    )
    assert "in step 1 (weak)" in sr.equivalent(model, forged, "untimed").reason


@settings(max_examples=40)
@given(SEEDS)
def test_two_models_are_compared_without_a_certificate(seed):
    model = twin.random_chain(2 * seed).model()
    assert sr.equivalent(model, sr.reduce(model, "untimed").model, "untimed")


def ruin(length, copies=1):
    """Fair walks between a goal and a trap. Each is one silent cycle, and no two states merge."""
    states = np.arange(length * copies)
    place = states % length
    ends = (place == 0) | (place == length - 1)
    targets = np.append(np.where(ends, states, states - 1), np.where(ends, states, states + 1))
    moves = csr_array((np.full(len(targets), 0.5), (np.tile(states, 2), targets)))
    return sr.Model(moves, labels={"goal": place == 0}, initial=length // 2)


@pytest.mark.parametrize("copies", [1, 3])
def test_long_silent_cycles_fall_apart(copies):
    blocks = sr.lump(ruin(20_000, copies), "weak").blocks
    assert np.array_equal(blocks, np.arange(len(blocks)) % 20_000)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(6))
def test_long_searches_agree_with_the_twin(seed):
    """Walks on a ring with chords and a few leaks, so that ways out are long and get reused."""
    rng, n_states = np.random.default_rng(seed), 44
    moves = np.zeros((n_states, n_states), int)
    for state in range(2, n_states):
        moves[state, [2 + (state - 1) % 42, 2 + (state - 3) % 42]] = 1, rng.random() < 0.8
    moves[rng.integers(2, n_states, 2), rng.integers(2, n_states, 2)] = 1
    moves[rng.integers(2, n_states, 3), [0, 1, 0]] = 1
    rates = [[twin.Fraction(int(mass)) for mass in row] for row in moves]
    chain = twin.Exact(rates, [1, 2] + [0] * 42, [0] * n_states, True)
    assert sr.lump(chain.model(), "weak").blocks.tolist() == twin.coarsest(chain)


def test_a_rare_exit_counts_however_rare():
    def sizes(first, second):
        rates = [[0, 0, 1, first], [0, 0, 4, 4 * second], [0] * 4, [0] * 4]
        model = sr.Model(rates, labels={"goal": [0, 0, 1, 0]}, continuous=True)
        return sr.lump(model, "weak").model.n_states

    assert (sizes(1e-90, 1e-90), sizes(1e-90, 2e-90), sizes(1e-90, 0)) == (3, 4, 4)


def test_a_slow_leak_keeps_its_reward():
    model = sr.Model(
        [[1 - 1e-30, 1e-30], [0, 1]], labels={"goal": [0, 1]}, rewards={"cost": [3, 0]}, initial=0
    )
    result = sr.lump(model, "weak")
    assert sr.expected_reward(result, "cost", until="goal") == pytest.approx(3e30, rel=1e-14)


@pytest.fixture
def queue():
    rates = [[0, 2, 0, 0], [1, 0, 4, 0], [0, 3, 0, 5], [0, 0, 0, 0]]
    return sr.Model(
        rates,
        labels={"goal": [0, 0, 0, 1]},
        rewards={"cost": [0, 0, 10, 0]},
        continuous=True,
        initial=0,
    )


def test_a_ctmc_goes_through_its_jump_chain(queue, tmp_path):
    result = sr.reduce(queue, "untimed")
    assert result.steps[0].name == "weak lumping of the jump chain"
    assert repr(result) == "<Reduction 4 -> 2 states (untimed, minimal)>"
    assert sr.expected_reward(result, "cost", until="goal") == pytest.approx(2)
    sr.save(result, tmp_path / "small.npz")
    saved = sr.load_reduction(tmp_path / "small.npz")
    assert saved.guarantee == result.guarantee and sr.equivalent(queue, saved, "untimed").proved


@pytest.mark.parametrize(
    "ask",
    [
        lambda model, result: sr.expected_reward(result, "cost"),
        lambda model, result: sr.expected_reward(result, "cost", at=1),
        lambda model, result: sr.expected_reward(result, "cost", up_to=1),
        lambda model, result: sr.expected_reward(result, "goal", until="goal"),
        lambda model, result: sr.stationary_distribution(result, per_block=True),
        lambda model, result: result.lift_distribution([1, 0]),
        lambda model, result: result.error_bound(1),
        lambda model, result: sr.equivalent(model, result),
        lambda model, result: sr.equivalent(model, result, "single-time"),
        lambda model, result: result.then(sr.reduce(result.model, "single-time")),
        lambda model, result: result.then(sr.quotient(result.model, [0, 0])),
    ],
)
def test_questions_with_a_clock_are_refused(queue, ask):
    with pytest.raises(sr.SparseredError, match="clock"):
        ask(queue, sr.lump(queue, "weak"))


def test_the_report_draws_no_curves(queue, tmp_path):
    pytest.importorskip("matplotlib")
    write_report(queue, sr.reduce(queue, "untimed"), tmp_path / "page.html")
    assert "no curves" in (tmp_path / "page.html").read_text()


def test_untimed_and_single_time_are_not_comparable():
    untimed, single = Guarantee(preserve="untimed"), Guarantee(preserve="single-time")
    assert not untimed.gives(preserve="single-time") and not single.gives(preserve="untimed")
    assert Guarantee().gives(preserve="untimed") and Guarantee() & untimed == untimed


def test_then_follows_an_untimed_step_and_refuses_a_foreign_one(queue):
    first = sr.lump(queue)
    both = first.then(sr.reduce(first.model, "untimed"))
    assert both.preserve == "untimed" and sr.equivalent(queue, both, "untimed").proved
    with pytest.raises(sr.SparseredError, match="other values of 'cost'"):
        first.then(sr.lump(first.model.replace(rewards={"cost": [0, 0, 11, 0]}), "weak"))


def test_tampering_is_found():
    model = ruin(7)
    result = sr.lump(model, "weak")
    moves = result.model.transition.toarray()
    moves[3, [2, 4]] = 0.4, 0.6
    bent = replace(result, model=result.model.replace(transition=moves))
    verdict = sr.equivalent(model, bent, "untimed")
    assert verdict.reason and "the probability of observing {}, then {" in str(verdict)
    lazy = model.replace(transition=(model.transition.toarray() + np.eye(7)) / 2)
    boast = replace(sr.lump(lazy, "weak"), preserve="multi-time")
    assert "the clock is lost" in sr.equivalent(lazy, boast).reason


def test_what_has_no_silent_steps_is_refused():
    for run in (lambda m: sr.lump(m, "weak"), lambda m: sr.reduce(m, "untimed")):
        with pytest.raises(sr.SparseredError, match="emission"):
            run(gallery.paper_example(1))
        with pytest.raises(sr.SparseredError, match="no label or reward"):
            run(sr.Model([[1.0]]))


def test_a_partition_stands_in_for_labels(queue):
    bare = queue.replace(labels={}, rewards={})
    result = sr.lump(bare, "weak", [0, 0, 0, 1])
    assert result.model.n_states == 2 and sr.equivalent(bare, result, "untimed").proved


def test_a_wide_rtol_stays_exact(queue):
    with pytest.warns(sr.Notice, match="no error bound"):
        assert not sr.reduce(queue, "untimed", rtol=0.1).approximate


def test_explain(queue):
    assert sr.explain(queue, 0, 2, preserve="untimed").side == "observable"
    apart = sr.explain(ruin(5), 1, 2, result=sr.lump(ruin(5), "weak"))
    assert not apart.merged and sorted(apart.witness.probabilities) in ([0.25, 0.5], [0.5, 0.75])
    assert "untimed" in str(
        sr.explain(queue, 0, 2, result=sr.lump(queue, "weak"), preserve="multi-time")
    )


def test_both_sides_together_solve_a_chain_with_masses_of_two_to_the_minus_300():
    """Two arms, on which each step goes on or falls back to the middle."""
    length = 300
    moves = np.zeros((2 * length + 1,) * 2)
    for offset in range(1, length):
        for state, way in ((length - offset, -1), (length + offset, 1)):
            moves[state, [state + way, length]] = 0.5
    moves[length, [length - 1, length + 1]] = 0.7, 0.3
    moves[0, 0] = moves[-1, -1] = 1
    model = sr.Model(moves, labels={"goal": np.arange(len(moves)) == 0}, initial=length)
    result = sr.reduce(model, "untimed")
    assert (sr.lump(model, "weak").model.n_states, result.model.n_states) == (601, 3)
    assert result.model.transition[1, 0] == pytest.approx(0.7, rel=1e-14)
    assert sr.equivalent(model, result, "untimed").proved


def test_a_large_dtmc_is_lumped_in_the_ordinary_way_first():
    model = ruin(10_000, 3)
    result = sr.lump(model, "weak", partition=np.arange(model.n_states) == 5)
    assert [step.name for step in result.steps] == ["ordinary lumping", "weak lumping"]
    assert result.model.n_states == 19_998 and sr.equivalent(model, result, "untimed").proved
