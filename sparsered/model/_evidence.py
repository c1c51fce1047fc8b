"""Signs of rounding in the numbers themselves, for where no row sum betrays it.

Neither length nor number is a sign: 0.1234567 can be typed, so can a thousand prices in cents, and
1 - 2**-20 is exact. A sign is a pattern that rounding makes and exact numbers rarely show.
"""

import re
from fractions import Fraction

import numpy as np

from sparsered._support import Array

# A pattern is a sign if arbitrary numbers show it more rarely than this.
_RARE = 1e-4
# So many numbers do not all end at float32's last bit by chance.
_MANY = 12
# Of numbers with fixed decimal places, one in ten is no longer than those of the decade below.
_FEWEST_IN_OTHER_DECADES = 4
_LARGEST_DIVISOR = 8
# Numbers within so many last digits of another meet simple ratios by their crowding alone.
_CROWDED = 20
# The share of all float32 numbers that are roundings of simple fractions or short decimals.
_SIMPLE_FLOAT32_SHARE = 1e-3
# Nobody types this many digits of a recurring fraction, and Storm and PRISM print no fewer.
_MACHINE_DIGITS = 10
# A fraction and its complement can be typed; this many roundings are an export.
_FEWEST_FRACTIONS = 3
# The same for decimals: it admits denominators up to 15 for six digits, and 1,590 for ten.
_SIMPLE_FRACTION = 8.43e-4
# What the arithmetic of doubles leaves of an exact ratio.
_DOUBLE_MISS = 1e-15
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


def rounded_to_float32(
    values: Array, *, balanced: bool, typed: bool = False, fit_by_chance: bool = False
) -> bool:
    """Whether the values are float32 roundings, and not exact binary fractions.

    ``balanced`` says that their rows sum to exactly what they should, and ``typed`` that they
    came in an array of that type. With ``fit_by_chance``, their fitting that type is no sign.
    """
    if not is_float32(values) or not len(long := _sample(_filling_float32(values))):
        return False
    mantissas = (np.frexp(long)[0] * 2**24).astype(np.int64)
    # Counts the signed powers of two that make up a number: 1 - 2**-20 has two.
    irregular = np.bitwise_count(mantissas ^ 3 * mantissas) > 3
    simple = sum(map(_is_simple_float32, long[irregular].tolist()))
    if balanced:
        return simple == len(long) >= _FEWEST_FRACTIONS
    if (typed and irregular.any()) or 2 * simple >= len(long):
        return True
    if _beyond_chance(np.full(simple, _SIMPLE_FLOAT32_SHARE), len(long)):
        return True
    # Multiples of one power of two use the last bit only in their highest binade.
    binades = np.unique(np.frexp(long[irregular & (mantissas % 2 == 1)])[1])
    return bool(irregular.sum() >= _MANY and len(binades) > 1 and not fit_by_chance)


def _is_simple_float32(value: float) -> bool:
    scale = Fraction(10) ** int(np.floor(np.log10(value)))
    fraction = (Fraction(value) / scale).limit_denominator(50) * scale
    return any(np.float32(float(simple)) == value for simple in (fraction, f"{value:.4g}"))


def _beyond_chance(chances: Array, n_trials: int) -> bool:
    """Whether so many trials rarely give these coincidences, each of which has its own chance."""
    counts = np.arange(1, len(chances) + 1)
    # The k best are at most as likely as (trials * the k-th chance)**k / k!.
    logs = counts * np.log(n_trials * np.sort(chances)) - np.cumsum(np.log(counts))
    return bool(np.any(logs < np.log(_RARE)))


class _Decimals:
    """A sample of the distinct values, each as ``digits`` digits and the decade of the first."""

    def __init__(self, values: Array, digits: int) -> None:
        sample = _sample(values[values != np.rint(values)]).tolist()
        texts = {value: f"{value:.{digits - 1}e}" for value in sample}
        # A binary fraction that is printed in full is exact.
        texts = {value: text for value, text in texts.items() if Fraction(text) != value}
        self.digits, self.values = digits, np.array(list(texts))
        self.figures = [text.partition("e")[0].replace(".", "") for text in texts.values()]
        self.decades = np.array([int(text.partition("e")[2]) for text in texts.values()], int)
        self.lengths = np.array([len(figures.rstrip("0")) for figures in self.figures], int)
        self.wholes = np.array([int(figures) for figures in self.figures], np.int64)

    def irregular(self, run: int = 4) -> Array:
        """Which have no run of zeros or nines, as a short number has, or one typed next to it."""
        return np.array([not re.search(f"0{{{run}}}|9{{{run}}}", f) for f in self.figures], bool)


def count_long(values: Array, digits: int) -> int:
    """How many distinct values, of a sample, need all of these digits and could be roundings."""
    decimals = _Decimals(values, digits)
    return int(np.sum(decimals.irregular() & (decimals.lengths == digits)))


def rounded_to_digits(values: Array, printed: Array, *, balanced: bool, usual_digits: int) -> bool:
    """Whether a file's positive values, with ``printed`` digits each, are roundings and not typed.

    ``usual_digits`` is the length to which the format's usual writer rounds.
    """
    digits = int(printed.max())
    longest = _Decimals(values[printed == digits], digits)
    n_long, chances = len(longest.values), _fraction_chances(longest)
    n_recurring = int(np.sum(chances <= _SIMPLE_FRACTION))
    if balanced:
        enough = n_long >= _FEWEST_FRACTIONS or digits >= _MACHINE_DIGITS
        return enough and n_recurring == n_long > 0
    if 2 * n_recurring >= n_long > 0 or _beyond_chance(chances, n_long):
        return True
    # A rounding that ends in zeros is printed shorter.
    long = _Decimals(values[printed >= digits - 2], digits)
    usual = digits == usual_digits >= _MACHINE_DIGITS
    return _miss_simple_ratios(long) or _stop_at_one_length(
        long, 1 if usual else _FEWEST_IN_OTHER_DECADES
    )


def _fraction_chances(decimals: _Decimals) -> Array:
    """For each rounding of a fraction, the share of all numbers that round one as simple."""
    scale, chances = 10 ** (decimals.digits - 1), []
    for whole in decimals.wholes[decimals.irregular()].tolist():
        simple = Fraction(whole, scale).limit_denominator(int(scale**0.5 / 4))
        if 0 < 2 * abs(simple * scale - whole) <= 1:
            # There are about q**2 / 3 fractions with denominators up to q between two integers.
            chances.append(simple.denominator**2 / 3 / scale)
    return np.array(chances)


def _miss_simple_ratios(decimals: _Decimals) -> bool:
    """Whether ratios such as 2 or 3/2 hold to the last digit but not exactly, beyond chance."""
    values, errors = decimals.values, 0.5 / decimals.wholes
    near = np.diff(values) / values[1:] < 2 * _CROWDED * errors[1:]
    kept = decimals.irregular(3 if decimals.digits < 8 else 4)
    kept[1:] &= ~near
    kept[:-1] &= ~near
    low, high = (np.flatnonzero(kept)[side] for side in np.triu_indices(kept.sum(), 1))
    room, chances = errors[low] + errors[high], np.full(len(low), np.inf)
    with np.errstate(over="ignore", invalid="ignore"):
        for divisor in range(_LARGEST_DIVISOR, 0, -1):
            multiple = values[high] / values[low] * divisor
            miss = np.abs(multiple / np.rint(multiple) - 1)
            close = (miss <= room) & (miss > _DOUBLE_MISS)
            chances[close] = (2 * room * multiple * divisor)[close]
    return _beyond_chance(chances[chances < 1], len(low))


def _stop_at_one_length(decimals: _Decimals, fewest: int) -> bool:
    """Whether unrelated values pile up at the greatest length, though in different decades.

    With fixed decimal places only the highest decade has that length. Exact multiples and powers
    have it in several, but share a large factor.
    """
    full = decimals.lengths == decimals.digits
    if full.sum() < 2 * np.sum(~full & (decimals.lengths >= decimals.digits - 2)):
        return False
    factors = np.gcd.outer(
        decimals.wholes, decimals.wholes // 10 ** (decimals.digits - decimals.lengths)
    )
    np.fill_diagonal(factors, 1)
    unrelated = factors.max(axis=1, initial=1) < 10 ** (decimals.digits // 2 - 1) * 2
    counts = np.unique(
        decimals.decades[full & unrelated & decimals.irregular()], return_counts=True
    )[1]
    return bool(counts.sum() - counts.max(initial=0) >= fewest)
