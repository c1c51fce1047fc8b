"""A partition of the states that can only be refined."""

from functools import partial

import numpy as np
from scipy.sparse import csr_array

from sparsered._support import SERIAL, Array, Workers, from_parts, parts
from sparsered.kernels import signatures
from sparsered.reduction import combine
from sparsered.refinement._blocks import NO_SCALES, Blocks
from sparsered.refinement._flow import Flow
from sparsered.refinement._proposals import Proposals
from sparsered.refinement._splitters import Splitters

# On fewer entries, the splitters are done before the calls of a few passes would be.
_FEW_ENTRIES = 10_000


class Partition:
    """Splits blocks by values and by masses, and keeps track of what it took for equal.

    All splits are cautious at first: they never part values that are close. ``settle`` then cuts
    the runs of close values that are too wide as a whole.

    It is held as ``Blocks`` while passes over all states suffice, and then as ``Splitters``.
    """

    def __init__(self, n_states: int, rtol: float, start: Array | None = None) -> None:
        """``start`` numbers the first blocks, from 0 and below n."""
        self.n_states, self.rtol = n_states, rtol
        #: The widest relative spread of a value or mass within a block.
        self.residual = 0.0
        #: After ``stabilise``: the mass from each block's first state.
        self.leaders: csr_array | None = None
        labels = np.zeros(n_states, np.int32) if start is None else np.array(start, np.int32)
        self._blocks = Blocks.numbered(labels, int(labels.max()) + 1)
        self._splitters: Splitters | None = None
        # The last partition against whose blocks this one was stable.
        self._stable: Blocks | None = None
        self._too_wide: list[tuple[Array, Array] | csr_array] = []

    @property
    def n_blocks(self) -> int:
        return len(self._blocks if self._splitters is None else self._splitters)

    @property
    def discrete(self) -> bool:
        """Whether every block is one state."""
        return self.n_blocks == self.n_states

    @property
    def shared(self) -> Array:
        """Whether each state shares its block."""
        blocks = self.current()
        return (blocks.sizes > 1)[blocks.of_state]

    def blocks(self) -> Array:
        """The block of each state, numbered by first appearance."""
        return self.current().of_state.copy()

    def separate(self, keys: Array) -> None:
        """Split by values that must agree exactly."""
        if self.discrete:
            return
        if self._splitters is None and (crossed := self._blocks.crossed(keys)):
            self._blocks = crossed
        else:
            self._by_values(keys, NO_SCALES, 0.0, False)

    def split(self, values: Array, scales: Array | None = None, *, strict: bool = False) -> None:
        """Split by values that must agree within rtol of their size, or of the given scales."""
        scales = NO_SCALES if scales is None else scales
        self._record(self._by_values(values, scales, self.rtol, strict), (values, scales), strict)

    def split_roughly(self, values: Array, scales: Array) -> None:
        """The quick part of ``split``, for a condition that is checked in full later."""
        # Shifted that far, the values are their own scales.
        shifted = values + (np.abs(values).max() + 2 * scales.max())
        self._blocks, self._splitters = self.current().regrouped(shifted, self.rtol + 5e-16), None

    def split_by_rows(self, matrix: csr_array, *, strict: bool = False) -> None:
        """Split by each row of a sparse (k, n) matrix."""
        self._record(self._laid_out().by_rows(parts(matrix), self.rtol, strict), matrix, strict)

    def settle(self) -> bool:
        """Cut what is still wider than rtol, and say whether that split a block."""
        before = self.n_blocks
        pending, self._too_wide = self._too_wide, []
        for key in pending:
            if isinstance(key, tuple):
                self.split(*key, strict=True)
            else:
                self.split_by_rows(key, strict=True)
        return self.n_blocks > before

    def stabilise(self, flow: Flow, workers: Workers = SERIAL, seeds: Array | None = None) -> None:
        """Split until the states of a block send the same mass into every block.

        ``seeds`` are states that most others lead to, as for ``Proposals.run``.
        """
        if flow.n_entries < _FEW_ENTRIES and self._by_splitters_alone(flow, workers):
            return
        proposals = Proposals(self.current(), flow, self.rtol, workers)
        self._splitters = self._stable = None
        del self._blocks  # The passes need the memory.
        done = proposals.run(lambda blocks: self._follows_leaders(blocks, flow, workers), seeds)
        self._blocks = proposals.blocks
        if not done:
            self._stable = proposals.stable
            del proposals
            self.restabilise(flow, workers)

    def restabilise(self, flow: Flow, workers: Workers = SERIAL) -> None:
        """The same, for a partition that was stable before its last few splits."""
        if self.discrete:
            return
        splitters, stalls = self._laid_out(), 0
        splitters.by_queue(flow, self.rtol, strict=False)
        while not self.discrete and not self._follows_leaders(self.current(), flow, workers):
            spread = splitters.queue_the_wide(flow, self.rtol)
            # If even strict cuts split nothing, only the order of summation is left to blame.
            if spread <= self.rtol or stalls == 2:
                self.residual = max(self.residual, spread)
                return
            before = self.n_blocks
            splitters.by_queue(flow, self.rtol, strict=stalls == 1)
            stalls = stalls + 1 if self.n_blocks == before else 0

    def current(self) -> Blocks:
        if self._splitters is not None and len(self._splitters) > len(self._blocks):
            self._blocks = self._splitters.blocks()
        return self._blocks

    def _by_splitters_alone(self, flow: Flow, workers: Workers) -> bool:
        """Changes nothing if runs of close masses are left: how those are cut depends on order."""
        splitters = Splitters(self.current(), np.ones(self.n_blocks, bool))
        splitters.by_queue(flow, self.rtol, strict=False)
        blocks = splitters.blocks() if len(splitters) > self.n_blocks else self.current()
        if stable := blocks.discrete or self._follows_leaders(blocks, flow, workers):
            self._blocks, self._splitters = blocks, splitters
        return stable

    def _laid_out(self) -> Splitters:
        if self._splitters is None:
            self._splitters = Splitters(self._blocks, self._blocks.smaller_parts(self._stable))
            self._stable = None
        return self._splitters

    def _follows_leaders(self, blocks: Blocks, flow: Flow, workers: Workers) -> bool:
        """The quick form of the final check: each state against the first of its block."""
        groups = np.arange(len(blocks) + 1, dtype=np.uint32), blocks.firsts.view(np.uint32)
        rows = from_parts(*flow.rows, self.n_states)
        self.leaders = combine(rows, groups, None, blocks.of_state, len(blocks), not flow.skip_own)
        numbers = blocks.of_state.view(np.uint32)
        arguments = flow.rows, numbers, blocks.firsts, parts(self.leaders), flow.skip_own
        # Each thread needs room for every block.
        workers = workers.for_work(flow.n_entries).at_most(1 + flow.n_entries // len(blocks))
        check = partial(signatures.deviation, *arguments, np.zeros(1, np.int64))
        deviation = max(workers.run([check] * workers.count))
        if 2 * deviation > self.rtol:
            return False
        self.residual, self._stable = max(self.residual, deviation), blocks
        return True

    def _record(self, spread: float, key: tuple[Array, Array] | csr_array, strict: bool) -> None:
        if spread > self.rtol and not strict:
            self._too_wide.append(key)
        else:
            self.residual = max(self.residual, spread)

    def _by_values(self, values: Array, scales: Array, rtol: float, strict: bool) -> float:
        if self.discrete:
            return 0.0
        values = np.ascontiguousarray(values, dtype=np.float64)
        if self._splitters is None:
            if (spread := self._blocks.spread(values, rtol, scales)) > rtol and not len(scales):
                self._blocks = self._blocks.regrouped(values, rtol)
                spread = self._blocks.spread(values, rtol)
            if spread <= rtol:
                return spread
        return self._laid_out().by_values(values, scales, rtol, strict)
