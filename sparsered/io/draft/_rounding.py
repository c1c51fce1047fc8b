"""What a text file's printed digits say about rounding, and which row sums they explain."""

from decimal import Decimal

import numpy as np
from scipy.sparse import csr_array

from sparsered._support import Array, entry_rows, row_sums
from sparsered.errors import notice
from sparsered.io.draft._draft import Entries
from sparsered.model import (
    FLOAT32_PRECISION,
    Given,
    count_long,
    precision_of_digits,
    renormalised,
    rounded_to_digits,
    rounded_to_float32,
    significant_digits,
)

#: A row sum this close to 1 shows no rounding beyond that of doubles.
EXACT = 1e-12
#: Computed probabilities may miss 1 by this much, whatever digits they show.
ARITHMETIC = 1e-9
#: Numbers printed with this many digits are as good as doubles.
FULL_DIGITS = 15
#: Fewer digits are no sign of rounding on their own.
FEWEST_DIGITS = 6

_WIDEST_MISS = 0.05
_FLOAT32_MISS = 16 * FLOAT32_PRECISION
_SAMPLE = 256
_RARE = 1e-4


def _row_max(matrix: csr_array, values: Array) -> Array:
    result = np.zeros(matrix.shape[0], dtype=values.dtype)
    filled = np.diff(matrix.indptr) > 0
    result[filled] = np.maximum.reduceat(values, matrix.indptr[:-1][filled])
    return result


def explained_miss(entries: Entries, *, probabilities: bool = True) -> Array:
    """How far each row's sum can have been moved by printing its values.

    A row was printed to a fixed number of decimal places, or of significant digits, and trailing
    zeros may be gone. So its longest value tells the unit. One decimal place explains nothing.
    """
    matrix, digits = entries.matrix, entries.digits
    if digits is None or not len(digits):
        return np.zeros(matrix.shape[0])
    zero = matrix.data == 0
    with np.errstate(all="ignore"):
        exponents = np.floor(np.log10(np.abs(matrix.data)))
    exponents = np.where(np.isfinite(exponents), exponents, -1).astype(np.int16)
    lengths = np.diff(matrix.indptr)
    places = _row_max(matrix, np.where(digits > 0, digits - 1 - exponents, 0))
    longest = _row_max(matrix, np.where(zero, 0, digits)).astype(np.int16)
    longest[longest < 3] = FEWEST_DIGITS
    if probabilities:  # A printed 1 was rounded from below.
        exponents = np.minimum(exponents, -1)
    fixed = np.repeat(np.where(places >= 2, -places, -300), lengths)
    significant = np.where(zero, -300, exponents + 1 - np.repeat(longest, lengths))
    units = 10.0 ** np.arange(-400, 309)
    halves = units[np.clip(np.maximum(fixed, significant), -400, 308) + 400] * (digits > 0) / 2
    # Just short of the bound, which needs every value to lie exactly between two others.
    return row_sums(csr_array((halves, matrix.indices, matrix.indptr), matrix.shape)) * (1 - 1e-3)


def _spells_float32(entries: Entries) -> bool:
    """Whether the values are float32 numbers, printed just long enough to tell them apart."""
    digits = entries.digits
    if digits is None or not 7 <= digits.max(initial=0) <= 9:
        return False
    sample = np.unique(entries.matrix.data[digits >= 7][: _SAMPLE * 16])[:_SAMPLE].tolist()
    with np.errstate(over="ignore"):
        narrow = np.array(sample, dtype=np.float32)
    return all(
        value in (float(str(short)), float(f"{short:.9g}"))
        for value, short in zip(sample, narrow, strict=True)
    )


def sums_to_one(entries: Entries) -> Array:
    """Which rows sum to 1, as nearly as their digits allow."""
    with np.errstate(all="ignore"):
        miss = np.abs(row_sums(entries.matrix) - 1)
    close = miss <= (ARITHMETIC if entries.digits is not None else _FLOAT32_MISS)
    if entries.digits is not None and np.any(~close & (miss <= _WIDEST_MISS)):
        close |= miss <= np.minimum(explained_miss(entries), _WIDEST_MISS)
        if _spells_float32(entries):
            close |= miss <= _FLOAT32_MISS
    return close


def hundredths(entries: Entries) -> Entries:
    """Percentages as shares, each the same double as if the file had printed the share."""
    matrix, digits = entries.matrix, entries.digits
    distinct, places = np.unique(matrix.data, return_inverse=True)
    if digits is not None and digits.max() < FULL_DIGITS:
        shares = np.array([float(Decimal(repr(value)).scaleb(-2)) for value in distinct.tolist()])
    else:
        shares = distinct / 100
    if digits is not None:
        digits = digits + np.int8(2) * ((matrix.data == 0) & (digits > 0))
    return Entries(csr_array((shares[places], matrix.indices, matrix.indptr), matrix.shape), digits)


def renormalise(entries: Entries, what: str) -> Given | None:
    """Rescale the rows whose miss the digits explain. Returns the rounding that those show."""
    matrix, digits = entries.matrix, entries.digits
    if digits is None:
        return None
    with np.errstate(all="ignore"):
        sums = row_sums(matrix)
    miss = np.abs(sums - 1)
    if not np.any(off := (miss > EXACT) & (miss <= _WIDEST_MISS)):
        return None
    if not np.any(off := off & sums_to_one(entries)):
        return None
    worst = float(miss[off].max())
    notice(
        f"{off.sum():,} {what} row(s) missed 1 by up to {worst:.1e}, as rounding explains, and "
        "were renormalised"
    )
    lengths = np.diff(matrix.indptr)
    longest = max(int(digits[np.repeat(off, lengths)].max()), 2)
    precision = max(worst, precision_of_digits(longest))
    if _spells_float32(entries):
        precision = max(precision, FLOAT32_PRECISION)
        if longest > 7:  # Any shorter decimal spells a float32 number.
            return renormalised(matrix, sums, off, precision, decimal=False)
    return renormalised(matrix, sums, off, precision, decimal=longest < FULL_DIGITS)


def balance(entries: Entries) -> float:
    """Mend a generator's diagonal where the digits explain its miss. Returns their precision."""
    matrix, digits = entries.matrix, entries.digits
    if digits is None or not len(digits) or not matrix.data.min() < 0:
        return 0.0
    rows = entry_rows(matrix)
    diagonal = (rows == matrix.indices) & (matrix.data < 0)
    with np.errstate(all="ignore"):
        sums = row_sums(matrix)
        scale = np.bincount(rows, np.abs(matrix.data), matrix.shape[0])
    allowed = np.minimum(explained_miss(entries, probabilities=False), _WIDEST_MISS * scale)
    off = (np.abs(sums) > EXACT * scale) & (np.abs(sums) <= allowed)
    off &= np.bincount(rows[diagonal], minlength=matrix.shape[0]) == 1
    if not off.any():
        return 0.0
    notice(
        f"{off.sum():,} row(s) of the generator missed 0 by up to {np.abs(sums[off]).max():.1e}, "
        "as rounding explains; their rates were kept"
    )
    mended = diagonal & off[rows]
    matrix.data = matrix.data.copy()
    matrix.data[mended] -= sums[rows[mended]]
    return precision_of_digits(max(int(digits[off[rows]].max()), 2))


def shown_precision(entries: Entries, usual_digits: int, *, balanced: bool) -> float:
    """The precision that the longest values betray, though no sum does.

    ``balanced`` says that the rows sum to exactly what they should, as typed numbers do.
    """
    digits, data = entries.digits, entries.matrix.data
    if digits is None:
        return 0.0
    longest = int(digits.max(initial=0, where=data > 0))
    if not FEWEST_DIGITS <= longest < FULL_DIGITS:
        return 0.0
    precision, narrow = precision_of_digits(longest), longest > 7 and _spells_float32(entries)
    values, printed = data[data > 0], digits[data > 0]
    if rounded_to_digits(values, printed, balanced=balanced, usual_digits=usual_digits):
        return max(precision, FLOAT32_PRECISION * narrow)
    if narrow and _printed_from_float32(values[printed >= 7], balanced):
        return FLOAT32_PRECISION
    if not balanced and count_long(values[printed == longest], longest) > 1:
        notice(
            f"the rates have up to {longest} digits and show no sign of rounding, so they count "
            f"as exact; if they were rounded, an rtol or replace(precision={precision:.0e}) may "
            "merge more"
        )
    return 0.0


def _printed_from_float32(values: Array, balanced: bool) -> bool:
    """Whether values that spell float32 numbers are roundings. Any short decimal spells one."""
    distinct = np.unique(values)
    sample = distinct[:: len(distinct) // _SAMPLE + 1]
    lengths = np.array([len(f"{value:.8e}".partition("e")[0].rstrip("0")) - 1 for value in sample])
    sample, lengths = sample[lengths >= 7], lengths[lengths >= 7]
    with np.errstate(all="ignore"):
        narrow = sample.astype(np.float32)
        last_digits = 10.0 ** (np.floor(np.log10(sample)) + 1 - lengths)
        chance = np.minimum(last_digits / np.spacing(narrow), 1).prod()
    return rounded_to_float32(narrow.astype(float), balanced=balanced, fit_by_chance=chance > _RARE)


def precision_per_jump(rewards: Array, usual_digits: int) -> float:
    """The precision of a CTMC's rewards per jump, which Storm divides by exit rates and rounds."""
    if significant_digits(rewards) != usual_digits or not count_long(rewards, usual_digits):
        return 0.0
    return precision_of_digits(usual_digits)
