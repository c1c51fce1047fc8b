"""The paper's examples, and the cases that were worked out in fractions."""

import json

import numpy as np
import pytest

import sparsered as sr
from tests.twins import Exact, assert_faithful, fractions


@pytest.mark.parametrize("number", range(24))
def test_worked_cases(shared, number):
    cases = json.loads((shared / "cases.json").read_text())
    case = (cases["cases"] if isinstance(cases, dict) else cases)[number]
    model = Exact(*(fractions(case[key]) for key in ("transition", "emission", "initial"))).model()
    multi = case["preserve"] == "multi-time"
    assert sr.reachable_space(model, multi).dim == case["dim_reachable"]
    assert model.n_states - sr.observable_space(model, multi).dim == case["dim_non_observable"]
    assert sr.effective_space(model, multi).dim == case["dim_effective"]

    published = sr.reduce(model, case["preserve"], "effective")
    assert_faithful(model, published, multi)
    if case["published_states"] is not None:
        assert published.model.n_states == case["published_states"]
    if "published_transition" in case:
        assert published.blocks.tolist() == case["published_blocks"]
        for name in ("transition", "emission", "initial"):
            expected = fractions(case[f"published_{name}"]).astype(float)
            np.testing.assert_allclose(getattr(published.model, name).toarray(), expected, 1e-12)

    best = sr.reduce(model, case["preserve"])
    assert_faithful(model, best, multi)
    assert best.lower_bound <= best.model.n_states <= case["at_most_states"]
    assert multi or best.lower_bound == case["dim_effective"]


def test_example_1_depends_on_the_weights():
    model = sr.gallery.paper_example(1)
    even = sr.reduce(model, "single-time", "effective", weights=1)
    assert even.blocks.tolist() == [0, 0, 1]
    np.testing.assert_allclose(even.J.toarray(), [[0.5, 0], [0.5, 0], [0, 1]])
    np.testing.assert_allclose(even.model.transition.toarray(), [[0.4, 0.6], [0.4, 0.6]])
    optimal = sr.reduce(model, "single-time", "effective")
    assert optimal.model.n_states == 1 and optimal.minimal


def test_example_1_is_not_called_minimal_as_one_noisy_state_does_the_same():
    model = sr.gallery.paper_example(1)
    assert sr.equivalent(model, sr.Model([[1]], emission=[[0.4, 0.6]], initial=0)).proved
    result = sr.reduce(model)
    assert (result.model.n_states, result.lower_bound, result.minimal) == (2, 1, False)


def test_example_2_has_algebras_of_dimension_2_and_3():
    assert sr.minimal_algebra([[0.5, 0.5, 0, 0], [0, 0, 0.5, 0.5]]).dim == 2
    a, b = 0.3, 0.2
    assert sr.minimal_algebra([[1, 1, a, -a], [0, 0, 1 + b, 1 - b]]).dim == 3


def test_example_4_with_a_complement_of_the_callers():
    model = sr.gallery.paper_example(4)
    orthogonal = [[4 / 9, 4 / 9, 0, 1 / 9], [0, 0, 4 / 7, 3 / 7]]
    result = sr.reduce(model, "single-time", "effective", weights=0.25, complement=orthogonal)
    assert result.blocks.tolist() == [0, 0, 1, 2]
    signed = [[6, 5 / 2, 3 / 2, -1], [2, 5 / 6, 25 / 2, -25 / 3]]
    algebra = sr.minimal_algebra(signed)
    assert (algebra.blocks.tolist(), algebra.stochastic) == ([0, 0, 1, 1], False)
    with pytest.raises(sr.SparseredError, match="both signs"):
        _ = algebra.J
    guarded = sr.reduce(model, "single-time", "effective", complement=signed)
    assert guarded.model.n_states == 4
    assert_faithful(model, guarded, False)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"weights": [1, 1, -1, 1]}, "state 2 has -1"),
        ({"weights": [1, 1]}, "needs 4 numbers"),
        ({"complement": [[1, 0, 0, 0]]}, "must be 2 rows"),
        ({"complement": [[1, -1, 0, 0], [0, 0, 1, 0]]}, "does not complete"),
        ({"budget": -1}, "budget must be"),
        ({"method": "auto", "weights": 1}, "need method"),
    ],
)
def test_bad_parameters(options, message):
    with pytest.raises(sr.SparseredError, match=message):
        sr.reduce(sr.gallery.paper_example(4), "single-time", **({"method": "effective"} | options))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: sr.minimal_algebra([[1, np.nan]]), "column 1"),
        (lambda: sr.minimal_algebra([]), "empty"),
        (lambda: sr.minimal_algebra([[1, 2]], [1, 0]), "state 1 has weight 0"),
        (lambda: sr.reduce_switched([np.eye(3)], [1, 1], [1, 0]), "must be 2 x 2"),
        (lambda: sr.reachable_space(sr.gallery.paper_example(), memory="all"), "bytes"),
    ],
)
def test_bad_vectors(call, message):
    with pytest.raises(sr.SparseredError, match=message):
        call()
