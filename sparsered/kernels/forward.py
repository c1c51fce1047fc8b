"""The forward algorithm on the states that hold mass, in wide numbers.

One scale for the whole vector is not enough: a path that is 1e-400 times as likely as the others
can be the only one to explain a later symbol.
"""

import numpy as np

from sparsered._support import Array, Parts
from sparsered.kernels._jit import helper, kernel
from sparsered.kernels.wide import ONE, log, narrow, over, plus, times, widen

#: The mass of each state, a list of those that hold any, and its length as an array of one.
_Masses = tuple[Array, Array, Array]
_NEGLIGIBLE = 1e-17


@kernel
def _no_mass(n_states: int) -> _Masses:
    return np.zeros(n_states, np.complex128), np.zeros(n_states, np.int64), np.zeros(1, np.int64)


@helper
def _add(masses: _Masses, state: int, value: complex) -> None:
    values, active, count = masses
    if values[state].real > 0:
        values[state] = plus(values[state], value)
    elif value.real > 0:
        values[state], active[count[0]] = value, state
        count[0] += 1


@helper
def _take(masses: _Masses) -> tuple[int, complex]:
    """Remove one state that holds mass, and return it with its mass."""
    values, active, count = masses
    count[0] -= 1
    state = active[count[0]]
    value, values[state] = values[state], 0j
    return state, value


@helper
def _step(step: Parts, source: _Masses, target: _Masses) -> None:
    indptr, indices, data = step
    while source[2][0]:
        state, value = _take(source)
        for k in range(indptr[state], indptr[state + 1]):
            _add(target, np.int64(indices[k]), times(value, data[k]))


@helper
def _poisson_steps(
    step: Parts, mean: float, log_floor: float, current: _Masses, spare: _Masses, total: _Masses
) -> bool:
    """Move ``current`` into ``total`` by a Poisson number of steps.

    Poisson weights are log-concave. So once term k adds less than a share e to every state, all
    later terms together add less than k e to any. Returns whether the series was cut before
    that, at a weight below the floor.
    """
    weight, weights, n_steps = ONE, 0j, 0
    while True:
        weights, settled = plus(weights, weight), n_steps > mean
        for position in range(current[2][0]):
            state = current[1][position]
            term = times(weight, current[0][state])
            _add(total, state, term)
            if settled and term.real > 0:
                settled = n_steps * narrow(over(term, total[0][state])) < _NEGLIGIBLE
        if settled or (n_steps > 2 * mean and log(over(weight, weights)) < log_floor):
            break
        _step(step, current, spare)
        current, spare, n_steps = spare, current, n_steps + 1
        weight = times(weight, over(widen(mean), widen(float(n_steps))))
    while current[2][0]:
        _take(current)
    for position in range(total[2][0]):
        total[0][total[1][position]] = over(total[0][total[1][position]], weights)
    return not settled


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
def poisson_matrix(step: Parts, mean: float) -> Array:
    """The dense matrix of a Poisson number of steps."""
    size = len(step[0]) - 1
    current, spare, total = _no_mass(size), _no_mass(size), _no_mass(size)
    matrix = np.zeros((size, size), np.complex128)
    for row in range(size):
        _add(current, row, ONE)
        _poisson_steps(step, mean, -np.inf, current, spare, total)
        while total[2][0]:
            state, value = _take(total)
            matrix[row, state] = value
    return matrix


@kernel
def squared(matrix: Array) -> Array:
    """The square of a dense stochastic matrix, with each row scaled to sum to 1 again."""
    size = len(matrix)
    result = np.zeros((size, size), np.complex128)
    for row in range(size):
        for middle in range(size):
            if matrix[row, middle].real > 0:
                for column in range(size):
                    term = times(matrix[row, middle], matrix[middle, column])
                    result[row, column] = plus(result[row, column], term)
        total = 0j
        for column in range(size):
            total = plus(total, result[row, column])
        for column in range(size):
            result[row, column] = over(result[row, column], total)
    return result


@kernel
def log_forward(
    step: Parts,
    emission: Parts,
    starts: Parts,
    symbols: Array,
    gaps: tuple[Array, Array, Array],
    powers: Array,
    log_floor: float,
) -> tuple[Array, bool]:
    """Log-probability of the symbols from each start, and whether the floor cut any series.

    Before symbol t, the chain moves by ``powers[b]`` for each binary digit b of ``gaps[0][t]``,
    then by ``gaps[1][t]`` steps, and then by a Poisson number of mean ``gaps[2][t]``.
    The values of ``step`` and ``powers`` are wide.
    """
    size = len(step[0]) - 1
    current, spare, total = _no_mass(size), _no_mass(size), _no_mass(size)
    result, cut = np.empty(len(starts[0]) - 1), False
    for start in range(len(result)):
        for k in range(starts[0][start], starts[0][start + 1]):
            _add(current, np.int64(starts[1][k]), widen(starts[2][k]))
        for t in range(len(symbols)):
            digits, level = gaps[0][t], 0
            while digits > 0:
                if digits % 2:
                    while current[2][0]:
                        state, value = _take(current)
                        for target in range(size):
                            _add(spare, target, times(value, powers[level, state, target]))
                    current, spare = spare, current
                digits, level = np.floor(digits / 2), level + 1
            for _ in range(gaps[1][t]):
                _step(step, current, spare)
                current, spare = spare, current
            if gaps[2][t] > 0:
                cut |= _poisson_steps(step, gaps[2][t], log_floor, current, spare, total)
                current, total = total, current
            while current[2][0]:
                state, value = _take(current)
                _add(spare, state, times(value, widen(_entry(emission, state, symbols[t]))))
            current, spare = spare, current
        likelihood = 0j
        while current[2][0]:
            likelihood = plus(likelihood, _take(current)[1])
        result[start] = log(likelihood)
    return result, cut
