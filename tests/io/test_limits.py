"""Hopeless text is refused, and its harmless look-alikes load. The limits are scaled down."""

import gzip
import json
import lzma
import re
import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import sparsered as sr
from sparsered._support import _memory
from sparsered.io import storage
from sparsered.io.storage import _archives as _files
from sparsered.io.storage import _effort
from sparsered.io.text import _pieces

TRA = "2 2\n0 1 1\n1 1 1\n"
DRN = "@type: DTMC\n@nr_states\n1\n@model\n"
MTX = "%%MatrixMarket matrix "
PACK = {".gz": gzip.compress, ".xz": lzma.compress}


@pytest.fixture
def load(tmp_path):
    def written_and_loaded(name, text, **options):
        path = tmp_path / name
        path.write_bytes(PACK.get(path.suffix, bytes)(text.encode()))
        if name.startswith("companion"):
            (path := tmp_path / "companion.tra").write_text(TRA)
        return sr.load(path, **options)

    return written_and_loaded


@pytest.fixture
def short_lines(monkeypatch):
    for module in (_effort, storage):
        monkeypatch.setattr(module, "MAX_LINE", 2000)
    monkeypatch.setattr(_files, "BLOCK", 1024)


@pytest.fixture
def small_archives(monkeypatch):
    monkeypatch.setattr(_effort, "FREE_BYTES", 0)
    monkeypatch.setattr(_files, "BLOCK", 4096)


@pytest.fixture
def one_megabyte(monkeypatch):
    for module in (_memory, _effort):
        monkeypatch.setattr(module, "SMALL", 0)
        monkeypatch.setattr(module, "available_memory", lambda: 10**6)


@pytest.mark.parametrize(
    ("name", "head", "unit"),
    [
        ("m.csv", "", "0.5,"),
        ("m.csv.gz", "from,to\n", "a"),
        ("m.json", '{"transition": [[', "0,"),
        ("m.tra", "", "0 "),
        ("m.tra", "2 2\n", "0 "),
        ("m.tra", "2 2\n0 ", "1:0 "),
        ("m.tra.xz", "dtmc\n", "0 0 1 "),
        ("m.drn", DRN + "state 0 ", "a "),
        ("m.mtx", MTX + "array real general\n2 2\n", "0 "),
        ("m.mtx", MTX + "coordinate real general\n2 2 2\n", "1 "),
        ("companion.lab", "", '0="a" '),
        ("companion.sta", "(x)\n0:(", "0,"),
        ("companion.srew", "2 2\n", "0 "),
    ],
)
def test_an_endless_line(load, short_lines, name, head, unit):
    line = head.count("\n") + 1
    with pytest.raises(sr.LimitError, match=f"{name}, line {line}: the line passes the limit"):
        load(name, head + unit * 300_000)


@pytest.mark.parametrize("format", ["json", "prism-rows"])
def test_our_own_long_lines_load(tmp_path, short_lines, format):
    hub = np.eye(1024)
    hub[0] = 1 / 1024
    sr.save(sr.Model(hub), tmp_path / "m.tra", format=format)
    assert np.array_equal(sr.load(tmp_path / "m.tra").transition.toarray(), hub)


def test_compact_json_loads(load):
    assert load("m.json", json.dumps({"transition": np.eye(200).tolist()})).n_states == 200


def test_a_row_may_be_as_wide_as_the_model(load, tmp_path, monkeypatch, short_lines):
    monkeypatch.setattr(storage, "MAX_COLUMNS", 10)
    monkeypatch.setattr(storage, "MAX_SPARE_COLUMNS", 10)
    row = ",".join(["0.001"] * 1000)
    (tmp_path / "start.csv").write_text(row)
    edges = "from,to\n" + "".join(f"{k},0\n" for k in range(1000))
    assert load("m.csv", edges, initial=tmp_path / "start.csv").initial.nnz == 1000
    with pytest.raises(sr.LimitError, match="line 1: a row of 1,000 cells passes the limit of 12"):
        load("m.tra", TRA, initial=tmp_path / "start.csv")
    with pytest.raises(sr.LimitError, match="line 2: a row of 11 cells"):
        load("m.csv", "0,1\n" + "0," * 10 + "1\n")
    assert sr.io.is_model_file(tmp_path / "m.csv")  # So a batch reports it.


def test_an_endless_cell(load):
    with pytest.raises(sr.LimitError, match="line 2: a cell passes"):
        load("m.csv", "from,to\na," + "b" * (2**20 + 1))


@pytest.mark.parametrize("packing", PACK)
@pytest.mark.parametrize(
    ("name", "head", "unit"),
    [
        ("m.tra", "dtmc\n", "0 0 1\n"),
        ("m.tra", "9 900000000\n", "0 0 1\n0 1 1\n"),
        ("m.tra", "STATES 9\nTRANSITIONS 900000000\n", "1 1 1\n"),
        ("m.drn", DRN, "state 0\naction 0\n0 : 1\n"),
        ("m.drn", DRN + "state 0\naction 0\n", "0 : 1\n"),
        ("m.mtx", MTX + "coordinate real general\n9 9 900000000\n", "1 1 1\n"),
        ("companion.lab", '0="a"\n', "0: 0\n"),
    ],
)
def test_an_archive_of_the_same_lines(load, small_archives, name, head, unit, packing):
    with pytest.raises(sr.LimitError, match="the same lines over and over"):
        load(name + packing, head + unit * 20_000)


def test_lines_that_repeat_for_a_reason_load(load, small_archives, tmp_path):
    zeros = MTX + "array real general\n200 200\n" + "".join(f"{x:g}\n" for x in np.eye(200).flat)
    assert load("m.mtx.gz", zeros).n_transitions == 200
    assert load("log.csv.gz", "from,to\n" + "a,b\nb,a\n" * 20_000, counts=True).n_states == 2
    sr.save(sr.Model(np.tile([0.125] * 8 + [0] * 992, (1000, 1))), tmp_path / "m.drn.gz")
    assert sr.load(tmp_path / "m.drn.gz").n_transitions == 8000


@pytest.mark.parametrize(
    ("name", "head", "unit"),
    [
        ("m.csv.gz", "from,to\n", "0,0\n" * 5),
        ("m.csv", "", "0," * 9 + "1\n"),
        ("m.csv", "", "0 " * 9 + "1\n"),
        ("m.tra", "dtmc\n", "0 0 1\n" * 10),
        ("m.json", '{"transition": [[', "0,"),
    ],
)
def test_what_cannot_fit(load, one_megabyte, name, head, unit):
    with pytest.raises(sr.LimitError, match=f"reading .*{name} would need"):
        load(name, head + unit * 5000)


def test_commas_in_names_and_padding_take_no_memory(load, one_megabyte):
    name = '"' + "," * 30_000 + '"'
    assert load("m.csv", f"from,to\n{name},{name}\na,a\nb,b\n").n_states == 3
    assert load("m.json", f'{{"comment": "\\"", "transition": {{{name}: {name}}}}}').n_states == 1
    assert load("m.txt", "from to\n0" + " " * 30_000 + "0\n").n_states == 1


@settings(derandomize=True, deadline=None)
@given(st.text('a,"\n', max_size=40), st.integers(1, 8))
def test_the_counts_against_plain_python(text, size):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(_effort, "BLOCK", size)
        patch.setattr(_effort, "MAX_LINE", size)
        outside = "".join(text.split('"')[::2])
        assert _effort.count_unquoted(text.encode(), b",") == outside.count(",")
        long = re.search(f"(?m)^.{{{size + 1}}}", text)
        assert _effort.long_line(text.encode()) == (long and long.start())


@pytest.mark.parametrize("continuous", [False, True])
def test_loading_umb_holds_the_transitions_once(tmp_path, monkeypatch, continuous):
    monkeypatch.setattr(_pieces, "_ENTRIES_PER_BATCH", 10_000)
    rates = np.random.default_rng(0).random((1000, 1000)) * (1 - np.eye(1000))
    model = sr.Model(
        rates / rates.sum(axis=1, keepdims=True),
        continuous=continuous,
        initial=0,
        transition_rewards={"toll": rates[0]},
    )
    sr.save(model, tmp_path / "m.umb", format="umb-prism")
    tracemalloc.start()
    loaded = sr.load(tmp_path / "m.umb")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < (1.9 if continuous else 1.4) * 12 * model.n_transitions
    assert type(loaded.transition) is type(model.transition)
    assert (loaded.transition != model.transition).nnz == 0
    assert loaded.transition_rewards["toll"] == pytest.approx(rates[0], rel=1e-14)
