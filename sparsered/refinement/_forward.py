"""Splitting by what states show, and by what they send into each block."""

import numpy as np

from sparsered._support import SERIAL, Array, Workers, from_parts, parts
from sparsered.model import Inferred, Model, given_numbers
from sparsered.reduction import by_first_appearance
from sparsered.refinement import _near_misses
from sparsered.refinement._flow import Flow, transposed
from sparsered.refinement._partition import Partition


def label_classes(model: Model) -> Array:
    """A number for each combination of labels that occurs, from 0 and with none left out."""
    classes, n_classes = np.zeros(model.n_states, np.int32), 1
    for holds in model.labels.values():
        if n_classes == 1:
            other = ~holds if holds[0] else holds
            classes, n_classes = other.astype(np.int32), 2 if other.any() else 1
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
        _near_misses.split_given_entries(
            partition, emission, _near_misses.given_part(model, "emission", partition.rtol)
        )


def _by_own_outputs(model: Model, rtol: float, start: Array | None) -> Partition:
    partition = Partition(model.n_states, rtol, label_classes(model))
    if start is not None:
        partition.separate(start)
    _split_by_emission(partition, model)
    for field in ("rewards", "transition_rewards"):
        for name, values in getattr(model, field).items():
            partition.split(values)
            _near_misses.split_given_values(
                partition, values, _near_misses.given_part(model, (field, name), rtol)
            )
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
    if (
        not any(given_numbers(model).values())
        and _near_misses.transition_tolerance(model, rtol) == rtol
    ):
        return None
    wide = stable_forward(model, float(rtol))
    if wide.discrete:
        return None
    blocks, firsts = by_first_appearance(stable_forward(model, rtol).blocks())
    parents = wide.blocks()[firsts]
    order = np.argsort(parents, kind="stable")
    ranks = np.empty(len(firsts), np.int32)
    ranks[order] = np.arange(len(firsts)) - np.searchsorted(parents[order], parents[order])
    return ranks[blocks] if ranks.any() else None


def refine_forward(partition: Partition, model: Model, workers: Workers) -> None:
    rtol = partition.rtol
    if (narrower := _near_misses.transition_tolerance(model, rtol)) != rtol:
        partition.settle()
        partition.rtol = narrower
    given = _near_misses.given_part(model, "transition", partition.rtol)
    flow = Flow(parts(model.transition), skip_own=model.continuous)
    partition.stabilise(flow, workers)
    while partition.settle() or _near_misses.split_given_transitions(partition, model, given):
        partition.restabilise(flow, workers)
    partition.rtol = rtol


def stable_forward(
    model: Model, rtol: float, start: Array | None = None, workers: Workers = SERIAL
) -> Partition:
    partition = _by_own_outputs(model, rtol, start)
    refine_forward(partition, model, workers)
    return partition
