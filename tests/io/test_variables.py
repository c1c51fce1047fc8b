"""State variables in the files of model checkers."""

import random
import struct
import tempfile
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import sparsered as sr
from tests.io.models import umb_files, write_umb

VALUES = "valuations/states/valuations.bin"
COUNTER = """dtmc
module M
  x : [-3..300] init -3; up : bool init true; y : [5..6];
  [] x < 300 -> (x'=x+101) & (up'=!up) & (y'=11-y);
  [] x = 300 -> true;
endmodule
"""
COUNTED = {"x": [-3, 98, 199, 300], "up": [True, False, True, False], "y": [5, 6, 5, 6]}


def listed(model):
    return {name: values.tolist() for name, values in model.variables.items()}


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


@pytest.mark.parametrize("format", ["umb"])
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
