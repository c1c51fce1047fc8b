"""The forward algorithm on the states that hold mass, with an exponent for each state.

One scale for the whole vector is not enough: a path that is 1e-400 times as likely as the others
can be the only one to explain a later symbol. A mass is ``mantissa * 2**(-256 * shift)``, and the
mantissa is 0 or at least 1, so that no product with a probability underflows.
"""

import math

import numpy as np

from sparsered._arrays import Array, Parts
from sparsered.kernels._jit import helper, kernel

_UNIT = 2.0**256
_Masses = tuple[Array, Array, Array]


@helper
def _add(masses: _Masses, count: int, state: int, value: float, shift: int) -> int:
    """Add to one state's mass, and return the new count of states that hold any."""
    mantissas, shifts, active = masses
    while value < 1.0:
        value *= _UNIT
        shift += 1
    if mantissas[state] == 0.0:
        mantissas[state], shifts[state], active[count] = value, shift, state
        return count + 1
    lead = shifts[state] - shift
    if lead == 0:
        mantissas[state] += value
    elif lead == -1:
        mantissas[state] += value / _UNIT
    elif lead > 0:
        mantissas[state] = value + (mantissas[state] / _UNIT if lead == 1 else 0.0)
        shifts[state] = shift
    if mantissas[state] >= _UNIT:
        mantissas[state] /= _UNIT
        shifts[state] -= 1
    return count


@helper
def _entry(matrix: Parts, row: int, column: int) -> float:
    indptr, indices, data = matrix
    low, high = np.int64(indptr[row]), np.int64(indptr[row + 1])
    while low < high:
        middle = (low + high) >> 1
        if indices[middle] == column:
            return data[middle]
        if indices[middle] < column:
            low = middle + 1
        else:
            high = middle
    return 0.0


@kernel
def _no_mass(n_states: int) -> _Masses:
    return np.zeros(n_states), np.zeros(n_states, np.int64), np.zeros(n_states, np.int64)


@kernel
def log_forward(
    step: Parts,
    emission: Parts,
    starts: Parts,
    symbols: Array,
    fewest: Array,
    offsets: Array,
    weights: Array,
) -> Array:
    """Log-probability of the symbols from each start.

    Before symbol t the chain takes ``fewest[t] + c`` steps with probability
    ``weights[offsets[t] + c]``.
    """
    indptr, indices, data = step
    n_states = len(indptr) - 1
    current, moved, mixed = _no_mass(n_states), _no_mass(n_states), _no_mass(n_states)
    result = np.empty(len(starts[0]) - 1)
    zero = np.int64(len(result) * 0)
    for start in range(len(result)):
        count = zero
        for k in range(starts[0][start], starts[0][start + 1]):
            count = _add(current, count, np.int64(starts[1][k]), starts[2][k], zero)
        for t in range(len(symbols)):
            n_mixed = zero
            last = fewest[t] + offsets[t + 1] - offsets[t] - 1
            for n_steps in range(last + 1):
                n_moved = zero
                for position in range(count):
                    state = current[2][position]
                    value, shift = current[0][state], current[1][state]
                    current[0][state] = 0.0
                    if n_steps >= fewest[t]:
                        emits = _entry(emission, state, symbols[t])
                        if emits > 0.0:
                            seen, seen_shift = value * emits, shift
                            while seen < 1.0:
                                seen, seen_shift = seen * _UNIT, seen_shift + 1
                            seen *= weights[offsets[t] + n_steps - fewest[t]]
                            n_mixed = _add(mixed, n_mixed, state, seen, seen_shift)
                    if n_steps < last:
                        for k in range(indptr[state], indptr[state + 1]):
                            if data[k] > 0.0:
                                target = np.int64(indices[k])
                                n_moved = _add(moved, n_moved, target, value * data[k], shift)
                current, moved, count = moved, current, n_moved
            current, mixed, count = mixed, current, n_mixed
        n_totals = zero
        for position in range(count):
            state = current[2][position]
            n_totals = _add(mixed, n_totals, zero, current[0][state], current[1][state])
            current[0][state] = 0.0
        result[start] = -np.inf
        if n_totals:
            mantissa, shift = mixed[0][0], mixed[1][0]
            if shift > 0:  # Keeps the digits of a probability near 1.
                mantissa, shift = mantissa / _UNIT, shift - 1
            result[start] = math.log(mantissa) - shift * math.log(_UNIT)
        mixed[0][0] = 0.0
    return result
