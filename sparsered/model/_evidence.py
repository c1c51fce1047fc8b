"""Signs of rounding in the numbers themselves, for where no row sum betrays it.

Length alone is no sign: 0.1234567 can be typed, and 1 - 2**-20 is exact. A long number counts if
it is the rounding of a simple fraction, or one of many that all stop at the same length.
"""

import re
from fractions import Fraction

import numpy as np

from sparsered._support import Array

# So many distinct long numbers come from a program.
_MANY = 12
# Nobody types this many digits of a recurring fraction, and Storm and PRISM print no fewer.
_MACHINE_DIGITS = 10
# A fraction and its complement can be typed; this many roundings are an export.
_FEWEST_FRACTIONS = 3
_SAMPLE = 256
_FIRST_BATCH = 1024


def _sample(values: Array) -> Array:
    distinct = np.unique(np.abs(values[np.isfinite(values)]))
    return distinct[:: len(distinct) // _SAMPLE + 1]


def is_float32(values: Array) -> bool:
    """Whether float32 holds every value."""
    with np.errstate(over="ignore"):
        batches = values[:_FIRST_BATCH], values
        return all(np.array_equal(batch.astype(np.float32), batch) for batch in batches)


def _filling_float32(values: Array) -> Array:
    """The fractions that reach into the last bits of float32's mantissa."""
    narrow = values.astype(np.float32)
    return narrow[(narrow.view(np.uint32) & 0x3F != 0) & (narrow != np.rint(narrow))]


def fills_float32(values: Array) -> bool:
    """Whether all values are float32 numbers, and some fraction fills that type's mantissa."""
    return is_float32(values) and len(_filling_float32(values)) > 0


def rounded_to_float32(values: Array, *, balanced: bool, typed: bool = False) -> bool:
    """Whether the values are float32 roundings, and not exact binary fractions.

    ``balanced`` says that their rows sum to exactly what they should, and ``typed`` that they
    came in an array of that type.
    """
    if not is_float32(values) or not len(long := _sample(_filling_float32(values))):
        return False
    mantissas = (np.frexp(long)[0] * 2**24).astype(np.int64)
    # Counts the signed powers of two that make up a number: 1 - 2**-20 has two.
    irregular = np.bitwise_count(mantissas ^ 3 * mantissas) > 3
    simple = sum(map(_is_simple_float32, long[irregular].tolist()))
    if balanced:
        return simple == len(long) >= _FEWEST_FRACTIONS
    if (typed and irregular.any()) or simple >= min(2, len(long) / 2):
        return True
    # Multiples of one power of two use the last bit only in their highest binade.
    binades = np.unique(np.frexp(long[irregular & (mantissas % 2 == 1)])[1])
    return bool(irregular.sum() >= _MANY and len(binades) > 1)


def _is_simple_float32(value: float) -> bool:
    scale = Fraction(10) ** int(np.floor(np.log10(value)))
    fraction = (Fraction(value) / scale).limit_denominator(50) * scale
    return any(np.float32(float(simple)) == value for simple in (fraction, f"{value:.4g}"))


def rounded_to_digits(values: Array, digits: int, *, balanced: bool, usual_digits: int) -> bool:
    """Whether a file's longest values, of ``digits`` digits, are roundings and not typed.

    ``usual_digits`` is the length to which the format's usual writer rounds.
    """
    long = n_irregular = n_recurring = 0
    for value in _sample(values[values != np.rint(values)]).tolist():
        text = f"{value:.{digits - 1}e}"
        if Fraction(text) == value:  # A binary fraction, printed in full.
            continue
        long += 1
        mantissa = text.partition("e")[0]
        if not re.search("0000|9999", mantissa.replace(".", "")):
            n_irregular += 1
            n_recurring += _recurs(Fraction(mantissa), digits)
    if not n_irregular:
        return False
    if balanced:
        return n_recurring == long and (long >= _FEWEST_FRACTIONS or digits >= _MACHINE_DIGITS)
    exported = digits == usual_digits >= _MACHINE_DIGITS
    return exported or n_recurring >= min(2, long / 2) or n_irregular >= _MANY


def _recurs(mantissa: Fraction, digits: int) -> bool:
    simple = mantissa.limit_denominator(int(10 ** (digits / 2 - 1.8)))
    return 0 < abs(simple - mantissa) <= Fraction(5, 10**digits)
