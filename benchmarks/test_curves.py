"""Approximate curves: sizes, the bound against SciPy and Storm, and the time of a Storm query."""

from statistics import geometric_mean
from typing import NamedTuple

import numpy as np
import pytest
from scipy.sparse.linalg import expm_multiply

import sparsered as sr
from sparsered.model import generator
from sparsered.model._observation import outputs
from tests import prism_suite

ERRORS = 1e-3, 1e-5


class Case(NamedTuple):
    horizon: float
    #: About the first output, at the horizon or summed up to it.
    query: str
    #: The most states at each error. None for fronts and oscillations, which shrink little.
    sizes: tuple[int, int] | None = None
    #: Whether the query is about another output than the property in the suite's manifest.
    other: bool = False


CASES = {
    "kanban": Case(10, 'R{"throughput"}=? [ C<=10 ]', (300, 2_000)),
    "fms": Case(5, 'R{"productivity"}=? [ C<=5 ]', (500, 5_000)),
    "polling": Case(1, 'P=? [ F[1,1] "goal" ]', (200, 1_000)),
    "tandem": Case(0.2, 'R{"customers"}=? [ I=0.2 ]', (500, 700)),
    "cluster": Case(20, 'P=? [ F[20,20] "premium" ]', (10, 50), other=True),
    # Storm 2.0 answers I=t with the value at a later time if that value is small, as it is here.
    "mapk": Case(2, 'R{"activated"}=? [ C<=2 ]', (300, 3_000)),
    "majority": Case(2100, 'P=? [ F[2100,2100] "goal" ]', (100, 10_000)),
    "speed-ind": Case(2100, 'P=? [ F[2100,2100] "goal" ]', (300, 10_000)),
    "philosophers": Case(1, 'P=? [ F[1,1] "deadl" ]', (500, 3_000)),
    "brp": Case(10_000, 'P=? [ F<=10000 "goal" ]'),
    "p53": Case(5, 'P=? [ F[5,5] "goal" ]'),
    "oscillators": Case(100, 'P=? [ F<=100 "goal" ]'),
}


def scipy_curves(model, horizon):
    """(times, outputs): at 101 times, or at every step."""
    matrix, values = generator(model).T.tocsr(), outputs(model, None)[1]
    mass = model.initial.toarray()[0]
    if model.continuous:
        return expm_multiply(matrix, mass, start=0, stop=horizon, num=101) @ values
    curves = [mass @ values]
    for _ in range(horizon):
        mass = matrix @ mass
        curves.append(mass @ values)
    return np.array(curves)


def storm_on(result, case, folder):
    sr.save(result.model, folder / "small.umb")
    return prism_suite.storm_value(folder / "small.umb", case.query)


def allowed(case, result, peak):
    """How far an answer may be off. Storm itself is good to 1e-6."""
    return (result.error + 1e-6) * peak * (case.horizon if "C<=" in case.query else 1)


def chain_file(chain, name):
    return (chain(name, CASES[name].query) if CASES[name].other else chain(name))[0]


@pytest.fixture(scope="module")
def ratios():
    return []


@pytest.mark.parametrize("name", CASES)
def test_sizes_and_bounds(watch, tmp_path, chain, name):
    pytest.importorskip("stormpy")
    case, path = CASES[name], chain_file(chain, name)
    model = sr.load(path)
    errors = ERRORS if case.sizes else ERRORS[:1]
    results = watch.once(
        lambda: [sr.approximate(model, error=error, horizon=case.horizon) for error in errors]
    )[1]
    curves, found = scipy_curves(sr.lump(model).model, case.horizon), []
    peaks = np.abs(curves).max(axis=0)
    for result, error, most in zip(results, errors, case.sizes or [np.inf], strict=True):
        seen = (np.abs(scipy_curves(result.model, case.horizon) - curves).max(axis=0) / peaks).max()
        found.append(f"{result.model.n_states:,} (bound {result.error:.2g}, seen {seen:.2g})")
        watch.record(note=f"curves of {name}: {model.n_states:,} states -> {', '.join(found)}")
        assert seen - 1e-12 <= result.error <= error and result.model.n_states <= most
        value = curves[-1, 0]
        if "C<=" in case.query:
            value = sr.expected_reward(model, case.query.split('"')[1], up_to=case.horizon)
        assert abs(storm_on(result, case, tmp_path) - value) <= allowed(case, result, peaks[0])


@pytest.mark.parametrize("name", [name for name, case in CASES.items() if case.sizes])
def test_time_against_a_query(watch, chain, ratios, name):
    stormpy = pytest.importorskip("stormpy")
    case, path = CASES[name], chain_file(chain, name)
    model, theirs = sr.load(path), stormpy.build_model_from_umb(str(path))
    query = stormpy.parse_properties(case.query)[0]
    storm, _ = watch.beside(lambda: stormpy.model_checking(theirs, query), 1)
    sr.approximate(sr.gallery.tandem(63), error=1e-3, horizon=0.2)  # Loads the kernels.
    seconds, _ = watch.once(lambda: sr.approximate(model, error=ERRORS[0], horizon=case.horizon))
    watch.record(note=f"curves of {name} at 1e-3: {seconds:.2f} s, Storm's query {storm:.2f} s")
    ratios.append(seconds / storm)


def test_curves_take_half_the_time_of_a_query(ratios):
    if len(ratios) < sum(case.sizes is not None for case in CASES.values()):
        pytest.skip("needs every chain")
    assert geometric_mean(ratios) <= 0.5
