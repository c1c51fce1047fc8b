"""Moving items (states, or whole blocks) between blocks, to lower the bound on the divergence.

With f(x) = x log x, the bound is a constant plus signed sums of f over the cells of a table with a
row for each block. Its columns are the flow into each block and each symbol emitted, which count
negatively, then the flow from each original state, which counts positively, as does the block's
mass. An item has such a row too, with items in place of blocks, and a move shifts it. So the price
of a move is a sum over the item's own entries. The table is a hash map with linear probing.
"""

from typing import TypeAlias

import numpy as np

from sparsered._support import Array, Parts
from sparsered.kernels._jit import helper, kernel

#: Flows out, flows in, the other columns, masses, and how many of those columns are symbols.
Items: TypeAlias = tuple[Parts, Parts, Parts, Array, int]
#: The cells, the blocks' masses, and the block of each item.
Table: TypeAlias = tuple[Array, Array, Array]

CELL = np.dtype([("key", np.int64), ("value", np.float64)])
_WINDOW = 12
_SHORTLIST = 4
_VOTES = 32


@helper
def _mixing(first: float, second: float) -> float:
    """f(first + second) - f(first) - f(second), without cancellation."""
    small, large = min(first, second), max(first, second)
    if small <= 1e-200 * large or small <= 0:
        return 0.0
    ratio = small / large
    return (small + large) * np.log1p(ratio) - small * np.log(ratio)


@helper
def _slot(cells: Array, row: int, column: int) -> tuple[np.int64, np.int64]:
    """Where a cell stands or would stand, and its key. No key is 0."""
    key, mask = ((np.int64(row) + 1) << 33) + np.int64(column), len(cells) - 1
    mixed = key * -0x61C8864680B583EB
    slot = (((mixed ^ (mixed >> 32)) * -0x61C8864680B583EB) >> 30) & mask
    while cells[slot].key != key and cells[slot].key != 0:
        slot = (slot + 1) & mask
    return slot, key


@helper
def _get(cells: Array, row: int, column: int) -> float:
    return cells[_slot(cells, row, column)[0]].value


@helper
def _add(cells: Array, row: int, column: int, value: float) -> int:
    """Returns the number of new cells."""
    slot, key = _slot(cells, row, column)
    new = cells[slot].key == 0
    cells[slot].key = key
    cells[slot].value += value
    return int(new)


@helper
def _gather(items: Items, blocks: Array, item: int, flows: Array, near: Array) -> tuple[int, float]:
    """Sum the flows out and in by block. Returns the number of blocks in ``near``, and the loop."""
    count, loop = 0, 0.0
    for side in range(2):
        indptr, indices, data = items[0] if side == 0 else items[1]
        for k in range(indptr[item], indptr[item + 1]):
            if indices[k] == item:
                loop = data[k]
            elif data[k] > 0:
                block = blocks[indices[k]]
                if flows[block, 0] == 0 and flows[block, 1] == 0:
                    near[count] = block
                    count += 1
                flows[block, side] += data[k]
    return count, loop


@helper
def _price(
    items: Items, table: Table, item: int, block: int, flows: Array, near: Array, loop: float
) -> float:
    """What the bound gains when the item, taken out of its own block, joins this one."""
    cells, masses, blocks = table
    own, mass = blocks[item], items[3][item]
    home = 1.0 * (block == own)
    price = _mixing(masses[block] - home * mass, mass)
    out, back = flows[block, 0], flows[block, 1]
    for other in near:
        if other != block:
            there = 1.0 * (other == own)
            sent, taken = flows[other, 0], flows[other, 1]
            if sent > 0:
                price -= _mixing(_get(cells, block, other) - home * sent - there * back, sent)
            if taken > 0:
                price -= _mixing(_get(cells, other, block) - home * taken - there * out, taken)
    inner = out + back + loop
    if inner > 0:
        price -= _mixing(out, back) + _mixing(out + back, loop)
        price -= _mixing(_get(cells, block, block) - home * inner, inner)
    indptr, indices, data = items[2]
    for k in range(indptr[item], indptr[item + 1]):
        term = _mixing(_get(cells, block, len(masses) + indices[k]) - home * data[k], data[k])
        price += term if indices[k] >= items[4] else -term
    return price


@helper
def _search(values: Array, low: int, high: int, value: int) -> int:
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if values[middle] < value else (low, middle)
    return low


@helper
def _vote(
    columns: Parts,
    column: int,
    value: float,
    boost: float,
    span: tuple[int, int, int],
    scores: Array,
    voted: Array,
    count: int,
) -> int:
    """Credit blocks that share a column: the heaviest of the class, and those around a pivot."""
    indptr, indices, data = columns
    low, high = np.int64(indptr[column]), np.int64(indptr[column + 1])
    low, high = _search(indices, low, high, span[0]), _search(indices, low, high, span[2])
    centred = min(_search(indices, low, high, span[1]) - _WINDOW // 2, high - _WINDOW)
    for begin in (low, max(centred, low + _WINDOW)):
        for k in range(begin, min(begin + _WINDOW, high)):
            block, gain = indices[k], boost * _mixing(data[k], value)
            if scores[block] == 0 and gain > 0:
                voted[count] = block
                count += 1
            scores[block] += gain
    return count


@kernel
def fill(cells: Array, matrix: Parts, offset: int) -> None:
    """Enter a matrix into the table, from column ``offset``."""
    indptr, indices, data = matrix
    for row in range(len(indptr) - 1):
        for k in range(indptr[row], indptr[row + 1]):
            _add(cells, row, offset + indices[k], data[k])


@kernel
def propose(
    items: Items,
    table: Table,
    columns: Parts,
    spans: Array,
    first: int,
    stop: int,
    targets: Array,
    prices: Array,
) -> None:
    """Write each item's best other block among a few neighbours, and the price of going there.

    Blocks are numbered by class and then by falling mass. ``spans[item]`` holds the first block of
    its class, a pivot, and the end of the class. ``columns`` lists the blocks that lead into each
    block, then those that emit each symbol. Nothing else is written, so ranges can run at once.
    """
    _, masses, blocks = table
    n_blocks = len(masses)
    flows, near = np.zeros((n_blocks, 2)), np.empty(n_blocks, np.int32)
    scores, voted = np.zeros(n_blocks), np.empty(n_blocks, np.int32)
    tried, ranks = np.empty(_SHORTLIST + 4, np.int32), np.empty(_SHORTLIST + 4)
    indptr, indices, data = items[2]
    for item in range(first, stop):
        own, span = blocks[item], (spans[item, 0], spans[item, 1], spans[item, 2])
        n_near, loop = _gather(items, blocks, item, flows, near)
        count = 0
        for slot in range(len(tried)):
            tried[slot], ranks[slot] = own, -np.inf
        tried[-4], tried[-3] = span[1] - 1, span[1] + 1
        for other in near[:n_near]:
            for side in range(2):
                flow = flows[other, side]
                if other != own and span[0] <= other < span[2] and flow > ranks[side - 2]:
                    tried[side - 2], ranks[side - 2] = other, flow
        # Small entries vote by turns, each for those that were passed over.
        quota, waiting = items[3][item] / _VOTES, 0.0
        for entry in range(n_near + indptr[item + 1] - indptr[item]):
            if entry < n_near:
                column, value = np.int64(near[entry]), flows[near[entry], 0]
            else:
                k = indptr[item] + entry - n_near
                column, value = n_blocks + indices[k], data[k] * (indices[k] < items[4])
            waiting += value
            if value > 0 and (waiting >= quota or entry < _VOTES // 4):
                boost, waiting = waiting / value, 0.0
                count = _vote(columns, column, value, boost, span, scores, voted, count)
        for other in voted[:count]:
            score, scores[other] = scores[other] - _mixing(masses[other], items[3][item]), 0.0
            if other != own:
                for slot in range(_SHORTLIST):
                    if score > ranks[slot]:
                        ranks[slot], score = score, ranks[slot]
                        tried[slot], other = other, tried[slot]
        targets[item], best = own, np.inf
        for slot, other in enumerate(tried):
            fresh = other != own and span[0] <= other < span[2]
            for earlier in tried[:slot]:
                fresh &= earlier != other
            if fresh:
                price = _price(items, table, item, other, flows, near[:n_near], loop)
                if price < best:
                    targets[item], best = other, price
        prices[item] = best - _price(items, table, item, own, flows, near[:n_near], loop)
        for other in near[:n_near]:
            flows[other, 0] = flows[other, 1] = 0.0


@kernel
def move(
    items: Items,
    table: Table,
    sizes: Array,
    order: Array,
    targets: Array,
    limit: float,
    merges: int,
    room: int,
) -> float:
    """Move the items in order to their targets, if the price is still below the limit.

    With ``merges``, at most that many move, and each empties its block. Without, no block is
    emptied. Stops before it needs more than ``room`` new cells. Returns the sum of the prices.
    """
    cells, masses, blocks = table
    flows, near = np.zeros((len(masses), 2)), np.empty(len(masses), np.int32)
    indptr, indices, data = items[2]
    heirs = np.empty(len(masses), np.int32)
    total, n_moved = 0.0, 0
    for item in order:
        own, target = blocks[item], targets[item]
        if sizes[target] == 0:
            target = heirs[target]
        if (sizes[own] == 1) != (merges > 0) or target == own or sizes[target] == 0:
            continue
        n_near, loop = _gather(items, blocks, item, flows, near)
        if room < 4 * n_near + 2 * (indptr[item + 1] - indptr[item] + 1):
            break
        price = _price(items, table, item, target, flows, near[:n_near], loop)
        price -= _price(items, table, item, own, flows, near[:n_near], loop)
        if price <= limit:
            for block, sign in ((own, -1), (target, 1)):
                for other in near[:n_near]:
                    if flows[other, 0] > 0:
                        room -= _add(cells, block, other, sign * flows[other, 0])
                    if flows[other, 1] > 0:
                        room -= _add(cells, other, block, sign * flows[other, 1])
                room -= _add(cells, block, block, sign * loop)
                for k in range(indptr[item], indptr[item + 1]):
                    room -= _add(cells, block, len(masses) + indices[k], sign * data[k])
                masses[block] += sign * items[3][item]
                sizes[block] += sign
            blocks[item] = heirs[own] = target
            total, n_moved = total + price, n_moved + 1
            if n_moved == merges:
                break
        for other in near[:n_near]:
            flows[other, 0] = flows[other, 1] = 0.0
    return total
