"""What is said, and done, about rows that do not sum to 1."""

import pickle
import re
from pathlib import Path

import numpy as np
import pytest

import sparsered as sr

SHAPES = Path(__file__).parent / "shapes"


def refusal(action):
    with pytest.raises(sr.ModelError) as caught:
        action()
    return str(caught.value)


@pytest.mark.parametrize(
    ("rows", "finding"),
    [
        ([[412, 37, 5], [29, 260, 44], [8, 51, 733]], "these look like counts"),
        ([[0, 2.5, 1], [0.3, 0, 4], [7, 0.1, 0]], "these look like rates"),
        ([[0, 3, 1], [2, 0, 4], [7, 1, 0]], "rates or counts"),
        (
            [[0.5, 0.5, 0], [0.2, 0.2, 0.2], [0, 0.1, 0.9]],
            r"state 1 sums to 0.6.*check the entries",
        ),
        ([[50, 50, 0], [20, 20, 20], [0, 10, 90]], r"state 1 sums to 60, not 100"),
        ([[0.5, 0.1, 0.3], [0.5, 0.2, 0.3], [0, 0.7, 0.4]], "looks transposed"),
        ([[50, 10, 30], [50, 20, 30], [0, 70, 40]], "sum to 100, so the matrix looks transposed"),
        ([[0.2857, 0.4286, 0.2858], [0.3333, 0.3333, 0.3333], [0, 0, 1]], "looks like rounding"),
    ],
)
def test_model_and_load_give_the_same_advice(tmp_path, rows, finding):
    np.save(tmp_path / "m.npy", rows)
    for message in refusal(lambda: sr.Model(rows)), refusal(lambda: sr.load(tmp_path / "m.npy")):
        assert re.search(finding, message)
        assert ("like rates" in message) == ("rates" in finding)


def test_counts_are_not_called_rates():
    message = refusal(lambda: sr.load(SHAPES / "counts.csv"))
    assert "look like counts" in message and "--counts" in message and "rates" not in message
    assert sr.load(SHAPES / "counts.csv", counts=True).transition[0, 0] == 412 / 454


def test_percentages_without_a_sign(tmp_path):
    with pytest.warns(sr.Notice, match="percentages"):
        model = sr.load(SHAPES / "percent-no-sign.csv")
    assert model.transition.toarray().tolist() == [
        [0.815, 0.185, 0],
        [0.124, 0.612, 0.264],
        [0, 0, 1],
    ]
    assert "percentages" in refusal(lambda: sr.Model(100 * model.transition.toarray()))
    (tmp_path / "t.csv").write_text(",a,b,c\na,33.3,33.3,33.3\nb,0,50,50\nc,0,0,100\n")
    assert sr.load(tmp_path / "t.csv").transition[0, 0] == pytest.approx(1 / 3)


@pytest.mark.parametrize("name", ["percent-no-sign.csv", "counts.csv"])
def test_what_does_not_look_like_rates_gets_a_notice(name):
    with pytest.warns(sr.Notice, match="do not look like rates"):
        assert sr.load(SHAPES / name, continuous=True).continuous


def test_mixed_digits_name_an_option_that_works():
    assert re.search("rounding.*--counts", refusal(lambda: sr.load(SHAPES / "mixed-digits.dat")))
    assert sr.load(SHAPES / "mixed-digits.dat", counts=True).n_states == 3


def mixed_float32():
    rows = np.random.default_rng(1).random((40, 40), dtype=np.float32)
    rows /= rows.sum(1, keepdims=True)
    return 0.7 * rows.astype(float) + 0.3 * np.eye(40)


@pytest.mark.parametrize(
    "rows", [[[0.2857, 0.4286, 0.2858], [0.3333, 0.3333, 0.3333], [0, 0, 1]], mixed_float32()]
)
def test_rounded_arrays_name_a_precision_that_works(rows):
    precision = re.search(r"rounding: pass precision=(\S+)", refusal(lambda: sr.Model(rows)))[1]
    sums = sr.Model(rows, precision=float(precision)).transition.sum(axis=1)
    np.testing.assert_allclose(sums, 1, rtol=1e-12)


def test_a_silent_state_is_named():
    cycle = np.roll(np.eye(3), 1, axis=1)
    with pytest.raises(sr.ModelError, match=r"state 1 .*emits nothing") as caught:
        sr.Model(cycle, emission=[[1, 0], [0, 0], [0, 1]])
    assert "transposed" not in str(caught.value)
    assert str(pickle.loads(pickle.dumps(caught.value))) == str(caught.value)


def test_counts_leave_an_emission_of_chances_alone(tmp_path):
    chain, marks = SHAPES / "marks-transitions.txt", SHAPES / "marks-emissions.txt"
    message = refusal(lambda: sr.load(chain, emission=marks, counts=True))
    assert message.startswith(f"{marks}: ") and "0.07" in message and "--counts" not in message
    (tmp_path / "e.csv").write_text("state,x,y\n1,1,3\n2,5,5\n")
    counted = sr.load(chain, emission=tmp_path / "e.csv", counts=True)
    assert counted.emission.toarray().tolist() == [[0.25, 0.75], [0.5, 0.5]]
