"""NumPy and MATLAB files, workbooks and bare JSON, and formats that are only recognised."""

import json
import pickle
import sys
import zipfile
from pathlib import Path

import numpy as np
import pytest
from scipy.io import savemat
from scipy.sparse import csc_array

import sparsered as sr
from sparsered.io import is_model_file

SHAPES = Path(__file__).parent / "shapes"
BANDS = [[0.62, 0.31, 0.07], [0.14, 0.58, 0.28], [0.09, 0.26, 0.65]]
NAMES = ["Low", "Mid", "High"]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def rows(path, **options):
    return sr.load(path, **options).transition.toarray().tolist()


def workbook(**sheets):
    book = pytest.importorskip("openpyxl").Workbook()  # Its own first sheet stays empty.
    for title, cells in sheets.items():
        sheet = book.create_sheet(title)
        for row in cells:
            sheet.append(row)
    book.save("book.xlsx")
    return "book.xlsx"


@pytest.mark.parametrize(
    "name", ["bare-list.json", "bare-object.json", "matrix.npy", "matrix.mat", "matrix.xlsx"]
)
def test_three_states(name):
    if name.endswith(".xlsx"):
        pytest.importorskip("openpyxl")
    assert rows(SHAPES / name) == BANDS
    assert is_model_file(SHAPES / name)


@pytest.mark.parametrize("array", [np.asfortranarray(BANDS), np.array(BANDS, ">f8")])
def test_numpy_layouts(array):
    np.save("m.npy", array)
    assert rows("m.npy") == BANDS


@pytest.mark.parametrize("how", [{}, {"do_compression": True}, {"format": "4"}])
@pytest.mark.parametrize("kind", [np.array, csc_array])
def test_matlab_layouts(how, kind):
    savemat("m.mat", {"P": kind(BANDS), "n": 3, "title": "bands"}, **how)
    assert rows("m.mat") == BANDS


@pytest.mark.parametrize("name", ["m.mat", "m.npz", "m.json"])
def test_several_matrices_are_named_and_one_is_picked(name):
    both = {"P": BANDS, "Q": np.eye(3).tolist()}
    savemat("m.mat", both)
    np.savez("m.npz", **both)
    Path("m.json").write_text(json.dumps(both))
    with pytest.raises(sr.FormatError, match=r"2 matrices: 'P', 'Q'.*--table"):
        sr.load(name)
    with pytest.raises(sr.FormatError, match="no matrix 'R'"):
        sr.load(name, table="R")
    assert rows(name, table="P") == BANDS and is_model_file(name)


def test_the_parts_of_a_model_come_from_one_file():
    savemat(
        "m.mat", {"A": BANDS, "B": [[1, 0], [0.5, 0.5], [0, 1]], "pi": [0, 1, 0], "c": [1, 2, 3]}
    )
    model = sr.load("m.mat", emission="m.mat:B", initial="m.mat:pi", rewards="m.mat:c")
    assert model.emission[1, 1] == 0.5 and model.initial[0, 1] == 1
    assert model.rewards["c"].tolist() == [1, 2, 3]


def test_sheets():
    chain = [
        ["Bands"],
        [],
        [None, None, *NAMES],
        *([None, n, *r] for n, r in zip(NAMES, BANDS, strict=True)),
    ]
    book = workbook(chain=chain, costs=[["state", "cost"], ["High", 2.5], ["Low", 0]])
    with pytest.raises(sr.FormatError, match=r"2 sheets: 'chain', 'costs'.*--table"):
        sr.load(book)
    model = sr.load(book, table="chain", rewards=f"{book}:costs")
    assert model.state_names == tuple(NAMES) and model.transition.toarray().tolist() == BANDS
    assert model.rewards["cost"].tolist() == [0, 0, 2.5]
    assert is_model_file(book)
    assert not is_model_file(
        workbook(a=[["state", "cost"], ["High", 2.5], ["Low", 1]], b=[["notes"]])
    )


def test_a_formula_without_a_value_is_not_taken_for_zero():
    with pytest.raises(sr.FormatError, match="formula in B1"):
        sr.load(workbook(chain=[[0.5, "=1-A1"], [0, 1]]))


def test_a_missing_extra_is_named_before_anything_is_read(monkeypatch):
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    monkeypatch.setitem(sys.modules, "stormpy", None)
    Path("broken.mtx").write_text("%%MatrixMarket matrix")
    for path, options, extra in (
        (SHAPES / "matrix.xlsx", {}, "xlsx"),
        ("broken.mtx", {"labels": SHAPES / "matrix.xlsx"}, "xlsx"),
        ("broken.mtx", {"property": 'P=? [F "a"]'}, "storm"),
        (SHAPES / "walk.pm", {}, "storm"),
        (SHAPES / "walk.jani", {}, "storm"),
    ):
        with pytest.raises(sr.SparseredError, match=rf"pip install \"\.\[{extra}\]"):
            sr.load(path, **options)


@pytest.mark.parametrize(
    "content",
    [
        {"states": NAMES, "matrix": BANDS},
        dict(zip(NAMES, BANDS, strict=True)),
        {"index": NAMES, "columns": NAMES[::-1], "data": [row[::-1] for row in BANDS]},
    ],
)
def test_other_spellings_of_json(content):
    Path("m.json").write_text(json.dumps(content, indent=1))
    assert rows("m.json") == BANDS and sr.load("m.json").state_names == tuple(NAMES)


def test_a_state_may_be_called_as_a_key_of_the_form():
    Path("m.json").write_text('{"start": {"end": 1}, "end": {}}')
    assert rows("m.json") == [[0, 1], [0, 1]]


class Trap:
    def __reduce__(self):
        return Path("unpickled").touch, ()


def test_pickles_are_never_opened():
    np.save("m.npy", np.array([[Trap()]]))
    np.savez("m.npz", P=np.array([[Trap()]]))
    Path("m.pkl").write_bytes(pickle.dumps(Trap()))
    for name in ("m.npy", "m.npz", "m.pkl"):
        with pytest.raises(sr.FormatError, match="pickle"):
            sr.load(name)
    assert not Path("unpickled").exists()


@pytest.mark.slow
def test_the_limits_on_size_apply():
    with open("m.npy", "wb") as stream:
        header = {"descr": "<f8", "fortran_order": False, "shape": (10**6, 10**6)}
        np.lib.format.write_array_header_1_0(stream, header)
    with pytest.raises(sr.FormatError, match="too short"):
        sr.load("m.npy")
    savemat("wide.mat", {"P": csc_array((2 * 10**6, 2 * 10**6))}, do_compression=True)
    savemat("zeros.mat", {"P": np.zeros((7500, 7500), np.uint8)}, do_compression=True)
    with zipfile.ZipFile("m.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/workbook.xml", bytes(60 << 20))
    for name in ("wide.mat", "zeros.mat", "m.xlsx"):
        with pytest.raises(sr.LimitError):
            sr.load(name)


@pytest.mark.parametrize("name", ["matrix.npy", "matrix.mat", "matrix.xlsx"])
def test_a_damaged_file_gives_our_error_or_a_model(name):
    random, whole = np.random.default_rng(0), (SHAPES / name).read_bytes()
    for trial in range(60):
        content = bytearray(whole if trial % 3 else whole[: random.integers(1, len(whole))])
        content[random.integers(len(content))] = random.integers(256)
        Path(name).write_bytes(content)
        try:
            assert sr.load(name).n_states <= 3
        except sr.SparseredError as error:
            assert name in str(error)


@pytest.mark.parametrize(
    ("name", "content", "title"),
    [
        ("m.xls", b"\xd0\xcf\x11\xe0" + bytes(99), "old Excel"),
        ("m.mat", b"MATLAB 7.3 MAT-file" + bytes(200), "MATLAB 7.3"),
        ("m.h5", b"\x89HDF\r\n\x1a\n" + bytes(99), "HDF5"),
        ("m.parquet", b"PAR1\x15" + bytes(99), "Parquet"),
        ("m.gv", b"digraph g {\n a -> b;\n}\n", "Graphviz"),
        ("m.yaml", b"states: [a, b]\nrows:\n  - [0.5, 0.5]\n", "YAML"),
    ],
)
def test_a_format_that_is_not_read_is_named(name, content, title):
    Path(name).write_bytes(content)
    with pytest.raises(sr.FormatError, match=f"{title}.*does not read"):
        sr.load(name)


@pytest.mark.parametrize("name", ["sections.hmm", "matlab-export.tra"])
def test_an_unknown_format_lists_the_known_ones(name):
    with pytest.raises(sr.FormatError, match=r"format .* not known.*CSV.*UMB"):
        sr.load(SHAPES / name)


def test_sources_and_variables():
    assert sr.load(SHAPES / "walk.umb").variables["x"].tolist() == [2, 3, 1, 0]
    pytest.importorskip("stormpy")
    assert [sr.load(SHAPES / name).n_states for name in ("walk.pm", "walk.jani")] == [4, 1]


@pytest.mark.parametrize("name", ["m.csv", "m.mtx", "m.json", "m.npz", "m.umb"])
def test_a_notice_says_when_variables_are_dropped(name, recwarn):
    sr.save(sr.Model(BANDS, variables={"x": [2, 3, 1]}), name)
    said = any("variables" in str(warning.message) for warning in recwarn)
    assert said == (not sr.load(name).variables) == (name in ("m.csv", "m.mtx"))


def test_a_sheet_of_notes_needs_no_choice():
    with pytest.warns(sr.Notice, match="'chain' was read"):
        assert rows(workbook(notes=[["Read me"]], chain=BANDS)) == BANDS


def test_a_list_of_labels_beside_a_bare_matrix_names_its_states():
    Path("m.json").write_text(json.dumps({"labels": NAMES, "P": BANDS}))
    assert rows("m.json") == BANDS and sr.load("m.json").state_names == tuple(NAMES)


@pytest.mark.parametrize("name", ["m.xlsx", "m.npy", "m.mat"])
def test_a_format_that_is_only_read_says_so(name):
    with pytest.raises(sr.FormatError, match="only read"):
        sr.save(sr.Model(BANDS), name)


def by_name(side, top):
    named = (dict(zip(top, row, strict=True)) for row in BANDS)
    return dict(zip(side, named, strict=True))


@pytest.mark.parametrize(
    "form",
    [
        by_name,
        lambda side, top: {"P": by_name(side, top)},
        lambda side, top: {"index": side, "columns": top, "data": BANDS},
    ],
)
def test_a_bare_object_matches_its_names_as_a_table_does(form):
    path = Path("m.json")
    path.write_text(json.dumps(form([f"from {n}" for n in NAMES], [f"to {n}" for n in NAMES])))
    assert rows(path) == BANDS and sr.load(path).state_names == tuple(NAMES)
    path.write_text(json.dumps(form(NAMES, ["Low", "Med", "High"])))
    with pytest.raises(sr.FormatError, match=r"'Mid' have no column.*'Med' have no row"):
        sr.load(path)
    assert rows(path, match="position") == BANDS


def test_gaps_in_a_bare_object():
    (path := Path("m.json")).write_text('{"a": {"a": null, "b": 1}, "b": {"c": 1}}')
    assert rows(path) == [[0, 1, 0], [0, 0, 1], [0, 0, 1]]
    with pytest.raises(sr.FormatError, match="every column"):
        sr.load(path, match="position")
    path.write_text('{"a": {"a": NaN, "b": 1}, "b": {"a": 1}}')
    with pytest.raises(sr.FormatError, match="not a finite number"):
        sr.load(path)


@pytest.mark.parametrize(
    "text",
    [
        str(np.array(BANDS)),
        np.array2string(np.array(BANDS), max_line_width=14),
        "[0.62 0.31 0.07; 0.14 0.58 0.28; 0.09 0.26 0.65]",
        "P = [0.62, 0.31, 0.07;\n     0.14, 0.58, 0.28\n     0.09, 0.26, 0.65];\n",
        f"P = {BANDS}",
    ],
)
def test_a_matrix_in_brackets(text):
    Path("m.txt").write_text(text)
    assert rows("m.txt") == BANDS


def test_names_in_brackets_stay_names():
    Path("m.txt").write_text("[0] [1] 1\n[1] [0] 1\n[2] [2] 1")
    assert sr.load("m.txt", layout="edges").state_names == ("[0]", "[1]", "[2]")
