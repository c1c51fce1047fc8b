"""Sparse elimination of states in which nothing is subtracted.

Each pivot is the sum of what leaves a state, as in Grassmann, Taksar and Heyman (1985), so every
entry of a solution has a small relative error. Matrices are CSR, and their values are wide.
"""

import numpy as np

from sparsered._support import Array, Parts
from sparsered.kernels._jit import kernel
from sparsered.kernels.wide import over, plus, times, widen


@kernel
def fill(indptr: Array, indices: Array, most_entries: float, found: Array) -> tuple[Array, float]:
    """Row pointers of the lower factor of a symmetric pattern, and the multiplications it needs.

    Writes the factor's columns to ``found``, unless that is empty. Costs O(entries), and past
    ``most_entries`` gives up with infinite work.
    """
    size = len(indptr) - 1
    parent, seen = np.full(size, -1), np.full(size, -1)
    heights, pointers = np.zeros(size), np.zeros(size + 1, np.int32)
    count, work = 0, 0.0
    for row in range(size):
        seen[row] = row
        for k in range(indptr[row], indptr[row + 1]):
            state = np.int64(indices[k])
            while state < row and seen[state] != row:
                seen[state] = row
                if len(found):
                    found[count] = state
                count += 1
                work += 2 * heights[state] + 1
                heights[state] += 1
                if parent[state] < 0:
                    parent[state] = row
                state = parent[state]
        if count > most_entries:
            return pointers, np.inf
        pointers[row + 1] = count
    return pointers, work


@kernel
def factor(rates: Parts, leaks: Array, lower: Parts, upper: Parts) -> Array:
    """Eliminate the states in order, and return the rate at which each was left.

    Writes the values of both factors, whose rows are sorted. ``lower`` gets a state's rates into
    earlier ones, and ``upper`` its chances of moving on to each later one.
    """
    size = len(leaks)
    pivots, escapes = np.empty(size, np.complex128), np.empty(size, np.complex128)
    # The row at hand is the sum of two, as most products fit in a float and add faster there.
    plain, wide = np.zeros(size), np.zeros(size, np.complex128)
    starts, columns, chances = upper
    for row in range(size):
        for k in range(rates[0][row], rates[0][row + 1]):
            wide[rates[1][k]] = rates[2][k]
        leak = leaks[row]
        for k in range(lower[0][row], lower[0][row + 1]):
            state = lower[1][k]
            rate = lower[2][k] = plus(wide[state], widen(plain[state]))
            plain[state], wide[state] = 0.0, 0j
            if rate.real == 0:
                continue
            leak = plus(leak, times(rate, escapes[state]))
            for j in range(starts[state], starts[state + 1]):
                if chances[j].imag == -rate.imag:
                    plain[columns[j]] += rate.real * chances[j].real
                else:
                    wide[columns[j]] = plus(wide[columns[j]], times(rate, chances[j]))
        plain[row], wide[row] = 0.0, 0j
        pivot = leak
        for j in range(starts[row], starts[row + 1]):
            chances[j] = plus(wide[columns[j]], widen(plain[columns[j]]))
            plain[columns[j]], wide[columns[j]] = 0.0, 0j
            pivot = plus(pivot, chances[j])
        for j in range(starts[row], starts[row + 1]):
            chances[j] = over(chances[j], pivot)
        pivots[row], escapes[row] = pivot, over(leak, pivot)
    return pivots


@kernel
def substitute_rewards(
    lower: Parts, upper: Parts, pivots: Array, between: Parts, bounds: Array, values: Array
) -> None:
    """Turn reward rates in ``values`` into the totals from each state.

    The factors are block diagonal, with blocks from one bound to the next. The rates ``between``
    blocks all lead to earlier ones.
    """
    for block in range(len(bounds) - 1):
        for row in range(bounds[block], bounds[block + 1]):
            total = values[row]
            for indptr, indices, data in (between, lower):
                for k in range(indptr[row], indptr[row + 1]):
                    total = plus(total, times(data[k], values[indices[k]]))
            values[row] = over(total, pivots[row])
        for row in range(bounds[block + 1] - 1, bounds[block] - 1, -1):
            for k in range(upper[0][row], upper[0][row + 1]):
                values[row] = plus(values[row], times(upper[2][k], values[upper[1][k]]))


@kernel
def substitute_stays(
    lower: Parts, upper: Parts, pivots: Array, between: Parts, bounds: Array, values: Array
) -> None:
    """Turn a start in ``values`` into the time spent in each state: the transposed solve."""
    for block in range(len(bounds) - 2, -1, -1):
        for row in range(bounds[block], bounds[block + 1]):
            for k in range(upper[0][row], upper[0][row + 1]):
                values[upper[1][k]] = plus(values[upper[1][k]], times(upper[2][k], values[row]))
        for row in range(bounds[block + 1] - 1, bounds[block] - 1, -1):
            stay = values[row] = over(values[row], pivots[row])
            for indptr, indices, data in (between, lower):
                for k in range(indptr[row], indptr[row + 1]):
                    values[indices[k]] = plus(values[indices[k]], times(data[k], stay))
