"""Nonnegative numbers that neither underflow nor overflow.

A wide number is stored as a complex one, and stands for ``real * 2**(512 * imag)``. The real part
is 0 or lies within a factor 2**256 of 1. Each operation rounds once, as a float's does.

Other kernel files compile these helpers in: after an edit here, delete ``__pycache__``.
"""

import math

import numpy as np

from sparsered._support import Array
from sparsered.kernels._jit import helper, kernel

ONE = 1 + 0j
_UP, _DOWN = 2.0**512, 2.0**-512
_HIGH, _LOW = 2.0**256, 2.0**-256
_LOG_UP = math.log(_UP)


@helper
def _normal(mantissa: float, shift: float) -> complex:
    if mantissa >= _HIGH:
        return complex(mantissa * _DOWN, shift + 1)
    if mantissa < _LOW:
        return complex(mantissa * _UP, shift - 1) if mantissa > 0 else 0j
    return complex(mantissa, shift)


@helper
def widen(value: float) -> complex:
    once = _normal(value, 0.0)
    return _normal(once.real, once.imag)


@helper
def narrow(a: complex) -> float:
    """The nearest float, which may be 0 or infinite."""
    value = a.real
    for _ in range(int(min(abs(a.imag), 3.0))):
        value *= _UP if a.imag > 0 else _DOWN
    return value


@helper
def times(a: complex, b: complex) -> complex:
    return _normal(a.real * b.real, a.imag + b.imag)


@helper
def over(a: complex, b: complex) -> complex:
    return _normal(a.real / b.real, a.imag - b.imag)


@helper
def plus(a: complex, b: complex) -> complex:
    if a.imag == b.imag:
        return _normal(a.real + b.real, a.imag)
    if a.real == 0 or (b.real > 0 and b.imag > a.imag):
        a, b = b, a
    return _normal(a.real + b.real * _DOWN, a.imag) if a.imag - b.imag == 1 else a


@helper
def log(a: complex) -> float:
    return math.log(a.real) + a.imag * _LOG_UP if a.real > 0 else -math.inf


@helper
def exp(power: float) -> complex:
    shift = np.rint(power / _LOG_UP)
    return _normal(math.exp(power - shift * _LOG_UP), shift)


@kernel
def widened(values: Array) -> Array:
    result = np.empty(len(values), np.complex128)
    for k in range(len(values)):
        result[k] = widen(values[k])
    return result


@kernel
def narrowed(values: Array) -> Array:
    result = np.empty(len(values))
    for k in range(len(values)):
        result[k] = narrow(values[k])
    return result


@kernel
def logs(values: Array) -> Array:
    result = np.empty(len(values))
    for k in range(len(values)):
        result[k] = log(values[k])
    return result


@kernel
def exps(powers: Array) -> Array:
    result = np.empty(len(powers), np.complex128)
    for k in range(len(powers)):
        result[k] = exp(powers[k])
    return result


@kernel
def products(left: Array, right: Array) -> Array:
    result = np.empty(len(left), np.complex128)
    for k in range(len(left)):
        result[k] = times(left[k], right[k])
    return result


@kernel
def quotients(left: Array, right: Array) -> Array:
    result = np.empty(len(left), np.complex128)
    for k in range(len(left)):
        result[k] = over(left[k], right[k])
    return result


@kernel
def sums(groups: Array, values: Array, n_groups: int) -> Array:
    """The total of each group. Group -1 is left out."""
    result = np.zeros(n_groups, np.complex128)
    for k in range(len(values)):
        if groups[k] >= 0:
            result[groups[k]] = plus(result[groups[k]], values[k])
    return result
