"""Tables of labels, rewards and starts: those that users bring, and those beside a CSV."""

import os
import re
from collections import Counter
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from sparsered._support import Array, entry_rows
from sparsered.errors import FormatError, notice
from sparsered.io import storage
from sparsered.io.draft import Draft, Entries, Options, starts_in
from sparsered.io.formats import _companions, _lists
from sparsered.io.formats._table import COMPANION_TABLES
from sparsered.io.tables import (
    STATE_HEADINGS,
    Grid,
    States,
    StateTable,
    as_cells,
    has_words,
    keyword,
    numbered_names,
    without_remark_columns,
)
from sparsered.io.text import Spans, batches, concat, of_floats, of_integers
from sparsered.model import Model, listed, notice_look_alikes

_TRUTH = {"1": True, "true": True, "yes": True, "x": True, "✓": True, "✔": True}
_TRUTH |= {"0": False, "false": False, "no": False, "": False, "✗": False, "✘": False}
# These can be labels too, so they count only in a column that has no other words.
_YES_AND_NO = (
    *[("y", "n"), ("t", "f"), ("ja", "nein"), ("oui", "non"), ("sí", "no"), ("wahr", "falsch")],
    *[("vrai", "faux"), ("verdadero", "falso"), ("vero", "falso"), ("waar", "onwaar")],
)
# Headings, as ``keyword`` spells them, above the names of labels and above free text.
_LISTING = re.compile(r"|(label|tag)s?\d*")
_REMARKS = re.compile(r"(note|comment|remark|description)s?")
_START_HEADINGS = ["start", "state", "probability"]
# As in to_pandas, these may stand before a name. Only a transition reward needs its own.
_LABEL, _REWARD, _TRANSITION_REWARD = _KINDS = "label:", "reward:", "transition_reward:"


def read_label_table(grid: Grid, known: States) -> dict[str, Array]:
    """A column of true and false for each label, or of its states, or the labels of each state."""
    labels = _labels(grid, known)
    notice_look_alikes(labels, "labels", grid.text.path)
    return labels


def _labels(grid: Grid, known: States) -> dict[str, Array]:
    sets = _lists.LabelSets(grid.text, known.count, str.split)
    if _lists_members(grid, known):
        _headings(grid, names := grid[0].names())
        sets.declare(names)
        for column, name in enumerate(names):
            members = grid[1:, column][~grid[1:, column].blank].cells
            states = known.find_all(members)
            grid.text.require(states >= 0, members, "{} is no state of the model")
            sets.labels[name][states] = True
        return sets.labels
    table = StateTable.of(grid, known)
    body, path = table.body, grid.text.path
    numbers, words = numbered_names(body.cells)
    numbers = numbers.reshape(body.shape)
    headings = table.headings or [""] * body.shape[1]
    spelt = np.array([re.sub(r"^([01])[.,]0+$", r"\1", word.casefold()) for word in words], object)
    only_truths = _TRUTH.keys() >= (everywhere := set(spelt))
    if only_truths and not table.headings:
        raise body.error("a column of true and false needs its label's name as a heading")
    flags: dict[int, Array] = {}
    worded, remarks = [], []
    for k, heading in enumerate(map(keyword, headings)):
        used, rows = np.unique(numbers[:, k], return_inverse=True)
        if not only_truths and _LISTING.fullmatch(heading):
            worded.append(k)
        elif (truth := _truth_of(own := set(spelt[used]), everywhere)).keys() >= own:
            flags[k] = np.array([truth[word] for word in spelt[used]])[rows]
        elif _REMARKS.fullmatch(heading) and len(headings) > 1:
            remarks.append(k)
        else:
            worded.append(k)
    if remarks:
        unused = [headings[k] for k in remarks]
        notice(f"{path}: the column(s) {unused} hold text, and were not used")
    titled = [k for k in worded if not _LISTING.fullmatch(keyword(headings[k]))]
    if len(flags) + len(titled) > 1 and titled == worded:
        truths = np.isin(spelt, list(_TRUTH))[numbers[:, titled]]
        if titled and truths.any(axis=0).all():
            fault = "{} is neither true nor false"
            body.text.require(truths.ravel(), body[:, titled].cells, fault)
    if flags:
        table.require_once(every=False)
        names = [
            name.removeprefix(_LABEL) for name in _headings(grid, [headings[k] for k in flags])
        ]
        sets.declare(names)
        for name, holds in zip(names, flags.values(), strict=True):
            sets.labels[name][table.states] = holds
    _notice_odd_words(
        path, {headings[k]: {words[w] for w in np.unique(numbers[:, k])} for k in titled}
    )
    found, states = numbers[:, worded].ravel(), np.repeat(table.states, len(worded))
    used, counts = np.unique(found, return_counts=True)
    sets.declare(words[k] for k in used if words[k] and words[k] not in sets.labels)
    groups = np.split(states[np.argsort(found, kind="stable")], np.cumsum(counts))
    for number, group in zip(used, groups, strict=False):
        if word := words[number]:
            sets.labels[word][group] = True
    return sets.labels


def _truth_of(used: set[str], everywhere: set[str]) -> dict[str, bool]:
    """What the words of a column of true and false mean."""
    for yes, no in _YES_AND_NO:
        if yes in everywhere and used <= {yes, no, ""}:
            return {yes: True, no: False, "": False}
    return _TRUTH


def _notice_odd_words(path: Path, columns: dict[str, set[str]]) -> None:
    """Say so where taking each word for a label loses what a column's heading says."""
    for heading, words in columns.items():
        others = sorted(word for word in words if word.casefold() not in _TRUTH)
        if len(others) < len(words - {""}) and not all(map(str.isdigit, others)):
            notice(
                f"{path}: the column {heading!r} has {listed(others)} beside true or false, so "
                "each of its words became a label"
            )
    counts = Counter(word for words in columns.values() for word in words if word)
    if shared := sorted(word for word, count in counts.items() if count > 1):
        sharing = [heading for heading, words in columns.items() if not words.isdisjoint(shared)]
        notice(
            f"{path}: the columns {listed(sharing)} share {listed(shared)}, and a word is one "
            "label wherever it stands; to keep them apart, give each column words of its own"
        )


def _lists_members(grid: Grid, known: States) -> bool:
    """Whether each column is the name of a label above the states where it holds."""
    (n_rows, n_columns), top = grid.shape, grid[0].names()
    titles = (*STATE_HEADINGS, "label", "labels")
    if n_rows < 2 or any(known.find(n) >= 0 or keyword(n) in titles for n in top):
        return False
    for column in range(n_columns):
        cells = grid[1:, column][~grid[1:, column].blank].cells
        states = known.find_all(cells)
        states = states[states >= 0]
        if 2 * len(states) < max(len(cells), 1) or len(np.unique(states)) < len(states):
            return False
        # A full column of numbers gives each state a value.
        if cells.integers().min() >= 0 and (n_columns > 1 or n_rows == known.count + 1):
            return False
    return has_words(top)


def _headings(grid: Grid, headings: list[str]) -> list[str]:
    if len(set(headings) - {""}) < len(headings):
        raise FormatError(f"{grid.text.path}: a column's heading is empty or repeated")
    return headings


def _names_states(row: Grid, known: States) -> bool:
    """Whether the cells are the names of distinct states."""
    names = row.names()
    return has_words(names) and len(set(names).intersection(known.names or ())) == len(names)


def add_reward_matrix(draft: Draft, path: Path, name: str, entries: Entries) -> None:
    notice(f"{path} has a value for each pair of states, so {name!r} is earned on transitions")
    draft.transition_rewards.pop(name, None)
    draft.jump_rewards[name] = entries.matrix


def add_reward_table(draft: Draft, grid: Grid, known: States) -> None:
    """A column for each reward, or a matrix like the chain's. What is not listed earns nothing."""
    if grid.shape[1] > 2 and keyword(grid[0].names()[0]) in STATE_HEADINGS[1:]:
        grid = without_remark_columns(grid, 1)
    if grid.shape[0] == 2 < grid.shape[1] and _names_states(grid[0], known):  # One row, by name.
        draft.rewards["reward"] = amounts = np.zeros(known.count)
        amounts[known.find_all(grid[0].cells)] = grid[1:].numbers()[0][0]
        return
    table = StateTable.of(grid, known)
    table.require_once(every=False)
    values, _ = table.body.numbers()
    # Our own tables have 'state' in the corner, and may have a reward named after each state.
    if table.headings and grid[0, :1].names() != ["state"] and 1 < values.shape[1] == known.count:
        targets = grid[0, -known.count :]
        if _names_states(targets, known):
            places = table.states, known.find_all(targets.cells)
            entries = Entries.of_table((known.count,) * 2, *places, *table.body.numbers())
            add_reward_matrix(draft, grid.text.path, "reward", entries)
            return
    if table.headings is None and values.shape[1] > 1:
        raise grid.error("several rewards need their names as headings, after 'state'")
    storage.check_reading(grid.text.path, 8 * known.count * values.shape[1])
    for column, heading in enumerate(_headings(grid, table.headings or ["reward"])):
        amounts = np.zeros(known.count)
        amounts[table.states] = values[:, column]
        if heading.startswith(_TRANSITION_REWARD):
            draft.transition_rewards[heading.removeprefix(_TRANSITION_REWARD)] = amounts
        else:
            draft.rewards[heading.removeprefix(_REWARD)] = amounts


def read_start_table(grid: Grid, known: States) -> Any:
    """Distributions as rows, as columns or as a list of entries; or a list of states."""
    (n_rows, n_columns), top = grid.shape, grid[0].names()
    if n_rows > 1 and list(map(keyword, top)) == _START_HEADINGS:
        starts, distinct = numbered_names(grid[1:, 0].cells)
        states = known.find_all(cells := grid[1:, 1].cells)
        grid.text.require(states >= 0, cells, "{} is no state of the model")
        return Entries.of((len(distinct), known.count), starts, states, *grid[1:, 2].numbers())
    titled = keyword(top[0]) in STATE_HEADINGS and known.find(top[0]) < 0
    if n_columns == 1 and (titled or has_words(grid[-1].names())):
        cells = grid[int(titled) :].cells
        states = known.find_all(cells)
        grid.text.require(states >= 0, cells, "{} is no state of the model")
        if not len(states):
            raise FormatError(f"{grid.text.path} lists no state")
        return starts_in(np.bincount(states, minlength=known.count))
    columns = np.arange(known.count)
    if n_rows > 1 and has_words(top) and np.all((named := known.find_all(grid[0].cells)) >= 0):
        grid, columns = grid[1:], named
    elif n_columns != known.count or titled or has_words(top):
        table = StateTable.of(grid, known)
        table.require_once(every=False)
        values, digits = table.body.numbers()
        starts = np.arange(values.shape[1])
        shape = len(starts), known.count
        return Entries.of_table(shape, starts, table.states, values.T, digits.T)
    starts = np.arange(grid.shape[0])
    return Entries.of_table((len(starts), known.count), starts, columns, *grid.numbers())


def tables_beside(path: Path) -> dict[str, Path]:
    """``small.csv`` has ``small.labels.csv``, and so on."""
    ending = storage.split_name(path)[1]
    return {part: _companions.beside(path, f".{part}{ending}") for part in COMPANION_TABLES}


def read_companions(path: Path, draft: Draft, options: Options) -> None:
    known = States(draft.n_states, draft.state_names)
    for part, companion in tables_beside(path).items():
        if not os.path.isfile(companion):
            continue
        grid = Grid.open(companion, options.for_attachment(), known.count)
        if part == "labels":
            draft.labels = read_label_table(grid, known)
        elif part == "rewards":
            add_reward_table(draft, grid, known)
        else:
            draft.initial, draft.origins["initial"] = read_start_table(grid, known), companion
        draft.companions.append(companion)


def _needed(model: Model, path: Path) -> dict[str, Path]:
    has = model.labels, model.rewards or model.transition_rewards, model.initial is not None
    return {
        part: file
        for (part, file), own in zip(tables_beside(path).items(), has, strict=True)
        if own
    }


def superseded(model: Model, path: Path) -> list[Path]:
    """The old model's companions that the new one lacks. No other file is ever touched."""
    needed = _needed(model, path)
    if needed and path.exists() and not path.is_file():
        raise FormatError(f"cannot write {path}: this model needs tables beside it; use JSON")
    present = list(filter(os.path.isfile, tables_beside(path).values()))
    if present and not path.is_file():
        raise FormatError(
            f"cannot write {path}: {', '.join(file.name for file in present)} would be "
            "overwritten or mixed up with its companion files; move that or choose another name"
        )
    return [file for file in present if file not in needed.values()]


def write_companions(
    model: Model, path: Path, states: Spans, gap: bytes
) -> dict[Path, storage.Writer]:
    def headed(kind: str, vectors: Mapping[str, Array]) -> dict[str, Array]:
        plain = kind != _TRANSITION_REWARD
        return {
            name if plain and name and not name.startswith(_KINDS) else kind + name: values
            for name, values in vectors.items()
        }

    rewards = headed(_REWARD, model.rewards) | headed(_TRANSITION_REWARD, model.transition_rewards)
    lines = {
        "labels": _column_lines(headed(_LABEL, model.labels), states, gap),
        "rewards": _column_lines(rewards, states, gap),
    }
    if (initial := model.initial) is not None:
        lines["initial"] = _start_lines(initial, model.precision, states, gap)
    return {file: _lists.writer(lines[part]) for part, file in _needed(model, path).items()}


def _column_lines(columns: dict[str, Array], states: Spans, gap: bytes) -> Iterator[Any]:
    yield gap.join([b"state", *as_cells(columns)]) + b"\n"
    for rows, _, _ in batches(np.arange(len(states) + 1) * len(columns)):
        cells = [concat(gap, of_floats(v[rows].astype(np.float64))) for v in columns.values()]
        yield concat(states[rows], *cells, b"\n").data


def _start_lines(initial: csr_array, precision: float, states: Spans, gap: bytes) -> Iterator[Any]:
    yield gap.join(as_cells(_START_HEADINGS)) + b"\n"
    starts, pad = entry_rows(initial), _lists.needs_padding(initial.data, precision)
    for _, entries, _ in batches(initial.indptr):
        values = of_floats(initial.data[entries], pad_first=pad and entries.start == 0)
        places = of_integers(starts[entries]), gap, states[initial.indices[entries]]
        yield concat(*places, gap, values, b"\n").data
