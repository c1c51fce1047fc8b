"""A large random HMM that is built around a small one."""

import numpy as np

from sparsered.errors import SparseredError
from sparsered.gallery._building import check_size, from_table, seeded, whole
from sparsered.model import Model

# States are drawn this many at a time, so that only the finished table is large.
_BATCH = 2**16


def planted(
    n_states: int = 1_000_000,
    n_blocks: int = 1000,
    successors: int = 5,
    n_symbols: int = 4,
    seed: int = 0,
) -> Model:
    """A random HMM with shuffled states, whose ordinary lumping has exactly ``n_blocks`` states.

    A small chain on the blocks is drawn first. Each state then spreads its block's probabilities
    over random states of the target blocks, in random shares. Many blocks have the same emission
    probabilities, so only the transitions tell them apart. The one start reaches every state.

    Parameters
    ----------
    n_states, n_blocks : int
    successors : int
        Transitions drawn for each state. Two that fall on the same target become one.
    n_symbols : int
    seed : int

    Examples
    --------
    >>> from sparsered import lump
    >>> lump(planted(1000, 10)).model.n_states
    10
    """
    n_states, n_blocks = whole("n_states", n_states, 1), whole("n_blocks", n_blocks, 1)
    successors, n_symbols = whole("successors", successors, 2), whole("n_symbols", n_symbols, 2)
    if n_blocks > n_states:
        raise SparseredError(f"n_blocks={n_blocks} must not exceed n_states={n_states}")
    # A state takes memory of its own, and so do the blocks and the batch being drawn.
    bytes_each = 28 + 112 // successors + (8 * n_blocks + 24 * min(n_states, _BATCH)) // n_states
    check_size(n_states * successors, bytes_each, n_states=n_states, successors=successors)
    check_size(n_symbols, 0, n_symbols=n_symbols)
    random = seeded(seed)

    # Every block leads to the next and to itself. These two emit differently and get random
    # masses, so no two blocks are alike.
    n_arcs = max(2, (successors + 1) // 2)
    blocks = np.arange(n_blocks)
    arc_targets = random.integers(n_blocks, size=(n_blocks, n_arcs))
    arc_targets[:, 0], arc_targets[:, 1] = (blocks + 1) % n_blocks, blocks
    arc_masses = random.uniform(0.5, 1.5, size=(n_blocks, n_arcs))
    arc_masses /= arc_masses.sum(axis=1, keepdims=True)
    arc_of_slot = np.arange(successors) % n_arcs
    n_split = successors - n_arcs

    # The state of rank r lies in block r % n_blocks, and leads to the state of rank r + 1.
    state_of_rank = np.arange(n_states, dtype=np.int32)
    random.shuffle(state_of_rank)
    sizes = (n_states - blocks + n_blocks - 1) // n_blocks
    targets = np.empty((n_states, successors), dtype=np.int32)
    weights = np.empty((n_states, successors))
    symbols = np.empty(n_states, dtype=np.int32)
    for start in range(0, n_states, _BATCH):
        ranks = np.arange(start, min(start + _BATCH, n_states))
        states, block = state_of_rank[ranks], ranks % n_blocks
        target_blocks = arc_targets[block][:, arc_of_slot]
        target_ranks = target_blocks + n_blocks * random.integers(sizes[target_blocks])
        target_ranks[:, 0] = np.where(ranks + 1 < n_states, ranks + 1, n_states % n_blocks)
        masses = arc_masses[block][:, arc_of_slot]
        masses[:, n_arcs:] *= random.uniform(0.25, 0.75, size=(len(ranks), n_split))
        masses[:, :n_split] -= masses[:, n_arcs:]
        targets[states], weights[states] = state_of_rank[target_ranks], masses
        symbols[states] = block % n_symbols

    # A state emits its own symbol, or else the next one.
    fidelity = random.uniform(0.6, 0.9, size=min(n_symbols, n_blocks))[symbols]
    emission = from_table(
        np.column_stack([symbols, (symbols + 1) % n_symbols]),
        np.column_stack([fidelity, 1 - fidelity]),
        n_symbols,
    )
    return Model(from_table(targets, weights), emission=emission, initial=state_of_rank[0])
