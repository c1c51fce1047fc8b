"""Partition refinement by the mass that a state sends into a block, in O(m log n).

The splitter method is that of Valmari and Franceschinis, *Simple O(m log n) Time Markov Chain
Lumping* (2010). The states of a block are contiguous in ``order``. Those that a splitter touches
move to the front of their block, and their masses stand at the same positions in ``keys``. The
queue holds every block that the partition is not yet known to be stable against.

Closeness is not transitive, so there are two ways to cut sorted keys. The cautious one cuts only
at a gap wider than ``rtol`` and never parts equal values. The ``strict`` one also cuts a run of
small gaps wherever it grows wider than ``rtol``.
"""

import numpy as np

from sparsered._arrays import Array, Parts
from sparsered.kernels._jit import helper, kernel

STATE = np.dtype([("block", np.uint32), ("position", np.uint32)])
BLOCK = np.dtype([(field, np.uint32) for field in ("begin", "marked", "end", "queued")])
TARGET = np.dtype(
    [(field, np.float64) for field in ("mass", "lost", "low", "high")]
    + [("last_sender", np.uint32), ("n_senders", np.uint32)]
)
#: The position of a state that is alone in its block, which all later work skips.
ALONE = 0xFFFFFFFF
#: Slots of ``counters``; the sort's stack follows them.
N_BLOCKS, HEAD, N_QUEUED, N_ALONE, STACK = range(5)
N_COUNTERS = STACK + 128
#: Sums of more terms than this are compensated.
LONG_ROW = 256
_SHORT_RANGE = 12

#: order, states, blocks, keys, queue, counters
Partition = tuple[Array, Array, Array, Array, Array, Array]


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
        slot = counters[HEAD] + counters[N_QUEUED]
        queue[slot - len(queue) if slot >= len(queue) else slot] = block
        counters[N_QUEUED] += 1


@helper
def _split(partition: Partition, block: int, scales: Array, rtol: float, strict: bool) -> float:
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
    partition: Partition, values: Array, scales: Array, rtol: float, strict: bool
) -> float:
    """Split every block by one value per state. Returns the widest spread left in a block."""
    order, _, blocks, keys, _, counters = partition
    widest = 0.0
    for block in range(counters[N_BLOCKS]):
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
    partition: Partition,
    columns: Parts,
    rows: Parts,
    by_queue: bool,
    skip_own: bool,
    work: tuple[Array, Array, Array],
    rtol: float,
    strict: bool,
) -> float:
    """Split by the mass into each queued block, until the queue is empty.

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
            splitter = queue[counters[HEAD]]
            counters[HEAD] = counters[HEAD] + 1 if counters[HEAD] + 1 < len(queue) else 0
            counters[N_QUEUED] -= 1
            blocks[splitter].queued = 0
            begin = np.int64(blocks[splitter].begin)
            size = np.int64(blocks[splitter].end) - begin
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
def empty_queue(partition: Partition, least_states: int) -> bool:
    """Empty the queue if its blocks hold at least that many states, and say whether they did."""
    _, _, blocks, _, queue, counters = partition
    n_states = 0
    for clear in range(2):
        for index in range(counters[HEAD], counters[HEAD] + counters[N_QUEUED]):
            block = blocks[queue[index - len(queue) if index >= len(queue) else index]]
            n_states += np.int64(block.end) - np.int64(block.begin)
            block.queued = 1 - clear
        if n_states < least_states:
            return False
    counters[N_QUEUED] = 0
    return True


@kernel
def signatures(
    states: Array, rows: Parts, skip_own: bool, salt: int, first: int, stop: int, out: Array
) -> None:
    """Write each row times a random positive vector that is constant on blocks.

    States with different signatures differ in the mass into some block. Equal ones prove nothing.
    """
    indptr, indices, data = rows
    for state in range(first, stop):
        if states[state].position == ALONE:
            continue
        own = np.int64(states[state].block) if skip_own else -1
        begin, end = indptr[state], indptr[state + 1]
        compensate = end > begin + LONG_ROW
        total = lost = 0.0
        for k in range(begin, end):
            block = np.int64(states[indices[k]].block)
            noise = (block + salt) * 0x2545F4914F6CDD1D
            noise = ((noise ^ (noise >> 32)) * 0x2545F4914F6CDD1D >> 32) & 0xFFFFFFFF
            term = data[k] * ((noise + 0x10000000) * (block != own) * 2.0**-33)
            if compensate:
                lost += _lost(total, term)
            total += term
        out[state] = total + lost


@helper
def _same_row(states: Array, rows: Parts, first: int, second: int) -> bool:
    indptr, indices, data = rows
    begin, end, other = indptr[first], indptr[first + 1], indptr[second]
    if np.int64(end) - begin != np.int64(indptr[second + 1]) - other:
        return False
    for k in range(begin, end):
        if data[k] != data[other] or states[indices[k]].block != states[indices[other]].block:
            return False
        other = np.uint32(other + 1)
    return True


@kernel
def verify(
    partition: Partition,
    rows: Parts,
    skip_own: bool,
    targets: Array,
    work: tuple[Array, Array, Array],
    rtol: float,
) -> float:
    """The largest relative spread, within any block, of the mass into any block. O(m).

    Each mass is summed from its own terms, so a rare one cannot hide behind a large one. Blocks
    into which the spread passes ``rtol`` join the queue. ``targets`` is zeroed, one per block.
    """
    order, states, blocks, _, queue, counters = partition
    indptr, indices, data = rows
    of_state, of_block, _ = work
    widest = 0.0
    for block in range(counters[N_BLOCKS]):
        begin, end = np.int64(blocks[block].begin), np.int64(blocks[block].end)
        leader = np.int64(order[begin])
        n_senders = n_of_block = 0
        for position in range(end - 1, begin - 1, -1):
            state = np.int64(order[position])
            if position > begin:
                if _same_row(states, rows, leader, state):
                    continue
            elif not n_senders:
                break
            n_senders += 1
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
            low = target.low if target.n_senders == n_senders else 0.0
            target.n_senders = 0
            if low < target.high:
                spread = (target.high - low) / target.high
                widest = spread if spread > widest else widest
                if spread > rtol:
                    _enqueue(blocks, queue, counters, np.int64(of_block[index]))
    return widest


@kernel
def start_from(partition: Partition, labels: Array, n_blocks: int) -> None:
    """Lay out the partition in which state s lies in block ``labels[s]``. None may be empty."""
    order, states, blocks, _, _, counters = partition
    for block in range(n_blocks):
        blocks[block].end = blocks[block].queued = 0
    for label in labels:
        blocks[label].end += 1
    begin = 0
    for block in range(n_blocks):
        size = np.int64(blocks[block].end)
        blocks[block].begin = blocks[block].marked = begin
        begin += size
        blocks[block].end = begin
        counters[N_ALONE] += size == 1
    for state in range(len(labels)):
        home = blocks[labels[state]]
        order[home.marked] = state
        states[state].block = labels[state]
        states[state].position = home.marked if home.end > home.begin + 1 else ALONE
        home.marked += 1
    for block in range(n_blocks):
        blocks[block].marked = blocks[block].begin
    counters[N_BLOCKS] = n_blocks
