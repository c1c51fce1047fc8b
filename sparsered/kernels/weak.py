"""Partition refinement by where a state goes once it leaves its block.

A state is *silent* if all its moves stay in its block. Any other has, for each splitter, a key: its
mass into the splitter over its mass out of the block. Both are sums of positive terms. A group with
equal keys leaves the block, and takes along the silent states whose every path leads to the group.
Silent states that can go both ways stay behind, where they cease to be silent one after another.
So a split costs about as much as the states that move, however long the silent chains are.

Every silent state must have a path to one that is not, unless its whole block is silent.
"""

from typing import NamedTuple

import numpy as np

from sparsered._support import Array, Parts
from sparsered.kernels._jit import inlined, kernel
from sparsered.kernels.refinement import _lost, _sort

# A state's mass out of its block is ``old + new + lost``. ``new`` came since it was in a splitter.
STATE = np.dtype(
    [("block", np.uint32), ("position", np.uint32)]
    + [(field, np.float64) for field in ("old", "new", "lost")]
)
BLOCK = np.dtype(
    [(field, np.uint32) for field in ("begin", "marked", "end", "movers", "queued", "below")]
)
# ``group`` is the last for which ``pending``, the moves that do not yet lead into it, was counted.
COUNT = np.dtype([("group", np.uint32), ("pending", np.uint32)])
SEARCH = np.dtype(
    [("visit", np.int64)]
    + [(field, np.uint32) for field in ("parent", "escapes", "path", "distance")]
)
# A path of silent states that a search found. It is intact within ``intact`` steps of its ``end``.
PATH = np.dtype([("end", np.uint32), ("intact", np.uint32)])
#: Slots of ``counters``. The sort's stack lies behind them.
N_BLOCKS, N_PATHS, N_SEARCHES, SMALLEST, TOPS = range(5)
_CLASS_BITS, _N_CLASSES = 3, 11
_LONG_PATH = 8


class Layout(NamedTuple):
    """The arrays that hold a partition. The states of a block are contiguous in ``order``."""

    order: Array
    states: Array
    blocks: Array
    counters: Array
    #: The masses of the marked states, by position, and what rounding took from them.
    keys: Array
    lost: Array


class Silence(NamedTuple):
    """The arrays with which silent states are followed. All start as zeros, but for ``cyclic``."""

    cyclic: Array
    counts: Array
    searches: Array
    paths: Array
    doubtful: Array
    frontier: Array


@inlined
def _enqueue(blocks: Array, counters: Array, number: int) -> None:
    """Small blocks come first, and of these the newest, so that one front is peeled at a time."""
    block = blocks[number]
    if not block.queued:
        size, size_class = np.int64(block.end) - np.int64(block.begin), 0
        while size >> _CLASS_BITS:
            size, size_class = size >> _CLASS_BITS, size_class + 1
        block.queued, block.below = 1, counters[TOPS + size_class]
        counters[TOPS + size_class] = number + 1
        if size_class < counters[SMALLEST]:
            counters[SMALLEST] = size_class


@inlined
def _move(order: Array, states: Array, blocks: Array, state: int, group: int) -> None:
    """Move a state into the group, which grows from the front of the state's block."""
    old = blocks[states[state].block]
    front, position = old.begin, states[state].position
    displaced = order[front]
    order[position], states[displaced].position = displaced, position
    order[front], states[state].position, states[state].block = state, front, group
    old.begin = front + 1


@inlined
def _break_path(searches: Array, paths: Array, state: int) -> None:
    search = searches[state]
    if search.path and search.distance < paths[search.path].intact:
        paths[search.path].intact = search.distance


@inlined
def _trapped(
    partition: Layout, silence: Silence, rows: Parts, source: int, block: int, group: int
) -> int:
    """The number of silent states that the source reaches, or 0 if it can get past the group.

    They stand in ``frontier``. A long way out is kept, as the next search is likely to need it.
    """
    states, counters = partition.states, partition.counters
    searches, paths, frontier = silence.searches, silence.paths, silence.frontier
    indptr, indices, _ = rows
    counters[N_SEARCHES] += 1
    visit = counters[N_SEARCHES]
    frontier[0], searches[source].visit = source, visit
    head, tail = 0, 1
    while head < tail:
        state = np.int64(frontier[head])
        head += 1
        for k in range(indptr[state], indptr[state + 1]):
            target = states[indices[k]]
            if target.block == group:
                continue
            search = searches[indices[k]]
            if search.visit == visit:
                continue
            silent = target.block == block and target.old + target.new == 0.0
            known = search.path > 0 and search.distance < paths[search.path].intact
            known = known and states[paths[search.path].end].block != group
            if silent and not known and search.escapes != group:
                search.visit, search.parent, frontier[tail] = visit, state, indices[k]
                tail += 1
                continue
            length, step = 1, state
            searches[source].escapes = group
            while step != source:
                searches[step].escapes, step = group, np.int64(searches[step].parent)
                length += 1
            if length < _LONG_PATH:
                return 0
            if silent and known and length > search.distance:
                paths[search.path].intact = 0  # The next search shall find a whole path.
            elif target.old + target.new > 0.0 and counters[N_PATHS] + 1 < len(paths):
                counters[N_PATHS] += 1
                number = counters[N_PATHS]
                paths[number].end, paths[number].intact = indices[k], length
                for distance in range(length):
                    _break_path(searches, paths, state)
                    searches[state].path, searches[state].distance = number, distance
                    state = np.int64(searches[state].parent)
            return 0
    return tail


@inlined
def _attract(
    partition: Layout, silence: Silence, rows: Parts, columns: Parts, block: int, group: int
) -> None:
    """Move into the group the silent states whose every path leads to it.

    Counting their moves settles the states that lie on no cycle. The others need a search.
    """
    order, states, blocks = partition.order, partition.states, partition.blocks
    indptr, indices, _ = columns
    position, n_doubtful = np.int64(blocks[group].begin), 0
    while position < blocks[block].begin or n_doubtful:
        if position == blocks[block].begin:
            n_doubtful -= 1
            source = np.int64(silence.doubtful[n_doubtful])
            if states[source].block == block and silence.searches[source].escapes != group:
                for index in range(_trapped(partition, silence, rows, source, block, group)):
                    _move(order, states, blocks, np.int64(silence.frontier[index]), group)
            continue
        member = order[position]
        position += 1
        for k in range(indptr[member], indptr[member + 1]):
            sender = np.int64(indices[k])
            if states[sender].block != block or states[sender].old + states[sender].new > 0.0:
                continue
            count = silence.counts[sender]
            if count.group != group:
                count.group, count.pending = group, 0
                for move in range(rows[0][sender], rows[0][sender + 1]):
                    count.pending += rows[1][move] != sender
                if count.pending > 1 and silence.cyclic[sender]:
                    silence.doubtful[n_doubtful] = sender
                    n_doubtful += 1
            count.pending -= 1
            if not count.pending:
                _move(order, states, blocks, sender, group)


@inlined
def _gain(partition: Layout, silence: Silence, sender: int, mass: float) -> None:
    """Count a move that now leaves its sender's block."""
    state = partition.states[sender]
    if state.old + state.new == 0.0:
        partition.blocks[state.block].movers += 1
        if partition.counters[N_PATHS]:
            _break_path(silence.searches, silence.paths, sender)
    state.lost += _lost(state.new, mass)
    state.new += mass


@inlined
def _recount(
    partition: Layout, silence: Silence, rows: Parts, columns: Parts, block: int, first_new: int
) -> None:
    """After a split, count the moves between the parts, and queue all parts but the largest."""
    order, states, blocks, counters, _, _ = partition
    largest, last = block, counters[N_BLOCKS]
    for part in range(first_new, last):
        if blocks[part].end - blocks[part].begin > blocks[largest].end - blocks[largest].begin:
            largest = part
    if blocks[block].queued:
        _enqueue(blocks, counters, largest)
    for index in range(first_new, last + 1):
        part = block if index == last else index
        if part == largest:
            continue
        _enqueue(blocks, counters, part)
        for position in range(blocks[part].begin, blocks[part].end):
            member = np.int64(order[position])
            if blocks[part].end > blocks[part].begin + 1:
                for k in range(rows[0][member], rows[0][member + 1]):
                    other = states[rows[1][k]].block
                    if other != part and (other == block or other >= first_new):
                        _gain(partition, silence, member, rows[2][k])
            if blocks[largest].end > blocks[largest].begin + 1:
                for k in range(columns[0][member], columns[0][member + 1]):
                    if states[columns[1][k]].block == largest:
                        _gain(partition, silence, np.int64(columns[1][k]), columns[2][k])


@inlined
def _split(
    partition: Layout,
    silence: Silence,
    rows: Parts,
    columns: Parts,
    block: int,
    marked: Array,
    rtol: float,
) -> None:
    """Split a block by the keys of its marked states. No group is wider than ``rtol``."""
    order, states, blocks, counters, keys, lost = partition
    old = blocks[block]
    begin, end = np.int64(old.begin), np.int64(old.marked)
    low, high = np.inf, 0.0
    for position in range(begin, end):
        state = states[order[position]]
        key = keys[position] = (keys[position] + lost[position]) / (
            state.old + (state.new + state.lost)
        )
        low, high = key if key < low else low, key if key > high else high
    all_marked = end - begin == old.movers
    if high - low > rtol * high:
        _sort(keys, order, begin, end, counters)
    elif all_marked:
        old.marked = begin
        return
    # From here on ``lost`` holds where each group ends.
    first, staying, most = begin, -1, 0
    for position in range(begin, end):
        marked[position], states[order[position]].position = order[position], position
        if position + 1 == end or keys[position + 1] - keys[first] > rtol * keys[position + 1]:
            if all_marked and position + 1 - first > most:
                staying, most = first, position + 1 - first
            lost[first], first = position + 1, position + 1
    any_silent, first_new = old.end - begin > old.movers, counters[N_BLOCKS]
    while begin < end:
        stop = np.int64(lost[begin])
        if begin != staying:
            group = counters[N_BLOCKS]
            counters[N_BLOCKS] += 1
            new = blocks[group]
            new.begin, new.marked, new.movers, new.queued = old.begin, old.begin, stop - begin, 0
            old.movers -= stop - begin
            for position in range(begin, stop):
                _move(order, states, blocks, np.int64(marked[position]), group)
            if any_silent:
                _attract(partition, silence, rows, columns, block, group)
            new.end = old.begin
        begin = stop
    old.marked = old.begin
    _recount(partition, silence, rows, columns, block, first_new)


@inlined
def _mark(partition: Layout, sender: int, mass: float, touched: Array, n_touched: int) -> int:
    """Add to a state's key. Returns the number of blocks that have a marked state."""
    order, states, blocks, _, keys, lost = partition
    state = states[sender]
    block, position = blocks[state.block], state.position
    front = block.marked
    if position < front:
        lost[position] += _lost(keys[position], mass)
        keys[position] += mass
    elif block.movers > 1:
        if front == block.begin:
            touched[n_touched] = state.block
            n_touched += 1
        displaced = order[front]
        order[position], states[displaced].position = displaced, position
        order[front], state.position = sender, front
        keys[front], lost[front], block.marked = mass, 0.0, front + 1
    return n_touched


@kernel
def refine(
    partition: Layout,
    silence: Silence,
    rows: Parts,
    columns: Parts,
    splitters: Array,
    work: Array,
    rtol: float,
) -> None:
    """Split by the given blocks, and then by the parts that arise. ``work`` is (2, n) states."""
    order, states, blocks, counters, _, _ = partition
    touched, marked = work[0], work[1]
    for number in splitters:
        _enqueue(blocks, counters, np.int64(number))
    while counters[SMALLEST] < _N_CLASSES and counters[N_BLOCKS] < len(order):
        splitter = counters[TOPS + counters[SMALLEST]] - 1
        if splitter < 0:
            counters[SMALLEST] += 1
            continue
        block, n_touched = blocks[splitter], 0
        counters[TOPS + counters[SMALLEST]], block.queued = block.below, 0
        for position in range(block.begin, block.end):
            member = np.int64(order[position])
            for k in range(columns[0][member], columns[0][member + 1]):
                sender = np.int64(columns[1][k])
                if states[sender].block != splitter:
                    n_touched = _mark(partition, sender, columns[2][k], touched, n_touched)
            # This stands in for the mass into the splitter's largest sibling, which is not queued.
            state = states[member]
            if state.new > 0.0:
                mass = state.new + state.lost
                state.old, state.new, state.lost = state.old + mass, 0.0, 0.0
                n_touched = _mark(partition, member, mass, touched, n_touched)
        for index in range(n_touched):
            _split(partition, silence, rows, columns, np.int64(touched[index]), marked, rtol)
