"""State variables in the files of model checkers."""

import random
import struct
import tempfile
from contextlib import nullcontext
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.sparse import eye_array

import sparsered as sr
from tests.io.models import assert_same, ending, listed, umb_files, write_umb

VALUES = "valuations/states/valuations.bin"
COUNTER = """dtmc
module M
  x : [-3..300] init -3; up : bool init true; y : [5..6];
  [] x < 300 -> (x'=x+101) & (up'=!up) & (y'=11-y);
  [] x = 300 -> true;
endmodule
"""
COUNTED = {"x": [-3, 98, 199, 300], "up": [True, False, True, False], "y": [5, 6, 5, 6]}


def umb_with(folder, n, classes, packed, chosen=None):
    sr.save(sr.Model(np.eye(n), initial=0), path := Path(folder, "m.umb"))
    files = umb_files(path) | {VALUES: packed}
    described = [{"variables": variables} for variables in classes]
    files["index.json"]["valuations"] = {"states": {"unique": False, "classes": described}}
    if chosen:
        files["valuations/states/valuation-to-class.bin"] = struct.pack(f"<{n}I", *chosen)
    return write_umb(path, files)


def typed(name, kind, size, **more):
    return {"name": name, "type": {"type": kind, "size": size}, **more}


@settings(max_examples=100)
@given(seed=st.integers(0, 10**6))
def test_umb_bits_are_read_as_python_integers_pack_them(seed):
    draw, entries, expected, words, at = random.Random(seed), [], {}, [0] * 5, 0
    for name in "abcdef":
        kind, offset = draw.choice(["bool", "int", "uint", "double"]), draw.randint(-300, 300)
        size = 64 if kind == "double" else draw.randint(1, 62)
        codes = [draw.getrandbits(draw.choice([1, size])) for _ in words]
        if kind == "double":
            values = [draw.uniform(-9, 9) for _ in words]
            codes = [int.from_bytes(struct.pack("<d", value), "little") for value in values]
        elif kind == "bool":
            values = [code != 0 for code in codes]
        else:
            values = [c + offset - (kind == "int") * (c >> size - 1 << size) for c in codes]
        entries += [
            typed(name, kind, size, offset=offset),
            {"padding": (gap := draw.randint(1, 9))},
        ]
        words = [word | code << at for word, code in zip(words, codes, strict=True)]
        expected[name], at = values, at + size + gap
    packed = b"".join(word.to_bytes(-(-at // 8), "little") for word in words)
    with tempfile.TemporaryDirectory() as folder:
        assert listed(sr.load(umb_with(folder, 5, [entries], packed))) == expected


def test_umb_variables_that_some_state_lacks_are_named(tmp_path):
    short = [typed("x", "uint", 4), typed("maybe", "uint", 3, **{"is-optional": True})]
    long = [typed("own", "uint", 8), typed("x", "int", 16), typed("maybe", "uint", 8)]
    packed = bytes([0x13, 1, 0x00, 0xFF, 2, 0x07])
    with pytest.warns(sr.Notice, match=r"\['maybe', 'own'\] were left out"):
        model = sr.load(umb_with(tmp_path, 3, [short, long], packed, [0, 1, 0]))
    assert listed(model) == {"x": [3, -256, 7]}
    with pytest.raises(sr.FormatError, match="5 bytes, not 6"):
        sr.load(umb_with(tmp_path, 3, [short, long], packed[:5], [0, 1, 0]))


@pytest.mark.parametrize("format", ["umb", "drn"])
def test_storms_variables_come_in_and_go_back(tmp_path, format):
    stormpy = pytest.importorskip("stormpy")
    (tmp_path / "m.pm").write_text(COUNTER)
    program = stormpy.parse_prism_program(str(tmp_path / "m.pm"))
    built = stormpy.build_model(program, options=stormpy.BuilderOptions(build_full=True))
    getattr(stormpy.io, f"export_to_{format}")(built, str(path := tmp_path / f"m.{format}"))
    model = sr.load(path)
    assert listed(model) == COUNTED
    assert [model.variables[name].dtype for name in COUNTED] == [np.int16, bool, np.int8]
    sr.save(model, path)
    assert listed(sr.load(path)) == COUNTED
    theirs = getattr(stormpy, f"build_model_from_{format}")(str(path))
    if format == "umb":
        stormpy.io.export_to_umb(theirs, str(path))
        assert listed(sr.load(path)) == COUNTED


def test_variables_pass_through_stormpy(tmp_path):
    pytest.importorskip("stormpy")
    model = sr.Model(np.eye(4), initial=0, labels={"x=5": [1, 0, 0, 0]}, variables=COUNTED)
    assert_same(sr.interop.from_stormpy(sr.interop.to_stormpy(model)), model)


@pytest.mark.parametrize("name", ["walk.drn", "walk.umb"])
def test_the_walk_keeps_its_position(shared, name):
    assert listed(sr.load(shared / "tables" / name)) == {"x": [2, 3, 1, 0]}


@pytest.mark.slow
@pytest.mark.parametrize("format", ["drn", "prism", "prism-old", "pexp", "umb"])
@pytest.mark.parametrize("n", [1, 7, 40_000])
def test_variables_come_back_compact(tmp_path, format, n):
    draw = np.random.default_rng(n)
    variables = {"on": np.ones(n, bool), "up": np.arange(n) % 3 == 1, "k": np.zeros(n, int)}
    variables |= {f"x{bits}": draw.integers(-(2**bits), 2**bits, n) for bits in (3, 15, 31)}
    if format in ("drn", "umb"):
        variables |= {"real": draw.normal(size=n), "long": np.full(n, -(2**63))}
    model = sr.Model(eye_array(n), initial=0, variables=variables)
    sr.save(model, path := tmp_path / f"m{ending(format)}", format=format)
    loaded = sr.load(path)
    assert listed(loaded) == listed(model)
    assert all(loaded.variables[k].dtype == v.dtype for k, v in model.variables.items())


def with_sta(folder, text):
    (folder / "a.tra").write_text("2 2\n0 1 1\n1 0 1\n")
    (folder / "a.sta").write_text(text)
    return sr.load(folder / "a.tra")


def test_a_sta_gives_names_and_variables_and_is_written_back(tmp_path):
    model = with_sta(tmp_path, text := "(x,up)\n0:(-1,true)\n1:(1,false)\n")
    assert model.state_names == ("(-1,true)", "(1,false)")
    assert listed(model) == {"x": [-1, 1], "up": [True, False]}
    sr.save(model, tmp_path / "b.tra")
    assert (tmp_path / "b.sta").read_text() == text
    typed_by_hand = with_sta(tmp_path, "( x , up )\r\n1: ( 1 , false )\r\n0: (-1,true)\r\n")
    assert listed(typed_by_hand) == listed(model)


@pytest.mark.parametrize(
    ("variables", "header"),
    [({}, "(v1,v2)"), ({"up": [True, False]}, "(v1,up)"), ({"v1": [4, 4]}, "(v1_,v2,v1)")],
)
def test_names_that_are_not_the_variables_come_back_too(tmp_path, variables, header):
    names = ["(-1,true)", "(1,false)"]
    model = sr.Model(np.eye(2), initial=0, state_names=names, variables=variables)
    sr.save(model, tmp_path / "m.tra")
    assert (tmp_path / "m.sta").read_text().startswith(header)
    assert_same(sr.load(tmp_path / "m.tra"), model)


@pytest.mark.parametrize(
    ("text", "kept"),
    [
        ("(x,y)\n0:(0,idle)\n1:(1,busy)\n", {"x": [0, 1]}),
        ("(x,y)\n0:(0,true)\n1:(1,2)\n", {"x": [0, 1]}),
        ("(x,y)\n0:(0)\n1:(1,2,3)\n", {}),
        ("(x,x)\n0:(0,1)\n1:(1,2)\n", {}),
    ],
)
def test_what_is_no_variable_in_a_sta_is_named(tmp_path, text, kept):
    with pytest.warns(sr.Notice, match="left out"):
        model = with_sta(tmp_path, text)
    assert listed(model) == kept and len(model.state_names) == 2


@pytest.mark.parametrize(
    ("comments", "kept", "said"),
    [
        (["[b\t& x = 1/2]", "[!b & x = -2]"], {"b": [True, False], "x": [0.5, -2]}, None),
        (["[]", "[!b]"], {"b": [True, False]}, None),
        ([" a remark [1]", ""], {}, None),
        (["[\t& x=1]", "[\t& x=2]"], {"x": [1, 2]}, "does not name 1 variable"),
        (["[x=1 & y=2]", "[y=1 & x=2]"], {}, "left out"),
        (["[x=1]", ""], {}, "left out"),
        (["[x=1]\n//[x=2]", ""], {}, "left out"),
    ],
)
def test_drn_comments(tmp_path, comments, kept, said):
    states = [f"state {k}\n//{text}\n action 0\n  0 : 1\n" for k, text in enumerate(comments)]
    (path := tmp_path / "m.drn").write_text(
        "@type: DTMC\n@nr_states\n2\n@model\n" + "".join(states)
    )
    with pytest.warns(sr.Notice, match=said) if said else nullcontext():
        assert listed(sr.load(path)) == kept
