"""A partition of the states that can only be refined: the Python face of the refinement kernel."""

from itertools import count

import numpy as np
from scipy.sparse import csr_array

from sparsered._support import SERIAL, Array, Workers, from_parts, parts, read_only
from sparsered.kernels import refinement, signatures
from sparsered.reduction import by_first_appearance, combine
from sparsered.refinement._flow import Flow

# Sums of at most LONG_ROW terms are not compensated, and can be off by this much.
_SUM_ROUNDING = 1e-13
# A round costs as much as the splitters that hold about this share of the states.
_ROUND_SHARE = 1 / 8
_MOST_PRODUCTS = 6
_MOST_FREE_ROUNDS = 8


class Partition:
    """Splits blocks by values and by masses, and keeps track of what it took for equal.

    All splits are cautious at first: they never part values that are close. ``settle`` then cuts
    the runs of close values that are too wide as a whole.
    """

    def __init__(self, n_states: int, rtol: float, start: Array | None = None) -> None:
        """``start`` numbers the first blocks from 0, with none left out."""
        self.n_states, self.rtol = n_states, rtol
        #: The widest relative spread of a value or mass within a block.
        self.residual = 0.0
        #: After ``stabilise``: the mass from each block's first state, blocks by first appearance.
        self.leaders: csr_array | None = None
        # NumPy allocates, since it asks the system for huge pages and Numba does not.
        self._states = np.empty(n_states, refinement.STATE)
        self._counters = np.zeros(refinement.N_COUNTERS, np.int64)
        self._arrays = refinement.Layout(
            order=np.empty(n_states, np.uint32),
            states=self._states,
            blocks=np.empty(n_states, refinement.BLOCK),
            keys=np.empty(n_states),
            queue=np.empty(n_states, np.uint32),
            counters=self._counters,
        )
        self._work = np.empty(n_states, np.uint32), np.empty(n_states, np.uint32), np.empty(0)
        self._too_wide: list[tuple[Array, Array] | csr_array] = []
        labels = np.zeros(n_states, np.int32) if start is None else np.array(start, np.int32)
        refinement.start_from(self._arrays, labels.view(np.uint32), int(labels.max()) + 1)

    @property
    def n_blocks(self) -> int:
        return int(self._counters[refinement.N_BLOCKS])

    @property
    def discrete(self) -> bool:
        """Whether every block is one state."""
        return self.n_blocks == self.n_states

    @property
    def shared(self) -> Array:
        """Whether each state shares its block."""
        return self._states["position"] != refinement.ALONE

    def blocks(self) -> Array:
        """The block of each state, in no particular numbering."""
        return self._states["block"].astype(np.int32)

    def separate(self, keys: Array) -> None:
        """Split by values that must agree exactly."""
        self._by_values(keys, np.empty(0), 0.0, False)

    def split(self, values: Array, scales: Array | None = None, *, strict: bool = False) -> None:
        """Split by values that must agree within rtol of their size, or of the given scales."""
        scales = np.empty(0) if scales is None else scales
        self._record(self._by_values(values, scales, self.rtol, strict), (values, scales), strict)

    def split_by_rows(self, matrix: csr_array, *, strict: bool = False) -> None:
        """Split by each row of a sparse (k, n) matrix."""
        keys = parts(matrix)
        spread = refinement.split_by_splitters(
            self._arrays, keys, keys, False, False, self._work, self.rtol, strict
        )
        self._record(spread, matrix, strict)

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

    def stabilise(self, flow: Flow, workers: Workers = SERIAL) -> None:
        """Split until the states of a block send the same mass into every block."""
        if flow.reverse:
            self._prepare(flow)
        self._rounds(flow, workers)
        self.restabilise(flow, workers)

    def restabilise(self, flow: Flow, workers: Workers = SERIAL) -> None:
        """The same, for a partition that was stable before its last few splits."""
        self._splitters(flow, strict=False)
        stalls = 0
        while not self.discrete and not self._follows_leaders(flow, workers):
            targets = np.zeros(self.n_blocks, signatures.TARGET)
            spread = signatures.spread(self._arrays, flow.rows, flow.skip_own, targets, self._work)
            # If even strict cuts split nothing, only the order of summation is left to blame.
            if spread <= self.rtol or stalls == 2:
                self.residual = max(self.residual, spread)
                return
            before = self.n_blocks
            # The widest first: its cuts often settle the others, whatever the numbering.
            wide = np.flatnonzero(targets["gap"] > self.rtol)
            refinement.enqueue_all(self._arrays, wide[np.argsort(-targets["gap"][wide])])
            self._splitters(flow, strict=stalls == 1)
            stalls = stalls + 1 if self.n_blocks == before else 0

    def _follows_leaders(self, flow: Flow, workers: Workers) -> bool:
        """The quick form of the final check: each state against the first of its block."""
        blocks, firsts = by_first_appearance(self.blocks())
        groups = np.arange(len(firsts) + 1, dtype=np.uint32), firsts.view(np.uint32)
        rows = from_parts(*flow.rows, self.n_states)
        self.leaders = combine(rows, groups, None, blocks, len(firsts), not flow.skip_own)
        arguments = flow.rows, blocks.view(np.uint32), firsts, parts(self.leaders), flow.skip_own
        deviation = max(workers.over_ranges(signatures.deviation, arguments, self.n_states))
        if 2 * deviation > self.rtol:
            return False
        self.residual = max(self.residual, deviation)
        return True

    def _record(self, spread: float, key: tuple[Array, Array] | csr_array, strict: bool) -> None:
        if spread > self.rtol and not strict:
            self._too_wide.append(key)
        else:
            self.residual = max(self.residual, spread)

    def _by_values(self, values: Array, scales: Array, rtol: float, strict: bool) -> float:
        if self.discrete:
            return 0.0
        values = read_only(np.ascontiguousarray(values, dtype=np.float64))
        return refinement.split_by_values(self._arrays, values, scales, rtol, strict)

    def _rounds(self, flow: Flow, workers: Workers) -> None:
        """Stand in for the whole queue with random products, while the queue is long.

        States with different products differ in the mass into some block of the final partition.
        A state lies in a queued block O(log n) times, which bounds the number of rounds.
        """
        per_row = flow.n_entries // self.n_states + 1
        # Forward, all states send the same mass in total, so the queue alone says what is due.
        # Rounds on long rows are cheap next to the transpose that they may save.
        n_free = max(int(flow.reverse), min(_MOST_FREE_ROUNDS, per_row // 16))
        vector, values = np.empty(self.n_states), np.empty(self.n_states)
        for done in count():
            least = int(_ROUND_SHARE * self.n_states) + 1
            if done < n_free:
                least = int(done > 0 or not flow.reverse)
            if self.discrete or not refinement.empty_queue(self._arrays, least):
                return
            # Where rounds go on and on, several products share the cost of one split.
            n_products = max(1, min(done, _MOST_PRODUCTS, 64 // per_row))
            rate = -1.0 * flow.skip_own
            if n_products > 1 and flow.skip_own:
                rate = flow.row_sum_bound
            elif flow.reverse:  # Rescaled masses could overflow in a power.
                n_products = 1
            signatures.block_noise(self._states, done * 0x9E3779B1, values)
            for _ in range(n_products):
                vector, values = values, vector
                arguments = self._states, flow.rows, vector, rate
                workers.over_ranges(signatures.signatures, arguments, self.n_states, values)
            self._by_values(values, np.empty(0), n_products * (self.rtol + _SUM_ROUNDING), False)

    def _prepare(self, flow: Flow) -> None:
        if 8 * self._counters[refinement.N_ALONE] > self.n_states and not self.discrete:
            flow.prepare(self.shared)

    def _splitters(self, flow: Flow, strict: bool) -> None:
        if self.discrete or not self._counters[refinement.N_QUEUED]:
            return
        self._prepare(flow)
        long_rows = flow.longest_row > refinement.LONG_ROW
        work = (*self._work[:2], np.empty(self.n_states if long_rows else 0))
        refinement.split_by_splitters(
            self._arrays, flow.columns, flow.rows, True, flow.skip_own, work, self.rtol, strict
        )
