"""Local lumping, for models in which each pass makes room for only a few more merges.

A pass costs O(m log n), and such a model can need n of them. Here a merge costs only the edges of
its two states, and wakes only their neighbours.
"""

import numpy as np

from sparsered._support import entry_rows, row_sums
from sparsered.kernels.cascade import MOST_EDGES, cascade
from sparsered.model import Model
from sparsered.reduction import Attempt, Reduction
from sparsered.refinement import Partition, split_by_symbols

_COMPARISONS_PER_EDGE = 64


def local_lumping(model: Model, rtol: float, multi_time: bool) -> Reduction:
    """Merge states with equal rows or proportional columns. The model must have starts."""
    attempt, n_states = Attempt(model, "pairs", multi_time), model.n_states
    transition, starts = model.transition, model.initial
    assert starts is not None
    edges = [(entry_rows(transition), transition.indices, transition.data)]
    edges.append((n_states + entry_rows(starts), starts.indices, starts.data))
    n_nodes = n_states + starts.shape[0]
    rewards = [*model.rewards.values(), *model.transition_rewards.values()]
    outputs = [np.maximum(sign * values, 0) for values in rewards for sign in (1, -1)]
    partition = Partition(n_states, rtol)
    if multi_time:
        split_by_symbols(partition, model)
        partition.settle()
    else:
        outputs += model.labels.values()
        if (emission := model.emission) is not None:
            edges.append((entry_rows(emission), n_nodes + emission.indices, emission.data))
            n_nodes += emission.shape[1]
    for node, output in enumerate(outputs, n_nodes):
        states = np.flatnonzero(output)
        edges.append((states, np.full(len(states), node), output[states]))
    sources, targets, values = map(np.concatenate, zip(*edges, strict=True))
    degrees = np.maximum(
        *(np.bincount(e, minlength=n_states)[:n_states] for e in (sources, targets))
    )
    blocks, weights, pairs, residual = cascade(
        np.array([targets, sources], np.int32),
        values,
        n_nodes + len(outputs),
        degrees <= MOST_EDGES,
        partition.blocks(),
        row_sums(transition) if model.continuous else np.ones(n_states),
        rtol / 2,
        _COMPARISONS_PER_EDGE * len(values),
    )
    residual = max(residual, partition.residual)
    return attempt.merge(blocks, weights, residual, pairs=pairs.copy())
