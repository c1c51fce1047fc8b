"""Krylov closure in floats: an orthonormal basis, grown until the maps keep it."""

from collections.abc import Callable, Iterable, Iterator
from typing import TypeAlias

import numpy as np
from scipy.sparse import csr_array

from sparsered._support import Array
from sparsered.krylov._budget import Budget
from sparsered.krylov._side import dense_rows

#: A vector, and for each entry the sum of the magnitudes of its terms.
Computed: TypeAlias = tuple[Array, Array]

#: Rounding grows with each step, and past this many a rank in floats is not to be trusted.
MOST_TRUSTED = 48
_FAINT = 1e-2


class TooWide(Exception):
    """The space has more dimensions than were allowed."""


class Basis:
    """Orthonormal ``rows``, at most ``most`` of them.

    A vector adds no direction if its projection misses no entry by more than ``rtol`` of its
    largest terms. ``residual`` is the largest such miss.
    """

    def __init__(self, length: int, rtol: float, most: int, budget: Budget) -> None:
        self.rtol, self.most, self.budget = rtol, most, budget
        self.dim, self.residual = 0, 0.0
        self._room = np.empty((min(most, length, 8), length))
        self._support = np.zeros(length, bool)

    @property
    def rows(self) -> Array:
        return self._room[: self.dim]

    def add(self, vector: Array, sizes: Array) -> None:
        length, scale = len(vector), sizes.max()
        if not scale or self.dim == length:
            return
        self.budget.spend((2 * self.dim + 4) * length)
        rest = self._orthogonal(vector / scale)
        if (miss := np.abs(rest).max()) <= self.rtol:
            # However small, an entry is no rounding where the whole basis is zero.
            rest = np.where(~self._support & (np.abs(vector) > self.rtol * sizes), vector, 0.0)
            if not rest.any():
                self.residual = max(self.residual, float(miss))
                return
        if self.dim == self.most:
            self.residual = max(self.residual, float(miss))
            raise TooWide
        if self.dim == len(self._room):
            spare = min(self.dim, min(self.most, length) - self.dim)
            self._room = np.concatenate([self._room, np.empty((spare, length))])
        rest = rest / np.abs(rest).max()
        self._room[self.dim] = rest / np.linalg.norm(rest)
        self._support |= rest != 0
        self.dim += 1

    def close(
        self, seeds: Iterable[Computed], images: Callable[[Array], Iterable[Computed]]
    ) -> None:
        """Grow to the smallest space that holds the seeds and the images of its vectors."""
        for seed in seeds:
            self.add(*seed)
        done = 0
        while done < self.dim:
            for image in images(self._room[done]):
                self.add(*image)
            done += 1

    def _orthogonal(self, vector: Array) -> Array:
        for _ in range(2):  # The second pass takes out what rounding left of the first.
            vector = vector - (self.rows @ vector) @ self.rows
        return vector


def exactly(vector: Array) -> Computed:
    return vector, np.abs(vector)


def rounded(vector: Array) -> Computed:
    """A vector of a basis, whose small entries may be nothing but the rounding of large ones."""
    sizes = np.abs(vector)
    return vector, sizes + _FAINT * sizes.max() * (sizes > 0)


def under_letters(letters: csr_array, vectors: Iterable[Computed]) -> Iterator[Computed]:
    """Each vector times each letter that meets it."""
    for values, sizes in vectors:
        for letter in dense_rows(letters, letters @ sizes):
            yield letter * values, letter * sizes
