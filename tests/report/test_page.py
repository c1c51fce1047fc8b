import re
from xml.etree import ElementTree

import numpy as np
import pytest

import sparsered as sr

pytest.importorskip("matplotlib")


def page(tmp_path, model, result):
    sr.write_report(model, result, tmp_path / "report.html")
    return (tmp_path / "report.html").read_text(encoding="utf-8")


@pytest.mark.slow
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


@pytest.mark.slow
@pytest.mark.parametrize("continuous", [False, True])
def test_an_approximate_quotient_is_marked(tmp_path, continuous):
    rows = np.random.default_rng(0).dirichlet(np.ones(6), 6)
    model = sr.Model(rows, emission=[0, 0, 0, 1, 1, 1], continuous=continuous)
    assert "approximate" in page(tmp_path, model, sr.quotient(model, [0, 0, 1, 2, 2, 2])).lower()


def heat_maps(text):
    """The row names of each small map, and the texts of each colour scale."""
    drawn = [ElementTree.fromstring(svg) for svg in re.findall(r'<svg class="heat.*?</svg>', text)]
    maps = [[t.text for t in svg.findall("text[@class='row']")[::2]] for svg in drawn]
    scales = [[t.text for t in s.findall("text")] for s in drawn if "scale" in s.get("class")]
    return list(filter(None, maps)), scales


def test_the_title_names_the_model_as_text(tmp_path):
    model = sr.gallery.hypercube(2)
    sr.write_report(model, sr.lump(model), tmp_path / "page.html", name="<b>cube</b>.csv")
    text = (tmp_path / "page.html").read_text(encoding="utf-8")
    assert re.search("<title>[^<]*&lt;b&gt;cube", text) and "<h1>&lt;b&gt;cube" in text


def test_small_heat_maps_show_names_and_share_a_scale(tmp_path):
    rows = [[0.5, 0.25, 0.25], [0.5, 0, 0.5], [0.25, 0.25, 0.5]]
    model = sr.Model(rows, state_names=["<雨>", "nice", "$a&b$"])
    maps, scales = heat_maps(page(tmp_path, model, sr.quotient(model, [[0, 2]])))
    assert maps == [["<雨>", "nice", "$a&b$"], ["<雨>", "$a&b$", "nice"], ["<雨>+$a&b$", "nice"]]
    assert scales == [["Colour scale: probability", "0.25", "0.5", "1"]]
    maps, _ = heat_maps(page(tmp_path, model, sr.quotient(model, {"wet": [0, 2]})))
    assert maps[2] == ["wet", "nice"]


def test_the_scale_of_a_large_model_is_in_probabilities(tmp_path):
    model = sr.gallery.hypercube(9)
    maps, (scale,) = heat_maps(page(tmp_path, model, sr.lump(model)))
    assert len(maps) == 1 and 0 < float(scale[-1]) <= 1


def test_a_jump_chain_has_a_scale_of_its_own(tmp_path):
    model = sr.Model([[0, 30], [5, 0]], labels={"up": [1, 0]}, continuous=True)
    _, scales = heat_maps(page(tmp_path, model, sr.lump(model, "weak")))
    assert [scale[-1] for scale in scales] == ["30", "1"]
