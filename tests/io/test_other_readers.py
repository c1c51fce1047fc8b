"""What we write, as PRISM, Storm and umbi read it. The tests with PRISM need it on the path."""

import re
import shutil
import subprocess
import warnings
from importlib.metadata import version

import numpy as np
import pytest

import sparsered as sr
from tests.io.models import assert_same, ending, umb_files

needs_prism = pytest.mark.skipif(not shutil.which("prism"), reason="there is no prism on the path")
ODD = {"x=5": "x_eq_5", '"up" & x<3': "up_and_x_lt_3", "it's up": "it_s_up"}
WITH_RECORD = ["umb", "umb-prism", "umb-storm", "drn", "prism", "prism-rows", "pexp"]


def chain(continuous):
    """Its rewards leave gaps in both halves, and two states agree in all variables."""
    random, n = np.random.default_rng(0), 6
    rates = random.random((n, n)) * (1 - np.eye(n)) * 4
    x, gains = np.array([-2, 0, 1, 5, 5, 300]), random.random((4, n))
    return sr.Model(
        rates if continuous else rates / rates.sum(axis=1, keepdims=True),
        continuous=continuous,
        initial=1,
        labels=dict(zip([*ODD, "S"], [x == 5, x < 1, x == 1, x > 5], strict=True)),
        rewards={"stay": gains[0], "a & b": gains[1]},
        transition_rewards={"a & b": gains[2], "toll": gains[3]},
        variables={"x": x, "up": x < 3},
    )


def questions(model, keyword="S"):
    """Properties, each with its value."""
    found = {}
    for reward, spelt in {"stay": "stay", "a & b": "a_and_b", "toll": "toll"}.items():
        found[f'R{{"{spelt}"}}=? [ C<=3 ]'] = sr.expected_reward(model, reward, up_to=3)
    for label, spelt in (ODD | {"S": keyword}).items():
        found[f'R{{"toll"}}=? [ F "{spelt}" ]'] = sr.expected_reward(model, "toll", until=label)
    return found


def saved(model, folder, format):
    with warnings.catch_warnings(record=True) as seen:
        warnings.simplefilter("always")
        sr.save(model, path := folder / f"m{ending(format)}", format=format)
    return path, "\n".join(str(warning.message) for warning in seen)


def prism(*arguments):
    run = subprocess.run(["prism", *arguments, "-explicit"], capture_output=True, text=True)
    assert run.returncode == 0 and "Error" not in run.stdout, run.stdout
    return run.stdout


def prism_answers(path, properties, *options):
    source = path.with_suffix(".all") if path.suffix == ".tra" else path
    output = prism("-importmodel", source, "-pf", ";".join(properties), *options)
    return [float(value) for value in re.findall(r"^Result: \[?([-+.\dE]+)", output, re.MULTILINE)]


@needs_prism
@pytest.mark.slow
@pytest.mark.parametrize(
    ("format", "continuous"),
    [
        *[(format, False) for format in ("prism", "umb", "umb-gzip", "umb-xz")],
        *[(format, True) for format in ("prism", "prism-old", "umb-prism")],
    ],
)
def test_prism_gets_our_values(tmp_path, format, continuous):
    model = chain(continuous)
    asked = questions(model, "_S")
    asked['R{"toll"}=? [ F x=5 & !up ]'] = asked['R{"toll"}=? [ F "x_eq_5" ]']
    properties = list(asked)
    if format == "prism-old":
        numbers = {'"stay"': "1", '"a_and_b"': "2", '"toll"': "3"}
        properties = [re.sub("|".join(numbers), lambda m: numbers[m[0]], p) for p in properties]
    found = prism_answers(saved(model, tmp_path, format)[0], properties)
    assert found == pytest.approx(list(asked.values()), rel=1e-4)


@needs_prism
@pytest.mark.slow
@pytest.mark.parametrize("format", ["prism", "umb-prism"])
def test_prism_takes_a_slow_ctmc_with_any_start_and_an_unnamed_reward(tmp_path, format):
    model = sr.Model([[0, 0.5], [0, 0]], continuous=True, transition_rewards={"": [1.5, 0.25]})
    path, said = saved(model, tmp_path, format)
    properties = ['filter(count, "init")', "filter(sum, R=? [ C<=2 ])"]
    expected = [sr.expected_reward(model.replace(initial=k), "", up_to=2) for k in (0, 1)]
    found = prism_answers(path, properties, *re.findall(r"run it with (-\w+)", said))
    assert found == pytest.approx([2, sum(expected)], rel=1e-4)


@needs_prism
@pytest.mark.slow
def test_prisms_own_export_of_a_reward_for_one_of_two_actions(tmp_path):
    (source := tmp_path / "m.sm").write_text(
        "ctmc module M x:[0..1]; [a] x=0 -> 2:(x'=1); [c] x=0 -> 3:(x'=1); endmodule\n"
        'rewards "r" [a] true : 10; endrewards'
    )
    prism(source, "-exportmodel", tmp_path / "m.all", "-exportmodel", tmp_path / "m.umb")
    with pytest.raises(sr.FormatError, match=r"actions; have PRISM export the model as \.umb"):
        sr.load(tmp_path / "m.tra")
    assert sr.load(tmp_path / "m.umb").transition_rewards["r"] == pytest.approx([20, 0])


@pytest.mark.parametrize("format", ["umb", "umb-storm", "drn"])
@pytest.mark.parametrize("continuous", [False, True])
def test_storm_gets_our_values(tmp_path, format, continuous):
    stormpy = pytest.importorskip("stormpy")
    model = chain(continuous)
    build = getattr(stormpy, f"build_model_from_{format[:3]}")
    theirs = build(str(saved(model, tmp_path, format)[0]))
    for text, value in questions(model).items():
        answers = stormpy.model_checking(theirs, stormpy.parse_properties(text)[0])
        assert answers.get_value(1) == pytest.approx(value, rel=1e-4)
    assert list(theirs.labeling.get_states("x=5")) == [3, 4]
    assert list(build(str(saved(sr.Model(np.eye(2)), tmp_path, format)[0])).initial_states) == [
        0,
        1,
    ]


@pytest.mark.parametrize("format", ["umb", "umb-prism", "umb-storm", "umb-gzip", "umb-xz"])
@pytest.mark.parametrize("continuous", [False, True])
def test_umbi_opens_our_files(tmp_path, format, continuous):
    umbi = pytest.importorskip("umbi")
    model = chain(continuous)
    if int(version("bitstring").split(".")[0]) >= 5:  # With it, umbi 0.2.5 reads no valuations.
        model = model.replace(variables=None)
    theirs = umbi.ats.read(saved(model, tmp_path, format)[0])
    assert (theirs.num_states, theirs.num_branches) == (6, model.n_transitions)


@pytest.mark.slow
@pytest.mark.parametrize("format", WITH_RECORD)
@pytest.mark.parametrize("continuous", [False, True])
@pytest.mark.parametrize("initial", [None, 1, np.eye(6)])
def test_what_was_changed_for_a_checker_comes_back(tmp_path, format, continuous, initial):
    model = chain(continuous)
    awkward = {"": np.zeros(6), "x_eq_5": np.ones(6), 'a\\"\n': np.ones(6)}
    model = model.replace(
        initial=initial,
        labels=model.labels | awkward,
        rewards=model.rewards | awkward,
        variables=model.variables | {"state": np.ones(6, int), "a,b=": np.zeros(6, bool)},
    )
    path, said = saved(model, tmp_path, format)
    assert "x_eq_5_2 for 'x=5'" in said and ("marks every state" in said) == (initial is None)
    assert_same(loaded := sr.load(path), model)
    assert list(loaded.labels) == list(model.labels)


@pytest.mark.parametrize(
    ("format", "continuous", "place", "other"),
    [
        ("umb", False, "branches", ["umb-storm"]),
        ("umb", True, "choices", ["umb-prism"]),
        ("umb-prism", True, "branches", []),
        ("umb-storm", False, "choices", []),
    ],
)
def test_where_umb_has_transition_rewards(tmp_path, format, continuous, place, other):
    path, said = saved(chain(continuous), tmp_path, format)
    assert umb_files(path)["index.json"]["annotations"]["rewards"]["toll"]["applies-to"] == [place]
    assert re.findall('format="(.*)"', said) == other


def test_prisms_files_have_the_form_that_it_demands(tmp_path):
    saved(chain(True), tmp_path, "prism")
    texts = {file.name: file.read_text() for file in tmp_path.iterdir()}
    assert re.fullmatch(r"6 30\n(\d \d [\d.e-]+\n){30}", texts["m.tra"])
    assert re.match(r'(\d="[A-Za-z_]\w*" ?){5}\n', texts["m.lab"])
    assert texts["m.sta"].startswith("(x,up,state)\n0:(-2,true,0)\n")
    assert texts["m1.trew"] == '# Reward structure "stay"\n# Transition rewards\n6 0\n'
    assert texts["m3.srew"] == '# Reward structure "toll"\n# State rewards\n6 0\n'
    model = sr.Model(np.eye(2), labels={"it's": [1, 0]}, rewards={"": [1, 0]})
    text = saved(model, tmp_path, "pexp")[0].read_text()
    assert '"' not in text.partition("# Labels")[0] and "# Reward structure\n" in text


def test_the_record_beside_a_tra_serves_only_its_own_model(tmp_path):
    slow = sr.Model([[0, 1], [1, 0]], continuous=True, initial=0, precision=1e-6)
    path, said = saved(slow, tmp_path, "prism")
    assert "run it with -ctmc" in said and not sr.io.is_model_file(tmp_path / "m.sparsered")
    assert (sr.load(path).continuous, sr.load(path).precision) == (True, 1e-6)
    path.write_text("2 3\n0 0 0.5\n0 1 0.5\n1 0 1\n")
    with pytest.warns(sr.Notice, match="another size"):
        assert (sr.load(path).continuous, sr.load(path).precision) == (False, 0)
    saved(slow, tmp_path, "storm")
    assert sorted(file.name for file in tmp_path.iterdir()) == ["m.lab", "m.tra"]


def test_a_lost_companion_is_named(tmp_path):
    path, _ = saved(chain(False), tmp_path, "prism")
    (tmp_path / "m.sta").unlink()
    with pytest.warns(sr.Notice, match=r"variables \['x', 'up'\], which are missing"):
        sr.load(path)


ALONE = sr.Model([[1.0]], initial=0, labels={"done": [1]}, rewards={"r": [2.5]})


@needs_prism
@pytest.mark.slow
@pytest.mark.parametrize("format", ["prism", "prism-old", "umb"])
def test_prism_takes_a_single_state(tmp_path, format):
    path = saved(ALONE, tmp_path, format)[0]
    assert prism_answers(path, ['P=? [ F "done" ]', "R=? [ C<=2 ]"]) == [1, 5]


@pytest.mark.parametrize("format", WITH_RECORD)
def test_a_single_state_comes_back_without_its_filler(tmp_path, format):
    assert_same(sr.load(saved(ALONE, tmp_path, format)[0]), ALONE)
    if format == "prism":
        assert (tmp_path / "m.sta").read_text() == "(state)\n0:(0)\n"


def test_a_label_that_holds_nowhere_reaches_storm_only_in_umb(tmp_path):
    stormpy = pytest.importorskip("stormpy")
    model = ALONE.replace(labels={"never": [0]})
    for format, known in (("drn", False), ("umb", True)):
        path, said = saved(model, tmp_path, format)
        theirs = getattr(stormpy, f"build_model_from_{format}")(str(path))
        assert theirs.labeling.contains_label("never") == known == ("'never'" not in said)
