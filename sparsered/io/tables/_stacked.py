"""Several tables in one text, one below the other."""

import re

from sparsered.io.text import Text

_LONGEST_TEXT, _MOST_TABLES = 1 << 24, 50
_FILLED_LINES = re.compile(rb"""(?m)(?:^[ \t,;|"]*+[^\s,;|"].*\n?)+""")
_ENDS_IN_NUMBER = re.compile(rb"""(?m)[\d%][ \t\r,;|"]*+$""")


def stacked_tables(text: Text) -> list[Text]:
    """The parts between empty rows that have rows of numbers. Each keeps its line numbers."""
    content = text.content
    if len(content) > _LONGEST_TEXT:
        return []
    parts = [p for p in _FILLED_LINES.finditer(content) if len(_ENDS_IN_NUMBER.findall(p[0])) > 1]
    if len(parts) > _MOST_TABLES:
        return []
    return [Text(text.path, b"\n" * content.count(b"\n", 0, p.start()) + p[0]) for p in parts]
