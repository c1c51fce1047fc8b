"""Batches in real worker processes."""

import csv
import json
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import sparsered as sr
from sparsered.batching import _workers
from sparsered.cli._root import run


@pytest.mark.slow
def test_rows_for_good_and_bad_models(models):
    (models / "cut.umb").write_bytes((models / "cube4.umb").read_bytes()[:1500])
    (models / "notes.txt").write_text("no model")
    rows = sr.batch([models.name, "absent.umb", "./models/cube2.umb"], "rows.jsonl", workers=2)
    assert [(r["file"], r["status"], r["states"], r["reduced_states"]) for r in rows] == [
        ("models/cube2.umb", "ok", 4, 3),
        ("models/cube3.umb", "ok", 8, 4),
        ("models/cube4.umb", "ok", 16, 5),
        ("models/cut.umb", "error", None, None),
        ("absent.umb", "error", None, None),
    ]
    assert all(r["load_seconds"] > 0 < r["reduce_seconds"] for r in rows[:3])
    assert all(0 <= r["residual"] <= 1e-12 and r["error"] is None for r in rows[:3])
    assert rows[4]["error"] == "absent.umb: No such file or directory"
    with open("rows.jsonl") as stream:
        assert list(map(json.loads, stream)) == rows


@pytest.mark.slow
def test_the_command_passes_options_and_reports_failures(models, capsys):
    sr.save(sr.gallery.tandem(2), "models/queue.umb")
    line = "batch models -o rows.csv --workers 1 --observe opposite --initial 15 --method reachable"
    assert run(line.split()) == 1
    assert "4 models: 1 reduced, 3 failed" in capsys.readouterr().out
    with open("rows.csv", newline="") as stream:
        rows = list(csv.DictReader(stream))
    assert [row["reduced_states"] for row in rows] == ["", "", "5", ""]
    assert run(line.replace("models", "models/cube4.umb").split()) == 0


@pytest.mark.slow
def test_a_timeout_costs_one_row(gate):
    rows = sr.batch([gate.path, "models/cube2.umb"], "rows.csv", workers=1, timeout=2)
    assert [row["status"] for row in rows] == ["timeout", "ok"]
    assert rows[0]["error"] == "not finished after 2 s"


@pytest.mark.slow
def test_the_compile_is_not_timed(models, monkeypatch):
    slow_compile = (
        "import time; from numba.core import event; from sparsered.batching import _serve\n"
        "from numba.core.compiler_lock import global_compiler_lock\n"
        "load = _serve.load_with_question\n"
        "def slow(*arguments, **options):\n"
        "    with global_compiler_lock, event.trigger_event('numba:compile'): time.sleep(2.5)\n"
        "    return load(*arguments, **options)\n"
        "_serve.load_with_question = slow; _serve.serve()"
    )
    monkeypatch.setattr(_workers, "_START", slow_compile)
    said = []
    (row,) = sr.batch("models/cube2.umb", "rows.csv", timeout=2, progress=said.append)
    assert row["status"] == "ok"
    assert row["load_seconds"] < 2
    assert "0 of 1 models done, compiling kernels (first use only)" in said
    assert said[-1] == "1 of 1 models done"


@pytest.mark.slow
def test_a_killed_worker_costs_one_row(gate, monkeypatch):
    started, popen = [], subprocess.Popen
    monkeypatch.setattr(
        subprocess, "Popen", lambda *a, **k: started.append(popen(*a, **k)) or started[-1]
    )
    with ThreadPoolExecutor() as threads:
        batch = threads.submit(sr.batch, [gate.path, "models/cube2.umb"], "rows.csv", workers=1)
        with gate.hold():
            started[0].kill()
            rows = batch.result()
    assert [row["status"] for row in rows] == ["killed", "ok"]
    assert "signal 9" in rows[0]["error"]
    assert [process.poll() is None for process in started] == [False, False]


def test_a_worker_that_cannot_start_is_not_blamed_on_the_models(models, monkeypatch):
    monkeypatch.setattr(_workers, "_START", "import a_missing_package")
    with pytest.raises(sr.SparseredError, match=r"could not start.*a_missing_package"):
        sr.batch(models, "rows.jsonl")
    assert (models.parent / "rows.jsonl").read_text() == ""


@pytest.mark.slow
def test_an_interrupted_batch_stops_its_workers_and_resumes(gate, models):
    paths = ["models/cube2.umb", gate.path, "models/cube3.umb"]
    line = [sys.executable, "-m", "sparsered", "batch", *paths, "-o", "rows.jsonl", "--workers=1"]
    output = models.parent / "rows.jsonl"
    with subprocess.Popen(line, stderr=subprocess.DEVNULL) as process:
        try:
            writer = gate.hold()
            while not output.read_text():
                assert process.poll() is None
        finally:
            process.terminate()
    assert process.returncode == -signal.SIGTERM
    gate.wait_until_left(writer)
    finished = json.loads(output.read_text())

    (models / "cube4.umb").replace(gate.path)
    rows = sr.batch(paths, output, workers=1)
    assert rows[0] == finished  # With its times, so it did not run again.
    assert [row["reduced_states"] for row in rows] == [3, 5, 4]


@pytest.mark.slow
def test_the_column_approximate_is_the_result_s(models, capsys):
    near = [[0.5, 0.0, 0.5], [0.0, 0.51, 0.49], [0.0, 0.0, 1.0]]
    model = sr.Model(near, labels={"end": [False, False, True]})
    sr.save(model, "near.npz")
    expected = sr.reduce(model, rtol=0.1).approximate
    line = "batch near.npz models/cube2.umb -o rows.csv --workers 1 --rtol 0.1"
    assert run(line.split()) == 0
    assert ("2 reduced (1 approximately)" in capsys.readouterr().out) == expected
    with open("rows.csv", newline="") as stream:
        assert [row["approximate"] for row in csv.DictReader(stream)] == [str(expected), "False"]


@pytest.mark.slow
def test_the_options_for_tables_reach_the_workers(models, capsys):
    arrays = {"lazy": np.full((3, 3), 1 / 3), "other": np.eye(2)}
    np.savez("several.npz", **arrays)
    (models.parent / "costs.csv").write_text("cost\n1\n1\n2\n")
    line = "batch several.npz -o rows.csv --table lazy --match position --rewards costs.csv --json"
    assert run(line.split()) == 0
    (row,) = json.loads(capsys.readouterr().out)["rows"]
    assert (row["states"], row["reduced_states"]) == (3, 2)
    assert json.loads(row["settings"])["match"] == "position"
