"""Cutting blocks of weighted points in two, across their principal direction.

A block is a span of ``order``. A point has two groups of features, which meet at ``border``.
"""

import numpy as np

from sparsered._support import Array, Parts
from sparsered.kernels._jit import helper, kernel

_SAMPLE, _POWER_STEPS = 512, 12
#: How much the second group counts in the direction, once both have the same variance.
_SECOND_GROUP = 0.7
Points = tuple[Array, Array, int]


@helper
def _heaviest(weights: Array, members: Array) -> int:
    """The origin for sums. A light point may lie so far out that it would take all their digits."""
    heaviest = members[0]
    for state in members:
        if weights[state] > weights[heaviest]:
            heaviest = state
    return heaviest


@helper
def _sample(weights: Array, members: Array, most: int, chosen: Array, shares: Array) -> int:
    """Pick members evenly by the root of their weight, and give them shares that make up for it."""
    stride, run, count, total = 0.0, 0.0, 0, 0.0
    if len(members) > most:
        for state in members:
            stride += np.sqrt(weights[state]) / most
    for state in members:
        root = np.sqrt(weights[state])
        run += root
        if run >= stride:
            chosen[count], shares[count] = state, run * root
            total += run * root
            run, count = 0.0, count + 1
    for k in range(count):
        shares[k] /= total
    return count


@helper
def _principal(points: Points, chosen: Array, shares: Array, room: Array) -> None:
    """Write the mean to ``room[0]`` and the direction to ``room[1]``."""
    features, weights, border = points
    size = features.shape[1]
    mean, direction, work, scale, covariance = room[0], room[1], room[2], room[3], room[4:]
    room[:] = 0.0
    origin = features[_heaviest(weights, chosen)]
    for s in range(len(chosen)):
        for k in range(size):
            mean[k] += shares[s] * (features[chosen[s], k] - origin[k])
    for k in range(size):
        mean[k] += origin[k]
    for s in range(len(chosen)):
        for k in range(size):
            work[k] = features[chosen[s], k] - mean[k]
        for k in range(size):
            row, factor = covariance[k], shares[s] * work[k]
            for other in range(size):
                row[other] += factor * work[other]
    first, second = 1e-300, 1e-300
    for k in range(size):
        first += covariance[k, k] * (k < border)
        second += covariance[k, k] * (k >= border)
    widest, width = 0, 0.0
    for k in range(size):
        scale[k] = 1 / first if k < border else _SECOND_GROUP**2 / second
        if scale[k] * covariance[k, k] > width:
            widest, width = k, scale[k] * covariance[k, k]
    direction[widest] = np.sqrt(scale[widest])
    for _ in range(_POWER_STEPS):  # The scaled covariance has its top eigenvalue near 1.
        work[:] = 0.0
        for k in range(size):
            for other in range(size):
                work[other] += direction[k] * covariance[k, other]
        for k in range(size):
            direction[k] = scale[k] * work[k]


@helper
def _divide(features: Array, members: Array, mean: Array, direction: Array, spare: Array) -> int:
    """Move the members beyond the mean to the end, in their order. Returns how many stay."""
    n_low, n_high = 0, 0
    for state in members:
        point, height = features[state], 0.0
        for k in range(len(point)):
            height += direction[k] * (point[k] - mean[k])
        members[n_low], spare[n_high] = state, state
        n_high += height > 0
        n_low += not height > 0
    for k in range(n_high):
        members[n_low + k] = spare[k]
    return n_low


@kernel
def scatters(points: Points, order: Array, exposure: Array, spans: Array) -> Array:
    """Two measures of each span's width in the first group of features.

    They are the weighted sum of squared distances from the mean, and the largest squared distance
    from the heaviest member times the largest ``exposure`` (0 if that is empty).
    """
    features, weights, border = points
    sums, squares, result = np.empty(border), np.empty(border), np.zeros((len(spans), 2))
    for span in range(len(spans)):
        members = order[spans[span, 0] : spans[span, 1]]
        origin, mass, farthest, exposed = _heaviest(weights, members), 0.0, 0.0, 0.0
        sums[:], squares[:] = 0.0, 0.0
        for state in members:
            weight = weights[state]
            mass += weight
            for k in range(border):
                offset = features[state, k] - features[origin, k]
                sums[k] += weight * offset
                squares[k] += weight * offset * offset
            if len(exposure):
                exposed = max(exposed, exposure[state])
                for k in range(border):
                    farthest = max(farthest, (features[state, k] - features[origin, k]) ** 2)
        for k in range(border):
            result[span, 0] += max(squares[k] - sums[k] * (sums[k] / mass), 0.0)
        result[span, 1] = exposed * farthest
    return result


@kernel
def bisect(points: Points, order: Array, spans: Array) -> Array:
    """Sort each span of two or more into two parts, neither empty. Returns where they meet."""
    features, weights, _ = points
    longest = 0
    for block in range(len(spans)):
        longest = max(longest, spans[block, 1] - spans[block, 0])
    room = np.empty((features.shape[1] + 4, features.shape[1]))
    spare, shares = np.empty(longest, np.uint32), np.empty(longest)
    middles = np.empty(len(spans), np.int64)
    for block in range(len(spans)):
        members = order[spans[block, 0] : spans[block, 1]]
        cut = len(members) // 2  # For points that nothing tells apart.
        for most in (_SAMPLE, len(members)):
            count = _sample(weights, members, most, spare, shares)
            _principal(points, spare[:count], shares, room)
            n_low = _divide(features, members, room[0], room[1], spare)
            if 0 < n_low < len(members):
                cut = n_low
                break
        middles[block] = spans[block, 0] + cut
    return middles


@kernel
def residuals(
    arrivals: Parts,
    blocks: Array,
    shares: Array,
    masses: Array,
    values: Array,
    pairs: Array,
    order: Array,
    spans: Array,
) -> Array:
    """For each span, the error that the small model makes by mixing what flows into that block.

    ``masses[b, a]`` is the small model's time in block b during window a, which ``shares`` spread
    over the states, and row j of ``arrivals`` has the steps into state j. The flow into j,
    times the distance of ``values[j, c]`` from its block's mean, is summed over the block. The
    sizes of these sums are added up with the weights ``pairs[a, c]``.
    """
    indptr, sources, chances = arrivals
    n_windows, n_values = pairs.shape
    flow, mean, offset = np.empty(n_windows), np.empty(n_values), np.empty(n_values)
    sums, result = np.empty((n_windows, n_values)), np.zeros(len(spans))
    for span in range(len(spans)):
        members = order[spans[span, 0] : spans[span, 1]]
        mean[:], sums[:] = 0.0, 0.0
        for state in members:
            for c in range(n_values):
                mean[c] += shares[state] * values[state, c]
        for state in members:
            flow[:] = 0.0
            for k in range(indptr[state], indptr[state + 1]):
                source = sources[k]
                block, chance = np.uint32(blocks[source]), shares[source] * chances[k]
                for a in range(n_windows):
                    flow[a] += chance * masses[block, a]
            for c in range(n_values):
                offset[c] = values[state, c] - mean[c]
            for a in range(n_windows):
                for c in range(n_values):
                    sums[a, c] += flow[a] * offset[c]
        for a in range(n_windows):
            for c in range(n_values):
                result[span] += pairs[a, c] * abs(sums[a, c])
    return result
