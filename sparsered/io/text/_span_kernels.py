"""Text as spans ``data[starts[k]:ends[k]]``: splitting it, numbering equal spans, joining them.

These loops are plain functions, which ``compiled`` turns into kernels. A tiny file is done sooner
by the interpreter than Numba is imported.
"""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from sparsered._support import Array

#: What a byte is to ``split_words``.
WORD, SPACE, SYMBOL, NEWLINE = 0, 1, 2, 3

_U = np.uint64


@cache
def compiled(loop: Callable[..., Any]) -> Any:
    from sparsered.kernels import kernel

    return kernel(loop)


def split_words(
    data: Array,
    at: int,
    stop: int,
    classes: Array,
    comment: int,
    starts: Array,
    ends: Array,
    firsts: Array,
) -> int:
    """Split ``data[at:stop]`` into words. A SYMBOL is a word on its own.

    Blank lines and those that begin with the byte ``comment`` are skipped. Line k has the words
    ``firsts[k]`` to ``firsts[k + 1]``. Returns the number of lines.
    """
    n_words = n_lines = 0
    firsts[0] = 0
    while at < stop:
        kind = classes[data[_U(at)]]
        if kind == NEWLINE:
            if n_words > firsts[n_lines]:
                n_lines += 1
                firsts[n_lines] = n_words
            at += 1
        elif kind == SPACE:
            at += 1
        elif data[_U(at)] == comment and n_words == firsts[n_lines]:
            while at < stop and data[_U(at)] != 10:
                at += 1
        else:
            starts[n_words] = at
            at += 1
            while kind == WORD and at < stop and classes[data[_U(at)]] == WORD:
                at += 1
            ends[n_words] = at
            n_words += 1
    if n_words > firsts[n_lines]:
        n_lines += 1
        firsts[n_lines] = n_words
    return n_lines


def split_cells(
    data: Array, at: int, delimiter: int, starts: Array, ends: Array, firsts: Array
) -> int:
    """Split a table into cells, without their quotes and the blanks around them.

    A space as ``delimiter`` stands for any run of blanks. Rows of empty cells are skipped, and so
    are those that begin with ``#`` or ``%`` and a blank. Returns the number of rows, or ``-1 - p``
    for a misplaced quote at position p.
    """
    stop = len(data)
    n_cells = n_rows = 0
    firsts[0] = 0
    filled = False
    while at <= stop:
        while at < stop and (data[at] == 32 or (data[at] == 9 and delimiter != 9)):
            at += 1
        remark = n_cells == firsts[n_rows] and at + 1 < stop and 35 <= data[at] <= 37
        if remark and data[at] != 36 and data[at + 1] <= 32 and data[at + 1] != delimiter % 32:
            while at < stop and data[at] != 10:
                at += 1
        start = end = at
        quoted = at < stop and data[at] == 34
        if quoted:
            start = at = at + 1
            while at < stop and (data[at] != 34 or (at + 1 < stop and data[at + 1] == 34)):
                at += 2 if data[at] == 34 else 1
            if at >= stop:
                return -start
            end = at
            at += 1
        while at < stop and data[at] != delimiter and data[at] != 10:
            if data[at] == 9 and delimiter == 32:
                break
            if data[at] != 32 and data[at] != 9 and data[at] != 13:
                if quoted:
                    return -1 - at
                end = at + 1
            at += 1
        if end > start or quoted or delimiter != 32:
            starts[n_cells], ends[n_cells] = start, end
            n_cells += 1
            filled |= end > start
        if at == stop or data[at] == 10:
            if filled:
                n_rows += 1
                firsts[n_rows] = n_cells
            n_cells, filled = firsts[n_rows], False
        at += 1
    return n_rows


def number_spans(
    data: Array, starts: Array, ends: Array, at: int, slots: Array, numbers: Array, firsts: Array
) -> tuple[int, int]:
    """Give equal spans equal ``numbers``, by first appearance, and note each one's first span.

    ``slots`` is an empty hash table of (hash, number + 1), whose length is a power of two. It is
    refilled from the ``at`` spans in ``firsts``, and the work goes on after the last of them.
    Returns how many spans are done and how many differ; it stops early when the table is half full.
    """
    mask = _U(len(slots) - 1)
    known, count = at, 0
    k = -1
    while 2 * count < len(slots):
        k = firsts[count] if count < known else k + 1
        if k == len(starts):
            return k, count
        start, length = starts[k], ends[k] - starts[k]
        code = _U(length)
        for offset in range(length):
            code = (code ^ _U(data[_U(start + offset)])) * _U(0x9E3779B97F4A7C15)
            code ^= code >> _U(29)
        slot, tag = code & mask, code >> _U(32)
        while slots[slot, 1]:
            if slots[slot, 0] == tag:
                other = firsts[slots[slot, 1] - 1]
                same = ends[other] - starts[other] == length
                offset = 0
                while same and offset < length:
                    same = data[_U(start + offset)] == data[_U(starts[other] + offset)]
                    offset += 1
                if same:
                    break
            slot = (slot + _U(1)) & mask
        if not slots[slot, 1]:
            firsts[count] = k
            count += 1
            slots[slot, 0], slots[slot, 1] = tag, count
        numbers[k] = slots[slot, 1] - 1
    return k + 1, count


def copy_spans(data: Array, starts: Array, ends: Array, out: Array, cursors: Array) -> None:
    """Write span k to ``out`` at ``cursors[k]``, and move that cursor past it."""
    for k in range(len(starts)):
        to = cursors[k]
        for at in range(starts[k], ends[k]):
            out[_U(to)] = data[_U(at)]
            to += 1
        cursors[k] = to
