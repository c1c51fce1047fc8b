"""Splitting blocks by one value per state, with a hash table in place of a sort.

Values fall into cells that are many tolerances wide. A value near the upper edge of its cell joins
that cell to the next, so close values are never parted. Values that are not close can stay
together, so these splits only propose: a check of its own has the last word.
"""

import numpy as np

from sparsered._support import Array, Parts
from sparsered.kernels._jit import helper, kernel, prefetch

#: A part of a block: the block, and an earlier part that it was joined to, or itself.
PART = np.dtype([("block", np.int32), ("joined", np.int32)])
_CELL_BITS, _AHEAD, _CACHED = 4, 12, 32_768
_MAGNITUDE, _LOW = 0x7FFFFFFFFFFFFFFF, 0xFFFFFFFF
# Keeps sums out of the denormal numbers, which have too few digits to compare.
_FLOOR = 1e-200


@helper
def _noise(block: int) -> float:
    noise = (block + 0x51ED27) * 0x2C1B3C6D & _LOW
    noise = (noise ^ (noise >> 15)) * 0x297A2D39 & _LOW
    return ((noise ^ (noise >> 16)) + 0x20000000) * 2.0**-33


@helper
def _cell(bits: int, shift: int, further: int) -> int:
    """The cell of a float, given as its bits, after a move away from 0. Zero has no sign."""
    size = bits & _MAGNITUDE
    # The odd offset keeps round numbers off the edges.
    cell = ((size >> 1) + ((0x2F3D5B79A1C6E487 >> (63 - shift)) + further >> 1)) >> (shift - 1)
    return ~cell if bits < 0 and size else cell


@helper
def _hash(block: int, cell: int) -> int:
    mixed = (cell + block * 0x3C6EF372FE94F82B) * 0x2545F4914F6CDD1D
    mixed = (mixed ^ (mixed >> 32)) * 0x2C1B3C6D297A2D39
    return mixed ^ (mixed >> 29)


@helper
def _slot(table: Array, mask: int, parts: Array, first: int, block: int, code: int) -> int:
    """Where a part stands in the table, or would. An entry is a tag and 1 + the part's number."""
    slot = code & mask
    while table[slot] & _LOW > first:
        if table[slot] >> 32 == code >> 32 and parts[(table[slot] & _LOW) - 1].block == block:
            break
        slot = (slot + 1) & mask
    return slot


@helper
def _mask(table: Array, n_states: int) -> int:
    """The last slot that the parts of so many states use."""
    mask = 7
    while mask < min(n_states + (n_states >> 1), len(table) - 1):
        mask = 2 * mask + 1
    return mask


@helper
def _clear(table: Array, n_cleared: int, n_states: int) -> int:
    """Zero the further slots that so many states use. Returns how many have been zeroed."""
    stop = max(n_cleared, _mask(table, n_states) + 1)
    for slot in range(np.uint64(n_cleared), np.uint64(stop)):
        table[slot] = 0
    return stop


@helper
def _root(parts: Array, part: int) -> int:
    while parts[part].joined != part:
        parts[part].joined = parts[parts[part].joined].joined
        part = np.int64(parts[part].joined)
    return part


@helper
def _group(
    states: Array,
    blocks: Array,
    bits: Array,
    rtol: float,
    work: tuple[Array, Array],
    first: int,
    out: Array,
) -> int:
    """Write the part of each of the states, numbered from ``first``. Returns the next number.

    Entries of the table with a lower number count as empty.
    """
    table, parts = work
    margin, shift = np.int64(min(rtol, 0.25) * (1 + 2 * min(rtol, 0.25)) * 2.0**53), 1
    while shift < 62 and (margin >> shift or rtol >= 0.25):
        shift += 1
    shift = min(shift + _CELL_BITS, 62)
    mask = _mask(table, len(states))
    full = first + mask - (mask >> 2)
    count, part, last_block, last_bits, any_near = first, -1, -1, 0, False
    for index in range(len(states)):
        state = states[index]
        block = np.int64(blocks[state])
        if block != last_block or bits[state] != last_bits:
            last_block, last_bits = block, bits[state]
            if count - first > 4096 and index + _AHEAD < len(states):
                later = states[index + _AHEAD]
                prefetch(table, _hash(np.int64(blocks[later]), _cell(bits[later], shift, 0)) & mask)
            cell = _cell(last_bits, shift, 0)
            any_near |= cell != _cell(last_bits, shift, margin + 4)
            code = _hash(block, cell)
            slot = _slot(table, mask, parts, first, block, code)
            part = (table[slot] & _LOW) - 1
            if part < first:
                if count == full:
                    return -1
                part, count = count, count + 1
                table[slot] = (code >> 32 << 32) | count
                parts[part].block, parts[part].joined = block, part
        out[state] = part
    any_joined = False
    for state in states[: len(states) if any_near and count > first + 1 else 0]:
        cell = _cell(bits[state], shift, margin + 4)
        if cell != _cell(bits[state], shift, 0):
            block = np.int64(blocks[state])
            part = (table[_slot(table, mask, parts, first, block, _hash(block, cell))] & _LOW) - 1
            if part >= first:
                one, other = _root(parts, part), _root(parts, np.int64(out[state]))
                parts[max(one, other)].joined, any_joined = min(one, other), True
    for state in states[: len(states) if any_joined else 0]:
        out[state] = _root(parts, np.int64(out[state]))
    return count


@kernel
def regroup(
    states: Array, blocks: Array, bits: Array, rtol: float, work: tuple[Array, Array], out: Array
) -> int:
    """Split the blocks of some states by the floats whose ``bits`` are given. O(len(states)).

    ``work`` is a table, whose size is a power of two, and the parts. Returns a number above
    those of all parts, or -1 if the table is too small. Above 1.5 entries a state, it never is.
    """
    _clear(work[0], np.int64(0), len(states))
    return _group(states, blocks, bits, rtol, work, np.int64(0), out)


@kernel
def sweep(
    columns: Parts,
    blocks: Array,
    n_seeds: int,
    rtol: float,
    queue: Array,
    sums: Array,
    work: tuple[Array, Array],
    out: Array,
) -> tuple[int, int]:
    """Split by the distance to the seeds, and each layer by its mass into the parts of the last.

    Row j of ``columns`` lists the mass that each state sends to j. The seeds are whole blocks, and
    stand at the head of ``queue``, which has a spare entry. ``sums`` is zeroed, and ``work`` is as
    for ``regroup``. Writes the part of each state that reaches a seed. Returns the number of these
    states, and one above those of all parts. O(m).
    """
    indptr, indices, data = columns
    bits = sums.view(np.int64)
    head, tail, count, n_terms, n_cleared = 0, n_seeds, np.int64(0), 0, np.int64(0)
    while head < tail:
        layer = queue[head:tail]
        if 2 * len(layer) >= n_cleared:
            n_cleared = _clear(work[0], n_cleared, len(layer))
        count = _group(layer, blocks, bits, rtol + 2.3e-16 * (n_terms + 2), work, count, out)
        head, n_terms = tail, len(layer)
        for state in layer:
            sums[state] = -np.inf
        for index in range(n_terms):
            if index + _AHEAD < n_terms:
                prefetch(indptr, np.int64(layer[index + _AHEAD]))
                prefetch(indices, np.int64(indptr[layer[index + _AHEAD // 2]]))
                prefetch(data, np.int64(indptr[layer[index + _AHEAD // 2]]))
                if n_terms > _CACHED:
                    later = layer[index + _AHEAD // 4]
                    prefetch(out, np.int64(later))
                    for ahead in range(indptr[later], indptr[later + 1]):
                        prefetch(sums, np.int64(indices[ahead]))
            state = layer[index]
            noise = _noise(np.int64(out[state]))
            for k in range(indptr[state], indptr[state + 1]):
                sender, mass = indices[k], data[k]
                total = sums[sender]
                is_new = (total == 0.0) & (mass > 0.0)
                queue[np.uint32(tail)] = sender
                tail += is_new
                sums[sender] = total + (mass * noise + _FLOOR * is_new)
    return tail, int(count)


@kernel
def census(parts: Array, n_parts: int, blocks: Array, numbers: Array) -> tuple[Array, Array]:
    """Number the parts by first appearance, in place. Returns each one's first state and size.

    The states with -1 form one more part for each of their ``blocks``. ``numbers`` is zeroed, with
    an entry for each part.
    """
    room = min(len(parts), len(numbers))
    firsts, sizes, count = np.empty(room, np.int32), np.empty(room, np.int32), 0
    last, number, run = -1, 0, 0
    sizes[0] = 0
    for state in range(len(parts)):
        part = np.int64(parts[state]) if parts[state] >= 0 else n_parts + blocks[state]
        if part != last:
            sizes[np.uint32(number)] += run
            last, number, run = part, numbers[np.uint64(part)] - 1, 0
            if number < 0:
                number, firsts[count], sizes[count] = count, state, 0
                count += 1
                numbers[np.uint64(part)] = count
        parts[state] = number
        run += 1
    sizes[number] += run
    return firsts[:count], sizes[:count]


@kernel
def disagreement(blocks: Array, firsts: Array, values: Array, scales: Array, most: float) -> float:
    """A bound on the relative spread of the values in any block. It stops once past ``most``.

    A difference is measured against ``scales``, or against the values if that is empty.
    """
    widest = 0.0
    for state in range(len(blocks)):
        value, first = values[state], values[np.uint32(firsts[np.uint32(blocks[state])])]
        if value != first:
            scale = scales[state] if len(scales) else min(abs(value), abs(first)) / 2
            if not abs(value - first) <= widest * scale:
                widest = abs(value - first) / scale
                if not widest <= most:
                    return np.inf
    return widest


@kernel
def mark_uneven(blocks: Array, firsts: Array, values: Array, rtol: float, out: Array) -> None:
    """Mark the blocks in which a value differs from the first by more than ``rtol``."""
    for state in range(len(blocks)):
        block = np.uint32(blocks[state])
        first = values[np.uint32(firsts[block])]
        out[block] |= not abs(values[state] - first) <= rtol * abs(first)


@kernel
def smaller_parts(parents: Array, sizes: Array, n_parents: int) -> Array:
    """Whether each block is other than the largest part of its parent."""
    largest, smaller = np.zeros(n_parents, np.int32), np.empty(len(sizes), np.bool_)
    for block in range(len(sizes)):
        largest[parents[block]] = max(largest[parents[block]], sizes[block])
    for block in range(len(sizes)):
        smaller[block] = sizes[block] != largest[parents[block]]
        if not smaller[block]:
            largest[parents[block]] = 0
    return smaller


@kernel
def members(blocks: Array, chosen: Array, out: Array) -> int:
    """List the chosen blocks' states in ``out``, which has a spare entry. Returns how many."""
    count = 0
    for state in range(len(blocks)):
        out[np.uint32(count)] = state
        count += chosen[np.uint32(blocks[state])]
    return count
