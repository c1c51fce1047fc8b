"""Many steps of a chain in one call. Nothing is negative, so rounding errors stay relative."""

import numpy as np

from sparsered._support import Array, Parts
from sparsered.kernels._jit import kernel

#: Distributions that share one reading of the matrix.
PANEL = 4
# Smaller values are dropped, as arithmetic on subnormal numbers is very slow.
_TINY = 1e-200


@kernel
def accumulate(matrix: Parts, vector: Array, shares: Array, peak: bool, total: Array) -> None:
    """For each share, add that much of ``vector`` to ``total``, and then multiply by the matrix.

    With ``peak``, ``total`` keeps the largest values instead. Writes ``vector`` and ``total``.
    """
    indptr, indices, data = matrix
    earlier = np.empty(len(vector))
    for share in shares:
        for state in range(len(vector)):
            value = earlier[state] = vector[state]
            total[state] = max(total[state], value) if peak else total[state] + share * value
        for state in range(len(vector)):
            value = 0.0
            for k in range(indptr[state], indptr[state + 1]):
                value += data[k] * earlier[indices[k]]
            vector[state] = value if value > _TINY else 0.0


@kernel
def advance(
    matrix: Parts,
    blocks: Array,
    anchors: Array,
    first: int,
    stop: int,
    panels: Array,
    sums: Array,
    distances: Array,
) -> None:
    """Multiply ``panels[first:stop]``, each (n, PANEL), by the matrix, step after step.

    After each step, ``sums[panel, step, block]`` gains the block's mass, and
    ``distances[panel, step]`` is the 1-norm of the panel less its anchor, if there are anchors.
    """
    indptr, indices, data = matrix
    n_states, n_steps = panels.shape[1], sums.shape[1]
    spare = np.empty((n_states, PANEL))
    for panel in range(first, stop):
        old, new = panels[panel], spare
        for step in range(n_steps):
            masses = sums[panel, step]
            for state in range(n_states):
                a = b = c = d = 0.0
                for k in range(indptr[state], indptr[state + 1]):
                    source, entry = indices[k], data[k]
                    a += entry * old[source, 0]
                    b += entry * old[source, 1]
                    c += entry * old[source, 2]
                    d += entry * old[source, 3]
                block = blocks[state]
                for column, value in enumerate((a, b, c, d)):
                    new[state, column] = value if value > _TINY else 0.0
                    masses[block, column] += value
            old, new = new, old
            if len(anchors):
                anchor, a, b = anchors[panel], 0.0, 0.0
                for state in range(n_states):
                    a += abs(old[state, 0] - anchor[state, 0]) + abs(
                        old[state, 1] - anchor[state, 1]
                    )
                    b += abs(old[state, 2] - anchor[state, 2]) + abs(
                        old[state, 3] - anchor[state, 3]
                    )
                distances[panel, step] = a + b
        if n_steps % 2:
            for state in range(n_states):
                for column in range(PANEL):
                    new[state, column] = old[state, column]
