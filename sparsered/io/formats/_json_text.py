"""From a JSON file to Python values, within the limits on size and with errors that say where."""

import json
import re
from collections import Counter
from pathlib import Path
from typing import Any

from sparsered.errors import FormatError, LimitError
from sparsered.io import storage
from sparsered.io.text import Text

# What a model that we wrote begins with. It gives each list one line, however long.
_OWN_START = re.compile(rb'\{\r?\n  "version": 1,\r?\n  "continuous": ')
# Memory for a name or a number in a model, and for an item of a map.
_BYTES_PER_NAME, BYTES_PER_NUMBER, _BYTES_PER_ITEM = 60, 280, 32


class Number(str):
    """A JSON number as it was typed, so that its digits can be counted."""


def _affordable_text(path: Path, encoding: str | None, is_model: bool) -> str:
    text = Text.open(path, encoding, bytes_per_line=_BYTES_PER_ITEM, repeats=True)
    content = text.content
    if (
        is_model
        and not _OWN_START.match(content)
        and (at := storage.long_line(content)) is not None
    ):
        fault = (
            f"the line passes the limit of {storage.MAX_LINE:,} bytes; JSON is meant for small "
            "models, so give a large one as an edge list or in Matrix Market"
        )
        raise text.error(fault, at, LimitError)
    if not storage.fits(BYTES_PER_NUMBER * len(content)):
        plain = content.replace(b"\\\\", b"").replace(b'\\"', b"")
        values = storage.count_unquoted(plain, b",[{")
        names = max(plain.count(b'"') // 2 - storage.count_unquoted(plain, b":"), 0)
        per_number = BYTES_PER_NUMBER if is_model else _BYTES_PER_ITEM
        storage.check_reading(path, _BYTES_PER_NAME * names + per_number * max(values - names, 0))
    return content.decode()


def parse(path: Path, encoding: str | None, *, numbers_as_text: bool = True) -> Any:
    def without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        if len(found := dict(pairs)) < len(pairs):
            key = Counter(key for key, _ in pairs).most_common(1)[0][0]
            raise FormatError(f"{path}: the key {key!r} is given twice in one object")
        return found

    hook = Number if numbers_as_text else None
    text = _affordable_text(path, encoding, numbers_as_text)
    try:
        return json.loads(
            text,
            object_pairs_hook=without_repeats,
            parse_float=hook,
            parse_int=hook,
            parse_constant=hook,
        )
    except json.JSONDecodeError as error:
        rest = text[error.pos :]
        hint = "" if rest.strip() else "; it may be cut off"
        if rest.startswith(("//", "/*", "#")):
            hint = '; JSON has no comments, but a model may have a key "comment"'
        elif rest.startswith("/"):
            hint = '; write a fraction in quotes, as "1/3"'
        elif rest.startswith(("]", "}")):
            hint = "; JSON allows no comma after the last item"
        place = f"{path}, line {error.lineno}, column {error.colno}"
        raise FormatError(f"{place}: not valid JSON ({error.msg}){hint}") from None
    except FormatError:
        raise
    except (RecursionError, ValueError):
        raise FormatError(f"{path} is nested too deeply, or has too long a number") from None
