"""Krylov streams in floats, many steps to a call."""

import numpy as np

from sparsered._support import Array, Parts
from sparsered.kernels._jit import helper, kernel

#: How many vectors come before the new ones.
EARLIER = 2
# What is left of a vector that is shorter than this would be largely rounding.
_FAINT_SQUARED = 1e-8


@helper
def _turn_away(new: Array, old: Array, n_watched: int) -> None:
    """Make ``new`` orthogonal to ``old`` on the first states, unless that leaves too little."""
    both = of_old = of_new = 0.0
    for state in range(n_watched):
        both += new[state] * old[state]
        of_old += old[state] * old[state]
        of_new += new[state] * new[state]
    if both * both < (1 - _FAINT_SQUARED) * of_old * of_new:
        share = both / of_old
        for state in range(len(new)):
            new[state] -= share * old[state]


@kernel
def advance(
    transition: Parts,
    scale: float,
    staying: Array,
    forward: bool,
    emission: Parts,
    classes: Array,
    draws: Array,
    n_watched: int,
    vectors: Array,
) -> None:
    """Write each of the zeroed ``vectors[EARLIER:]`` as the step of a letter times the one before.

    The step is ``scale`` times the matrix, plus ``staying`` on the diagonal. Its row of ``draws``
    mixes the label ``classes`` from its start and the symbols from its end. What a model lacks is
    empty. The largest entry of a vector becomes 1. With ``n_watched`` states, it is first turned
    away from the last vectors, which keeps the span and lets it be measured for longer.
    """
    indptr, indices, data = transition
    bounds, symbols, chances = emission
    n_states, last = vectors.shape[1], draws.shape[1] - 1
    source = np.empty(n_states)
    for step in range(len(draws)):
        new = vectors[step + EARLIER]
        for state in range(n_states):
            source[state] = vectors[step + EARLIER - 1, state]
        for state in range(len(classes)):
            source[state] *= draws[step, classes[state]]
        for state in range(len(bounds) - 1):
            mix = 0.0
            for k in range(bounds[state], bounds[state + 1]):
                mix += chances[k] * draws[step, last - symbols[k]]
            source[state] *= mix
        for state in range(len(staying)):
            new[state] = staying[state] * source[state]
        for state in range(n_states):
            if not forward:
                total = new[state]
                for k in range(indptr[state], indptr[state + 1]):
                    total += scale * data[k] * source[indices[k]]
                new[state] = total
            elif source[state]:
                mass = source[state]
                for k in range(indptr[state], indptr[state + 1]):
                    new[indices[k]] += scale * data[k] * mass
        for earlier in range(step, step + EARLIER):
            _turn_away(new, vectors[earlier], n_watched)
        largest = 0.0
        for state in range(n_states):
            size = abs(new[state])
            largest = size if size > largest else largest
        factor = 1 / max(largest, 1e-300)
        for state in range(n_states):
            new[state] *= factor


@kernel
def rests(columns: Array) -> Array:
    """How far each column stands off those before it, by modified Gram-Schmidt, in place.

    LAPACK would start threads of its own, which on a busy machine cost far more than the work.
    """
    n_rows, n_columns = columns.shape
    lengths = np.zeros(n_columns)
    for pivot in range(n_columns):
        products, later = np.zeros(n_columns), range(np.uint32(pivot), np.uint32(n_columns))
        for row in range(n_rows):
            own = columns[row, pivot]
            for column in later:
                products[column] += own * columns[row, column]
        if products[pivot] > 1e-290:
            lengths[pivot] = np.sqrt(products[pivot])
            for row in range(n_rows):
                share = columns[row, pivot] / products[pivot]
                for column in later:
                    columns[row, column] -= share * products[column]
    return lengths
