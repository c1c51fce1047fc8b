"""A lower bound on the size of every equivalent model: the rank of its table of probabilities.

The table has a row for each past and a column for each future, and any model factors it through
its states. For single-time, its rank is the effective dimension. For multi-time it can be less than
that, because the conditioned reachable space knows the symbol that the current state emits, which
an equivalent model need not know before it emits it.
"""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from sparsered._support import Array
from sparsered.krylov._basis import MOST_TRUSTED, TooWide
from sparsered.krylov._budget import Budget, OutOfBudget
from sparsered.krylov._exact import ExactSide, is_rational
from sparsered.krylov._rank import pairing_rank, recurrence_order
from sparsered.krylov._side import Side
from sparsered.model import Model, derive
from sparsered.reduction import MOST_CANCELLATION, Reduction, cancellations

_MOST_ENTRIES = 2**25
_MOST_DIMENSIONS = 2048
_BATCH = 12


def without_cancelled_rewards(original: Model, result: Reduction) -> Model:
    """The result's model, less the rewards in whose means rounding could pass for a signal."""
    model = result.model
    for field, name, ratio in cancellations(original, model, result.blocks, result.weights):
        if ratio > MOST_CANCELLATION:
            kept = {key: values for key, values in getattr(model, field).items() if key != name}
            model = derive(model, **{field: kept})
    return model


def lower_bound(forward: Side, backward: Side, rtol: float, operations: float, known: int) -> int:
    """The best bound that those operations give, if that is better than the ``known`` one."""
    n_states, budget = forward.n_states, Budget(operations)
    most = min(n_states, _MOST_ENTRIES // n_states, _MOST_DIMENSIONS)
    with suppress(OutOfBudget, TooWide):
        if is_rational(forward, rtol) and is_rational(backward, rtol):
            pasts = ExactSide(forward, rtol, budget, predictive=not forward.model.continuous)
            return _exact_rank(pasts, ExactSide(backward, rtol, budget), most, known)
        if known < (most := min(most, MOST_TRUSTED)):
            for rank in _numerical_ranks(forward, backward, most, rtol, budget):
                known = max(known, rank)
    return known


def _exact_rank(pasts: ExactSide, futures: ExactSide, most: int, known: int) -> int:
    side, n_states = pasts.side, pasts.side.n_states
    # One sequence often settles it, and is the cheaper way unless the matrix is nearly dense.
    if not side.everywhere or 6 * pasts.cost < n_states**2:
        with suppress(OutOfBudget):
            known = max(known, recurrence_order(pasts, futures))
            if known == n_states or (side.seeds.shape[0] == 1 and not side.conditioned):
                return known
    with suppress(OutOfBudget, TooWide):
        pasts.budget.require(known * (futures.cost + known * n_states // 3))
        return max(known, pairing_rank(pasts, futures, most))
    return known


def _numerical_ranks(
    forward: Side, backward: Side, most: int, rtol: float, budget: Budget
) -> Iterator[int]:
    """For growing random corners of the table, the singular values beyond rounding."""
    random, n_states = np.random.default_rng(0), forward.n_states
    pasts, futures = np.empty((2, most, n_states))
    streams = _vectors(forward, random), _vectors(backward, random)
    for first in range(0, most, _BATCH):
        count = min(first + _BATCH, most)
        budget.spend((count - first) * (2 * forward.cost + (count + first) * n_states))
        for table, stream in zip((pasts, futures), streams, strict=True):
            table[first:count] = next(stream)[: count - first]
        sizes = np.abs(pasts[:count]) @ np.abs(futures[:count]).T
        error = 16 * count * max(rtol, 1e-14) * np.linalg.norm(sizes)
        values = np.linalg.svd(pasts[:count] @ futures[:count].T, compute_uv=False)
        yield int(np.sum(values > error))


def _vectors(side: Side, random: np.random.Generator) -> Iterator[Array]:
    """Batches of random pasts before their next symbol, or of random futures."""
    vector, seeds = np.zeros(side.n_states), side.seeds.T
    while True:
        rows = (seeds @ random.random((seeds.shape[1], _BATCH)) ** 4).T.copy()
        labels, symbols = side.mixes_of_letters(random, _BATCH)
        for row, of_labels, of_symbols in zip(rows, labels, symbols, strict=True):
            row += side.step(vector)
            row *= of_labels / (np.abs(row).max() or 1.0)
            vector = row * of_symbols
        yield rows if side.forward else rows * symbols
