"""Batches that approximate."""

import json
from pathlib import Path

import pytest

import sparsered as sr
from sparsered.cli._root import run


@pytest.mark.slow
def test_rows_state_the_error_and_the_horizon(models, capsys):
    sr.save(queue := sr.gallery.tandem(7), "models/queue.umb")
    sr.save(queue.replace(labels={}, rewards={}), "models/bare.umb")
    line = "batch models -o rows.csv --workers 1 --states 6 --horizon 2 --json"
    assert run(line.split()) == 0
    rows = json.loads(capsys.readouterr().out)["rows"]
    bare, cube, *_, last = rows
    alone = sr.approximate(sr.load("models/queue.umb"), states=6, horizon=2)
    assert (last["reduced_states"], last["error_bound"]) == (alone.model.n_states, alone.error)
    assert (last["approximate"], last["horizon"], last["mode"]) == (True, 2, "single-time")
    assert (cube["approximate"], cube["error_bound"], cube["horizon"]) == (False, 0, None)
    assert (bare["mode"], bare["reduced_states"]) == ("macrostates", 6)

    with pytest.warns(sr.Notice, match="5 of the 5 rows"):
        assert sr.batch("models", "rows.csv", states=6.0, horizon=2) == rows
    asked = {"states": 6, "horizon": 2}
    changes = {"states": 7}, {"horizon": None}, {"error": 1}, {"preserve": "multi-time"}
    for other in ({}, *(asked | change for change in changes)):
        with pytest.raises(sr.SparseredError, match="holds results for the settings"):
            sr.batch("models", "rows.csv", **other)


@pytest.mark.slow
def test_each_property_gives_its_own_horizon(models):
    pytest.importorskip("stormpy")
    sr.save(sr.gallery.tandem(7), "queue.umb")
    lines = ["file,property", "queue.umb,R=? [C<=0.5]", "queue.umb,R=? [S]"]
    Path("list.csv").write_text("\n".join(lines))
    timed, endless = sr.batch("list.csv", "rows.jsonl", error=0.01, workers=1)
    assert (timed["horizon"], timed["reduced_property"]) == (0.5, 'R{"customers"}=? [C<=0.5]')
    assert 0 < timed["error_bound"] <= 0.01 and "does not cover" in endless["error"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"horizon": 1}, "needs error="),
        ({"error": -1}, "error must"),
        ({"states": 2, "rtol": 0.1}, "for exact reduction"),
        ({"states": 2, "budget": 0}, "for exact reduction"),
        ({"error": 0, "method": "reachable"}, "for exact reduction"),
        ({"error": 0.1, "preserve": "untimed"}, "for exact reduction"),
    ],
)
def test_a_mistake_is_refused_before_any_row(models, options, message):
    with pytest.raises(sr.SparseredError, match=message):
        sr.batch("models", "rows.csv", **options)
    assert not Path("rows.csv").exists()
