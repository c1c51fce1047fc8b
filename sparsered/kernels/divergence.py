"""Each state's row, summed into blocks: how far it is from its block's, and a key to sort it by."""

import numpy as np

from sparsered._support import Array, Parts
from sparsered.kernels._jit import helper, kernel

_EPSILON = 2.0**-52


@helper
def _gather(matrix: Parts, row: int, columns: Array, skip: int, masses: Array, seen: Array) -> int:
    """Add the row's entries to ``masses[columns[j]]``, and list those places in ``seen``."""
    indptr, indices, data = matrix
    count = 0
    for k in range(indptr[row], indptr[row + 1]):
        column = columns[indices[k]]
        if column != skip and data[k] > 0:
            if masses[column] == 0:
                seen[count] = column
                count += 1
            masses[column] += data[k]
    return count


@kernel
def divergences(
    matrix: Parts,
    columns: Array,
    blocks: Array,
    reduced: Parts,
    totals: Array,
    rates: bool,
    first: int,
    stop: int,
    out: Array,
) -> None:
    """Bound from above each row's Kullback-Leibler divergence from its block's reduced row.

    ``totals`` holds the reduced rows' sums. Probabilities count as scaled to sum to 1. With
    ``rates``, moves inside a block are left out, and the divergence is per unit of time.
    """
    indptr, indices, data = reduced
    masses, seen = np.zeros(len(columns)), np.empty(len(columns), np.int32)
    for state in range(first, stop):
        block = blocks[state]
        count = _gather(matrix, state, columns, block if rates else -1, masses, seen)
        own = value = size = 0.0
        for column in seen[:count]:
            low, high = np.int64(indptr[block]), np.int64(indptr[block + 1])
            while low < high:
                middle = (low + high) // 2
                low, high = (middle + 1, high) if indices[middle] < column else (low, middle)
            found = low < indptr[block + 1] and indices[low] == column
            mass, masses[column] = masses[column], 0.0
            term = mass * np.log(mass / data[low]) if found else np.inf
            own, value, size = own + mass, value + term, size + abs(term)
        total = totals[block]
        value = value - own + total if rates else value / own + np.log(total / own)
        length = matrix[0][state + 1] - matrix[0][state]
        out[state] = max(value, 0.0) + (2 * length + 64) * _EPSILON * (size + own + total)


@kernel
def add_keys(
    matrix: Parts, columns: Array, skips: Array, noise: Array, first: int, stop: int, keys: Array
) -> None:
    """Add to each key the square roots of the row's masses, each times its column's ``noise``."""
    masses, seen = np.zeros(len(columns)), np.empty(len(columns), np.int32)
    for state in range(first, stop):
        skip = skips[state] if len(skips) else -1
        for column in seen[: _gather(matrix, state, columns, skip, masses, seen)]:
            keys[state] += noise[column] * np.sqrt(masses[column])
            masses[column] = 0.0
