"""Weighted lumping: the probabilities of a block's states stay in a fixed ratio for all time.

Such states are first reached at the same step, so the ratio is that of their first-arrival
masses w. State j scores block B with ``sum(w_i P_ij for i in B) / w_j``, and the refinement of
ordinary lumping runs on these scores. With w = 1 this is classical exact lumpability.
"""

from typing import NamedTuple

import numpy as np

from sparsered._support import SERIAL, Array, Workers, read_only
from sparsered.kernels import quotient
from sparsered.model import Model
from sparsered.reduction import Attempt, Reduction, by_first_appearance
from sparsered.refinement import (
    Partition,
    arrivals,
    refine_backward,
    split_by_starts,
    split_by_symbols,
)


class Found(NamedTuple):
    """Blocks as ``by_first_appearance`` gives them, before their quotient is assembled."""

    blocks: Array
    firsts: Array
    weights: Array
    residual: float

    def merged(self, attempt: Attempt) -> Reduction:
        return attempt.merge(self.blocks, self.weights, self.residual, firsts=self.firsts)

    def refines(self, coarser: Array) -> bool:
        """Whether each block lies within one of a coarser partition."""
        return quotient.is_constant(self.blocks, coarser[self.firsts], read_only(coarser))


def weighted_lumping(
    model: Model,
    rtol: float,
    multi_time: bool,
    start: Array | None = None,
    workers: Workers = SERIAL,
) -> Reduction:
    """The coarsest weighted lumping that refines ``start``, without the unreachable states."""
    attempt = Attempt(model, "weighted", multi_time)
    found = weighted_blocks(model, rtol, multi_time, start, workers)
    return attempt.idle() if found is None else found.merged(attempt)


def weighted_blocks(
    model: Model,
    rtol: float,
    multi_time: bool,
    start: Array | None = None,
    workers: Workers = SERIAL,
    *,
    guarded: bool = True,
) -> Found | None:
    """None if nothing merges. Unless ``guarded``, the caller has yet to check the ``Balance``."""
    if (starts := model.initial) is None:
        return None
    layers, weights, n_layers = arrivals(model.transition, starts)
    dropped = layers < 0
    if any_dropped := dropped.any():
        layers += 1
    partition = Partition(model.n_states, rtol, layers)
    del layers
    if start is not None:
        partition.separate(start)
    if starts.shape[0] > 1:
        split_by_starts(partition, starts, weights)
    if multi_time:
        split_by_symbols(partition, model)
    refine_backward(partition, model, weights, workers, guarded=guarded, n_layers=n_layers)
    if partition.discrete and not any_dropped:
        return None
    blocks, firsts = partition.current().of_state, partition.current().firsts
    if any_dropped:
        blocks, firsts = by_first_appearance(np.where(dropped, np.int32(-1), blocks))
    return Found(blocks, firsts, weights, partition.residual)
