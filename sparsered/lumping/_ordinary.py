"""Ordinary lumping: the states of a block look alike and send the same mass into every block.

It holds from every start. In a CTMC, the rates inside a block do not count.
"""

import numpy as np

from sparsered._arrays import Array, from_parts, parts
from sparsered._assembly import assemble, nothing_merged
from sparsered._compiling import clock
from sparsered._flow import Flow, transposed
from sparsered._partition import Partition
from sparsered._threads import SERIAL, Workers
from sparsered.model import Model
from sparsered.reduction import Reduction


def label_classes(model: Model) -> Array:
    """A number for each combination of labels that occurs, from 0 and with none left out."""
    classes, n_classes = np.zeros(model.n_states, np.int32), 1
    for holds in model.labels.values():
        if n_classes == 1:
            classes, n_classes = (holds != holds[0]).astype(np.int32), 1 + (holds != holds[0]).any()
            continue
        keys = classes + holds.astype(np.int64) * n_classes
        numbers = np.cumsum(np.bincount(keys) > 0, dtype=np.int32) - 1
        classes, n_classes = numbers[keys], int(numbers[-1]) + 1
    return classes


def split_by_symbols(partition: Partition, model: Model) -> None:
    """Part states that differ in a label or in their emission."""
    if model.labels:
        partition.separate(label_classes(model))
    _split_by_emission(partition, model)


def _split_by_emission(partition: Partition, model: Model) -> None:
    if (emission := model.emission) is None:
        return
    if emission.nnz == model.n_states:
        partition.separate(emission.indices)
    else:
        by_symbol = transposed(parts(emission), emission.shape[1])
        partition.split_by_rows(from_parts(*by_symbol, model.n_states))


def by_outputs(model: Model, rtol: float, start: Array | None = None) -> Partition:
    """States parted by ``start``, their labels, their emission and their rewards."""
    partition = Partition(model.n_states, rtol, label_classes(model))
    if start is not None:
        partition.separate(start)
    _split_by_emission(partition, model)
    for values in (*model.rewards.values(), *model.transition_rewards.values()):
        partition.split(values)
    return partition


def refine_forward(partition: Partition, model: Model, workers: Workers) -> None:
    flow = Flow(parts(model.transition), skip_own=model.continuous)
    partition.stabilise(flow, workers)
    while partition.settle():
        partition.restabilise(flow, workers)


def ordinary_lumping(
    model: Model, rtol: float, start: Array | None = None, workers: Workers = SERIAL
) -> Reduction:
    """The coarsest ordinary lumping that refines ``start``."""
    started = clock()
    name, rule = "ordinary lumping", "ordinary"
    partition = by_outputs(model, rtol, start)
    refine_forward(partition, model, workers)
    if partition.discrete:
        return nothing_merged(model, name, rule, started)
    blocks, residual, leaders = partition.blocks(), partition.residual, partition.leaders
    del partition  # Assembly needs the memory.
    return assemble(
        model,
        blocks,
        None,
        name=name,
        rule=rule,
        started=started,
        residual=residual,
        transition=leaders,
    )
