"""A proof in floats that a partition holds a side's whole space.

The space is closed on the blocks, so nothing of size states x dimension is stored. Each of its
vectors is lifted to the states, where its image must again be constant on blocks. On the reachable
side a vector stands for probabilities divided by the first-arrival masses.

The proof holds up to a tolerance, which must not swallow a rare branch. So it shrinks with the
smallest entry, and where it would sink into rounding there is no proof of this kind.
"""

from collections.abc import Iterator

import numpy as np
from scipy.sparse import csr_array

from sparsered._arrays import Array, entry_rows
from sparsered._assembly import by_first_appearance
from sparsered._partition import Partition
from sparsered.krylov._basis import (
    MOST_TRUSTED,
    Basis,
    Computed,
    TooWide,
    exactly,
    rounded,
    under_letters,
)
from sparsered.krylov._budget import Budget
from sparsered.krylov._side import Side, dense_rows

_ROUNDING = 4e-15
_MOST_SPLITS = 16
_MOST_ENTRIES = 2**25
_LIKELY = 1e-3


class _Split(Exception):
    """An image told two states of a block apart."""


def certified(side: Side, blocks: Array, rtol: float, budget: Budget) -> Partition | None:
    """``blocks``, split further if need be, with a proof; None if floats cannot give one."""
    budget.spend(2 * side.cost)
    if side.least_dimension > MOST_TRUSTED or not (tolerance := safe_tolerance(side, rtol)):
        return None
    partition = Partition(side.n_states, tolerance, blocks)
    for _ in range(_MOST_SPLITS):
        try:
            if not partition.discrete:
                _close(side, partition, budget)
            return partition
        except _Split:
            continue
        except TooWide:
            break
    return None


def _close(side: Side, partition: Partition, budget: Budget) -> None:
    blocks, firsts = by_first_appearance(partition.blocks())
    weights = side.arrival[1] if side.forward else np.ones(side.n_states)
    inverse = np.divide(1, weights, out=np.zeros(side.n_states), where=weights > 0)
    letters = side.letters[:, firsts]

    def images(vector: Array) -> Iterator[Computed]:
        budget.spend(2 * side.cost + 2 * side.n_states)
        own = rounded(vector)
        lifted = (part[blocks] * weights for part in own)
        values, sizes = (part * inverse for part in side.image(*lifted))
        partition.split(values, sizes / 2, strict=True)
        if partition.n_blocks > len(firsts):
            raise _Split
        return under_letters(letters, [(values[firsts], sizes[firsts]), *[own] * side.may_stay])

    seeds = (exactly(seed * inverse[firsts]) for seed in dense_rows(side.seeds[:, firsts]))
    most = min(MOST_TRUSTED, max(1, _MOST_ENTRIES // len(firsts)))
    basis = Basis(len(firsts), partition.rtol, most, budget)
    basis.close(under_letters(letters, seeds), images)
    partition.residual = max(partition.residual, basis.residual)


def safe_tolerance(side: Side, rtol: float) -> float:
    """The widest tolerance, up to ``rtol``, that leaves every entry some digits; else 0."""
    resolution = max(rtol, 1e-12) ** 0.5
    transition, seeds = side.model.transition, side.seeds
    scale = side.rate if side.model.continuous else 1.0
    branch = float(transition.data.min(initial=scale)) / scale
    faint = rtol / resolution
    if side.forward:
        weights = side.arrival[1]
        if weights[weights > 0].min() < 1e-100 or branch < 1e-100:
            return 0.0
        sources = weights[entry_rows(transition)]
        live = sources > 0
        received = sources[live] * transition.data[live] / weights[transition.indices[live]]
        share = min(
            _spread(np.append(received, scale)), _spread(seeds.data / weights[seeds.indices])
        )
        if branch < faint and _can_leak(transition, faint * scale):
            share = min(share, branch)
    else:
        if branch < faint and _nothing_is_rare(side) and not _can_leak(transition, faint * scale):
            branch = 1.0
        share = min(branch, _row_spread(seeds))
    tolerance = min(rtol, resolution * min(share, _row_spread(side.letters)))
    return tolerance if tolerance >= _ROUNDING else 0.0


def _spread(values: Array) -> float:
    return float(values.min() / values.max())


def _row_spread(matrix: csr_array) -> float:
    """The smallest ratio between two entries of one row."""
    sizes, filled = np.abs(matrix.data), matrix.indptr[:-1][np.diff(matrix.indptr) > 0]
    return float((np.minimum.reduceat(sizes, filled) / np.maximum.reduceat(sizes, filled)).min())


def _nothing_is_rare(side: Side) -> bool:
    """Whether every output is likely one step after every state, and so at all later times."""
    if side.conditioned or side.seeds.shape[0] > MOST_TRUSTED:
        return False
    return all(
        side.step(seed).min() >= _LIKELY * abs(seed).max() for seed in dense_rows(side.seeds)
    )


def _can_leak(transition: csr_array, faint: float) -> bool:
    """Whether the chain has several closed classes once its faint branches are cut."""
    from scipy.sparse.csgraph import connected_components  # Slow to import, and rarely needed.

    strong = csr_array(transition.copy() >= faint)
    n_classes, classes = connected_components(strong, connection="strong")
    sources = classes[entry_rows(strong)]
    return n_classes - len(np.unique(sources[sources != classes[strong.indices]])) > 1
