"""The public call: what its result claims, in every output, and how it is checked."""

import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import poisson

import sparsered as sr
from sparsered.approximation import _approximate
from sparsered.reduction import Guarantee
from tests import twins
from tests.random_models import hmms

QUEUES = sr.gallery.tandem(15)


def noisy_hmm(seed=0, n=12):
    random = np.random.default_rng(seed)
    rows, symbols = random.dirichlet(np.ones(n), n), random.dirichlet(np.ones(3), n)
    return sr.Model(rows, emission=symbols, initial=0)


def wells():
    rows = np.kron(np.eye(3), np.ones((4, 4))) + 0.01 * np.random.default_rng(0).random((12, 12))
    return sr.Model(rows / rows.sum(axis=1, keepdims=True))


CASES = {
    "curves": (QUEUES, {"error": 1e-2, "horizon": 0.5}),
    "divergence": (noisy_hmm(), {"states": 4, "horizon": 6}),
    "groups": (wells(), {"states": 3}),
}


@pytest.fixture(scope="module", params=CASES)
def case(request):
    model, options = CASES[request.param]
    result = sr.approximate(model, **options)
    assert result.guarantee.measure == request.param
    return model, result


def test_the_result_says_what_it_is(case, tmp_path):
    model, result = case
    assert result.model.n_states < model.n_states and 0 < result.error < 1
    assert result.approximate and not result.minimal and result.horizon < math.inf
    assert "approximate: error at most" in repr(result) and "up to time" in result._repr_html_()
    assert result.error_bound(2 * result.horizon) == 1
    np.testing.assert_allclose(
        (result.R @ result.J).toarray(), np.eye(result.model.n_states), atol=1e-12
    )
    sr.save(result, tmp_path / "r.npz")
    loaded = sr.load_reduction(tmp_path / "r.npz")
    assert (loaded.guarantee, loaded.trials) == (result.guarantee, result.trials)
    verdict = sr.equivalent(model, loaded)
    assert verdict and verdict.within_bound and not verdict.proved
    with pytest.warns(sr.Notice, match="approximate: error"):
        sr.save(result, tmp_path / "r.json")


def test_the_checker_refutes_a_smaller_error_and_another_model(case):
    model, result = case
    boast = replace(result, guarantee=replace(result.guarantee, error=result.error / 3))
    rows = result.model.transition.toarray()
    rows[0] = rows[0] * 2 if model.continuous else np.roll(rows[0], 1)
    for forged in (boast, replace(result, model=result.model.replace(transition=rows))):
        verdict = sr.equivalent(model, forged)
        assert not verdict and verdict.within_bound is False


@pytest.mark.parametrize(
    "change",
    [
        {"error_lines": ((1e-9, 0.0),)},
        {"error_lines": ()},
        {"starts": "all"},
        {"values": True},
        {"lifts": "distributions"},
        {"horizon": math.inf},
        {"horizon": math.nan},
        {"horizon": -1.0},
        {"measure": "curves", "preserve": "multi-time"},
        {"measure": "curves", "preserve": "single-time", "block_masses": False, "error": 1e-9},
    ],
    ids=str,
)
def test_the_checker_refutes_any_wider_promise(case, change):
    model, result = case
    forged = replace(result, guarantee=replace(result.guarantee, **change))
    assert sr.equivalent(model, forged).within_bound is False


def test_the_checker_names_the_outputs_that_it_could_not_compare():
    model = QUEUES.replace(labels={"idle": QUEUES.rewards["customers"] == 0})
    result = sr.approximate(model, error=1e-2, horizon=0.5, observe="customers")
    verdict = sr.equivalent(model, result)
    assert verdict and verdict.ignored == ("idle",)
    verdict = sr.equivalent(model, replace(result, model=result.model.replace(rewards={})))
    assert not verdict and "no output in common" in verdict.reason


@pytest.mark.slow
@pytest.mark.parametrize(
    ("n", "watched", "states", "horizon"),
    [(45, 44, 43, 2), (60, 59, 5, 0.5), (60, 59, 58, 0.5), (120, 100, 100, 3000)],
    ids=["rare", "rare and coarse", "very rare", "narrow peak"],
)
def test_bound_and_checker_are_close_on_a_counter(n, watched, states, horizon):
    rates, label = np.eye(n, k=1), np.arange(n) == watched
    model = sr.Model(rates, continuous=True, initial=0, labels={"at": label})
    result = sr.approximate(model, states=states, horizon=horizon)
    # Jump by jump at rate 8, so that no term is negative and rare values keep their digits.
    small, counts = result.model.transition.toarray() / 8, np.arange(3000)
    small += np.diag(1 - small.sum(axis=1))
    masses = [result.model.initial.toarray()[0]]
    for _ in counts[1:]:
        masses.append(masses[-1] @ small)
    times = np.linspace(0, min(horizon, 250), 251)
    ours = poisson.pmf(counts, 8 * times[:, None]) @ (
        masses @ result.model.labels["at"].astype(float)
    )
    true = poisson.sf(watched - 1, times) if watched == n - 1 else poisson.pmf(watched, times)
    error = np.abs(ours - true).max() / true.max()
    assert error <= result.error <= 1.5 * error and sr.equivalent(model, result)
    boast = replace(result, guarantee=replace(result.guarantee, error=0.9 * error))
    assert not sr.equivalent(model, boast)


def test_macrostates_pass_the_check_after_an_exact_step():
    result = sr.approximate(wells(), states=3)
    with pytest.warns(sr.Notice, match="the state itself is observed"):
        both = result.then(sr.lump(result.model))
    assert sr.equivalent(wells(), both).within_bound


@pytest.mark.parametrize("few", [0, 100])
@pytest.mark.parametrize("error", [0, 5e-324, 1e-15])
def test_the_worst_answer_is_the_exact_reduction(monkeypatch, few, error):
    monkeypatch.setattr(_approximate, "_FEW_TRANSITIONS", few)
    # Each half is stationary in itself, so its states merge at single times only.
    rows = np.kron([[0.7, 0.3], [0.4, 0.6]], [[0.9, 0.1], [0.1, 0.9]])
    symbols = [[0.1, 0.9], [0.3, 0.7], [0.6, 0.4], [1, 0]]
    model = sr.Model(rows, emission=symbols, initial=[0.5, 0.5, 0, 0])
    result = sr.approximate(model, error=error, horizon=9, preserve="single-time")
    assert (sr.reduce(model).model.n_states, result.model.n_states, result.error) == (4, 2, 0)
    assert sr.equivalent(model, result, "single-time").proved


@pytest.mark.slow
def test_the_report_plots_the_difference_and_the_trials(case, tmp_path):
    pytest.importorskip("matplotlib")
    sr.write_report(*case, tmp_path / "r.html")
    page = (tmp_path / "r.html").read_text(encoding="utf-8")
    for words in (case[1].guarantee.caveat, "reduced minus original", "Error against size"):
        assert words in page


def test_answers_come_with_a_notice():
    result = sr.approximate(QUEUES, error=1e-2, horizon=0.5)
    with pytest.warns(sr.Notice, match="not exact"):
        found = sr.expected_reward(result, "customers", at=0.5)
    assert found == pytest.approx(sr.expected_reward(QUEUES, "customers", at=0.5), rel=1e-2)
    for late in ({"at": 0.6}, {}):
        with pytest.warns(sr.Notice, match="no error bound holds"):
            sr.expected_reward(result, "customers", **late)
    with pytest.raises(sr.SparseredError, match="cannot lift"):
        result.lift_distribution(np.ones(result.model.n_states))


@pytest.mark.parametrize("asked", [{"states": 5}, {"states": 6}, {"error": 1e-9}, {"error": 0}])
def test_the_error_covers_what_only_rounding_tells_apart(asked):
    rng, twins = np.random.default_rng(0), np.arange(12) // 2
    rows = rng.random((6, 6))
    rows[1] = rows[0] * (1 + 1e-5 * rng.random(6))
    rows = rows[twins][:, twins] * (1 + rng.uniform(-5e-7, 5e-7, (12, 12)))
    rows /= rows.sum(axis=1, keepdims=True)
    model = sr.Model(rows, labels={"high": twins > 2}, precision=1e-6)
    result = sr.approximate(model, horizon=9, **asked)
    true = model.marginals(range(10), initial=np.eye(12))
    ours = result.model.marginals(range(10), initial=result.R.T)
    assert (np.abs(ours - true) / true.max(axis=1, keepdims=True)).max() <= result.error + 1e-13
    assert result.error <= asked.get("error", 1e-5)


def test_the_errors_of_merged_macrostates_add_up():
    half = [[0.5, 0.49, 0.01, 0], [0.5, 0.5, 0, 0], [0, 0, 0.5, 0.5], [0, 0, 0.5, 0.5]]
    model = sr.Model(np.kron(np.eye(2), half), initial=[0, 0.5, 0, 0] * 2)
    groups = sr.approximate(model, states=4, horizon=5)
    both = groups.then(sr.lump(groups.model, partition=[0, 1, 0, 1]))
    error = np.abs(model.marginals(range(6)) @ both.R.T - both.model.marginals(range(6))).max()
    assert groups.error < error <= both.error < 1.01 * error and sr.equivalent(model, both)


def test_macrostates_of_blocks_whose_masses_were_not_kept_claim_none():
    groups = sr.approximate(wells(), states=3).guarantee
    assert (Guarantee() & groups).measure == "groups"
    assert not (Guarantee(block_masses=False) & groups).measured


def test_a_later_step_cannot_put_a_new_output_under_the_bound():
    result = sr.approximate(QUEUES, error=0.05, horizon=0.5)
    with pytest.raises(sr.SparseredError, match="observes 'new', which the first"):
        result.then(sr.lump(result.model, observe={"new": '"1"'}))
    assert result.then(sr.lump(result.model)).error == result.error


def test_a_divergence_bounds_no_reward():
    # States 0 and 1 merge at almost no divergence, though only the second one earns.
    rows = [[0, 0.5, 0.5], [0.501, 0, 0.499], [0, 0, 1]]
    model = sr.Model(rows, initial=0, labels={"end": [0, 0, 1]}, rewards={"pay": [0, 9, 0]})
    with pytest.warns(sr.Notice, match="rewards are averaged"):
        result = sr.approximate(model, states=2, horizon=3, preserve="multi-time")
    with pytest.warns(sr.Notice, match="no error bound holds"):
        assert result.error < 1e-5 and sr.expected_reward(result, "pay", at=0) > 1
    with pytest.warns(sr.Notice, match="not exact"):
        assert sr.expected_reward(result, "end", at=1) == pytest.approx(0.5, abs=1e-3)


def test_an_exact_reduction_that_is_small_enough_is_exact():
    cube = sr.gallery.hypercube(6)
    result = sr.approximate(cube, states=7)
    assert (result.model.n_states, result.error, result.horizon) == (7, 0, math.inf)
    assert not result.approximate and sr.equivalent(cube, result, result.preserve).proved


def test_an_exact_step_afterwards_keeps_the_error():
    result = sr.approximate(QUEUES, error=1e-2, horizon=0.5)
    both = result.then(sr.reduce(result.model))
    assert (both.error, both.horizon) == (result.error, 0.5) and sr.equivalent(QUEUES, both)
    twice = result.then(sr.approximate(result.model, states=2, horizon=0.25))
    assert twice.horizon == 0.25 and not twice.guarantee.measured and twice.approximate


@settings(max_examples=40)
@given(hmm=hmms(7, 3), multi=st.booleans(), every_start=st.booleans(), size=st.integers(1, 5))
def test_error_bound_and_the_checker_agree_with_the_truth(hmm, multi, every_start, size):
    model = hmm.model(initial=None) if every_start else hmm.model()
    preserve = "multi-time" if multi else "single-time"
    try:
        result = sr.approximate(model, states=size, horizon=4, preserve=preserve)
    except sr.SparseredError as refusal:
        assert "states" in str(refusal)
        return
    assert result.model.n_states <= size and sr.equivalent(model, result, preserve)
    starts = np.eye(hmm.n) if every_start else hmm.initial.astype(float)
    ours = result.model.marginals(range(5), initial=starts @ result.R.T)
    gaps = np.abs(ours - model.marginals(range(5), initial=starts)).sum(axis=-1) / 2
    assert np.all(gaps <= np.array([result.error_bound(t) for t in range(5)]) + 1e-12)
    assert twins.dense(result.model.replace(initial=0))[1].min() >= 0


def test_progress_shows_a_bar_that_only_rises():
    texts = []
    sr.approximate(QUEUES, error=1e-2, horizon=0.5, progress=texts.append)
    shares = [int(text.split("] ")[1].split("%")[0]) for text in texts if text.startswith("[")]
    assert shares == sorted(shares) and shares[-1] == 100
    assert any(" left" in text for text in texts)


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        (QUEUES, {}, "needs error="),
        (QUEUES, {"error": -1}, "error must"),
        (QUEUES, {"error": math.nan}, "error must"),
        (QUEUES, {"error": 10**400}, "error must"),
        (QUEUES, {"states": 2, "horizon": 10**400}, "finite time"),
        (QUEUES, {"states": 2.5}, "whole number"),
        (QUEUES, {"error": 0.1, "horizon": math.inf}, "finite time"),
        (QUEUES, {"error": 0.1, "horizon": 1e15}, "limit"),
        (QUEUES, {"error": 1e-9, "states": 3, "horizon": 1}, "best found"),
        (QUEUES, {"error": 0.1, "preserve": "untimed"}, "preserve must"),
        (noisy_hmm(), {"error": 0.1, "horizon": 1.5}, "counts steps"),
        (wells(), {"error": 0.1}, "pass states="),
        (np.eye(2), {"states": 1}, "expected a Model"),
    ],
)
def test_refusals(model, options, message):
    with pytest.raises(sr.SparseredError, match=message):
        sr.approximate(model, **options)
