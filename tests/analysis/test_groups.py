"""A user's own groups: partial, named, and weighted in several ways."""

import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import sparsered as sr
from tests.analysis.test_quotient import TIMES, true_error
from tests.random_models import hmms

JOIN = sr.Model(
    [[0.6, 0.3, 0.1, 0], [0.2, 0.2, 0.5, 0.1], [0, 0.1, 0.8, 0.1], [0.7, 0, 0, 0.3]],
    state_names=list("pqrs"),
)
LIFT = sr.Model(
    [[0.4, 0.35, 0.25, 0], [0.55, 0.3, 0.1, 0.05], [0.55, 0.15, 0.25, 0.05], [0, 0, 0, 1]],
    state_names=["idle", "up", "down", "stuck"],
)


@pytest.mark.parametrize(
    ("groups", "names"),
    [
        ({"idle": "rest", "up": "moving", "down": "moving", "stuck": "out"}, "rest moving out"),
        ({"out": ["stuck"], "moving": ["up", "down"], "rest": ["idle"]}, "rest moving out"),
        ({"rest": "idle", "moving": {1, 2}, "out": "stuck", "none": []}, "rest moving out"),
        (["rest", "moving", "moving", "out"], "rest moving out"),
        ({"moving": ["down", "up"]}, "idle moving stuck"),
        ({"down": "moving", "up": "moving", "stuck": 7}, "idle moving stuck"),
        ({"down": ["up", "down"]}, "idle down stuck"),
        ([["down", "up"]], "idle up stuck"),
        ({"up": 0, "down": 0}, "idle up stuck"),
        ({5: [1, 2]}, "idle up stuck"),
        ({0: {0}, 1: {1, 2}, 2: {1, 2}, 3: {3}}, "idle up stuck"),
    ],
)
def test_named_groups_keep_their_names_and_unlisted_states_stay_alone(groups, names):
    result = sr.quotient(LIFT, groups)
    assert result.model.state_names == tuple(names.split())
    assert result.members == (("idle",), ("up", "down"), ("stuck",))
    assert sr.equivalent(LIFT, result).proved
    verdict = sr.check_lumpability(LIFT, groups)
    assert verdict and verdict.n_blocks == 3


def test_names_without_state_names_a_merge_or_all_states():
    bare = sr.Model(LIFT.transition)
    assert sr.quotient(bare, {"moving": [1, 2]}).model.state_names == ("0", "moving", "3")
    assert sr.quotient(bare, [[1, 2]]).model.state_names is None
    assert sr.quotient(JOIN, {"p": "first"}).model.state_names == ("first", "q", "r", "s")
    stuck = sr.quotient(LIFT.replace(initial="stuck"), [-1, -1, -1, "out"])
    assert (stuck.model.state_names, stuck.blocks.tolist()) == (("out",), [-1, -1, -1, 0])


def test_a_series_goes_by_its_index():
    series = pytest.importorskip("pandas").Series
    result = sr.quotient(JOIN, series({"s": "far", "r": "far"}), series({"s": 3, "r": 1}))
    assert (result.model.state_names[2], result.weights.tolist()) == ("far", [1, 1, 0.25, 0.75])


def test_stationary_weights_keep_the_long_run_share():
    result = sr.quotient(JOIN, [["r", "s"]], weights="stationary")
    assert result.approximate
    assert sr.stationary_distribution(result.model)[2] == pytest.approx(0.6025, abs=5e-5)
    equal = sr.quotient(JOIN, [["r", "s"]], weights="equal")
    assert equal.weights.tolist() == [1, 1, 0.5, 0.5]


@given(hmm=hmms(), seed=st.integers(0, 999), starts=st.booleans())
def test_stationary_weights_give_stationary_groups_and_a_true_bound(hmm, seed, starts):
    model = hmm.model(**({} if starts else {"initial": None}))
    blocks = np.random.default_rng(seed).integers(3, size=hmm.n)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sr.Notice)
        result = sr.quotient(model, blocks, "stationary")
    start = (model.initial.toarray() if starts else np.eye(hmm.n)).mean(axis=0)
    shares = result.R @ sr.stationary_distribution(model, initial=start)
    moves = result.model.transition.toarray()
    np.testing.assert_allclose(shares @ moves, shares * moves.sum(axis=1), atol=1e-12)
    for time in TIMES:
        time = time / 8 if model.continuous else time
        assert true_error(model, result, time) <= result.error_bound(time) + 1e-13


def test_where_the_long_run_gives_no_weights_a_notice_says_so():
    with pytest.warns(sr.Notice, match="equal weights were used in 1 group.*'up'"):
        assert sr.quotient(LIFT, [["up", "down"]], "stationary").weights[1] == 0.5
    with pytest.warns(sr.Notice, match="several closed classes"):
        sr.quotient(sr.Model(np.eye(3)), [[0, 1]], "stationary")


@pytest.mark.parametrize(
    ("groups", "weights", "message"),
    [
        ({"p": ["r", "s"]}, None, "group 'p' has the name of a state outside it"),
        ({"a": ["r", "s"], "b": ["s"]}, None, r"\('s'\) more than once"),
        ({"a": ["r", "t"]}, None, "'t', which is no state"),
        ([["r", "s"]], "steady", "weights must be"),
        ([["r", "s"]], {"r": 1}, r"\('s'\) is in a group, but has no weight"),
        ([["r", "s"]], {"r": 1, "s": -1}, "'s' is -1"),
        ([["r", "s"]], {"r": 1, "t": 1}, "weights names 't'"),
    ],
)
def test_bad_groups_and_weights(groups, weights, message):
    with pytest.raises(sr.SparseredError, match=message):
        sr.quotient(JOIN, groups, weights)


def test_lump_still_needs_every_state():
    with pytest.raises(sr.SparseredError, match=r"\('p'\) in no block"):
        sr.lump(JOIN, partition=[["r", "s"]])
