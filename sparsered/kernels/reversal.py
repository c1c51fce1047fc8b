"""The reachable side's view of a chain: first-arrival masses and the reversed, rescaled matrix."""

import math

import numpy as np

from sparsered._support import Array, Parts
from sparsered.kernels._jit import helper, kernel, prefetch

#: A mass is ``(mantissa + lost) * 2**(-256 * shift)``, so that deep chains cannot underflow.
ARRIVAL = np.dtype(
    [("mantissa", np.float64), ("lost", np.float64), ("shift", np.int32), ("layer", np.int32)]
)
_UNIT_BITS = 256
_UNIT = 2.0**_UNIT_BITS
#: States whose weights lie further apart never merge: J could not hold the smaller one.
BAND_BITS = 800
# In a layer of more states than this, what they need is fetched some states ahead.
_CACHED, _AHEAD = 8192, 4
_TINY, _HUGE = 2.0**-1020, 2.0**990


@helper
def _has_zero(values: Array) -> bool:
    count = 0
    for index in range(len(values)):
        count += values[index] == 0.0
    return count > 0


@helper
def _transpose_all(matrix: Parts, out: Parts) -> None:
    indptr, indices, data = matrix
    counts, ends, (_, out_indices, out_data) = out[0][2:], out[0][1:], out
    for k in range(indptr[0], indptr[-1]):
        counts[indices[k]] += 1
    total = 0
    for column in range(len(counts)):
        total += counts[column]
        counts[column] = total
    for row in range(len(indptr) - 1):
        for k in range(indptr[row], indptr[row + 1]):
            column, value = indices[k], data[k]
            slot = ends[column]
            ends[column], out_indices[slot], out_data[slot] = slot + 1, row, value


@kernel
def transpose(matrix: Parts, rows: Array, columns: Array, out: Parts) -> None:
    """Write the transpose of the chosen rows and columns, without stored zeros.

    An empty mask chooses all. ``out[0]`` is zeroed, with one spare entry.
    """
    indptr, indices, data = matrix
    out_indptr, out_indices, out_data = out
    all_rows, all_columns = not len(rows), not len(columns)
    if all_rows and all_columns and not _has_zero(data[: indptr[-1]]):
        _transpose_all(matrix, out)
        return
    for row in range(1 if all_rows else len(rows)):
        if all_rows or rows[row]:
            for k in range(indptr[row], indptr[len(indptr) - 1 if all_rows else row + 1]):
                out_indptr[indices[k] + 2] += data[k] != 0.0
    for column in range(2, len(out_indptr)):
        chosen = all_columns or columns[column - 2]
        out_indptr[column] = out_indptr[column - 1] + out_indptr[column] * chosen
    for row in range(len(indptr) - 1):
        if all_rows or rows[row]:
            for k in range(indptr[row], indptr[row + 1]):
                if data[k] != 0.0 and (all_columns or columns[indices[k]]):
                    slot = out_indptr[indices[k] + 1]
                    out_indptr[indices[k] + 1] = slot + 1
                    out_indices[slot], out_data[slot] = row, data[k]


@kernel
def first_arrival(
    matrix: Parts, starts: Parts, arrivals: Array, queue: Array, layers: Array, weights: Array
) -> int:
    """Search breadth first from the sum of the starts. Returns the number of layers.

    Writes each reached state's layer, and the mass with which it is first reached. The masses of
    a layer share a scale that puts the largest near 1. One that is smaller by more than
    ``BAND_BITS`` is scaled up by a power of that, and ``arrivals.lost`` then holds the power.
    ``arrivals`` is zeroed on entry.
    """
    head = tail = layer = 0
    while True:
        begin = tail
        indptr, indices, data = matrix if layer else starts
        # A search that numbered the states leaves each layer in one piece.
        scattered = begin - head > _CACHED and np.int64(queue[begin - 1]) != begin - 1
        for index in range(head, begin if layer else len(indptr) - 1):
            source, mantissa, source_shift = index, 1.0, 0
            if layer:
                if scattered and index + 3 * _AHEAD < begin:
                    prefetch(indptr, np.int64(queue[index + 3 * _AHEAD]))
                    prefetch(arrivals, np.int64(queue[index + 2 * _AHEAD]))
                    prefetch(indices, np.int64(indptr[queue[index + 2 * _AHEAD]]))
                    prefetch(data, np.int64(indptr[queue[index + 2 * _AHEAD]]))
                    later = queue[index + _AHEAD]
                    for ahead in range(indptr[later], indptr[later + 1]):
                        prefetch(arrivals, np.int64(indices[ahead]))
                source = np.int64(queue[index])
                mantissa, source_shift = arrivals[source].mantissa, arrivals[source].shift
            for k in range(indptr[source], indptr[source + 1]):
                target = arrivals[indices[k]]
                if 0 < target.layer <= layer:
                    continue
                value, shift = mantissa * data[k], source_shift
                if value == np.inf:
                    value, shift = mantissa / _UNIT * data[k], shift - 1
                while value < 1.0:
                    value, shift = value * _UNIT, shift + 1
                while value >= _UNIT:
                    value, shift = value / _UNIT, shift - 1
                if not target.layer:
                    target.layer, target.mantissa, target.shift = layer + 1, value, shift
                    queue[tail] = indices[k]
                    tail += 1
                    continue
                if shift < target.shift:
                    factor = 1 / _UNIT if shift + 1 == target.shift else 0.0
                    target.mantissa *= factor
                    target.lost *= factor
                    target.shift = shift
                elif shift > target.shift:
                    value *= 1 / _UNIT if shift - 1 == target.shift else 0.0
                total = target.mantissa + value
                virtual = total - target.mantissa
                target.lost += (target.mantissa - (total - virtual)) + (value - virtual)
                target.mantissa = total
        if tail == begin:
            return layer

        top_shift, top = arrivals[queue[begin]].shift, 0.0
        for index in range(begin, tail):
            arrival = arrivals[queue[index]]
            arrival.mantissa += arrival.lost
            if arrival.mantissa >= _UNIT:
                arrival.mantissa /= _UNIT
                arrival.shift -= 1
            if arrival.shift < top_shift or (arrival.shift == top_shift and arrival.mantissa > top):
                top_shift, top = arrival.shift, arrival.mantissa
        top_bits = math.frexp(top)[1]
        scale = math.ldexp(1.0, -top_bits)
        for index in range(begin, tail):
            state = queue[index]
            arrival = arrivals[state]
            layers[state], band = layer, 0
            if arrival.shift == top_shift:
                weights[state] = arrival.mantissa * scale
            else:
                fraction, bits = math.frexp(arrival.mantissa)
                below = top_bits - bits + _UNIT_BITS * (np.int64(arrival.shift) - top_shift)
                band = below // BAND_BITS
                weights[state] = math.ldexp(fraction, band * BAND_BITS - below)
            arrival.lost = band
        head, layer = begin, layer + 1


@kernel
def rescale(matrix: Parts, weights: Array, out: Array, out_of_range: Array) -> None:
    """Write ``w_i P_ij / w_j``, and flag the states whose numbers would leave the float range."""
    indptr, indices, data = matrix
    for source in range(len(indptr) - 1):
        weight = weights[source]
        k, end = np.uint64(indptr[source]), np.uint64(indptr[source + 1])
        while k < end:
            mass = data[k]
            value = weight / weights[indices[k]] * mass
            if not (_TINY <= value <= _HUGE and weight * mass >= _TINY):
                if weight == 0.0:
                    value = 0.0
                else:
                    out_of_range[source] |= weight * mass < _TINY
                    if not _TINY <= value <= _HUGE:
                        out_of_range[indices[k]], value = True, 1.0
            out[k] = value
            k += np.uint64(1)


@kernel
def mass_within(matrix: Parts, blocks: Array, out: Array, lost: Array) -> None:
    """Write the compensated sum of each column over the rows of its own block. Both are zeroed."""
    indptr, indices, data = matrix
    for row in range(len(out)):
        for k in range(indptr[row], indptr[row + 1]):
            column = indices[k]
            if blocks[column] == blocks[row]:
                total = out[column]
                virtual = (total + data[k]) - total
                lost[column] += (total - ((total + data[k]) - virtual)) + (data[k] - virtual)
                out[column] = total + data[k]
    for column in range(len(out)):
        out[column] += lost[column]
