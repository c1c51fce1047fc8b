"""The short cuts: each must agree with the long way, and none may cost a merge."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse import csr_array, diags_array, kron

import sparsered as sr
from sparsered import gallery
from sparsered.kernels import streams
from sparsered.krylov import KrylovStage, _screens, _views, allowance
from sparsered.krylov._budget import Budget
from sparsered.krylov._exact import ExactSide, Stream
from sparsered.krylov._rank import recurrence_order
from sparsered.krylov._side import Side
from tests import twins
from tests.random_models import hmms

RTOL = 1e-12


def exact_sides(model, multi, predictive=False):
    forward, backward = (Side(model, way, multi) for way in (True, False))
    return ExactSide(forward, RTOL, Budget(), predictive), ExactSide(backward, RTOL, Budget())


def automatic_stage(model, multi):
    return KrylovStage(model, multi, RTOL, allowance(None, automatic=True), lambda _: None)


@given(hmms(), st.booleans())
def test_one_sequence_bounds_the_rank(hmm, multi):
    order = recurrence_order(*exact_sides(hmm.model(), multi, not hmm.continuous))
    rank = twins.hankel_rank(hmm, multi)
    assert order == rank if len(hmm.initial) == 1 and not multi else 1 <= order <= rank


@given(hmms(), st.booleans())
def test_the_effective_subspace_is_skipped_only_if_it_tells_all_states_apart(hmm, multi):
    reachable, effective = twins.reachable(hmm, multi), twins.effective(hmm, multi)
    idle = len(effective) == len(reachable) or twins.ray_blocks(effective) == list(range(hmm.n))
    assert (
        _screens.effective_is_idle(*exact_sides(hmm.model(), multi), hmm.n, len(effective)) == idle
    )


@given(hmms(), st.booleans(), st.booleans(), st.booleans())
def test_no_space_outlasts_its_dimension(hmm, multi, forward, irrational):
    model, dim = hmm.model(), len((twins.reachable if forward else twins.observable)(hmm, multi))
    if irrational and hmm.continuous:
        model = model.replace(transition=model.transition / math.e)
    side = Side(model, forward, multi)
    assert max(_screens.least_dimension(side), side.deepest[0].max() + 1) <= dim
    assert _screens.screen(side, RTOL, (dim, dim), 1, side) is None
    if not multi and not irrational and forward and len(hmm.initial) == 1:
        assert _screens.screen(side, RTOL, (dim - 1, dim - 1), 1, side) is _screens.Finding.WIDE


@given(hmms(), st.booleans(), st.booleans())
def test_states_are_found_apart_only_if_the_algebra_keeps_them_so(hmm, multi, forward):
    side = Side(hmm.model(), forward, multi)
    found = _screens.screen(side, RTOL, (hmm.n, hmm.n), 1, side, apart=True)
    if forward:
        apart = twins.ray_blocks(twins.reachable(hmm, multi)) == list(range(hmm.n))
    else:
        apart = len({tuple(column) for column in zip(*twins.observable(hmm, multi), strict=True)})
        apart = apart == hmm.n
    assert found is (_screens.Finding.APART if apart else None)


def banded(continuous, marked=(599,), n_states=600):
    random = np.random.default_rng(0)
    rates = diags_array([1.0, 2.0, 1.0], offsets=[-3, 1, 7], shape=(n_states, n_states)).toarray()
    return sr.Model(
        rates if continuous else rates / rates.sum(axis=1, keepdims=True),
        continuous=continuous,
        emission=np.array([[0.5, 0.5], [0.25, 0.75], [1, 0]])[random.integers(3, size=n_states)],
        rewards={"gain": random.integers(3, size=n_states)},
        labels={"top": np.isin(np.arange(n_states), marked)},
        initial=0,
    )


def assert_same_as_the_whole(view, side, steps):
    assert np.diff(view.plan.spans).mean() < side.n_states / 2
    part = Stream(ExactSide(view.side, RTOL, Budget()), plan=view.plan).take(steps + 1)
    whole = Stream(ExactSide(side, RTOL, Budget())).take(steps + 1)
    assert part[-1].any() and part.tolist() == whole[:, view.plan.watched].tolist()


@pytest.mark.parametrize("multi", [False, True])
@pytest.mark.parametrize("continuous", [False, True])
@pytest.mark.parametrize("near", [_views.near_start, _views.near_end])
def test_the_states_at_an_end_cannot_tell_a_part_from_the_whole(near, multi, continuous):
    side = Side(banded(continuous, marked=(5, 599)), False, multi)
    assert_same_as_the_whole(near(side, 9), side, 9)


@pytest.mark.parametrize("multi", [False, True])
@pytest.mark.parametrize("continuous", [False, True])
@pytest.mark.parametrize("forward", [False, True])
@pytest.mark.parametrize("late", [1, 7])
def test_the_states_reached_last_need_only_a_band(late, forward, multi, continuous):
    side = Side(banded(continuous), forward, multi)
    steps = int(side.deepest[0].max()) + late
    view = _views.far_end(side, steps)
    assert_same_as_the_whole(view, view.side, steps)


def rational_levels(n_states):
    """A chain of simple fractions in which the next level's mean is affine in the level."""
    random, level = np.random.default_rng(0), np.arange(n_states) % 5
    some, share = random.integers(5, size=n_states), random.integers(1, 4, n_states) / 32
    top = (3 + level) / 10 - share
    targets = [
        5 * random.integers(n_states // 5, size=n_states) + to for to in (some, 4 - some, 4, 0)
    ]
    entries = np.concatenate([share, share, top, 1 - 2 * share - top])
    rows = np.tile(np.arange(n_states), 4)
    return csr_array((entries, (rows, np.concatenate(targets))), shape=(n_states,) * 2), level


@pytest.mark.parametrize("n_states", [400, 2000, 10_000])
@pytest.mark.parametrize("onward", [0.75, 2 / math.e])
def test_a_space_of_several_dimensions_passes_the_screens(n_states, onward):
    transition, level = rational_levels(n_states)
    clock = onward * np.roll(np.eye(3), 1, axis=1) + (1 - onward) * np.eye(3)
    model = sr.Model(kron(transition, clock), rewards={"gain": np.kron(level, [1, 0, 0])})
    result = sr.reduce(model, "single-time")
    assert result.model.n_states == 15
    np.testing.assert_allclose(
        result.model.marginals(range(9), initial=result.reduce_distribution(7)),
        model.marginals(range(9), initial=7),
        rtol=1e-11,
    )


@pytest.mark.parametrize(("n_states", "period"), [(25, 60), (100, 36), (600, 18), (6000, 6)])
def test_the_automatic_budget_closes_a_space_at_the_edge_of_its_reach(n_states, period):
    transition, level = rational_levels(n_states)
    clock = 0.75 * np.roll(np.eye(period), 1, axis=1) + 0.25 * np.eye(period)
    gain = np.kron(level + 1, np.eye(period)[0])
    model = sr.Model(csr_array(kron(transition, clock)), rewards={"gain": gain}, initial=None)
    assert automatic_stage(model, False).algebra(forward=False).model.n_states == 5 * period


@pytest.mark.slow
@pytest.mark.parametrize("preserve", ["single-time", "multi-time"])
def test_the_threads_do_not_change_the_result(preserve):
    model = gallery.level_chain(60_000, variant="multi-time")
    one, two = (sr.reduce(model, preserve, threads=count) for count in (1, 2))
    assert one.model.n_states == 42 and one.lower_bound == two.lower_bound
    assert one.blocks.tolist() == two.blocks.tolist()
    assert one.model.transition.data.tolist() == two.model.transition.data.tolist()


@pytest.mark.parametrize("scale", [1, 1 / math.e])
def test_a_large_core_of_many_dimensions_is_given_up_unless_a_budget_is_named(scale):
    model = gallery.tandem(150)
    model = model.replace(transition=model.transition * scale)
    assert not automatic_stage(model, True).algebra(forward=False).steps[0].finished
    named = KrylovStage(model, True, RTOL, allowance(1e9, automatic=True), lambda _: None)
    assert named.algebra(forward=False).steps[0].finished


def ladder(n_rungs, onward):
    """Two paths that cross at random, and end in two symbols: deep, but with no late output."""
    random, rows = np.random.default_rng(0), np.zeros((2 * n_rungs,) * 2)
    for state in range(2 * n_rungs - 2):
        stay = onward * random.integers(1, 8) / 8 if state % 2 else onward / 16
        rows[state, state // 2 * 2 + np.array([2, 3])] = stay, 1 - stay
    rows[-2, 0] = rows[-1, 1] = 1
    return sr.Model(rows, emission=np.arange(2 * n_rungs) % 2, initial=np.eye(2, 2 * n_rungs))


@pytest.mark.parametrize("multi", [False, True])
@pytest.mark.parametrize(
    "build",
    [
        lambda: sr.reduce(gallery.nand(12), budget=0).model,
        lambda: sr.reduce(gallery.herman(9), budget=0).model,
        lambda: gallery.birth_death(1000, 0.3),
        lambda: gallery.birth_death(1000, 1 / math.pi),
        lambda: ladder(500, 1),
        lambda: ladder(500, 2 / math.e),
        lambda: ladder(500, 1).replace(emission=np.full((1000, 13), 1 / 13)),
    ],
)
def test_both_algebras_finish_on_a_core_of_up_to_1000_states(build, multi):
    stage = automatic_stage(build(), multi)
    assert all(stage.algebra(forward).steps[0].finished for forward in (False, True))


@pytest.mark.parametrize("rank", [1, 5, 12])
def test_rests_are_the_diagonal_of_a_qr_decomposition(rank):
    rng = np.random.default_rng(rank)
    columns = rng.random((40, rank)) @ rng.random((rank, 12))
    expected = np.abs(np.diagonal(np.linalg.qr(columns, mode="r")))
    np.testing.assert_allclose(streams.rests(columns), expected, rtol=1e-6, atol=1e-11)
