"""The file of rows, with a stand-in for the workers that records what it is asked to run."""

import csv
import os
import subprocess
import sys
from itertools import takewhile
from pathlib import Path

import pytest

import sparsered as sr
from sparsered.batching import _batch, _journal

AWKWARD = '=HYPERLINK("x"),\n;+1\t"'
ENDINGS = pytest.mark.parametrize("output", ["rows.csv", "rows.jsonl"])


@pytest.fixture
def ran(models, monkeypatch):
    paths = []

    def run_locally(jobs, *_):
        for job in reversed(jobs):
            paths.append(os.path.basename(job.path))
            if "3" in paths[-1]:
                yield job, {"status": "error", "error": AWKWARD}
            else:
                yield job, {"status": "ok", "states": 7, "minimal": False, "residual": 1e-17}

    monkeypatch.setattr(_batch, "run_locally", run_locally)
    return paths


@ENDINGS
def test_a_finished_batch_runs_nothing_and_reads_back_the_same(ran, output):
    rows = sr.batch("models", output)
    content = Path(output).read_bytes()
    ran.clear()
    with pytest.warns(sr.Notice, match="3 of the 3 rows"):
        assert sr.batch(os.path.abspath("models"), output) == rows
    assert (ran, Path(output).read_bytes()) == ([], content)


@pytest.mark.slow
@ENDINGS
def test_a_file_cut_anywhere_resumes(ran, output, monkeypatch):
    monkeypatch.setattr(os, "fsync", lambda _: None)
    paths = ["models/cube2.umb", "models/cube3.umb"]
    sr.batch(paths[0], output)
    first = len(Path(output).read_bytes())
    rows = sr.batch(paths, output)
    content = Path(output).read_bytes()
    for length in range(first, len(content) - 1):
        Path(output).write_bytes(content[:length])
        ran.clear()
        assert sr.batch(paths, output) == rows
        assert (ran, Path(output).read_bytes()) == (["cube3.umb"], content)


def test_retry_runs_only_the_error_rows(ran):
    sr.batch("models", "rows.csv")
    ran.clear()
    assert len(sr.batch("models", "rows.csv", retry=True, timeout=100)) == 3
    assert ran == ["cube3.umb"]


def test_a_changed_model_or_companion_runs_again(ran, models):
    for name in ("m1.tra", "m1.lab"):
        (models / name).write_text("1")
    sr.batch("models", "rows.jsonl")
    ran.clear()
    sr.save(sr.gallery.hypercube(6), "models/cube2.umb")
    (models / "m10.lab").write_text("of another model")
    sr.batch("models", "rows.jsonl")
    (models / "m1.lab").write_text("longer")
    sr.batch("models", "rows.jsonl")
    assert ran == ["cube2.umb", "m1.tra"]
    assert len(Path("rows.jsonl").read_text().splitlines()) == 4


def test_the_tables_beside_a_csv_belong_to_it(ran, models):
    sr.save(sr.Model([[0.5, 0.5], [0, 1]], initial=0, labels={"a": [1, 0]}), models / "m.csv")
    sr.batch(sorted(models.glob("m.*")), "rows.jsonl")
    (models / "m.labels.csv").write_text("state,other\n0,1\n1,0\n")
    sr.batch(sorted(models.glob("m.*")), "rows.jsonl")
    assert ran == ["m.csv", "m.csv"]


def test_rows_of_other_models_stay(ran):
    sr.batch("models/cube2.umb", "rows.jsonl")
    assert len(sr.batch("models/cube4.umb", "rows.jsonl")) == 1
    assert len(Path("rows.jsonl").read_text().splitlines()) == 2


def test_results_of_other_settings_are_not_mixed_in(ran):
    sr.batch("models/cube3.umb", "rows.csv", observe="misspelt")
    sr.batch("models", "rows.csv", load_options={"counts": False})
    sr.batch("models", "rows.csv")
    assert len(ran) == 4
    with pytest.raises(sr.SparseredError, match="settings"):
        sr.batch("models", "rows.csv", preserve="single-time")


@pytest.mark.parametrize("content", ["from,to,p\n0,0,1\n", "precious", '{"a": 1}\n', '{"a": 1}'])
@ENDINGS
def test_a_foreign_file_is_left_alone(ran, output, content):
    Path(output).write_text(content)
    with pytest.raises(sr.FormatError, match="does not hold a batch's rows"):
        sr.batch("models", output)
    assert Path(output).read_text() == content


def test_text_stays_text(ran):
    names = ["=1+1.umb", "@a,\n'b.umb", "'=quoted.umb", "stray\udcff.umb", "3.umb"]
    rows = sr.batch(names, "rows.csv")
    with open("rows.csv", newline="", encoding="utf-8") as stream:
        cells = list(csv.DictReader(stream))
    assert [row["file"] for row in cells[:2]] == ["'" + name for name in names[:2]]
    assert cells[-1]["error"] == "'" + AWKWARD
    assert sr.batch(names, "rows.csv") == rows
    assert len(ran) == len(names)


def test_companions_and_the_output_are_no_models(ran, models):
    (models / "cube2.lab").write_text("")
    sr.batch("models", "models/rows.csv")
    assert len(sr.batch(models.iterdir(), "models/rows.csv")) == 3


@pytest.mark.parametrize(
    "mistake",
    [
        {"preserve": "all"},
        {"method": "best"},
        {"observe": 3},
        {"rtol": 2},
        {"budget": float("nan")},
        {"workers": 0},
        {"timeout": 0},
        {"scheduler": 8786},
        {"load_options": {"ctmc": True}},
        {"load_options": {"initial": [0.5, 0.5]}},
        {"paths": []},
        {"paths": 3},
    ],
)
def test_a_mistake_in_the_call_is_raised_before_any_row(ran, mistake):
    with pytest.raises(sr.SparseredError):
        sr.batch(**{"paths": "models", "output": "rows.csv"} | mistake)
    assert not ran
    assert not os.path.exists("rows.csv")


@pytest.mark.parametrize("spelling", ["rows.csv", "models/../rows.csv", "link.csv"])
def test_a_second_batch_on_one_output_is_refused(ran, spelling):
    def meanwhile(text):
        with pytest.raises(sr.SparseredError, match="another batch is writing"):
            sr.batch("models/cube4.umb", spelling)
        sr.batch("models/cube4.umb", "other.csv")

    pytest.importorskip("fcntl")
    os.symlink("rows.csv", "link.csv")
    rows = sr.batch("models", "rows.csv", progress=meanwhile)
    assert sr.batch("models", spelling) == rows
    assert sorted(os.listdir()) == ["link.csv", "models", "other.csv", "rows.csv"]


@pytest.mark.slow
def test_a_killed_batch_leaves_no_lock_in_the_way(ran):
    pytest.importorskip("fcntl")
    script = (
        "import os, sys; sys.path[:] = sys.argv[1:]; import sparsered as sr;"
        "sr.batch('models', 'rows.csv', progress=lambda _: os.kill(os.getpid(), 9))"
    )
    assert subprocess.run([sys.executable, "-c", script, *sys.path]).returncode == -9
    assert len(os.listdir()) == 3
    assert len(sr.batch("models", "rows.csv")) == 3
    assert sorted(os.listdir()) == ["models", "rows.csv"]


@ENDINGS
@pytest.mark.parametrize("first_new", ["approximate", "error_bound"])
def test_rows_without_the_later_columns_resume(ran, output, first_new, monkeypatch):
    older = dict(takewhile(lambda column: column[0] != first_new, _journal.COLUMNS.items()))
    with monkeypatch.context() as patch:
        patch.setattr(_journal, "COLUMNS", older)
        rows = sr.batch("models", output)
    assert first_new not in Path(output).read_text()
    ran.clear()
    resumed = sr.batch("models", output)
    assert resumed == [dict.fromkeys(_journal.COLUMNS) | row for row in rows]
    assert not ran and first_new in Path(output).read_text()


@pytest.mark.parametrize("option", ["emission", "labels", "rewards", "initial"])
def test_a_file_that_all_models_share_is_no_model_and_counts_as_theirs(ran, models, option):
    (shared := models / "shared.csv").write_text("0.5,0.5\n0.5,0.5\n")
    sr.batch("models", "rows.csv", load_options={option: shared})
    shared.write_text("1,0\n0,1\n")
    sr.batch("models", "rows.csv", load_options={option: shared})
    assert ran == 2 * ["cube4.umb", "cube3.umb", "cube2.umb"]
