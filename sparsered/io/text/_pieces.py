"""Many pieces of one text, handled at once: as numbers, as names, or joined into lines."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction
from typing import Any

import numpy as np

from sparsered._support import Array, read_only
from sparsered.io.text import _span_kernels

_DECIMAL = r"[+-]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]{1,4})?"
_NUMBER = re.compile(rf"({_DECIMAL})(?:\s*(%)|\s*/\s*({_DECIMAL}))?")
_SPELLINGS = str.maketrans("\u2212dD", "-ee")
_LONGEST_NUMBER = 4000
_ENTRIES_PER_BATCH = 1 << 17
#: Python reads this many bytes, or prints a 16th as many numbers, sooner than Numba is imported.
TINY = 16_000


def loop(function: Callable[..., Any], n_bytes: int) -> Any:
    """A function of ``_span_kernels``, compiled if it has that much text to go through."""
    return function if n_bytes < TINY else _span_kernels.compiled(function)


def _decimals() -> Any:
    from sparsered.io.text import _decimal_kernels

    return _decimal_kernels


def parse_number(text: str) -> tuple[float, int] | None:
    """The value and printed digits of a finite decimal, percentage or fraction, else None.

    >>> parse_number("0.250"), parse_number("1/4"), parse_number("0x10")
    ((0.25, 3), (0.25, 0), None)
    """
    match = len(text) <= _LONGEST_NUMBER and _NUMBER.fullmatch(text.strip().translate(_SPELLINGS))
    if not match:
        return None
    first, percent, divisor = match.groups()
    try:
        if percent or divisor:
            value = float(Fraction(first) / (100 if percent else Fraction(divisor)))
        else:
            value = float(first)
    except (ZeroDivisionError, OverflowError):
        return None
    _, figures, exponent = Decimal(first).as_tuple()
    if not math.isfinite(value) or (value == 0 and any(figures)):
        return None
    digits = len(figures) if value else max(2 * bool(percent) - int(exponent), 0)
    return value, 0 if divisor else min(digits, 99)


@dataclass(frozen=True)
class Spans:
    """The pieces ``data[starts[k]:ends[k]]`` of UTF-8 text."""

    data: Array
    starts: Array
    ends: Array

    def __len__(self) -> int:
        return len(self.starts)

    def __getitem__(self, chosen: Any) -> Spans:
        return Spans(self.data, self.starts[chosen], self.ends[chosen])

    def _arrays(self) -> tuple[Array, Array, Array]:
        # One form, so that each kernel is compiled once.
        starts, ends = (np.ascontiguousarray(a, np.int64) for a in (self.starts, self.ends))
        return read_only(self.data), read_only(starts), read_only(ends)

    @property
    def lengths(self) -> Array:
        return self.ends - self.starts

    def text(self, k: Any) -> str:
        return self.data[self.starts[k] : self.ends[k]].tobytes().decode(errors="replace")

    def texts(self) -> list[str]:
        if not len(self) or len(self.data) < TINY:
            return [self.text(k) for k in range(len(self))]
        # 0xFF is no part of UTF-8, and so can stand between the pieces.
        joined = concat(self, b"\xff").data.tobytes()
        return joined.decode(errors="surrogateescape").split("\udcff")[:-1]

    def equals(self, word: bytes) -> Array:
        same = self.lengths == len(word)
        for offset, byte in enumerate(word):
            same &= self.data.take(self.starts + offset, mode="clip") == byte
        return same

    def integers(self) -> Array:
        """Each piece's value, or -1 if it is not all digits."""
        if len(self.data) < TINY:
            return np.array([_integer(text) for text in self.texts()], dtype=np.int64)
        values = np.empty(len(self), dtype=np.int64)
        _decimals().parse_integers(*self._arrays(), values)
        return values

    def floats(self, mark: str = ".") -> tuple[Array, Array, Array]:
        """Values and digits, and which pieces are left to ``parse_number``."""
        count = len(self)
        results = np.zeros(count), np.zeros(count, np.int8), np.ones(count, bool)
        if len(self.data) >= TINY:
            _decimals().parse_floats(*self._arrays(), ord(mark), _decimals().powers(), *results)
        return results

    def numbered(self) -> tuple[Array, Spans]:
        """A number for each piece, equal for equal text, and the distinct pieces in order."""
        if len(self.data) < TINY:
            seen: dict[str, int] = {}
            numbers = np.array([seen.setdefault(t, len(seen)) for t in self.texts()], np.int64)
            return numbers, self[np.unique(numbers, return_index=True)[1]]
        numbers, firsts = np.empty(len(self), np.int64), np.empty(len(self), np.int64)
        size, count, arrays = 1 << 10, 0, self._arrays()
        while True:
            slots = np.zeros((size, 2), dtype=np.uint32)
            done, count = _span_kernels.compiled(_span_kernels.number_spans)(
                *arrays, count, slots, numbers, firsts
            )
            if done == len(self):
                return numbers, self[firsts[:count]]
            size *= 8

    def grouped(self, indptr: Array) -> Spans:
        """Runs of pieces as one each. They must lie end to end, as ``concat`` leaves them."""
        bounds = np.append(self.starts, self.ends[-1] if len(self) else 0)[indptr]
        return Spans(self.data, bounds[:-1], bounds[1:])

    def where(self, holds: Array) -> Spans:
        """The pieces, with an empty one wherever the condition fails."""
        return Spans(self.data, self.starts, np.where(holds, self.ends, self.starts))


def _integer(text: str) -> int:
    if not (text.isascii() and text.isdigit()):
        return -1
    return int(text.lstrip("0")[:18] or 0)


def of_texts(texts: Sequence[bytes]) -> Spans:
    lengths = np.fromiter(map(len, texts), np.int64, len(texts))
    ends = np.cumsum(lengths)
    return Spans(np.frombuffer(b"".join(texts), np.uint8), ends - lengths, ends)


def of_integers(values: Array) -> Spans:
    if 16 * len(values) < TINY:
        return of_texts([b"%d" % value for value in values.tolist()])
    decimals = _decimals()
    starts = np.arange(len(values)) * decimals.INTEGER_WIDTH
    data, ends = np.empty(len(values) * decimals.INTEGER_WIDTH, np.uint8), np.empty_like(starts)
    decimals.print_integers(values.astype(np.int64), data, ends)
    return Spans(data, starts, ends)


def of_floats(values: Array, *, pad_first: bool = False) -> Spans:
    """Short decimals that read back as the same doubles.

    ``pad_first`` fills the first that is not 0 up to 17 digits, to show that none was rounded.
    """
    padded = np.flatnonzero(values)[:1].tolist() if pad_first else []

    def spelt(k: int) -> bytes:
        text = repr(float(values[k]) + 0.0)
        return (f"{Decimal(text):.16e}" if k in padded else text.removesuffix(".0")).encode()

    if 16 * len(values) < TINY:
        return of_texts([spelt(k) for k in range(len(values))])
    decimals = _decimals()
    starts = np.arange(len(values)) * decimals.FLOAT_WIDTH
    data, ends = np.empty(len(values) * decimals.FLOAT_WIDTH, np.uint8), np.empty_like(starts)
    decimals.print_floats(np.array(values, np.float64), decimals.powers(), data, ends)
    for k in np.flatnonzero(ends < 0).tolist() + padded:
        text = spelt(k)
        ends[k] = starts[k] + len(text)
        data[starts[k] : ends[k]] = np.frombuffer(text, np.uint8)
    return Spans(data, starts, ends)


def concat(*parts: Spans | bytes) -> Spans:
    """Piece k of the result joins piece k of each part; bytes are the same for every k."""
    count = next(len(part) for part in parts if isinstance(part, Spans))
    zeros = np.zeros(count, dtype=np.int64)
    columns = [
        part
        if isinstance(part, Spans)
        else Spans(np.frombuffer(part, np.uint8), zeros, zeros + len(part))
        for part in parts
    ]
    lengths = sum((column.lengths for column in columns), zeros)
    starts = np.cumsum(lengths) - lengths
    data, cursors = np.empty(lengths.sum(), dtype=np.uint8), starts.copy()
    for column in columns:
        loop(_span_kernels.copy_spans, len(data))(*column._arrays(), data, cursors)
    return Spans(data, starts, cursors)


def batches(indptr: Array) -> Iterator[tuple[Array, slice, Array]]:
    """Split a CSR matrix for writing: some rows, their entries, and their pointers from 0."""
    work = indptr + np.arange(len(indptr))
    first = 0
    while first < len(indptr) - 1:
        last = int(np.searchsorted(work, work[first] + _ENTRIES_PER_BATCH))
        last = min(last, len(indptr) - 1)
        pointers = indptr[first : last + 1]
        yield np.arange(first, last), slice(pointers[0], pointers[-1]), pointers - pointers[0]
        first = last
