"""A sheet of an Excel workbook as the text of a CSV, in which line k is the sheet's row k."""

import io
import re
import warnings
from collections.abc import Iterator
from contextlib import closing
from itertools import islice
from pathlib import Path
from typing import Any

from sparsered.errors import FormatError, LimitError, SparseredError, notice
from sparsered.io import storage
from sparsered.io.draft import Options

_MOST_ROWS = 1 << 20  # Excel's own limit.


def workbook_reader(path: Path) -> Any:
    """openpyxl, or an error that says how to get it."""
    try:
        import openpyxl
    except ImportError as error:
        raise SparseredError(
            f"{path} is an Excel workbook, which needs openpyxl ({error}); install it from the "
            'checkout with: pip install ".[xlsx]", or save the sheet as CSV'
        ) from error
    return openpyxl


def sheet_as_csv(path: Path, options: Options) -> bytes:
    openpyxl = workbook_reader(path)
    with storage.opened(path):  # Refuses an archive that unpacks past the limit.
        content = storage.read_bytes(path)

    remark = ""

    def book(values: bool) -> Any:
        source = io.BytesIO(content)
        return closing(openpyxl.load_workbook(source, True, data_only=values, keep_links=False))

    try:
        with warnings.catch_warnings(action="ignore"), book(False) as typed, book(True) as computed:
            filled = [
                sheet.title
                for sheet in typed.worksheets
                if any(cell.value is not None for row in _rows(path, sheet) for cell in row)
            ]
            if len(filled) > 1 and options.table is None and not options.attached:
                numeric = [title for title in filled if _has_numbers(path, typed[title])]
                if len(numeric) == 1:
                    filled = numeric
                    remark = f"{path}: the sheet {filled[0]!r} was read, as no other has numbers"
            title = options.chosen(path, filled, "sheet", "sheets")
            rows = zip(_rows(path, typed[title]), _rows(path, computed[title]), strict=True)
            cells = [list(map(_cell, *pair)) for pair in rows]
    except (SparseredError, MemoryError):
        raise
    except _Uncomputed as cell:
        raise FormatError(
            f"{path}: the formula in {cell} has no saved value; open the workbook and save it again"
        ) from None
    except Exception as error:  # openpyxl lets through whatever its parsers raise.
        raise FormatError(f"{path} is cut off or damaged ({error})") from None
    if remark:
        notice(remark)
    width = max(map(len, cells))
    _check_cells(path, width * sum(map(any, cells)))
    lines = [",".join(row) + "," * (width - len(row)) if any(row) else "" for row in cells]
    return "\n".join([*lines, ""]).encode(errors="replace")


def _check_cells(path: Path, n_cells: int) -> None:
    storage.check_unpacked(path, 8 * n_cells)
    storage.check_reading(path, storage.BYTES_PER_CELL * n_cells)


class _Uncomputed(Exception):
    pass


def _rows(path: Path, sheet: Any) -> Iterator[Any]:
    sheet.reset_dimensions()  # What a sheet declares may be far more, or less, than it holds.
    n_cells = 0
    for number, row in enumerate(sheet.iter_rows()):
        n_cells += len(row)
        if number >= _MOST_ROWS:
            raise LimitError(f"{path} passes the limit of {_MOST_ROWS:,} rows in a sheet")
        if len(row) > 100 or (row and number % 1000 == 0):
            _check_cells(path, n_cells)
        yield row


def _has_numbers(path: Path, sheet: Any) -> bool:
    """Whether more than one cell is a number, a formula, or a text that begins like a number."""
    cells = (cell for row in _rows(path, sheet) for cell in row)
    numbers = (cell for cell in cells if re.match(r"[=\d]|[-.]\d", str(cell.value)))
    return len(list(islice(numbers, 2))) > 1


def _cell(typed: Any, computed: Any) -> str:
    value = computed.value
    if value is None:
        if typed.data_type == "f" and computed.data_type == "n":
            raise _Uncomputed(typed.coordinate)
        return ""
    if isinstance(value, int | float):
        return str(value) if isinstance(value, int) else repr(value).removesuffix(".0")
    text = " ".join(str(value).strip().splitlines()).replace('"', '""')
    return f'"{text}"' if text else ""
