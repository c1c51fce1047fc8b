"""A result claims what holds, and no more: after any composition, and under any tolerance."""

import json
import pickle
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import sparsered as sr
from sparsered.krylov._delay import delay_bound
from sparsered.krylov._side import Side
from tests import twins
from tests.random_models import hmms
from tests.reduction.test_way_back import after

STEPS = [
    *((sr.lump, (kind,)) for kind in ("ordinary", "exact", "strict", "weighted")),
    *(
        (sr.reduce, (preserve, method))
        for preserve in ("multi-time", "single-time")
        for method in ("auto", "observable", "reachable", "effective")
    ),
    (lambda model: sr.quotient(model, np.arange(model.n_states) // 2), ()),
    (lambda model: sr.reduce(model, rtol=0.4), ()),
]
STARTS = [
    *[lambda model: model] * 3,
    lambda model: model.replace(initial=None),
    lambda model: model.replace(initial=model.n_states - 1),
]


def assert_claims_hold(model, result):
    guarantee, small = result.guarantee, result.model
    own = result.original_initial
    starts = np.eye(model.n_states) if own is None else own.toarray()
    if own is None and guarantee.starts == "spread":
        starts = result.J.T.toarray()
    if own is not None and not result.approximate:
        np.testing.assert_allclose(small.initial.toarray(), starts @ result.R.T, atol=1e-12)
    model, small = model.replace(initial=0), small.replace(initial=0)  # The twins need a start.
    if result.approximate:
        assert not result.minimal and "approximate" in repr(result)
        for time in (0, 1, 4):
            true = starts @ after(model, time) @ model.emission
            ours = starts @ result.R.T @ after(small, time) @ small.emission
            assert np.abs(true - ours).sum(axis=1).max() / 2 <= result.error_bound(time) + 1e-12
        return
    wider = {"all": np.eye(model.n_states), "spread": result.J.T.toarray(), "own": starts}
    tested, multi = np.vstack([starts, wider[guarantee.starts]]), result.preserve == "multi-time"
    np.testing.assert_allclose(
        twins.behaviour(small.replace(initial=tested @ result.R.T), multi, 3),
        twins.behaviour(model.replace(initial=tested), multi, 3),
        atol=1e-12,
    )
    law, small_law = starts @ after(model, 3), starts @ result.R.T @ after(small, 3)
    if guarantee.block_masses:
        np.testing.assert_allclose(law @ result.R.T, small_law, atol=1e-12)
    with suppress(sr.SparseredError):
        np.testing.assert_allclose(result.lift_distribution(small_law), law, atol=1e-12)
    with suppress(sr.SparseredError):
        lifted = result.lift_values((after(small, 3) @ small.emission).T)
        np.testing.assert_allclose(lifted.T, after(model, 3) @ model.emission, atol=1e-12)
    if result.lower_bound is not None:
        best = sr.reduce(model.replace(initial=starts), result.preserve)
        assert result.lower_bound <= best.model.n_states


@pytest.mark.slow
@settings(max_examples=150)
@given(
    hmm=hmms(4, 4),
    plan=st.lists(
        st.tuples(st.sampled_from(STEPS), st.sampled_from(STARTS)), min_size=1, max_size=3
    ),
)
def test_compositions_hold_what_they_claim(hmm, plan):
    (step, arguments), restart = plan[0]
    model = restart(hmm.model())
    result = step(model, *arguments)
    for (step, arguments), restart in plan[1:]:
        later = step(restart(result.model), *arguments)
        with suppress(sr.SparseredError):
            result = result.then(later)
    assert_claims_hold(model, result)


def test_a_bound_on_sequences_is_none_on_single_times():
    model = sr.Model([[0.75, 0.25], [0.25, 0.75]], emission=[0, 1], initial=[0.5, 0.5])
    first = sr.reduce(model, "single-time", "observable")
    assert first.then(sr.reduce(first.model)).lower_bound is None


def test_a_composition_holds_from_the_later_starts_only():
    model = sr.Model([[0, 0, 1]] * 3, rewards={"r": [4, 0, 1]}, initial=0)
    first = sr.lump(model)
    both = first.then(sr.reduce(first.model.replace(initial=[0.5, 0.5, 0])))
    assert sr.expected_reward(both, "r", at=0) == 2
    with pytest.raises(sr.SparseredError, match="own starts"):
        sr.expected_reward(both, "r", at=0, initial=0)
    with pytest.raises(sr.SparseredError, match="other values of 'r'"):
        first.then(sr.lump(first.model.replace(rewards={"r": [1, 1, 2]})))
    with pytest.raises(sr.SparseredError, match="other transitions"):
        first.then(sr.lump(first.model.replace(transition=np.eye(3))))


def test_a_strict_lumping_without_starts_lifts_only_a_unique_long_run():
    apart = sr.lump(sr.Model(np.eye(2), labels={"a": [1, 1]}), "strict")
    mixing = sr.lump(sr.Model([[0.75, 0.25], [0.25, 0.75]], labels={"a": [1, 1]}), "strict")
    assert sr.stationary_distribution(mixing).tolist() == [0.5, 0.5]
    for refused in (
        lambda: apart.lift_distribution([1]),
        lambda: sr.stationary_distribution(apart),
    ):
        with pytest.raises(sr.SparseredError, match="no fixed ratio"):
            refused()


def test_any_multi_time_result_keeps_the_reward_until_a_label():
    rows = [[0.5, 0.25, 0.25], [0.25, 0.5, 0.25], [0, 0, 1]]
    model = sr.Model(rows, labels={"done": [0, 0, 1]}, rewards={"t": [1, 1, 0]}, initial=0)
    result = sr.reduce(model, "multi-time", "effective")
    assert sr.expected_reward(result, "t", until="done") == pytest.approx(4)


def test_explain_claims_no_more_than_the_result_keeps():
    rows = np.eye(5)[[2, 4, 2, 3, 4]]
    rows[0, 2:4] = 0.5
    model = sr.Model(rows, emission=[[1, 0], [1, 0], [1, 0], [0, 1], [0.5, 0.5]])
    why = sr.explain(model, 0, 1, result=sr.reduce(model, "single-time"), preserve="multi-time")
    assert why.merged and why.witness.probabilities == (0, 0.25)


def test_the_guarantee_outlives_new_step_names_a_file_and_a_pickle(tmp_path):
    result = sr.reduce(sr.gallery.level_chain(600), "single-time", "observable")
    renamed = replace(result, steps=tuple(replace(s, name="lumping") for s in result.steps))
    sr.save(renamed, tmp_path / "r.npz")
    for other in (
        renamed,
        sr.load_reduction(tmp_path / "r.npz"),
        pickle.loads(pickle.dumps(result)),
    ):
        assert other.guarantee == result.guarantee and not other.guarantee.values
    manifest = json.loads(np.load(tmp_path / "r.npz")["sparsered"].tobytes())
    assert manifest["version"] == 2


ESTIMATED = sr.Model(
    [[0.5, 0.26, 0.24], [0.5, 0, 0.5], [0.25, 0.25, 0.5]], labels={"wet": [1, 0, 1]}, initial=1
)


@pytest.mark.parametrize(
    "call",
    [
        lambda rtol: sr.reduce(ESTIMATED, rtol=rtol),
        lambda rtol: sr.lump(ESTIMATED, rtol=rtol),
        lambda rtol: sr.quotient(ESTIMATED, [0, 1, 0], rtol=rtol),
        lambda rtol: sr.check_lumpability(ESTIMATED, [0, 1, 0], rtol=rtol).refinement(),
    ],
)
def test_a_loose_tolerance_is_approximate(call):
    result = call(0.1)
    assert (result.model.n_states, result.approximate, result.minimal) == (2, True, False)
    errors = np.abs(result.model.marginals(range(9)) - ESTIMATED.marginals(range(9)))[:, 0]
    assert errors.max() > 0
    assert all(error <= result.error_bound(time) < 0.02 for time, error in enumerate(errors))


def test_answers_under_a_loose_tolerance_say_so():
    with pytest.warns(sr.Notice, match="approximate"):
        result = sr.lump(ESTIMATED, rtol=0.1)
    with pytest.warns(sr.Notice, match="approximate"):
        assert sr.expected_reward(result, "wet") == pytest.approx(0.8, abs=0.01)
    assert "Only approximately" in str(sr.check_lumpability(ESTIMATED, [0, 1, 0], rtol=0.1))
    assert not sr.reduce(ESTIMATED, rtol=1e-3).approximate


@pytest.mark.parametrize("method", ["auto", "effective", "observable", "reachable"])
@pytest.mark.parametrize("seed", range(5))
def test_a_very_loose_tolerance_gives_a_true_bound(method, seed):
    rows = np.random.default_rng(seed).dirichlet(np.ones(4), size=4)
    model = sr.Model(rows, emission=[0, 0, 1, 1], initial=0)
    assert_claims_hold(model, sr.reduce(model, method=method, rtol=0.5))
    assert sr.effective_space(model, rtol=0.5).dim >= 1


@given(hmm=hmms(7, 2), multi_time=st.booleans(), every_start=st.booleans())
def test_the_delay_bound_is_at_most_the_rank(hmm, multi_time, every_start):
    if every_start:
        hmm = replace(hmm, initial=twins.fractions(np.eye(hmm.n, dtype=int)))
    model = hmm.model(initial=None) if every_start else hmm.model()
    assert 1 <= delay_bound(Side(model, True, multi_time)) <= twins.hankel_rank(hmm, multi_time)


@pytest.mark.parametrize("preserve", ["multi-time", "single-time"])
def test_a_late_output_proves_a_deep_model_minimal(preserve):
    result = sr.reduce(sr.gallery.nand(5), preserve, budget=0)
    assert result.minimal and result.model.n_states > 50
    assert "budget" not in repr(result)


def test_a_step_that_memory_stops_does_not_ask_for_budget():
    model = sr.gallery.birth_death(100_000).replace(labels={"odd": np.arange(100_000) % 3 == 1})
    last = sr.reduce(model, observe="odd").steps[-1]
    assert (last.name, last.remark) == ("effective subspace", "too large")


def test_a_loose_bound_holds_from_every_start_that_it_accepts():
    result = sr.lump(ESTIMATED, rtol=0.1)
    for start in range(3):
        ours = result.model.marginals([1], initial=result.reduce_distribution(start))
        assert abs(ours - ESTIMATED.marginals([1], initial=start)).max() <= result.error_bound(1)
    assert sr.explain(ESTIMATED, 0, 2, rtol=0.1).witness is not None


def test_equal_means_do_not_make_a_reduction_fit():
    def model(rates):
        rows = [[0, 0, rates[0]], [0, 0, rates[1]], [0, 0, 0]]
        return sr.Model(rows, continuous=True, labels={"done": [0, 0, 1]})

    with pytest.raises(sr.SparseredError, match="other transitions"):
        sr.lump(model([1, 99])).then(sr.reduce(model([50, 50])))


def test_a_version_1_file_of_a_loose_merge_is_approximate(tmp_path):
    arrays = dict(np.load(Path(__file__).parents[1] / "io" / "released" / "reduction-1.npz"))
    manifest = json.loads(arrays["sparsered"].tobytes())
    manifest["reduction"]["steps"][0]["residual"] = 0.04
    arrays["sparsered"] = np.frombuffer(json.dumps(manifest).encode(), np.uint8)
    np.savez(tmp_path / "loose.npz", **arrays)
    result = sr.load_reduction(tmp_path / "loose.npz")
    assert (result.approximate, result.minimal, result.error_bound(1)) == (True, False, 1)
