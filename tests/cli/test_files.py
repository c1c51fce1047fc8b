import inspect

import pytest

import sparsered as sr
from sparsered.cli import _options


def test_every_argument_of_load_has_an_option():
    assert set(_options._LOAD_ARGUMENTS) == set(inspect.signature(sr.load).parameters) - {"path"}


def test_info(cli):
    lines = [line.split(maxsplit=1) for line in cli("info oz.npz").out.splitlines()]
    assert ["states", "3"] in lines
    assert ["labels", "dry"] in lines
    facts = cli("info cube.umb --json").facts
    assert (facts["type"], facts["transitions"], facts["starts"]) == ("DTMC", 80, 1)
    assert facts["source"] == "cube.umb as UMB"


def test_info_shows_the_steps_of_a_saved_result(cli):
    cli("lump cube.umb -o small.npz")
    assert "16 -> 5 states" in cli("info small.npz").out


@pytest.mark.parametrize("target", ["a.drn", "-o a.tra", "a.npz", "a.umb.gz", "a.x --format drn"])
def test_convert_keeps_the_model(cli, target):
    done = cli(f"convert cube.umb {target} --json")
    assert cli("verify cube.umb", *done.facts["written"]).status == 0


def test_options_for_reading(cli, tmp_path):
    (tmp_path / "n.csv").write_text(",a,b\na,1,2\nb,3,2\n")
    (tmp_path / "e.csv").write_text(",x,y\na,1,0\nb,0.5,0.5\n")
    (tmp_path / "l.csv").write_text("state,last\na,0\nb,1\n")
    line = "convert n.csv m.npz --counts --transposed --emission e.csv --labels l.csv --initial b"
    assert cli(line).status == 0
    model = sr.load("m.npz")
    assert model.transition.toarray().tolist() == [[0.25, 0.75], [0.5, 0.5]]
    assert model.emission.toarray().tolist() == [[1, 0], [0.5, 0.5]]
    assert model.labels["last"].tolist() == [False, True]
    assert model.initial.toarray().tolist() == [[0, 1]]
    assert cli("info n.csv --ctmc --json").facts["type"] == "CTMC"
    assert cli("info n.csv --dtmc").status == 2


@pytest.mark.parametrize("name", sr.gallery.__all__)
def test_generate_offers_every_parameter(cli, name):
    shown = cli(f"generate {name} --help").out
    for parameter in inspect.signature(getattr(sr.gallery, name)).parameters:
        assert f"--{parameter.replace('_', '-')} " in shown
    assert name in cli("generate").out


def test_generate_passes_them_on(cli):
    assert cli("generate birth-death --n-states 4 --birth 0.125 -o b.npz").status == 0
    expected = sr.gallery.birth_death(4, birth=0.125).transition
    assert (sr.load("b.npz").transition != expected).nnz == 0
