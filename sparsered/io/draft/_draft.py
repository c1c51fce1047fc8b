"""What a reader hands over: a file's contents, before the caller's options and the checks."""

import warnings
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from sparsered._support import Array, entry_rows, one_per_row
from sparsered.errors import FormatError
from sparsered.model import listed


class SeveralTables(FormatError):
    """A file of several sheets or matrices, of which none was picked."""

    names: list[str]


@dataclass(frozen=True)
class Options:
    """The options of ``load`` that bear on how a file is read."""

    format: str = "csv"
    continuous: bool | None = None
    transposed: bool = False
    counts: bool = False
    layout: str | None = None
    encoding: str | None = None
    decimal: str | None = None
    match: str | None = None
    table: str | None = None
    #: Whether the file is read for its emission, labels, rewards or starts.
    attached: bool = False

    def for_attachment(self, table: str | None = None) -> "Options":
        return replace(self, table=table, attached=True)

    def chosen(self, path: Path, names: list[str], kind: str, kinds: str) -> str:
        """Which of the file's sheets or matrices to read."""
        if not names:
            raise FormatError(f"{path} holds no {kind} of numbers")
        if self.table in names or (self.table is None and len(names) == 1):
            return self.table or names[0]
        if self.table is not None:
            raise FormatError(f"{path} has no {kind} {self.table!r}, only {listed(names, 50)}")
        way = f"as in {path.name}:{names[0]}" if self.attached else "with table= (--table)"
        error = SeveralTables(
            f"{path} holds {len(names):,} {kinds}: {listed(names, 50)}; pick one {way}"
        )
        error.names = names
        raise error

    def any_table(self, test: Callable[["Options"], bool]) -> bool:
        """Whether the test holds for the file, or for one of its first sheets or matrices."""
        with warnings.catch_warnings(action="ignore"):
            try:
                return test(self)
            except SeveralTables as several:
                for name in several.names[:20]:
                    with suppress(FormatError):
                        if test(replace(self, table=name)):
                            return True
        return False

    def refuse_table(self, path: Path) -> None:
        if self.table is not None:
            raise FormatError(f"{path} has no sheets or named matrices, so none is {self.table!r}")


@dataclass
class Entries:
    """A matrix as a file lists it. A row may be unsorted, repeat a column or hold zeros.

    ``digits`` has the significant digits printed for each value of a text file: for a zero its
    decimal places, and 0 for a value that cannot have been rounded, such as a fraction.
    """

    matrix: csr_array
    digits: Array | None = None

    @classmethod
    def of(
        cls, shape: tuple[int, int], rows: Array, columns: Array, values: Array, digits: Any = None
    ) -> "Entries":
        """From triples whose indices are known to be in range."""
        if np.any(rows[1:] < rows[:-1]):
            order = np.argsort(rows, kind="stable")
            columns, values = columns[order], values[order]
            digits = None if digits is None else digits[order]
        indptr = np.zeros(shape[0] + 1, dtype=np.int32)
        np.cumsum(np.bincount(rows, minlength=shape[0]), out=indptr[1:])
        columns = columns.astype(np.int32, copy=False)
        return cls(csr_array((values, columns, indptr), shape=shape), digits)

    @classmethod
    def of_table(
        cls, shape: tuple[int, int], rows: Array, columns: Array, values: Array, digits: Array
    ) -> "Entries":
        """From a dense table whose rows and columns go to those places. A rounded zero is kept."""
        kept = np.nonzero((values != 0) | (digits > 0))
        return cls.of(shape, rows[kept[0]], columns[kept[1]], values[kept], digits[kept])

    def may_be_chain(self) -> bool:
        """Whether the matrix is square, and negative at most on its diagonal."""
        matrix = self.matrix
        allowed = (matrix.data >= 0) | (entry_rows(matrix) == matrix.indices)
        return matrix.shape[0] == matrix.shape[1] > 1 and bool(allowed.all())

    def transposed(self) -> "Entries":
        matrix = self.matrix
        rows = entry_rows(matrix)
        return Entries.of(matrix.shape[::-1], matrix.indices, rows, matrix.data, self.digits)


@dataclass
class Draft:
    """``continuous`` and ``precision`` are None unless the file states them.

    ``jump_rewards`` are earned on each jump out of a state (n values) or per pair (n x n), while
    ``transition_rewards`` are expected values already, as in a Model.
    """

    transition: Entries
    continuous: bool | None = None
    precision: float | None = None
    emission: Any = None
    initial: Any = None
    labels: dict[str, Array] = field(default_factory=dict)
    rewards: dict[str, Array] = field(default_factory=dict)
    jump_rewards: dict[str, Any] = field(default_factory=dict)
    transition_rewards: dict[str, Array] = field(default_factory=dict)
    state_names: Any = None
    symbol_names: Any = None
    companions: list[Path] = field(default_factory=list)
    #: The file of the emission or the starts, where that is not the model's.
    origins: dict[str, Path] = field(default_factory=dict)
    #: The significant digits to which this format's usual writer rounds.
    usual_digits: int = 7
    #: Whether the file stores the transitions as float32.
    float32: bool = False
    #: Whether the format holds probabilities or rates and nothing else, such as counts.
    chain_only: bool = False
    #: Whether the last line lacks its end, so that its number may have been cut short.
    unterminated: bool = False
    #: Whether ``initial`` is only the format's convention for a file that names no start.
    assumed_start: bool = False
    variables: dict[str, Array] = field(default_factory=dict)
    #: Whether nothing else uses the transitions' arrays, so that the Model may keep them.
    disposable: bool = False

    @property
    def n_states(self) -> int:
        return self.transition.matrix.shape[0]

    def take_init_label(self) -> None:
        """Turn the label ``init`` into one start for each state where it holds."""
        if "init" in self.labels:
            self.initial = starts_in(self.labels.pop("init"))

    def drop_empty_halves(self) -> None:
        """Where a format always lists both halves of a reward structure, keep those in use."""
        for name in set(self.rewards) & set(self.jump_rewards):
            if not abs(self.jump_rewards[name]).sum():
                del self.jump_rewards[name]
            elif not self.rewards[name].any():
                del self.rewards[name]


def starts_in(holds: Array) -> csr_array | None:
    """One initial distribution for each marked state; None if there is none."""
    states = np.flatnonzero(holds)
    return one_per_row(states, len(holds)) if len(states) else None
