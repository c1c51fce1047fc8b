"""Assembly of a quotient in O(n + m). Sums are compensated: a block can hold 10^6 states."""

import numpy as np

from sparsered._support import Array, Parts
from sparsered.kernels._jit import helper, kernel

_SHORT_ROW = 32
Groups = tuple[Array, Array]
#: Each state's block, and its weight there.
Shares = tuple[Array, Array]


@helper
def _lost(first: float, second: float, total: float) -> float:
    """What rounding took from ``total = first + second`` (Knuth's two-sum)."""
    virtual = total - first
    return (first - (total - virtual)) + (second - virtual)


@kernel
def renumber(blocks: Array) -> tuple[Array, Array]:
    """Blocks numbered by first appearance, and the first state of each. Negative ones give -1."""
    n_states = len(blocks)
    numbers = np.empty(n_states, np.int32)
    renumbered = np.empty(n_states, np.int32)
    firsts = np.empty(n_states, np.int32)
    for block in range(n_states):
        numbers[block] = -1
    n_blocks = 0
    for state in range(n_states):
        block = blocks[state]
        if block < 0:
            renumbered[state] = -1
            continue
        if numbers[block] < 0:
            numbers[block], firsts[n_blocks] = n_blocks, state
            n_blocks += 1
        renumbered[state] = numbers[block]
    return renumbered, firsts[:n_blocks]


@kernel
def group(blocks: Array, n_blocks: int) -> Groups:
    """Offsets and states, so that block b holds ``states[offsets[b]:offsets[b + 1]]``."""
    offsets = np.zeros(n_blocks + 2, np.uint32)
    for block in blocks:
        if block >= 0:
            offsets[block + 2] += 1
    for block in range(n_blocks):
        offsets[block + 2] += offsets[block + 1]
    states = np.empty(len(blocks), np.uint32)
    for state in range(len(blocks)):
        slot = blocks[state] + 1
        if slot > 0:
            states[offsets[slot]] = state
            offsets[slot] += 1
    return offsets[:-1], states


@kernel
def equal_shares(blocks: Array, n_blocks: int, sizes: Array, out: Array) -> Array:
    """One over the size of each state's block; 0 for a dropped state. ``sizes`` may be empty."""
    shares, last, run = np.zeros(n_blocks + 1), 0, 0
    for block in range(len(sizes)):
        shares[block + 1] = sizes[block]
    for block in blocks[: 0 if len(sizes) else len(blocks)]:
        if block + 1 != last:
            shares[np.uint32(last)] += run
            last, run = block + 1, 0
        run += 1
    shares[last] += run
    for block in range(n_blocks):
        shares[block + 1] = 1.0 / shares[block + 1]
    shares[0] = 0.0
    for state in range(len(blocks)):
        out[state] = shares[np.uint32(blocks[state] + 1)]
    return out


@kernel
def shares(blocks: Array, n_blocks: int, weights: Array) -> Array:
    """The weights, normalised in each block; 0 for a dropped state."""
    sums = np.zeros(2 * n_blocks + 2)
    slot, total, lost = np.uint64(0), 0.0, 0.0  # A run of states in one block stays in registers.
    for state in range(len(blocks)):
        now = np.uint64(2 * np.int64(blocks[state]) + 2)
        if now != slot:
            sums[slot], sums[slot + np.uint64(1)] = total, lost
            slot, total, lost = now, sums[now], sums[now + np.uint64(1)]
        lost += _lost(total, weights[state], total + weights[state])
        total += weights[state]
    sums[slot], sums[slot + np.uint64(1)] = total, lost
    for block in range(n_blocks):
        sums[block] = sums[2 * block + 2] + sums[2 * block + 3]
    result = np.empty(len(blocks))
    for state in range(len(blocks)):
        block = blocks[state]
        result[state] = weights[state] / sums[np.uint32(block)] if block >= 0 else 0.0
    return result


@kernel
def chain(first: Shares, later: Shares, out: Shares) -> None:
    """Write each state's block and weight after two merges in a row."""
    for state in range(len(out[0])):
        block = first[0][state]
        middle = np.uint32(max(block, 0))
        out[0][state] = later[0][middle] if block >= 0 else -1
        out[1][state] = first[1][state] * (later[1][middle] if block >= 0 else 0.0)


@kernel
def is_constant(blocks: Array, of_block: Array, of_state: Array) -> bool:
    """Whether each state that is not dropped has the value of its block."""
    for state in range(len(blocks)):
        if blocks[state] >= 0 and of_block[np.uint32(blocks[state])] != of_state[state]:
            return False
    return True


@kernel
def average(groups: Groups, weights: Array, values: Array) -> Array:
    """The weighted mean of each block. A value that the whole block shares is kept to the bit."""
    offsets, states = groups
    means = np.empty(len(offsets) - 1)
    for block in range(len(means)):
        first = values[states[offsets[block]]]
        total, error, constant = 0.0, 0.0, True
        for position in range(offsets[block], offsets[block + 1]):
            state = states[position]
            term = weights[state] * values[state]
            error += _lost(total, term, total + term)
            total += term
            constant &= values[state] == first
        means[block] = first if constant else total + error
    return means


@kernel
def combine_rows(
    matrix: Parts, groups: Groups, weights: Array, columns: Array, n_columns: int, loops: bool
) -> tuple[Array, Array, Array, bool]:
    """Add up each group's weighted rows, with column j moved to ``columns[j]``.

    Empty ``weights`` stand for ones. Negative columns are left out, and so is the diagonal
    without ``loops``. Returns CSR arrays with room to spare, and whether every row is sorted.
    """
    indptr, indices, data = matrix
    offsets, states = groups
    n_rows = len(offsets) - 1
    out_indptr = np.zeros(n_rows + 1, np.uint32)
    out_indices = np.empty(len(data), np.uint32)
    out_data = np.empty(len(data))
    slots = np.zeros(n_columns, np.uint32)  # 1 + where the column stands in the open row
    errors = np.empty(n_columns)
    count, ordered = 0, True
    for row in range(n_rows):
        begin = count
        for position in range(offsets[row], offsets[row + 1]):
            state = states[position]
            weight = weights[state] if len(weights) else 1.0
            for k in range(indptr[state], indptr[state + 1]):
                column, term = columns[indices[k]], weight * data[k]
                if column < 0 or term == 0.0 or (column == row and not loops):
                    continue
                slot = np.int64(slots[np.uint32(column)]) - 1
                if slot < begin:
                    out_indices[count], out_data[count], errors[count - begin] = column, term, 0.0
                    count += 1
                    slots[np.uint32(column)] = count
                else:
                    total = out_data[slot] + term
                    errors[slot - begin] += _lost(out_data[slot], term, total)
                    out_data[slot] = total
        for slot in range(begin, count):
            target, value = out_indices[slot], out_data[slot] + errors[slot - begin]
            hole = slot
            while hole > begin and out_indices[hole - 1] > target:
                if count - begin > _SHORT_ROW:
                    ordered = False
                    break
                out_indices[hole], out_data[hole] = out_indices[hole - 1], out_data[hole - 1]
                hole -= 1
            out_indices[hole], out_data[hole] = target, value
        out_indptr[row + 1] = count
    return out_indptr, out_indices, out_data, ordered
