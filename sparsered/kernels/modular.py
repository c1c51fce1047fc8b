"""Arithmetic modulo a large prime, in which equality and rank need no tolerance.

Residues are int64 in Montgomery's form: the array holds ``x * 2**64 % PRIME`` for x.
"""

import math
from typing import Any

import numpy as np
from llvmlite import ir
from numba import int64
from numba.extending import intrinsic

from sparsered._support import Array, Parts
from sparsered.kernels._jit import helper, kernel

#: A safe prime of no special form. Modulo 2**61 - 1, a probability of 2**-61 would equal 1.
PRIME = 4123456789987662563
ONE = 2**64 % PRIME
_ONE_SQUARED = 2**128 % PRIME
_PRIME_INVERSE = pow(PRIME, -1, 2**64)
_CACHE = 1024


@intrinsic
def _reduced_product(_: Any, first: Any, second: Any) -> Any:
    """``first * second / 2**64`` modulo the prime, between -PRIME and PRIME."""

    def emit(_: Any, builder: Any, __: Any, arguments: Any) -> Any:
        narrow, wide = ir.IntType(64), ir.IntType(128)
        product = builder.mul(*(builder.sext(argument, wide) for argument in arguments))
        multiple = builder.mul(builder.trunc(product, narrow), narrow(_PRIME_INVERSE))
        exact = builder.sub(product, builder.mul(builder.sext(multiple, wide), wide(PRIME)))
        return builder.trunc(builder.ashr(exact, wide(64)), narrow)

    return int64(int64, int64), emit


@helper
def _times(first: int, second: int) -> int:
    product: int = _reduced_product(first, second)  # type: ignore[call-arg]
    return product + (PRIME & (product >> 63))


@helper
def _plus(first: int, second: int) -> int:
    total = first + second - PRIME
    return total + (PRIME & (total >> 63))


@helper
def _power(base: int, exponent: int) -> int:
    result = ONE
    while exponent:
        if exponent & 1:
            result = _times(result, base)
        base, exponent = _times(base, base), exponent >> 1
    return result


@kernel
def fractions(values: Array, rtol: float, most: float, above: Array, below: Array) -> int:
    """Write each value as a numerator and a denominator, and count those that are not simple.

    A value is simple if it is within ``rtol`` of a fraction a/b with ``a * b <= most``. Any other
    stands for the binary fraction that it is.
    """
    recent = np.zeros(_CACHE, np.int64)
    simple = np.zeros(_CACHE, np.bool_)
    bits = values.view(np.int64)
    n_odd = 0
    for k in range(len(values)):
        slot = (bits[k] * 0x2545F4914F6CDD1D >> 40) & (_CACHE - 1)
        known = recent[slot] - 1
        if known >= 0 and bits[known] == bits[k]:
            above[k], below[k] = above[known], below[known]
            n_odd += not simple[slot]
            continue
        value = rest = abs(values[k])
        a, b, earlier_a, earlier_b = 1.0, 0.0, 0.0, 1.0
        while True:
            whole = np.floor(rest)
            a, b, earlier_a, earlier_b = whole * a + earlier_a, whole * b + earlier_b, a, b
            simple[slot] = a * b <= most
            if not simple[slot] or abs(a / b - value) <= rtol * value:
                break
            rest = 1 / (rest - whole)
        if simple[slot]:
            top, bottom = _times(np.int64(a), _ONE_SQUARED), _times(np.int64(b), _ONE_SQUARED)
        else:
            n_odd += 1
            mantissa, exponent = math.frexp(value)
            top, bottom = _times(np.int64(mantissa * 2.0**53), _ONE_SQUARED), ONE
            scale = _power(2 * ONE % PRIME, abs(np.int64(exponent) - 53))
            top, bottom = (_times(top, scale), bottom) if exponent > 53 else (top, scale)
        above[k], below[k] = PRIME - top if values[k] < 0 else top, bottom
        recent[slot] = k + 1
    return n_odd


@kernel
def divide(above: Array, below: Array, out: Array) -> None:
    """Write ``above / below``, or 0 where ``below`` is 0, at the price of one inversion."""
    running = ONE
    for k in range(len(below)):
        out[k] = running
        if below[k]:
            running = _times(running, below[k])
    running = _power(running, PRIME - 2)
    for k in range(len(below) - 1, -1, -1):
        if below[k]:
            out[k] = _times(_times(out[k], running), above[k])
            running = _times(running, below[k])
        else:
            out[k] = 0


@kernel
def add_products(first: Array, second: Array, out: Array) -> None:
    """Add ``first * second`` to ``out``. A ``first`` of one entry is a scalar."""
    stride = len(first) > 1
    for k in range(len(out)):
        out[k] = _plus(out[k], _times(first[k * stride], second[k]))


@kernel
def add_matrix_product(matrix: Parts, vector: Array, from_left: bool, out: Array) -> None:
    """Add ``matrix @ vector`` to ``out``, or ``vector @ matrix``."""
    indptr, indices, data = matrix
    for row in range(len(indptr) - 1):
        if not from_left:
            for k in range(indptr[row], indptr[row + 1]):
                out[row] = _plus(out[row], _times(data[k], vector[indices[k]]))
        elif vector[row]:
            for k in range(indptr[row], indptr[row + 1]):
                out[indices[k]] = _plus(out[indices[k]], _times(data[k], vector[row]))


@kernel
def eliminate(rows: Array, pivots: Array, vector: Array) -> int:
    """Clear the pivots of echelon rows from ``vector``, and scale it to lead with 1.

    Returns the place of that 1, or -1 if nothing is left.
    """
    for row in range(len(pivots)):
        if vector[pivots[row]]:
            factor = PRIME - vector[pivots[row]]
            for k in range(pivots[row], len(vector)):
                vector[k] = _plus(vector[k], _times(factor, rows[row, k]))
    for pivot in range(len(vector)):
        if vector[pivot]:
            factor = _power(vector[pivot], PRIME - 2)
            for k in range(pivot, len(vector)):
                vector[k] = _times(vector[k], factor)
            return pivot
    return -1
