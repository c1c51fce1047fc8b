"""Tables that say something of each state of a model that is known already."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sparsered._support import Array
from sparsered.errors import FormatError
from sparsered.io.tables._grid import SAMPLE, Grid, keyword, numbered_names
from sparsered.io.tables._layout import STATE_HEADINGS, has_words
from sparsered.io.text import Spans


@dataclass
class States:
    """Finds states by name, or by number from 0 where no name looks like a number."""

    count: int
    names: Sequence[str] | None

    @cached_property
    def _by_name(self) -> dict[str, int]:
        return dict(zip(self.names or (), range(self.count), strict=False))

    @cached_property
    def _numbers_count(self) -> bool:
        return not any(map(str.isdigit, self.names or ()))

    def find(self, name: str) -> int:
        """The state's number, or -1."""
        if name in self._by_name:
            return self._by_name[name]
        is_number = name.isascii() and name.isdigit() and len(name) < 12 and self._numbers_count
        return int(name) if is_number and int(name) < self.count else -1

    def find_all(self, cells: Spans) -> Array:
        """Each cell's state, or -1. A list of exactly 1 to n counts from 1, as R does."""
        ids = cells.integers()
        if len(ids) and ids.min() >= 0 and self._numbers_count:
            if ids.min() == 1 and ids.max() == self.count == len(np.unique(ids)):
                return ids - 1
            return np.where(ids < self.count, ids, -1)
        numbers, names = numbered_names(cells)
        return np.array([self.find(name) for name in names], dtype=np.int64)[numbers]

    def each_once(self, cells: Spans) -> bool:
        """Whether the cells list every state, and none twice."""
        return len(cells) == self.count and np.array_equal(
            np.sort(self.find_all(cells)), np.arange(self.count)
        )

    def describe(self, state: int) -> str:
        return f"state {state}" if self.names is None else f"state {self.names[state]!r}"


@dataclass
class StateTable:
    """Row k of ``body`` is about state ``states[k]``, and ``headings`` name its columns."""

    known: States
    headings: list[str] | None
    states: Array
    body: Grid

    @classmethod
    def of(cls, grid: Grid, known: States) -> "StateTable":
        """The first column lists states, or else there is one row for each state, in order."""
        if grid.shape[1] > 2 and grid.blank[0, 0] and keyword(grid[0, 1:2].names()[0]) == "state":
            grid = grid[:, 1:]  # The row numbers of R or pandas.
        if grid.shape[1] == 2 and keyword((ends := grid[0].names())[1]) == "state":
            swapped = known.find(ends[1]) < 0 and ends[0] not in ("", "state")
            grid = grid[:, ::-1] if swapped else grid
        (n_rows, n_columns), top = grid.shape, grid[0].names()
        titled = keyword(top[0]) in STATE_HEADINGS and (
            known.find(top[0]) < 0 or (top[0] == "state" and n_rows == known.count + 1)
        )
        if n_columns == 1:
            header, index = n_rows == known.count + 1, False
        elif titled or has_words(grid[1:SAMPLE, 0].names()):
            header, index = titled or known.find(top[0]) < 0, True
        else:
            header = has_words(top[:1]) and known.find(top[0]) < 0
            header |= n_rows == known.count + 1 and top == [str(k) for k in range(n_columns)]
            below = grid[int(header) :]
            index = below.shape[0] != known.count and bool(
                np.all(below[:, 0].cells.integers() >= 0)
            )
            # With two states, a column 0, 1 is just as likely to hold values.
            if known.count > 2 or (n_columns == 2 and not header):
                index |= known.each_once(below[:, 0].cells)
            index |= has_words(below[:SAMPLE, 1].names()) and bool(
                np.all(known.find_all(below[:, 0].cells) >= 0)
            )
        rows = grid[int(header) :]
        if not rows.shape[0]:
            raise grid.error(f"there are headings but no rows, or {top[0]!r} is no state")
        if index:
            states = known.find_all(rows[:, 0].cells)
            grid.text.require(states >= 0, rows[:, 0].cells, "{} is no state of the model")
        elif rows.shape[0] == known.count:
            states = np.arange(known.count)
        else:
            raise FormatError(
                f"{grid.text.path} has {rows.shape[0]:,} row(s) for {known.count:,} states; give "
                "each state a row, or list the states in a first column headed 'state'"
            )
        return cls(known, top[int(index) :] if header else None, states, rows[:, int(index) :])

    def column(self, *keywords: str) -> int | None:
        """The first column with one of those headings."""
        headings = map(keyword, self.headings or ())
        return next((k for k, heading in enumerate(headings) if heading in keywords), None)

    def require_once(self, *, every: bool = True) -> None:
        """Refuse a state with two rows, and if ``every`` is set, one with none."""
        counts = np.bincount(self.states, minlength=self.known.count)
        if counts.max() > 1:
            state = int(np.argmax(counts > 1))
            again = np.flatnonzero(self.states == state)[1]
            raise self.body[again].error(f"{self.known.describe(state)} is listed again")
        if every and not counts.all():
            missing = self.known.describe(int(np.argmin(counts)))
            raise FormatError(f"{self.body.text.path} has no row for {missing}")

    def words(self, column: int, what: str) -> tuple[Array, list[str]]:
        """A number for each row's entry in that column, and the distinct entries."""
        cells = self.body[:, column]
        if cells.blank.any():
            raise cells[cells.blank].error(f"the {what} is missing")
        return numbered_names(cells.cells)
