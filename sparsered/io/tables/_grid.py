"""A CSV-like file as a rectangle of cells, without title, comments, empty rows or columns."""

from __future__ import annotations

import re
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from sparsered._support import Array
from sparsered.errors import FormatError, LimitError, notice
from sparsered.io import storage
from sparsered.io.draft import Options
from sparsered.io.tables._cells import own_text
from sparsered.io.tables._sheets import sheet_as_csv
from sparsered.io.text import Lines, Spans, Text, loop, parse_number, quoted, split_cells

#: How many rows are looked at to decide what a table is.
SAMPLE = 200
_MOST_TITLE_ROWS = 30
_QUOTED = re.compile(r'"[^"]*"')
_DECIMAL_COMMA = re.compile(r"[+-]?\d+,\d+([eE][+-]?\d+|%)?")
# What names() would change, in names that each stand between two NULs.
_UNTIDY = re.compile(r"""\0['\s\u200b\ufeff]|[\s\u200b\ufeff]\0|"|\r""")
_BLANKS = re.compile(r"\A[\s\u200b\ufeff]+|(?<![\s\u200b\ufeff])[\s\u200b\ufeff]+\Z")


def is_number(text: str) -> bool:
    """Whether the cell is a number under either decimal mark."""
    return any(_read_number(text, mark, grouped=True) for mark in ".,")


def keyword(text: str) -> str:
    """A column's heading without case, spacing and punctuation."""
    return re.sub(r"[\W_]", "", text.casefold())


def _read_number(text: str, mark: str, grouped: bool) -> tuple[float, int] | None:
    other = "," if mark == "." else "."
    separators = "' \u00a0\u202f\u2019" + other * grouped
    whole = re.match(rf"\s*[+-]?[1-9]\d{{0,2}}(?:[{separators}]\d{{3}})+(?![\d/])", text)
    if whole:
        text = re.sub(f"[{separators}]", "", whole[0]) + text[whole.end() :]
    return None if other in text else parse_number(text.replace(mark, "."))


def _delimiter(text: Text, decimal: str | None) -> str:
    if declared := re.match(rb'"?sep=([\t,;| ])"?[,;]*\r?\n', text.content):
        text.at = declared.end()
        return declared[1].decode()
    head = _QUOTED.sub("x", text.content[: 1 << 20].decode(errors="replace"))
    lines = [line for line in head.split("\n", SAMPLE)[:SAMPLE] if line.strip(" \t\r,;")]
    lines = [line.strip(" \r") for line in lines if not re.match(r"\s*[#%] ", line)]
    words = [word for line in lines for word in line.split() if "," in word]
    commas_are_marks = all(map(_DECIMAL_COMMA.fullmatch, words)) and (
        decimal == "," or all(" " in line for line in lines)
    )
    # A tab beside a comma or semicolon only aligns it.
    lines = [re.sub(r"([,;])[ \t]+|\t([,;])|\t$", r"\1\2", line) for line in lines]
    candidates = "\t;| " if commas_are_marks else "\t;,| "
    shares = {mark: sum(mark in line for line in lines) for mark in candidates}
    for mark, share in shares.items():
        if 2 * share > len(lines) or (mark != "|" and share and share == max(shares.values())):
            return mark
    return max(shares, key=shares.__getitem__)


def read_text(path: Path, options: Options, n_states: int | None = None) -> Text:
    """A table's text. That of a workbook is one sheet, as CSV."""
    if storage.read_head(path, 4)[1].startswith(b"PK\x03\x04"):
        return Text(path, sheet_as_csv(path, options))
    return Text.open(
        path,
        options.encoding,
        bytes_per_line=storage.BYTES_PER_CELL,
        repeats=True,
        longest_line=storage.longest_line(n_states or 0),
    )


def read_rows(path: Path, options: Options, n_states: int | None = None) -> tuple[Text, Lines, str]:
    """The file's rows of cells as they come, and its delimiter.

    ``n_states`` is given for a table about a known model, which may list them all in one row.
    """
    return rows_of(read_text(path, options, n_states), options, n_states)


def rows_of(text: Text, options: Options, n_states: int | None = None) -> tuple[Text, Lines, str]:
    widest = storage.MAX_COLUMNS if n_states is None else storage.MAX_SPARE_COLUMNS + n_states
    path, delimiter = text.path, _delimiter(text, options.decimal)
    n_lines = text.content.count(b"\n") + 2
    breaks = " \t" if delimiter == " " else delimiter
    room = n_lines + sum(text.content.count(mark.encode()) for mark in breaks)
    if not storage.fits(storage.BYTES_PER_CELL * room):
        n_breaks = storage.count_unquoted(text.content, breaks.encode(), runs=delimiter == " ")
        storage.check_reading(path, storage.BYTES_PER_CELL * (n_breaks + n_lines))
    starts, ends, firsts = (np.empty(size, dtype=np.int64) for size in (room, room, n_lines))
    split = loop(split_cells, text.stop)
    count = split(text.data, text.at, ord(delimiter), starts, ends, firsts)
    if count < 0:
        raise text.error("a quote is not closed, or text follows it", -1 - count)
    if not count:
        raise FormatError(f"{path} has no table")
    cells = Spans(text.data, starts[: firsts[count]], ends[: firsts[count]])
    rows = Lines(cells, firsts[:count], np.diff(firsts[: count + 1]))
    if rows.counts[row := np.argmax(rows.counts)] > widest:
        fault = f"a row of {rows.counts[row]:,} cells passes the limit of {widest:,}"
        raise text.error(fault, cells.starts[rows.firsts[row]], LimitError)
    if (too_long := cells.lengths > storage.MAX_CELL).any():
        fault = f"a cell passes the limit of {storage.MAX_CELL:,} bytes"
        raise text.error(fault, cells.starts[np.argmax(too_long)], LimitError)
    return text, rows, delimiter


def names(cells: Spans) -> list[str]:
    """Each cell as the name that it spells."""
    texts = cells.texts()
    if not _UNTIDY.search("\0".join(["", *texts, ""])):
        return texts
    within = (cells.starts > 0) & (cells.data[cells.starts - 1] == ord('"'))
    return [
        own_text(text.replace('""', '"') if in_quotes else _BLANKS.sub("", text))
        for text, in_quotes in zip(texts, within.tolist(), strict=True)
    ]


def numbered_names(cells: Spans) -> tuple[Array, list[str]]:
    """A number for each cell, by the first appearance of its name, and the distinct names."""
    numbers, distinct = cells.numbered()
    return merged(numbers, names(distinct))


def merged(numbers: Array, listed: list[str]) -> tuple[Array, list[str]]:
    """The numbers of the listed names, once those that are spelt alike are one."""
    unique = list(dict.fromkeys(listed))
    if len(unique) == len(listed):
        return numbers, listed
    number_of = {name: number for number, name in enumerate(unique)}
    return np.array([number_of[name] for name in listed])[numbers], unique


def _filled(rows: Lines, k: int) -> dict[int, str]:
    cells = rows.words[rows.firsts[k] : rows.firsts[k] + min(rows.counts[k], SAMPLE)]
    return {int(column): cells.text(column) for column in np.flatnonzero(cells.lengths)}


def _is_title(rows: Lines) -> bool:
    """Whether the first row is words that do not fit the columns below."""
    cells = _filled(rows, 0)
    if len(rows) < 2 or not cells or is_number(cells[min(cells)]):
        return False
    below = [_filled(rows, k) for k in range(1, min(len(rows), _MOST_TITLE_ROWS))]
    used = set().union(*below)
    if len(cells) == 1:
        return len(used) > 2 or (len(used) == 2 and min(cells) <= min(used))
    if set(cells.values()) <= {cell for row in below for cell in row.values()}:
        return False  # The columns' names, which the rows have too.
    above_words = not any(map(is_number, below[0].values()))
    if not above_words and any(map(is_number, cells.values())):
        return False
    too_long = len(cells) > np.median(rows.counts[1:SAMPLE])
    return too_long or len(cells) < len(used) - (not above_words or min(cells) > min(used))


def _without_remarks(text: Text, rows: Lines) -> Lines:
    first = rows.word(0)
    if np.median(rows.counts[:SAMPLE]) > 1:
        marked = (text.data.take(first.starts, mode="clip") == ord("#")) & (rows.counts == 1)
        rows = rows[~marked] if marked.any() else rows
    for _ in range(_MOST_TITLE_ROWS):
        if not _is_title(rows):
            break
        title = quoted(" ".join(_filled(rows, 0).values()))
        notice(f"{text.place(rows.word(0).starts[0])}: {title} was skipped as a title")
        rows = rows[1:]
    return rows


@dataclass(frozen=True)
class Grid:
    """Cell (r, c) is ``text.data[starts[r, c]:ends[r, c]]``. Indexing cuts out a smaller grid."""

    text: Text
    starts: Array
    ends: Array
    delimiter: str
    decimal: str | None

    @classmethod
    def open(cls, path: Path, options: Options, n_states: int | None = None) -> Grid:
        return cls.of(*read_rows(path, options, n_states), options.decimal)

    @classmethod
    def of(cls, text: Text, rows: Lines, delimiter: str, decimal: str | None = None) -> Grid:
        rows = _without_remarks(text, rows)
        cells = rows.words
        columns = np.arange(rows.counts.sum()) - np.repeat(
            np.cumsum(rows.counts) - rows.counts, rows.counts
        )
        filled = (cells.lengths > 0)[np.repeat(rows.firsts, rows.counts) + columns]
        used = np.flatnonzero(np.bincount(columns[filled]))
        width = used[-1] + 1
        # R's write.table leaves out the corner above the row names.
        cornerless = len(rows) > 1 and rows.counts[0] == width - 1 and used[0] == 0
        short = rows.counts < width
        short[0] &= not cornerless
        if short.any():
            usual = int(np.median(rows.counts))
            row = np.argmax(short if usual >= width else rows.counts >= width)
            raise text.error(
                f"this row has {rows.counts[row]} cell(s), but most have {usual}",
                cells.starts[rows.firsts[row]],
            )
        places = rows.firsts[:, None] + used
        if cornerless:
            places[0, 1:] -= 1
        starts, ends = cells.starts[places], cells.ends[places]
        if cornerless:
            ends[0, 0] = starts[0, 0]
        return cls(text, starts, ends, delimiter, decimal)

    def __getitem__(self, chosen: Any) -> Grid:
        return replace(self, starts=self.starts[chosen], ends=self.ends[chosen])

    @property
    def shape(self) -> tuple[int, ...]:
        return self.starts.shape

    @property
    def cells(self) -> Spans:
        """All cells, row by row."""
        return Spans(self.text.data, self.starts.ravel(), self.ends.ravel())

    @property
    def blank(self) -> Array:
        return self.starts == self.ends

    def names(self) -> list[str]:
        return names(self.cells)

    def error(self, fault: str) -> Exception:
        """An error at the line of the first cell."""
        return self.text.error(fault, self.starts.flat[0])

    def numbers(self) -> tuple[Array, Array]:
        """Values and printed digits, in the grid's shape. A blank cell is 0."""
        filled = ~self.blank
        cells = self[filled].cells
        mark = self.decimal or self._mark(cells)
        values, digits = np.zeros(self.shape), np.zeros(self.shape, dtype=np.int8)
        values[filled], digits[filled] = self.text.numbers(
            cells, lambda cell: _read_number(cell, mark, self.decimal is not None), mark
        )
        return values, digits

    def _mark(self, cells: Spans) -> str:
        """The decimal mark that the first telling cell shows. ``1,234`` tells nothing."""
        if self.delimiter == "," and b'"' not in self.text.content:
            return "."
        points = np.flatnonzero((self.text.data == ord(".")) | (self.text.data == ord(",")))
        marked = cells[np.searchsorted(points, cells.starts) < np.searchsorted(points, cells.ends)]
        for k in range(len(marked)):
            if not re.fullmatch(r"[+-]?[1-9]\d{0,2}[.,]\d{3}", cell := marked.text(k)):
                return "," if cell.rfind(",") > cell.rfind(".") else "."
        commas = self.text.content.find(b",", marked.starts[0], marked.ends[0]) if marked else -1
        if marked and (commas >= 0 or self.delimiter == ";"):
            raise self.text.error(
                f"the mark in {quoted(marked.text(0))} may be a decimal mark or group thousands; "
                'pass decimal="." or decimal="," (--decimal)',
                marked.starts[0],
            )
        return "."
