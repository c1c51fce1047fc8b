"""The masses that a partition is refined by, by row and by column."""

from functools import cached_property

import numpy as np

from sparsered._support import Array, Parts, read_only
from sparsered.kernels import reversal, signatures

_ALL = np.empty(0, bool)


def transposed(matrix: Parts, n_columns: int, rows: Array = _ALL, columns: Array = _ALL) -> Parts:
    """The transpose, of all entries or of those in the masks."""
    size = len(matrix[2])
    out = np.zeros(n_columns + 2, np.uint32), np.empty(size, np.uint32), np.empty(size)
    reversal.transpose(matrix, rows, columns, out)
    size = out[0][n_columns]
    return read_only(out[0][:-1]), read_only(out[1][:size]), read_only(out[2][:size])


class Flow:
    """A square matrix of masses from row to column, or with ``reverse`` from column to row.

    The other form is built on first use, and only for the senders that can still be split off.
    With ``skip_own``, the mass that stays in a block does not count.
    """

    def __init__(self, matrix: Parts, *, skip_own: bool, reverse: bool = False) -> None:
        self.skip_own, self.reverse = skip_own, reverse
        self.n_states, self.n_entries = len(matrix[0]) - 1, len(matrix[2])
        self._given = matrix
        self._other: Parts | None = None

    def prepare(self, senders: Array | None = None) -> None:
        """Build the other form, unless it is there. ``senders`` lists the states that need it."""
        if self._other is None:
            chosen = _ALL
            if senders is not None and 8 * len(senders) < 7 * self.n_states:
                chosen = np.zeros(self.n_states, bool)
                chosen[senders] = True
            masks = (_ALL, chosen) if self.reverse else (chosen, _ALL)
            self._other = transposed(self._given, self.n_states, *masks)

    def release(self) -> None:
        """Let go of the other form, until it is needed again."""
        self._other = None

    def _form(self, given: bool) -> Parts:
        if given:
            return self._given
        self.prepare()
        assert self._other is not None
        return self._other

    @property
    def rows(self) -> Parts:
        return self._form(not self.reverse)

    @property
    def columns(self) -> Parts:
        return self._form(self.reverse)

    @cached_property
    def longest_row(self) -> int:
        return int(np.diff(self.rows[0]).max())

    @cached_property
    def heaviest_row(self) -> float:
        return float(self._row_sums().max())

    @cached_property
    def uniformised(self) -> tuple[Array, float]:
        """The chance of staying in each state, and one over a rate that no row's sum comes near."""
        sums = self._row_sums()
        pace = 1 / max(1.25 * float(sums.max()), 1e-300)
        sums *= -pace
        sums += 1
        return sums, pace

    def _row_sums(self) -> Array:
        return signatures.row_sums(self.rows, np.empty(self.n_states))
