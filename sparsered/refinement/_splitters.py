"""A partition laid out block by block, so that a split costs only the states it touches."""

import numpy as np

from sparsered._support import Array, Parts, read_only
from sparsered.kernels import refinement, signatures
from sparsered.refinement._blocks import Blocks
from sparsered.refinement._flow import Flow

_ALL = 2**62


class Splitters:
    """The refinement kernel's arrays and queue. Each split returns the spread that it left."""

    def __init__(self, blocks: Blocks, queued: Array) -> None:
        self._n_states = n_states = len(blocks.of_state)
        self._counters = np.zeros(refinement.N_COUNTERS, np.int64)
        self._arrays = refinement.Layout(
            order=np.empty(n_states, np.uint32),
            states=np.empty(n_states, refinement.STATE),
            blocks=np.empty(n_states, refinement.BLOCK),
            keys=np.empty(n_states),
            queue=np.empty(n_states, np.uint32),
            counters=self._counters,
        )
        self._work = np.empty(n_states, np.uint32), np.empty(n_states, np.uint32), np.empty(0)
        refinement.start_from(self._arrays, blocks.of_state.view(np.uint32), blocks.sizes, queued)

    def __len__(self) -> int:
        return int(self._counters[refinement.N_BLOCKS])

    @property
    def n_queued(self) -> int:
        return int(self._counters[refinement.N_QUEUED])

    def blocks(self) -> Blocks:
        return Blocks.numbered(self._arrays.states["block"].astype(np.int32), len(self))

    def by_values(self, values: Array, scales: Array, rtol: float, strict: bool) -> float:
        return refinement.split_by_values(self._arrays, read_only(values), scales, rtol, strict)

    def by_rows(self, keys: Parts, rtol: float, strict: bool) -> float:
        return refinement.split_by_splitters(
            self._arrays, keys, keys, False, False, self._work, rtol, strict, _ALL
        )

    def by_queue(self, flow: Flow, rtol: float, strict: bool, most_states: int = _ALL) -> None:
        """Stops early before the splitters have held more than ``most_states`` in all."""
        if len(self) == self._n_states or not self.n_queued:
            return
        if 8 * self._counters[refinement.N_ALONE] > self._n_states:
            flow.prepare(np.flatnonzero(self._arrays.states["position"] != refinement.ALONE))
        long_rows = flow.longest_row > refinement.LONG_ROW
        work = (*self._work[:2], np.empty(self._n_states if long_rows else 0))
        refinement.split_by_splitters(
            self._arrays,
            flow.columns,
            flow.rows,
            True,
            flow.skip_own,
            work,
            rtol,
            strict,
            most_states,
        )

    def queue_the_wide(self, flow: Flow, rtol: float) -> float:
        """Queue the blocks into which the mass spreads by over rtol. Returns the widest spread."""
        targets = np.zeros(len(self), signatures.TARGET)
        spread = signatures.spread(self._arrays, flow.rows, flow.skip_own, targets, self._work)
        # The widest first: its cuts often settle the others, whatever the numbering.
        wide = np.flatnonzero(targets["gap"] > rtol)
        refinement.enqueue_all(self._arrays, wide[np.argsort(-targets["gap"][wide])])
        return spread
