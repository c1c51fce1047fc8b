"""Ranks modulo a prime: of a side's space, and of the products of the two sides."""

import sys
from collections.abc import Callable

import numpy as np

from sparsered._support import Array, read_only
from sparsered.kernels import modular
from sparsered.krylov._basis import TooWide
from sparsered.krylov._budget import Budget
from sparsered.krylov._exact import ExactSide, Stream, products, sparse

_HASHES, _DENSE_PROBES = 3, 2


class Rank:
    """The rank of a growing set of vectors, of which only short linear images are kept.

    An image takes a batch of vectors, as rows. Without one, the vectors are cut to ``width``.
    """

    def __init__(
        self, width: int, most: int, budget: Budget, image: Callable[[Array], Array] | None = None
    ) -> None:
        self.image, self._most, self._budget = image, most, budget
        # The spare column shows that there is one direction too many, or takes a probe.
        self._columns = np.empty((width, min(most, width) + 1), np.int64)
        self._order = np.arange(width)
        self._width = self._trusted = width
        self.rank = 0

    @staticmethod
    def sketched(length: int, most: int, budget: Budget) -> "Rank":
        """The rank of the vectors themselves, through a random sketch if they are long."""
        n_buckets = 2 * most + 64
        if length <= n_buckets:
            return Rank(length, most, budget)
        random, width = np.random.default_rng(2), n_buckets + _DENSE_PROBES
        columns = np.empty((length, _HASHES + _DENSE_PROBES), np.uint32)
        columns[:, :_HASHES] = random.integers(n_buckets, size=(length, _HASHES), dtype=np.uint32)
        columns[:, _HASHES:] = np.arange(n_buckets, width)
        indptr = np.arange(length + 1, dtype=np.uint32) * np.uint32(columns.shape[1])
        factors = random.integers(1, modular.PRIME, columns.size)
        sketch = read_only(indptr), read_only(columns.ravel()), factors

        def image(vectors: Array) -> Array:
            budget.spend(len(vectors) * columns.size)
            return products(sketch, vectors, width, from_left=True)

        rank = Rank(width, most, budget, image)
        # Buckets can miss a direction. The last probe sees it, so long as it is no pivot.
        rank._trusted = width - 1
        return rank

    @staticmethod
    def paired(rows: Array, budget: Budget) -> "Rank":
        """The rank of the products of the vectors with the given rows."""
        matrix = sparse(rows)

        def image(vectors: Array) -> Array:
            budget.spend(len(vectors) * len(matrix[2]))
            return products(matrix, vectors, len(rows))

        return Rank(len(rows), len(rows), budget, image)

    @property
    def rows(self) -> Array:
        """A basis of the images, in echelon form."""
        return self._columns[:, : self.rank].T.copy()

    @property
    def full(self) -> bool:
        return self.rank == self._width

    def _eliminate(self, vectors: Array) -> Array:
        images = vectors if self.image is None else self.image(vectors)
        depth = min(self.rank + len(images) // 2, self._width)
        self._budget.spend(len(images) * depth * (self._width - depth // 2))
        raised = np.zeros(len(images), bool)
        modular.eliminate(self._columns, self._order, self.rank, images, raised)
        return raised

    def add(self, vectors: Array) -> Array:
        """Whether each vector raises the rank."""
        raised = self._eliminate(vectors)
        self.rank += int(np.count_nonzero(raised))
        if self.rank > self._most or self._order[: self.rank].max(initial=-1) >= self._trusted:
            raise TooWide
        return raised

    def rest(self, vector: Array) -> Array | None:
        """A multiple of what is left of one vector, given as a row; None if it is in the span."""
        return self._columns[:, self.rank].copy() if self._eliminate(vector)[0] else None


def close(exact: ExactSide, rank: Rank, basis: list[Array] | None = None) -> Stream:
    """A stream that has run until ``rank`` holds its space. ``basis`` gains what raised it."""
    stream = Stream(exact, n_mixes=1 + exact.side.forward)
    for vectors in stream.until(sys.maxsize):
        raised = rank.add(vectors)
        if basis is not None:
            basis.append(vectors[raised])
        if rank.full or (not raised[-1] and rank.rest(stream.probe()) is None):
            break
    return stream


def basis_of(exact: ExactSide, most: int) -> Array:
    """Rows that span the side's space, and are independent."""
    side, vectors = exact.side, list[Array]()
    if side.everywhere and side.n_states <= most:
        return np.eye(side.n_states, dtype=np.int64) * modular.ONE
    if exact.predictive not in exact.bases:
        close(exact, rank := Rank.sketched(side.n_states, most, exact.budget), vectors)
        exact.bases[exact.predictive] = rank.rows if rank.image is None else np.concatenate(vectors)
    return exact.bases[exact.predictive]


def dimension(exact: ExactSide, most: int) -> int:
    close(exact, rank := Rank.sketched(exact.side.n_states, most, exact.budget))
    return rank.rank


def pairing_rank(forward: ExactSide, backward: ExactSide, most: int) -> int:
    """The rank of the products of reachable with observable vectors."""
    if forward.side.everywhere or len(rows := basis_of(forward, most)) == forward.side.n_states:
        return dimension(backward, most)
    rank = Rank.paired(rows, backward.budget)
    if forward.predictive or forward.side.invariant:
        close(backward, rank)
    else:
        rank.add(basis_of(backward, most))
    return rank.rank


def recurrence_order(forward: ExactSide, backward: ExactSide) -> int:
    """The order of the recurrence of one random sequence of products: at most their rank.

    It is that rank if there is one start and nothing conditions.
    """
    length = 2 * forward.side.n_states
    forward.budget.require(length * (forward.cost + length))
    forward.budget.spend(length * length)
    future = sparse(Stream(backward).take(1))
    terms = [products(future, pasts, 1) for pasts in Stream(forward, fixed=True).until(length)]
    work = np.zeros((3, length + 1), np.int64)
    return int(modular.shortest_recurrence(np.concatenate(terms).ravel(), work))
