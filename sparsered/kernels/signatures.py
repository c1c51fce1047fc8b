"""Passes over all rows at once: signatures that propose splits, and the final check."""

import numpy as np

from sparsered._support import Array, Parts
from sparsered.kernels._jit import helper, kernel, prefetch
from sparsered.kernels.refinement import LONG_ROW, N_BLOCKS, Layout

TARGET = np.dtype(
    [(field, np.float64) for field in ("mass", "lost", "low", "high", "gap")]
    + [(field, np.uint32) for field in ("last_sender", "n_senders")]
)
# Keeps a product out of the denormal numbers, which have too few digits to compare.
_FLOOR = 1e-200
_PIECE, _TURNS = 1024, 16
# With more blocks than this, their rows are fetched some states ahead.
_CACHED, _AHEAD = 4096, 6


@helper
def _lost(first: float, second: float) -> float:
    """What rounding takes from ``first + second`` (Knuth's two-sum)."""
    virtual = (first + second) - first
    return (first - ((first + second) - virtual)) + (second - virtual)


@kernel
def block_noise(blocks: Array, salt: int, out: Array) -> Array:
    """Write a random number from 1/16 to 9/16 that is the same just for the states of a block."""
    for state in range(len(out)):
        noise = (np.int64(blocks[state]) + salt * 0x9E3779B1) * 0x2C1B3C6D & 0xFFFFFFFF
        noise = (noise ^ (noise >> 15)) * 0x297A2D39 & 0xFFFFFFFF
        out[state] = ((noise ^ (noise >> 16)) + 0x20000000) * 2.0**-33
    return out


@kernel
def row_sums(rows: Parts, out: Array) -> Array:
    indptr, _, data = rows
    for state in range(len(out)):
        total = lost = 0.0
        compensate = indptr[state + 1] > indptr[state] + 16
        for k in range(indptr[state], indptr[state + 1]):
            if compensate:
                lost += _lost(total, data[k])
            total += data[k]
        out[state] = total + lost
    return out


@helper
def _long_sum(rows: Parts, vector: Array, state: int, skipped: float) -> float:
    """Plain sums of short pieces, added with compensation."""
    indptr, indices, data = rows
    total = lost = 0.0
    for begin in range(np.int64(indptr[state]), np.int64(indptr[state + 1]), LONG_ROW):
        piece = 0.0
        for k in range(np.uint32(begin), np.uint32(min(begin + LONG_ROW, indptr[state + 1]))):
            value = vector[indices[k]]
            piece += data[k] * (value if value != skipped else 0.0)
        total, lost = total + piece, lost + _lost(total, piece)
    return total + lost


@kernel
def signatures(
    states: Array,
    rows: Parts,
    vector: Array,
    staying: Array,
    pace: float,
    first: int,
    stop: int,
    out: Array,
) -> None:
    """Write the rows of ``states[first:stop]`` times a positive vector, times ``pace``.

    To that comes the state's own entry, times its ``staying`` or, if that is empty, times 1/2. So a
    power includes the lower ones. With a ``pace`` of 0, it is instead the plain product without
    the entries that equal the state's own, as a CTMC's rates inside a block must not count.
    """
    indptr, indices, data = rows
    if not pace:
        for state in states[first:stop]:
            own, total = vector[state], 0.0
            if indptr[state + 1] > indptr[state] + LONG_ROW:
                total = _long_sum(rows, vector, np.int64(state), own)
            else:
                for k in range(indptr[state], indptr[state + 1]):
                    value = vector[indices[k]]
                    total += data[k] * (value if value != own else 0.0)
            out[state] = total + _FLOOR
        return
    for state in states[first:stop]:
        total = 0.0
        if indptr[state + 1] > indptr[state] + LONG_ROW:
            total = _long_sum(rows, vector, np.int64(state), -1.0)
        else:
            for k in range(indptr[state], indptr[state + 1]):
                total += data[k] * vector[indices[k]]
        out[state] = total * pace + vector[state] * (staying[state] if len(staying) else 0.5)


@kernel
def deviation(
    rows: Parts,
    blocks: Array,
    leaders: Array,
    quotient: Parts,
    skip_own: bool,
    first: int,
    stop: int,
) -> float:
    """The largest relative difference between a state's mass into a block and its leader's. O(m).

    Row b of ``quotient`` holds the masses of ``leaders[b]``. Returns 1 at the first gross one.
    """
    indptr, indices, data = rows
    bounds, targets, expected = quotient
    masses, lost = np.zeros(len(leaders)), np.zeros(len(leaders))
    widest = 0.0
    n_turns = (stop - first) // (_PIECE * _TURNS) + 1
    for piece in range(n_turns * _TURNS):  # Spread out, so that a mismatch comes early.
        begin = first + (piece % n_turns * _TURNS + piece // n_turns) * _PIECE
        for state in range(np.uint32(min(begin, stop)), np.uint32(min(begin + _PIECE, stop))):
            block = blocks[state]
            if leaders[block] == state:
                continue
            if state + _AHEAD < stop and len(leaders) > _CACHED:
                later = bounds[blocks[state + _AHEAD]]
                prefetch(targets, np.int64(later))
                prefetch(expected, np.int64(later))
                prefetch(expected, np.int64(later) + 8)
            k, slot = indptr[state], bounds[block]
            if bounds[block + 1] == slot + 1:  # The commonest row has all its mass in one block.
                single = indptr[state + 1] == k + 1
                if single and blocks[indices[k]] == targets[slot] and data[k] == expected[slot]:
                    continue
                mass, strays = 0.0, np.uint32(0)
                for k in range(indptr[state], indptr[state + 1]):
                    mass, strays = mass + data[k], strays | (blocks[indices[k]] ^ targets[slot])
                short = indptr[state + 1] <= indptr[state] + LONG_ROW
                if short and not strays and abs(mass - expected[slot]) <= widest * expected[slot]:
                    continue
            compensate = indptr[state + 1] > indptr[state] + LONG_ROW
            n_targets = 0
            for k in range(indptr[state], indptr[state + 1]):
                target = blocks[indices[k]]
                n_targets += masses[target] == 0.0
                if compensate:
                    lost[target] += _lost(masses[target], data[k])
                masses[target] += data[k]
            if skip_own:
                n_targets -= masses[block] != 0.0
                masses[block] = 0.0
                if compensate:
                    lost[block] = 0.0
            if n_targets != np.int64(bounds[block + 1]) - np.int64(bounds[block]):
                return 1.0
            for k in range(bounds[block], bounds[block + 1]):
                mass, masses[targets[k]] = masses[targets[k]], 0.0
                if compensate:
                    mass, lost[targets[k]] = mass + lost[targets[k]], 0.0
                if not abs(mass - expected[k]) <= widest * expected[k]:
                    widest = abs(mass - expected[k]) / expected[k]
                    if not widest < 1:
                        return 1.0
    return widest


@kernel
def spread(
    partition: Layout,
    rows: Parts,
    skip_own: bool,
    targets: Array,
    work: tuple[Array, Array, Array],
) -> float:
    """The largest relative spread, within any block, of the mass into any block. O(m).

    Each mass is summed from its own terms, so a rare one cannot hide behind a large one. Each of
    ``targets``, which are zeroed and one per block, gets the largest spread into it as its ``gap``.
    """
    order, states, blocks, _, _, counters = partition
    indptr, indices, data = rows
    of_state, of_block, _ = work
    widest = 0.0
    for block in range(counters[N_BLOCKS]):
        begin, end = np.int64(blocks[block].begin), np.int64(blocks[block].end)
        if end == begin + 1:
            continue
        n_of_block = 0
        for position in range(begin, end):
            state = np.int64(order[position])
            n_of_state = 0
            for k in range(indptr[state], indptr[state + 1]):
                number = states[indices[k]].block
                if skip_own and number == block:
                    continue
                target = targets[number]
                if target.last_sender == state + 1:
                    target.lost += _lost(target.mass, data[k])
                    target.mass += data[k]
                else:
                    target.last_sender, target.mass, target.lost = state + 1, data[k], 0.0
                    of_state[n_of_state] = number
                    n_of_state += 1
            for index in range(n_of_state):
                target = targets[of_state[index]]
                mass = target.mass + target.lost
                if not target.n_senders:
                    target.low = target.high = mass
                    of_block[n_of_block] = of_state[index]
                    n_of_block += 1
                target.low = mass if mass < target.low else target.low
                target.high = mass if mass > target.high else target.high
                target.n_senders += 1
        for index in range(n_of_block):
            target = targets[of_block[index]]
            low = target.low if target.n_senders == end - begin else 0.0
            target.n_senders = 0
            if low < target.high:
                gap = (target.high - low) / target.high
                widest = gap if gap > widest else widest
                target.gap = gap if gap > target.gap else target.gap
    return widest
