"""Names in CSV cells, kept as text when a spreadsheet opens the file."""

import re
from collections.abc import Iterable

# What a spreadsheet would run as a formula, perhaps behind apostrophes that are the name's own.
_FORMULA = re.compile(r"'*(?:\s*[=+\-@]|[\t\r\n])")
_NEEDS_QUOTES = re.compile(r"""[,;\t"\r\n|]|^[\s#%\ufeff]|\s$|^$""")


def spreadsheet_text(text: str) -> str:
    """The text, behind an apostrophe if a spreadsheet would take it for a formula.

    The result still needs CSV quoting, as ``csv.writer`` gives it.

    >>> spreadsheet_text("=1+1"), spreadsheet_text("sunny")
    ("'=1+1", 'sunny')
    """
    return f"'{text}" if _FORMULA.match(text) else text


def own_text(cell: str) -> str:
    """Undo ``spreadsheet_text``."""
    return cell[1:] if cell.startswith("'") and _FORMULA.match(cell) else cell


def as_cells(names: Iterable[str]) -> list[bytes]:
    """Each name as it stands in a CSV or TSV file."""
    return [
        ('"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text).encode(
            errors="backslashreplace"
        )
        for text in map(spreadsheet_text, names)
    ]
