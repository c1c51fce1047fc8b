"""Matrix Market files, in coordinate or array form."""

import re
from pathlib import Path

import numpy as np

from sparsered._support import Array
from sparsered.errors import FormatError
from sparsered.io import storage
from sparsered.io.draft import Draft, Entries, Options
from sparsered.io.formats import _lists
from sparsered.io.text import Spans, Text, head_text, joined, quoted, remark
from sparsered.model import Model, generator

_BANNER = "'%%MatrixMarket matrix coordinate real general'"
_SIZES = r"^[ \t]*(\d+)[ \t]+(\d+)[ \t]+(\d+)[ \t]*$"
_ARRAY = re.compile(r"(?i)%%MatrixMarket\s+matrix\s+array")
_ARRAY_SIZES = re.compile(r"(?m)^[ \t]*(\d{1,30})[ \t]+(\d{1,30})[ \t]*$")
_BYTES_PER_VALUE = 18


def _open(path: Path, encoding: str | None) -> Text:
    head = head_text(path, storage.read_head(path, 1 << 16)[1], encoding)
    if not _ARRAY.search(head):
        return Text.open(path, encoding, _SIZES, bytes_per_line=storage.BYTES_PER_TRANSITION)
    shape = _ARRAY_SIZES.search(head)
    count = int(shape[1]) * int(shape[2]) if shape else None
    return Text.open(path, encoding, count, bytes_per_line=_BYTES_PER_VALUE, repeats=True)


def read(path: Path, options: Options) -> Draft:
    """The matrix need not be square: emissions come in this format, too."""
    text = _open(path, options.encoding)
    words = text.header(r"(?i)%%MatrixMarket\s+matrix\s+(\S+)\s+(\S+)\s+(\S+)", _BANNER, "#")
    layout, field, symmetry = (word.lower() for word in words)
    for word, choices in (
        (layout, ("coordinate", "array")),
        (
            field,
            ("real", "double", "integer", "unsigned-integer", *["pattern"] * (layout != "array")),
        ),
        (symmetry, ("general", "symmetric")),
    ):
        if word not in choices:
            raise text.error(f"a matrix that is {quoted(word)} cannot hold a Markov chain")
    pattern = r"(\d{1,30})\s+(\d{1,30})" + r"\s+(\d{1,30})" * (layout == "coordinate")
    n_rows, n_columns, *declared = map(int, text.header(pattern, "the matrix's size", "%"))
    symmetric, remarks = symmetry == "symmetric", text.remarks()
    if symmetric and n_rows != n_columns:
        raise text.error("a symmetric matrix must be square")
    count = n_rows * (n_rows + 1) // 2 if symmetric else n_rows * n_columns
    count = declared[0] if declared else count
    for size in (n_rows, n_columns):
        storage.check_size(text.place(), size, count)
    if declared:
        triples = _coordinates(text, (n_rows, n_columns), field)
        _lists.check_count(text, count, len(triples.values), "entries")
    else:
        triples = _array(text, n_rows, count, symmetric, field)
    if symmetric:
        triples = _mirrored(path, triples)
    return Draft(
        Entries.of((n_rows, n_columns), *triples),
        continuous=remarks.get("continuous") is True if "continuous" in remarks else None,
        precision=remarks.get("precision"),
        unterminated=not text.content.endswith(b"\n"),
    )


def _values(text: Text, pieces: Spans, field: str) -> tuple[Array, Array]:
    values, digits = text.numbers(pieces)
    if field.endswith("integer"):
        text.require(values == np.rint(values), pieces, "{} is not an integer, as the header says")
    return values, digits


def _coordinates(text: Text, shape: tuple[int, int], field: str) -> _lists.Triples:
    parts: list[tuple[Array, ...]] = []
    width, form = (2, "'row column'") if field == "pattern" else (3, "'row column value'")
    for lines in text.batches("%"):
        text.expect(lines.counts == width, lines, form)
        rows, columns = (text.states(lines.word(k), shape[k], 1) for k in (0, 1))
        if field == "pattern":
            parts.append((rows, columns, np.ones(len(rows)), np.zeros(len(rows), np.int8)))
        else:
            parts.append((rows, columns, *_values(text, lines.word(2), field)))
    return _lists.as_triples(parts)


def _array(text: Text, n_rows: int, count: int, symmetric: bool, field: str) -> _lists.Triples:
    """Values by column; of a symmetric matrix, each column from the diagonal down."""
    text.allow_in_one_line(count)
    storage.check_reading(text.path, _BYTES_PER_VALUE * min(count, (text.stop - text.at) // 2))
    parts: list[tuple[Array, ...]] = [
        _values(text, lines.words, field) for lines in text.batches("%")
    ]
    values, digits = joined(parts, np.float64, np.int8)
    _lists.check_count(text, count, len(values), "entries")
    kept = np.flatnonzero((values != 0) | (digits > 0))
    if symmetric:
        firsts = np.append(0, np.cumsum(np.arange(n_rows, 1, -1)))
        columns = np.searchsorted(firsts, kept, side="right") - 1
        rows = kept - firsts[columns] + columns
    else:
        columns, rows = np.divmod(kept, n_rows)
    return _lists.Triples(rows, columns, values[kept], digits[kept])


def _mirrored(path: Path, triples: _lists.Triples) -> _lists.Triples:
    rows, columns, values, digits = triples
    if np.any(rows < columns) and np.any(rows > columns):
        raise FormatError(
            f"{path} is called symmetric but has entries on both sides of the diagonal; if it "
            "lists them all, call it general"
        )
    mirror = [array[rows != columns] for array in (columns, rows, values, digits)]
    return _lists.Triples(*map(np.append, triples, mirror))


def write(model: Model, path: Path, format: str) -> dict[Path, storage.Writer]:
    matrix = generator(model)
    header = (
        b"%%MatrixMarket matrix coordinate real general\n"
        + remark("%", precision=model.precision, continuous=model.continuous)
        + f"{model.n_states} {model.n_states} {matrix.nnz}\n".encode()
    )
    return {path: _lists.writer(header, _lists.triple_lines(matrix, 1))}
