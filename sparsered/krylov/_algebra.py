"""The smallest algebra A with ``vectors`` inside ``p * A``, and its conditional expectation.

An algebra of R^n is spanned by the indicators of disjoint blocks. For a given p, two states share
a block when every vector divided by p agrees on them. With the optimal p, they share one when
their entries are proportional across the vectors.
"""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.sparse import csr_array, issparse

from sparsered._support import Array, by_block, read_only
from sparsered.errors import SparseredError
from sparsered.krylov._side import dense_rows
from sparsered.krylov._spaces import NOISE, Space
from sparsered.model import as_matrix, numeric, tolerance
from sparsered.reduction import by_first_appearance
from sparsered.refinement import Partition

if TYPE_CHECKING:
    from scipy.sparse.linalg import LinearOperator


@dataclass(frozen=True, eq=False, repr=False)
class Algebra:
    """The result of ``minimal_algebra``.

    Attributes
    ----------
    blocks : (n,) int32
        Block of each state, numbered by first appearance; -1 where every vector is zero.
    weights : (n,) float64
        The vector p, scaled so that its magnitudes sum to 1 in each block.
    """

    blocks: Array
    weights: Array

    @property
    def dim(self) -> int:
        return int(self.blocks.max()) + 1

    @property
    def unital(self) -> bool:
        """Whether the blocks cover every state."""
        return bool(self.blocks.min() >= 0)

    @property
    def stochastic(self) -> bool:
        """Whether the weights have one sign in each block, as ``J`` needs."""
        return bool(self.weights.min() >= 0)

    @property
    def R(self) -> csr_array:
        """(dim, n) matrix whose rows are the blocks' indicators."""
        return csr_array(by_block(self.blocks, np.ones(len(self.blocks)), self.dim).T)

    @property
    def J(self) -> csr_array:
        """(n, dim) matrix that spreads each block by weight. ``R @ J`` is the identity."""
        if not self.stochastic:
            state = int(np.argmax(self.weights < 0))
            raise SparseredError(
                f"the block of state {state} has weights of both signs, so it has no conditional "
                "expectation; pass positive weights"
            )
        return by_block(self.blocks, self.weights, self.dim)

    @property
    def conditional_expectation(self) -> "LinearOperator":
        """``(J @ R).T``, which replaces a function by its weighted mean in each block."""
        return self.dual.T

    @property
    def dual(self) -> "LinearOperator":
        """``J @ R``, which acts on distributions. It stays factored: a block of it is dense."""
        from scipy.sparse.linalg import aslinearoperator  # Slow to import, and rarely needed.

        return aslinearoperator(self.J) @ aslinearoperator(self.R)

    def __repr__(self) -> str:
        return f"<Algebra of dimension {self.dim:,} on {len(self.blocks):,} states>"


def minimal_algebra(
    vectors: Any, weights: Any = None, *, rtol: float | None = None, atol: float | None = None
) -> Algebra:
    """The smallest algebra that holds every vector divided by the weights.

    Parameters
    ----------
    vectors : a Space, or (k, n) with a vector in each row, sparse or dense
    weights : n numbers, or one for all states
        The paper's p, which must not be zero where a vector is not. By default, the weights that
        give the smallest algebra.
    rtol : float
        Relative tolerance, 1e-12 by default.
    atol : float
        The error of an entry. By default none, or 1e-9 for the orthonormal basis of a Space.

    Examples
    --------
    >>> minimal_algebra([[1, 2, 0, 1], [2, 4, 0, 1]]).blocks.tolist()
    [0, 0, -1, 1]
    >>> minimal_algebra([[1, 2, 0, 1], [2, 4, 0, 1]], weights=1).dim
    3
    """
    rtol = tolerance(0.0, rtol)
    if isinstance(vectors, Space):
        vectors, atol = vectors.basis.T, NOISE if atol is None else atol
    if not (atol := atol or 0.0) >= 0:
        raise SparseredError(f"atol must not be negative, but it is {atol}")
    rows = finite_rows(vectors, "vectors")
    n_states = rows.shape[1]
    sizes = np.zeros(n_states)
    np.maximum.at(sizes, rows.indices, np.abs(rows.data))
    support = sizes > atol
    if weights is None:
        # A sign that proportional columns agree on: that of a random combination.
        mix = np.random.default_rng(0).uniform(0.1, 1, rows.shape[0])
        weights = np.copysign(sizes, mix @ rows)
    else:
        weights = checked_weights(weights, n_states)
        if np.any(missing := support & (weights == 0)):
            raise SparseredError(f"state {np.argmax(missing)} has weight 0, but a vector has not")
    divisors = np.where(support, weights, np.inf)
    partition = Partition(n_states, rtol)
    partition.separate(support)
    if atol and rtol:
        for row in dense_rows(rows):
            partition.split(row / divisors, (np.abs(row) + atol / rtol) / np.abs(divisors))
    else:
        rows.data /= divisors[rows.indices]
        partition.split_by_rows(rows)
    partition.settle()
    blocks, firsts = by_first_appearance(np.where(support, partition.blocks(), -1))
    shares = np.zeros(n_states)
    inside = blocks[support]
    signed = weights[support] * np.sign(weights[firsts])[inside]
    shares[support] = signed / np.bincount(inside, np.abs(signed))[inside]
    return Algebra(read_only(blocks), read_only(shares))


def checked_weights(weights: Any, n_states: int) -> Array:
    values = numeric(weights, "weights").astype(np.float64)
    if values.shape not in ((), (n_states,)):
        raise SparseredError(f"weights needs {n_states:,} numbers, but its shape is {values.shape}")
    if not np.isfinite(values).all():
        raise SparseredError(f"the weight of state {np.argmax(~np.isfinite(values))} is not finite")
    return np.broadcast_to(values, n_states)


def finite_rows(values: Any, what: str) -> csr_array:
    """A sparse copy of a matrix of finite numbers. One vector counts as one row."""
    rows = as_matrix(values if issparse(values) else np.atleast_2d(numeric(values, what)), what)
    if not rows.shape[1]:
        raise SparseredError(f"{what} must not be empty")
    if not np.isfinite(rows.data).all():
        column = rows.indices[np.argmax(~np.isfinite(rows.data))]
        raise SparseredError(f"{what} has an entry in column {column} that is not finite")
    return rows
