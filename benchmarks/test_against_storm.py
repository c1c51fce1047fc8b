"""From a model in memory to the finished quotient, against Storm's bisimulation in the same run."""

from importlib.util import find_spec

import numpy as np
import pytest

import sparsered as sr
from benchmarks.table import suite_means
from sparsered import gallery
from tests.prism_suite import CASES, write_chain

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
ROUNDS = 5


@pytest.fixture(scope="module")
def rows():
    return []


def measure(watch, name, model, path, query):
    lump, lumped = watch.main(lambda: sr.lump(model), ROUNDS)
    reduce, reduced = watch.beside(lambda: sr.reduce(model), ROUNDS)
    vector = np.ones(model.n_states)
    row = {
        "chain": name,
        "states": model.n_states,
        "lump": lump,
        "lump_size": lumped.model.n_states,
        "reduce": reduce,
        "reduce_size": reduced.model.n_states,
        "products": lump / watch.beside(lambda: model.transition @ vector, 10)[0],
        "megabytes": watch.peak_bytes(lambda: sr.reduce(model)) / 1e6,
    }
    if path is not None:
        import stormpy

        theirs, queries = stormpy.build_model_from_umb(str(path)), stormpy.parse_properties(query)
        bisimulation = stormpy.transformations.perform_bisimulation
        storm, quotient = watch.beside(lambda: bisimulation(theirs, queries), ROUNDS)
        row |= {
            "storm": storm,
            "storm_size": quotient.nr_states,
            "speedup": storm / lump,
            "speedup_1": storm / watch.beside(lambda: sr.lump(model, threads=1), ROUNDS)[0],
            "slowdown": reduce / storm,
        }
        path.unlink()
    return row


@pytest.mark.parametrize("name", GALLERY)
def test_gallery(watch, tmp_path, name):
    build, query = GALLERY[name]
    model, path = build(), None
    if query and find_spec("stormpy"):
        sr.save(model, path := tmp_path / "chain.umb")
    row = measure(watch, f"gallery {name}", model, path, query)
    watch.record(row)
    assert row["reduce_size"] <= row["lump_size"] <= row.get("storm_size", model.n_states)


@pytest.mark.parametrize("name", CASES)
def test_prism_suite(watch, tmp_path, pytestconfig, rows, name):
    if not (folder := pytestconfig.getoption("--prism-suite")):
        pytest.skip("needs --prism-suite")
    path = write_chain(name, folder, tmp_path)
    model = sr.load(path)
    row = measure(watch, name, model, path, CASES[name].property)
    row["counted"] = model.n_transitions > 100_000
    watch.record(row)
    rows.append(row)
    assert row["lump_size"] == CASES[name].sizes[1]
    assert not row["counted"] or min(row["speedup"], row["speedup_1"]) >= 1


def test_the_targets_on_the_prism_suite(rows):
    if len(rows) < len(CASES):
        pytest.skip("needs the whole suite")
    means = suite_means(rows)
    assert means["speedup"] >= 2.5
    assert means["slowdown"] <= 1.5
