"""PRISM's ``.sta``: each state's variables, whose values in brackets are also its name."""

import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from sparsered._support import Array
from sparsered.errors import FormatError, notice
from sparsered.io.draft import Draft
from sparsered.io.formats import _lists, _valuations
from sparsered.io.text import Spans, Text, concat, of_integers, of_texts
from sparsered.model import Model

_VALUE = r"(?:0|-?[1-9][0-9]{0,17}|true|false)"
_STATES_PER_BATCH = 1 << 15


class Table(NamedTuple):
    columns: dict[str, Array]
    #: How many of the first columns spell the states' names.
    n_naming: int


def _values(bracketed: Spans, count: int) -> list[Array | None]:
    inner = Spans(bracketed.data, bracketed.starts + 1, bracketed.ends - 1)
    fields = _valuations.columns(inner, ",", count)
    return [None] * count if fields is None else list(map(_valuations.values_of, fields))


def _bracketed(columns: Sequence[Array]) -> Iterator[tuple[Array, Spans]]:
    for first in range(0, len(columns[0]), _STATES_PER_BATCH):
        states = np.arange(first, min(first + _STATES_PER_BATCH, len(columns[0])))
        parts = [part for values in columns for part in (b",", _valuations.spelt(values[states]))]
        yield states, concat(b"(", *parts[1:], b")")


def read(text: Text, draft: Draft, n_naming: int | None) -> None:
    """Give the draft its variables and names. Without ``n_naming``, all values make the name."""
    (header,) = text.header(r"\((.*)\)", "the variables, such as '(x,y)'")
    variables, n_states = [name.strip() for name in header.split(",")], draft.n_states
    whole = n_naming is None or n_naming == len(variables)
    names = np.full(n_states * whole, None, dtype=object)
    listed, parts = [], []
    for lines in text.batches(spaces=":"):
        values = lines.rest(1)
        closed = (text.data[values.ends - 1] == ord(")")) & (lines.counts > 1)
        text.expect(closed, lines, "'state:(values)'")
        listed.append(text.states(lines.word(0), n_states))
        opened = (text.data[values.starts] == ord("(")).all()
        parts.append(_values(values, len(variables)) if opened else [None] * len(variables))
        if whole:
            names[listed[-1]] = values.texts()
    _lists.check_count(text, n_states, sum(map(len, listed)), "states")
    line_of = np.full(n_states, -1, dtype=np.int32)
    line_of[np.concatenate(listed)] = np.arange(n_states, dtype=np.int32)
    if line_of.min() < 0:
        raise FormatError(f"{text.path} lists one state twice and another not at all")
    if len(set(variables)) < len(variables):
        notice(f"{text.path} names a variable twice, so the variables were left out")
    elif any(variables):
        for name, batches in zip(variables, zip(*parts, strict=True), strict=True):
            if (column := _valuations.joined_values(list(batches))) is not None:
                draft.variables[name] = column[line_of]
        if lost := [name for name in variables if name not in draft.variables]:
            _valuations.notice_left_out(text.path, lost)
    if whole:
        found = names.tolist()
    elif n_naming and len(draft.variables) == len(variables):
        naming = list(draft.variables.values())[:n_naming]
        found = [name for _, batch in _bracketed(naming) for name in batch.texts()]
    else:
        return
    if len(set(found)) == n_states:
        draft.state_names = found
    else:
        notice(f"{text.path} gives several states the same values, so they are not used as names")


def _fits(values: Array) -> bool:
    return values.dtype.kind in "bi" and values.itemsize <= 4


def _named_values(model: Model) -> list[Array]:
    """The columns of names such as ``(3,true)``; none unless all names are like that."""
    if (names := model.state_names) is None:
        return []
    count = names[0].count(",") + 1
    if not all(map(re.compile(rf"\({_VALUE}(?:,{_VALUE}){{{count - 1}}}\)").fullmatch, names)):
        return []
    parts = [
        _values(of_texts([name.encode() for name in names[k : k + _STATES_PER_BATCH]]), count)
        for k in range(0, len(names), _STATES_PER_BATCH)
    ]
    found = [_valuations.joined_values(list(batches)) for batches in zip(*parts, strict=True)]
    fitting = [values for values in found if values is not None and _fits(values)]
    return fitting if len(fitting) == count else []


def has_table(model: Model) -> bool:
    has_variables = any(map(_fits, model.variables.values()))
    return has_variables or model.n_states == 1 or bool(_named_values(model))


def table(model: Model, path: Path) -> Table:
    """What the ``.sta`` lists. A part of the names that is no variable is called v1, v2, ..."""
    left = {name: values for name, values in model.variables.items() if _fits(values)}
    if lost := [name for name in model.variables if name not in left]:
        notice(f"PRISM's variables are booleans or 32-bit integers, so {path} lacks {lost}")
    columns = {}
    for number, values in enumerate(_named_values(model), start=1):
        same = (k for k, v in left.items() if v.dtype == values.dtype and np.array_equal(v, values))
        name = next(same, None) or _valuations.unused_name(f"v{number}", model.variables)
        columns[name] = left.pop(name, values)
    if model.state_names is not None and not columns:
        notice(f"PRISM's state names are values such as (3,true), so {path} only has numbers")
    if columns:
        return Table(columns | left, len(columns))
    return Table(_valuations.telling_apart(left, model.n_states), 0)


def lines(columns: dict[str, Array]) -> Iterator[bytes | Array]:
    yield f"({','.join(columns)})\n".encode()
    for states, values in _bracketed(list(columns.values())):
        yield concat(of_integers(states), b":", values, b"\n").data
