"""The checker's own quotient, and the equations that tie it to the model, each in O(n + m).

``groups`` lists rows of a matrix: group g holds ``rows[offsets[g]:offsets[g + 1]]``. Without
``loops``, the mass that stays in a block is left out. Rows of a result are not sorted.
"""

import math

import numpy as np

from sparsered._support import Array, Parts
from sparsered.kernels._jit import kernel
from sparsered.kernels.proof_numbers import add, differ, plus, take, times

Groups = tuple[Array, Array]


@kernel
def members(blocks: Array, n_blocks: int) -> Groups:
    """The states of each block, in rising order."""
    offsets, rows = np.zeros(n_blocks + 1, np.int32), np.empty(len(blocks), np.int32)
    for block in blocks:
        if block >= 0:
            offsets[block] += 1
    for block in range(n_blocks):
        offsets[block + 1] += offsets[block]
    for state in range(len(blocks) - 1, -1, -1):
        if blocks[state] >= 0:
            offsets[blocks[state]] -= 1
            rows[offsets[blocks[state]]] = state
    return offsets, rows


@kernel
def gather(
    matrix: Parts, groups: Groups, weights: Array, columns: Array, loops: bool, prime: float
) -> Parts:
    """Each group's weighted sum of rows, with column j moved to ``columns[j]`` unless negative."""
    indptr, indices, data = matrix
    offsets, rows = groups
    ends, sums = np.zeros(len(offsets), np.int32), np.zeros((len(columns), 2))
    targets, values, count = np.empty(len(data), np.int32), np.empty(len(data)), 0
    for group in range(len(offsets) - 1):
        for row in rows[offsets[group] : offsets[group + 1]]:
            for k in range(indptr[row], indptr[row + 1]):
                column, term = columns[indices[k]], times(weights[row], data[k], prime)
                if term and column >= 0 and (loops or column != group):
                    if not sums[column, 0]:
                        targets[count], count = column, count + 1
                    add(sums, column, term, prime)
        for k in range(ends[group], count):
            values[k] = take(sums, targets[k])
        ends[group + 1] = count
    return ends, targets[:count], values[:count]


@kernel
def first_stray(
    matrix: Parts,
    blocks: Array,
    columns: Array,
    quotient: Parts,
    loops: bool,
    slack: float,
    prime: float,
) -> int:
    """The first state whose row, with its columns moved, is not that of its block; else -1."""
    indptr, indices, data = matrix
    ends, targets, values = quotient
    sums = np.zeros((len(columns), 2))
    for state in range(len(blocks)):
        block, count = blocks[state], 0
        if block < 0:
            continue
        for k in range(indptr[state], indptr[state + 1]):
            column = columns[indices[k]]
            if data[k] and (loops or column != block):
                count += sums[column, 0] == 0
                add(sums, column, data[k], prime)
        for k in range(ends[block], ends[block + 1]):
            count -= values[k] != 0
            if differ(take(sums, targets[k]), values[k], slack):
                return state
        if count:
            return state
    return -1


@kernel
def first_uneven(
    matrix: Parts,
    groups: Groups,
    weights: Array,
    blocks: Array,
    shares: Array,
    quotient: Parts,
    loops: bool,
    slack: float,
    prime: float,
) -> int:
    """The first group whose weighted rows are not its quotient row spread by shares; else -1."""
    indptr, indices, data = matrix
    offsets, rows = groups
    ends, targets, values = quotient
    sums, reached = np.zeros((len(blocks), 2)), np.empty(len(data), np.int32)
    due, holders = np.zeros(len(blocks)), np.zeros(len(blocks), np.int32)
    for state in range(len(blocks)):
        if shares[state]:
            holders[blocks[state]] += 1
    for group in range(len(offsets) - 1):
        count = n_due = 0
        for row in rows[offsets[group] : offsets[group + 1]]:
            for k in range(indptr[row], indptr[row + 1]):
                state, term = indices[k], times(weights[row], data[k], prime)
                if term and (loops or blocks[state] != group):
                    if not sums[state, 0]:
                        reached[count], count = state, count + 1
                    add(sums, state, term, prime)
        for k in range(ends[group], ends[group + 1]):
            due[targets[k]] = values[k]
            n_due += holders[targets[k]]
        if count != n_due:
            return group
        for target in reached[:count]:
            if differ(take(sums, target), times(due[blocks[target]], shares[target], prime), slack):
                return group
        for k in range(ends[group], ends[group + 1]):
            due[targets[k]] = 0.0
    return -1


@kernel
def flows(matrix: Parts, blocks: Array, shares: Array, n_blocks: int, prime: float) -> Parts:
    """Off the diagonal: what each state gets from its own block, and all that it sends.

    The third array holds each block's largest and smallest flow.
    """
    indptr, indices, data = matrix
    inflow, outflow = np.zeros((len(blocks), 2)), np.zeros((len(blocks), 2))
    extremes = np.zeros((n_blocks, 2))
    for state in range(len(blocks)):
        block = blocks[state]
        for k in range(indptr[state], indptr[state + 1]):
            flow = times(shares[state], data[k], prime)
            if flow and indices[k] != state:
                add(outflow, state, flow, prime)
                if blocks[indices[k]] == block:
                    add(inflow, indices[k], flow, prime)
                extremes[block, 0] = max(extremes[block, 0], flow)
                if flow < extremes[block, 1] or not extremes[block, 1]:
                    extremes[block, 1] = flow
    return inflow, outflow, extremes


@kernel
def arrivals(matrix: Parts, start: Array, prime: float) -> tuple[Array, Array]:
    """The mass with which each state is first reached, as a mantissa and a power of two."""
    indptr, indices, data = matrix
    n_states = len(start)
    masses, exponents = np.zeros(n_states), np.zeros(n_states, np.int64)
    depths, queue, count = np.zeros(n_states, np.int32), np.empty(n_states, np.int32), 0
    for state in range(n_states):
        if start[state]:
            masses[state], depths[state], queue[count], count = start[state], 1, state, count + 1
    position = 0
    while position < count:
        source, position = queue[position], position + 1
        if not prime:
            masses[source], shift = math.frexp(masses[source])
            exponents[source] += shift
        for k in range(indptr[source], indptr[source + 1]):
            target, term = indices[k], times(masses[source], data[k], prime)
            if term and not depths[target]:
                depths[target], exponents[target] = depths[source] + 1, exponents[source]
                queue[count], count = target, count + 1
            if depths[target] == depths[source] + 1:
                lead = exponents[source] - exponents[target]
                if lead:
                    masses[target] *= 0.5 ** float(max(lead, 0))
                    term *= 0.5 ** float(max(-lead, 0))
                    exponents[target] += max(lead, 0)
                masses[target] = plus(masses[target], term, prime)
    return masses, exponents
