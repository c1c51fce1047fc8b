"""A proof in floats that a partition holds a side's whole space.

The space is closed on the blocks, so nothing of size states x dimension is stored. Each of its
vectors is lifted to the states, where its image must again be constant on blocks. On the reachable
side a vector stands for probabilities divided by the first-arrival masses.
"""

from collections.abc import Iterator

import numpy as np

from sparsered._support import Array
from sparsered.krylov import _basis
from sparsered.krylov._basis import MOST_TRUSTED, Basis, Computed, TooWide
from sparsered.krylov._budget import Budget
from sparsered.krylov._rarity import is_stiff, safe_tolerance
from sparsered.krylov._side import Side, dense_rows
from sparsered.reduction import by_first_appearance
from sparsered.refinement import Partition

_MOST_SPLITS = 16
_MOST_ENTRIES = 2**25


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
            return partition if partition.discrete or not is_stiff(side) else None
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
        own = _basis.rounded(vector)
        lifted = (part[blocks] * weights for part in own)
        values, sizes = (part * inverse for part in side.image(*lifted))
        partition.split(values, sizes / 2, strict=True)
        if partition.n_blocks > len(firsts):
            raise _Split
        return _basis.under_letters(
            letters, [(values[firsts], sizes[firsts]), *[own] * side.may_stay]
        )

    seeds = (_basis.exactly(seed * inverse[firsts]) for seed in dense_rows(side.seeds[:, firsts]))
    most = min(MOST_TRUSTED, max(1, _MOST_ENTRIES // len(firsts)))
    basis = Basis(len(firsts), partition.rtol, most, budget)
    basis.close(_basis.under_letters(letters, seeds), images)
    partition.residual = max(partition.residual, basis.residual)
