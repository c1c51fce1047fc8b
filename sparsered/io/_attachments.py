"""The ``emission``, ``labels`` and ``initial`` options of ``load``, as arrays, words or files."""

import os
import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from sparsered._support import Array
from sparsered.errors import FormatError, SparseredError
from sparsered.io import storage
from sparsered.io.draft import Draft, Entries, Options, starts_in
from sparsered.io.formats import BY_NAME, LabelSets, detect, entries_of, read_labels
from sparsered.io.storage import as_path, seekable
from sparsered.io.tables import (
    STATE_HEADINGS,
    Grid,
    States,
    StateTable,
    has_words,
    is_made_up,
    keyword,
    numbered_names,
)
from sparsered.io.text import Text, head_text
from sparsered.model import named_items

_TRUTH = {"1": True, "1.0": True, "true": True, "yes": True, "x": True}
_TRUTH |= {"0": False, "0.0": False, "false": False, "no": False, "": False}
_SYMBOL_HEADINGS = ("symbol", "observation", "obs", "output", "emission")


def attach(draft: Draft, options: Options, emission: Any, labels: Any, initial: Any) -> None:
    """Put what the caller gave into the draft."""
    known = States(draft.n_states, draft.state_names)
    if isinstance(emission, str | os.PathLike):
        with seekable(as_path(emission)) as path:
            draft.emission, draft.symbol_names = _read_emission(path, options, known)
    elif emission is not None:
        draft.emission, draft.symbol_names = emission, None
    if isinstance(labels, str | os.PathLike):
        with seekable(as_path(labels)) as path:
            added = _read_labels(path, options, known)
        if "init" in added:
            draft.initial, draft.assumed_start = starts_in(added.pop("init")), False
        draft.labels |= added
    elif labels is not None:
        draft.labels |= dict(named_items(labels, "labels"))
    if initial is not None:
        draft.initial, draft.assumed_start = _initial(initial, draft, options, known), False


def _matrix_file(path: Path, options: Options) -> Entries | None:
    """The matrix in a Matrix Market or SciPy file; None for a table."""
    found = detect(path, options.encoding)
    if found in ("mtx", "scipy"):
        return BY_NAME[found].code.read(path, replace(options, format=found)).transition
    if found not in ("csv", "tsv"):
        raise FormatError(
            f"{path} is {BY_NAME[found].title}; expected a table, Matrix Market or a SciPy .npz"
        )
    return None


def _read_emission(path: Path, options: Options, known: States) -> tuple[Any, list[str] | None]:
    if (entries := _matrix_file(path, options)) is not None:
        return entries, None
    table = StateTable.of(Grid.open(path, options, known.count), known)
    n_columns = table.body.shape[1]
    listed = n_columns == 2 and table.column(*_SYMBOL_HEADINGS) == 0
    if not listed:
        table.require_once()
    if n_columns > 1 and not listed:
        names = None if not table.headings or is_made_up(table.headings) else table.headings
        places = table.states, np.arange(n_columns)
        return entries_of((known.count, n_columns), *places, *table.body.numbers()), names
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
    head = head_text(path, storage.read_head(path, 1 << 16)[1], options.encoding)
    if re.search(r'^[ \t]*(#\s*DECLARATION|\d+\s*=\s*")', head, re.MULTILINE):
        text = Text.open(path, options.encoding)
        return read_labels(text, known.count, base=int(options.format == "mrmc"))
    table = StateTable.of(Grid.open(path, options, known.count), known)
    body = table.body
    numbers, words = numbered_names(body.cells)
    numbers = numbers.reshape(body.shape)
    sets = LabelSets(body.text, known.count, str.split)
    truths = np.array([word.casefold() in _TRUTH for word in words], dtype=bool)
    if table.headings and (body.shape[1] > 1 or truths.all()) and truths[numbers].any(axis=0).all():
        if table.column("label", "label1") is None or truths.all():
            body.text.require(truths[numbers].ravel(), body.cells, "{} is neither true nor false")
            return _truth_columns(table, sets, numbers, words)
    elif truths.all():
        raise body.error("a column of true and false needs its label's name as a heading")
    sets.declare(word for word in words if word)
    rows, columns = np.nonzero(~body.blank)
    order = np.argsort(found := numbers[rows, columns], kind="stable")
    groups = np.split(table.states[rows[order]], np.cumsum(np.bincount(found)))
    for word, states in zip(words, groups, strict=False):
        if word:
            sets.labels[word][states] = True
    return sets.labels


def _truth_columns(
    table: StateTable, sets: LabelSets, numbers: Array, words: list[str]
) -> dict[str, Array]:
    headings = table.headings or []
    if len(set(headings) - {""}) < len(headings):
        raise FormatError(f"{table.body.text.path}: a label's heading is empty or repeated")
    table.require_once(every=False)
    sets.declare(headings)
    holds = np.array([_TRUTH[word.casefold()] for word in words], dtype=bool)[numbers]
    for column, name in enumerate(headings):
        sets.labels[name][table.states] = holds[:, column]
    return sets.labels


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
        if not os.path.exists(value):
            raise SparseredError(
                f"initial (--initial) is {value!r}, which is not one of the {known.count:,} "
                "states, a label, a file, 'uniform' or 'any'"
            )
    if not isinstance(value, str | os.PathLike):
        return value
    with seekable(as_path(value)) as path:
        return _read_initial(path, options, known)


def _read_initial(path: Path, options: Options, known: States) -> Any:
    """Distributions as rows or as columns, or a list of states."""
    if (entries := _matrix_file(path, options)) is not None:
        return entries.transposed() if entries.matrix.shape[1] == 1 else entries
    grid = Grid.open(path, options, known.count)
    (n_rows, n_columns), top = grid.shape, grid[0].names()
    titled = keyword(top[0]) in STATE_HEADINGS and known.find(top[0]) < 0
    if n_columns == 1 and (titled or has_words(grid[-1].names())):
        cells = grid[int(titled) :].cells
        states = known.find_all(cells)
        grid.text.require(states >= 0, cells, "{} is no state of the model")
        if not len(states):
            raise FormatError(f"{path} lists no state")
        return starts_in(np.bincount(states, minlength=known.count))
    columns = np.arange(known.count)
    if n_rows > 1 and has_words(top) and np.all((named := known.find_all(grid[0].cells)) >= 0):
        grid, columns = grid[1:], named
    elif n_columns != known.count or titled or has_words(top):
        table = StateTable.of(grid, known)
        table.require_once(every=False)
        values, digits = table.body.numbers()
        starts = np.arange(values.shape[1])
        return entries_of((len(starts), known.count), starts, table.states, values.T, digits.T)
    starts = np.arange(grid.shape[0])
    return entries_of((len(starts), known.count), starts, columns, *grid.numbers())
