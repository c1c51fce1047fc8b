"""Approximate curves: sizes, the bound against SciPy and Storm, and the time of a Storm query."""

import subprocess
import sys
from pathlib import Path
from statistics import geometric_mean
from typing import NamedTuple

import numpy as np
import pytest
from scipy.sparse.linalg import expm_multiply

import sparsered as sr
from sparsered._support import Workers
from sparsered.approximation.curves import approximate_curves
from sparsered.model import generator
from sparsered.model._observation import outputs
from sparsered.reduction import Attempt
from tests import prism_suite

QVBS = Path(__file__).parents[2] / "shared" / "qvbs" / "build.py"
ERRORS = 1e-3, 1e-5


class Case(NamedTuple):
    horizon: float
    #: About the first output, at the horizon or summed up to it.
    query: str
    #: The most states at each error. None for fronts and oscillations, which shrink little.
    sizes: tuple[int, int] | None = None


CASES = {
    "kanban": Case(10, 'R{"throughput"}=? [ C<=10 ]', (300, 2_000)),
    "fms": Case(5, 'R{"productivity"}=? [ C<=5 ]', (500, 5_000)),
    "polling": Case(1, 'P=? [ F[1,1] "goal" ]', (200, 1_000)),
    "tandem": Case(0.2, 'R{"customers"}=? [ I=0.2 ]', (500, 700)),
    "cluster": Case(20, 'P=? [ F[20,20] "premium" ]', (10, 50)),
    # Storm 2.0 answers I=t with the value at a later time if that value is small, as it is here.
    "mapk": Case(2, 'R{"activated"}=? [ C<=2 ]', (300, 3_000)),
    "majority": Case(2100, 'P=? [ F[2100,2100] "goal" ]', (100, 10_000)),
    "speed-ind": Case(2100, 'P=? [ F[2100,2100] "goal" ]', (300, 10_000)),
    "philosophers": Case(1, 'P=? [ F[1,1] "deadl" ]', (500, 3_000)),
    "brp": Case(10_000, 'P=? [ F<=10000 "goal" ]'),
    "p53": Case(5, 'P=? [ F[5,5] "goal" ]'),
    "oscillators": Case(100, 'P=? [ F<=100 "goal" ]'),
}


def approximate(model, error, horizon):
    core = sr.lump(model).model
    workers = Workers.for_size(None, core.n_transitions)
    fit = approximate_curves(
        core, error=error, states=None, horizon=horizon, workers=workers, progress=lambda *_: None
    )
    result = Attempt(core, "given").merge(fit.blocks, fit.weights)
    return result.model, fit.error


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


def confirm(case, small, bound, curves, value, folder):
    """Check a bound against the original's curves and Storm's value. Returns the grid's error."""
    scales = np.abs(curves).max(axis=0)
    seen = (np.abs(scipy_curves(small, case.horizon) - curves).max(axis=0) / scales).max()
    assert seen <= bound + 1e-12
    sr.save(small, folder / "small.umb")
    span = case.horizon if "C<=" in case.query else 1
    answer = prism_suite.storm_value(folder / "small.umb", case.query)
    assert abs(answer - value) <= (bound + 1e-6) * scales[0] * span  # Storm is good to 1e-6.
    return seen


def chain_file(name, suite, folder):
    if name in prism_suite.CASES:
        if not suite:
            pytest.skip("needs --prism-suite")
        return prism_suite.write_chain(name, suite, folder)
    if not QVBS.exists():
        pytest.skip("needs the folder shared")
    subprocess.run([sys.executable, QVBS, folder, name], check=True)
    return folder / f"{name}.umb"


@pytest.fixture(scope="module")
def ratios():
    return []


@pytest.mark.parametrize("name", CASES)
def test_curves(watch, tmp_path, pytestconfig, ratios, name):
    stormpy = pytest.importorskip("stormpy")
    case, path = CASES[name], chain_file(name, pytestconfig.getoption("--prism-suite"), tmp_path)
    model, theirs = sr.load(path), stormpy.build_model_from_umb(str(path))
    query = stormpy.parse_properties(case.query)[0]
    storm, answers = watch.beside(lambda: stormpy.model_checking(theirs, query), 1)
    value = answers.get_value(theirs.initial_states[0])
    path.unlink()
    seconds, coarse = watch.main(lambda: approximate(model, ERRORS[0], case.horizon), 1)
    results = coarse, approximate(model, ERRORS[1], case.horizon)
    sizes = [small.n_states for small, _ in results]
    watch.record(
        note=f"curves of {name}: {model.n_states:,} states -> {sizes[0]:,} at 1e-3 in "
        f"{seconds:.2f} s (Storm's query: {storm:.2f} s), and {sizes[1]:,} at 1e-5"
    )
    curves = scipy_curves(sr.lump(model).model, case.horizon)
    for (small, bound), error in zip(results, ERRORS, strict=True):
        assert bound <= error
        confirm(case, small, bound, curves, value, tmp_path)
    if case.sizes:
        ratios.append(seconds / storm)
        assert np.all(np.array(sizes) <= case.sizes)


def test_curves_take_half_the_time_of_a_query(ratios):
    if len(ratios) < sum(case.sizes is not None for case in CASES.values()):
        pytest.skip("needs every chain")
    assert geometric_mean(ratios) <= 0.5
