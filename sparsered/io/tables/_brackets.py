"""A matrix in brackets, as NumPy prints it or as it is typed in MATLAB."""

import re

from sparsered.io.text import Text

_OPENING = re.compile(rb"\s*(?:\w+ *= *)?\[(?P<nested>\s*\[)?")
_NUMBERS = re.compile(rb"[-+./\deE\s,;\[\]]*")


def without_brackets(text: Text) -> Text | None:
    """The rows as lines of numbers; None if the text is no such matrix."""
    if not (opening := _OPENING.match(text.content)):
        return None
    inner = text.content[opening.end() :].rstrip(b"; \t\r\n")
    if not (inner.endswith(b"]") and _NUMBERS.fullmatch(inner)):
        return None
    if opening["nested"]:  # A long row goes on in the next line.
        inner = inner.translate(bytes.maketrans(b"]\r\n[,;", b"\n     "))
    elif b"[" in inner:  # States with names such as [0].
        return None
    else:
        inner = inner.translate(bytes.maketrans(b"];,", b"\n\n "))
    return Text(text.path, b"".join(b" ".join(row.split()) + b"\n" for row in inner.split(b"\n")))
