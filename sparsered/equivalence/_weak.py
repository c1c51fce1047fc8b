"""The rule of weak lumping, and the checker's own jump chain."""

from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array

from sparsered._support import Array, entry_rows, from_parts
from sparsered.equivalence._chain import (
    Chain,
    Contradicted,
    Quotient,
    check_labels,
    check_rows,
    require,
)

_UNLIKE = "state {} differs from its block"


def _departures(chain: Chain, blocks: Array) -> tuple[csr_array, Array]:
    """Each state's moves out of its block, as shares of their sum; and that sum."""
    matrix, sources = chain.transition, entry_rows(chain.transition)
    leaves = blocks[sources] != blocks[matrix.indices]
    sources, masses = sources[leaves], matrix.data[leaves]
    paces = chain.numbers.totals(sources, masses, chain.n_states)
    ends = np.append(0, np.cumsum(np.bincount(sources, minlength=chain.n_states)))
    shares = chain.numbers.over(masses, paces[sources])
    return from_parts(ends.astype(np.int32), matrix.indices[leaves], shares, chain.n_states), paces


def jump_chain(chain: Chain) -> Chain:
    """The chain without its waiting: rewards are per visit, and only a final state has a loop."""
    moves, paces = _departures(chain, np.arange(chain.n_states))
    final = np.diff(moves.indptr) == 0
    places, paces = moves.indptr[:-1][final], np.where(final, 1.0, paces)
    transition = from_parts(
        (moves.indptr + np.append(0, np.cumsum(final))).astype(np.int32),
        np.insert(moves.indices, places, np.flatnonzero(final)),
        np.insert(moves.data, places, 1.0),
        chain.n_states,
    )
    transition.has_sorted_indices = False
    return replace(
        chain,
        continuous=False,
        transition=transition,
        rewards={name: chain.numbers.over(v, paces) for name, v in chain.rewards.items()},
        sizes={name: v if chain.numbers.prime else v / paces for name, v in chain.sizes.items()},
    )


def leads_to(matrix: csr_array, targets: Array) -> Array:
    """Whether each state has a path to a target."""
    from scipy.sparse.csgraph import breadth_first_order  # Slow to import, and rarely needed.

    n_states, back, seeds = len(targets), csr_array(matrix.T), np.flatnonzero(targets)
    ends = np.append(back.indptr, back.nnz + len(seeds)).astype(np.int32)
    heads = np.append(back.indices, seeds).astype(np.int32)
    graph = csr_array((np.ones(len(heads)), heads, ends), shape=(n_states + 1, n_states + 1))
    found = np.zeros(n_states + 1, bool)
    found[breadth_first_order(graph, n_states, return_predecessors=False)] = True
    return found[:-1]


def check_weak(step: Quotient) -> None:
    """A state that leaves its block must go and earn as the block does. Any other is silent."""
    before, blocks, numbers = step.before, step.blocks, step.before.numbers
    if before.emission is not None:
        raise Contradicted("a model with an emission has no silent steps")
    require(blocks >= 0, "state {} is dropped")
    after = jump_chain(step.after)
    check_labels(before, blocks, after, _UNLIKE)
    moves, paces = _departures(before, blocks)
    leaves = np.diff(moves.indptr) > 0
    # The rows of silent states are empty, and are held against one more empty row.
    rows = after.transition
    rows = from_parts(np.append(rows.indptr, rows.indptr[-1]), rows.indices, rows.data, len(paces))
    homes = np.where(leaves, blocks, np.int32(step.n_blocks))
    check_rows(numbers, moves, homes, rows, f"{_UNLIKE} in where it goes on leaving", blocks)
    final = (np.bincount(blocks, leaves) == 0)[blocks]
    earns = np.zeros(before.n_states, bool)
    for name, values in before.rewards.items():
        due = numbers.times(paces, after.rewards[name][blocks])
        room = numbers.slack * np.maximum(before.sizes[name], paces * after.sizes[name][blocks])
        require((np.abs(values - due) <= room) | final, f"{_UNLIKE} in {name!r} per visit")
        earns |= np.abs(values) > numbers.slack * before.sizes[name]
    if numbers.prime:  # What follows is about zeros, which the replay in floats has settled.
        return
    visible = leaves | earns
    idle = (np.bincount(blocks, visible) == 0)[blocks]
    fault = "state {} can stay silent for ever, unlike others of its block"
    require(idle | leads_to(before.transition, visible), fault)
    for name, values in before.rewards.items():
        room, size = numbers.slack * before.sizes[name], numbers.slack * after.sizes[name]
        signs = np.sign(values) * (np.abs(values) > room)
        own = (np.sign(after.rewards[name]) * (np.abs(after.rewards[name]) > size))[blocks]
        require((signs == own) | ~(final & earns), f"{_UNLIKE} in whether it earns {name!r}")
