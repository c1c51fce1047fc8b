"""A manifest: a CSV that lists model files, each with its constants and its property."""

import csv
import os
from typing import NamedTuple

from sparsered.errors import FormatError

_COLUMNS = ("file", "constants", "property", "name")
_LONGEST_HEADER = 200


class Entry(NamedTuple):
    """One model of a batch. A file may come several times, with other constants or properties."""

    path: str
    constants: str | None = None
    property: str | None = None
    name: str | None = None


def one_line(text: str | None) -> str | None:
    return " ".join((text or "").split()) or None


def is_manifest(path: str) -> bool:
    """Whether this is a CSV with a column ``file``, and one for constants or properties."""
    if not (path.lower().endswith(".csv") and os.path.isfile(path)):
        return False
    try:
        with open(path, encoding="utf-8-sig", errors="replace") as stream:
            first = stream.readline(_LONGEST_HEADER)
    except OSError:
        return False
    header = {cell.strip(' "\n').lower() for cell in first.split(",")}
    return "file" in header and "status" not in header and header & {*_COLUMNS[1:3]} != set()


def read_manifest(path: str) -> list[Entry]:
    """The entries. Their paths start at the manifest's folder."""
    entries = []
    with open(path, encoding="utf-8-sig", newline="") as stream:
        lines = csv.reader(stream, skipinitialspace=True)
        try:
            header = [cell.strip().lower() for cell in next(lines)]
            if len(set(header).intersection(_COLUMNS)) < len(header):
                raise FormatError(f"{path}: a manifest's columns are {', '.join(_COLUMNS)}")
            for line in filter(any, lines):
                cells = dict(zip(header, line, strict=False))
                file = cells.get("file", "").strip()
                if len(line) > len(header) or not file or "\0" in file:
                    raise FormatError(
                        f"{path}, line {lines.line_num}: expected a file and at most "
                        f"{len(header)} cells; put a cell with commas in double quotes"
                    )
                file = os.path.normpath(os.path.join(os.path.dirname(path), file))
                entries.append(Entry(file, *(one_line(cells.get(key)) for key in _COLUMNS[1:])))
        except (csv.Error, UnicodeError) as error:
            raise FormatError(f"{path} is no manifest in UTF-8 CSV ({error})") from None
    return entries
