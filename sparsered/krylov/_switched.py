"""Exact reduction of a switched linear system, the theorem of the paper's first appendix.

The system is ``x(t + 1) = F_i x(t)``, ``y(t) = H x(t)``, with any F_i at each step. As in the
paper, and unlike in a Model, matrices act on column vectors.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from sparsered._support import Array
from sparsered.errors import LimitError, SparseredError
from sparsered.krylov._algebra import finite_rows
from sparsered.krylov._basis import Basis, Computed, TooWide, exactly, rounded
from sparsered.krylov._budget import Budget
from sparsered.krylov._side import dense_rows
from sparsered.krylov._spaces import MEMORY, NOISE


@dataclass(frozen=True, eq=False, repr=False)
class SwitchedReduction:
    """The reduced system ``R F_i J``, ``H J`` and ``R x(0)``; ``R`` is (d, n), ``J`` (n, d)."""

    maps: tuple[Array, ...]
    outputs: Array
    starts: Array
    R: Array
    J: Array

    def __repr__(self) -> str:
        return f"<SwitchedReduction {len(self.J):,} -> {len(self.R):,} dimensions>"


def reduce_switched(
    maps: Sequence[Any], outputs: Any, starts: Any, *, rtol: float = NOISE, memory: float = MEMORY
) -> SwitchedReduction:
    """The smallest linear system with the same outputs, from each start and for all switchings.

    It lives on the orthogonal effective subspace, so its entries can be negative.

    Parameters
    ----------
    maps : sequence of (n, n), sparse or dense
    outputs : (m, n)
    starts : (k, n), a start in each row
    rtol : float
        A direction counts if it is larger than this, relative to the terms that produced it.
    memory : float
        The most bytes for a basis.

    Examples
    --------
    >>> reduce_switched([np.eye(3), np.diag([1, 1, -1])], [[1, 1, 1]], [[1, 2, 3]])
    <SwitchedReduction 3 -> 2 dimensions>
    """
    outputs, starts = finite_rows(outputs, "outputs"), finite_rows(starts, "starts")
    size = starts.shape[1]
    maps = [finite_rows(matrix, "a map") for matrix in maps]
    if outputs.shape[1] != size or any(m.shape != (size, size) for m in maps):
        raise SparseredError(
            f"the starts have {size:,} entries, so each map must be {size} x {size} and the "
            f"outputs must have {size:,} columns"
        )
    magnitudes = [abs(matrix) for matrix in maps]

    def images(vector: Array) -> Iterator[Computed]:
        sizes = rounded(vector)[1]
        return ((m @ vector, a @ sizes) for m, a in zip(maps, magnitudes, strict=True))

    reachable = Basis(size, rtol, int(min(size, memory / (8 * size))), Budget())
    try:
        reachable.close(map(exactly, dense_rows(starts)), images)
    except TooWide:
        raise LimitError(f"the reachable space needs more than memory={memory:g} bytes") from None
    rows = reachable.rows

    def projected(values: Array, sizes: Array) -> Computed:
        return rows @ values, np.full(len(rows), np.linalg.norm(sizes))

    def dual_images(coordinates: Array) -> Iterator[Computed]:
        vector, sizes = rounded(coordinates @ rows)
        for matrix, magnitude in zip(maps, magnitudes, strict=True):
            yield projected(vector @ matrix, sizes @ magnitude)

    effective = Basis(len(rows), rtol, len(rows), Budget())
    if len(rows):
        effective.close((projected(*exactly(row)) for row in dense_rows(outputs)), dual_images)
    down = effective.rows @ rows
    up = down.T
    return SwitchedReduction(
        tuple(down @ (m @ up) for m in maps), outputs @ up, starts @ up, down, up
    )
