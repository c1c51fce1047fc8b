"""The command ``approximate``. Storm is the judge of a property's value."""

from pathlib import Path

import numpy as np
import pytest

import sparsered as sr

QUEUES = """KIND
const int T = 3;
module queues
 x:[0..9] init 0;
 y:[0..9] init 0;
 [come] true -> 0.4:(x'=min(x+1,9)) + 0.35:(x'=max(x-1,0))&(y'=min(y+min(x,1),9))
   + 0.25:(y'=max(y-1,0));
endmodule
rewards "jobs" true : x+y; endrewards
rewards "fees" [come] x>0 : 2; endrewards
"""


@pytest.fixture
def stormpy(cli):
    Path("queues.pm").write_text(QUEUES.replace("KIND", "dtmc"))
    Path("queues.sm").write_text(QUEUES.replace("KIND", "ctmc"))
    return pytest.importorskip("stormpy")


@pytest.fixture
def queue(cli):
    sr.save(model := sr.gallery.tandem(7), "queue.umb")
    return model


def test_the_files_hold_the_result_that_is_summed_up(cli, queue):
    line = "approximate queue.umb --error 0.01 --horizon 0.5 --verify -o r.npz --map m.csv"
    facts, text = cli(f"{line} --json").facts, cli(line).out
    result = sr.load_reduction("r.npz")
    assert facts["approximate"] and facts["verification"]["within_bound"]
    assert (facts["error"], facts["horizon"]) == (result.error, 0.5)
    assert 0 < result.error <= 0.01 and facts["reduced"]["states"] < queue.n_states / 2
    assert result.guarantee.caveat in text and "within its error bound" in text
    blocks = np.loadtxt("m.csv", delimiter=",", skiprows=1, usecols=1)
    assert blocks.tolist() == result.blocks.tolist()


def test_a_format_that_cannot_say_approximate_gets_a_notice(cli, queue):
    outcome = cli("approximate queue.umb --states 9 --horizon 1 -o small.umb")
    assert outcome.status == 0 and "approximate: error at most" in outcome.err
    assert sr.load("small.umb").n_states <= 9


def test_a_bare_chain_is_grouped(cli):
    facts = cli("approximate bare.npz --states 2 --verify --json").facts
    assert (facts["reduced"]["states"], facts["guarantee"]["measure"]) == (2, "groups")


def test_an_exact_result_is_not_called_approximate(cli):
    outcome = cli("approximate cube.umb --states 5 --verify")
    assert "proved" in outcome.out and "pproximate" not in outcome.out


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("", "needs error="),
        ("--error nan", "not a number"),
        ("--error inf", "finite"),
        ("--states 0", "--states"),
        ("--error 0.1 --horizon 1e15", "past the limit"),
        ("--error 1e-9 --states 3 --horizon 1", "best found"),
        ("--error 0.1 --horizon 1 --exact", "cannot confirm"),
        ("--error 0.1 --observe absent", "unknown"),
    ],
)
def test_a_refusal_writes_nothing(cli, queue, options, message):
    outcome = cli(f"approximate queue.umb -o r.npz {options}")
    assert outcome.status == 2 and message in outcome.err and not Path("r.npz").exists()


def value(stormpy, model, query):
    answers = stormpy.model_checking(model, query, only_initial_states=True)
    at = getattr(answers, "get_value", None) or answers.at
    return float(at(next(iter(model.initial_states))))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("file", "text", "horizon", "scale"),
    [
        ("queues.pm", "P=? [F<=T*10 x+y>8]", 30, 1),
        ("queues.pm", "P=? [y<5 U<20 x>5]", 20, 1),
        ("queues.pm", "P=? [F=25 x>y]", 25, 1),
        ("queues.pm", 'R{"jobs"}=? [I=20]', 20, 18),
        ("queues.sm", "P=? [y<5 U<=max(T,2)*15/2 x>5]", 22.5, 1),
        ("queues.sm", 'R{"fees"}=? [C<=12.5]', 12.5, 2 * 12.5),
    ],
)
def test_a_property_keeps_its_value_within_the_bound(cli, stormpy, file, text, horizon, scale):
    facts = cli(f"approximate {file} --error 0.01 -o s.umb --verify --json --property", text).facts
    assert (facts["approximate"], facts["horizon"]) == (True, horizon)
    assert facts["guarantee"]["measure"] == "curves"
    program = stormpy.parse_prism_program(file, prism_compatibility=True)
    query = stormpy.parse_properties(text, program)
    true = value(stormpy, stormpy.build_model(program, query * 2), query[0])
    small = stormpy.build_model_from_umb("s.umb")
    found = value(stormpy, small, stormpy.parse_property(facts["property"]))
    assert 0 < abs(found - true) <= facts["error"] * scale


@pytest.mark.slow
@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("P=? [F x>5]", "", "does not cover"),
        ("S=? [x>5]", "", "does not cover"),
        ("P=? [F[2,4] x>5]", "", "does not cover"),
        ("P=? [F<=4 P>0.5 [F<=2 x>5]]", "", "does not cover"),
        ("P>0.5 [F<=4 x>5]", "", "cross the threshold"),
        ("P=? [F<=9 x>5]", "--horizon 8", "past the horizon 8"),
        ("P=? [F<=9 x>5]", "--preserve multi-time", "not the property's value"),
        ("P=? [F<9 x>1]", "--states 1", "needs its label"),
    ],
)
def test_a_property_that_the_bound_does_not_cover(cli, stormpy, text, options, message):
    outcome = cli(f"approximate queues.pm --error 9 {options} --property", text)
    assert outcome.status == 2 and message in outcome.err


def test_a_longer_horizon_stands_and_a_mixed_label_is_asked_as_a_reward(cli, stormpy):
    line = "approximate queues.pm --states 1 --horizon 12 --property"
    text = cli(line, "filter(max, P=? [F<=9 x>1], x=0&y<2)").out
    assert "up to time 12" in text and 'Property: filter(max, R{"goal"}=? [I=9], "init")' in text


def test_conditions_are_observed_and_stop_the_model(cli, stormpy):
    line = "approximate queues.sm --error 0.01 --horizon 20 --observe long:=x+y>7 --until x+y>7"
    assert cli(f"{line} --verify -o r.npz").status == 0
    result = sr.load_reduction("r.npz")
    assert list(result.model.labels) == ["long"] and not result.model.rewards
    stopped = sr.load("queues.sm").stopped_at("x+y>7")
    true = stopped.marginals([20], observe={"long": "x+y>7"})
    assert result.model.marginals([20]) == pytest.approx(true, rel=result.error)


@pytest.mark.parametrize("line", ["convert r.npz r.json", "reduce r.npz", "lump r.npz -o l.npz"])
def test_what_is_made_of_a_saved_result_is_still_called_approximate(cli, queue, line):
    sr.save(result := sr.approximate(queue, states=9, horizon=0.5), "r.npz")
    assert result.guarantee.caveat in cli(line).err
    assert not cli("info r.npz").err
    sr.save(sr.lump(queue), "r.npz")
    assert "approximate" not in cli(line).err
