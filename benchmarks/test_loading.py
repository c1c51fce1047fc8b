"""Loading a chain of 5e6 transitions, against stormpy's loaders in the same run."""

import pytest

import sparsered as sr
from sparsered import gallery

ENDINGS = {"storm": ".tra", "prism": ".tra"}


def _save(model, folder, format):
    path = folder / f"{format}{ENDINGS.get(format, f'.{format}')}"
    if not path.exists():
        sr.save(model, path, format=format)
    return path


def _load_with_storm(stormpy, path):
    if path.suffix == ".tra":
        return stormpy.build_model_from_explicit(str(path), str(path.with_suffix(".lab")))
    return stormpy.build_model_from_drn(str(path))


@pytest.fixture(scope="module", params=["tandem", "planted"])
def chain(request):
    """A CTMC with short numbers, and a DTMC with random doubles of 17 digits."""
    if request.param == "tandem":
        tandem = gallery.tandem(capacity=845)
        return sr.Model(tandem.transition, initial=0, continuous=True)
    planted = gallery.planted(n_states=1_000_000, successors=5)
    goal = planted.emission[:, [0]].toarray().ravel() > 0.25
    return sr.Model(planted.transition, initial=0, labels={"goal": goal})


@pytest.fixture(scope="module")
def folder(chain, tmp_path_factory):
    folder = tmp_path_factory.mktemp("loading")
    yield folder
    for file in folder.iterdir():
        file.unlink()


def _time_loading(watch, model, path):
    seconds, loaded = watch.main(lambda: sr.load(path))
    assert model.n_transitions > 4_900_000
    assert (loaded.transition != model.transition).nnz == 0
    numbers = "short numbers" if model.continuous else "17 digits"
    watch.record(note=(note := f"loading {path.name}, {numbers}: {seconds:.2f} s"))
    return seconds, note


@pytest.mark.parametrize("format", ["npz", "umb", "prism", "mtx", "csv"])
def test_load(watch, chain, folder, format):
    bare = format in ("mtx", "csv")
    model = chain.replace(initial=None, labels=None) if bare else chain
    _time_loading(watch, model, _save(model, folder, format))


@pytest.mark.parametrize("format", ["storm", "drn"])
def test_text_loads_no_slower_than_in_storm(watch, chain, folder, format):
    path = _save(chain, folder, format)
    ours, note = _time_loading(watch, chain, path)
    stormpy = pytest.importorskip("stormpy")
    theirs, loaded = watch.beside(lambda: _load_with_storm(stormpy, path), 2)
    watch.record(note=f"{note}, against {theirs:.2f} s in Storm")
    assert loaded.nr_transitions == chain.n_transitions
    assert ours <= theirs
