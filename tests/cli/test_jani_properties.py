"""What only a JANI file's own properties can say. Storm is the judge of values."""

import json
from pathlib import Path

import pytest

import sparsered as sr

stormpy = pytest.importorskip("stormpy")
pytestmark = pytest.mark.slow

GOAL = {"op": "=", "left": "x", "right": 3}


def write(kind, **properties):
    """A walk to x=3 that earns r both in its states and on its steps, one of which is a loop."""

    def move(chance, **assigned):
        assignments = [{"ref": name, "value": value} for name, value in assigned.items()]
        return {"location": "l", "probability": {"exp": chance}, "assignments": assignments}

    following = {"op": "+", "left": "x", "right": 1}
    edge = {
        "location": "l",
        "guard": {"exp": {"op": "<", "left": "x", "right": 3}},
        "destinations": [move(0.5, x=following, r=5), move(0.25, r=1), move(0.25, x=0)],
        **({"rate": {"exp": 3}} if kind == "ctmc" else {}),
    }
    bounded = {"kind": "bounded", "base": "int", "lower-bound": 0, "upper-bound": 3}
    start = {"op": "filter", "fun": "values", "states": {"op": "initial"}}
    document = {
        "jani-version": 1,
        "name": "walk",
        "type": kind,
        "features": ["state-exit-rewards"],
        "actions": [],
        "variables": [
            {"name": "x", "type": bounded, "initial-value": 0},
            {"name": "r", "type": "real", "initial-value": 0, "transient": True},
        ],
        "automata": [
            {
                "name": "a",
                "locations": [
                    {"name": "l", "transient-values": [{"ref": "r", "value": following}]}
                ],
                "initial-locations": ["l"],
                "edges": [edge],
            }
        ],
        "system": {"elements": [{"automaton": "a"}]},
        "properties": [
            {"name": name, "expression": start | {"values": values}}
            for name, values in properties.items()
        ],
    }
    Path("walk.jani").write_text(json.dumps(document))


def earned(*accumulate, exp="r", **end):
    end = {key.replace("_", "-"): value for key, value in end.items()}
    return {"op": "Emin", "exp": exp, "accumulate": accumulate, **end}


def reaches(goal=GOAL, **bounds):
    bounds = {key.replace("_", "-"): value for key, value in bounds.items()}
    return {"op": "Pmin", "exp": {"op": "U", "left": True, "right": goal, **bounds}}


def value(model, query):
    return stormpy.model_checking(model, query).get_value(model.initial_states[0])


SECOND = {"op": "=", "left": "x", "right": 2}
OPEN = {"lower": 2, "upper": 5, "lower-exclusive": True, "upper-exclusive": True}


@pytest.mark.parametrize(
    ("kind", "asked", "mode"),
    [
        ("dtmc", earned("steps", reach=GOAL), "untimed"),
        ("dtmc", earned("exit", reach=GOAL), "untimed"),
        ("dtmc", earned("time", reach=GOAL), "untimed"),
        ("dtmc", earned("exit", step_instant=4), "single-time"),
        ("ctmc", earned("steps", reach=GOAL), "untimed"),
        ("ctmc", earned("time", time_instant=2), "single-time"),
        ("ctmc", {"op": "Smin", "exp": "r", "accumulate": ["time"]}, "single-time"),
        ("dtmc", reaches(step_bounds={"upper": 5}), "single-time"),
        ("dtmc", reaches(SECOND, step_bounds=OPEN), "multi-time"),
        ("ctmc", reaches(SECOND, time_bounds=OPEN), "multi-time"),
    ],
)
def test_storm_finds_the_same_value_on_the_result(cli, kind, asked, mode):
    write(kind, asked=asked)
    facts = cli("reduce walk.jani --property asked -o small.umb --verify --json").facts
    program, own = stormpy.parse_jani_model("walk.jani")
    expected = value(stormpy.build_model(program, own * 2), own[0])
    small, query = (
        stormpy.build_model_from_umb("small.umb"),
        stormpy.parse_property(facts["property"]),
    )
    assert facts["chosen"]["mode"] == mode
    assert value(small, query) == pytest.approx(expected, rel=1e-4)


BOUND = {"exp": "r", "accumulate": ["exit"], "bounds": {"upper": 9}}


@pytest.mark.parametrize(
    ("kind", "asked", "cause"),
    [
        ("ctmc", earned("steps", exp=1, reach=GOAL), "Storm ignores"),
        ("dtmc", reaches(reward_bounds=[BOUND]), "Storm ignores"),
        ("ctmc", earned("exit", reach=GOAL), "each exit"),
        ("dtmc", reaches({"op": "deadlock"}), "Unknown operator deadlock"),
        (
            "dtmc",
            {"op": "Pmin", "exp": {"op": "G", "exp": GOAL, "step-bounds": {"upper": 2}}},
            "does not support the file's property asked",
        ),
    ],
)
def test_refusals(cli, kind, asked, cause):
    write(kind, asked=asked)
    status, _, err = cli("reduce walk.jani -q --property asked")
    assert status == 2 and cause in err


def test_a_property_that_storm_cannot_read_spoils_no_other(cli):
    write("dtmc", stuck=reaches({"op": "deadlock"}), soon=reaches(step_bounds={"upper": 3}))
    assert sr.load("walk.jani").n_states == 4
    assert cli("info walk.jani --json --property soon").facts["property"] == 'Pmin=? [F<=3 "goal"]'
