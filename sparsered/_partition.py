"""A partition of the states that can only be refined: the Python face of the refinement kernel."""

import numpy as np
from scipy.sparse import csr_array

from sparsered._arrays import Array, Parts, parts, read_only
from sparsered._threads import SERIAL, Workers
from sparsered.kernels import refinement, reversal

# Sums of at most LONG_ROW terms are not compensated, and can be off by this much.
_SUM_ROUNDING = 1e-13
# A round costs as much as the splitters that hold about this share of the states.
_ROUND_SHARE = 1 / 8


def transposed(matrix: Parts, n_columns: int) -> Parts:
    size = len(matrix[2])
    out = np.zeros(n_columns + 2, np.uint32), np.empty(size, np.uint32), np.empty(size)
    reversal.transpose(matrix, out)
    size = out[0][n_columns]
    return read_only(out[0][:-1]), read_only(out[1][:size]), read_only(out[2][:size])


class Flow:
    """A square matrix of masses from row to column, whose transpose is built on first use."""

    def __init__(self, matrix: Parts, *, skip_own: bool, reverse: bool = False) -> None:
        self.skip_own = skip_own
        self._forms = {reverse: matrix}

    def _form(self, by_column: bool) -> Parts:
        if by_column not in self._forms:
            other = self._forms[not by_column]
            self._forms[by_column] = transposed(other, len(other[0]) - 1)
        return self._forms[by_column]

    @property
    def rows(self) -> Parts:
        return self._form(False)

    @property
    def columns(self) -> Parts:
        return self._form(True)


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
        # NumPy allocates, since it asks the system for huge pages and Numba does not.
        self._states = np.empty(n_states, refinement.STATE)
        self._counters = np.zeros(refinement.N_COUNTERS, np.int64)
        self._arrays = (
            np.empty(n_states, np.uint32),
            self._states,
            np.empty(n_states, refinement.BLOCK),
            np.empty(n_states),
            np.empty(n_states, np.uint32),
            self._counters,
        )
        self._work = np.empty(n_states, np.uint32), np.empty(n_states, np.uint32), np.empty(0)
        self._too_wide: list[tuple[Array, Array] | csr_array] = []
        labels = np.zeros(n_states, np.int32) if start is None else start.astype(np.int32)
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
        self._rounds(flow, workers)
        self.restabilise(flow)

    def restabilise(self, flow: Flow) -> None:
        """The same, for a partition that was stable before its last few splits."""
        self._splitters(flow, strict=False)
        stalls = 0
        while not self.discrete:
            targets = np.zeros(self.n_blocks, refinement.TARGET)
            spread = refinement.verify(
                self._arrays, flow.rows, flow.skip_own, targets, self._work, self.rtol
            )
            # If even strict cuts split nothing, only the order of summation is left to blame.
            if spread <= self.rtol or stalls == 2:
                refinement.empty_queue(self._arrays, 0)
                self.residual = max(self.residual, spread)
                return
            before = self.n_blocks
            self._splitters(flow, strict=stalls == 1)
            stalls = stalls + 1 if self.n_blocks == before else 0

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
        """Stand in for the whole queue with one random product, while the queue is long.

        A state lies in a queued block O(log n) times, which bounds the number of rounds.
        """
        values = np.empty(self.n_states)
        least, salt = 0, 1
        while not self.discrete and refinement.empty_queue(self._arrays, least):
            arguments = (self._states, flow.rows, flow.skip_own, salt)
            workers.over_ranges(refinement.signatures, arguments, self.n_states, values)
            self._by_values(values, np.empty(0), self.rtol + _SUM_ROUNDING, False)
            least, salt = int(_ROUND_SHARE * self.n_states) + 1, salt + self.n_states

    def _splitters(self, flow: Flow, strict: bool) -> None:
        if self.discrete or not self._counters[refinement.N_QUEUED]:
            return
        long_rows = np.diff(flow.rows[0]).max() > refinement.LONG_ROW
        work = (*self._work[:2], np.empty(self.n_states if long_rows else 0))
        refinement.split_by_splitters(
            self._arrays, flow.columns, flow.rows, True, flow.skip_own, work, self.rtol, strict
        )
