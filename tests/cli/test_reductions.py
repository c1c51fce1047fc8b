import csv
import os
from dataclasses import replace

import numpy as np
import pytest

import sparsered as sr
from sparsered.cli import _options
from sparsered.lumping import KINDS
from sparsered.pipeline import METHODS
from sparsered.reduction import PRESERVE


def test_choices_are_the_librarys():
    assert (_options.KINDS, _options.METHODS, _options.PRESERVE) == (KINDS, METHODS, PRESERVE)


def test_reduce_writes_a_model_with_the_same_marginals(cli):
    done = cli("reduce cube.umb -o small.umb")
    assert (done.status, done.err) == (0, "")
    assert "cube.umb as UMB: DTMC, 16 states, 80 transitions" in done.out
    assert "16 -> 5 states" in done.out
    times = range(10)
    expected = sr.load("cube.umb").marginals(times)
    assert np.allclose(sr.load("small.umb").marginals(times), expected, rtol=1e-12, atol=0)


def test_json_has_the_steps_and_nothing_else_is_on_stdout(cli):
    facts = cli("reduce cube.umb --json --quiet -o small.npz").facts
    saved = sr.load_reduction("small.npz")
    assert (facts["original"]["states"], facts["reduced"]["states"]) == (16, 5)
    assert [step["name"] for step in facts["steps"]] == [step.name for step in saved.steps]
    assert (facts["lower_bound"], facts["minimal"]) == (saved.lower_bound, saved.minimal)
    assert facts["written"] == ["small.npz"]


def test_options_reach_the_library(cli, monkeypatch):
    heard, real = {}, sr.reduce
    monkeypatch.setattr(sr, "reduce", lambda model, **given: heard.update(given) or real(model))
    line = "reduce oz.npz --preserve single-time --method observable --budget inf --rtol 1e-9"
    assert cli(f"{line} --threads 3 --observe", 'dry, "a,b"', "--observe", "c").status == 0
    assert callable(heard.pop("progress"))
    assert heard == {
        "preserve": "single-time",
        "method": "observable",
        "observe": ["dry", "a,b", "c"],
        "budget": float("inf"),
        "rtol": 1e-9,
        "threads": 3,
    }


def test_observing_nothing_leaves_one_state(cli):
    assert cli("reduce cube.umb --json --observe", "").facts["reduced"]["states"] == 1


@pytest.mark.parametrize(
    ("lower_bound", "finished", "said", "unsaid"),
    [
        (None, True, [], ["minimal", "lower bound", "budget"]),
        (5, True, ["lower bound 5", "minimal"], ["budget"]),
        (3, True, ["lower bound 3"], ["minimal", "budget"]),
        (None, False, ["out of budget", "Out of budget: effective subspace"], ["minimal"]),
    ],
)
def test_the_table_claims_only_what_the_result_does(
    cli, monkeypatch, lower_bound, finished, said, unsaid
):
    lumped = sr.lump(sr.load("cube.umb"))
    last = sr.Step("effective subspace", "effective", 5, 5, 0.0, 0.0, finished)
    result = replace(lumped, steps=(*lumped.steps, last), lower_bound=lower_bound)
    monkeypatch.setattr(sr, "reduce", lambda *_, **__: result)
    out = cli("reduce cube.umb").out
    assert [text for text in said + unsaid if text in out] == said


def test_many_steps_make_a_short_table(cli, monkeypatch):
    lumped = sr.lump(sr.load("cube.umb"))
    monkeypatch.setattr(sr, "reduce", lambda *_, **__: replace(lumped, steps=lumped.steps * 500))
    out = cli("reduce cube.umb").out
    assert "(488 more steps)" in out
    assert len(out.splitlines()) < 25


def test_map_names_each_state(cli):
    assert cli("lump oz.npz --map map.csv --quiet") == (0, "", "")
    with open("map.csv", newline="", encoding="utf-8-sig") as stream:
        rows = [(r["state"], r["block"], float(r["weight"])) for r in csv.DictReader(stream)]
    assert [row[:2] for row in rows] == [("rain", "0"), ("nice", "1"), ("snow", "0")]
    assert rows[0][2] + rows[2][2] == rows[1][2] == 1


@pytest.mark.parametrize("kind", KINDS)
def test_lump_gives_each_kind(cli, kind):
    done = cli(f"lump cube.umb --kind {kind} --verify --json")
    assert done.facts["steps"][0]["name"] == f"{kind} lumping"
    # Without a clock, the four distances to the far corner look alike.
    assert done.facts["reduced"]["states"] == (2 if kind == "weak" else 5)
    assert done.facts["verification"]["equivalent"]


def test_lump_starts_from_a_partition(cli, tmp_path):
    (tmp_path / "blocks.csv").write_text("state,block\nrain,wet\nnice,dry\nsnow,wet\n")
    done = cli("lump bare.npz --partition blocks.csv --verify --json")
    assert (done.status, done.facts["reduced"]["states"]) == (0, 2)


def test_a_result_that_fails_its_check_is_not_written(cli, monkeypatch):
    right = sr.lump(sr.load("oz.npz"))
    wrong = replace(right, model=right.model.replace(transition=[[0.7, 0.3], [1, 0]]))
    monkeypatch.setattr(sr, "reduce", lambda *_, **__: wrong)
    done = cli("reduce oz.npz --verify -o small.npz")
    assert done.status == 1
    assert "Not equivalent" in done.out
    assert not os.path.exists("small.npz")


def test_a_notice_is_one_plain_line_on_stderr(cli):
    done = cli("reduce bare.npz -o small.npz")
    (line,) = done.err.splitlines()
    assert line.startswith("Notice: the model has no emission, label or reward")
    assert cli("reduce bare.npz --json").facts["notices"] == [line.removeprefix("Notice: ")]
    assert cli("reduce bare.npz --quiet") == (0, "", "")


def test_report_is_written(cli, tmp_path):
    pytest.importorskip("matplotlib")
    assert cli("reduce oz.npz --report page.html").status == 0
    assert "ordinary lumping" in (tmp_path / "page.html").read_text(encoding="utf-8")
