"""The file of rows. Each row is on disk once its model ends, so the file also serves to resume."""

import csv
import hashlib
import io
import json
import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from sparsered._support import atomic_write, is_at, try_lock
from sparsered.batching._job import COLUMNS, Row
from sparsered.errors import FormatError, SparseredError
from sparsered.io import own_text, spreadsheet_text

_ENDINGS = (".csv", ".jsonl", ".ndjson")
# By these a file is known for a batch's, whatever columns later releases add.
_MARKS = {"file", "status", "settings", "stamp"}
_LONGEST_TEXT = 4000


def printable(text: str) -> str:
    """The text without what UTF-8 cannot hold, such as the stray bytes of a file's name."""
    return text.encode(errors="backslashreplace").decode()


def complete(row: Row) -> Row:
    """The row with every column, as it will read back."""
    row = {name: row.get(name) for name in COLUMNS}
    for name in ("error", "notices"):
        if text := row[name]:
            row[name] = printable(text[:_LONGEST_TEXT].replace("\0", "\\0"))
    return row


class Journal:
    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = Path(path)
        if self.path.suffix.lower() not in _ENDINGS:
            raise FormatError(f"cannot write rows to {path}: end the name with .csv or .jsonl")
        if self.path.exists() and not self.path.is_file():
            raise FormatError(f"cannot write rows to {path}: it is no plain file")
        self._is_csv = self.path.suffix.lower() == ".csv"
        # The rows' own file cannot carry the lock, as each rewrite replaces it.
        target = Path(os.path.realpath(path))
        digest = hashlib.sha256(os.fsencode(target.name)).hexdigest()[:8]
        self.lock_path = target.with_name(f".{target.name[:40]}.{digest}.lock")

    @contextmanager
    def claimed(self) -> Iterator[None]:
        """Refuse every other batch on this file until the block ends, or the process does."""
        while True:
            descriptor = self._open_lock()
            try:
                if (locked := try_lock(descriptor)) is False:
                    raise SparseredError(
                        f"another batch is writing to {self.path}; wait for it to end, or name "
                        "another file"
                    )
                if locked and not is_at(descriptor, self.lock_path):
                    continue  # A batch that was just ending has removed it.
                try:
                    yield
                finally:
                    with suppress(OSError):
                        self.lock_path.unlink()
                return
            finally:
                os.close(descriptor)

    def _open_lock(self) -> int:
        try:
            return os.open(self.lock_path, os.O_RDWR | os.O_CREAT, 0o666)
        except OSError as error:
            with suppress(OSError):  # It may be another user's.
                return os.open(self.lock_path, os.O_RDONLY)
            raise OSError(error.errno, error.strerror, str(self.path)) from None

    def read(self) -> list[Row]:
        """The rows so far, without a last one that was cut off."""
        try:
            content = self.path.read_bytes()
        except FileNotFoundError:
            return []
        text = content.decode("utf-8-sig", errors="replace")
        try:
            rows = _from_csv(text) if self._is_csv else _from_lines(text)
            return [complete(row) for row in rows]
        except (ValueError, TypeError, KeyError, csv.Error):
            raise FormatError(
                f"{self.path} exists and does not hold a batch's rows; remove it or name another"
            ) from None

    def rewrite(self, rows: Iterable[Row]) -> None:
        with atomic_write(self.path) as stream:
            if self._is_csv:
                stream.write(",".join(COLUMNS).encode() + b"\n")
            stream.writelines(map(self._line, rows))

    def append(self, row: Row) -> None:
        with open(self.path, "ab") as stream:
            stream.write(self._line(row))

    def _line(self, row: Row) -> bytes:
        line = ",".join(map(_cell, row.values())) if self._is_csv else json.dumps(row)
        return line.encode() + b"\n"


def _cell(value: Any) -> str:
    if isinstance(value, str):
        # All text is quoted, as some spreadsheets also start a cell at a semicolon or a tab.
        return '"' + spreadsheet_text(value).replace('"', '""') + '"'
    return "" if value is None else str(value)


def _value(kind: type, cell: str) -> Any:
    if not cell:
        return None
    if kind is bool:
        return {"true": True, "false": False}[cell.lower()]
    return own_text(cell) if kind is str else kind(cell)


def _from_csv(text: str) -> list[Row]:
    if not text.strip():
        return []
    header, *lines = filter(None, csv.reader(io.StringIO(text, newline="")))
    if not _MARKS <= set(header) <= set(COLUMNS):
        raise ValueError
    # The last cell never holds a line break: a whole row has all its cells and then one.
    if lines and (len(lines[-1]) < len(header) or not text.endswith("\n")):
        lines.pop()
    return [
        {name: _value(COLUMNS[name], cell) for name, cell in zip(header, line, strict=True)}
        for line in lines
    ]


def _from_lines(text: str) -> list[Row]:
    *lines, cut = text.split("\n")
    start = '{"file": '
    if cut.strip() and not (start.startswith(cut) or (cut.startswith(start) and _is_cut(cut))):
        lines.append(cut)
    rows = [json.loads(line) for line in lines if line.strip()]
    for row in rows:
        if not (isinstance(row, dict) and set(row) >= _MARKS and isinstance(row["file"], str)):
            raise ValueError
    return rows


def _is_cut(line: str) -> bool:
    try:
        json.loads(line)
    except ValueError:
        return True
    return False
