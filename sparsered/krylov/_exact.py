"""A side of a model in exact arithmetic, modulo a prime.

Every number is read as the simple fraction that it rounds, if there is one, and else as the binary
fraction that it is. What holds for that model holds however rare or late an event is. Vectors are
random combinations, so a test of equality errs with a chance of at most (steps taken) / 2**53.
"""

from collections.abc import Callable, Iterator
from itertools import islice

import numpy as np
from scipy.sparse import csr_array

from sparsered._support import Array, Parts, entry_rows, parts, read_only
from sparsered.kernels import modular
from sparsered.krylov._basis import TooWide
from sparsered.krylov._budget import Budget
from sparsered.krylov._side import Side

_ROUNDING = 4e-15
# The chance that a number which rounds no simple fraction is taken for one.
_COINCIDENCE = 1e-4
_SAMPLE = 256
_HASHES, _DENSE_PROBES = 3, 2


def _residues(values: Array, rtol: float) -> tuple[Array, bool]:
    """The values modulo the prime, and whether all of them are simple fractions."""
    above, below, out = (np.empty(len(values), np.int64) for _ in range(3))
    most = _COINCIDENCE / max(rtol, _ROUNDING)
    n_odd = modular.fractions(read_only(np.ascontiguousarray(values)), rtol, most, above, below)
    modular.divide(above, below, out)
    return out, not n_odd


def _rounding(side: Side, rtol: float) -> float:
    return min(rtol, max(_ROUNDING, 2 * side.model.precision))


def looks_rational(side: Side, rtol: float) -> bool:
    """Whether a sample of the transitions holds only simple fractions."""
    data = side.model.transition.data
    return _residues(data[:: len(data) // _SAMPLE + 1], _rounding(side, rtol))[1]


def _product(matrix: Parts, vector: Array, length: int, *, from_left: bool = False) -> Array:
    out = np.zeros(length, np.int64)
    modular.add_matrix_product(matrix, vector, from_left, out)
    return out


def _times(first: Array, second: Array) -> Array:
    out = np.zeros(len(second), np.int64)
    modular.add_products(first, second, out)
    return out


def quotients(above: Array, below: Array) -> Array:
    """``above / below``, and 0 where ``below`` is 0."""
    out = np.empty(len(above), np.int64)
    modular.divide(above, below, out)
    return out


def _draw(random: np.random.Generator, size: int | tuple[int, int]) -> Array:
    return random.integers(1, modular.PRIME, size)


class ExactSide:
    """A stream whose vector number t is a random one among those that t steps can reach.

    With ``predictive``, a symbol conditions before the step and not after it.
    """

    def __init__(self, side: Side, rtol: float, budget: Budget, predictive: bool = False) -> None:
        budget.spend(4 * side.cost)
        self.side, self.budget, self.predictive = side, budget, predictive
        #: Whether every number is a simple fraction, so that no rounding hides an equality.
        self.rational = True
        self._rtol = _rounding(side, rtol)
        self._seeds = self._convert(side.seeds)
        self._emission = None if side.emission is None else self._convert(side.emission)
        indptr, indices, data = matrix = self._convert(side.model.transition)
        sums = _product(matrix, np.full(side.n_states, modular.ONE), side.n_states)
        self._diagonal = (modular.PRIME - sums) % modular.PRIME
        if not side.model.continuous and np.any(sums != modular.ONE):
            data = quotients(data, sums[entry_rows(side.model.transition)])
        self._transition = indptr, indices, data

    def _convert(self, matrix: csr_array) -> Parts:
        indptr, indices, data = parts(matrix)
        residues, simple = _residues(data, self._rtol)
        self.rational &= simple
        return indptr, indices, residues

    def _symbols(self, vector: Array, random: np.random.Generator) -> Array:
        if self._emission is None or (emission := self.side.emission) is None:
            return vector
        mix = _product(self._emission, _draw(random, emission.shape[1]), len(vector))
        return _times(mix, vector)

    def advance(self, vector: Array, random: np.random.Generator) -> Array:
        """A random letter times the sum of the vector's image and a random seed."""
        side = self.side
        self.budget.spend(2 * side.cost + len(self._seeds[2]))
        if self.predictive:
            vector = self._symbols(vector, random)
        out = _product(self._transition, vector, len(vector), from_left=side.forward)
        if side.model.continuous:
            modular.add_products(self._diagonal, vector, out)
            modular.add_products(_draw(random, 1), vector, out)
        modular.add_matrix_product(self._seeds, _draw(random, side.seeds.shape[0]), True, out)
        if (classes := side.label_classes) is not None:
            out = _times(_draw(random, classes.max() + 1)[classes], out)
        return out if self.predictive else self._symbols(out, random)

    def __iter__(self) -> Iterator[Array]:
        random, vector = np.random.default_rng(0), np.zeros(self.side.n_states, np.int64)
        while True:
            vector = self.advance(vector, random)
            yield vector

    def probe(self, steps: int) -> Array:
        """The image of a random vector in the span of the first vectors, which are made again."""
        random, mix = np.random.default_rng([1, steps]), np.zeros(self.side.n_states, np.int64)
        for vector in islice(self, steps):
            modular.add_products(_draw(random, 1), vector, mix)
        return self.advance(mix, random)


class Rank:
    """The rank of a growing set of vectors, of which only short linear images are kept."""

    def __init__(
        self, image: Callable[[Array], Array], width: int, most: int, budget: Budget
    ) -> None:
        self._image, self._most, self._budget = image, most, budget
        self._rows = np.zeros((min(most, width), width), np.int64)
        self._pivots = np.empty(most, np.int64)
        self._trusted = width
        self.rank = 0

    @staticmethod
    def sketched(length: int, most: int, budget: Budget) -> "Rank":
        """The rank of the vectors themselves, through a random sketch if they are long."""
        n_buckets = 2 * most + 64
        if length <= n_buckets:
            return Rank(np.copy, length, most, budget)
        random, width = np.random.default_rng(2), n_buckets + _DENSE_PROBES
        columns = np.empty((length, _HASHES + _DENSE_PROBES), np.uint32)
        columns[:, :_HASHES] = random.integers(n_buckets, size=(length, _HASHES), dtype=np.uint32)
        columns[:, _HASHES:] = np.arange(n_buckets, width)
        indptr = np.arange(length + 1, dtype=np.uint32) * np.uint32(columns.shape[1])
        sketch = read_only(indptr), read_only(columns.ravel()), _draw(random, columns.size)

        def image(vector: Array) -> Array:
            budget.spend(columns.size)
            return _product(sketch, vector, width, from_left=True)

        rank = Rank(image, width, most, budget)
        # Buckets can miss a direction. The last probe sees it, so long as it is no pivot.
        rank._trusted = width - 1
        return rank

    @staticmethod
    def paired(rows: Array, budget: Budget) -> "Rank":
        """The rank of the products of the vectors with the given rows."""
        count, length = rows.shape
        indptr = np.arange(count + 1, dtype=np.uint32) * np.uint32(length)
        columns = np.tile(np.arange(length, dtype=np.uint32), count)
        matrix = read_only(indptr), read_only(columns), rows.ravel()

        def image(vector: Array) -> Array:
            budget.spend(rows.size)
            return _product(matrix, vector, count)

        return Rank(image, count, count, budget)

    def _rest(self, vector: Array) -> tuple[Array, int]:
        image = self._image(vector)
        self._budget.spend(self.rank * len(image))
        return image, modular.eliminate(self._rows, self._pivots[: self.rank], image)

    def add(self, vector: Array) -> bool:
        """Whether the vector raises the rank."""
        rest, pivot = self._rest(vector)
        if pivot < 0:
            return False
        if self.rank == self._most or pivot >= self._trusted:
            raise TooWide
        self._rows[self.rank], self._pivots[self.rank] = rest, pivot
        self.rank += 1
        return True

    def closes(self, stream: ExactSide, steps: int, vector: Array) -> bool:
        """Add the stream's vector that follows ``steps`` others. True if the span is invariant."""
        return not self.add(vector) and self._rest(stream.probe(steps))[1] < 0


def steps_to_close(stream: ExactSide, rank: Rank) -> int:
    """How many of the stream's vectors span its space. ``rank`` then holds the dimension."""
    return next(steps for steps, vector in enumerate(stream) if rank.closes(stream, steps, vector))


def pairing_rank(forward: ExactSide, backward: ExactSide, most: int, budget: Budget) -> int:
    """The rank of the products of reachable with observable vectors."""
    length = forward.side.n_states
    steps = steps_to_close(forward, Rank.sketched(length, most, budget))
    rank = Rank.paired(np.array(list(islice(forward, steps))), budget)
    if forward.predictive or forward.side.invariant:
        steps_to_close(backward, rank)
    else:
        steps = steps_to_close(backward, Rank.sketched(length, most, budget))
        for vector in islice(backward, steps):
            rank.add(vector)
    return rank.rank
