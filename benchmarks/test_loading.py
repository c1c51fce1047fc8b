"""Loading a chain of 5e6 transitions, against stormpy's loaders in the same run."""

import time

import pytest

import sparsered as sr
from sparsered import gallery

ROUNDS = 3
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


def _time_loading(benchmark, model, path):
    benchmark.group = "loading"
    loaded = benchmark.pedantic(sr.load, (path,), rounds=ROUNDS, warmup_rounds=1)
    benchmark.extra_info |= {"states": model.n_states, "transitions": model.n_transitions}
    assert model.n_transitions > 4_900_000
    assert (loaded.transition != model.transition).nnz == 0


@pytest.mark.parametrize("format", ["npz", "umb", "prism", "mtx", "csv"])
def test_load(benchmark, chain, folder, format):
    bare = format in ("mtx", "csv")
    model = chain.replace(initial=None, labels=None) if bare else chain
    _time_loading(benchmark, model, _save(model, folder, format))


@pytest.mark.parametrize("format", ["storm", "drn"])
def test_text_loads_no_slower_than_in_storm(benchmark, chain, folder, format):
    path = _save(chain, folder, format)
    _time_loading(benchmark, chain, path)
    stormpy = pytest.importorskip("stormpy")
    seconds = []
    for _ in range(ROUNDS):
        start = time.perf_counter()
        loaded = _load_with_storm(stormpy, path)
        seconds.append(time.perf_counter() - start)
        assert loaded.nr_transitions == chain.n_transitions
        del loaded
        if sum(seconds) > 10:
            break
    if benchmark.stats:  # There are none under --benchmark-disable.
        ratio = min(seconds) / benchmark.stats.stats.min
        benchmark.extra_info |= {"storm_seconds": min(seconds), "storm_over_ours": ratio}
        assert ratio >= 1
