"""Whatever a Reduction carries down or back without refusing must be exact."""

from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given, settings
from scipy.linalg import expm

import sparsered as sr
from tests import twins
from tests.random_models import hmms


def reductions(model):
    yield from (sr.lump(model, kind) for kind in ("ordinary", "exact", "strict", "weighted"))
    for preserve in ("multi-time", "single-time"):
        for method in ("auto", "observable", "reachable", "effective"):
            yield sr.reduce(model, preserve, method)


def after(model, time):
    step = twins.dense(model)[0]
    return expm(step * time) if model.continuous else np.linalg.matrix_power(step, time)


@pytest.mark.slow
@settings(max_examples=40)
@given(hmm=hmms())
def test_what_is_not_refused_is_exact(hmm):
    model, starts = hmm.model(), hmm.initial.astype(float)
    for result in reductions(model):
        small, multi = result.model, result.preserve == "multi-time"
        spread = result.J @ np.full(small.n_states, 1 / small.n_states)
        mixture = np.array([0.3, 0.7]) @ starts[[0, -1]]
        result.reduce_distribution(mixture)
        for start in (*np.eye(hmm.n)[:3], spread, mixture):
            with suppress(sr.SparseredError):
                reduced = result.reduce_distribution(start)
                np.testing.assert_allclose(
                    twins.behaviour(small.replace(initial=reduced), multi, 3),
                    twins.behaviour(model.replace(initial=start), multi, 3),
                    atol=1e-12,
                )
        for time in (0, 1, 5):
            with suppress(sr.SparseredError):
                lifted = result.lift_distribution(small.initial @ after(small, time))
                np.testing.assert_allclose(lifted, starts @ after(model, time), atol=1e-12)
            with suppress(sr.SparseredError):
                lifted = result.lift_values((after(small, time) @ small.emission).T)
                np.testing.assert_allclose(
                    lifted.T, after(model, time) @ model.emission, atol=1e-12
                )


def test_each_side_allows_its_own_and_names_the_other():
    rows = [[0, 0.75, 0.25, 0], [0, 0, 0, 1], [1, 0, 0, 0], [0, 0, 0, 1]]
    reachable = sr.lump(sr.Model(rows, emission=[0, 1, 1, 2], initial=0), "weighted")
    assert reachable.lift_distribution([0, 1, 0]).tolist() == [0, 0.75, 0.25, 0]
    assert reachable.reduce_distribution([0, 0.75, 0.25, 0]).tolist() == [0, 1, 0]
    for refused in (
        lambda: reachable.lift_values([1, 2, 3]),
        lambda: reachable.reduce_distribution(1),
    ):
        with pytest.raises(sr.SparseredError, match='method="observable"'):
            refused()
    observable = sr.lump(sr.Model([[0, 0, 1], [0, 0, 1], [1, 0, 0]], emission=[0, 0, 1]))
    assert observable.lift_values([4, 5]).tolist() == [4, 4, 5]
    assert observable.reduce_distribution(1).tolist() == [1, 0]
    with pytest.raises(sr.SparseredError, match='method="reachable"'):
        observable.lift_distribution([1, 0])
