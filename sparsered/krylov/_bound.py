"""A lower bound on the size of every equivalent model: the rank of its table of probabilities.

The table has a row for each past and a column for each future, and any model factors it through
its states. For single-time, its rank is the effective dimension. For multi-time it can be less than
that, because the conditioned reachable space knows the symbol that the current state emits, which
an equivalent model need not know before it emits it.
"""

from dataclasses import replace

import numpy as np

from sparsered._support import Array
from sparsered.krylov._basis import MOST_TRUSTED, TooWide
from sparsered.krylov._budget import Budget, OutOfBudget
from sparsered.krylov._exact import ExactSide, Rank, pairing_rank, steps_to_close
from sparsered.krylov._side import Side

_MOST_ENTRIES = 2**25
_MOST_DIMENSIONS = 2048


def lower_bound(forward: Side, rtol: float, operations: float) -> int | None:
    """The bound, or None if it takes more than those operations."""
    if forward.n_states == 1:
        return 1
    backward, budget = replace(forward, forward=False), Budget(operations)
    most = min(forward.n_states, _MOST_ENTRIES // forward.n_states, _MOST_DIMENSIONS)
    try:
        pasts = ExactSide(forward, rtol, budget, predictive=not forward.model.continuous)
        futures = ExactSide(backward, rtol, budget)
        if not (pasts.rational and futures.rational):
            return _numerical_rank(forward, backward, min(most, MOST_TRUSTED), rtol, budget)
        if forward.model.initial is not None:
            return pairing_rank(pasts, futures, most, budget)
        rank = Rank.sketched(forward.n_states, most, budget)
        steps_to_close(futures, rank)
        return rank.rank
    except (OutOfBudget, TooWide):
        return None


def _numerical_rank(forward: Side, backward: Side, count: int, rtol: float, budget: Budget) -> int:
    """The singular values of a random corner of the table that no rounding can explain."""
    budget.spend(count * (2 * forward.cost + count * forward.n_states))
    random = np.random.default_rng(0)
    pasts, futures = (_vectors(side, count, random) for side in (forward, backward))
    sizes = np.abs(pasts) @ np.abs(futures).T
    error = 16 * count * max(rtol, 1e-14) * np.linalg.norm(sizes)
    return max(1, int(np.sum(np.linalg.svd(pasts @ futures.T, compute_uv=False) > error)))


def _vectors(side: Side, count: int, random: np.random.Generator) -> Array:
    """Random pasts before their next symbol, or random futures."""
    vectors, vector = np.empty((count, side.n_states)), np.zeros(side.n_states)
    for row in vectors:
        vector = side.step(vector) + random.uniform(0, 1, side.seeds.shape[0]) ** 4 @ side.seeds
        row[:] = vector = vector * side.mix_of_labels(random) / (np.abs(vector).max() or 1.0)
        vector = vector * side.mix_of_symbols(random)
        if not side.forward:
            row[:] = vector
    return vectors
