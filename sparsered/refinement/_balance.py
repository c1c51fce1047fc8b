"""The guard against slow drift on the reachable side.

That side compares what states receive. Two cycles that pass 1e-13 of their mass from one to the
other receive the same to any tolerance, yet one ends up with it all. The kernel finds such blocks.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from sparsered._support import Array, parts, read_only
from sparsered.kernels import balance, graph, quotient
from sparsered.refinement._partition import Partition


class Drift(NamedTuple):
    """For each state: the part that is out of balance, or 0; its slow flow, net and gross."""

    parts: Array
    net: Array
    gross: Array


class Balance:
    """Checks partitions of one chain, with weights that are 0 for the states to leave out."""

    def __init__(self, transition: csr_array, weights: Array | None, rtol: float) -> None:
        self._matrix, self._rtol = parts(transition), max(rtol, 1e-15)
        self._weights = np.ones(transition.shape[0]) if weights is None else weights

    @cached_property
    def _cyclic(self) -> Array:
        return graph.strong_components(self._matrix)[1]

    def drift(self, blocks: Array) -> Drift | None:
        """None if the shares hold at every time scale."""
        n_states, n_blocks = len(blocks), int(blocks.max()) + 1
        blocks = np.where(self._weights > 0, blocks, np.int32(-1))
        marks, leaks = np.zeros(n_states, np.int32), np.zeros((2, n_states))
        # Only the pages that the largest block needs are ever touched.
        scratch = (
            np.empty(n_states, balance.NODE),
            np.empty(len(self._matrix[2]), balance.EDGE),
            np.empty(n_blocks, balance.TARGET),
        )
        found = balance.find_imbalances(
            self._matrix,
            quotient.group(blocks, n_blocks),
            blocks,
            quotient.shares(blocks, n_blocks, read_only(self._weights)),
            self._cyclic,
            self._rtol,
            scratch,
            marks,
            leaks,
        )
        return Drift(marks, *leaks) if found else None

    def split(self, partition: Partition) -> None:
        """Split the blocks that drift, by their slow flows if these tell states apart."""
        before = partition.n_blocks
        if not partition.discrete and (drift := self.drift(partition.blocks())):
            partition.split(drift.net, drift.gross / 2, strict=True)
            if partition.n_blocks == before:
                partition.separate(drift.parts)
