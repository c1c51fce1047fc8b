"""The emission, labels, rewards and starts given to ``load``, as arrays, words or files."""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from sparsered._support import Array
from sparsered.errors import FormatError, SparseredError
from sparsered.io import storage
from sparsered.io.draft import Draft, Entries, Options, starts_in
from sparsered.io.formats import (
    BY_NAME,
    add_reward_matrix,
    add_reward_table,
    detect,
    read_label_table,
    read_labels,
    read_start_table,
)
from sparsered.io.storage import as_path, seekable
from sparsered.io.tables import Grid, States, StateTable, is_made_up
from sparsered.io.text import Text, head_text
from sparsered.model import named_items

_SYMBOL_HEADINGS = ("symbol", "observation", "obs", "output", "emission")


def attach(
    draft: Draft, options: Options, emission: Any, labels: Any, rewards: Any, initial: Any
) -> None:
    """Put what the caller gave into the draft."""
    known = States(draft.n_states, draft.state_names)
    if isinstance(emission, str | os.PathLike):
        with _opened(emission, options) as file:
            draft.emission, draft.symbol_names = _read_emission(*file, known)
        draft.origins["emission"] = Path(emission)
    elif emission is not None:
        draft.emission, draft.symbol_names = emission, None
    if isinstance(labels, str | os.PathLike):
        with _opened(labels, options) as file:
            added = _read_labels(*file, known)
        if "init" in added:
            draft.initial, draft.assumed_start = starts_in(added.pop("init")), False
        draft.labels |= added
    elif labels is not None:
        draft.labels |= dict(named_items(labels, "labels"))
    if isinstance(rewards, str | os.PathLike):
        with _opened(rewards, options) as file:
            _add_rewards(draft, *file, known)
    elif rewards is not None:
        draft.rewards |= dict(named_items(rewards, "rewards"))
    if initial is not None:
        draft.origins.pop("initial", None)
        draft.initial, draft.assumed_start = _initial(initial, draft, options, known), False


def _file_and_table(value: Any) -> tuple[Any, str | None]:
    """``book.xlsx:costs`` is a sheet of a workbook, unless a file has that very name."""
    file, _, table = str(value).rpartition(":")
    return (file, table) if os.path.isfile(file) and not os.path.exists(value) else (value, None)


@contextmanager
def _opened(value: Any, options: Options) -> Iterator[tuple[Path, Options]]:
    file, table = _file_and_table(value)
    with seekable(as_path(file)) as path:
        options = options.for_attachment(table)
        if table is not None and detect(path, options.encoding) not in ("xlsx", "npy", "mat"):
            options.refuse_table(path)
        yield path, options


def _matrix_file(path: Path, options: Options) -> Entries | None:
    """The matrix in a file of bare numbers; None for a table."""
    found = detect(path, options.encoding)
    if found in ("mtx", "scipy", "npy", "mat"):
        return BY_NAME[found].code.read(path, replace(options, format=found)).transition
    if found not in ("csv", "tsv", "xlsx"):
        raise FormatError(
            f"{path} is {BY_NAME[found].title}; expected a table, or a matrix from NumPy, SciPy, "
            "MATLAB or Matrix Market"
        )
    return None


def _read_emission(path: Path, options: Options, known: States) -> tuple[Any, list[str] | None]:
    if (entries := _matrix_file(path, options)) is not None:
        if entries.matrix.shape == (known.count, 1) and np.any(entries.matrix.toarray() != 1):
            return entries.matrix.toarray().ravel(), None  # A symbol for each state.
        return entries, None
    table = StateTable.of(Grid.open(path, options, known.count), known)
    n_columns = table.body.shape[1]
    listed = n_columns == 2 and table.column(*_SYMBOL_HEADINGS) == 0
    if not listed:
        table.require_once()
    if n_columns > 1 and not listed:
        names = None if not table.headings or is_made_up(table.headings) else table.headings
        places = table.states, np.arange(n_columns)
        return Entries.of_table((known.count, n_columns), *places, *table.body.numbers()), names
    symbols, words = table.words(0, "symbol")
    n_symbols, names = len(words), words
    if all(re.fullmatch(r"0|[1-9][0-9]{0,5}", word) for word in words):
        symbols, names = np.array(list(map(int, words)))[symbols], None
        n_symbols = int(symbols.max()) + 1
    if not listed:
        return symbols[np.argsort(table.states)], names
    shape = known.count, n_symbols
    return Entries.of(shape, table.states, symbols, *table.body[:, 1].numbers()), names


def _read_labels(path: Path, options: Options, known: States) -> dict[str, Array]:
    head = storage.read_head(path, 1 << 16)[1]
    text = "" if head.startswith(b"PK\x03\x04") else head_text(path, head, options.encoding)
    if re.search(r'^[ \t]*(#\s*DECLARATION|\d+\s*=\s*")', text, re.MULTILINE):
        base = int(options.format == "mrmc")
        return read_labels(Text.open(path, options.encoding), known.count, base=base)
    return read_label_table(Grid.open(path, options, known.count), known)


def _add_rewards(draft: Draft, path: Path, options: Options, known: States) -> None:
    if (entries := _matrix_file(path, options)) is None:
        add_reward_table(draft, Grid.open(path, options, known.count), known)
    elif (shape := entries.matrix.shape) in ((known.count, 1), (1, known.count)):
        draft.rewards[options.table or "reward"] = entries.matrix.toarray().ravel()
    elif shape == (known.count, known.count):
        add_reward_matrix(draft, path, options.table or "reward", entries)
    else:
        raise FormatError(
            f"{path} needs one reward for each of {known.count:,} states, or for each pair of "
            f"them, but its shape is {shape}"
        )


def _initial(value: Any, draft: Draft, options: Options, known: States) -> Any:
    if isinstance(value, str):
        if (state := known.find(value)) >= 0:
            return state
        if value in draft.labels:
            if (starts := starts_in(np.asarray(draft.labels[value]))) is None:
                raise SparseredError(f"cannot start in {value!r}: that label holds in no state")
            return starts
        if value == "any":
            return None
        if value == "uniform":
            return np.full(known.count, 1 / known.count)
        if value == "init" and draft.initial is not None:
            return draft.initial
        if not os.path.exists(_file_and_table(value)[0]):
            raise SparseredError(
                f"initial (--initial) is {value!r}, which is not one of the {known.count:,} "
                "states, a label, a file, 'uniform' or 'any'"
            )
    if not isinstance(value, str | os.PathLike):
        return value
    with _opened(value, options) as (path, options):
        draft.origins["initial"] = Path(value)
        if (entries := _matrix_file(path, options)) is not None:
            return entries.transposed() if entries.matrix.shape[1] == 1 else entries
        return read_start_table(Grid.open(path, options, known.count), known)
