import sys

import pytest

import sparsered as sr


@pytest.mark.parametrize(
    ("name", "text", "words"),
    [
        ("a.pm", "dtmc\nmodule m\n x:[0..1];\nendmodule\n", "PRISM-language.*storm.*-exportmodel"),
        ("a.jani", '{"jani-version": 1}', "JANI.*storm.*--exportbuild"),
    ],
)
def test_the_message_names_format_extra_and_export(tmp_path, monkeypatch, name, text, words):
    monkeypatch.setitem(sys.modules, "stormpy", None)
    (tmp_path / name).write_text(text)
    with pytest.raises(sr.SparseredError, match=words):
        sr.load(tmp_path / name)
