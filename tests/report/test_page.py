import re

import numpy as np
import pytest

import sparsered as sr

pytest.importorskip("matplotlib")


def page(tmp_path, model, result):
    sr.write_report(model, result, tmp_path / "report.html")
    return (tmp_path / "report.html").read_text(encoding="utf-8")


def test_names_stay_text(tmp_path):
    names = ["<script>alert(1)</script>", "$\\frac{$", '"><img src=x>']
    rows = [[0.5, 0.25, 0.25], [0.5, 0, 0.5], [0.25, 0.25, 0.5]]
    options = {"state_names": names, "symbol_names": names[:2], "labels": {names[2]: [1, 0, 1]}}
    model = sr.Model(rows, emission=[0, 1, 0], initial=0, **options)
    result = sr.reduce(model)
    for text in (page(tmp_path, model, result), model._repr_html_(), result._repr_html_()):
        assert "<script" not in text and "<img src=x" not in text
    assert "&lt;script&gt;alert(1)" in page(tmp_path, model, result)


def test_a_large_model_gives_a_small_page_that_loads_nothing(tmp_path):
    model = sr.gallery.nand(20)
    result = sr.reduce(model)
    text = page(tmp_path, model, result)
    assert len(text) < 600_000 and f"{model.n_states:,}" in text
    assert all(step.name in text for step in result.steps)
    assert not re.search(r"""(src|href)=["'](?!data:|#)""", text)


@pytest.mark.parametrize("continuous", [False, True])
def test_an_approximate_quotient_is_marked(tmp_path, continuous):
    rows = np.random.default_rng(0).dirichlet(np.ones(6), 6)
    model = sr.Model(rows, emission=[0, 0, 0, 1, 1, 1], continuous=continuous)
    assert "approximate" in page(tmp_path, model, sr.quotient(model, [0, 0, 1, 2, 2, 2])).lower()
