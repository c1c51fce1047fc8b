"""One test or more for each way in which floating point can make a lumping wrong."""

import math

import numpy as np
import pytest
from scipy.sparse import coo_array, diags_array

import sparsered as sr
from sparsered.lumping import weighted_lumping

pytestmark = pytest.mark.usefixtures("either_way")


def chain(edges, **options):
    sources, targets, values = (np.concatenate([np.ravel(e[k]) for e in edges]) for k in range(3))
    n = max(sources.max(), targets.max()) + 1
    return sr.Model(coo_array((values, (sources, targets)), shape=(n, n)), **options)


def spread(sources, targets, values):
    return np.broadcast_arrays(sources, targets, values)


@pytest.mark.parametrize("rare", [1e-10, 1e-30, 1e-300])
def test_comparison_is_relative(rare):
    model = sr.Model(
        [
            [0, 0.5, 0.5, 0, 0],
            [0, 0, 0, 1 - rare, rare],
            [0, 0, 0, 1 - 5 * rare, 5 * rare],
            [0, 0, 0, 1, 0],
            [0, 0, 0, 0, 1],
        ],
        labels={"failed": [0, 0, 0, 0, 1]},
        initial=0,
    )
    assert sr.lump(model).model.n_states == 5
    for result in (sr.lump(model), sr.reduce(model), sr.reduce(model, "single-time")):
        assert result.model.marginals([2])[0, 0] == pytest.approx(3 * rare, rel=1e-12, abs=0)


@pytest.mark.parametrize("continuous", [False, True])
def test_a_rare_mass_into_the_largest_block_is_seen(continuous):
    crowd = np.arange(3, 50)
    model = chain(
        [
            (0, 2, 1.0),
            (0, 3, 1e-20),
            (1, 2, 1.0),
            (1, 3, 2e-20),
            (2, 2, 1.0),
            spread(crowd, crowd, 1.0),
        ],
        emission=[0, 0, 1] + [2] * len(crowd),
        continuous=continuous,
    )
    assert sr.lump(model).blocks.tolist() == [0, 1, 2] + [3] * len(crowd)


@pytest.mark.parametrize("where", ["transition", "emission", "reward"])
@pytest.mark.parametrize("length", [3, 200])
def test_a_run_of_close_values_is_cut(where, length):
    values = 0.25 * (1 + 0.6e-9 * np.random.default_rng(0).permutation(length))
    states = np.arange(length)
    if where == "transition":
        edges = [spread(states, length, values), spread(states, length + 1, 1 - values)]
        edges += [(length, length, 1.0), (length + 1, length + 1, 1.0)]
        model = chain(edges, emission=[0] * length + [1, 2])
    elif where == "emission":
        model = sr.Model(np.eye(length), emission=np.c_[values, 1 - values])
    else:
        model = sr.Model(np.eye(length), rewards={"r": values})
    result = sr.lump(model, rtol=1e-9)
    blocks = result.blocks[:length]
    assert len(set(blocks)) == math.ceil(length / 2)
    assert max(np.ptp(values[blocks == block]) for block in blocks) <= 0.25e-9
    assert 0.5e-9 < result.steps[0].residual <= 1e-9


@pytest.mark.parametrize(
    ("steps", "unit", "labels", "expected"),
    [
        ([(0, 1), (2, 0), (1, 2)], 0.006, [1, 1], [0, 1, 0]),
        (
            [(-3, -1), (-1, 0), (-2, -2), (-1, 0), (-2, -3), (-1, -3), (3, -2)],
            0.007,
            [0, 1],
            [0, 1, 2, 1, 2, 2, 3],
        ),
    ],
)
def test_runs_towards_two_blocks_are_cut_alike_at_any_size(steps, unit, labels, expected):
    n = len(steps)
    rates = np.zeros((n + 2, n + 2))
    rates[:n, n:], rates[n, 1] = 1 + unit * np.array(steps), 7
    model = sr.Model(rates, continuous=True, labels={"a": [0] * n + labels})
    assert sr.lump(model, rtol=0.01).blocks[:n].tolist() == expected


def test_sums_that_round_differently_still_merge():
    rng = np.random.default_rng(1)
    n, width = 3000, 7
    states = np.arange(n)
    pieces = rng.dirichlet(np.ones(width), size=n)
    mass = np.repeat(rng.uniform(0.1, 0.9, n // 3), 3)
    sinks = n + np.arange(width + 1)
    model = chain(
        [
            spread(states[:, None], sinks[:-1], pieces * mass[:, None]),
            spread(states, sinks[-1], 1 - mass),
            spread(sinks, sinks, 1.0),
        ],
        emission=[0] * n + [1] * width + [2],
    )
    assert sr.lump(model).blocks[:n].tolist() == (states // 3).tolist()


def test_weights_that_underflow_still_merge():
    depth = 3000
    left, right, sink = 1 + np.arange(depth), 1 + depth + np.arange(depth), 2 * depth + 1
    edges = [(0, left[0], 0.3), (0, right[0], 0.7), (sink, sink, 1.0)]
    for lane in (left, right):
        edges += [spread(lane[:-1], lane[1:], 0.01), spread(lane[:-1], 0, 0.99)]
    edges += [(left[-1], sink, 1.0), (right[-1], 0, 1.0)]
    model = chain(edges, emission=[0] * sink + [1], initial=0)
    result = sr.lump(model, "weighted")
    assert result.model.n_states == depth + 2
    np.testing.assert_allclose(result.weights[left], 0.3, rtol=1e-12)


def test_a_state_too_faint_for_the_weights_keeps_its_future():
    depth = 400
    left, right = 1 + np.arange(depth), 1 + depth + np.arange(depth)
    rare, common = 2 * depth + 1, 2 * depth + 2
    edges = [(0, left[0], 0.5), (0, right[0], 0.5), (rare, rare, 1.0), (common, common, 1.0)]
    edges += [spread(left[:-1], left[1:], 1e-3), spread(left[:-1], common, 1 - 1e-3)]
    edges += [spread(right[:-1], right[1:], 1.0), (left[-1], rare, 1.0), (right[-1], common, 1.0)]
    model = chain(edges, emission=[0] * rare + [1, 2], initial=0)
    word = [0] * (depth + 1) + [1]
    expected = math.log(0.5) + (depth - 1) * math.log(1e-3)
    assert model.log_likelihood(word) == pytest.approx(expected, rel=1e-13)
    assert sr.reduce(model).model.log_likelihood(word) == pytest.approx(expected, rel=1e-13)


@pytest.mark.slow
@pytest.mark.parametrize("continuous", [False, True])
@pytest.mark.parametrize("period", [1, 2, 5])
@pytest.mark.parametrize(
    ("leaks", "cover"),
    [((1e-13, 5e-13), 0), ((1e-40, 5e-40), 0), ((1e-7, 1.000001e-7), 0), ((1e-25, 5e-25), 1e-5)],
)
def test_cycles_with_different_slow_leaks_stay_apart(continuous, period, leaks, cover):
    failed, paused = 2 * period, 2 * period + 1
    edges = [(failed, failed, 1.0), (paused, paused, 1.0)]
    for first, leak in zip((0, period), leaks, strict=True):
        cycle = first + np.arange(period)
        edges += [spread(cycle, np.roll(cycle, -1), 1 - leak - cover)]
        edges += [spread(cycle, failed, leak), spread(cycle, paused, cover)]
    if continuous and period == 1:
        edges = [edge for edge in edges if np.ravel(edge[1])[0] != paused] + [(paused, paused, 1)]
    initial = np.zeros(paused + 1)
    initial[[0, period]] = 0.5
    model = chain(edges, emission=[0] * failed + [1, 2], initial=initial, continuous=continuous)
    for preserve in ("multi-time", "single-time"):
        for method in ("auto", "reachable", "effective"):
            result = sr.reduce(model, preserve, method)
            if cover and result.blocks[0] == result.blocks[period]:
                # Both cycles are left for the cover long before their leaks could part them.
                rate = cover if continuous else -math.log1p(-cover)
                by_then = np.mean(leaks) / cover * -math.expm1(-rate * 1e3)
                assert result.model.marginals([1e3])[0, 1] == pytest.approx(by_then, 1e-10, 0)
            else:
                assert result.blocks[0] != result.blocks[period]


def test_different_small_branches_off_cycles_still_merge():
    model = sr.Model(
        [[0, 0, 1 - 1e-13, 1e-13], [0, 0, 1 - 5e-13, 5e-13], [0, 0, 1, 0], [0, 0, 0, 1]],
        emission=[0, 0, 1, 2],
        initial=[0.5, 0.5, 0, 0],
    )
    small = sr.lump(model, "weighted").model
    assert small.n_states == 3
    assert small.transition[0, 2] == pytest.approx(3e-13, rel=1e-14, abs=0)


@pytest.mark.parametrize("kind", ["ordinary", "weighted"])
def test_large_blocks_keep_their_digits(kind):
    n = 300_000
    crowd = 2 + np.arange(n)
    model = chain(
        [
            spread(0, crowd, 1 / n),
            (1, 2, 1.0),
            spread(crowd, n + 2, 0.1),
            spread(crowd, 0, 0.9),
            (n + 2, n + 2, 1.0),
        ],
        emission=[0, 0] + [1] * n + [2],
        rewards={"r": np.r_[0, 0, np.full(n, 0.1), 0]},
        initial=0,
    )
    small = sr.lump(model, kind).model
    expected = [[0, 1, 0], [0.9, 0, 0.1], [0, 0, 1]]
    np.testing.assert_allclose(small.transition.toarray(), expected, rtol=1e-15)
    assert small.rewards["r"][1] == 0.1


def test_a_cancelling_diagonal_is_measured_against_its_terms():
    # Two states swap at rates whose sums round differently, and leave 1e9 times as slowly.
    model = sr.Model(
        [[0, (0.1 + 0.2) * 1e9, 1], [0.3 * 1e9, 0, 1], [0, 0, 0]],
        emission=[0, 0, 1],
        initial=[0.5, 0.5, 0],
        continuous=True,
    )
    small = sr.lump(model, "weighted").model
    assert small.transition.toarray().tolist() == [[0, 1], [0, 0]]


def test_fast_rates_inside_a_block_hide_no_slow_exit():
    rates = [[0, 1e15, 1], [1e15, 0, 2], [0, 0, 0]]
    assert sr.lump(sr.Model(rates, emission=[0, 0, 1], continuous=True)).model.n_states == 3


def test_a_large_inflow_hides_no_difference_in_exit_rates():
    rates = np.zeros((4, 4))
    rates[0, 1:3], rates[1:3, 3], rates[3, 1:3] = 1, (1, 1.0001), 1e12
    model = sr.Model(rates, emission=[0, 1, 1, 2], initial=0, continuous=True)
    assert weighted_lumping(model, 1e-12, multi_time=False).model.n_states == 4


def rounded(matrix, digits):
    matrix = matrix.copy()
    matrix.data = np.array([float(f"{value:.{digits}g}") for value in matrix.data])
    return matrix


@pytest.mark.parametrize("how", ["float32", "upcast", 10, 12])
def test_rounded_input_gives_the_clean_reduction(how):
    model = sr.gallery.planted(600, 40)
    transition = model.transition.astype(np.float32)
    if how != "float32":
        transition = transition.astype(float) if how == "upcast" else rounded(model.transition, how)
    with pytest.warns(sr.Notice):
        coarse = model.replace(transition=transition)
    with pytest.warns(sr.Notice, match="rtol="):
        result = sr.lump(coarse)
    assert result.blocks.tolist() == sr.lump(model).blocks.tolist()
    assert sr.lump(coarse, rtol=1e-14).model.n_states > result.model.n_states == 40


@pytest.mark.filterwarnings("error")
def test_short_decimals_are_exact():
    matrix = np.array([[0.25, 0.75], [0.5, 0.5]], np.float32)
    assert sr.lump(sr.Model(matrix, emission=[0, 1])).model.precision == 0


def test_the_automatic_tolerance_stops_at_one_in_a_million():
    model = sr.Model(diags_array(np.ones(2)), rewards={"r": [1, 1 + 2e-6]}, precision=0.01)
    with pytest.warns(sr.Notice, match="rtol=1.0e-06"):
        assert sr.lump(model).model.n_states == 2
