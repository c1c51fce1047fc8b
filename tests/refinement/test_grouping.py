"""The hash that proposes splits, against sorting and a plain search."""

from itertools import combinations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse import csr_array

import sparsered as sr
from sparsered._support import parts
from sparsered.refinement._blocks import Blocks
from sparsered.refinement._flow import transposed
from tests import twins
from tests.random_models import hmms


def blocks_of(numbers):
    return Blocks.numbered(np.array(numbers, np.int32), int(max(numbers)) + 1)


@given(numbers=st.lists(st.integers(0, 9), min_size=1, max_size=40))
def test_blocks_are_numbered_by_first_appearance(numbers):
    blocks, expected = blocks_of(numbers), twins.numbered(numbers)
    assert blocks.of_state.tolist() == expected
    assert blocks.firsts.tolist() == [expected.index(block) for block in range(len(blocks))]
    assert blocks.sizes.tolist() == [expected.count(block) for block in range(len(blocks))]


@given(pairs=st.lists(st.tuples(st.integers(0, 3), st.floats(-9, 9, width=16)), min_size=1))
def test_distinct_values_are_parted_and_equal_ones_are_not(pairs):
    numbers, values = zip(*pairs, strict=True)
    split = blocks_of(numbers).regrouped(np.array(values), 1e-12)
    assert split.of_state.tolist() == twins.numbered(pairs)


@pytest.mark.parametrize("rtol", [1e-15, 1e-12, 2e-5, 0.1, 0.5])
@pytest.mark.parametrize("scale", [1e-290, 1.0, -1.0, 1e290])
def test_close_values_stay_together_across_the_edges_of_cells(rtol, scale):
    # So many pairs that some lie on both sides of an edge, or of a power of two.
    lower = scale * np.append(np.random.default_rng(0).uniform(1, 4, 5000), 2 * (1 - rtol / 2))
    values = np.stack([lower, lower / (1 - 0.9 * rtol)], axis=1).ravel()
    numbers = np.arange(len(values)) // 2
    assert np.array_equal(blocks_of(numbers).regrouped(values, rtol).of_state, numbers)


@given(hmm=hmms(8, 12), seed=st.integers(0, 99))
def test_a_sweep_parts_by_distance_and_never_what_lumps(hmm, seed):
    model = hmm.model()
    start = blocks_of(twins.numbered([tuple(row) for row in hmm.emission]))
    seeds = np.arange(len(start)) == seed % len(start)
    swept, n_reached = start.swept(transposed(parts(model.transition), hmm.n), seeds, 1e-12)
    edges, near = model.transition.toarray() > 0, seeds[start.of_state]
    distance = np.zeros(hmm.n)
    for _ in range(hmm.n):
        distance, near = distance + ~near, near | (edges @ near)
    assert n_reached == near.sum()
    final = twins.lumping(hmm, "ordinary")
    for one, other in combinations(range(hmm.n), 2):
        together = swept.of_state[one] == swept.of_state[other]
        assert together or final[one] != final[other]
        assert not together or distance[one] == distance[other]
        assert not together or start.of_state[one] == start.of_state[other]


@pytest.mark.parametrize("n_values", [1000, 90_000])
def test_the_table_grows_with_the_number_of_parts(n_values):
    numbers = np.arange(100_000) % n_values
    split = blocks_of(np.zeros(len(numbers))).regrouped(1.0 + numbers, 1e-12)
    assert np.array_equal(split.of_state, numbers)


@pytest.mark.parametrize("odd", [1, 1023, 1024, 16_383, 16_384, 33_000, 39_997])
def test_the_final_check_looks_at_every_state(odd):
    n = 40_000
    rare = np.where(np.arange(n) == odd, 2e-30, 1e-30)
    ends = np.repeat([n - 2, n - 1], n)
    step = csr_array((np.append(np.ones(n), rare), (np.tile(np.arange(n), 2), ends)))
    model = sr.Model(step, labels={"end": np.arange(n) == n - 1}, precision=0)
    assert np.flatnonzero(sr.lump(model).blocks).tolist() == [odd, n - 1]
