"""Ordinary lumping: the states of a block look alike and send the same mass into every block.

It holds from every start. In a CTMC, the rates inside a block do not count.
"""

import time

from sparsered._arrays import Array, from_parts, parts
from sparsered._assembly import assemble, unchanged
from sparsered._partition import Flow, Partition, transposed
from sparsered._threads import SERIAL, Workers
from sparsered.model import Model
from sparsered.reduction import Reduction, Step


def split_by_symbols(partition: Partition, model: Model) -> None:
    """Part states that differ in a label or in their emission."""
    for holds in model.labels.values():
        partition.separate(holds)
    if (emission := model.emission) is None:
        return
    if emission.nnz == model.n_states:
        partition.separate(emission.indices)
    else:
        by_symbol = transposed(parts(emission), emission.shape[1])
        partition.split_by_rows(from_parts(*by_symbol, model.n_states))


def split_by_outputs(partition: Partition, model: Model) -> None:
    """Part states that differ in a label, their emission or a reward."""
    split_by_symbols(partition, model)
    for values in (*model.rewards.values(), *model.transition_rewards.values()):
        partition.split(values)


def refine_forward(partition: Partition, model: Model, workers: Workers) -> None:
    flow = Flow(parts(model.transition), skip_own=model.continuous)
    partition.stabilise(flow, workers)
    while partition.settle():
        partition.restabilise(flow)


def nothing_merged(model: Model, name: str, side: str, started: float) -> Reduction:
    seconds = time.perf_counter() - started
    return unchanged(model, Step(name, side, model.n_states, model.n_states, seconds, 0.0))


def ordinary_lumping(
    model: Model, rtol: float, start: Array | None = None, workers: Workers = SERIAL
) -> Reduction:
    """The coarsest ordinary lumping that refines ``start``."""
    started = time.perf_counter()
    name, side = "ordinary lumping", "observable"
    partition = Partition(model.n_states, rtol, start)
    split_by_outputs(partition, model)
    refine_forward(partition, model, workers)
    if partition.discrete:
        return nothing_merged(model, name, side, started)
    blocks, residual = partition.blocks(), partition.residual
    del partition  # Assembly needs the memory.
    return assemble(
        model,
        blocks,
        None,
        name=name,
        side=side,
        started=started,
        residual=residual,
        representative=True,
    )
