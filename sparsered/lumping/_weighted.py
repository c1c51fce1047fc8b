"""Weighted lumping: the probabilities of a block's states stay in a fixed ratio for all time.

Such states are first reached at the same step, so the ratio is that of their first-arrival
masses w. State j scores block B with ``sum(w_i P_ij for i in B) / w_j``, and the refinement of
ordinary lumping runs on these scores. With w = 1 this is classical exact lumpability.
"""

from sparsered._support import SERIAL, Array, Workers
from sparsered.model import Model
from sparsered.reduction import Attempt, Reduction
from sparsered.refinement import (
    Partition,
    arrivals,
    refine_backward,
    split_by_starts,
    split_by_symbols,
)


def weighted_lumping(
    model: Model,
    rtol: float,
    multi_time: bool,
    start: Array | None = None,
    workers: Workers = SERIAL,
) -> Reduction:
    """The coarsest weighted lumping that refines ``start``, without the unreachable states."""
    attempt = Attempt(model, "weighted", multi_time)
    if (starts := model.initial) is None:
        return attempt.idle()
    layers, weights, _ = arrivals(model.transition, starts)
    dropped = layers < 0
    partition = Partition(model.n_states, rtol, layers + dropped.any())
    if start is not None:
        partition.separate(start)
    if starts.shape[0] > 1:
        split_by_starts(partition, starts, weights)
    if multi_time:
        split_by_symbols(partition, model)
    refine_backward(partition, model, weights, workers)
    if partition.discrete and not dropped.any():
        return attempt.idle()
    blocks, residual = partition.blocks(), partition.residual
    del partition  # Assembly needs the memory.
    blocks[dropped] = -1
    return attempt.merge(blocks, weights, residual)
