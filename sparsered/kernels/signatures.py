"""Passes over all rows at once: signatures that propose splits, and the final check."""

from typing import Any

import numpy as np

from sparsered._support import Array, Parts
from sparsered.kernels._jit import claim, helper, inlined, kernel, prefetch
from sparsered.kernels.refinement import LONG_ROW, N_BLOCKS, Layout

TARGET = np.dtype(
    [(field, np.float64) for field in ("mass", "lost", "low", "high", "gap")]
    + [(field, np.uint32) for field in ("last_sender", "n_senders")]
)
# Keeps a product out of the denormal numbers, which have too few digits to compare.
_FLOOR = 1e-200
_SHORT_ROW = 24
# The check takes the states in pieces of up to so many entries. Shorter ones defeat prefetching.
_PIECE = 32_768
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


@inlined
def _term(rows: Parts, vector: Array, k: int, skipped: float) -> float:
    value = vector[rows[1][np.uint64(k)]]
    return rows[2][np.uint64(k)] * (value if value != skipped else 0.0)  # type: ignore[no-any-return]


@helper
def _long_sum(rows: Parts, vector: Array, state: int, skipped: float) -> float:
    """Plain sums of short pieces, added with compensation. Two sums do not wait for each other."""
    total = lost = 0.0
    stop: Any = np.int64(rows[0][state + 1])
    for begin in range(np.int64(rows[0][state]), stop, LONG_ROW):
        end = min(begin + LONG_ROW, stop)
        even, odd = 0.0, _term(rows, vector, end - 1, skipped) if (end - begin) & 1 else 0.0
        for k in range(begin, end - 1, 2):
            even += _term(rows, vector, k, skipped)
            odd += _term(rows, vector, k + 1, skipped)
        total, lost = total + (even + odd), lost + _lost(total, even + odd)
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
            if indptr[state + 1] > indptr[state] + _SHORT_ROW:
                total = _long_sum(rows, vector, np.int64(state), own)
            else:
                for k in range(indptr[state], indptr[state + 1]):
                    value = vector[indices[k]]
                    total += data[k] * (value if value != own else 0.0)
            out[state] = total + _FLOOR
        return
    for state in states[first:stop]:
        total = 0.0
        if indptr[state + 1] > indptr[state] + _SHORT_ROW:
            total = _long_sum(rows, vector, np.int64(state), -1.0)
        else:
            for k in range(indptr[state], indptr[state + 1]):
                total += data[k] * vector[indices[k]]
        out[state] = total * pace + vector[state] * (staying[state] if len(staying) else 0.5)


@helper
def _add_long_row(rows: Parts, blocks: Array, state: int, masses: Array, lost: Array) -> int:
    """Add a row to the zeroed masses, with compensation. Returns how many blocks it leads to."""
    indptr, indices, data = rows
    n_targets = 0
    for k in range(indptr[state], indptr[state + 1]):
        target = blocks[indices[k]]
        n_targets += masses[target] == 0.0
        lost[target] += _lost(masses[target], data[k])
        masses[target] += data[k]
    return n_targets


@inlined
def _past_plain(
    rows: Parts, blocks: Array, quotient: Parts, state: Any, stop: Any, widest: float
) -> Any:
    """Skip the commonest states: like their leader, they send all their mass to one block."""
    indptr, indices, data = rows
    bounds, targets, expected = quotient
    while state < stop:
        slot, k, end = bounds[blocks[state]], np.uint64(indptr[state]), indptr[state + np.uint64(1)]
        if bounds[blocks[state] + 1] != slot + 1 or end > k + np.uint64(LONG_ROW):
            break
        mass, only = 0.0, targets[slot]
        while k < end and blocks[indices[k]] == only:
            mass, k = mass + data[k], k + np.uint64(1)
        if k < end or not abs(mass - expected[slot]) <= widest * expected[slot]:
            break
        state += np.uint64(1)
    return state


@helper
def _deviation(
    rows: Parts,
    blocks: Array,
    leaders: Array,
    quotient: Parts,
    skip_own: bool,
    span: tuple[int, int],
    sums: tuple[Array, Array],
) -> float:
    """That of a span of states. ``sums`` are zeroed, and stay so unless it is 1."""
    indptr, indices, data = rows
    bounds, targets, expected = quotient
    masses, lost = sums
    fetched = np.uint64(max(len(blocks) - _AHEAD, 0) if len(leaders) > _CACHED else 0)
    following, stop, widest = np.uint64(span[0]), np.uint64(span[1]), 0.0
    while True:
        state = _past_plain(rows, blocks, quotient, following, stop, widest)
        if state == stop:
            return widest
        block, following = blocks[state], state + np.uint64(1)
        if leaders[block] == np.int64(state):
            continue
        begin, end = indptr[state], indptr[following]
        slot, last = bounds[block], bounds[block + 1]
        if state < fetched:
            later = bounds[blocks[state + np.uint64(_AHEAD)]]
            prefetch(targets, np.int64(later))
            prefetch(expected, np.int64(later))
            prefetch(expected, np.int64(later) + 8)
        n_targets = 0
        if end > begin + LONG_ROW:
            n_targets = _add_long_row(rows, blocks, np.int64(state), masses, lost)
            for target in targets[slot:last]:
                masses[target], lost[target] = masses[target] + lost[target], 0.0
            lost[block] = 0.0
        else:
            for entry in range(begin, end):
                target = blocks[indices[entry]]
                n_targets += masses[target] == 0.0
                masses[target] += data[entry]
        if skip_own:
            n_targets -= masses[block] != 0.0
            masses[block] = 0.0
        if n_targets != np.int64(last) - np.int64(slot):
            return 1.0
        for entry in range(slot, last):
            mass, masses[targets[entry]] = masses[targets[entry]], 0.0
            if not abs(mass - expected[entry]) <= widest * expected[entry]:
                widest = abs(mass - expected[entry]) / expected[entry]
                if not widest < 1:
                    return 1.0


@kernel
def deviation(
    rows: Parts, blocks: Array, leaders: Array, quotient: Parts, skip_own: bool, taken: Array
) -> float:
    """The largest relative difference between a state's mass into a block and its leader's. O(m).

    Row b of ``quotient`` holds the masses of ``leaders[b]``. Returns 1 at the first gross one.
    Calls that share the counter ``taken``, which starts at 0, share the states.
    """
    sums, widest = (np.zeros(len(leaders)), np.zeros(len(leaders))), 0.0
    n_pieces, turn = 1, claim(taken, 1)
    while n_pieces * _PIECE < len(rows[2]):
        n_pieces *= 2
    while turn < n_pieces:
        # An odd stride comes to each piece once, and to a mismatch early.
        piece = turn * (3 * n_pieces // 8 | 1) % n_pieces
        span = len(blocks) * piece // n_pieces, len(blocks) * (piece + 1) // n_pieces
        widest = max(widest, _deviation(rows, blocks, leaders, quotient, skip_own, span, sums))
        if widest == 1.0:
            claim(taken, n_pieces)
        turn = claim(taken, 1)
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
