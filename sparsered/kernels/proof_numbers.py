"""The checker's two arithmetics: floats, and residues modulo a prime.

Both are held as float64, so that one kernel serves both. A ``prime`` of 0 means floats. A prime
is below 2**50, where a float quotient is off by less than 1 and the remainder fits an int64.
"""

import math

import numpy as np

from sparsered._support import Array, Parts
from sparsered.kernels._jit import helper, kernel


@helper
def times(first: float, second: float, prime: float) -> float:
    if not prime:
        return first * second
    whole = np.int64(first * second / prime)
    rest = float(np.int64(first) * np.int64(second) - whole * np.int64(prime))
    return rest + prime if rest < 0 else rest - prime if rest >= prime else rest


@helper
def plus(first: float, second: float, prime: float) -> float:
    total = first + second
    return total - prime if prime and total >= prime else total


@helper
def power(base: float, exponent: int, prime: float) -> float:
    result = 1.0
    while exponent:
        if exponent & 1:
            result = times(result, base, prime)
        base, exponent = times(base, base, prime), exponent >> 1
    return result


@helper
def over(first: float, second: float, prime: float) -> float:
    if not prime or second == 1:
        return first / second
    return times(first, power(second, np.int64(prime) - 2, prime), prime)


@helper
def differ(first: float, second: float, slack: float) -> bool:
    """Whether two numbers, neither negative, are further apart than ``slack`` relatively."""
    return not abs(first - second) <= slack * min(first, second)


@helper
def add(sums: Array, slot: int, term: float, prime: float) -> None:
    """Add to a row of ``sums``, which holds a sum and what rounding took from it."""
    held = sums[slot, 0]
    total = sums[slot, 0] = plus(held, term, prime)
    if not prime:
        seen = total - held
        sums[slot, 1] += (held - (total - seen)) + (term - seen)


@helper
def take(sums: Array, slot: int) -> float:
    """The sum in a row, which is cleared."""
    total: float = sums[slot, 0] + sums[slot, 1]
    sums[slot, 0] = sums[slot, 1] = 0.0
    return total


@kernel
def entrywise(first: Array, second: Array, divide: bool, prime: float) -> Array:
    """Products or quotients. A quotient by 0 is 0."""
    result, divisor, inverse = np.empty(len(first)), 0.0, 0.0
    for k in range(len(first)):
        if divide and prime and second[k] != divisor:
            divisor, inverse = second[k], over(1.0, second[k], prime)
        if divide and not prime:
            result[k] = first[k] / second[k] if second[k] else 0.0
        else:
            result[k] = times(first[k], inverse if divide else second[k], prime)
    return result


@kernel
def totals(slots: Array, values: Array, n_slots: int, prime: float) -> Array:
    """The sum of the values of each slot. Negative slots are left out."""
    sums, result = np.zeros((n_slots, 2)), np.empty(n_slots)
    for k in range(len(slots)):
        if slots[k] >= 0:
            add(sums, slots[k], values[k], prime)
    for slot in range(n_slots):
        result[slot] = take(sums, slot)
    return result


@kernel
def apply(matrix: Parts, vector: Array, from_left: bool, length: int, prime: float) -> Array:
    """``matrix @ vector``, or ``vector @ matrix``."""
    indptr, indices, data = matrix
    result = np.zeros(length)
    for row in range(len(indptr) - 1):
        if from_left and not vector[row]:
            continue
        for k in range(indptr[row], indptr[row + 1]):
            source, target = (row, np.int64(indices[k]))
            if not from_left:
                source, target = target, source
            result[target] = plus(result[target], times(data[k], vector[source], prime), prime)
    return result


@kernel
def residues(values: Array, rtol: float, most: float, prime: float) -> tuple[Array, Array]:
    """Each value modulo the prime, and whether it is a simple fraction.

    That is a convergent a/b of its continued fraction, within ``rtol`` and with ``a * b <= most``.
    Any other value stands for the binary fraction that it is.
    """
    result, simple = np.empty(len(values)), np.zeros(len(values), np.bool_)
    for k in range(len(values)):
        size = tail = abs(values[k])
        top, bottom, old_top, old_bottom = np.floor(tail), 1.0, 1.0, 0.0
        while top * bottom <= most:
            if abs(top / bottom - size) <= rtol * size:
                simple[k] = True
                break
            tail = 1 / (tail - np.floor(tail))
            top, old_top = np.floor(tail) * top + old_top, top
            bottom, old_bottom = np.floor(tail) * bottom + old_bottom, bottom
        if simple[k]:
            residue = over(top, bottom, prime)
        else:
            mantissa, exponent = math.frexp(size)
            base = 2.0 if exponent > 53 else (prime + 1) / 2
            scale = power(base, abs(np.int64(exponent) - 53), prime)
            residue = times(mantissa * 2.0**53 % prime, scale, prime)
        result[k] = prime - residue if values[k] < 0 and residue else residue
    return result, simple


@kernel
def widen(rows: Array, pivots: Array, rank: int, prime: float) -> bool:
    """Reduce row number ``rank`` by the echelon rows above it. True if something is left."""
    new = rows[rank]
    for row in range(rank):
        if new[pivots[row]]:
            factor = prime - new[pivots[row]]
            for k in range(pivots[row], len(new)):
                new[k] = plus(new[k], times(factor, rows[row, k], prime), prime)
    for pivot in range(len(new)):
        if new[pivot]:
            pivots[rank], factor = pivot, over(1.0, new[pivot], prime)
            for k in range(pivot, len(new)):
                new[k] = times(new[k], factor, prime)
            return True
    return False


@kernel
def combination(rows: Array, factors: Array, prime: float) -> Array:
    """The sum of the first rows, each times its factor."""
    result = np.zeros(rows.shape[1])
    for row in range(len(factors)):
        for k in range(len(result)):
            result[k] = plus(result[k], times(factors[row], rows[row, k], prime), prime)
    return result
