"""Decimal text to numbers and back, with correct rounding.

A decimal w * 10^q is converted by multiplying w with a 128-bit approximation of the power (Lemire,
"Number Parsing at a Gigabyte per Second", 2021). The few cases that the approximation cannot decide
are left to the caller. Text comes as spans ``data[starts[k]:ends[k]]``.
"""

import math
from functools import cache
from typing import Any

import numpy as np

from sparsered._support import Array
from sparsered.kernels import helper, kernel

#: Bytes that ``print_floats`` and ``print_integers`` may use for each number.
FLOAT_WIDTH, INTEGER_WIDTH = 26, 11

_LOWEST, _HIGHEST = -345, 345
_TENS = np.array([float(10**k) for k in range(23)])
_U = np.uint64
_I: Any = np.int64
_ZERO, _ONE, _TEN = _U(0), _U(1), _U(10)


@cache
def powers() -> Array:
    """For each q, the high and low words of m and e + 2048, where m = floor(10^q / 2^e)."""
    rows = []
    for q in range(_LOWEST, _HIGHEST + 1):
        scaled = 10**q << 2048 if q >= 0 else (1 << 2048) // 10**-q
        shift = scaled.bit_length() - 128
        rows.append((*divmod(scaled >> shift, 1 << 64), shift))
    return np.array(rows, dtype=np.uint64)


@helper
def _multiply(a: np.uint64, b: np.uint64) -> tuple[np.uint64, np.uint64]:
    half, mask = _U(32), _U(0xFFFFFFFF)
    cross = (a >> half) * (b & mask) + ((a & mask) * (b & mask) >> half)
    other = (a & mask) * (b >> half) + (cross & mask)
    return (a >> half) * (b >> half) + (cross >> half) + (other >> half), a * b


@helper
def _scale(w: np.uint64, q: int, table: Array) -> tuple[np.uint64, np.uint64, int]:
    """Two words and e with w * 10^q = (high + (low + error) / 2^64) * 2^e, 0 <= error < 2."""
    exponent = _I(table[q - _LOWEST, 2]) - 2048 + 128
    step = 32
    while step:
        if w >> _U(64 - step) == _ZERO:
            w <<= _U(step)
            exponent -= step
        step >>= 1
    high, low = _multiply(w, table[q - _LOWEST, 0])
    total = low + _multiply(w, table[q - _LOWEST, 1])[0]
    return high + _U(total < low), total, exponent  # type: ignore[return-value]


@helper
def _nearest(w: np.uint64, q: int, table: Array) -> float:
    """The double nearest to w * 10^q, or -1 where that is undecided or not a normal number."""
    if w == _ZERO:
        return 0.0
    if w < _U(1 << 53) and -22 <= q <= 22:
        return np.float64(w) * _TENS[q] if q >= 0 else np.float64(w) / _TENS[-q]
    if not _LOWEST <= q <= _HIGHEST:
        return -1.0
    high, low, exponent = _scale(w, q, table)
    spare = 10 + _I(high >> _U(63))
    rest, half = high & ((_ONE << _U(spare)) - _ONE), _ONE << _U(spare - 1)
    if (rest == half and low == _ZERO) or (rest == half - _ONE and ~low < _U(4)):
        return -1.0
    if not -1074 <= exponent + spare <= 970:
        return -1.0
    return math.ldexp(np.float64((high >> _U(spare)) + _U(rest >= half)), exponent + spare)


@kernel
def parse_floats(
    data: Array,
    starts: Array,
    ends: Array,
    mark: int,
    table: Array,
    values: Array,
    digits: Array,
    unread: Array,
) -> None:
    """Fill ``values``, ``digits`` (as in ``io._draft.Entries``) and ``unread``.

    Reads decimals with the decimal mark ``mark``, percentages, and fractions of short integers.
    """
    for k in range(len(starts)):
        at, end = starts[k], ends[k]
        unread[k] = True
        negative = at < end and data[at] == 45
        if negative or (at < end and data[at] == 43):
            at += 1
        w, q, significant, seen, places = _ZERO, 0, 0, 0, 0
        marked = truncated = False
        while at < end:
            digit = _I(data[at]) - 48
            if 0 <= digit <= 9:
                seen += 1
                places += marked
                significant += significant > 0 or digit > 0
                if significant <= 19:
                    w = w * _TEN + _U(digit)
                else:
                    q += 1
                    truncated |= digit > 0
            elif data[at] == mark and not marked:
                marked = True
            else:
                break
            at += 1
        if seen == 0:
            continue
        divisor = 1
        if at < end and data[at] == 37:
            places += 2
            at += 1
        elif at < end:
            fraction = data[at] == 47 and not marked and significant <= 15
            if not (fraction or data[at] | 32 == 101 or data[at] | 32 == 100):
                continue
            at += 1
            sign = 1
            if not fraction and at < end and (data[at] == 43 or data[at] == 45):
                sign = 44 - _I(data[at])
                at += 1
            if not 0 < end - at <= 15:
                continue
            number = 0
            while at < end and 48 <= data[at] <= 57:
                number = number * 10 + _I(data[at]) - 48
                at += 1
            if fraction:
                divisor, significant = number, 0
            else:
                places -= sign * number
        if at < end or divisor == 0:
            continue
        value = _nearest(w, q - places, table)
        if value < 0 or (truncated and value != _nearest(w + _ONE, q - places, table)):
            continue
        values[k] = (-value if negative else value) / divisor
        digits[k] = min(max(places, 0) if w == _ZERO else significant, 99)
        unread[k] = False


@kernel
def parse_integers(data: Array, starts: Array, ends: Array, values: Array) -> None:
    """Fill ``values``: -1 for anything but digits, and 10^17 or more for a longer number."""
    for k in range(len(starts)):
        value = 0 if ends[k] > starts[k] else -1
        for at in range(starts[k], ends[k]):
            digit = _I(data[_U(at)]) - 48
            if not 0 <= digit <= 9:
                value = -1
                break
            value = min(value, 10**17) * 10 + digit
        values[k] = value


@helper
def _put(out: Array, at: int, number: int, width: int) -> int:
    """Write a number's last ``width`` digits. Returns the position after them."""
    rest = _U(number)
    for place in range(at + width - 1, at - 1, -1):
        out[place] = _U(48) + rest % _TEN
        rest //= _TEN
    return at + width


@helper
def _width(number: int) -> int:
    width, bound = 1, 10
    while number >= bound:
        width, bound = width + 1, bound * 10
    return width


@kernel
def print_integers(values: Array, out: Array, ends: Array) -> None:
    """Write value k from ``out[k * INTEGER_WIDTH]`` on, and fill ``ends``."""
    for k in range(len(values)):
        out[k * INTEGER_WIDTH] = 45
        size = abs(values[k])
        ends[k] = _put(out, k * INTEGER_WIDTH + (values[k] < 0), size, _width(size))


@kernel
def print_floats(values: Array, table: Array, out: Array, ends: Array) -> None:
    """Write value k from ``out[k * FLOAT_WIDTH]`` on, and fill ``ends``, with -1 if undecided.

    It is rounded to 15, 16 and 17 digits in turn, until they are read back as the same double.
    """
    for k in range(len(values)):
        at, size = k * FLOAT_WIDTH, abs(values[k])
        out[at] = 45
        at += values[k] < 0
        ends[k] = -1
        if size < 1e15 and size == np.floor(size):
            ends[k] = _put(out, at, _I(size), _width(_I(size)))
            continue
        if not 1e-300 < size < 1e300:
            continue
        mantissa, binary = math.frexp(size)
        q = _I(np.floor(np.log10(size))) - 17
        high, _, exponent = _scale(_U(mantissa * 2.0**53), -q, table)
        long = high >> _U(53 - binary - exponent)
        unit, q = _U(1000), q + 3
        w = (long + unit // _U(2)) // unit
        while unit > _ONE and _nearest(w, q, table) != size:
            unit, q = unit // _TEN, q - 1
            w = (long + unit // _U(2)) // unit
        if unit == _ONE:
            continue
        while w % _TEN == _ZERO:
            w, q = w // _TEN, q + 1
        number = _I(w)
        width = _width(number)
        leading = width + q
        scientific = q >= 0 or leading < -3
        places = width - 1 if scientific else -q
        unit_place = 10 ** min(places, 18)
        at = _put(out, at, number // unit_place, max(width - places, 1))
        if places:
            out[at] = 46
            at = _put(out, at + 1, number % unit_place, places)
        if scientific:
            out[at], out[at + 1] = 101, 45 if leading < 1 else 43
            at = _put(out, at + 2, abs(leading - 1), max(_width(abs(leading - 1)), 2))
        ends[k] = at
