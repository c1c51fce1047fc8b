"""Conditions: ``where`` against Python's own arithmetic, its errors, and ``stopped_at``."""

import operator
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse import eye_array

import sparsered as sr

X, Y, UP = [-128, -1, 0, 4, 127], [127, 2, 0, 40, 127], [True, False, True, False, False]
NAMES = ["idle", "two words", "3", "a&b", "stuck"]
MODEL = sr.Model(
    np.eye(5),
    labels={"down": [0, 1, 1, 0, 0], "y": [1, 0, 0, 0, 0]},
    rewards={"cost": [1, 2, 3, 4, 5]},
    variables={"x": X, "y": Y, "up": UP, "level": [0, 0.5, 1, 1.5, 2]},
    state_names=NAMES,
)


@pytest.mark.parametrize(
    ("text", "states"),
    [
        ("x=4 & x/y=0.1", [3]),
        ("x == 4 or not up and down", [1, 3]),
        ("!x=4 & !down", [0, 4]),
        ("down | up & false", [1, 2]),
        ("false => false => false", [0, 1, 2, 3, 4]),
        ("down <=> up", [2, 3, 4]),
        ("down != up", [0, 1]),
        ("x<0 = down", [1, 3, 4]),
        ("x-1-1 = 2 | -x*2 = 256", [0, 3]),
        ("x*y = 16129 & x+y = 254", [4]),
        ("y>0 & 1/y > .25e0", [1]),
        ("x/y < 2", [0, 1, 3, 4]),
        ("(down ? 7 : up ? x : y) = 7", [1, 2]),
        ("min(x, y, 3) = 3 & max(x, y) = 40", [3]),
        ("floor(level) != ceil(level)", [1, 3]),
        ("mod(x, y) = 1 | mod(x, y) = 0", [1, 4]),
        ("pow(y, -1) = 0.5", [1]),
        ("2*x^2 = 32 & 2^3^2 = 64 & -2^2 = 4", [3]),
        ("x % 3 = -1 & mod(x, 3) = 2", [1]),
        ("x % y != x % y", [2]),
        ("round(level) = 1 & round(-0.5) = 0 & round(0.49999999999999994) = 0", [1, 2]),
        ("abs(x) = 128", [0]),
        ("log(25*y, 10) >= 3 & log(x+5, 2) < 3.2", [3]),
        ('"y" | y=2', [0, 1]),
        ("stuck | 'two words' | \"3\"", [1, 2, 4]),
        ("two words", [1]),
        ("a&b", [3]),
        ('"up"', [0, 2]),
        (" | ".join(["x=4"] * 3000), [3]),
    ],
    ids=lambda value: str(value)[:30],
)
def test_meanings(text, states):
    assert np.flatnonzero(MODEL.where(text)).tolist() == states


def joined(operators, operands):
    def join(sign, left, right):
        return f"({left[0]} {sign} {right[0]})", list(map(operators[sign], left[1], right[1]))

    return st.builds(join, st.sampled_from(list(operators)), operands, operands)


numbers = st.recursive(
    st.sampled_from([("x", X), ("y", Y), ("3", [3] * 5), ("0.5", [Fraction(1, 2)] * 5)]),
    lambda inner: joined({"+": operator.add, "-": operator.sub, "*": operator.mul}, inner),
    max_leaves=5,
)
conditions = st.recursive(
    st.just(("up", UP)) | joined({"<": operator.lt, ">=": operator.ge, "=": operator.eq}, numbers),
    lambda inner: joined({"&": operator.and_, "|": operator.or_, "=>": operator.le}, inner),
    max_leaves=4,
)


@given(conditions)
def test_agrees_with_exact_arithmetic_state_by_state(condition):
    text, expected = condition
    assert MODEL.where(text).tolist() == expected


@given(st.lists(st.sampled_from([*"xy1()!&|=<-*/?:,'.", "up", "min", "mod", " "]), max_size=9))
def test_any_text_gives_booleans_or_our_error(words):
    try:
        holds = MODEL.where("".join(words))
    except sr.SparseredError as error:
        message = str(error)
        assert message.startswith("cannot read")
    else:
        assert (holds.dtype, holds.shape) == (bool, (5,))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("dwon", "'dwon' is unknown; the labels are 'down', 'y';.*variables are 'x'.*'stuck'"),
        ("cost > 1", "'cost' is a reward"),
        ("x", "it is a number"),
        ("", "found the end"),
        ("(x=1", r"expected '\)'"),
        ("x=1 up", "expected an operator, but found 'up' at column 5"),
        ("0 < x < 5", "'<' at column 7 takes numbers"),
        ("x & up", "takes true or false"),
        ("up = 1", "a number on one side"),
        ("up ? 1 : up", "two values of one kind"),
        ('"down', "never closed"),
        ("floor(x, y) = 1", "takes 1 value"),
        ("__import__('os')", "is no function"),
        ("x*x*x*x*x*x*x*x*x*x > 0", "passes 64 bits"),
        ("9223372036854775807 + y > 0", "passes 64 bits"),
        ("x < " + "9" * 5000, "too large"),
        ("x < 1e999", "too large"),
        ("(" * 100_000, "nested"),
        ("!" * 100_000 + "up", "nested"),
        ("min(" * 1000, "nested"),
        ("up => " * 1000 + "up", "nested"),
        (None, "a condition is text"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_errors(text, message):
    with pytest.raises(sr.SparseredError, match=message) as caught:
        MODEL.where(text)
    assert len(str(caught.value)) < 400


def test_many_states_without_names():
    count = 70_001
    model = sr.Model(eye_array(count), variables={"k": np.arange(count)})
    found = model.where('mod(k, 30000) = 1 | "70000"')
    assert np.flatnonzero(found).tolist() == [1, 30_001, 60_001, 70_000]


def test_the_answer_is_the_callers_own():
    MODEL.where("down")[:] = True
    assert MODEL.labels["down"].sum() == 2


@given(st.integers(0, 2**32), st.booleans())
def test_stopped_at_agrees_with_its_dense_twin(seed, continuous):
    random = np.random.default_rng(seed)
    moves = random.random((6, 6)) * (random.random((6, 6)) < 0.4)
    np.fill_diagonal(moves, 0 if continuous else 0.1)
    moves = moves if continuous else moves / moves.sum(axis=1, keepdims=True)
    x, earned = random.integers(0, 3, 6), random.random(6)
    model = sr.Model(
        moves,
        continuous=continuous,
        variables={"x": x},
        rewards={"r": earned},
        transition_rewards={"r": earned},
    )
    stopped = model.stopped_at("x=1")
    expected = np.where((x == 1)[:, None], np.eye(6) * (not continuous), moves)
    np.testing.assert_array_equal(stopped.transition.toarray(), expected)
    assert stopped.n_transitions == np.count_nonzero(expected)
    for found in (stopped.rewards["r"], stopped.transition_rewards["r"]):
        np.testing.assert_array_equal(found, earned * (x != 1))
    np.testing.assert_array_equal(stopped.variables["x"], x)
    np.testing.assert_array_equal(model.transition.toarray(), moves)
