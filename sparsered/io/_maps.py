"""The map of a result: each state with its block and weight."""

import os
from collections.abc import Iterator
from typing import Any

import numpy as np

from sparsered._support import Array, atomic_write
from sparsered.errors import SparseredError
from sparsered.io import storage
from sparsered.io.formats import state_cells, writer
from sparsered.io.storage import as_path, split_name
from sparsered.io.tables import as_cells
from sparsered.io.text import Spans, batches, concat, of_floats, of_integers, of_texts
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
