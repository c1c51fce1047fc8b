"""How many digits a model's numbers carry, and the tolerance that follows from it."""

import numbers

import numpy as np

from sparsered._support import Array
from sparsered.errors import SparseredError, notice

DEFAULT_RTOL = 1e-12
_WIDEST_STATED_RTOL = 1e-6
#: Six printed digits need more, and may have it where given numbers are compared as given.
WIDEST_AUTOMATIC_RTOL = 2e-5
FLOAT32_PRECISION = 2.0**-24

# Each of two compared sums is off by its rounding, by its row's renormalisation and, on the
# reachable side, by those of a weight.
_RTOL_PER_PRECISION = 8
_MOST_DIGITS = 14
_SAMPLE = 1024


class Inferred(float):
    """A precision that the numbers showed, or the tolerance that follows from it.

    It is for sums and derived values only. A plain float is the caller's word, for all numbers.
    """

    __slots__ = ()


def significant_digits(values: Array) -> int | None:
    """The fewest significant decimal digits that spell every value, or None past 14."""
    magnitudes = np.abs(values[values != 0])
    digits = 1
    for batch in (magnitudes[:: len(magnitudes) // _SAMPLE + 1], magnitudes):
        with np.errstate(all="ignore"):
            leading = batch / 10.0 ** np.floor(np.log10(batch))
        while digits <= _MOST_DIGITS:
            scaled = leading * 10.0 ** (digits - 1)
            leading = leading[~(np.abs(scaled - np.rint(scaled)) <= 6e-16 * scaled)]
            if not len(leading):
                break
            digits += 1
        else:
            return None
    return digits


def precision_of_digits(digits: int) -> float:
    """The largest relative error of a number rounded to that many significant digits."""
    return 5.0 * 10.0**-digits


def exact_tolerance(precision: float) -> float:
    """The widest tolerance that the data's precision explains. A merge beyond it is approximate."""
    needed = max(DEFAULT_RTOL, min(_RTOL_PER_PRECISION * precision, _WIDEST_STATED_RTOL))
    if not isinstance(precision, Inferred) or needed == DEFAULT_RTOL:
        return needed
    if precision < precision_of_digits(5):
        needed = max(needed, min(_RTOL_PER_PRECISION / 2 * precision, WIDEST_AUTOMATIC_RTOL))
    return Inferred(needed)


def tolerance(precision: float, rtol: float | None) -> float:
    """The relative tolerance to use: the caller's, or else what the data's precision needs."""
    if isinstance(rtol, Inferred) and rtol == exact_tolerance(precision):
        return rtol  # Found here before, and handed on by another entry point.
    if rtol is not None:
        if not isinstance(rtol, numbers.Real) or not 0 <= rtol < 1:
            raise SparseredError(f"rtol must be a number from 0 to below 1, not {rtol!r}")
        return float(rtol)
    if (needed := exact_tolerance(precision)) == DEFAULT_RTOL:
        return DEFAULT_RTOL
    notice(
        f"the model's numbers are rounded (precision {precision:.1e}), so rtol={needed:.1e} is "
        f"used in place of {DEFAULT_RTOL:g}; pass rtol to choose another"
    )
    return needed
