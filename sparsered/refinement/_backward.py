"""Splitting by how states are first reached, and by what they receive from each block."""

import numpy as np
from scipy.sparse import csr_array

from sparsered._support import Array, Workers, from_parts, parts, read_only
from sparsered.kernels import reversal, signatures
from sparsered.model import Model
from sparsered.refinement._balance import Balance
from sparsered.refinement._flow import Flow
from sparsered.refinement._partition import Partition


def arrivals(transition: csr_array, starts: csr_array) -> tuple[Array, Array, int]:
    """Each state's layer (-1 if unreachable), its first-arrival mass, and the number of depths.

    A layer is the states at one depth, divided further if their masses span too many exponents.
    Masses are scaled within their layer.
    """
    n_states = transition.shape[0]
    records = np.zeros(n_states, reversal.ARRIVAL)
    layers, weights = np.full(n_states, -1, np.int32), np.zeros(n_states)
    queue = np.empty(n_states, np.uint32)
    n_layers = reversal.first_arrival(
        parts(transition), parts(starts), records, queue, layers, weights
    )
    if len(faint := np.flatnonzero(records["lost"])):
        bands = records["lost"][faint].astype(np.int64) * n_layers + layers[faint]
        layers[faint] = n_layers + np.unique(bands, return_inverse=True)[1]
    return layers, weights, n_layers


def first_arrival(model: Model) -> tuple[Array, Array, int]:
    """``arrivals`` from the model's starts. With every start allowed, all weights are 1."""
    if model.initial is None:
        return np.zeros(model.n_states, np.int32), np.ones(model.n_states), 1
    return arrivals(model.transition, model.initial)


def split_by_starts(partition: Partition, starts: csr_array, weights: Array | None) -> None:
    """Part states that some start does not weigh in proportion to ``weights``."""
    shares = starts.data if weights is None else starts.data / weights[starts.indices]
    partition.split_by_rows(from_parts(starts.indptr, starts.indices, shares, starts.shape[1]))


def refine_backward(
    partition: Partition,
    model: Model,
    weights: Array | None,
    workers: Workers,
    *,
    guarded: bool = True,
    n_layers: int = 0,
) -> None:
    """Split until the states of a block receive in proportion to their weights from every block."""
    if partition.discrete:
        return
    indptr, indices, data = matrix = parts(model.transition)
    if weights is not None:
        data, out_of_range = np.empty(len(data)), np.zeros(model.n_states, bool)
        reversal.rescale(matrix, weights, data, out_of_range)
        if out_of_range.any():
            partition.separate(np.where(out_of_range, np.arange(model.n_states), -1))
    flow = Flow((indptr, indices, read_only(data)), skip_own=model.continuous, reverse=True)
    exits = signatures.row_sums(matrix, np.empty(model.n_states * model.continuous))
    if weights is not None and model.continuous:
        exits[weights == 0] = 0

    def own_block_score(blocks: Array) -> tuple[Array, Array]:
        # In a generator it cancels, so its terms set the tolerance.
        inflow, lost = np.zeros(model.n_states), np.zeros(model.n_states)
        reversal.mass_within(flow.columns, blocks, inflow, lost)
        return inflow - exits, (inflow + exits) / 2

    if model.continuous and not partition.discrete:
        partition.split_roughly(*own_block_score(partition.current().of_state))
    starts = None if weights is None or model.initial is None else model.initial.indices
    # At first arrival, each state of a DTMC receives just its own weight from the layer before.
    if starts is not None and not model.continuous and partition.n_blocks < 2 * n_layers:
        starts = starts[:0]
    partition.stabilise(flow, workers, starts)
    balance = Balance(model.transition, weights, partition.rtol)
    while not partition.discrete:
        before = partition.n_blocks
        if model.continuous:
            partition.split(*own_block_score(partition.current().of_state), strict=True)
        if partition.n_blocks == before and not partition.settle():
            if guarded:
                flow.release()
                balance.split(partition)
            if partition.n_blocks == before:
                return
        partition.restabilise(flow, workers)
