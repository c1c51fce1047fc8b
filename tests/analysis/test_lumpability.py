from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse import csr_array

import sparsered as sr
from tests import twins
from tests.random_models import hmms

KINDS = ["ordinary", "exact", "strict", "weighted"]
OZ = sr.Model(
    [[0.5, 0.25, 0.25], [0.5, 0, 0.5], [0.25, 0.25, 0.5]], state_names=["rain", "nice", "snow"]
)


def test_land_of_oz():
    good, bad = sr.check_lumpability(OZ, [[0, 2], [1]]), sr.check_lumpability(OZ, [[0, 1], [2]])
    assert (bool(good), good.defect, good.witness) == (True, 0, None)
    assert (bool(bad), bad.defect) == (False, 0.25)
    assert (bad.witness.states, bad.witness.block, bad.witness.masses) == ((0, 1), 0, (0.75, 0.5))
    assert "'rain' and 'nice' send 0.75 and 0.5" in str(bad)
    assert good.refinement().blocks.tolist() == [0, 1, 0]
    assert bad.refinement().blocks.tolist() == [0, 1, 2]


def test_sums_that_differ_by_rounding_are_lumpable():
    chain = sr.Model([[0.1, 0.2, 0.7], [0.3, 0, 0.7], [0.5, 0.4, 0.1]])
    assert sr.check_lumpability(chain, [[0, 1], [2]])
    assert not sr.check_lumpability(chain, [[0, 1], [2]], rtol=0)


@pytest.mark.parametrize(
    "blocks",
    [
        [7, 7, 3],
        ["wet", "wet", "cold"],
        [["snow"], ["nice", "rain"]],
        [{0, 1}, {2}],
        {"rain": 0, "nice": 0, "snow": 1},
    ],
)
def test_every_form_of_partition(blocks):
    assert sr.check_lumpability(OZ, blocks).defect == 0.25


def spread(matrix, blocks, states):
    pairs = [(i, j) for i in states for j in states if blocks[i] == blocks[j]]
    return max(abs(matrix[i] - matrix[j]).max() for i, j in pairs)


def twin(hmm, blocks, kind):
    """The verdict and the defect, from the definitions."""
    merge, states = twins.indicator(blocks), range(hmm.n)
    shares = np.array([Fraction(1)] * hmm.n)
    if kind == "weighted":
        weights = twins.first_arrival(hmm)[1]
        states = [state for state in states if weights[state]]
        totals = merge @ (weights @ merge)
        shares = np.array([w / total if w else 0 for w, total in zip(weights, totals, strict=True)])
    inverse = np.array([1 / share if share else 0 for share in shares], dtype=object)
    masses, others = [], [hmm.emission]
    if kind in ("ordinary", "strict"):
        masses.append(hmm.transition @ merge * (1 - merge if hmm.continuous else 1))
    if kind != "ordinary":
        masses.append((shares[:, None] * hmm.transition * inverse).T @ merge)
        others.append((hmm.initial * inverse).T)
    defect = max(spread(matrix, blocks, states) for matrix in masses)
    return defect == 0 and not any(spread(m, blocks, states) for m in others), defect


@pytest.mark.parametrize("kind", KINDS)
@given(hmm=hmms(), seed=st.integers(0, 999))
def test_against_the_definitions(kind, hmm, seed):
    rng, model = np.random.default_rng(seed), hmm.model()
    coarsest = np.array(twins.lumping(hmm, kind))
    assert sr.check_lumpability(model, coarsest, kind)
    moved = coarsest.copy()
    moved[rng.integers(hmm.n)] = rng.choice(coarsest)
    for keys in (moved, rng.integers(3, size=hmm.n)):
        blocks = twins.numbered(keys.tolist())
        verdict, (lumpable, defect) = (
            sr.check_lumpability(model, blocks, kind),
            twin(hmm, blocks, kind),
        )
        assert bool(verdict) == lumpable
        depths = {(b, d) for b, d in zip(blocks, twins.first_arrival(hmm)[0], strict=True)}
        if kind != "weighted" or len(depths) == max(blocks) + 1:
            assert verdict.defect == pytest.approx(float(defect), abs=1e-12)
        if not verdict:
            first, second = verdict.witness.states
            assert blocks[first] == blocks[second]
            assert verdict.witness.masses[0] != verdict.witness.masses[1]
        refined = verdict.refinement()
        assert sr.check_lumpability(model, refined.blocks, kind)
        kept = refined.blocks >= 0
        assert (refined.model.n_states == len(set(np.array(blocks)[kept]))) == lumpable


@given(hmm=hmms(), seed=st.integers(0, 999))
def test_refinement_with_given_weights(hmm, seed):
    rng, model = np.random.default_rng(seed), hmm.model()
    best = sr.lump(model, "weighted")
    verdict = sr.check_lumpability(model, best.blocks, "weighted", weights=best.weights)
    assert verdict
    assert verdict.refinement().blocks.tolist() == best.blocks.tolist()
    weights = np.append(1, rng.integers(3, size=hmm.n - 1))
    refined = sr.check_lumpability(model, [0] * hmm.n, "weighted", weights=weights).refinement()
    twins.assert_faithful(model, refined)
    assert sr.check_lumpability(model, refined.blocks, "weighted", weights=refined.weights)


def test_the_verdict_is_relative_and_the_witness_is_a_real_breach():
    rows = [[0, 0, 1 - 1e-15, 1e-20], [0, 0, 1, 5e-20], [0, 0, 1, 0], [0, 0, 0, 1]]
    verdict = sr.check_lumpability(sr.Model(rows), [0, 0, 1, 2])
    assert not verdict
    assert verdict.defect == pytest.approx(1e-15, rel=0.1, abs=0)
    assert (verdict.witness.block, verdict.witness.masses) == (2, (1e-20, 5e-20))


def test_slow_leaks_are_not_exactly_lumpable():
    rows = [[1 - 1e-13, 0, 1e-13], [0, 1 - 5e-13, 5e-13], [0, 0, 1]]
    verdict = sr.check_lumpability(sr.Model(rows, initial=[0.5, 0.5, 0]), [0, 0, 1], "exact")
    assert (verdict.witness.what, verdict.witness.masses) == ("leak", (1e-13, 5e-13))


def test_a_long_row_keeps_its_digits():
    n = 300_000
    rows = np.concatenate([np.zeros(n - 2, int), np.arange(1, n)])
    columns = np.concatenate([np.arange(2, n), np.full(n - 1, 2)])
    data = np.concatenate([np.full(n - 2, 1 / (n - 2)), np.ones(n - 1)])
    hub = sr.Model(csr_array((data, (rows, columns)), shape=(n, n)))
    assert sr.check_lumpability(hub, np.arange(n) > 1, rtol=1e-15)


def test_observations_count_unless_left_out():
    model = OZ.replace(labels={"cold {x}": [0, 0, 1]}, rewards={"cost": [-1, 0, 1]})
    verdict = sr.check_lumpability(model, [0, 1, 0])
    assert (verdict.defect, verdict.witness.what) == (0, "label")
    assert "the transitions agree, but" in str(verdict) and "'cold {x}'" in str(verdict)
    assert sr.check_lumpability(model, [0, 1, 0], observe="cost").witness.masses == (-1, 1)
    assert sr.check_lumpability(model, [0, 1, 0], "exact", observe="cost")
    free = sr.check_lumpability(model, [0, 1, 0], observe=[])
    assert free and free.refinement().model.n_states == 2


def test_a_dropped_state_must_never_be_entered():
    verdict = sr.check_lumpability(OZ.replace(initial=0), [0, 1, -1], "weighted")
    assert (verdict.witness.what, verdict.witness.states) == ("weight", (1, 2))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"blocks": [0, 1]}, "each of 3 states"),
        ({"blocks": [["rain"], ["fog"]]}, "fog"),
        ({"kind": "loose"}, "kind must be"),
        ({"kind": "weighted"}, "needs weights"),
        ({"weights": [1, 1, 1]}, "weights are for"),
        ({"kind": "weighted", "weights": [1, -1, 1]}, "'nice' is -1"),
        ({"kind": "weighted", "weights": [1, np.nan, 1]}, "'nice' is nan"),
        ({"kind": "weighted", "weights": [0, 0, 0]}, "all weights"),
        ({"kind": "weighted", "weights": [1, 1]}, "each of 3 states"),
        ({"kind": "weighted", "blocks": [-1, 0, 0], "weights": [1, 0, 0]}, "drops every state"),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises(sr.SparseredError, match=message):
        sr.check_lumpability(OZ, **({"blocks": [0, 1, 0]} | arguments))
