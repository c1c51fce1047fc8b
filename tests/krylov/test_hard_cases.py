"""Size, depth and rarity: where floats and budgets could go wrong."""

import math

import numpy as np
import pytest
from scipy.sparse import coo_array, csr_array

import sparsered as sr
from sparsered import gallery

METHODS = ("auto", "observable", "reachable")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("variant", "preserve", "size"),
    [
        ("plain", "single-time", 21),
        ("reversed", "single-time", 21),
        ("multi-time", "multi-time", 42),
    ],
)
def test_krylov_beats_lumping_on_the_level_chain(variant, preserve, size):
    model = gallery.level_chain(200_000, variant=variant)
    assert sr.reduce(model, preserve, budget=0).model.n_states == 200_000
    result = sr.reduce(model, preserve)
    assert result.model.n_states <= size
    times = np.arange(30)
    np.testing.assert_allclose(result.model.marginals(times), model.marginals(times), rtol=1e-11)
    if preserve == "multi-time":
        word = np.append(0, np.random.default_rng(0).integers(2, size=60))
        assert result.model.log_likelihood(word) == pytest.approx(model.log_likelihood(word), 1e-11)


def test_the_published_algorithm_at_scale():
    model = gallery.level_chain(100_000, variant="reversed")
    assert sr.effective_space(model).dim == 2
    assert sr.minimal_algebra(sr.reachable_space(model)).dim == 21
    assert sr.reduce(model, "single-time", "effective").model.n_states == 21


@pytest.mark.slow
def test_dimensions_that_floats_get_wrong():
    assert sr.reachable_space(gallery.hypercube(17)).dim == 18
    for birth in (0.3, 1 / math.pi):
        line = gallery.birth_death(500, birth)
        spaces = (sr.reachable_space, sr.observable_space, sr.effective_space)
        assert [space(line).dim for space in spaces] == [500] * 3


def test_an_exact_rank_that_no_lumping_shows():
    """From any start, a ring of n states has one direction for each of n // 2 + 1 eigenvalues."""
    states = np.arange(301)
    ring = (np.eye(301)[states - 1] + np.eye(301)[(states + 1) % 301]) / 2
    start = np.append([0.5, 0.3, 0.2], np.zeros(298))
    model = sr.Model(ring, initial=start, emission=states % 2)
    assert sr.lump(model, "weighted", observe=[]).model.n_states == 301
    assert sr.reachable_space(model).dim == 151


def test_masses_too_far_apart_to_merge_are_still_one_direction():
    model = sr.Model([[0, 1, 1e-245], [1, 0, 0], [1, 0, 0]], emission=[0, 1, 1], initial=0)
    assert sr.reachable_space(model).dim == 2


def test_a_space_past_the_memory_limit_is_refused():
    with pytest.raises(sr.LimitError, match="store no basis"):
        sr.reachable_space(gallery.birth_death(100_000))
    with pytest.raises(sr.LimitError, match="memory="):
        sr.reachable_space(gallery.level_chain(2000), memory=2**20)
    with pytest.raises(sr.LimitError, match="store no basis"):
        sr.reduce(gallery.birth_death(100_000), method="effective")


def chain(edges, emission, initial):
    rows, columns, values = zip(*edges, strict=True)
    matrix = coo_array((values, (rows, columns)), shape=(len(emission),) * 2)
    return sr.Model(matrix, emission=emission, initial=initial)


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("onward", [1, 0.5, 1 / math.e])
def test_a_difference_after_5000_steps_stays(method, onward):
    """Two paths, which mostly fall into a coin, and whose ends emit different symbols."""
    length, coin = 5001, 2 * 5001
    edges = [(s, s + 2, onward) for s in range(coin - 2)] + [
        (s, coin, 1 - onward) for s in range(coin - 2)
    ]
    edges += [(s, coin, 1) for s in (coin - 2, coin - 1, coin)]
    emission = np.full((coin + 1, 2), 0.5)
    emission[coin - 1] = 0.75, 0.25
    model = chain(edges, emission, np.eye(2, coin + 1))
    for preserve in ("single-time", "multi-time"):
        blocks = sr.reduce(model, preserve, method, budget=1e9).blocks
        assert np.all(blocks[0 : 2 * length : 2] != blocks[1 : 2 * length : 2])


@pytest.mark.parametrize("method", [*METHODS, "effective"])
@pytest.mark.parametrize("preserve", ["single-time", "multi-time"])
@pytest.mark.parametrize("stay", [0.5, 1 / math.e])
@pytest.mark.parametrize("own_symbol", [True, False])
def test_a_difference_of_1e_30_stays(method, preserve, stay, own_symbol):
    edges = [(s, t, p) for s in (0, 1) for t, p in ((s, stay), (2, 1 - stay))]
    edges += [(2, 2, 1), (3, 3, 1), (0, 3, 1e-30), (1, 3, 2e-30)]
    model = chain(edges, [0, 0, 1, 2 if own_symbol else 0], np.eye(2, 4))
    result = sr.reduce(model, preserve, method, budget=math.inf)
    assert result.blocks.tolist() == [0, 1, 2, 3]


@pytest.mark.parametrize("variant", ["plain", "multi-time"])
def test_one_changed_entry_of_the_level_chain_is_seen(variant):
    model = gallery.level_chain(600, variant=variant)
    transition = model.transition.copy()
    transition.data[:4] += np.array([1, -1, 0, 0]) * 1e-9
    model = model.replace(transition=transition)
    preserve = "single-time" if variant == "plain" else "multi-time"
    result = sr.reduce(model, preserve, "observable")
    assert np.count_nonzero(result.blocks == result.blocks[0]) == 1


def test_the_budget_decides_and_the_result_says_so():
    model = gallery.level_chain(600)
    short = sr.reduce(model, "single-time", budget=1e4)
    assert (short.model.n_states, short.lower_bound, short.minimal) == (600, 1, False)
    assert [step.finished for step in short.steps] == [True, True, False, False, False]
    assert "unproven" in repr(short)
    lifted = sr.reduce(model, "single-time", budget=math.inf)
    assert all(step.finished for step in lifted.steps)
    assert lifted.lower_bound == 2 < lifted.model.n_states <= 21


def test_values_do_not_lift_through_a_single_time_algebra():
    result = sr.reduce(gallery.level_chain(600), "single-time", "observable")
    with pytest.raises(sr.SparseredError, match="lump"):
        result.lift_values(np.zeros(21))


def test_a_dead_end_proves_a_long_path_minimal():
    n = 30_000
    sources = np.append(np.arange(n), n - 3)
    targets = np.append(np.arange(1, n - 1), [n - 2, n - 1, n - 1])
    step = csr_array((np.where(sources == n - 3, 0.5, 1.0), (sources, targets)))
    assert sr.reduce(sr.Model(step, labels={"goal": np.arange(n) == n - 2}, initial=0)).minimal


def fair_bet(win, lose, field, stake=1.0, fee=0.0):
    """Every step earns ``fee`` on average, so one state would do."""
    step = [[1 - (win + lose) / 16, win / 16, lose / 16], [1, 0, 0], [1, 0, 0]]
    rewards = {"gain": fee + stake * np.array([0, lose, -win])}
    return sr.Model(step, initial=0, **{field: rewards})


@pytest.mark.parametrize("field", ["rewards", "transition_rewards"])
@pytest.mark.parametrize("method", [*METHODS, "effective"])
@pytest.mark.parametrize(
    ("win", "lose", "stake", "fee"),
    [(1, 5, 1, 0), (2, 3, 1, 0), (5, 7, 1, 0), (2, 3, 1e4, 1), (3, 7, 1e7, 1), (2, 3, 1e12, 1)],
)
def test_the_rounding_of_cancelled_rewards_raises_no_bound(win, lose, stake, fee, method, field):
    assert sr.reduce(fair_bet(win, lose, field, stake, fee), method=method).lower_bound == 1


def fan(chances, rewards, elsewhere):
    """One step to a state with one of the rewards, and another to the end."""
    step = np.zeros((len(chances) + 2,) * 2)
    step[0, 1:-1], step[1:, -1] = chances, 1
    return sr.Model(step, initial=0, rewards={"r": [elsewhere, *rewards, elsewhere]})


def test_a_true_mean_far_below_its_terms_is_kept():
    assert sr.reduce(fan([0.5, 0.5], [1 + 2e15, 1 - 2e15], 1)).model.rewards["r"].tolist() == [1]
    assert 2.0**-59 in sr.reduce(fan([0.5, 0.5, 2.0**-60], [1, -1, 2], 0)).model.rewards["r"]


def test_a_mean_that_rounds_to_zero_raises_no_bound():
    result = sr.reduce(fan([0.6, 0.4], [4e15 + 3, -6e15 - 3], 0.6))
    assert (result.model.rewards["r"].tolist(), result.lower_bound) == ([0.6, 0, 0.6], 1)


@pytest.mark.parametrize("saved", [False, True])
@pytest.mark.parametrize("start", [sr.reduce, lambda model: sr.lump(model, "weighted")])
def test_a_later_reduction_raises_no_bound_on_cancelled_rewards(start, saved, tmp_path):
    first = start(fan([0.4, 0.6], [42_000_001, -27_999_999], 1))
    if saved:
        sr.save(first, tmp_path / "first.npz")
        first = sr.load_reduction(tmp_path / "first.npz")
    assert (later := sr.reduce(first.model)).lower_bound == 3
    assert first.then(later).lower_bound is None


@pytest.mark.parametrize("rewards", [[3, 1], [3, -1], [3, -3]])
def test_rewards_that_keep_their_digits_keep_the_bound(rewards):
    first = sr.lump(fan([0.4, 0.6], rewards, 1), "weighted")
    assert first.then(sr.reduce(first.model)).minimal
