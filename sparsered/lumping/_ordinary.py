"""Ordinary lumping: the states of a block look alike and send the same mass into every block.

It holds from every start. In a CTMC, the rates inside a block do not count.
"""

import numpy as np

from sparsered._arrays import Array, from_parts, parts
from sparsered._assembly import assemble, by_first_appearance, nothing_merged
from sparsered._compiling import clock
from sparsered._flow import Flow, transposed
from sparsered._partition import Partition
from sparsered._precision import Inferred
from sparsered._threads import SERIAL, Workers
from sparsered.lumping._near_misses import (
    given_part,
    split_given_entries,
    split_given_transitions,
    split_given_values,
    transition_tolerance,
)
from sparsered.model import Model, given_numbers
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
        split_given_entries(partition, emission, given_part(model, "emission", partition.rtol))


def _by_own_outputs(model: Model, rtol: float, start: Array | None) -> Partition:
    partition = Partition(model.n_states, rtol, label_classes(model))
    if start is not None:
        partition.separate(start)
    _split_by_emission(partition, model)
    for field in ("rewards", "transition_rewards"):
        for name, values in getattr(model, field).items():
            partition.split(values)
            split_given_values(partition, values, given_part(model, (field, name), rtol))
    return partition


def by_outputs(model: Model, rtol: float, start: Array | None = None) -> Partition:
    """States parted by ``start``, their labels, emission and rewards, and ``near_miss_ranks``."""
    partition = _by_own_outputs(model, rtol, start)
    if not partition.discrete and (ranks := near_miss_ranks(model, rtol)) is not None:
        partition.separate(ranks)
    return partition


def near_miss_ranks(model: Model, rtol: float) -> Array | None:
    """Numbers that differ for states that only given numbers tell apart; None if there are none.

    A step that compares derived values, at the tolerance for rounded data, would merge these.
    """
    if not isinstance(rtol, Inferred):
        return None
    if not any(given_numbers(model).values()) and transition_tolerance(model, rtol) == rtol:
        return None
    wide = _lumped(model, float(rtol))
    if wide.discrete:
        return None
    blocks, firsts = by_first_appearance(_lumped(model, rtol).blocks())
    parents = wide.blocks()[firsts]
    order = np.argsort(parents, kind="stable")
    ranks = np.empty(len(firsts), np.int32)
    ranks[order] = np.arange(len(firsts)) - np.searchsorted(parents[order], parents[order])
    return ranks[blocks] if ranks.any() else None


def refine_forward(partition: Partition, model: Model, workers: Workers) -> None:
    rtol = partition.rtol
    if (narrower := transition_tolerance(model, rtol)) != rtol:
        partition.settle()
        partition.rtol = narrower
    given = given_part(model, "transition", partition.rtol)
    flow = Flow(parts(model.transition), skip_own=model.continuous)
    partition.stabilise(flow, workers)
    while partition.settle() or split_given_transitions(partition, model, given):
        partition.restabilise(flow, workers)
    partition.rtol = rtol


def _lumped(
    model: Model, rtol: float, start: Array | None = None, workers: Workers = SERIAL
) -> Partition:
    partition = _by_own_outputs(model, rtol, start)
    refine_forward(partition, model, workers)
    return partition


def ordinary_lumping(
    model: Model, rtol: float, start: Array | None = None, workers: Workers = SERIAL
) -> Reduction:
    """The coarsest ordinary lumping that refines ``start``."""
    started = clock()
    name, rule = "ordinary lumping", "ordinary"
    partition = _lumped(model, rtol, start, workers)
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
