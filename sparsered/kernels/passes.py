"""Many steps of one vector through a chain, at the cost of the states that it covers.

An entry no larger than ``floor`` is set aside and counted, so the caller can bound what it would
have added. Sums run in an order that depends on the data alone.
"""

import numpy as np

from sparsered._support import Array, Parts
from sparsered.kernels._jit import helper, kernel

_LISTED, _OPENED = 1, 2


@helper
def _add_row(matrix: Parts, row: int, factor: float, total: Array) -> None:
    indptr, indices, data = matrix
    for k in range(indptr[row], indptr[row + 1]):
        total[indices[k]] += factor * data[k]


@helper
def _list_targets(step: Parts, state: int, marks: Array, listed: Array, count: int) -> int:
    indptr, indices, _ = step
    marks[state] = _OPENED
    for k in range(indptr[state], indptr[state + 1]):
        if not marks[indices[k]]:
            marks[indices[k]], listed[count] = _LISTED, indices[k]
            count += 1
    return count


@helper
def _list_support(vector: Array, marks: Array, listed: Array) -> int:
    count = 0
    for state in range(len(vector)):
        marks[state] = _LISTED if vector[state] != 0 else 0
        listed[count] = state
        count += marks[state]
    return count


@kernel
def advance(
    step: Parts,
    readout: Parts,
    vectors: Array,
    floor: float,
    shares: Array,
    total: Array,
    readings: Array,
) -> tuple[float, int]:
    """Take ``vectors[0]`` one ``step`` on for each share. ``vectors[1]`` is 0 before and after.

    Before step j, ``vector @ readout`` is added to ``readings[j]`` and ``shares[j] * vector`` to
    ``total``. Returns the sum of the sizes of all that was set aside, and the states visited.
    """
    now, then = vectors[0], vectors[1]
    marks, listed = np.empty(len(now), np.uint8), np.empty(len(now), np.uint32)
    count, lost = _list_support(now, marks, listed), 0.0
    for j in range(len(shares)):
        share, reading = shares[j], readings[j]
        for position in range(count):
            state = listed[position]
            value, now[state] = now[state], 0.0
            total[state] += share * value
            if abs(value) <= floor:
                lost += abs(value)
                continue
            if marks[state] != _OPENED:
                count = _list_targets(step, state, marks, listed, count)
            _add_row(readout, state, value, reading)
            _add_row(step, state, value, then)
        now, then = then, now
    if len(shares) % 2:
        for state in listed[:count]:
            then[state], now[state] = now[state], 0.0
    return lost, count


@kernel
def advance_until_below(
    step: Parts, vectors: Array, floor: float, n_steps: int, ceiling: Array
) -> int:
    """Step until no entry is above its ``ceiling``. Returns the steps taken, or -1 after all."""
    now, then = vectors[0], vectors[1]
    marks, listed = np.empty(len(now), np.uint8), np.empty(len(now), np.uint32)
    count = _list_support(now, marks, listed)
    for j in range(n_steps):
        for position in range(count):
            state = listed[position]
            if now[state] > floor:
                if marks[state] != _OPENED:
                    count = _list_targets(step, state, marks, listed, count)
                _add_row(step, state, now[state], then)
        below = True
        for state in listed[:count]:
            now[state], then[state] = then[state], 0.0
            below &= now[state] <= ceiling[state]
        if below:
            return j + 1
    return -1


@kernel
def highest_mixture(values: Array, means: Array, poisson: Parts, omitted: float) -> Array:
    """Upper bounds on g(u) = sum of Poisson(u, j) * values[j], for u from each mean to the next.

    Row c of ``poisson`` has the weights at ``means[c]``, but for a mass of ``omitted``. ``values``
    ends in two zeros that no weight reaches. Between two means a and b, the weight of a count
    below a is at most its weight at a, and that of a count above b at most its weight at b. This
    bounds g itself, and also g'', which mixes the second differences and limits how far g can rise
    above its chord. The lower of the two bounds holds.
    """
    indptr, counts, weights = poisson
    largest, highest = 0.0, np.empty(len(means) - 1)
    for value in values:
        largest = max(largest, abs(value))
    for cell in range(len(means) - 1):
        first = int(means[cell])
        last = min(int(means[cell + 1]) + 1, len(values) - 3)
        top, bend = 0.0, 0.0
        for j in range(first, last + 1):
            top = max(top, values[j])
            bend = max(bend, 2 * values[j + 1] - values[j] - values[j + 2])
        above, bend_above, chord, size = 0.0, 0.0, 0.0, 0.0
        for side in range(2):
            mixture = 0.0
            for k in range(indptr[cell + side], indptr[cell + side + 1]):
                j, weight = np.int64(counts[k]), weights[k]
                mixture += weight * values[j]
                size += weight * abs(values[j])
                if j > last if side else j < first:
                    above += weight * max(values[j] - top, 0.0)
                    second = 2 * values[j + 1] - values[j] - values[j + 2]
                    bend_above += weight * max(second - bend, 0.0)
            chord = max(chord, mixture)
        width, unseen = means[cell + 1] - means[cell], 4 * omitted * largest
        curved = chord + (bend + bend_above + 2 * unseen) * width**2 / 8
        # The last term covers the rounding of the weights and of these sums.
        highest[cell] = min(top + above, curved) + unseen + 1e-8 * (size + top)
    return highest
