"""``observe`` with conditions and state names, in every function that takes it."""

import numpy as np
import pytest

import sparsered as sr

TWO_LABELS = sr.Model(
    [[0, 0.2, 0.3, 0.5, 0], [0, 0, 0, 0, 1], [0, 0, 0, 0, 1], [0, 0, 0, 1, 0], [0, 0, 0, 0, 1]],
    initial=0,
    labels={"a": [0, 1, 0, 1, 0], "b": [0, 0, 1, 1, 0]},
)
LIFT = sr.Model(
    [[0.4, 0.35, 0.25, 0], [0.55, 0.3, 0.1, 0.05], [0.55, 0.15, 0.25, 0.05], [0, 0, 0, 1]],
    state_names=["idle", "up", "down", "stuck"],
)
FORMS = ["a & b", ["a & b"], {"both": "a & b"}, [{"both": "a & b"}]]


def test_the_state_stuck_of_a_lift():
    result = sr.reduce(LIFT, observe="stuck")
    assert result.members == (("idle",), ("up", "down"), ("stuck",))
    assert result.model.labels["stuck"].tolist() == [False, False, True]
    assert sr.equivalent(LIFT, result).proved
    assert sr.explain(LIFT, "up", "down", result=result).side == "observable"
    assert sr.explain(LIFT, "idle", "up", result=result).witness.labels[-1] in ((), ("stuck",))


@pytest.mark.parametrize("observe", FORMS, ids=str)
def test_a_conjunction_of_labels(observe):
    result = sr.lump(TWO_LABELS, observe=observe)
    assert result.blocks.tolist() == [0, 1, 1, 2, 1]
    assert list(result.model.labels) == TWO_LABELS.output_names(observe)
    for model in (TWO_LABELS, result.model):
        assert model.marginals([0, 1, 2], observe=observe).tolist() == [[0], [0.5], [0.5]]
    assert sr.check_lumpability(TWO_LABELS, result.blocks, observe=observe).refinement()
    assert sr.check_lumpability(TWO_LABELS, result.blocks, observe=observe)
    assert not sr.check_lumpability(TWO_LABELS, result.blocks)
    assert not sr.quotient(TWO_LABELS, result.blocks, observe=observe).approximate
    assert sr.explain(TWO_LABELS, 1, 2, observe=observe).merged
    space = sr.observable_space(TWO_LABELS, observe=observe)
    assert space.dim == sr.observable_space(result.model).dim


@pytest.mark.parametrize("preserve", ["multi-time", "single-time"])
@pytest.mark.parametrize("observe", FORMS[::2], ids=str)
def test_such_a_result_is_proved_on_its_own_label(observe, preserve):
    result = sr.reduce(TWO_LABELS, preserve, observe=observe)
    names = TWO_LABELS.output_names(observe)
    for asked in (None, observe, names):
        for other in (result, result.model):
            verdict = sr.equivalent(TWO_LABELS, other, preserve, observe=asked)
            assert verdict.proved
            assert names[0] not in verdict.ignored
    assert sr.equivalent(result.model, TWO_LABELS, preserve).proved
    relabelled = TWO_LABELS.replace(labels={"a": [0, 1, 0, 1, 0], "b": [0, 1, 0, 1, 0]})
    assert sr.equivalent(relabelled, result, preserve).witness


def test_a_krylov_result_is_proved_too():
    hidden = sr.gallery.level_chain(42, 3, "multi-time")
    symbols = hidden.emission.indices
    model = hidden.replace(emission=None, variables={"shown": symbols})
    result = sr.reduce(model, observe={"odd": "shown=1"}, method="effective")
    assert result.model.n_states < model.n_states
    assert not result.model.variables
    assert sr.equivalent(model, result).proved


def test_a_condition_on_a_label_that_an_earlier_reduction_made():
    first = sr.lump(TWO_LABELS, observe={"both": "a & b", "a": "a"})
    result = first.then(sr.lump(first.model, observe={"rest": "!both"}))
    verdict = sr.equivalent(TWO_LABELS, result)
    assert (verdict.proved, verdict.ignored) == (True, ("a", "b"))


def test_a_plain_name_is_first_a_label_or_a_reward():
    model = LIFT.replace(
        labels={"up": [0, 1, 1, 0], "a & b": [1, 0, 0, 0]},
        rewards={"stuck": [1, 2, 2, 3]},
        variables={"up": [0, 1, 2, 3]},
    )
    found = model.marginals([0], initial="down", observe=["up", "stuck", "a & b", "up=2"])
    assert found.tolist() == [[0, 2, 1, 1]]


def test_a_block_is_not_taken_for_the_state_whose_name_it_bears():
    model = LIFT.replace(labels={"idle": [1, 0, 0, 0]})
    result = sr.lump(model, observe=[])
    assert sr.equivalent(model, result).proved
    with pytest.raises(sr.SparseredError, match="cannot observe 'idle'"):
        sr.equivalent(model, result, observe="idle")


def test_a_label_named_by_its_condition_needs_no_record():
    for model, observe in ((TWO_LABELS, "a & b"), (LIFT, "stuck")):
        small = sr.lump(model.replace(initial=0), observe=observe).model.replace()
        assert sr.equivalent(model.replace(initial=0), small).proved
        wrong = small.replace(labels={observe: ~small.labels[observe]})
        assert not sr.equivalent(model.replace(initial=0), wrong)


@pytest.mark.parametrize(
    ("observe", "message"),
    [
        ("c", "cannot observe 'c'.*the labels are 'a', 'b'"),
        ({"a": "a & b"}, "another label or reward of that name"),
        ([{"c": "a"}, {"c": "b"}], "two meanings"),
        ({"c": np.ones(5)}, "observe must be"),
        (3, "observe must be"),
    ],
)
def test_errors(observe, message):
    with pytest.raises(sr.SparseredError, match=message):
        sr.lump(TWO_LABELS, observe=observe)
