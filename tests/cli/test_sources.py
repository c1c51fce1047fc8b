"""PRISM-language and JANI files, and what a property chooses. Storm is the judge of values."""

import gzip
import json
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

import sparsered as sr

stormpy = pytest.importorskip("stormpy")

WALK = (Path(__file__).parents[1] / "io" / "shapes" / "walk.pm").read_text()
# Two like players on a ring, and a coin that matters only to the rewards.
RING = """KIND
const int N;
const double p;
module a
 x:[0..N] init 0;
 [go] true -> p/3:(x'=min(x+1,N)) + (1-p)/3:(x'=max(x-1,0)) + 2/3:(x'=mod(x+2,N+1));
endmodule
module b = a [x=y, go=went] endmodule
module c
 lit:bool init false;
 [] true -> 0.3:(lit'=true) + 0.7:(lit'=false);
endmodule
label "top" = x+y=2*N;
label "odd" = x+y=3;
rewards "cost" true : x+y+1; [go] true : 2; [went] true : 2; endrewards
rewards "light" lit : 1; endrewards
"""
# States 1 and 2 are entered together and differ in their label, so single-time mixes them.
MIXED = """KIND
module m
 x:[0..2] init 0;
 [] x=0 -> 0.25:(x'=1) + 0.75:(x'=2);
 [] x>0 -> 0.5:(x'=0) + 0.5:(x'=x);
endmodule
"""
ONE = {
    "jani-version": 1,
    "name": "one",
    "type": "dtmc",
    "actions": [],
    "automata": [
        {
            "name": "a",
            "locations": [{"name": "l"}],
            "initial-locations": ["l"],
            "edges": [{"location": "l", "destinations": [{"location": "l"}]}],
        }
    ],
    "system": {"elements": [{"automaton": "a"}]},
}
CONSTANTS = "N=3,p=0.4"


@pytest.fixture(autouse=True)
def files(cli):
    Path("walk.pm").write_text(WALK)
    for name, text in (("ring", RING), ("mixed", MIXED)):
        Path(f"{name}.pm").write_text(text.replace("KIND", "dtmc"))
        Path(f"{name}.sm").write_text(text.replace("KIND", "ctmc"))


def slow(*cases):
    """Each case starts Storm, which takes about half a second."""
    return [pytest.param(*case, marks=pytest.mark.slow) for case in cases]


def values(model, query):
    answers = stormpy.model_checking(model, query, only_initial_states=True)
    at = getattr(answers, "get_value", None) or answers.get_truth_values_vector().get
    return sorted({round(float(at(state)), 12) for state in model.initial_states})


def on_source(file, text):
    """Storm's value on the whole chain, which nothing has stopped."""
    program = stormpy.parse_prism_program(file, prism_compatibility=True)
    query = stormpy.parse_properties(text, program)
    if "ring" in file:
        program, query = stormpy.instantiate_constants(program, CONSTANTS, query)
    return values(stormpy.build_model(program, query * 2), query[0])


def on_result(facts):
    return values(
        stormpy.build_model_from_umb("small.umb"), stormpy.parse_property(facts["property"])
    )


def reduced(cli, file, text, more=""):
    constants = f"--constants {CONSTANTS}" if file in ("ring.pm", "ring.sm") else ""
    outcome = cli(f"reduce {file} -o small.umb --json {constants} {more} --property", text)
    assert outcome.status == 0, outcome.err
    return outcome.facts


@pytest.mark.slow
@pytest.mark.parametrize(
    ("file", "text", "mode"),
    [
        ("ring.pm", 'P=? [ !"odd" U (x+y)/N>1.9 ]', "untimed"),
        ("ring.sm", 'R{"cost"}=? [ F "top" ]', "untimed"),
        ("ring.pm", 'P=? [ !"odd" U<=9 "top" ]', "single-time"),
        ("ring.pm", 'P=? [ F<=6 P>0.05 [ X "top" ] ]', "ordinary"),
        *slow(
            ("ring.sm", 'P=? [ x+y!=3 U[0.5,2.5] "top" | x+y=3 ]', "multi-time"),
            ("mixed.pm", "P=? [ F=3 x=1 ]", "single-time"),
            ("mixed.sm", "P=? [ F[1,1] x=1 ]", "multi-time"),
            ("ring.pm", 'P=? [ F{"light"}>=2 x=0 & y=1 ]', "ordinary"),
            ("ring.pm", 'R{"light"}=? [ F x=3 || F "top" ]', "ordinary"),
            ("ring.pm", "P=? [ Fsteps<=4 x=3 ]", "single-time"),
            ("ring.pm", "R=? [ C<=5 ]", "single-time"),
            ("ring.pm", 'R{"cost"}=? [ F "top" & !lit ]', "untimed"),
            ("ring.sm", 'R{"cost"}=? [ C<=0.3 ]', "single-time"),
            ("ring.pm", 'R{"cost"}=? [ I=4 ]', "single-time"),
            ("ring.sm", 'R{"cost"}=? [ S ]', "single-time"),
            ("ring.sm", 'S=? [ "top" ]', "single-time"),
            ("mixed.sm", "S=? [ x=1 ]", "single-time"),
            ("mixed.pm", "P>0.1 [ F=3 x=1 ]", "single-time"),
            ("ring.sm", 'T=? [ F "top" ]', "multi-time"),
            ("ring.sm", 'P=? [ !"odd" U<=N*2 "top" ]', "multi-time"),
            ("ring.sm", 'P=? [ !"odd" U>=2 "top" ]', "multi-time"),
            ("ring.pm", 'P=? [ F[2,7] "top" ]', "multi-time"),
            ("ring.pm", 'P=? [ F<7 "top" ]', "multi-time"),
            ("ring.pm", "P=? [ X x+y=2 ]", "multi-time"),
            ("ring.pm", 'P=? [ G !"top" ]', "untimed"),
            ("ring.pm", 'P=? [ F<=5 "init" & lit ]', "single-time"),
            ("ring.pm", 'P=? [ F{"light"}<=2 "top" ]', "ordinary"),
            ("ring.pm", 'P=? [ F "top" || F "odd" ]', "untimed"),
            ("ring.sm", 'S=? [ P>0.1 [ F<=1 "top" ] ]', "ordinary"),
        ),
    ],
)
def test_storm_finds_the_same_value_on_the_result(cli, file, text, mode):
    facts = reduced(cli, file, text, "--verify")
    assert facts["chosen"]["mode"] == mode
    expected = on_source(file, text.replace("R=?", 'R{"cost"}=?'))
    assert on_result(facts) == pytest.approx(expected, rel=1e-4)


@pytest.mark.slow
def test_a_goal_that_comes_too_early_is_no_success(cli):
    assert on_result(reduced(cli, "walk.pm", "P=? [ x=2 U[2,3] x=1 ]")) == [0]


@pytest.mark.slow
def test_a_label_that_never_holds_is_not_asked_of_a_drn_file(cli):
    facts = cli("reduce walk.pm -o small.drn --json --property", "P=? [ F x>3 ]").facts
    query = stormpy.parse_property(facts["property"])
    assert values(stormpy.build_model_from_drn("small.drn"), query) == [0]


def test_a_mixed_label_is_asked_for_as_a_reward(cli):
    facts = reduced(cli, "mixed.pm", "P=? [ F=3 x=1 ]")
    assert (facts["property"], facts["reduced"]["states"]) == ('R{"goal"}=? [I=3]', 2)


@pytest.mark.slow
def test_a_property_of_an_explicit_file(cli):
    sr.save(sr.load("ring.pm", constants={"N": 3, "p": 0.4}), "whole.umb")
    facts = reduced(cli, "whole.umb", 'P=? [ !"odd" U<=k (x+y)/0.5=12 ]', "--constants k=9")
    assert facts["reduced"]["states"] < 10
    assert on_result(facts) == pytest.approx(on_source("ring.pm", 'P=? [ !"odd" U<=9 "top" ]'))
    assert "'odd'" in cli("reduce whole.umb --property", 'P=? [ F "absent" ]').err


@pytest.mark.slow
@pytest.mark.parametrize(
    "text",
    [
        "P=? [ F<=4 mod(x-y,2)=1 & pow(y,2)=4 ]",
        "P=? [ F<=4 log(x+1,2)>=2 & round(y/2)=1 ]",
        'P=? [ F[2,2] "init" ]',
    ],
)
def test_an_explicit_file_reads_all_that_a_source_does(cli, text):
    sr.save(sr.load("ring.pm", constants=CONSTANTS), "whole.umb")
    assert on_result(reduced(cli, "whole.umb", text)) == pytest.approx(on_source("ring.pm", text))


@pytest.mark.slow
@pytest.mark.parametrize("label", ["x=1", "module", "LRA 1/2", "2nd"])
def test_a_label_of_an_explicit_file_may_have_any_name(cli, label):
    walk = sr.load("walk.pm")
    names = {"unused_": walk.variables["x"], "LRAx": walk.variables["x"]}
    sr.save(walk.replace(labels={label: walk.where("x=1")}, variables=names), "walk.npz")
    facts = reduced(cli, "walk.npz", f'P=? [ unused_+LRAx<9 U "{label}" ]')
    assert on_result(facts) == [0.5]


@pytest.mark.slow
def test_a_constant_that_the_property_declares(cli):
    facts = reduced(cli, "walk.pm", "const int k; P=? [ F x=k*t ]", "--constants k=1,t=1.")
    assert on_result(facts) == [0.5]


@pytest.mark.slow
def test_a_variable_is_not_the_label_of_its_name(cli):
    Path("ring.pm").write_text(Path("ring.pm").read_text() + 'label "lit" = x=1;')
    text = "P=? [ !lit U x=3 ]"
    assert on_result(reduced(cli, "ring.pm", text)) == pytest.approx(on_source("ring.pm", text))


@pytest.mark.slow
def test_sums_that_miss_one_in_floats():
    updates = " + ".join(f"1/15:(x'={value})" for value in range(15))
    Path("die.pm").write_text(f"dtmc module m x:[0..14]; [] true -> {updates}; endmodule")
    assert sr.load("die.pm").n_states == 15


def test_the_states_of_a_filter_become_the_starts(cli):
    facts = reduced(cli, "walk.pm", "filter(min, P=? [ F<=1 x=2 | x=3 ], x>0)")
    assert facts["property"].startswith("filter(min, ") and on_result(facts) == [0, 1]


def test_the_choice_is_printed_and_an_explicit_mode_wins(cli):
    out = cli("reduce walk.pm --preserve multi-time --property", "P=? [ F x=1 ]").out
    assert '"goal" = (x = 1)' in out and "Mode: multi-time" in out
    assert 'Property: P=? [F "goal"]' in out


@pytest.mark.slow
@pytest.mark.parametrize(
    ("command", "text", "cause"),
    [
        ("reduce walk.pm --preserve single-time", "P=? [ F x=1 ]", "could change"),
        ("reduce walk.pm --until home", "P=? [ F x=1 ]", "--until"),
        ("reduce walk.pm", "P>=p [ F<=T (home & mod(x,2)=1) ]", "unknown names p, T, home;"),
        ("info ring.pm", "P=? [ F x=1 ]", "need a value: N, p"),
        *slow(
            ("reduce walk.pm --preserve untimed", "P=? [ F<=1 x=1 ]", "could change"),
            ("lump walk.pm --kind weighted", "P=? [ F P>0 [ X x=1 ] ]", "nested"),
            (f"reduce ring.sm -q --constants {CONSTANTS}", "P=? [ X x=1 ]", "jumps of a CTMC"),
            ("reduce walk.pm", "filter(avg, P=? [ F x=1 ], x>0)", "average"),
            ("info ring.pm --constants N=2.5,p=1", "P=? [ F x=1 ]", "whole number"),
            ("info ring.pm --constants n=2", "P=? [ F x=1 ]", "n is no constant"),
            (f"info ring.pm --constants {CONSTANTS}", 'P=? [ F{"cost"}<=9 x=1 ]', "only the mean"),
            ("info walk.pm", 'P=? [ F "away" ]', "labels are: 'home'"),
            ("info walk.pm", 'R{"fuel"}=? [ F x=1 ]', "rewards are: none"),
            ("info walk.pm", "P=? [ F<=x x=1 ]", "the variable x in a bound"),
            ("info walk.pm", "const int k; P=? [ F x=k ]", "need a value: k"),
            ("info walk.pm", "P=? [ F x=1", "none that Storm reads"),
            ("info walk.pm", "const int k=; P=? [ F x=k ]", "none that Storm reads"),
            ("info walk.pm", "ring.pm", "is a file"),
        ),
    ],
)
def test_refusals(cli, command, text, cause):
    status, out, err = cli(f"{command} --property", text)
    assert (status, out, err.count("\n")) == (2, "", 1) and cause in err


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("x'=3", "x'=x+2", "bounds"),
        *slow(
            ("dtmc", "mdp", "MDP"),
            ("dtmc", "pta", "neither a DTMC nor a CTMC"),
            ("true;", "true", "Parsing error"),
            ("true;", "tr\xe9;", "Parsing error"),
        ),
    ],
)
def test_storms_errors_take_one_line(old, new, cause):
    Path("bad.pm").write_text(WALK.replace(old, new), encoding="latin-1")
    with pytest.raises(sr.FormatError, match=f"^bad.pm: .*{cause}.*$"):
        sr.load("bad.pm")


def test_the_variables_are_the_files_own():
    assert list(sr.load("walk.pm").variables) == ["x"]


@pytest.mark.slow
def test_sources_are_found_by_content_and_storm_stays_silent():
    Path("walk.txt.gz").write_bytes(gzip.compress(WALK.encode()))
    Path("one.json").write_text(json.dumps(ONE), encoding="utf-8-sig")
    assert sr.load("walk.txt.gz").variables["x"].tolist() == [2, 3, 1, 0]
    assert sr.load("one.json").n_states == 1
    command = [sys.executable, "-m", "sparsered", "info", "mixed.sm", "-q", "--json"]
    done = subprocess.run(command, capture_output=True)  # Storm warns of this file's syntax.
    assert (json.loads(done.stdout)["type"], done.stderr) == ("CTMC", b"")


@pytest.mark.slow
def test_a_jani_files_own_property(cli):
    program = stormpy.parse_prism_program("walk.pm")
    own = stormpy.parse_properties('"soon": P=? [ F<=1 x=1 ]', program)
    stormpy.io.export_jani_to_file("walk.jani", *program.to_jani(own))
    assert on_result(reduced(cli, "walk.jani", "soon")) == [0.5]
    assert "own properties are soon" in cli("info walk.jani --property late").err


def test_observe_and_until(cli):
    facts = cli("lump walk.pm --json --observe", 'far:=max(x,1)>1,"home" | x=1').facts
    assert facts["reduced"]["labels"] == ["far", '"home" | x=1']
    assert cli("reduce walk.pm --json --observe home --until x!=2").facts["reduced"]["states"] == 1


@pytest.mark.slow
def test_a_manifest(cli):
    Path("lists").mkdir()
    Path("lists/all.csv").write_text(
        "file,constants,property\n"
        '../ring.pm,"N=2,p=0.5","P=? [ F<=4 ""top"" ]"\n'
        '../ring.pm,"N=3,p=0.5"\n'
        "../ring.pm\n"
    )
    command = "batch lists/all.csv -o rows.csv --workers 1 --json"
    rows = cli(command).facts["rows"]
    assert [(row["states"], row["mode"]) for row in rows] == [
        (18, "single-time"),
        (32, "multi-time"),
        (None, None),
    ]
    assert "need a value: N, p" in rows[2]["error"]
    again = cli(command)
    assert again.facts["rows"] == rows and "3 of the 3 rows" in again.err


@pytest.mark.slow
def test_ctrl_c_ends_storm_and_leaves_no_file():
    Path("endless.pm").write_text("dtmc module m x:int init 0; [] true -> (x'=x+1); endmodule")
    (scratch := Path("scratch").resolve()).mkdir()
    # The tests may run with Ctrl-C ignored, which the command would inherit.
    start = (
        "import runpy, signal; signal.signal(signal.SIGINT, signal.default_int_handler); "
        "runpy.run_module('sparsered', run_name='__main__')"
    )
    command = [sys.executable, "-c", start, "info", "endless.pm"]
    environment = os.environ | {"TMPDIR": str(scratch)}

    def wait_until(condition):
        deadline = time.monotonic() + 60
        while not condition():
            assert time.monotonic() < deadline
            time.sleep(0.05)

    with subprocess.Popen(command, env=environment, stderr=subprocess.PIPE) as process:
        try:
            wait_until(lambda: list(scratch.glob("*/source")))
            time.sleep(0.5)
            process.send_signal(signal.SIGINT)
            assert process.communicate(timeout=60)[1] == b"Interrupted.\n"
        finally:
            process.terminate()
    # The folder goes only after Storm's process has ended.
    wait_until(lambda: not list(scratch.iterdir()))


@pytest.mark.slow
def test_a_saved_result_is_not_asked_what_it_has_lost(cli):
    walk, bounded = sr.load("walk.pm"), 'P=? [ F<=1 "home" ]'
    sr.save(sr.reduce(walk, "untimed"), "untimed.npz")
    # Home takes two steps, and on the jump chain just one.
    refused = cli("reduce untimed.npz --property", bounded)
    assert refused.status == 2 and "holds an untimed result" in refused.err
    assert on_result(reduced(cli, "untimed.npz", 'P=? [ F "home" ]')) == [1]
    assert "steps are not the original's" in cli("approximate untimed.npz --states 2").err
    sr.save(sr.reduce(walk, "single-time"), "single.npz")
    assert "says nothing of paths" in cli("reduce single.npz --property", bounded).err
    assert not cli("reduce single.npz --property", 'P=? [ F=2 "home" ]').err
