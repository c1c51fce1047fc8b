"""The promise of approximate_curves, checked with dense matrix exponentials and powers."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import expm
from scipy.sparse import diags_array
from scipy.stats import poisson

import sparsered as sr
from sparsered import gallery
from sparsered._support import SERIAL, Workers, _threads
from sparsered.approximation import _stepping
from sparsered.approximation.curves import _sketch, approximate_curves
from sparsered.approximation.curves._clock import Clock
from sparsered.model import generator
from sparsered.model._observation import outputs
from sparsered.reduction import Attempt

seeds = st.integers(0, 2**32)


def fit_of(model, error=None, states=None, horizon=None, workers=SERIAL, progress=lambda *_: None):
    return approximate_curves(
        model, error=error, states=states, horizon=horizon, workers=workers, progress=progress
    )


def reduction(model, fit):
    return Attempt(model, "given").merge(fit.blocks, fit.weights)


def size_of(fit):
    return len(set(fit.blocks.tolist()))


def dense_curves(model, horizon):
    """(times, starts, outputs), on even grids of many widths."""
    matrix, values = generator(model).toarray(), outputs(model, None)[1].toarray()
    n_steps = 400 if model.continuous else int(horizon)
    step = expm(matrix * horizon / n_steps) if model.continuous else matrix
    curves = [values]
    for _ in range(n_steps):
        curves.append(step @ curves[-1])
    if model.continuous:
        for time in horizon * np.geomspace(1e-7, 0.1, 7):
            curves.append(values)
            step = expm(matrix * time / 20)
            for _ in range(200):
                curves.append(step @ curves[-1])
    return np.array(curves) if model.initial is None else model.initial.toarray() @ np.array(curves)


def true_error(model, fit, noise=0.0):
    """The largest relative error on the grid, less the oracle's own absolute ``noise``."""
    result = reduction(model, fit)
    ours, theirs = dense_curves(result.model, fit.horizon), dense_curves(model, fit.horizon)
    if model.initial is None:
        ours = ours[:, result.blocks]
    gaps, scales = np.abs(ours - theirs).max(axis=0) - noise, np.abs(theirs).max(axis=0)
    scales *= 1 + 3e-4 * model.continuous  # A peak can lie between two points of the grid.
    with np.errstate(divide="ignore"):
        return np.max(gaps[gaps > 0] / scales[gaps > 0], initial=0.0)


def random_model(seed):
    """A few states with near copies of each, so that merging them is good but not exact."""
    rng = np.random.default_rng(seed)
    base, copies, continuous = rng.integers(2, 7), rng.integers(2, 5), rng.random() < 0.6
    n, noise = base * copies, 10.0 ** rng.integers(-5, 0)
    rates = (rng.random((base, base)) < 0.45) * 10 ** rng.uniform(
        -rng.choice([1, 7]), 0, (base,) * 2
    )
    rates = np.kron(rates, np.ones((copies, copies))) * (1 + noise * rng.random((n, n)))
    rates *= rng.random((n, n)) < rng.choice([0.5, 1, 1])
    if not continuous:
        rates += np.diag(rates.sum(axis=1) == 0)
        rates /= rates.sum(axis=1, keepdims=True)

    def near(values):
        return np.repeat(values, copies, axis=0) * (1 + noise * rng.random((n, *values.shape[1:])))

    kinds = rng.permutation([True, *(rng.random(3) < 0.3)])
    emission = near(rng.random((base, rng.choice([2, 9]))) ** 4)
    starts = [None, 0, rng.dirichlet(np.ones(n), 3), np.eye(n)[rng.choice(n, 2)], n - 1]
    model = sr.Model(
        rates,
        continuous=continuous,
        initial=starts[rng.integers(len(starts))],
        labels={"goal": near(1.0 * (rng.random(base) < 0.3)) > 0} if kinds[0] else None,
        rewards={"gain": near(1e3 * rng.normal(size=base))} if kinds[1] else None,
        transition_rewards={"jumps": near(rng.random(base))} if kinds[2] else None,
        emission=emission / emission.sum(axis=1, keepdims=True) if kinds[3] else None,
    )
    return model, 10 ** rng.uniform(-1, 4) if continuous else rng.integers(0, 60)


def line(n, up=1.0, down=0.5, **options):
    rates = diags_array([np.full(n - 1, up), np.full(n - 1, down)], offsets=[1, -1], dtype=float)
    return sr.Model(rates, continuous=True, **options)


def check_promise(seed):
    model, horizon = random_model(seed)
    rng = np.random.default_rng(seed)
    error, states = 10.0 ** rng.integers(-6, 0), int(rng.integers(1, model.n_states))
    fits = [fit_of(model, error=error, horizon=horizon)]
    assert fits[0].error <= error
    try:
        fits.append(fit_of(model, states=states, horizon=horizon))
        assert size_of(fits[1]) <= states
    except sr.SparseredError as refusal:
        assert "no error could be proved" in str(refusal)
    noise = 1e-12 * abs(outputs(model, None)[1]).max(axis=0).toarray() * model.continuous
    for fit in fits:
        assert (fit.blocks.dtype, fit.weights.dtype) == (np.int32, np.float64)
        assert np.all(np.bincount(fit.blocks, fit.weights) > 0)
        assert (size_of(fit), fit.error) in fit.trials
        assert true_error(model, fit, noise) <= fit.error
    assert reduction(model, fits[0]).model.labels.keys() == model.labels.keys()


@pytest.mark.slow
@settings(max_examples=25)
@given(seeds)
def test_the_true_error_is_within_the_bound(seed):
    check_promise(seed)


@pytest.mark.slow
@settings(max_examples=400)
@given(seeds)
def test_the_true_error_is_within_the_bound_on_many_models(seed):
    check_promise(seed)


@settings(max_examples=40)
@given(seeds)
def test_a_mixture_is_bounded_between_the_grid_points(seed):
    rng = np.random.default_rng(seed)
    clock = Clock(10 ** rng.uniform(-2, 3), True, 1e-12, 100)
    steps = np.arange(clock.n_steps)
    values = np.sin(steps * 10 ** rng.uniform(-2, 0.5) + rng.uniform(0, 7))
    values *= np.exp(-(((steps - rng.uniform(0, clock.mean)) / rng.choice([1, 30, 1e4])) ** 2))
    means = np.linspace(0, clock.mean, 700)[:, None]
    highest = (poisson.pmf(steps, means) @ values).max()
    assert highest <= clock.highest(values) <= max(values.max(), 0) + 1e-6


def test_the_bound_of_a_mixture_sees_signs_cancel():
    clock = Clock(10.0, True, 1e-12, 100)
    assert clock.highest(np.eye(clock.n_steps)[8]) == pytest.approx(poisson.pmf(8, 8), rel=0.05)


def test_the_bound_is_close_to_the_true_error():
    model = line(150, initial=0, rewards={"length": np.arange(150.0)})
    fit = fit_of(model, error=1e-2, horizon=60)
    assert size_of(fit) < 50
    assert 0.97 * fit.error < true_error(model, fit) <= fit.error <= 1e-2


def test_a_rare_output_keeps_its_relative_error():
    model = line(200, up=0.01, down=1, initial=0, labels={"far": np.arange(200) >= 20})
    fit, times = fit_of(model, error=1e-3, horizon=50), np.linspace(0, 50, 26)
    ours, theirs = reduction(model, fit).model.marginals(times), model.marginals(times)
    assert 0 < theirs.max() < 1e-39
    assert size_of(fit) < 30
    assert np.abs(ours - theirs).max() <= fit.error * theirs.max() <= 1e-3 * theirs.max()


def test_a_rare_signed_reward_is_not_lost_in_rounding():
    gain = np.select([np.arange(200) == 10, np.arange(200) > 10], [1.0, -3.0])
    model = line(200, up=0.01, down=1, initial=0, rewards={"gain": gain})
    fit, times = fit_of(model, error=1e-3, horizon=50), np.linspace(0, 50, 26)
    ours, theirs = reduction(model, fit).model.marginals(times), model.marginals(times)
    assert size_of(fit) < 20
    assert np.abs(ours - theirs).max() <= fit.error * theirs.max() < 1e-22


def test_an_output_out_of_reach_stays_zero():
    at = np.arange(100)
    model = line(100, down=0, initial=10, labels={"behind": at < 10}, rewards={"at": 1.0 * at})
    fit = fit_of(model, error=0.05, horizon=20)
    assert size_of(fit) < 20
    assert not reduction(model, fit).model.marginals([1, 20])[:, 1].any()


def test_an_output_just_past_the_horizon_stays_zero():
    steps = 0.5 * (np.eye(60) + np.eye(60, k=1))
    steps[-1, -1] = 1
    model = sr.Model(steps, initial=0, labels={"far": np.arange(60) > 12})
    fit = fit_of(model, error=1e-3, horizon=12)
    assert size_of(fit) < 20
    assert true_error(model, fit) == 0


def test_a_reward_that_cancels_gives_the_identity():
    rates = np.array([[0, 1, 1], [1, 0, 0], [1, 0, 0]])
    model = sr.Model(rates, continuous=True, initial=0, rewards={"gain": [0, 1, -1]})
    fit = fit_of(model, error=0.1, horizon=1)
    assert (size_of(fit), fit.error) == (3, 0)


@pytest.mark.slow
@pytest.mark.parametrize("kept", [0, 2**25])
def test_every_start_is_held_to_its_own_scale(monkeypatch, kept):
    monkeypatch.setattr(_sketch, "_MOST_KEPT", kept)
    model = line(200, up=1, down=1, rewards={"cost": np.exp(np.arange(200) / 60)})
    fit = fit_of(model, error=0.1, horizon=3)
    assert size_of(fit) < 50
    assert true_error(model, fit) <= fit.error <= 0.1


def test_labels_stay_labels_unless_the_size_forbids_it():
    at = np.arange(40)
    model = line(40, initial=0, labels={"low": at < 5, "odd": at % 2 == 1})
    assert set(reduction(model, fit_of(model, states=4, horizon=9)).model.labels) == {"low", "odd"}
    fit = fit_of(model, states=3, horizon=9)
    assert size_of(fit) <= 3
    assert true_error(model, fit) <= fit.error


def test_both_limits_are_met_or_refused():
    model = line(100, initial=0, rewards={"length": np.arange(100.0)})
    fit = fit_of(model, error=1e-2, states=40, horizon=30)
    assert fit.error <= 1e-2
    assert size_of(fit) < 40
    with pytest.raises(sr.SparseredError, match=r"not met in 4 states: the best found is 0\.\d"):
        fit_of(model, error=1e-6, states=4, horizon=30)
    assert fit_of(model, states=100, horizon=30).error == 0


def test_without_a_horizon_the_model_settles():
    model = line(30, up=0.5, down=1, initial=29, rewards={"length": np.arange(30.0)})
    fit = fit_of(model, error=1e-2)
    at_horizon, later = model.marginals([fit.horizon, 10 * fit.horizon])[:, 0]
    assert at_horizon == pytest.approx(later, rel=1e-4)
    assert fit.horizon < 2000


def test_a_slow_leak_is_not_taken_for_settled(monkeypatch):
    monkeypatch.setattr(_stepping, "_MOST_STEPS", 1e6)
    rates = np.array([[0, 1, 0], [1, 0, 1e-3], [0, 0, 0]])
    model = sr.Model(rates, continuous=True, initial=0, labels={"down": [False, False, True]})
    assert model.marginals([fit_of(model, error=0.1).horizon])[0, 0] > 0.999
    with pytest.raises(sr.LimitError, match="has not settled"):
        fit_of(model.replace(transition=np.where(rates == 1e-3, 1e-12, rates)), error=0.1)


def test_slow_exchange_between_wells_is_not_taken_for_settled():
    rates = np.array([[0, 1, 0, 0], [1, 0, 2e-4, 0], [0, 2e-4, 0, 1], [0, 0, 1, 0]])
    model = sr.Model(rates, continuous=True, rewards={"side": [1, 1, 2, 2]})
    horizon = fit_of(model, states=4).horizon
    assert model.marginals([horizon], initial=0)[0, 0] == pytest.approx(1.5, rel=0.01)


@pytest.mark.parametrize("initial", [0, None])
def test_a_periodic_chain_settles_once_it_repeats(initial):
    model = sr.Model(np.roll(np.eye(37), 1, axis=1), initial=initial, rewards={"at": range(37)})
    fit = fit_of(model, error=1e-3)
    assert 37 <= fit.horizon <= 4 * 37
    assert true_error(model, fit) <= fit.error <= 1e-3


@pytest.mark.parametrize("horizon", [1e9, np.inf])
def test_too_long_a_horizon_is_refused_before_any_pass(horizon):
    calls, model = [], line(5, initial=0, rewards={"at": range(5)})
    with pytest.raises(sr.LimitError, match="past the limit"):
        fit_of(model, error=0.1, horizon=horizon, progress=lambda *call: calls.append(call))
    assert not calls


@pytest.mark.parametrize("initial", [0, None])
def test_threads_change_nothing_and_progress_rises(monkeypatch, initial):
    monkeypatch.setattr(_threads, "_WORTH_A_THREAD", 1)
    queue = gallery.tandem(15)
    length = 1 + queue.rewards["customers"]
    model = queue.replace(initial=initial, labels={}, rewards={"a": length, "b": length**2})
    done = []
    one = fit_of(model, error=0.03, horizon=2)
    three = fit_of(model, 0.03, None, 2, Workers(3), lambda _, fraction: done.append(fraction))
    assert size_of(one) < model.n_states
    assert (one.error, one.trials) == (three.error, three.trials)
    assert np.array_equal(one.blocks, three.blocks)
    assert np.array_equal(one.weights, three.weights)
    assert done == sorted(done)
    assert (done[0], done[-1]) == (0, 1)
    assert len(set(done)) > 20


RING = np.roll(np.eye(6), 1, axis=1)


@pytest.mark.slow
@pytest.mark.parametrize("horizon", [0, 1e-200, 1.5, None])
@pytest.mark.parametrize("initial", [0, None])
@pytest.mark.parametrize(
    "model",
    [
        sr.Model([[1.0]], rewards={"one": [1]}),
        sr.Model(0 * RING, continuous=True, rewards={"still": range(6)}),
        sr.Model(RING, rewards={"nothing": np.zeros(6)}),
        sr.Model(RING, continuous=True, rewards={"huge": -1e300 * (9 + RING[0])}),
        sr.Model(RING, continuous=True, rewards={"tiny": 1e-300 * (9 + RING[0])}),
    ],
    ids=["one state", "no transitions", "zero", "huge", "tiny"],
)
@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_degenerate_models_and_horizons(model, initial, horizon):
    model = model.replace(initial=initial)
    fit = fit_of(model, error=0.2, horizon=horizon)
    assert true_error(model, fit) <= fit.error + 1e-12 <= 0.2


def test_a_stiff_chain_is_followed_through_both_time_scales():
    fast = np.kron(np.eye(30), [[0, 2e3], [1e3, 0]])
    slow = np.kron(np.eye(30, k=1), np.diag([1e-2, 3e-2]))
    gain = np.repeat(np.arange(30.0), 2) + np.tile([0, 0.5], 30)
    model = sr.Model(fast + slow, continuous=True, initial=0, rewards={"gain": gain})
    fit = fit_of(model, error=1e-3, horizon=50)
    assert size_of(fit) < 20
    assert true_error(model, fit) <= fit.error <= 1e-3


@pytest.mark.slow
def test_many_symbols_with_one_start():
    rng, places = np.random.default_rng(0), np.linspace(0, 1, 120)
    emission = 1 + np.cos(places[:, None] * rng.uniform(0, 3, 40)) ** 2
    emission /= emission.sum(axis=1, keepdims=True)
    model = line(120, up=2, down=1, initial=0, emission=emission)
    fit = fit_of(model, error=1e-2, horizon=60)
    assert size_of(fit) < 80
    assert true_error(model, fit) <= fit.error <= 1e-2
