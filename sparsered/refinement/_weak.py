"""Splitting by where states go once they leave their block, and by what they earn until then.

A reward counts as a move into a state of its own, a *purse*. So a state that earns is never silent,
and the states of a block earn the same per unit of mass that leaves it.
"""

import numpy as np
from scipy.sparse import csr_array, hstack

from sparsered._support import Array, Parts, entry_rows, from_parts, parts, read_only, row_sums
from sparsered.kernels import graph, refinement, signatures, weak_passes
from sparsered.kernels import weak as kernels
from sparsered.model import Model
from sparsered.reduction import by_first_appearance
from sparsered.refinement._blocks import Blocks
from sparsered.refinement._flow import transposed
from sparsered.refinement._forward import label_classes, near_miss_ranks
from sparsered.refinement._near_misses import transition_tolerance

# A smaller mass loses digits as a share of its row, or in the mean of a block.
_FAINTEST = 1e-290


def with_purses(model: Model) -> tuple[csr_array, list[str]]:
    """The transitions with a purse for each reward's gains and one for its losses; their names."""
    purses = [
        (name, csr_array(np.maximum(sign * values, 0.0)[:, None]))
        for name, values in (*model.rewards.items(), *model.transition_rewards.items())
        for sign in (1, -1)
        if (sign * values).max() > 0
    ]
    if not purses:
        return model.transition, []
    moves = hstack([model.transition, *(column for _, column in purses)], format="csr")
    indptr = np.pad(moves.indptr, (0, len(purses)), "edge").astype(np.int32, copy=False)
    indices = moves.indices.astype(np.int32, copy=False)
    return from_parts(indptr, indices, moves.data, moves.shape[1]), [name for name, _ in purses]


def _refined(labels: Array, keys: Array) -> Array:
    return np.unique(labels.astype(np.int64) * (keys.max() + 1) + keys, return_inverse=True)[1]


def _first_blocks(model: Model, moves: csr_array, rtol: float, start: Array | None) -> Array:
    labels, n_states = label_classes(model), moves.shape[0]
    for keys in (start, near_miss_ranks(model, rtol)):
        labels = labels if keys is None else _refined(labels, keys)
    labels = np.append(labels, labels.max() + 1 + np.arange(n_states - model.n_states))
    if moves.data.min(initial=1.0) < _FAINTEST * n_states * moves.data.max(initial=1.0):
        senders, scales = entry_rows(moves), np.maximum(row_sums(moves), 1.0)
        faint = senders[moves.data < _FAINTEST * scales[senders]]
        alone = np.zeros(n_states, np.int64)
        alone[faint] = faint + 1
        labels = _refined(labels, alone)
    return labels.astype(np.int32)


def _laid_out(labels: Array, n_blocks: int, masses: Array) -> kernels.Layout:
    n_states = len(labels)
    partition = kernels.Layout(
        np.empty(n_states, np.uint32),
        np.zeros(n_states, kernels.STATE),
        np.zeros(n_states, kernels.BLOCK),
        np.zeros(refinement.N_COUNTERS, np.int64),
        *np.empty((2, n_states)),
    )
    weak_passes.start_from(partition, labels, n_blocks, masses)
    return partition


def _gaps(partition: kernels.Layout, rows: Parts, blocks: Array, work: Array) -> Array:
    """The final check: for each block, the widest spread of the shares that go into it."""
    gaps = np.zeros(int(partition.counters[kernels.N_BLOCKS]))
    weak_passes.spreads(partition, rows, blocks, gaps, np.zeros(len(gaps), signatures.TARGET), work)
    return gaps


def _by_peeling(rows: Parts, labels: Array, rtol: float) -> tuple[Array, float] | None:
    """The result for a chain without cycles, unless that pass has missed a difference."""
    first = Blocks.numbered(labels.copy(), int(labels.max()) + 1)
    if (peeled := first.peeled(rows, rtol, weak=True)) is None:
        return None
    blocks, work = read_only(peeled.of_state), np.empty((2, len(labels)), np.uint32)
    partition = _laid_out(blocks, len(peeled), weak_passes.leaving(rows, blocks))
    widest = float(_gaps(partition, rows, blocks, work).max())
    return (peeled.of_state, widest) if widest <= rtol else None


def _by_splitters(rows: Parts, labels: Array, rtol: float) -> tuple[Array, float]:
    columns = transposed(rows, n_states := len(labels))
    masses = weak_passes.leaving(rows, labels)
    if (divergent := graph.distances(columns, masses > 0) < 0).any():
        keys = 2 * labels.astype(np.int64) + divergent
        labels = read_only((np.cumsum(np.bincount(keys) > 0, dtype=np.int32) - 1)[keys])
        masses = weak_passes.leaving(rows, labels)
    sizes = np.bincount(labels)
    partition, work = _laid_out(labels, len(sizes), masses), np.empty((4, n_states), np.uint32)
    silence = kernels.Silence(
        graph.strong_components(rows)[1],
        *(np.zeros(n_states, kind) for kind in (kernels.COUNT, kernels.SEARCH, kernels.PATH)),
        *work[2:],
    )
    splitters, before = np.delete(np.arange(len(sizes)), sizes.argmax()), 0
    while True:
        kernels.refine(partition, silence, rows, columns, splitters, work, rtol)
        blocks = read_only(partition.states["block"].astype(np.int32))
        # The mass into a block that was never a splitter is a difference, which hides rare moves.
        gaps = _gaps(partition, rows, blocks, work)
        if len(gaps) == before or not len(splitters := np.flatnonzero(gaps > rtol)):
            return by_first_appearance(blocks)[0], float(gaps.max())
        before = len(gaps)


def stable_weakly(model: Model, rtol: float, start: Array | None = None) -> tuple[Array, float]:
    """The blocks of the coarsest weak lumping that refines ``start``, and the widest spread."""
    moves = with_purses(model)[0]
    rows, labels = parts(moves), read_only(_first_blocks(model, moves, rtol, start))
    rtol = float(transition_tolerance(model, rtol))
    blocks, residual = _by_peeling(rows, labels, rtol) or _by_splitters(rows, labels, rtol)
    return blocks[: model.n_states], residual  # The purses come last, and so do their numbers.
