"""The comment under a DRN state that has its variables, such as ``//[x=3 & !up]``.

Storm 2.0 prints nothing for a boolean that is true, so only a state where it is false names it.
"""

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from sparsered._support import Array
from sparsered.errors import notice
from sparsered.io.formats import _valuations
from sparsered.io.text import Spans, concat


class Comments:
    """Gathers the variables from batches of comments."""

    def __init__(self) -> None:
        self._names: list[str | None] = []
        self._parts: list[list[Array | None]] = []
        self._n_read = 0
        self._regular = True

    def add(self, comments: Spans, states: Array) -> None:
        """``states`` has the state that each comment stands under."""
        chosen = Spans(comments.data, comments.starts, comments.starts + 3).equals(b"//[")
        chosen &= (comments.data[comments.ends - 1] == ord("]")) & (states >= 0)
        if not (self._regular and chosen.any()):
            return
        rows = Spans(comments.data, comments.starts[chosen] + 3, comments.ends[chosen] - 1)
        if not self._names:
            self._names = [None] * (rows.text(0).count("&") + 1)
        fields = _valuations.columns(rows, "&", len(self._names))
        due = np.arange(self._n_read, self._n_read + len(rows))
        self._n_read += len(rows)
        if fields is None or not np.array_equal(states[chosen], due):
            self._regular = False
        else:
            self._parts.append([self._values(k, field) for k, field in enumerate(fields)])

    def _values(self, place: int, field: Spans) -> Array | None:
        blank = field.lengths == 0
        if blank.all():
            return blank
        name, equals, _ = field.text(np.argmin(blank)).partition("=")
        prefix = f"{name}=".encode()
        name = self._names[place] = self._names[place] or name.removeprefix("!").strip()
        if not equals:
            false = field.equals(f"!{name}".encode())
            return ~false if np.all(false | blank | field.equals(name.encode())) else None
        starts = np.minimum(field.starts + len(prefix), field.ends)
        named = Spans(field.data, field.starts, starts).equals(prefix).all()
        if not named or prefix[:-1].strip() != name.encode():
            return None
        return _valuations.values_of(_valuations.stripped(Spans(field.data, starts, field.ends)))

    def variables(self, path: Path, n_states: int) -> dict[str, Array]:
        if not self._n_read:
            return {}
        named = [name for name in self._names if name]
        if not self._regular or self._n_read != n_states or len(set(named)) < len(named):
            notice(f"{path}: the variables were left out, as not every state lists each one once")
            return {}
        found = {
            name: values
            for name, batches in zip(self._names, zip(*self._parts, strict=True), strict=True)
            if name and (values := _valuations.joined_values(list(batches))) is not None
        }
        if lost := [name for name in named if name not in found]:
            _valuations.notice_left_out(path, lost)
        if named and (count := len(self._names) - len(named)):
            notice(f"{path} does not name {count} variable(s) that are true in every state")
        return found


def comments(variables: Mapping[str, Array], states: Array) -> list[Spans]:
    """The line break and comment to follow each state's line; nothing without variables."""
    parts: list[Spans | bytes] = []
    for name, values in variables.items():
        parts.append(b"\t& " if parts else b"\n//[")
        if values.dtype == bool:
            parts.append(_valuations.choice(values[states], name.encode(), f"!{name}".encode()))
        else:
            parts += [f"{name}=".encode(), _valuations.spelt(values[states])]
    return [concat(*parts, b"]")] if parts else []
