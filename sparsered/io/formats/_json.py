"""A small JSON form, for models that are typed by hand. See docs/formats.md."""

import difflib
import json
import re
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from sparsered._support import Array, check_memory
from sparsered.errors import FormatError, LimitError, notice
from sparsered.io import storage
from sparsered.io.draft import Draft, Entries, Options
from sparsered.io.formats import _lists
from sparsered.io.formats._json_text import BYTES_PER_NUMBER, Number, parse
from sparsered.io.tables import MATCH_OPTION
from sparsered.io.text import parse_number
from sparsered.model import Model, listed, matched_margins

VERSION = 1
_KEYS = [
    "version",
    "continuous",
    "precision",
    "states",
    "symbols",
    "initial",
    "transition",
    "emission",
    "labels",
    "rewards",
    "transition_rewards",
    "variables",
    "comment",
]
_ALIASES = {"transitions": "transition", "emissions": "emission", "start": "initial"}
_WHOLE = re.compile("-?[0-9]+")
# Memory for a value being written.
_BYTES_TO_WRITE = 180


class _Axis:
    """The states or the symbols: as declared, or else as the file comes to mention them."""

    def __init__(self, what: str, declared: Any = None) -> None:
        self.what, self.closed = what, declared is not None
        self.numbers: dict[str, int] = {}
        self.count = 0
        if isinstance(declared, Number) and declared.isdigit() and len(declared) < 30:
            self.count = int(declared)
        elif isinstance(declared, list) and all(isinstance(name, str) for name in declared):
            self.numbers = {str(name): k for k, name in enumerate(declared)}
            self.count = len(declared)
            if len(self.numbers) < self.count:
                raise ValueError(f"{what}s repeats {Counter(declared).most_common(1)[0][0]!r}")
        elif declared is not None:
            raise ValueError(f"{what}s must be a list of names, or their number")
        if self.count > storage.MAX_STATES:
            raise OverflowError(f"{self.count:,} {what}s pass the limit of {storage.MAX_STATES:,}")

    @property
    def names(self) -> list[str] | None:
        return list(self.numbers) or None

    def find(self, mention: Any, where: str) -> int:
        if isinstance(mention, str):
            if mention in self.numbers:
                return self.numbers[mention]
            if not self.closed:
                self.numbers[str(mention)], self.count = self.count, self.count + 1
                return self.count - 1
            by_number = not self.numbers or (
                isinstance(mention, Number) and not any(map(str.isdigit, self.numbers))
            )
            if (
                by_number
                and mention.isdecimal()
                and len(mention) < 12
                and int(mention) < self.count
            ):
                return int(mention)
        raise ValueError(f"{where} mentions {mention!r:.60}, which is no {self.what}")

    def items(self, value: Any, where: str) -> Iterator[tuple[int, Any, str]]:
        """Number, content and place of each item of a list in order, or of an object by name."""
        if isinstance(value, dict):
            for name, content in value.items():
                yield self.find(name, where), content, f"{where}[{name!r}]"
            return
        if not isinstance(value, list):
            raise ValueError(f"{where} must be a list or an object, not {value!r:.60}")
        if not self.closed and not self.count:
            self.count, self.closed = len(value), True
        if len(value) != self.count:
            raise ValueError(f"{where} has {len(value)} item(s) for {self.count} {self.what}s")
        yield from ((k, content, f"{where}[{k}]") for k, content in enumerate(value))


def _number(value: Any, where: str) -> tuple[float, int]:
    if not isinstance(value, str) or (number := parse_number(value)) is None:
        raise ValueError(f"{where} is {value!r:.60}, which is not a finite number")
    return number


def _entries(rows: Any, n_rows: Any, columns: _Axis) -> Entries:
    """A row is a list, an object, or one name that has all the probability."""
    cells: list[tuple[int, int, float, int]] = []
    for row, content, where in rows:
        if isinstance(content, str):
            cells.append((row, columns.find(content, where), 1.0, 0))
        else:
            cells += [(row, k, *_number(v, at)) for k, v, at in columns.items(content, where)]
    shape = n_rows or columns.count, columns.count
    storage.check_size("the matrix", max(*shape, 1) if n_rows is None else 1, len(cells))
    table = np.array(cells, dtype=np.float64).reshape(-1, 4).T
    places = table[:2].astype(np.int64)
    return Entries.of(shape, places[0], places[1], table[2].copy(), table[3].astype(np.int8))


def _initial(value: Any, states: _Axis) -> Entries:
    several = isinstance(value, list) and all(
        isinstance(item, list | dict) or (type(item) is str and item in states.numbers)
        for item in value
    )
    starts = value if several and value else [value]
    return _entries(((k, start, "initial") for k, start in enumerate(starts)), len(starts), states)


def _label(value: Any, where: str, states: _Axis) -> Array:
    holds = np.zeros(states.count, dtype=bool)
    value = [value] if isinstance(value, str) else value
    if isinstance(value, list) and not any(isinstance(item, bool) for item in value):
        listed = [states.find(item, where) for item in value]
        if len(set(listed)) < len(listed):
            raise ValueError(f"{where} repeats a state; list states, or true or false for each")
        holds[listed] = True
        return holds
    for state, truth, at in states.items(value, where):
        if not isinstance(truth, bool):
            raise ValueError(f"{at} must be true or false")
        holds[state] = truth
    return holds


def _reward(value: Any, where: str, states: _Axis) -> Array:
    values = np.zeros(states.count)
    for state, amount, at in states.items(value, where):
        values[state] = _number(amount, at)[0]
    return values


def _variable(value: Any, where: str, states: _Axis) -> Array:
    items = sorted(states.items(value, where), key=lambda item: item[0])
    if [state for state, _, _ in items] != list(range(states.count)):
        raise ValueError(f"{where} needs one value for each of {states.count} states")
    if all(isinstance(content, bool) for _, content, _ in items):
        return np.array([content for _, content, _ in items])
    if not all(isinstance(content, str) and _WHOLE.fullmatch(content) for _, content, _ in items):
        return np.array([_number(content, at)[0] for _, content, at in items])
    if not all(len(text) < 21 and -(2**63) <= int(text) < 2**63 for _, text, _ in items):
        raise ValueError(f"{where} has a whole number of more than 64 bits")
    return np.array([int(text) for _, text, _ in items], dtype=np.int64)


def _values(value: Any) -> list[Any]:
    if isinstance(value, dict):
        return list(value.values())
    return value if isinstance(value, list) else []


def _is_matrix(value: Any) -> bool:
    """Whether this is rows of numbers, each a list or an object."""
    rows = _values(value)
    if not all(isinstance(row, list | dict) for row in rows):
        return False
    first = next((cell for row in rows for cell in _values(row) if cell is not None), None)
    return type(first) is Number or (isinstance(first, str) and parse_number(first) is not None)


def _as_table(path: Path, matrix: Any, options: Options) -> Any:
    """Rows by name, matched with their columns as in a table. A null is an empty cell."""
    if not (isinstance(matrix, dict) and all(isinstance(row, dict) for row in matrix.values())):
        return matrix
    columns = list(dict.fromkeys(name for row in matrix.values() for name in row))
    full = len(columns) > 1 and all(len(row) == len(columns) for row in matrix.values())
    if options.match == "position" and not full:
        raise ValueError("to match by position, each row must list every column")
    side, top = matched_margins(
        list(matrix), columns, options.match, MATCH_OPTION, f"{path}: ", tallied=not full
    )
    state = dict(zip(columns, top, strict=True))
    return {
        name: {state[column]: cell for column, cell in row.items() if cell is not None}
        for name, row in zip(side, matrix.values(), strict=True)
    }


def _as_form(path: Path, content: Any, options: Options) -> Any:
    """A bare matrix, or one under a key of the writer's own, as the form would have it."""
    keys = list(content) if isinstance(content, dict) else []
    if not keys and _values(content) and isinstance(content[0], dict):
        raise ValueError(
            "a list of records is not read; give the rows as lists, or the edges as a CSV"
        )
    if {"transition", "transitions"} & set(keys):
        options.refuse_table(path)
        return content
    if _is_matrix(content) and not (keys and set(keys) <= set(_KEYS)):
        options.refuse_table(path)
        return {"transition": _as_table(path, content, options)}
    if set(keys) == {"columns", "index", "data"} and _is_matrix(content["data"]):  # From pandas.
        columns, index = (list(map(str, _values(content[key]))) for key in ("columns", "index"))
        rows = [_values(row) for row in _values(content["data"])]
        if len(set(index)) != len(rows) or {len(set(columns)), len(columns)} != set(map(len, rows)):
            raise ValueError("index and columns must name each row and column of data once")
        named = (dict(zip(columns, row, strict=True)) for row in rows)
        return {"transition": _as_table(path, dict(zip(index, named, strict=True)), options)}
    own = [key for key in keys if key not in _KEYS and key not in _ALIASES]
    misspelt = any(difflib.get_close_matches(key.lower()[:50], _KEYS, 1, 0.8) for key in own[:50])
    matrices = [key for key in own if _is_matrix(content[key])]
    if not matrices or (misspelt and options.table is None):
        return content
    name = options.chosen(path, matrices, "matrix", "matrices")
    unused = [key for key in own if key != name]
    notice(
        f"{path}: {name!r} was read as the transitions"
        + f", and {listed(unused)} not at all" * bool(unused)
    )
    form = {key: content[key] for key in keys if key not in own}
    form["transition"] = _as_table(path, content[name], options)
    if isinstance(form.get("labels"), list) and "states" not in form:  # As a plot's axis has them.
        form["states"] = form.pop("labels")
    return form


def looks_like_model(path: Path, format: str) -> bool:
    """For a file that does not name its transitions. Whole numbers may be a partition."""

    def is_chain(options: Options) -> bool:
        entries = read(path, options).transition
        return entries.may_be_chain() and bool(np.any(entries.matrix.data % 1))

    return Options(format).any_table(is_chain)


def _fields(content: Any) -> dict[str, Any]:
    if not isinstance(content, dict):
        raise ValueError('a model is a matrix, or an object with the key "transition"')
    fields: dict[str, Any] = {str(_ALIASES.get(key, key)): value for key, value in content.items()}
    if len(fields) < len(content):
        raise ValueError("a key is given under two spellings")
    if fields.get("version") not in (None, str(VERSION)):
        raise ValueError(f"this release reads version {VERSION} of the form; upgrade sparsered")
    for key in fields:
        if key not in _KEYS:
            close = difflib.get_close_matches(key.lower()[:50], _KEYS, 1)
            hint = f"did you mean {close[0]!r}?" if close else f"the keys are {', '.join(_KEYS)}"
            raise ValueError(f"the key {key!r:.60} is unknown; {hint}")
    if fields.get("transition") is None:
        raise ValueError('the key "transition" is missing')
    if not isinstance(fields.get("continuous"), bool | None):
        raise ValueError("continuous must be true or false")
    return {key: value for key, value in fields.items() if value is not None}


def _draft(fields: dict[str, Any]) -> Draft:
    states, symbols = _Axis("state", fields.get("states")), _Axis("symbol", fields.get("symbols"))
    rows = list(states.items(fields["transition"], "transition"))
    draft = Draft(_entries(rows, None, states), continuous=fields.get("continuous"))
    if not states.count:
        raise ValueError("the model has no states")
    states.closed, draft.state_names = True, states.names
    if "precision" in fields:
        draft.precision = _number(fields["precision"], "precision")[0]
    if "emission" in fields:
        rows = list(states.items(fields["emission"], "emission"))
        if not symbols.closed and rows and all(_is_index(content) for _, content, _ in rows):
            symbols = _Axis("symbol", Number(max(int(content) for _, content, _ in rows) + 1))
        draft.emission = _entries(rows, states.count, symbols)
    draft.symbol_names = symbols.names
    if "initial" in fields:
        draft.initial = _initial(fields["initial"], states)
    readers = {
        "labels": _label,
        "rewards": _reward,
        "transition_rewards": _reward,
        "variables": _variable,
    }
    for key, reading in readers.items():
        if not isinstance(named := fields.get(key, {}), dict):
            raise ValueError(f"{key} must be an object with an entry for each name")
        if 8 * len(named) * states.count > _lists.MAX_CELLS:
            raise OverflowError(f"states times {key} pass the limit of {_lists.MAX_CELLS // 8:,}")
        setattr(draft, key, {k: reading(v, f"{key}[{k!r}]", states) for k, v in named.items()})
    return draft


def _is_index(value: Any) -> bool:
    return isinstance(value, Number) and value.isdigit() and len(value) < 7


def read(path: Path, options: Options) -> Draft:
    content = parse(path, options.encoding)
    try:
        fields = _fields(_as_form(path, content, options))
        if isinstance(rows := fields["transition"], list | dict):
            check_memory(BYTES_PER_NUMBER * len(rows), f"{len(rows):,} rows", "use another format")
        return _draft(fields)
    except (LimitError, OverflowError) as error:
        raise LimitError(f"{path}: {error}") from None
    except ValueError as error:
        if str(error).startswith(f"{path} "):
            raise
        raise FormatError(f"{path}: {error}") from None


def _keys(names: tuple[str, ...] | None, numbers: Array) -> list[str]:
    return [names[k] if names else str(k) for k in numbers.tolist()]


def _rows(matrix: csr_array, names: tuple[str, ...] | None) -> list[dict[str, float]]:
    pairs = list(zip(_keys(names, matrix.indices), matrix.data.tolist(), strict=True))
    bounds = matrix.indptr.tolist()
    return [dict(pairs[row]) for row in map(slice, bounds, bounds[1:])]


def _dumps(value: Any) -> str:
    return json.dumps(value, ensure_ascii=False)


def _spread(value: Any) -> str:
    """JSON with one line for each entry of an object."""
    if not isinstance(value, dict) or not value:
        return _dumps(value)
    lines = ",\n".join(f"    {_dumps(key)}: {_dumps(item)}" for key, item in value.items())
    return f"{{\n{lines}\n  }}"


def write(model: Model, path: Path, format: str) -> dict[Path, storage.Writer]:
    matrices = (model.transition, model.emission, model.initial)
    n_values = sum(matrix.nnz for matrix in matrices if matrix is not None)
    n_values += len(model.variables) * model.n_states
    check_memory(_BYTES_TO_WRITE * n_values, f"writing {path} as JSON", "save it as .npz")
    names = model.state_names
    states = _keys(names, np.arange(model.n_states))
    fields: dict[str, Any] = {
        "version": VERSION,
        "continuous": model.continuous,
        "precision": model.precision,
        "states": names or model.n_states,
    }
    if (initial := model.initial) is not None:
        fields["initial"] = _rows(initial, names)
    fields["transition"] = dict(zip(states, _rows(model.transition, names), strict=True))
    if (emission := model.emission) is not None:
        fields["symbols"] = model.symbol_names or emission.shape[1]
        fields["emission"] = dict(zip(states, _rows(emission, model.symbol_names), strict=True))
    if model.labels:
        fields["labels"] = {k: _keys(names, np.flatnonzero(v)) for k, v in model.labels.items()}
    for key in ("rewards", "transition_rewards"):
        if rewards := getattr(model, key):
            fields[key] = {k: _rows(csr_array(v[None]), names)[0] for k, v in rewards.items()}
    if model.variables:
        fields["variables"] = {name: values.tolist() for name, values in model.variables.items()}
    lines = ",\n".join(f'  "{key}": {_spread(value)}' for key, value in fields.items())
    # A lone surrogate becomes the escape that JSON has for it.
    return {path: _lists.writer(f"{{\n{lines}\n}}\n".encode(errors="backslashreplace"))}
