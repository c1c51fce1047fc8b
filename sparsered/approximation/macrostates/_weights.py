"""Positive weights that are stationary wherever the chain has a stationary law."""

import numpy as np
from scipy.sparse import block_array, csr_array

from sparsered._support import Array, parts
from sparsered.kernels import cuts
from sparsered.reduction import by_first_appearance
from sparsered.solvers import Chain

_BALANCED = 1e-9
_LEAST_WEIGHT = 1e-150
# The closed classes outweigh the transient states by about this much, as in a long run.
_LONG_RUN = 1e6
# Each basin takes a linear solve.
_MOST_BASINS = 32


def long_run_weights(chain: Chain) -> Array:
    """Time spent in each state in a long run from a uniform start."""
    weights = _by_detailed_balance(chain.graph)
    if weights is None:
        weights = _by_solving(chain)
    return np.maximum(weights / weights.sum(), _LEAST_WEIGHT)


def with_transients_placed(chain: Chain, blocks: Array, weights: Array) -> tuple[Array, Array]:
    """Blocks and weights in which transient states do not disturb the groups that never end.

    There they weigh nothing, or such a group would leak. Where those groups are whole closed
    classes, each of these states goes to the one in which it most likely ends.
    """
    closed = chain.classes >= 0
    lasting = np.unique(blocks[closed])
    passing = ~closed & np.isin(blocks, lasting)
    if passing.any() and 1 < len(lasting) <= _MOST_BASINS:
        of_class = np.empty(chain.classes.max() + 1, np.int32)
        of_class[chain.classes[closed]] = blocks[closed]
        if np.array_equal(of_class[chain.classes[closed]], blocks[closed]):
            chances = [chain.average(1.0 * (blocks == block))[passing] for block in lasting]
            blocks = blocks.copy()
            blocks[passing] = lasting[np.argmax(chances, axis=0)]
    return by_first_appearance(blocks)[0], np.where(passing, 0.0, weights)


def _by_detailed_balance(graph: csr_array) -> Array | None:
    """A reversible chain needs no solver."""
    back, n_states = csr_array(graph.T), graph.shape[0]
    if not (
        np.array_equal(graph.indptr, back.indptr) and np.array_equal(graph.indices, back.indices)
    ):
        return None
    logs, roots = np.empty(n_states), np.empty(n_states, np.int32)
    if cuts.balance(parts(graph), back.data, logs, roots) > _BALANCED:
        return None
    peaks = np.zeros(n_states)
    np.maximum.at(peaks, roots, logs)
    weights = np.exp(logs - peaks[roots])
    return weights * np.bincount(roots)[roots] / np.bincount(roots, weights)[roots]


def _by_solving(chain: Chain) -> Array:
    transient, classes = chain.classes < 0, chain.classes + 1
    stays, arrived = np.zeros(chain.n_states), np.ones(chain.n_states)
    if transient.any():
        # One more state stands for the closed classes, and starts the chain afresh.
        rows = chain.graph[np.flatnonzero(transient)]
        restart = np.full((1, rows.shape[0]), rows.data.max() / rows.shape[0])
        inner, leaving = rows[:, np.flatnonzero(transient)], csr_array(rows @ ~transient[:, None])
        law = Chain(block_array([[inner, leaving], [csr_array(restart), None]], format="csr")).laws
        stays[transient] = law[:-1] / law[:-1].sum()
        ends = np.where(transient, 0, stays @ chain.graph)
        arrived += ends * (rows.shape[0] / (ends.sum() or 1))
    shares = np.bincount(classes, arrived)[classes] / chain.n_states
    return np.where(transient, stays, _LONG_RUN * shares * chain.laws)
