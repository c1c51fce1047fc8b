"""Passes over all rows before and after the weak refinement: its start, and its final check."""

import numpy as np

from sparsered._support import Array, Parts
from sparsered.kernels._jit import kernel
from sparsered.kernels.refinement import _lost
from sparsered.kernels.weak import N_BLOCKS, Layout


@kernel
def leaving(rows: Parts, labels: Array) -> Array:
    """The mass that each state sends to states with another label."""
    indptr, indices, data = rows
    masses = np.empty(len(labels))
    for state in range(len(labels)):
        total = lost = 0.0
        for k in range(indptr[state], indptr[state + 1]):
            if labels[indices[k]] != labels[state]:
                lost += _lost(total, data[k])
                total += data[k]
        masses[state] = total + lost
    return masses


@kernel
def start_from(partition: Layout, labels: Array, n_blocks: int, masses: Array) -> None:
    """Lay out zeroed arrays: state s lies in block ``labels[s]`` and sends ``masses[s]`` out."""
    order, states, blocks, counters, _, _ = partition
    for label in labels:
        blocks[label].end += 1
    begin = 0
    for number in range(n_blocks):
        block = blocks[number]
        block.begin, block.marked, block.end, begin = begin, begin, begin, begin + block.end
    for number in range(len(labels)):
        state, home = states[number], blocks[labels[number]]
        state.block, state.position, state.old = labels[number], home.end, masses[number]
        order[home.end] = number
        home.end += 1
        home.movers += masses[number] > 0.0
    counters[N_BLOCKS] = n_blocks


@kernel
def spreads(
    partition: Layout, rows: Parts, labels: Array, gaps: Array, targets: Array, work: Array
) -> None:
    """Write for each block the widest relative spread, within any other, of the keys into it.

    ``labels`` has each state's block, and ``targets`` is zeroed.
    """
    order, states, blocks, _, _, _ = partition
    indptr, indices, data = rows
    of_state, of_block = work[0], work[1]
    for number in range(len(gaps)):
        block, n_of_block = blocks[number], 0
        if block.movers < 2:
            continue
        for position in range(block.begin, block.end):
            sender, n_of_state = np.int64(order[position]), 0
            total = states[sender].old + (states[sender].new + states[sender].lost)
            if total == 0.0:
                continue
            for k in range(indptr[sender], indptr[sender + 1]):
                if labels[indices[k]] != number:
                    target = targets[labels[indices[k]]]
                    if target.mass == 0.0:
                        of_state[n_of_state] = labels[indices[k]]
                        n_of_state += 1
                    target.lost += _lost(target.mass, data[k])
                    target.mass += data[k]
            for index in range(n_of_state):
                target = targets[of_state[index]]
                key, target.mass, target.lost = (target.mass + target.lost) / total, 0.0, 0.0
                if not target.n_senders:
                    target.low, target.high, of_block[n_of_block] = key, key, of_state[index]
                    n_of_block += 1
                target.low = key if key < target.low else target.low
                target.high = key if key > target.high else target.high
                target.n_senders += 1
        for index in range(n_of_block):
            target = targets[of_block[index]]
            low = target.low if target.n_senders == block.movers else 0.0
            gap, target.n_senders = (target.high - low) / target.high, 0
            if gap > gaps[of_block[index]]:
                gaps[of_block[index]] = gap
