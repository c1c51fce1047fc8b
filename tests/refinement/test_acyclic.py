"""One pass over a chain without cycles, against refinement in exact fractions."""

from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse import csr_array

import sparsered as sr
from sparsered._support import parts
from sparsered.refinement import _weak
from sparsered.refinement._blocks import Blocks
from tests import twins
from tests.lumping import weak_twin

pytestmark = pytest.mark.usefixtures("passes")


def acyclic_chain(seed, shares):
    """Few kinds of row, so that many states are alike, in a random numbering."""
    rng = np.random.default_rng(seed)
    n, n_sinks = int(rng.integers(4, 30)), int(rng.integers(1, 4))
    step = np.full((n, n), Fraction(0))
    for state in range(n):
        share = shares[rng.integers(len(shares))]
        for mass in (share, 1 - share):
            step[state, state if state < n_sinks else rng.integers(min(state, 8))] += mass
    order = rng.permutation(n)
    return step[np.ix_(order, order)], twins.numbered((rng.random(n) < 0.3).tolist())


def peeled(matrix, classes):
    start = Blocks.numbered(np.array(classes, np.int32), max(classes) + 1)
    return start.peeled(parts(csr_array(np.array(matrix, float))), 1e-12)


@given(st.integers(0, 2**32))
def test_one_pass_finds_the_coarsest_lumping(seed):
    step, classes = acyclic_chain(seed, [Fraction(1), Fraction(1, 3), Fraction(1, 10)])
    assert peeled(step, classes).of_state.tolist() == twins.refine(classes, step)


@given(st.integers(0, 2**32), st.sampled_from([9, 11, 12, 13, 30]))
def test_moves_too_rare_for_the_pass_are_left_to_the_check(seed, digits):
    step, classes = acyclic_chain(seed, [Fraction(1), Fraction(1, 2), Fraction(1, 10**digits)])
    exact = twins.refine(classes, step)
    if (blocks := peeled(step, classes)) is not None:
        assert len(set(zip(exact, blocks.of_state.tolist(), strict=True))) == len(set(exact))
    model = sr.Model(step.astype(float), emission=classes, precision=0)
    assert sr.lump(model).blocks.tolist() == exact


@pytest.mark.parametrize("matrix", [[[0, 1], [1, 0]], [[0.5, 0.5], [0, 1]]])
def test_a_cycle_ends_the_pass(matrix):
    assert peeled(matrix, [0, 0]) is None


def test_many_rows_with_the_same_targets_end_the_pass():
    shares = np.linspace(0.1, 0.9, 500)
    matrix = np.zeros((502, 502))
    matrix[2:, 0], matrix[2:, 1], matrix[0, 0], matrix[1, 1] = shares, 1 - shares, 1, 1
    classes = [0] + [1] * 501
    assert peeled(matrix, classes) is None
    assert sr.lump(sr.Model(matrix, emission=classes)).model.n_states == 502


@given(st.integers(0, 2**32))
def test_cycles_through_a_state_that_is_alone_do_not_end_the_pass(seed):
    step, classes = acyclic_chain(seed, [Fraction(1), Fraction(1, 3)])
    sink = np.flatnonzero(step.diagonal() == 1)[0]
    step[sink] = Fraction(1, len(step))
    classes = twins.numbered([9 if state == sink else key for state, key in enumerate(classes)])
    assert peeled(step, classes).of_state.tolist() == twins.refine(classes, step)


def without_cycles(chain):
    """Only the moves to later states are left, and the self-loops."""
    moves = np.triu(np.array(chain.moves, object)) + Fraction(0)
    moves += np.diag([Fraction(not row.any()) for row in moves])
    totals = np.ones(len(moves), int) if chain.continuous else moves.sum(axis=1)
    return chain._replace(moves=(moves / totals[:, None]).tolist())


@given(st.integers(0, 10**6))
def test_one_pass_finds_the_coarsest_weak_lumping(seed):
    chain = without_cycles(weak_twin.random_chain(seed))
    with pytest.MonkeyPatch.context() as patch:
        patch.delattr(_weak, "_by_splitters")
        assert sr.lump(chain.model(None), "weak").blocks.tolist() == weak_twin.coarsest(chain)


@given(st.integers(0, 10**6))
def test_the_weak_pass_gives_way_to_the_splitters_on_rare_moves(seed):
    model = without_cycles(weak_twin.random_chain(seed, stiff=True)).model(None)
    blocks = sr.lump(model, "weak").blocks
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(_weak, "_by_peeling", lambda *_: None)
        assert np.array_equal(blocks, sr.lump(model, "weak").blocks)
