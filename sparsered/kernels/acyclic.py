"""Lumping of a chain without cycles in one pass, each state after all that it leads to."""

import numpy as np

from sparsered._support import Array, Parts
from sparsered.kernels._jit import helper, kernel

#: A part: its signature and block, the first part filed under it, and the next in its own file.
PART = np.dtype(
    [("value", np.float64), ("block", np.int32), ("filed", np.int32), ("next", np.int32)]
)
UNSEEN, _OPEN = -1, -2
_PROBES_PER_STATE = 16


@helper
def _noise(part: int) -> float:
    noise = (part + 0x51ED27) * 0x2C1B3C6D & 0xFFFFFFFF
    return ((noise ^ (noise >> 15)) + 0x20000000) * 2.0**-33


@helper
def _leaving(rows: Parts, state: int, part: int, out: Array) -> tuple[float, float]:
    """The mass that leaves a state, and the value of what avoids one part, or 0 if nothing does."""
    indptr, indices, data = rows
    mass = rest = value = 0.0
    for k in range(indptr[state], indptr[state + 1]):
        if indices[k] != state:
            mass += data[k]
            if out[indices[k]] != part:
                rest, value = rest + data[k], value + data[k] * _noise(np.int64(out[indices[k]]))
    return mass, value / rest if rest else 0.0


@kernel
def peel(
    rows: Parts,
    blocks: Array,
    n_blocks: int,
    rtol: float,
    weak: bool,
    work: tuple[Array, Array],
    out: Array,
) -> int:
    """Split the blocks by the mass that their states send into the parts found before. O(n + m).

    A part is filed under the latest part that it leads to, and told from the others there by a
    random combination of its masses. So states that differ can stay together, and a check must
    follow. Part b is that of the absorbing states of block b. ``out`` holds ``UNSEEN``, or
    b for the only state of block b. ``work`` has room for n + ``n_blocks`` parts and a path of
    n + 1 states.

    With ``weak``, masses count as shares of what leaves a state. And a state joins the latest part
    that it leads to, if its other moves go the way of that part's.

    Returns a number above those of all parts. It gives up, with -1, at a cycle, at a value that is
    neither close to a known one nor far from it, and when the files grow long.
    """
    indptr, indices, data = rows
    parts, path = work
    for part in range(n_blocks):
        sink = parts[part]
        sink.value, sink.block, sink.filed, sink.next = _noise(part), part, part, -1
        sink.value *= not weak
    count, probes = n_blocks, _PROBES_PER_STATE * len(blocks)
    depth, root = 0, len(blocks)
    while depth or root:
        if depth:
            depth -= 1
            state = path[depth]
        else:
            root -= 1
            state = np.uint32(root)
        if out[state] >= 0:
            continue
        begin, end, block = indptr[state], indptr[state + 1], blocks[state]
        if end == begin or (end == begin + 1 and indices[begin] == state):
            if not weak and (end == begin or abs(data[begin] - 1.0) > rtol):
                return -1
            out[state] = block
            continue
        value, latest, waiting = 0.0, np.int32(0), -1
        for k in range(begin, end):
            target = out[indices[k]]
            if target < 0:
                if weak and indices[k] == state:
                    continue
                waiting = np.int64(indices[k])
                break
            value, latest = value + data[k] * _noise(np.int64(target)), max(latest, target)
        if waiting >= 0:
            out[state], probes = _OPEN, probes - (np.int64(k) - np.int64(begin))
            if out[waiting] == _OPEN or probes < 0:
                return -1
            path[depth], path[depth + 1] = state, waiting
            depth += 2
            continue
        home, tolerance = parts[np.uint32(latest)], 2 * (rtol + 2.3e-16 * (end - begin + 2))
        if weak:
            mass, rest = _leaving(rows, np.int64(state), latest, out)
            value, tolerance = value / mass, 2 * tolerance
            gap = abs(rest - home.value) if rest else 0.0
            if home.block == block and gap <= 3 * tolerance * rest:
                if gap > tolerance * rest:
                    return -1
                out[state] = latest
                continue
        close = tolerance * value
        part = np.int64(home.filed)
        while part >= 0:
            known = parts[np.uint64(part)]
            if known.block == block and abs(known.value - value) <= 3 * close:
                if abs(known.value - value) > close:
                    return -1
                break
            part, probes = np.int64(known.next), probes - 1
        if probes < 0:
            return -1
        if part < 0:
            part, new = count, parts[count]
            new.value, new.block, new.filed, new.next = value, block, -1, home.filed
            home.filed, count = part, count + 1
        out[state] = part
    return count
