"""The hash that proposes splits, against sorting and a plain search."""

from itertools import combinations, permutations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse import csr_array

import sparsered as sr
from sparsered._support import parts
from sparsered.refinement import Partition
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
@pytest.mark.parametrize("mostly_even", [False, True])
def test_distinct_values_are_parted_and_equal_ones_are_not(mostly_even, pairs):
    numbers, values = zip(*pairs, strict=True)
    split = blocks_of(numbers).regrouped(np.array(values), 1e-12, mostly_even=mostly_even)
    assert split.of_state.tolist() == twins.numbered(pairs)


@given(
    pairs=st.lists(st.tuples(st.integers(0, 2), st.integers(0, 3)), min_size=4),
    shift=st.sampled_from([0, 0, -1, 2**31, 0.5]),
)
def test_keys_of_any_size_and_sign_part_states(pairs, shift):
    numbers, keys = zip(*pairs, strict=True)
    partition = Partition(len(pairs), 1e-12, np.array(numbers))
    partition.separate(np.array(keys) + shift)
    assert partition.blocks().tolist() == twins.numbered(pairs)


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


@pytest.mark.parametrize("odd", [1, 9_999, 10_000, 19_999, 20_000, 33_000, 79_997])
@pytest.mark.parametrize("threads", [1, 3])
def test_the_final_check_looks_at_every_state(odd, threads):
    n = 80_000
    rare = np.where(np.arange(n) == odd, 2e-30, 1e-30)
    ends = np.repeat([n - 2, n - 1], n)
    step = csr_array((np.append(np.ones(n), rare), (np.tile(np.arange(n), 2), ends)))
    model = sr.Model(step, labels={"end": np.arange(n) == n - 1}, precision=0)
    assert np.flatnonzero(sr.lump(model, threads=threads).blocks).tolist() == [odd, n - 1]


@pytest.mark.parametrize("continuous", [False, True])
@pytest.mark.parametrize("side", [40, 61])
def test_differences_near_a_rare_label_reach_every_state(side, continuous):
    """A walk on a torus with one marked point, which only the square's symmetries keep."""
    x, y = np.divmod(states := np.arange(side**2), side)
    steps = [(x + dx) % side * side + (y + dy) % side for dx, dy in permutations((-1, 0, 1), 2)]
    steps += [(x + d) % side * side + (y + d) % side for d in (-1, 1)]
    moves = csr_array((np.full(8 * side**2, 1 / 8), (np.tile(states, 8), np.concatenate(steps))))
    model = sr.Model(moves, labels={"home": states == 0}, continuous=continuous)
    across, up = np.minimum(x, side - x), np.minimum(y, side - y)
    orbits = list(zip(np.minimum(across, up), np.maximum(across, up), strict=True))
    assert sr.lump(model).blocks.tolist() == twins.numbered(orbits)


@pytest.mark.parametrize("continuous", [False, True])
@pytest.mark.parametrize("kind", ["ordinary", "exact", "weighted"])
def test_a_deep_chain_with_wide_rows_lumps_to_its_mirror_image(kind, continuous):
    states, hops = np.arange(n := 3001), np.r_[-10:0, 1:11]
    ends = (np.repeat(states, len(hops)), (states[:, None] + hops).ravel() % n)
    moves = csr_array((np.tile(np.abs(hops) / 110, n), ends))
    model = sr.Model(moves, labels={"home": states == 0}, initial=0, continuous=continuous)
    assert np.array_equal(sr.lump(model, kind).blocks, np.minimum(states, n - states))


@given(seed=st.integers(0, 99), zeros=st.booleans())
def test_the_transpose_leaves_out_stored_zeros(seed, zeros):
    matrix = csr_array(np.random.default_rng(seed).integers(0, 3, (7, 5)).astype(float))
    matrix.data[::3] *= not zeros
    indptr, indices, data = transposed(parts(matrix), 5)
    expected = csr_array(matrix.toarray().T)
    assert indptr.tolist() == expected.indptr.tolist()
    assert (indices.tolist(), data.tolist()) == (expected.indices.tolist(), expected.data.tolist())
