"""Files with a user's own groups of states, and with their weights."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from sparsered._support import Array
from sparsered.errors import FormatError, SparseredError
from sparsered.io import storage
from sparsered.io._load import load_reduction
from sparsered.io.draft import Options
from sparsered.io.formats import parse
from sparsered.io.storage import as_path, seekable, split_name
from sparsered.io.tables import (
    STATE_HEADINGS,
    Grid,
    States,
    StateTable,
    keyword,
    numbered_names,
    read_rows,
)
from sparsered.io.text import Lines, Spans, head_text
from sparsered.model import Model, check_model, notice_look_alikes
from sparsered.reduction import Listing, as_groups, as_listing, listed_weights

_GROUP_HEADINGS = ("block", "group", "class", "cluster", "partition")
_WEIGHT_HEADINGS = ("weight", "weights", "share", "probability", "count")


def load_partition(path: str | os.PathLike[str], model: Model) -> Array:
    """The block of each of the model's states, numbered by first appearance; -1 stays -1.

    The file is a table of ``state,block`` such as ``save_map`` writes, a block for each state in
    order, a line of members for each block, any of these in JSON, or a saved Reduction.
    """
    listing = load_groups(path, model, partial=False)
    return as_groups(model, listing, allow_dropped=True).blocks


def load_groups(path: str | os.PathLike[str], model: Model, *, partial: bool = True) -> Listing:
    """As ``load_partition``, but the groups keep their names, and states may be left out."""
    check_model(model)
    known = States(model.n_states, model.state_names)
    with seekable(as_path(path)) as file:
        form = _form(file)
        if form == "result":
            partition: Any = load_reduction(file).blocks
        else:
            partition = (_from_json if form == "json" else _from_table)(file, known)
    try:
        listing = as_listing(model, partition)
        groups = as_groups(model, listing, partial=partial)
    except SparseredError as error:
        raise FormatError(f"{path}: {error}") from None
    notice_look_alikes(groups.names.values(), "groups", path)
    return listing


def load_weights(path: str | os.PathLike[str], model: Model, blocks: Array) -> Array:
    """A weight for each state. The file may leave out those that ``blocks`` does not merge.

    It is a table of ``state,weight`` such as ``save_map`` writes, a weight for each state in
    order, either of these in JSON, or a saved Reduction.
    """
    known = States(model.n_states, model.state_names)
    with seekable(as_path(path)) as file:
        form, states = _form(file), np.arange(known.count)
        if form == "result":
            values = load_reduction(file).weights
        elif form == "json":
            states, values = _json_weights(file, known)
        else:
            states, values = _table_weights(file, known)
    if len(values) != len(states):
        raise FormatError(f"{path} has {len(values):,} weight(s) for {known.count:,} states")
    try:
        return listed_weights(model, blocks, states, values)
    except SparseredError as error:
        raise FormatError(f"{path}: {error}") from None


def _form(file: Path) -> str:
    head = storage.read_head(file, 1 << 12)[1]
    if head.startswith(b"PK\x03\x04"):
        return "table" if storage.format_of_zip(file) == "xlsx" else "result"
    if split_name(file)[1] == ".json":
        return "json"
    start = "".join(head_text(file, head, None).split())
    return "json" if start.startswith(("[[", '["', '{"', "[0,", "[1,", "[0.")) else "table"


def _state(path: Path, known: States, mention: Any) -> int:
    number = mention if type(mention) is int else known.find(str(mention))
    if number < 0:
        raise FormatError(f"{path}: {mention!r:.60} is no state of the model")
    return number


def _key(text: str) -> int | str:
    """A group as a file calls it. A whole number is no name."""
    digits = text.removeprefix("-")
    is_number = digits.isascii() and digits.isdigit() and len(digits) < 19
    return int(text) if is_number and str(int(text)) == text else text


def _from_json(path: Path, known: States) -> Any:
    content = parse(path, None, numbers_as_text=False)

    def states(members: Any) -> list[int]:
        return [_state(path, known, s) for s in (members if type(members) is list else [members])]

    def is_plain(values: Any) -> bool:
        return all(isinstance(value, int | str) for value in values)

    if isinstance(content, dict) and any(isinstance(v, list) for v in content.values()):
        return {_key(name): states(members) for name, members in content.items()}
    if isinstance(content, dict) and is_plain(content.values()):
        return {_state(path, known, name): block for name, block in content.items()}
    if isinstance(content, list) and content and all(isinstance(v, list) for v in content):
        return list(map(states, content))
    if isinstance(content, list) and is_plain(content):
        return content
    raise FormatError(
        f"{path}: expected a block for each state, or a list of states for each block"
    )


def _from_table(path: Path, known: States) -> Listing:
    text, rows, delimiter = read_rows(path, Options(), known.count)
    if (listing := _lines_of_members(rows, known)) is not None:
        return listing
    grid = Grid.of(text, rows, delimiter)
    table = _per_state(grid, known)
    column = table.column(*_GROUP_HEADINGS)
    if column is None and table.body.shape[1] > 1:
        raise table.body.error("cannot tell which column holds the blocks; head it 'block'")
    cells = table.body[:, column or 0]
    numbers, words = numbered_names(cells[~cells.blank].cells)
    if table.headings is None and 1 in grid.shape and len(numbers) == known.count > 2:
        _check_in_order(cells, numbers, words, known)
    # Without headings, a table that merges nothing is more likely pairs of states with a slip.
    if table.headings is None and len(words) == len(table.states) < known.count:
        text.require(known.find_all(cells.cells) >= 0, cells.cells, "{} is no state of the model")
    return Listing(table.states[~cells.blank], numbers, list(map(_key, words)))


def _check_in_order(cells: Grid, numbers: Array, words: list[str], known: States) -> None:
    """Refuse n words that only by their count look like a group for each state."""
    heading = keyword(words[0]) in (*STATE_HEADINGS[1:], *_GROUP_HEADINGS) and numbers[1:].all()
    states = {word: known.find(word) for word in words if isinstance(_key(word), str)}
    strays = [
        word for word, state in states.items() if state >= 0 and words[numbers[state]] != word
    ]
    if (heading and states.get(words[0], 0) < 0) or (strays and len(words) == known.count):
        raise cells.error(
            "this is neither a group for each state nor a list of states; use the columns "
            "'state' and 'group', or a line of states for each group"
        )


def _lines_of_members(rows: Lines, known: States) -> Listing | None:
    """The groups, if each line lists the states of one, perhaps after its name."""
    filled, n_lines = rows.words.lengths > 0, len(rows)
    cells, lines = rows.words[filled], np.repeat(np.arange(n_lines), rows.counts)[filled]
    sizes = np.bincount(lines, minlength=n_lines)
    numbered = cells.integers() >= 0
    # One line of n numbers is a block for each state; one line of names is a single block.
    if n_lines == 1 and len(cells) == known.count and numbered.all():
        return None
    states = known.find_all(cells)
    ragged = len(set(sizes[-3:].tolist())) > 1
    if states.min() >= 0:
        distinct = len(np.unique(states)) == len(states)
        some = (ragged or (distinct and sizes.max() > 1)) and _alike(cells, known)
        if some or (distinct and len(states) == known.count):
            return Listing(states, lines, range(n_lines))
    heads = np.diff(lines, prepend=-1) > 0
    if sizes.min() < 2 or numbered[heads].any() or states[heads].min() >= 0:
        return None
    members = known.find_all(cells[~heads])
    if members.min() < 0 or not _alike(cells[~heads], known, by_name=known.names is not None):
        return None
    if not ragged and states[heads].max() >= 0:  # A table of state and group, with a slip.
        return None
    numbers, names = numbered_names(cells[heads])
    return Listing(members, numbers[lines[~heads]], [name.removesuffix(":") for name in names])


def _alike(cells: Spans, known: States, *, by_name: bool = False) -> bool:
    """Whether the states all go by name, or all by number. A table of blocks mixes the two."""
    names: Sequence[str] = known.names or ()
    if set(names).issuperset(numbered_names(cells)[1]):
        return True
    return not by_name and bool(cells.integers().min() >= 0)


def _per_state(grid: Grid, known: States) -> StateTable:
    if grid.shape == (1, known.count) and (known.count != 2 or grid.cells.integers().min() >= 0):
        grid = grid[0, :, None]
    table = StateTable.of(grid, known)
    table.require_once(every=False)
    return table


def _table_weights(path: Path, known: States) -> tuple[Array, Array]:
    grid = Grid.open(path, Options(), known.count)
    if grid.shape == (1, known.count):
        grid = grid[0, :, None]
    table = _per_state(grid, known)
    column = table.column(*_WEIGHT_HEADINGS)
    if column is None and table.body.shape[1] > 1:
        raise grid.error("cannot tell which column holds the weights; head it 'weight'")
    cells = table.body[:, column or 0]
    return table.states[~cells.blank], cells[~cells.blank].numbers()[0]


def _json_weights(path: Path, known: States) -> tuple[Array, Array]:
    content = parse(path, None, numbers_as_text=False)
    states = np.arange(known.count)
    if isinstance(content, dict):
        states = np.array([_state(path, known, name) for name in content], dtype=np.int64)
        content = list(content.values())
    if not isinstance(content, list) or not all(
        type(value) is float or (type(value) is int and abs(value) < 1e308) for value in content
    ):
        raise FormatError(f"{path}: expected a list of weights, or a weight for each state's name")
    return states, np.array(content, dtype=np.float64)
