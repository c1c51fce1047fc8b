import gzip
import lzma

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import sparsered as sr

OZ = [[0.5, 0.25, 0.25], [0.5, 0, 0.5], [0.25, 0.25, 0.5]]
CLEAN = ",NA,007,été\nNA,0.5,0.25,0.25\n007,0.5,0,0.5\nété,0.25,0.25,0.5\n"
EDGES = ["NA,NA,0.5", "NA,007,0.25", "NA,été,0.25", "007,NA,0.5", "007,été,0.5"]
EDGES += ["été,NA,0.25", "été,007,0.25", "été,été,0.5"]
FORMS = {
    "clean": CLEAN.encode(),
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16 with tabs": CLEAN.replace(",", "\t").encode("utf-16"),
    "code page": CLEAN.encode("cp1252"),
    "CRLF": CLEAN.replace("\n", "\r\n").encode(),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ",").encode(),
    "percentages": CLEAN.replace("0.5", "50%").replace("0.25", "25 %").encode(),
    "fractions": CLEAN.replace("0.5", "1/2").replace("0.25", "1/4").encode(),
    "title": ("Weather in Oz,,,\n,,,\n" + CLEAN).encode(),
    "empty rows and columns": (CLEAN.replace("\n", ",,\n\n") + ",,,,,\n").encode(),
    "spaces": CLEAN.replace(",", " , ").encode(),
    "R's write.table": CLEAN[1:].replace(",", " ").encode(),
    "edges": "\n".join(["from,to,p", *EDGES]).encode(),
    "pandas' index": "\n".join([",from,to,p", *(f"{k},{e}" for k, e in enumerate(EDGES))]).encode(),
    "R's index": "\n".join(
        ['"","from","to","p"', *(f'"{k}",{e}' for k, e in enumerate(EDGES, 1))]
    ).encode(),
    "gzip": gzip.compress(CLEAN.encode()),
    "xz": lzma.compress(CLEAN.encode()),
}


@pytest.fixture
def load(tmp_path):
    def load(name, content, **options):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return sr.load(tmp_path / name, **options)

    return load


@pytest.mark.parametrize("form", FORMS)
def test_the_same_model_comes_out(load, form):
    model = load("oz.csv", FORMS[form])
    assert model.state_names == ("NA", "007", "été")
    assert model.transition.toarray().tolist() == OZ


@pytest.mark.parametrize("digits", [10, 12, "float32"])
def test_rounded_exports_reduce_as_the_clean_model(load, digits):
    model = sr.gallery.planted(300, 12)
    edges = model.transition.tocoo()
    lines = [f"300 {edges.nnz}"]
    for source, target, value in zip(edges.row, edges.col, edges.data, strict=True):
        text = str(np.float32(value)) if digits == "float32" else f"{value:.{digits}g}"
        lines.append(f"{source} {target} {text}")
    with pytest.warns(sr.Notice, match="renormalised"):
        rounded = load("m.tra", "\n".join(lines) + "\n", emission=model.emission)
    assert np.array_equal(sr.reduce(rounded).blocks, sr.reduce(model.replace(initial=0)).blocks)


@given(st.lists(st.floats(1e-300, 1e300), min_size=1, max_size=20), st.sampled_from([5, 17, 25]))
def test_the_compiled_parser_rounds_as_python_does(tmp_path_factory, values, digits):
    texts = [f"{value:.{digits}g}" for value in values] * (2000 // len(values))
    lines = [f"{state} {state + 1} {text}\n" for state, text in enumerate(texts)]
    path = tmp_path_factory.getbasetemp() / "parser.tra"
    path.write_text("ctmc\n" + "".join(lines))
    assert sr.load(path).transition.data.tolist() == list(map(float, texts))


MTX = "%%MatrixMarket matrix coordinate real general\n"
DRN = (
    "@type: DTMC\n@parameters\n{}\n@reward_models\n\n@nr_states\n{}\n@model\nstate 0\n\taction 0\n"
)


def test_fractions_in_matrix_market_are_not_cut_short(load):
    model = load("m.mtx", MTX + "2 2 3\n1 1 1/3\n1 2 2/3\n2 2 1\n")
    assert model.transition.data.tolist() == [1 / 3, 2 / 3, 1]


@pytest.mark.parametrize(("amounts", "names"), [("[2]", ["cost"]), ("[2, 3]", ["cost", ""])])
def test_a_second_space_in_drn_is_a_reward_only_if_it_has_amounts(load, amounts, names):
    text = DRN.format("", 1).replace("models\n", "models\ncost  ")
    model = load("m.drn", text.replace("state 0", f"state 0 {amounts}") + "\t\t0 : 1\n")
    assert list(model.rewards) == names


def test_options(load):
    assert load("m.csv", "a,b,3\na,a,1\nb,a,2\nb,b,0\n", counts=True).transition[0, 1] == 0.75
    assert load("m.csv", "0.5,1\n0.5,0\n", transposed=True).transition[1, 0] == 1
    assert load("m.tra", "2 2\n0 1 1\n1 0 1\n", continuous=True).continuous
    with pytest.warns(sr.Notice, match="became absorbing"):
        assert load("m.tra", "2 1\n0 1 1\n").transition[1, 1] == 1


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("m.csv", "0,1,1\n1,2,1\n2,0,1\n", "layout"),
        ("m.csv", "0.5,1\n0.5,0\n", "--transposed"),
        ("m.csv", "a,b,3\nb,a,2\n", "--ctmc.*--counts"),
        ("m.tra", "2 2\n0 1 1\n1 0 x\n", r"m.tra, line 3"),
        ("m.tra", "2 3\n0 1 1\n1 0 1\n", "cut off"),
        ("m.tra", "2 2\n0 1 [0.1,1]\n1 0 1\n", "interval"),
        ("m.tra", "2 2 2\n0 0 1 1\n1 0 0 1\n", "MDP"),
        ("m.drn", DRN.format("p", 1) + "\t\t0 : p\n", "parametric"),
        ("m.json", '{"transition": [[1/3]]}', "line 1.*in quotes"),
        ("m.mtx", MTX + "1 1 1\n1 1 1x\n", "line 3"),
        ("m.tra", "1000000000000 1\n0 0 1\n", "limit"),
        ("m.tra", "dtmc\n0 900000000 1\n", "limit"),
        ("m.drn", DRN.format("", 10**12) + "\t\t0 : 1\n", "limit"),
        ("m.mtx", MTX + f"{10**12} {10**12} 1\n1 1 1\n", "limit"),
        ("m.json", '{"states": 1000000000000, "transition": {}}', "limit"),
    ],
)
def test_the_message_names_the_cause(load, name, content, message):
    with pytest.raises(sr.SparseredError, match=message):
        load(name, content)


def test_emission_labels_and_starts_come_from_files(load, tmp_path):
    files = {
        "emission": "state,dry,wet\nété,1,0\nNA,0,1\n007,0.5,0.5\n",
        "labels": "label,state\nagent,007\n",
        "initial": "state,probability\nNA,1/4\nété,3/4\n",
    }
    for option, text in files.items():
        (tmp_path / f"{option}.csv").write_text(text, encoding="utf-8")
    model = load("oz.csv", CLEAN, **{option: tmp_path / f"{option}.csv" for option in files})
    assert model.emission.toarray().tolist() == [[0, 1], [0.5, 0.5], [1, 0]]
    assert model.labels["agent"].tolist() == [False, True, False]
    assert model.initial.toarray().tolist() == [[0.25, 0, 0.75]]
    (tmp_path / "labels.csv").write_text("state,label\n")
    with pytest.raises(sr.FormatError, match="no rows"):
        load("oz.csv", CLEAN, labels=tmp_path / "labels.csv")


def test_an_archive_that_unpacks_past_its_header_is_refused(load):
    with pytest.raises(sr.LimitError, match="unpacks"):
        load("m.tra.gz", gzip.compress(b"1 1\n0 0 1\n" + b"\n" * 2**26, 1))
