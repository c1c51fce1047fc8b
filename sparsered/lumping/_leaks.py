"""The guard against slow leaks on the reachable side.

That side compares what states receive. Two cycles that hold with probability 1 - 1e-13 and
1 - 5e-13 receive the same to any tolerance, yet one lasts five times as long. The difference
shows only in what they lose. So states on cycles are parted when their small branches differ by
an amount that the refinement could not have seen. A larger difference was seen and is made up for
elsewhere, so it costs no merge.
"""

import numpy as np
from scipy.sparse import csr_array

from sparsered._arrays import Array, parts
from sparsered._partition import Partition
from sparsered.kernels import reversal

# Branches are summed below one threshold after another, so that a small one cannot hide a far
# smaller one. The factor is no round number, so that typed probabilities do not sit on an edge.
_THRESHOLD_STEP = 1.2345e-3
_UNSEEN = 64


def on_cycles(transition: csr_array) -> Array:
    """Whether each state can return to itself."""
    from scipy.sparse.csgraph import connected_components  # Slow to import, and rarely needed.

    _, components = connected_components(transition.copy(), connection="strong")
    return (np.bincount(components)[components] > 1) | (transition.diagonal() > 0)


def split_by_leaks(partition: Partition, transition: csr_array, exits: Array) -> None:
    """Split the blocks that hide different leaks. ``exits`` is 0 for the states to pass over."""
    limits = np.where(partition.shared, exits, 0.0)
    rtol = max(partition.rtol, 1e-15)
    cyclic = None
    threshold = _THRESHOLD_STEP
    while not partition.discrete:
        leaks = np.empty(len(exits))
        largest = reversal.small_branches(parts(transition), limits, threshold, leaks)
        if not largest:
            return
        while largest < threshold:
            threshold *= _THRESHOLD_STEP
        blocks = partition.blocks()
        suspect = _hiding(blocks, partition.n_blocks, leaks, limits, rtol)
        if suspect.any():
            cyclic = on_cycles(transition) if cyclic is None else cyclic
            suspect &= np.bincount(blocks[cyclic], minlength=len(suspect)) > 0
            partition.split(np.where(suspect[blocks], leaks, 0.0), strict=True)


def _hiding(blocks: Array, n_blocks: int, leaks: Array, exits: Array, rtol: float) -> Array:
    """Whether each block has two leaks that differ relatively, but not next to their rows."""
    sample = np.zeros(n_blocks)
    sample[blocks] = leaks
    uneven = np.zeros(n_blocks, bool)
    uneven[blocks[np.abs(leaks - sample[blocks]) > rtol / 2 * leaks]] = True
    states = np.flatnonzero(uneven[blocks])
    states = states[np.lexsort((leaks[states], blocks[states]))]
    lower, upper = states[:-1], states[1:]
    gap = leaks[upper] - leaks[lower]
    unseen = gap <= _UNSEEN * rtol * np.maximum(exits[lower], exits[upper])
    hidden = (blocks[lower] == blocks[upper]) & (gap > rtol * leaks[upper]) & unseen
    hiding = np.zeros(n_blocks, bool)
    hiding[blocks[upper[hidden]]] = True
    return hiding
