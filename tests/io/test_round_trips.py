import csv
import tempfile
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import sparsered as sr
from sparsered.io import FORMATS, load_partition, save_map
from tests.io.models import AWKWARD, assert_same, ending, random_model

DATASETS = Path(__file__).parents[2] / "datasets"
RELEASED = Path(__file__).parent / "released"


def round_trip(model, format, packing=""):
    with tempfile.TemporaryDirectory() as folder:
        sr.save(model, path := Path(folder, f"m{ending(format)}{packing}"), format=format)
        loaded = sr.load(path, continuous=model.continuous)
    # UMB stores a CTMC as jump probabilities and exit rates.
    assert_same(loaded, model, 1e-15 if "umb" in format and model.continuous else 0)
    assert loaded.precision == 0


@pytest.mark.slow
@pytest.mark.parametrize("format", FORMATS)
@settings(max_examples=30)
@given(seed=st.integers(0, 10**6), packing=st.sampled_from(["", "", ".gz", ".xz"]))
def test_no_digit_is_lost(format, seed, packing):
    round_trip(random_model(seed, format), format, packing)


@pytest.mark.slow
@pytest.mark.parametrize("format", FORMATS)
def test_files_large_enough_for_the_compiled_parser(format):
    round_trip(random_model(1, format, 120), format)


@pytest.mark.slow
@pytest.mark.parametrize("format", FORMATS)
@settings(max_examples=60)
@given(seed=st.integers(0, 10**6))
def test_a_damaged_file_gives_our_error_or_a_valid_model(format, seed):
    random, model = np.random.default_rng(seed), random_model(seed % 7, format)
    with tempfile.TemporaryDirectory() as folder:
        sr.save(model, path := Path(folder, f"m{ending(format)}"), format=format)
        victim = random.choice([path, *sorted(Path(folder).iterdir())])
        content = bytearray(victim.read_bytes())
        places = np.flatnonzero(np.frombuffer(content, np.uint8))
        if seed % 3 == 0:
            del content[random.choice(places) :]
        else:
            for place in random.choice(places, random.integers(1, 4)):
                typed = random.choice(list(b'0129 \n-.e,:"[/'))
                content[place] = typed if seed % 3 == 1 else random.integers(256)
        victim.write_bytes(content)
        try:
            loaded = sr.load(path, continuous=model.continuous)
        except sr.SparseredError as error:
            assert folder in str(error)
        else:
            assert loaded.replace().n_states == loaded.n_states  # Validates it again.


def test_a_reduction_is_kept_whole(tmp_path):
    result = sr.reduce(sr.load(DATASETS / "casino.json"))
    sr.save(result, tmp_path / "r.npz")
    loaded = sr.load_reduction(tmp_path / "r.npz")
    assert_same(loaded.model, result.model)
    for name in ("steps", "members", "lower_bound", "preserve"):
        assert getattr(loaded, name) == getattr(result, name)
    assert (loaded.J != result.J).nnz == 0


def test_files_of_version_1_open():
    result = sr.load_reduction(RELEASED / "reduction-1.npz")
    assert result.members == (("fair penny", "fair dime"), ("loaded",))
    assert (result.steps[0].name, result.lower_bound) == ("ordinary lumping", 2)
    np.testing.assert_allclose(result.model.transition.toarray(), [[0.9, 0.1], [1 / 3, 2 / 3]])
    assert_same(sr.lump(sr.load(RELEASED / "model-1.json")).model, result.model)


def test_the_example_files_hold_their_models():
    files = [p for p in (DATASETS / "formats").rglob("*") if sr.io.is_model_file(p)]
    assert len(files) == 12
    for path in files:
        if path.stem == "machines":
            assert_same(sr.load(path, continuous=True), sr.gallery.machines(2, 1), 1e-15)
        else:
            assert (
                sr.load(path).transition != sr.load(DATASETS / "weather.csv").transition
            ).nnz == 0


def test_names_stay_text_in_a_map(tmp_path):
    model = sr.Model(np.eye(len(AWKWARD)), state_names=AWKWARD, emission=np.arange(11) % 2)
    result = sr.lump(model)
    save_map(result, tmp_path / "map.csv")
    with open(tmp_path / "map.csv", newline="", encoding="utf-8-sig") as file:
        cells = [row["state"] for row in csv.DictReader(file)]
    assert cells == [f"'{name}" if name[0] in "=-" else name for name in AWKWARD]
    assert np.array_equal(load_partition(tmp_path / "map.csv", model), result.blocks)


@pytest.mark.parametrize("name", ["m.umb", "m.drn", "m.tra", "m.mtx", "m.csv"])
def test_what_a_format_cannot_hold_is_refused_and_the_old_file_stays(tmp_path, name):
    (tmp_path / name).write_text("old")
    with pytest.raises(sr.FormatError, match="cannot hold an emission"):
        sr.save(sr.load(DATASETS / "casino.json"), tmp_path / name)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


def test_a_file_of_version_2_opens_with_its_proof():
    result = sr.load_reduction(RELEASED / "reduction-2.npz")
    assert result.members == (("fair penny", "fair dime"), ("loaded",))
    assert result.certificate and result.minimal
    assert sr.equivalent(sr.load(RELEASED / "model-1.json"), result).proved
