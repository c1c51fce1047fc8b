"""Partitions in files: the map of state, block and weight, and groupings that users bring."""

import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from sparsered._support import Array, atomic_write
from sparsered.errors import FormatError, SparseredError
from sparsered.io import storage
from sparsered.io._load import load_reduction
from sparsered.io.draft import Options
from sparsered.io.formats import parse, state_cells, writer
from sparsered.io.storage import as_path, seekable, split_name
from sparsered.io.tables import Grid, States, StateTable, as_cells, read_rows
from sparsered.io.text import Spans, batches, concat, head_text, of_floats, of_integers, of_texts
from sparsered.model import Model
from sparsered.reduction import Reduction


def save_map(result: Reduction, path: str | os.PathLike[str]) -> None:
    """Write a CSV of ``state,block,weight``, with a row for each state of the original.

    A column follows for each of the original's variables.
    States go by name where they have names. A dropped state has block -1. The ending ``.tsv``
    gives tabs, and a further ``.gz`` or ``.xz`` compresses.
    """
    if not isinstance(result, Reduction):
        raise SparseredError(f"expected a Reduction, not {type(result).__name__}")
    _, ending, packing = split_name(as_path(path))
    lines = _map_lines(result, b"\t" if ending == ".tsv" else b",")
    with atomic_write(path) as stream, storage.packed(stream, packing) as inner:
        writer(lines)(inner)


def _map_lines(result: Reduction, gap: bytes) -> Iterator[Any]:
    variables, headings = result.original_variables, ["state", "block", "weight"]
    for name in variables:
        heading = name
        # A reader that goes by heading must still find the first three columns.
        while heading in headings or (heading != name and heading in variables):
            heading += " (variable)"
        headings.append(heading)
    yield gap.join(as_cells(headings)) + b"\n"
    states = state_cells(result.original_names, len(result.blocks))
    for rows, _, _ in batches(np.arange(len(states) + 1)):
        blocks, weights = of_integers(result.blocks[rows]), of_floats(result.weights[rows])
        more: list[Any] = [
            part for values in variables.values() for part in (gap, _cells(values[rows]))
        ]
        yield concat(states[rows], gap, blocks, gap, weights, *more, b"\n").data


def _cells(values: Array) -> Spans:
    if values.dtype == bool:
        return of_texts([b"false", b"true"])[values.astype(np.intp)]
    return of_floats(values) if values.dtype.kind == "f" else of_integers(values)


def load_partition(path: str | os.PathLike[str], model: Model) -> Array:
    """The block of each of the model's states, numbered by first appearance; -1 stays -1.

    The file is a table of ``state,block`` such as ``save_map`` writes, a block for each state in
    order, a line of members for each block, any of these in JSON, or a saved Reduction.
    """
    from sparsered.model import check_model
    from sparsered.reduction import as_blocks

    check_model(model)
    known = States(model.n_states, model.state_names)
    with seekable(as_path(path)) as file:
        head = storage.read_head(file, 1 << 12)[1]
        if head.startswith(b"PK\x03\x04"):
            partition: Any = load_reduction(file).blocks
        elif split_name(file)[1] == ".json" or _is_json(head_text(file, head, None)):
            partition = _from_json(file, known)
        else:
            partition = _from_table(file, known)
    try:
        return as_blocks(model, partition, allow_dropped=True)
    except SparseredError as error:
        raise FormatError(f"{path}: {error}") from None


def _is_json(head: str) -> bool:
    return "".join(head.split()).startswith(("[[", '["', '{"', "[0,", "[1,"))


def _from_json(path: Path, known: States) -> Any:
    content = parse(path, None, numbers_as_text=False)

    def state(mention: Any) -> int:
        number = mention if type(mention) is int else known.find(str(mention))
        if number < 0:
            raise FormatError(f"{path}: {mention!r:.60} is no state of the model")
        return number

    def is_plain(values: Any) -> bool:
        return all(isinstance(value, int | str) for value in values)

    if isinstance(content, dict) and all(isinstance(v, list) for v in content.values()):
        content = list(content.values())
    if isinstance(content, dict) and is_plain(content.values()):
        return {state(name): block for name, block in content.items()}
    if isinstance(content, list) and content and all(isinstance(v, list) for v in content):
        return [list(map(state, members)) for members in content]
    if isinstance(content, list) and is_plain(content):
        return content
    raise FormatError(
        f"{path}: expected a block for each state, or a list of states for each block"
    )


def _from_table(path: Path, known: States) -> Array:
    text, rows, delimiter = read_rows(path, Options(), known.count)
    filled = rows.words.lengths > 0
    blocks = np.empty(known.count, dtype=np.int64)
    # One line of numbers is a block for each state; one line of names is a single block.
    if known.each_once(members := rows.words[filled]) and (
        len(rows) > 1 or members.integers().min() < 0
    ):
        blocks[known.find_all(members)] = np.repeat(np.arange(len(rows)), rows.counts)[filled]
        return blocks
    if len(set(np.add.reduceat(filled, rows.firsts, dtype=np.int64)[-3:].tolist())) > 1 and (
        np.all((found := known.find_all(members)) >= 0)
    ):
        counts = np.bincount(found, minlength=known.count)
        state = int(np.argmax(counts != 1))
        fault = "more than once" if counts[state] else "in no block"
        raise FormatError(f"{path} lists {known.describe(state)} {fault}")
    grid = Grid.of(text, rows, delimiter)
    if grid.shape == (1, known.count):
        grid = grid[0, :, None]
    table = StateTable.of(grid, known)
    table.require_once()
    column = table.column("block", "group", "class", "cluster", "partition")
    if column is None and table.body.shape[1] > 1:
        raise grid.error("cannot tell which column holds the blocks; head it 'block'")
    numbers, words = table.words(column or 0, "block")
    blocks[table.states] = np.where(numbers == [*words, "-1"].index("-1"), -1, numbers)
    return blocks
