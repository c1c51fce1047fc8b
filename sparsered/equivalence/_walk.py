"""Vectors of the joint system moved forward and backward, with a count of the work."""

import math
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import TypeVar

import numpy as np
from scipy.sparse import csr_array

from sparsered._support import Array, Parts, parts
from sparsered.equivalence._pair import Pair
from sparsered.kernels import witness_search
from sparsered.kernels.witness_search import UNIT, Vector
from sparsered.model import identity_emission

#: The even and the odd column of a test, carried back in time.
Sides = tuple[Vector, Vector]
#: A letter, or positive weights that mix all letters.
Letter = int | Array

_CALL_COST = 300
_MIXES = 2**16
_T = TypeVar("_T")


class Walk:
    """The operations that the searches are made of. ``work`` counts the terms added so far."""

    def __init__(self, pair: Pair) -> None:
        self.pair, self.work = pair, 0
        self.step, self.letters, self.tests = map(parts, (pair.step, pair.letters, pair.tests))
        self.n_letters, self.n_tests = pair.letters.shape[1], pair.tests.shape[1] // 2
        n_starts = sum(starts.shape[0] for starts in pair.own_starts)
        self._width = max(pair.n_states, 2 * self.n_tests, 2 * n_starts)
        self._sums = np.zeros((self._width, 3))
        self._touched = np.empty(self._width + 1, dtype=np.int32)
        # Seeded, so that the same models always get the same answer.
        random = np.random.default_rng(0)
        self._weights = random.uniform(0.1, 1.0, max(self.n_tests, n_starts) + _MIXES)
        self._offsets = random.integers(0, _MIXES, _MIXES)

    @cached_property
    def _reversed_step(self) -> Parts:
        return transposed(self.pair.step)

    @cached_property
    def _reversed_tests(self) -> Parts:
        return transposed(self.pair.tests)

    @cached_property
    def _identity(self) -> Parts:
        return parts(identity_emission(self.pair.n_states))

    def mix(self, index: int, count: int | None = None) -> Array:
        """The index-th set of random positive weights, by default one for each letter."""
        offset = self._offsets[index % _MIXES]
        return self._weights[offset : offset + (self.n_letters if count is None else count)]

    def times(self, vector: Vector, matrix: Parts, width: int | None = None) -> Vector:
        sums = self._sums[: width or self.pair.n_states]
        result, terms = witness_search.product(vector, matrix, sums, self._touched)
        self.work += terms + len(vector[0]) + _CALL_COST
        return result

    def seeing(self, vector: Vector, letter: Letter) -> Vector:
        if not self.pair.multi:
            return vector
        if isinstance(letter, int):
            letter = (np.arange(self.n_letters) == letter).astype(np.float64)
        result, terms = witness_search.weighted(vector, self.letters, letter)
        self.work += terms + _CALL_COST
        return result

    def forward(self, vector: Vector, letter: Letter) -> Vector:
        return self.times(self.seeing(vector, letter), self.step)

    def earlier(self, sides: Sides) -> Sides:
        return self.times(sides[0], self._reversed_step), self.times(sides[1], self._reversed_step)

    def backward(self, sides: Sides, letter: Letter) -> Sides:
        even, odd = self.earlier(sides)
        return self.seeing(even, letter), self.seeing(odd, letter)

    def start(self, choice: int | Array) -> Vector:
        """One joint start, or a mix of all."""
        return self.times(_chosen(choice), parts(self.pair.starts))

    def test(self, choice: int | Array) -> Sides:
        """One test, or a mix of all."""
        tests, values, shifts = _chosen(choice)
        even, odd = (
            self.times((2 * tests + k, values, shifts), self._reversed_tests) for k in (0, 1)
        )
        return even, odd

    def tested(self, vector: Vector) -> Vector:
        return self.times(vector, self.tests, 2 * self.n_tests)

    def widest(self, vector: Vector) -> tuple[int, float]:
        """The test that the vector fails by most, and the relative gap."""
        return witness_search.widest_gap(self.tested(vector), self._sums)

    def widest_column(self, sides: Sides, matrix: Parts) -> tuple[int, float]:
        """The column of the matrix that gives the two sides the most different sums."""
        even, odd = (self.times(side, matrix, self._width) for side in sides)
        both = _joined((2 * even[0], *even[1:]), (2 * odd[0] + 1, *odd[1:]))
        return witness_search.widest_gap(both, self._sums)

    def plus(self, total: Vector, weight: float, vector: Vector) -> Vector:
        """``total + weight * vector``."""
        scaled = _normal(vector[0], weight * vector[1], vector[2])
        return self.times(_joined(total, scaled), self._identity)

    def values(self, vector: Vector, test: int) -> tuple[tuple[float, float], tuple[float, float]]:
        """Each model's value of the test, as a sign and the logarithm of its magnitude."""
        in_first = vector[0] < self.pair.a.n_states
        values = []
        for side, part in enumerate((in_first, ~in_first)):
            sums = self.tested((vector[0][part], vector[1][part], vector[2][part]))
            chosen = sums[0] >> 1 == test
            top = sums[2][chosen].min(initial=math.inf)
            signs = np.where(sums[0][chosen] & 1 == side, 1.0, -1.0)
            value = float(np.sum(signs * sums[1][chosen] / UNIT * UNIT ** (top - sums[2][chosen])))
            size = math.log(abs(value)) - (top - 1) * math.log(UNIT) if value else -math.inf
            values.append((-1.0 if value < 0 else 1.0, size))
        return values[0], values[1]


def transposed(matrix: csr_array) -> Parts:
    return parts(csr_array(matrix.T))


def logarithms(vector: Vector, length: int) -> Array:
    """The vector's natural logarithms, as a dense array."""
    result = np.full(length, -np.inf)
    result[vector[0]] = np.log(vector[1] / UNIT) - (vector[2] - 1) * math.log(UNIT)
    return result


def entrywise(first: Vector, second: Vector) -> Vector:
    """The product of two vectors, entry by entry."""
    states, i, j = np.intersect1d(first[0], second[0], assume_unique=True, return_indices=True)
    return _normal(states, first[1][i] * second[1][j] / UNIT, first[2][i] + second[2][j] - 1)


def in_reverse(value: _T, advance: Callable[[_T, int], _T], low: int, high: int) -> Iterator[_T]:
    """The values number ``high - 1`` down to ``low`` of a recurrence, from number ``low``.

    Halving the range holds only a logarithmic number of them at a time.
    """
    if high - low <= 1:
        yield from [value][: high - low]
        return
    middle, later = (low + high) // 2, value
    for index in range(low, middle):
        later = advance(later, index)
    yield from in_reverse(later, advance, middle, high)
    yield from in_reverse(value, advance, low, middle)


def _normal(states: Array, values: Array, shifts: Array) -> Vector:
    steps = (np.frexp(values)[1] - 1) // 256
    return states, np.ldexp(values, -256 * steps), shifts - steps


def _joined(first: Vector, second: Vector) -> Vector:
    states, values, shifts = map(np.concatenate, zip(first, second, strict=True))
    return states, values, shifts


def _chosen(choice: int | Array) -> Vector:
    if isinstance(choice, int):
        return np.array([choice], dtype=np.int32), np.ones(1), np.zeros(1)
    return np.arange(len(choice), dtype=np.int32), choice * UNIT, np.ones(len(choice))
