import math

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

import sparsered as sr
from sparsered.krylov._side import Side
from sparsered.krylov._streaming import algebra_step
from tests import twins
from tests.random_models import hmms

PRESERVE = {True: "multi-time", False: "single-time"}


def assert_spans(space, exact):
    rows = np.array(exact, dtype=float)
    rows /= np.abs(rows).max(axis=1, keepdims=True)
    assert space.dim == len(rows)
    np.testing.assert_allclose(space.basis.T @ space.basis, np.eye(space.dim), atol=1e-12)
    np.testing.assert_allclose(rows @ space.basis @ space.basis.T, rows, atol=1e-9)


@given(hmms(), st.booleans())
def test_spaces(hmm, conditioned):
    model = hmm.model()
    assert_spans(sr.reachable_space(model, conditioned), twins.reachable(hmm, conditioned))
    assert_spans(sr.observable_space(model, conditioned), twins.observable(hmm, conditioned))
    assert_spans(sr.effective_space(model, conditioned), twins.effective(hmm, conditioned))


def exact_blocks(hmm, multi, forward):
    if forward:
        return twins.ray_blocks(twins.reachable(hmm, multi))
    return twins.numbered(map(tuple, np.array(twins.observable(hmm, multi)).T))


@given(hmms(), st.booleans(), st.booleans())
def test_each_side_gives_its_minimal_algebra(hmm, multi, forward):
    model, expected = hmm.model(), exact_blocks(hmm, multi, forward)
    result = sr.reduce(model, PRESERVE[multi], "reachable" if forward else "observable")
    assert result.blocks.tolist() == expected
    twins.assert_faithful(model, result, multi)
    assert algebra_step(Side(model, forward, multi), 1e-12, math.inf).blocks.tolist() == expected


@given(hmms(), st.booleans())
def test_the_certificate_in_floats_agrees(hmm, forward):
    """Slowing time by an irrational factor keeps the single-time algebras, but no fraction."""
    slow = hmm.transition.astype(float) / math.e
    model = hmm.model().replace(
        transition=slow + (not hmm.continuous) * (1 - 1 / math.e) * np.eye(hmm.n)
    )
    result = algebra_step(Side(model, forward, False), 1e-12, math.inf)
    assert result.blocks.tolist() == exact_blocks(hmm, False, forward)
    twins.assert_faithful(model, result, False)
    assert 1 <= sr.reduce(model, "single-time").lower_bound <= twins.hankel_rank(hmm, False)


@given(hmms(), st.booleans())
def test_the_published_algorithm_and_auto(hmm, multi):
    model, size = hmm.model(), twins.published_size(hmm, multi)
    published, best = (sr.reduce(model, PRESERVE[multi], m) for m in ("effective", "auto"))
    twins.assert_faithful(model, published, multi)
    twins.assert_faithful(model, best, multi)
    assert best.model.n_states <= published.model.n_states == size
    assert best.lower_bound == published.lower_bound == twins.hankel_rank(hmm, multi)
    assert sr.equivalent(model, best, PRESERVE[multi])
    assert sr.reduce(best.model, PRESERVE[multi]).model.n_states == best.model.n_states


@given(hmms(), st.booleans(), st.integers(0, 999))
def test_labels_and_signed_rewards_are_kept(hmm, multi, seed):
    random = np.random.default_rng(seed)
    model = hmm.model(
        emission=None,
        labels={"up": hmm.emission[:, 0] > 0},
        rewards={"gain": random.integers(-1, 2, hmm.n) * (random.random(hmm.n) < 0.4)},
    )
    result = sr.reduce(model, PRESERVE[multi])
    times = np.arange(12)
    np.testing.assert_allclose(result.model.marginals(times), model.marginals(times), atol=1e-10)
    assert sr.equivalent(model, result.model, PRESERVE[multi])


@given(st.integers(0, 999), st.booleans())
def test_minimal_algebra(seed, optimal):
    random = np.random.default_rng(seed)
    vectors = random.integers(-1, 3, (2, 9)) * random.integers(1, 3, 9)
    vectors[0, 0] = 1
    weights = random.integers(1, 3, 9)
    algebra = sr.minimal_algebra(vectors, None if optimal else weights)
    keys = [tuple(column) if column.any() else None for column in (vectors / weights).T]
    expected = twins.ray_blocks(vectors.tolist()) if optimal else twins.numbered(keys)
    assert algebra.blocks.tolist() == expected
    assert algebra.unital == (-1 not in expected)
    if algebra.stochastic:
        np.testing.assert_allclose(algebra.dual @ vectors.T, vectors.T, atol=1e-13)
        np.testing.assert_allclose((algebra.R @ algebra.J).toarray(), np.eye(algebra.dim))
        dense = (algebra.J @ algebra.R).toarray()
        np.testing.assert_allclose(algebra.conditional_expectation @ np.eye(9), dense.T)


@given(hmms(), st.integers(0, 999))
def test_switched_systems(hmm, seed):
    maps = [(np.diag(column) @ hmm.transition).T for column in hmm.emission.T]
    ones = [hmm.emission.sum(axis=1)]
    pasts, futures = twins.closure(hmm.initial, [m.T for m in maps]), twins.closure(ones, maps)
    maps, starts = [m.astype(float) for m in maps], hmm.initial.astype(float)
    small = sr.reduce_switched(maps, np.ones(hmm.n), starts)
    assert len(small.R) == len(twins.closure(np.array(pasts) @ np.array(futures).T))
    states, reduced = starts.T, small.starts.T
    for switch in np.random.default_rng(seed).integers(len(maps), size=5):
        np.testing.assert_allclose(small.outputs[0] @ reduced, states.sum(axis=0), atol=1e-9)
        states, reduced = maps[switch] @ states, small.maps[switch] @ reduced
