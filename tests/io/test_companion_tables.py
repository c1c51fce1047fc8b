"""Labels, rewards and starts in tables: those that users bring, and those beside a CSV."""

import tempfile
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import sparsered as sr
from sparsered._support import collect_notices
from sparsered.io import is_model_file
from tests.io.models import AWKWARD, assert_same

SHAPES = Path(__file__).parent / "shapes"
WEATHER = Path(__file__).parents[2] / "datasets" / "weather.csv"
WORDS = st.sampled_from(
    [*AWKWARD, "state", "start", "label", "init", "0", "1", "2", "x", "label:a"]
)


def test_one_column_lists_where_a_label_holds():
    labels = sr.load(WEATHER, labels=SHAPES / "labels-one-column.csv").labels
    assert {name: holds.tolist() for name, holds in labels.items()} == {"wet": [True, False, True]}


def test_look_alike_labels_get_a_notice(tmp_path):
    with pytest.warns(sr.Notice, match="'WET' and 'wet'"):
        sr.load(WEATHER, labels=SHAPES / "labels-case.csv")
    (tmp_path / "l.csv").write_text("state,label\nrain,n\u00e4ss\nsnow,na\u0308ss\n", "utf-8")
    with pytest.warns(sr.Notice, match="Unicode"):
        sr.load(WEATHER, labels=tmp_path / "l.csv")


@pytest.mark.parametrize(
    "text",
    [
        "state,cost\nsnow,3\nrain,1\n",
        "cost\n1\n0\n3\n",
        "state,cost,note\nsnow,3,salt\nrain,1,\n",
        "cost;state\n1,0;rain\n3,0;snow\n",
    ],
)
def test_reward_tables(tmp_path, text):
    (tmp_path / "r.csv").write_text(text)
    assert sr.load(WEATHER, rewards=tmp_path / "r.csv").rewards["cost"].tolist() == [1, 0, 3]


@settings(max_examples=40)
@given(st.lists(WORDS, min_size=1, max_size=3, unique=True), st.sets(WORDS, min_size=1, max_size=2))
def test_any_names_come_back(states, names):
    n = len(states)
    if all(map(str.isdigit, states)):  # Numbers are read in their own order.
        states = None
    model = sr.Model(
        np.full((n, n), 1 / n),
        state_names=states,
        initial=np.eye(n)[::-1],
        labels={name: np.arange(n) == len(name) for name in names},
        rewards={name: np.arange(n) for name in names},
    )
    with tempfile.TemporaryDirectory() as folder:
        try:
            sr.save(model, Path(folder, "m.csv"))
        except sr.FormatError as error:
            assert "read back as whole numbers" in str(error)
        else:
            assert_same(sr.load(Path(folder, "m.csv")), model)


def test_old_companions_go_and_strangers_stay(tmp_path):
    bare = sr.load(WEATHER)
    sr.save(bare.replace(labels={"wet": [1, 0, 1]}, initial=0), tmp_path / "m.csv")
    assert [file.name for file in tmp_path.iterdir() if is_model_file(file)] == ["m.csv"]
    sr.save(bare, tmp_path / "m.csv")
    assert [file.name for file in tmp_path.iterdir()] == ["m.csv"]
    (tmp_path / "n.labels.csv").write_text("mine")
    with pytest.raises(sr.FormatError, match=r"n\.labels\.csv"):
        sr.save(bare, tmp_path / "n.csv")
    assert (tmp_path / "n.labels.csv").read_text() == "mine"


def test_merged_names_stay_short_and_distinct(tmp_path):
    names = ["a", "b", "a+b", *"cdefghijkl"]
    kinds = {"kind": [0, 0, 1] + [2] * 10}
    result = sr.lump(sr.Model(np.eye(13), state_names=names, rewards=kinds))
    sr.save(result, tmp_path / "m.csv")
    assert sr.load(tmp_path / "m.csv").state_names == ("a+b'", "a+b", "c+d+e+f+g+h+i+j+2 more")
    assert result.model.state_names == ("a", "a+b", "c")


@pytest.mark.parametrize(("yes", "no"), [("Y", "N"), ("T", "F"), ("y", ""), ("WAHR", "FALSCH")])
def test_other_words_for_true_and_false(tmp_path, yes, no):
    text = f"state,wet,fine\nrain,{yes},{no}\nnice,{no},{yes}\nsnow,{yes},{no}\n"
    (tmp_path / "l.csv").write_text(text)
    labels = sr.load(WEATHER, labels=tmp_path / "l.csv").labels
    assert {name: holds.tolist() for name, holds in labels.items()} == {
        "wet": [True, False, True],
        "fine": [False, True, False],
    }


@pytest.mark.parametrize("text", ["state,label\nrain,T\nnice,F\n", "state,base\nrain,T\nnice,G\n"])
def test_such_words_can_be_labels(tmp_path, text):
    (tmp_path / "l.csv").write_text(text)
    assert sr.load(WEATHER, labels=tmp_path / "l.csv").labels["T"].tolist() == [True, False, False]


def test_a_model_is_not_saved_in_the_place_of_a_companion(tmp_path):
    sr.save(model := sr.Model(np.eye(2), labels={"a": [1, 0]}), tmp_path / "m.csv")
    for name in ("m.labels.csv", "m.rewards.csv"):
        with pytest.raises(sr.FormatError, match="would be read as a companion"):
            sr.save(model, tmp_path / name)
    assert_same(sr.load(tmp_path / "m.csv"), model)


def attached(tmp_path, part, text):
    """The weather with that table, and what was said about the table."""
    (tmp_path / "a.csv").write_text(text.replace(" / ", "\n") + "\n", "utf-8")
    with collect_notices() as said:
        model = sr.load(WEATHER, **{part: tmp_path / "a.csv"})
    return model, " ".join(map(str, said))


@pytest.mark.parametrize(
    ("text", "others", "words"),
    [
        ("state,wet,note / rain,1,a pity / nice,0,good / snow,1,cold", [], "['note']"),
        ("state,wet,Notes / rain,1,a pity / nice,0, / snow,1,", [], "['Notes']"),
        ("state,label,comment / rain,wet,a pity / snow,wet,cold", [], "['comment']"),
        ("state,wet,air / rain,1,mild / nice,0,mild / snow,1,cold", ["mild", "cold"], ""),
        ("state,label,wet / rain,grey,TRUE / snow,white,TRUE", ["grey", "white"], ""),
        ("state,wet,cold / rain,yes,N / nice,no,N / snow,yes,Y", ["cold"], ""),
        ("state,wet,note / rain,1.00,0 / nice,0.00,1 / snow,1.00,0", ["note"], ""),
        ("state,wet / rain,✓ / nice, / snow,✓", [], ""),
        ("state,tag1,tag2 / rain,wet,x / snow,cold,wet", ["x", "cold"], ""),
    ],
)
def test_each_column_of_labels_is_judged_on_its_own(tmp_path, text, others, words):
    model, said = attached(tmp_path, "labels", text)
    assert set(model.labels) == {"wet", *others}
    assert model.labels["wet"].tolist() == [True, False, True]
    assert words in said and bool(said) == bool(words)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("state,wet / rain,yes / nice,no / snow,yse", "'yse' beside true or false"),
        ("state,wet / rain,1 / nice,NA / snow,1", "'NA' beside true or false"),
        ("state,wind,heat / rain,high,low / nice,low,high", "'wind', 'heat' share 'high', 'low'"),
    ],
)
def test_words_that_make_doubtful_labels_get_a_notice(tmp_path, text, words):
    assert words in attached(tmp_path, "labels", text)[1]


def test_rewards_in_one_row_go_by_name(tmp_path):
    model, _ = attached(tmp_path, "rewards", "snow,rain,nice / 3,1,2")
    assert model.rewards["reward"].tolist() == [1, 2, 3]


@pytest.mark.parametrize("name", ["r.csv", "r.npy"])
def test_a_matrix_of_rewards_is_earned_on_transitions(tmp_path, name):
    (tmp_path / "m.csv").write_text(",up,down\nup,1,3\ndown,4,4\n")
    (tmp_path / "r.csv").write_text("from,down,up\nup,4,8\ndown,0,2\n")
    np.save(tmp_path / "r.npy", [[8, 4], [2, 0]])
    with pytest.warns(sr.Notice, match="earned on transitions"):
        model = sr.load(tmp_path / "m.csv", rewards=tmp_path / name, counts=True)
    assert not model.rewards and model.transition_rewards["reward"].tolist() == [5, 1]


def test_rewards_named_after_the_states_come_back(tmp_path):
    model = sr.Model(np.eye(2), state_names=["a", "b"], rewards={"a": [1, 2], "b": [3, 4]})
    sr.save(model, tmp_path / "m.csv")
    assert_same(sr.load(tmp_path / "m.csv"), model)
