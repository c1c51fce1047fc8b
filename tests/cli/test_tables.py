"""From a table to a smaller table, through files and through pipes."""

import io
import json
import shutil
import sys
import tempfile
from pathlib import Path

import numpy as np
import pytest

import sparsered as sr

SHAPES = Path(__file__).parents[1] / "io" / "shapes"


@pytest.fixture(autouse=True)
def inputs(tmp_path):
    shutil.copytree(SHAPES, tmp_path, dirs_exist_ok=True)


@pytest.fixture
def pipe(monkeypatch, tmp_path):
    """Sets standard input. No temporary file may be left at the end."""
    (temporary := tmp_path / "temporary").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(temporary))
    yield lambda name: monkeypatch.setattr(
        sys, "stdin", io.TextIOWrapper(io.BytesIO(Path(name).read_bytes()))
    )
    assert not list(temporary.iterdir())


@pytest.mark.parametrize(
    ("option", "part", "values"),
    [
        ("--observe stuck", "labels", {"stuck": [0, 0, 1]}),
        ("--labels lift-labels.csv", "labels", {"broken": [0, 0, 1]}),
        ("--rewards lift-costs.csv", "rewards", {"cost": [1, 4, 0]}),
    ],
)
def test_a_table_comes_back_as_a_table(cli, option, part, values):
    outcome = cli(f"reduce lift.csv {option} -o small.csv --json")
    assert outcome.facts["written"] == ["small.csv", f"small.{part}.csv"]
    small = sr.load("small.csv")
    assert small.state_names == ("idle", "up+down", "stuck")
    expected = [[0.4, 0.6, 0], [0.55, 0.4, 0.05], [0, 0, 1]]
    np.testing.assert_allclose(small.transition.toarray(), expected, rtol=1e-15)
    assert {name: own.tolist() for name, own in getattr(small, part).items()} == values


def test_the_starts_come_back_and_the_table_verifies(cli):
    assert cli("reduce lift.csv --observe stuck --initial uniform -o small.csv").status == 0
    assert sr.load("small.csv").initial.toarray().tolist() == [[0.25, 0.5, 0.25]]
    assert cli("verify lift.csv small.csv --initial uniform").status == 0


def test_a_companion_never_replaces_an_input(cli):
    shutil.copy("lift-labels.csv", "small.labels.csv")
    Path("small.csv").touch()
    outcome = cli("reduce lift.csv --labels small.labels.csv -o small.csv")
    assert outcome.status == 2 and "an input" in outcome.err


def test_a_condition_on_two_labels(cli):
    assert cli("lump two-labels.json --json --observe", "a & b").facts["reduced"]["states"] == 3


def test_an_estimate_merges_only_approximately(cli):
    line = "reduce estimated.csv --labels estimated-labels.csv --rtol 0.1 --verify"
    outcome = cli(line)
    assert outcome.status == 0 and "3 -> 2 states" in outcome.out
    assert "approximate" in outcome.out and "bound" in outcome.out
    assert "minimal" not in outcome.out and "proved" not in outcome.out


@pytest.mark.parametrize("name", ["lift.csv", "cube.umb", "oz.npz", "matrix.mat", "bare-list.json"])
def test_standard_input(cli, pipe, name):
    pipe(name)
    facts = cli("info - --json").facts
    assert facts["source"].startswith("standard input as")
    assert facts["states"] == sr.load(name).n_states


def test_standard_output_holds_only_the_file(cli, pipe):
    pipe("lift.csv")
    outcome = cli("reduce - --observe stuck -o -")
    assert len(json.loads(outcome.out)["states"]) == 3
    assert "4 -> 3 states" in outcome.err and "Wrote standard output\n" in outcome.err
    pipe("lift-labels.csv")
    outcome = cli("reduce lift.csv --labels - -o - --format csv-matrix")
    assert outcome.out.startswith(",idle,up+down,stuck\n") and "no place" in outcome.err
    assert cli("reduce lift.csv --observe stuck --map - -q").out.splitlines()[3] == "down,1,0.5"
    assert not Path("-").exists()


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("convert - -", "Error: standard input: the transition row"),
        ("verify - -", "Only one"),
        ("reduce oz.npz -o - --json", "only one thing"),
        ("reduce oz.npz -o - --format prism", "several files"),
    ],
)
def test_streams_that_cannot_work(cli, pipe, line, words):
    pipe("counts.csv")
    outcome = cli(line)
    assert (outcome.status, outcome.out) == (2, "") and words in outcome.err


def test_a_report_without_its_extra_is_refused_before_reading(cli, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.figure", None)
    outcome = cli("reduce counts.csv --report r.html")
    assert outcome.status == 2 and "[plot]" in outcome.err


def test_the_tutorial_shows_the_table_that_is_written(cli):
    root = Path(__file__).parents[2]
    line = "reduce --counts --observe gone -o small.csv --format csv-matrix"
    assert cli(line, str(root / "datasets" / "customers.txt")).status == 0
    assert Path("small.csv").read_text() in (root / "docs" / "tutorial.md").read_text("utf-8")


def test_a_group_keeps_the_name_that_it_was_given(cli):
    outcome = cli("quotient lift.csv -b moving=up,down -b idle,stuck -o - --format csv-matrix")
    assert outcome.out.startswith(",idle+stuck,moving\n")


@pytest.mark.parametrize("option", ["-o", "--map"])
def test_no_output_replaces_a_companion_of_the_input(cli, option):
    cli("reduce lift.csv --observe stuck -o small.csv")
    labels = Path("small.labels.csv").read_bytes()
    assert cli(f"reduce small.csv {option} small.labels.csv").status == 2
    assert Path("small.labels.csv").read_bytes() == labels
