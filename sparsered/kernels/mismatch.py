"""How far the states of a block differ in the mass that they exchange with each block, in O(m)."""

import numpy as np

from sparsered._support import Array, Parts
from sparsered.kernels._jit import kernel

TARGET = np.dtype(
    [
        *((name, np.float64) for name in ("sum", "lost", "size", "low", "high", "scale")),
        *((name, np.int32) for name in ("state", "count", "lowest", "highest", "absent")),
    ],
    align=True,
)


@kernel
def widest_spread(
    matrix: Parts,
    groups: tuple[Array, Array],
    columns: Array,
    skip_own: bool,
    rtol: float,
    targets: Array,
    touched: Array,
    worst: Array,
) -> tuple[float, float]:
    """The largest absolute and relative spread, within a group, of a row's sum over a target.

    Column j counts towards the target ``columns[j]``. With ``skip_own``, group g ignores target g.
    ``targets`` (zeroed) and ``touched`` are scratch space, one entry per target. ``worst`` (zeroed)
    receives the widest spread beyond rtol: its width, two states, the target and the two sums.
    """
    indptr, indices, data = matrix
    offsets, states = groups
    absolute = relative = 0.0
    for group in range(len(offsets) - 1):
        first, size = np.int64(offsets[group]), np.int64(offsets[group + 1] - offsets[group])
        if size < 2:
            continue
        n_touched = 0
        for position in range(size):
            state = np.int64(states[first + position])
            for k in range(indptr[state], indptr[state + 1]):
                target = targets[columns[indices[k]]]
                if target.state != state + 1:
                    target.state, target.sum, target.lost, target.size = state + 1, 0.0, 0.0, 0.0
                total = target.sum + data[k]
                virtual = total - target.sum
                target.lost += (target.sum - (total - virtual)) + (data[k] - virtual)
                target.sum = total
                target.size += abs(data[k])
            for k in range(indptr[state], indptr[state + 1]):
                target = targets[columns[indices[k]]]
                if target.state == 0:
                    continue
                target.state, mass = 0, target.sum + target.lost
                if target.count == 0:
                    target.low, target.high, target.scale, target.absent = np.inf, -np.inf, 0.0, 0
                    touched[n_touched] = columns[indices[k]]
                    n_touched += 1
                if mass < target.low:
                    target.low, target.lowest = mass, state
                if mass > target.high:
                    target.high, target.highest = mass, state
                target.scale = max(target.scale, target.size)
                target.count += 1
                if target.absent == position:  # It stops at the first state without this target.
                    target.absent += 1
        for index in touched[:n_touched]:
            target = targets[index]
            if target.count < size and target.low > 0:
                target.low, target.lowest = 0.0, states[first + target.absent]
            if target.count < size and target.high < 0:
                target.high, target.highest = 0.0, states[first + target.absent]
            target.count, gap = 0, target.high - target.low
            if gap == 0 or (skip_own and index == group):
                continue
            absolute, relative = max(absolute, gap), max(relative, gap / target.scale)
            if gap > rtol * target.scale and gap > worst[0]:
                worst[0], worst[1], worst[2], worst[3] = gap, target.lowest, target.highest, index
                worst[4], worst[5] = target.low, target.high
    return absolute, relative
