"""Partition refinement by the mass that a state sends into a block, in O(m log n).

The splitter method is that of Valmari and Franceschinis, *Simple O(m log n) Time Markov Chain
Lumping* (2010). The states of a block are contiguous in ``order``. Those that a splitter touches
move to the front of their block, and their masses stand at the same positions in ``keys``. The
queue holds every block that the partition is not yet known to be stable against. It serves small
blocks first, so that a large one has mostly fallen apart by its turn, and is scanned only once. It
is one linked list per size class: ``queue[b]`` is 1 + the block after b.

Closeness is not transitive, so there are two ways to cut sorted keys. The cautious one cuts only
at a gap wider than ``rtol`` and never parts equal values. The ``strict`` one also cuts a run of
small gaps wherever it grows wider than ``rtol``.
"""

from typing import NamedTuple

import numpy as np

from sparsered._support import Array, Parts
from sparsered.kernels._jit import helper, kernel

STATE = np.dtype([("block", np.uint32), ("position", np.uint32)])
BLOCK = np.dtype([(field, np.uint32) for field in ("begin", "marked", "end", "queued")])
#: The position of a state that is alone in its block, which all later work skips.
ALONE = 0xFFFFFFFF
#: Slots of ``counters``: four numbers, the ends of each size class's list, and the sort's stack.
N_BLOCKS, N_QUEUED, N_ALONE, SMALLEST, HEADS = range(5)
_CLASS_BITS, _N_CLASSES = 3, 11
TAILS, STACK = HEADS + _N_CLASSES, HEADS + 2 * _N_CLASSES
N_COUNTERS = STACK + 128
#: Sums of more terms than this are compensated.
LONG_ROW = 256
_SHORT_RANGE = 12


class Layout(NamedTuple):
    """The arrays that hold a partition."""

    order: Array
    states: Array
    blocks: Array
    keys: Array
    queue: Array
    counters: Array


@helper
def _lost(first: float, second: float) -> float:
    """What rounding takes from ``first + second`` (Knuth's two-sum)."""
    total = first + second
    virtual = total - first
    return (first - (total - virtual)) + (second - virtual)


@helper
def _gather_below(keys: Array, order: Array, low: int, high: int, pivot: float, ties: bool) -> int:
    """Move the keys below the pivot to the front, with no branch on them. Returns their end."""
    front = low
    for position in range(low, high):
        here, there = np.uint32(position), np.uint32(front)
        key, state = keys[here], order[here]
        keys[here], order[here] = keys[there], order[there]
        keys[there], order[there] = key, state
        front += (key < pivot) | (ties & (key == pivot))
    return front


@helper
def _sort(keys: Array, order: Array, low: int, high: int, stack: Array) -> None:
    """Quicksort of a range of keys and states; O(n log k) for k distinct keys."""
    depth, noise = STACK, low + 1
    while True:
        if high - low > _SHORT_RANGE:
            noise = (noise * 6364136223846793005 + 1442695040888963407) & 0x7FFFFFFFFFFFFFFF
            a = keys[low + (((noise >> 32) * (high - low)) >> 31)]
            b, c = keys[(low + high) >> 1], keys[high - 1]
            a, b = (a, b) if a < b else (b, a)
            pivot = a if c < a else b if c > b else c
            # Two equal samples hint at many, so these are taken out for good.
            middle = _gather_below(keys, order, low, high, pivot, low < 0)
            above = middle
            if middle == low or a == b or c == pivot:
                above = _gather_below(keys, order, middle, high, pivot, low >= 0)
            if middle - low < high - above:
                stack[depth], stack[depth + 1], high = above, high, middle
            else:
                stack[depth], stack[depth + 1], low = low, middle, above
            depth += 2
            continue
        for position in range(low + 1, high):
            key, state, hole = keys[position], order[position], position
            while hole > low and keys[hole - 1] > key:
                keys[hole], order[hole] = keys[hole - 1], order[hole - 1]
                hole -= 1
            keys[hole], order[hole] = key, state
        if depth == STACK:
            return
        depth -= 2
        low, high = stack[depth], stack[depth + 1]


@helper
def _enqueue(blocks: Array, queue: Array, counters: Array, block: int) -> None:
    if not blocks[block].queued:
        blocks[block].queued = 1
        size, size_class = np.int64(blocks[block].end) - np.int64(blocks[block].begin), 0
        while size >> _CLASS_BITS:
            size, size_class = size >> _CLASS_BITS, size_class + 1
        if counters[HEADS + size_class]:
            queue[counters[TAILS + size_class]] = block + 1
        else:
            counters[HEADS + size_class] = block + 1
        queue[block], counters[TAILS + size_class] = 0, block
        if size_class < counters[SMALLEST]:
            counters[SMALLEST] = size_class
        counters[N_QUEUED] += 1


@helper
def _split(partition: Layout, block: int, scales: Array, rtol: float, strict: bool) -> float:
    """Split a block by the keys of its marked states. Returns the widest spread left in a part.

    A difference is measured against ``scales`` (by state), or against the keys if that is empty.
    """
    order, states, blocks, keys, queue, counters = partition
    old = blocks[block]
    begin, marked, end = np.int64(old.begin), np.int64(old.marked), np.int64(old.end)
    low = high = keys[begin]
    for position in range(begin + 1, marked):
        key = keys[np.uint32(position)]
        low, high = key if key < low else low, key if key > high else high
    spread = 0.0
    uniform = low == high
    if not uniform and not len(scales):
        spread = (high - low) / (high if high > -low else -low)
        uniform = spread <= rtol
    if uniform and marked == end:
        old.marked = begin
        return spread
    if not uniform:
        spread = 0.0
        _sort(keys, order, begin, marked, counters)

    first_new = n_blocks = counters[N_BLOCKS]
    largest, largest_size = block, 0
    while begin < marked:
        stop = marked if uniform else begin + 1
        while stop < marked:
            if keys[stop] != keys[stop - 1]:
                if len(scales):
                    scale = scales[order[stop]] + scales[order[stop - 1]]
                else:
                    scale = keys[stop] if keys[stop] > -keys[begin] else -keys[begin]
                if keys[stop] - keys[begin if strict else stop - 1] > rtol * scale:
                    break
                if keys[stop] - keys[begin] > spread * scale:
                    spread = (keys[stop] - keys[begin]) / scale
            stop += 1
        owner = block if stop == end else n_blocks
        for position in range(begin, stop):
            state = states[order[np.uint32(position)]]
            state.block, state.position = owner, position
        if stop == end:
            break
        new = blocks[n_blocks]
        new.begin, new.marked, new.end, new.queued = begin, begin, stop, 0
        if stop - begin == 1:
            states[order[begin]].position = ALONE
            counters[N_ALONE] += 1
        if stop - begin > largest_size:
            largest, largest_size = n_blocks, stop - begin
        n_blocks += 1
        begin = stop
    old.begin = old.marked = begin
    if end - begin == 1:
        states[order[begin]].position = ALONE
        counters[N_ALONE] += 1
    counters[N_BLOCKS] = n_blocks
    # The mass into the largest part follows from that into the others.
    if old.queued or end - begin >= largest_size:
        largest = block
    for part in range(first_new, n_blocks + 1):
        candidate = block if part == n_blocks else part
        if candidate != largest:
            _enqueue(blocks, queue, counters, candidate)
    return spread


@kernel
def split_by_values(
    partition: Layout, values: Array, scales: Array, rtol: float, strict: bool
) -> float:
    """Split every block by one value per state. Returns the widest spread left in a block."""
    order, blocks, keys = partition.order, partition.blocks, partition.keys
    widest = 0.0
    for block in range(partition.counters[N_BLOCKS]):
        begin, end = blocks[block].begin, blocks[block].end
        if end > begin + 1:
            for position in range(begin, end):
                keys[position] = values[order[position]]
            blocks[block].marked = end
            spread = _split(partition, block, scales, rtol, strict)
            widest = spread if spread > widest else widest
    return widest


@kernel
def split_by_splitters(
    partition: Layout,
    columns: Parts,
    rows: Parts,
    by_queue: bool,
    skip_own: bool,
    work: tuple[Array, Array, Array],
    rtol: float,
    strict: bool,
    most_states: int,
) -> float:
    """Split by the mass into each queued block, until none is left or they pass ``most_states``.

    Row j of ``columns`` lists the mass that each state sends to j, and ``rows`` is its transpose.
    With ``skip_own`` (a CTMC), the splitter's own states are told apart by what they send out of
    it. Without ``by_queue``, each row of ``columns`` is one splitter, such as a symbol's
    probabilities. ``work`` is two arrays of n states, and n floats if sums are to be compensated.
    Returns the widest spread left in a block.
    """
    order, states, blocks, keys, queue, counters = partition
    members, touched, lost = work
    no_scales = keys[:0]
    compensate = len(lost) > 0
    widest, next_row = 0.0, 0
    while counters[N_ALONE] < len(order):
        own = np.int64(-1)
        if by_queue:
            if not counters[N_QUEUED]:
                break
            while not counters[HEADS + counters[SMALLEST]]:
                counters[SMALLEST] += 1
            splitter = counters[HEADS + counters[SMALLEST]] - 1
            begin = np.int64(blocks[splitter].begin)
            size = np.int64(blocks[splitter].end) - begin
            most_states -= size
            if most_states < 0:
                break
            counters[HEADS + counters[SMALLEST]] = queue[splitter]
            counters[N_QUEUED] -= 1
            blocks[splitter].queued = 0
            for offset in range(size):  # Marking reorders the splitter itself.
                members[offset] = order[begin + offset]
            if skip_own and size > 1:
                own = np.int64(splitter)
        else:
            if next_row == len(columns[0]) - 1:
                break
            members[0], size = next_row, 1
            next_row += 1

        n_touched = 0
        for outward in range(2 if own >= 0 else 1):
            indptr, indices, data = rows if outward else columns
            for offset in range(size):
                member = members[offset]
                for k in range(indptr[member], indptr[member + 1]):
                    sender = indices[k]
                    state = states[sender]
                    if state.block == own:
                        continue
                    if outward:
                        sender = member
                        state = states[sender]
                    position = state.position
                    if position == ALONE or data[k] == 0.0:
                        continue
                    block = blocks[state.block]
                    front = block.marked
                    if position < front:
                        if compensate:
                            lost[position] += _lost(keys[position], data[k])
                        keys[position] += data[k]
                        continue
                    if front == block.begin:
                        touched[n_touched] = state.block
                        n_touched += 1
                    displaced = order[front]
                    order[position], states[displaced].position = displaced, position
                    order[front], state.position = sender, front
                    keys[front], block.marked = data[k], front + 1
                    if compensate:
                        lost[front] = 0.0

        for index in range(n_touched):
            number = np.int64(touched[index])
            if compensate:
                for slot in range(blocks[number].begin, blocks[number].marked):
                    keys[slot] += lost[slot]
            spread = _split(partition, number, no_scales, rtol, strict)
            widest = spread if spread > widest else widest
    return widest


@kernel
def enqueue_all(partition: Layout, numbers: Array) -> None:
    for number in numbers:
        _enqueue(partition.blocks, partition.queue, partition.counters, number)


@kernel
def start_from(partition: Layout, labels: Array, sizes: Array, queued: Array) -> None:
    """Lay out the partition that has state s in block ``labels[s]``, and queue some blocks."""
    order, states, blocks, _, queue, counters = partition
    begin = 0
    for block in range(len(sizes)):
        new = blocks[block]
        new.begin, new.marked, new.end, new.queued = begin, begin, begin + sizes[block], 0
        begin += sizes[block]
        counters[N_ALONE] += sizes[block] == 1
    last, position, alone = labels[0], np.uint32(blocks[labels[0]].marked), sizes[labels[0]] == 1
    for state in range(len(labels)):
        if labels[state] != last:
            blocks[last].marked, last = position, labels[state]
            position, alone = blocks[last].marked, sizes[last] == 1
        order[position] = state
        states[state].block, states[state].position = last, ALONE if alone else position
        position = np.uint32(position + 1)
    for block in range(len(sizes)):
        blocks[block].marked = blocks[block].begin
        if queued[block]:
            _enqueue(blocks, queue, counters, block)
    counters[N_BLOCKS] = len(sizes)
