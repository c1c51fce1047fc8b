from itertools import combinations

import numpy as np
import pytest
from hypothesis import given, settings

import sparsered as sr
from tests import twins
from tests.random_models import hmms

FORK = sr.Model(
    [[0, 0.75, 0.25, 0, 0], [0, 0, 0, 1, 0], [1, 0, 0, 0, 0], [0, 0, 0, 1, 0], [0, 0, 0, 0, 1]],
    emission=[0, 1, 1, 2, 0],
    initial=0,
    state_names=["start", "left", "right", "end", "island"],
    symbol_names=["a", "b", "c"],
)


def shortest_difference(hmm, i, j):
    """The length of the shortest word that is likelier from one state than from the other."""
    vectors = list(hmm.emission.T)
    for length in range(1, hmm.n + 2):
        if any(vector[i] != vector[j] for vector in vectors):
            return length
        later = [hmm.transition @ vector for vector in twins.closure(vectors)]
        vectors = [column * vector for column in hmm.emission.T for vector in later]
    return None


@pytest.mark.slow
@settings(max_examples=30)
@given(hmm=hmms())
def test_every_claim_is_true(hmm):
    model = hmm.model()
    result = sr.reduce(model)
    for i, j in combinations(range(hmm.n), 2):
        why, length = sr.explain(model, i, j, result=result), shortest_difference(hmm, i, j)
        assert why.merged == (result.blocks[i] == result.blocks[j] >= 0)
        assert (why.side is not None) == why.merged
        if why.side == "reachable":
            for mass in twins.reachable(hmm, True):
                assert float(mass[i]) == pytest.approx(why.ratio * float(mass[j]))
        else:
            assert length == (len(why.witness.symbols) if why.witness else None)
            assert why.side != "observable" or length is None


def test_a_fixed_ratio():
    why = sr.explain(FORK, "left", "right")
    assert (why.merged, why.side, why.ratio) == (True, "reachable", 3)
    assert "'left' and 'right'" in str(why) and "3 : 1" in str(why)


def test_the_shortest_sequence():
    why = sr.explain(FORK, "left", "right", result=sr.lump(FORK))
    assert not why.merged
    assert why.witness.symbols in [("b", "a"), ("b", "c")]
    assert "from state 'left'" in str(why)


def test_a_dropped_state():
    why = sr.explain(FORK, "start", "island")
    assert not why.merged and "State 'island' is dropped" in str(why)


def test_states_apart_that_nothing_tells_apart():
    ring = sr.Model(np.roll(np.eye(4), 1, axis=1), emission=[0, 1, 0, 1])
    why = sr.explain(ring, 0, 2, result=sr.lump(ring, partition=[0, 0, 1, 1]))
    assert (why.merged, why.witness) == (False, None)
    assert "No observation tells" in str(why)


def test_what_the_result_left_out_is_not_observed():
    model = sr.Model(np.eye(3), labels={"x": [0, 0, 1], "a": [0, 1, 1]})
    result = sr.lump(model, observe="x")
    assert sr.explain(model, 0, 1, result=result).side == "observable"
    assert sr.explain(model, 0, 2, result=result).witness.labels in [((),), (("x",),)]


def test_a_chain_with_nothing_observed():
    model = sr.Model([[0.5, 0.25, 0.25], [0.5, 0, 0.5], [0.25, 0.25, 0.5]])
    assert sr.explain(model, 0, 2).witness.times == (0,)
    result = sr.lump(model, partition=[0, 1, 0])
    assert sr.explain(model, 0, 2, result=result).side == "observable"
    assert sr.explain(model, 0, 1, result=sr.quotient(model, [0, 0, 1])).side == "given"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"j": "left"}, "two states"),
        ({"j": 5}, "no state 5"),
        ({"result": FORK}, "must be a Reduction"),
        (
            {"result": sr.Reduction(model=FORK, blocks=np.zeros(9), weights=np.ones(9), steps=())},
            "9 states",
        ),
        ({"preserve": "all"}, "preserve must be"),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises(sr.SparseredError, match=message):
        sr.explain(FORK, **({"i": 1, "j": 2} | arguments))


@pytest.mark.parametrize("preserve", ["multi-time", "single-time", "untimed"])
@pytest.mark.parametrize("pair", [("rain", "nice"), ("nice", "rain")])
def test_a_label_that_only_one_state_has_is_named(preserve, pair):
    rows = [[0.5, 0.25, 0.25], [0.5, 0, 0.5], [0.25, 0.25, 0.5]]
    model = sr.Model(rows, state_names=["rain", "nice", "snow"], labels={"wet": [1, 0, 1]})
    text = str(sr.explain(model, *pair, preserve=preserve))
    assert "'rain' is wet and 'nice' is not" in text and "{}" not in text


def test_a_time_without_labels_says_which_are_absent():
    rows = [[0.5, 0.25, 0.25], [0.5, 0, 0.5], [0.25, 0.25, 0.5]]
    model = sr.Model(rows, labels={"snow": [0, 0, 1]})
    assert "observing {not snow}, {" in str(sr.explain(model, 0, 1))
    text = str(sr.explain(model.replace(labels={"x>1": [0, 0, 1]}), 0, 2))
    assert "state 2 has the label 'x>1' and state 0 does not" in text
