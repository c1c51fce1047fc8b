"""From a model in memory to the finished quotient, against Storm's bisimulation in the same run."""

from importlib.util import find_spec

import numpy as np
import pytest

import sparsered as sr
from benchmarks.table import GROUPS, suite_means
from sparsered import gallery
from tests.prism_suite import CASES, ENTRIES, QVBS

# Each with the property for which Storm reduces it. Storm has no emissions.
GALLERY = {
    "nand": (gallery.nand, 'P=? [ F "goal" ]'),
    "herman": (gallery.herman, 'R{"steps"}=? [ F "stable" ]'),
    "tandem": (gallery.tandem, 'R{"customers"}=? [ I=0.2 ]'),
    "hypercube": (gallery.hypercube, 'P=? [ F "opposite" ]'),
    "machines": (gallery.machines, 'P=? [ F[1,1] "outage" ]'),
    "planted": (gallery.planted, None),
    "lexicon": (gallery.lexicon, None),
}
TURNS, SHORT_ROUNDS = 5, 3


@pytest.fixture(scope="module")
def rows():
    return []


def storm_job(path, query):
    import stormpy

    theirs, queries = stormpy.build_model_from_umb(str(path)), stormpy.parse_properties(query)
    return lambda: stormpy.transformations.perform_bisimulation(theirs, queries)


def measure(watch, name, model, path, query):
    jobs = {"lump": lambda: sr.lump(model), "reduce": lambda: sr.reduce(model)}
    if path is not None:
        jobs |= {"lump_1": lambda: sr.lump(model, threads=1), "storm": storm_job(path, query)}
    rounds = 1 if model.n_transitions > 1_000_000 else SHORT_ROUNDS
    seconds, results = watch.in_turns(jobs, TURNS, rounds)
    lump, reduce, reduced = seconds["lump"], seconds["reduce"], results["reduce"]
    if reduced.model.n_states <= 1000:
        assert all(step.finished for step in reduced.steps if "algebra" in step.name)
    vector = np.ones(model.n_states)
    row = {
        "chain": name,
        "states": model.n_states,
        "lump": lump,
        "lump_size": results["lump"].model.n_states,
        "reduce": reduce,
        "reduce_size": reduced.model.n_states,
        "products": lump / watch.beside(lambda: model.transition @ vector, 10)[0],
        "megabytes": watch.peak_bytes(lambda: sr.reduce(model)) / 1e6,
    }
    if storm := seconds.get("storm"):
        row |= {
            "storm": storm,
            "storm_size": results["storm"].nr_states,
            "speedup": storm / lump,
            "speedup_1": storm / seconds["lump_1"],
            "reduce_speedup": storm / reduce,
        }
    return row


@pytest.mark.parametrize("name", GALLERY)
def test_gallery(watch, tmp_path, name):
    build, query = GALLERY[name]
    model, path = build(), None
    if query and find_spec("stormpy"):
        sr.save(model, path := tmp_path / "chain.umb", format="umb-storm")
    row = measure(watch, f"gallery {name}", model, path, query)
    if path:
        path.unlink()
    watch.record(row)
    assert row["reduce_size"] <= row["lump_size"] <= row.get("storm_size", model.n_states)


@pytest.mark.parametrize("name", ENTRIES)
def test_public_suites(watch, chain, rows, name):
    path, query = chain(name)
    model = sr.load(path)
    row = measure(watch, name, model, path, query)
    if model.n_transitions >= 100_000:
        row["group"] = "small" if name.startswith("small") else "large"
    watch.record(row)
    rows.append(row)
    assert row["reduce_size"] <= row["lump_size"] <= row["storm_size"]
    if case := (CASES | QVBS).get(name):
        assert (row["lump_size"], row["reduce_size"]) == case.sizes[1:3]
    assert "group" not in row or (row["speedup"] >= 2 and row["reduce_speedup"] >= 0.5)


@pytest.mark.parametrize("groups", [GROUPS, ("small",)], ids=["all", "small"])
def test_the_means(rows, groups):
    if len(rows) < len(ENTRIES):
        pytest.skip("needs both suites")
    means = suite_means(rows, groups)
    assert means["speedup"] >= 4
    assert means["reduce_speedup"] >= 1.25
