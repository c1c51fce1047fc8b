import numpy as np
import pytest
from hypothesis import given, settings

import sparsered as sr
from sparsered import gallery
from sparsered.interop import from_stormpy, to_stormpy
from tests.interop.models import assert_same, models

stormpy = pytest.importorskip("stormpy")

WALK = """dtmc
module walk
  x : [0..4] init 2;
  [step] x>0 & x<4 -> 1/3 : (x'=x+1) + 2/3 : (x'=x-1);
  [] x=0 | x=4 -> true;
endmodule
label "done" = x=0 | x=4;
label "won" = x=4;
rewards "stake" x>0 : x; [step] true : 0.5; endrewards
"""
QUEUE = """ctmc
module queue
  x : [0..3] init 0;
  [come] x<3 -> 2 : (x'=x+1);
  [go] x>0 & x<3 -> 3 : (x'=x-1);
  [peek] x=1 -> 5 : true;
endmodule
label "done" = x=3;
rewards "stake" true : x; [come] true : 1.5; [peek] true : 0.25; endrewards
"""


@pytest.fixture
def parse(tmp_path):
    def parsed(text):
        (tmp_path / "model.prism").write_text(text)
        return stormpy.parse_prism_program(str(tmp_path / "model.prism"), prism_compatibility=True)

    return parsed


def answers(model, formula):
    result = stormpy.model_checking(model, stormpy.parse_properties(formula)[0])
    return [result.get_value(state) for state in model.initial_states]


@pytest.mark.parametrize(
    ("text", "formulas"),
    [
        (WALK, ['P=? [F "won"]', 'R{"stake"}=? [F "done"]', 'R{"stake"}=? [I=2]']),
        (QUEUE, ['P=? [F<=1 "done"]', 'R{"stake"}=? [F "done"]', 'R{"stake"}=? [C<=2]']),
    ],
    ids=["dtmc", "ctmc"],
)
def test_storm_gives_the_same_answers_before_and_after(parse, text, formulas):
    original = stormpy.build_model(parse(text))
    model = from_stormpy(original)
    assert model.n_states == original.nr_states
    assert model.continuous == text.startswith("ctmc")
    for back in (to_stormpy(model), to_stormpy(sr.reduce(model))):
        assert type(back) is type(original)
        for formula in formulas:
            assert answers(back, formula) == pytest.approx(answers(original, formula), rel=1e-6)


@pytest.mark.parametrize(
    ("model", "formula"),
    [
        (gallery.nand(6), 'P=? [F "goal"]'),
        (gallery.machines(5), 'P=? [F<=10 "outage"]'),
        (gallery.machines(5), 'R{"output"}=? [C<=3]'),
        (gallery.herman(7), 'R{"steps"}=? [C<=6]'),
    ],
)
def test_storm_agrees_on_a_gallery_model_and_its_reduction(model, formula):
    result = sr.reduce(model)
    assert result.model.n_states < model.n_states / 5
    small = to_stormpy(result)
    by_block = dict(zip(small.initial_states, answers(small, formula), strict=True))
    lifted = [by_block[block] for block in result.blocks[model.initial.indices]]
    assert lifted == pytest.approx(answers(to_stormpy(model), formula), rel=1e-6)


@settings(max_examples=40)
@given(models)
def test_round_trip(model):
    model = model.replace(emission=None, state_names=None, initial=model.n_states - 1)
    model = model.replace(rewards={name: abs(values) for name, values in model.rewards.items()})
    back = from_stormpy(to_stormpy(model))
    assert_same(back, model, rtol=1e-14)


def test_no_initial_distribution_makes_every_state_initial():
    assert list(to_stormpy(gallery.hypercube(2).replace(initial=None)).initial_states) == [
        0,
        1,
        2,
        3,
    ]


def test_an_exact_model_is_rounded_to_floats(parse):
    exact = from_stormpy(stormpy.build_model[stormpy.Rational](parse(WALK)))
    assert_same(exact, from_stormpy(stormpy.build_model(parse(WALK))), rtol=1e-15)


@pytest.mark.parametrize(
    ("builder", "text", "message"),
    [
        (stormpy.build_model, WALK.replace("dtmc", "mdp"), "an MDP"),
        (stormpy.build_symbolic_model, WALK, "a symbolic model"),
        (
            stormpy.build_model[stormpy.RationalFunction],
            WALK.replace("dtmc", "dtmc const double p;").replace("1/3", "p").replace("2/3", "1-p"),
            "a parametric model",
        ),
    ],
    ids=["mdp", "symbolic", "parametric"],
)
def test_other_models_are_refused_by_name(parse, builder, text, message):
    with pytest.raises(sr.FormatError, match=message):
        from_stormpy(builder(parse(text)))


def test_what_storm_cannot_hold_is_refused():
    with pytest.raises(sr.FormatError, match="cannot hold an emission"):
        to_stormpy(gallery.paper_example(1))
    with pytest.raises(sr.FormatError, match="a distribution over several"):
        to_stormpy(gallery.hypercube(2).replace(initial=np.full(4, 0.25)))


def test_a_single_time_reduction_warns_that_path_properties_may_differ():
    with pytest.warns(sr.Notice, match="single-time"):
        to_stormpy(sr.reduce(gallery.nand(2), "single-time"))


def test_names_are_dropped_with_a_notice():
    with pytest.warns(sr.Notice, match="no place for state names"):
        to_stormpy(gallery.hypercube(1).replace(state_names=["near", "far"]))
