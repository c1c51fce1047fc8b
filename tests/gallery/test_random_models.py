"""The seeded generators, against the properties that define them."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.sparse.csgraph import breadth_first_order, connected_components

import sparsered as sr
from sparsered import gallery

seeds = st.integers(0, 2**32)
VARIANTS = ["plain", "reversed", "multi-time"]


def slow_lumping(model):
    """The blocks of the coarsest ordinary lumping, by dense passes over rounded signatures."""
    transition = model.transition.toarray()
    blocks = np.unique(model.emission.toarray(), axis=0, return_inverse=True)[1]
    while True:
        masses = transition @ np.eye(blocks.max() + 1)[blocks]
        signatures = np.column_stack([blocks, masses.round(10)])
        finer = np.unique(signatures, axis=0, return_inverse=True)[1]
        if finer.max() == blocks.max():
            return blocks
        blocks = finer


@given(st.integers(1, 12), st.integers(0, 40), st.integers(2, 8), st.integers(2, 5), seeds)
def test_planted_lumps_to_its_blocks(n_blocks, extra, successors, n_symbols, seed):
    model = gallery.planted(n_blocks + extra, n_blocks, successors, n_symbols, seed)
    assert model.emission.shape == (n_blocks + extra, n_symbols)
    assert np.diff(model.transition.indptr).max() <= successors
    sizes = np.bincount(slow_lumping(model))
    assert len(sizes) == n_blocks
    assert sizes.max() - sizes.min() <= 1
    reached, _ = breadth_first_order(model.transition, model.initial.indices[0])
    assert len(reached) == model.n_states


def test_planted_is_shuffled_and_random_across_batches():
    model = gallery.planted(150_001, 70)
    blocks = sr.lump(model).blocks
    assert blocks.max() == 69
    assert np.mean(blocks[70:] == blocks[:-70]) < 0.05
    assert len(np.unique(model.transition.data)) > 0.7 * model.n_transitions
    assert model.n_transitions > 0.999 * 5 * model.n_states


def level_of(model):
    return model.emission.toarray()[:, 1]


def check_level_identities(n_states, n_levels, seed):
    """Each variant's small invariant space, to the last digits. Returns the models."""
    plain, reversal, multi = (gallery.level_chain(n_states, n_levels, v, seed) for v in VARIANTS)
    for model in (plain, reversal, multi):
        assert connected_components(model.transition, connection="strong")[0] == 1
        assert_allclose(model.transition.sum(axis=1), 1, rtol=2e-15)
    assert min(plain.transition.data.min(), multi.transition.data.min()) > 0.02

    level = level_of(plain)
    assert np.unique(level).tolist() == [k / (n_levels - 1) for k in range(n_levels)]
    assert_allclose(plain.transition @ level, 3 / 8 + level / 4, rtol=1e-15)

    stationary = reversal.initial.toarray()[0] / (1 + level)
    assert stationary.min() > 1e-5 * stationary.max()
    assert_allclose(stationary @ plain.transition, stationary, rtol=3e-15)
    assert_allclose(stationary @ reversal.transition, stationary, rtol=3e-15)
    tilted = (stationary * level) @ reversal.transition
    assert_allclose(tilted, stationary * (3 / 8 + level / 4), rtol=3e-15)

    # The multi-time variant hides its levels, but the chance of the next symbol gives them away.
    symbol = multi.emission.toarray()
    found = (multi.transition @ symbol[:, 1] - 0.3) / 0.4
    level = np.rint(found * (n_levels - 1)) / (n_levels - 1)
    assert len(np.unique(level)) == n_levels
    masses = np.column_stack([0.7 - 0.4 * level, 0.3 + 0.4 * level])
    level_masses = np.column_stack([0.315 - 0.17 * level, 0.13 + 0.28 * level])
    assert_allclose(multi.transition @ symbol, masses, rtol=1e-15)
    assert_allclose(multi.transition @ (symbol * level[:, None]), level_masses, rtol=1e-15)
    return plain, reversal, multi


@given(st.integers(3, 25), st.integers(0, 60), seeds)
def test_small_level_chains(n_levels, extra, seed):
    check_level_identities(2 * n_levels + extra, n_levels, seed)


@pytest.mark.slow
def test_full_size_level_chains_defeat_both_lumpings():
    for model in check_level_identities(200_000, 21, 0):
        for kind in ("ordinary", "weighted"):
            assert sr.lump(model, kind=kind).model.n_states == 200_000


def test_the_reversed_level_chain_reverses_the_plain_one():
    plain = gallery.level_chain(60, 5).transition.toarray()
    values, vectors = np.linalg.eig(plain.T)
    stationary = vectors[:, np.argmax(values.real)].real
    reversal = gallery.level_chain(60, 5, "reversed").transition.toarray()
    assert_allclose(reversal, plain.T * stationary / stationary[:, None], rtol=1e-11)


@given(st.integers(1, 12), st.integers(1, 5), seeds)
def test_lexicon_is_a_loop_of_words(n_words, n_phones, seed):
    model = gallery.lexicon(n_words, n_phones, seed)
    transition, symbols = model.transition.toarray(), model.emission.indices
    assert model.emission.shape[1] == 3 * n_phones + 1
    firsts = np.flatnonzero(transition[0])[1:]
    zipf = 1 / np.arange(1, n_words + 1)
    assert_allclose(transition[0, firsts], 0.5 * zipf / zipf.sum())
    holds, visited = {0: 0.5}, [0]
    for state in firsts:
        spoken = []
        while state:
            visited.append(state)
            spoken.append(symbols[state])
            assert (
                holds.setdefault(symbols[state], transition[state, state])
                == (transition[state, state])
            )
            (state,) = set(np.flatnonzero(transition[state])) - {state}
        phones = [(symbol - 1) // 3 for symbol in spoken[::3]]
        assert 2 <= len(phones) <= 10
        assert spoken == [3 * phone + part for phone in phones for part in (1, 2, 3)]
    assert sorted(visited) == list(range(model.n_states))


@pytest.mark.parametrize("generator", [gallery.planted, gallery.level_chain, gallery.lexicon])
def test_the_seed_decides_the_model(generator):
    first, again, other = (generator(1500, seed=seed).transition.data for seed in (1, 1, 2))
    assert np.array_equal(first, again)
    assert not np.array_equal(first, other)
