"""Reading pandas frames: which layout one has, and its states and numbers."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.sparse import coo_array

from sparsered._support import Array
from sparsered.errors import ModelError, SparseredError, notice
from sparsered.interop._attributes import Attribute
from sparsered.interop._common import numbered_first
from sparsered.model import matched_margins, name_text, without_affixes

_END_COLUMNS = (("source", "target"), ("from", "to"), ("src", "dst"))
_WEIGHT_COLUMNS = ("probability", "rate", "weight", "count")
_EDGES = 'for an edge list pass layout="edges" or columns=(source, target, weight)'


def layout_of(frame: Any) -> str:
    named_alike = set(map(name_text, frame.columns)) == set(
        map(name_text, frame.index[: frame.shape[1] + 1])
    )
    if named_alike:
        return "matrix"
    if _usual_ends(frame):
        return "edges"
    if frame.shape in ((2, 2), (3, 3)) and _has_default_index(frame):
        raise SparseredError(
            'the frame could be a matrix or an edge list; pass layout="matrix" or layout="edges"'
        )
    return "matrix"


def _usual_ends(frame: Any) -> list[Any]:
    column_of = {str(column).lower(): column for column in frame.columns}
    for pair in _END_COLUMNS:
        if all(end in column_of for end in pair):
            return [column_of[end] for end in pair]
    return []


def _has_default_index(frame: Any) -> bool:
    index = frame.index
    return index.name is None and np.array_equal(index, np.arange(len(index)))


def edge_columns(frame: Any, columns: Sequence[Any] | None) -> list[Any]:
    """The source, the target and perhaps the weight column: the caller's, or the evident ones."""
    present = list(frame.columns)
    if columns is None:
        ends = _usual_ends(frame) or (present[:2] if len(present) <= 3 else [])
        others = [column for column in present if column not in ends]
        if len(others) > 1:
            others = [c for c in others if str(c).lower() in _WEIGHT_COLUMNS] or others
        if len(ends) < 2 or len(others) > 1:
            raise SparseredError(
                f"cannot tell the edges from the columns {present[:20]}; "
                "pass columns=(source, target, weight)"
            )
        columns = ends + others
    if not isinstance(columns, list | tuple) or len(columns) not in (2, 3):
        raise SparseredError("columns must be (source, target) or (source, target, weight)")
    for column in columns:
        if present.count(column) != 1:
            raise SparseredError(f"the frame needs one column {column!r}, but has {present[:20]}")
    return list(columns)


def read_edges(frame: Any, columns: list[Any]) -> tuple[list[str], coo_array]:
    """State names and weights. States come in the order of their categories or first rows."""
    values = _numbers(frame[[columns[2]]])[:, 0] if columns[2:] else np.ones(len(frame))
    pairs = [frame[column].to_numpy() for column in columns[:2]]
    if n_states := _count_numbered(pairs):
        names = list(map(str, range(n_states)))
        return names, _checked(names, pairs[0], pairs[1], values)
    codes, spelled = [], []
    for column in columns[:2]:
        ends = frame[column]
        if ends.dtype == "category":
            code, distinct = ends.cat.codes.to_numpy(), ends.cat.categories
        else:
            code, distinct = ends.factorize()
        if np.any(code < 0):
            raise ModelError(
                f"row {name_text(frame.index[np.argmin(code)])} has no {column!r}; pandas.read_csv "
                "needs keep_default_na=False to keep a state named NA"
            )
        codes.append(code)
        spelled.append(list(map(name_text, distinct.tolist())))
    names, (sources, targets) = _matched(*spelled)
    return names, _checked(names, sources[codes[0]], targets[codes[1]], values)


def _count_numbered(pairs: list[Array]) -> int:
    """n if the ends are the numbers 0 to n - 1, which need no matching by name; else 0."""
    if any(ends.dtype.kind != "i" for ends in pairs):
        return 0
    ends = np.concatenate(pairs)
    if not len(ends) or ends.min() < 0 or ends.max() >= len(ends):
        return 0
    return int(ends.max()) + 1 if np.bincount(ends).all() else 0


def read_matrix(frame: Any, match: str | None) -> tuple[list[str], coo_array]:
    """State names and weights. A state may lack its row or its column, as in a crosstab."""
    rows, columns = _distinct(frame.index, "rows"), _distinct(frame.columns, "columns")
    unnamed = _has_default_index(frame) and set(rows) != set(columns)
    if unnamed and len(rows) == len(columns):
        notice("the frame's rows have no names, so they were taken in the order of its columns")
        rows = columns
    elif unnamed or (match is None and _unrelated(rows, columns)):
        in_order = 'to pair them in order pass match="position", ' * (len(rows) == len(columns))
        raise ModelError(
            f"the rows {rows[:5]} do not name the same states as the columns {columns[:5]}; "
            f"{in_order}if a column holds the rows' names use set_index, and {_EDGES}"
        )
    tallied = frame.index.name is not None and frame.columns.name is not None
    rows, columns = matched_margins(rows, columns, match, 'match="{0}"', tallied=tallied)
    if len(columns) and all(getattr(dtype, "fill_value", None) == 0 for dtype in frame.dtypes):
        entries = coo_array(frame.sparse.to_coo())
    else:
        entries = coo_array(_numbers(frame))
    if _has_margins(rows, columns, entries):
        raise ModelError("'All' holds the table's totals and is no state; leave out margins=True")
    names, (sources, targets) = _matched(rows, columns)
    return names, _checked(names, sources[entries.row], targets[entries.col], entries.data)


def _unrelated(rows: list[str], columns: list[str]) -> bool:
    side, top = without_affixes(rows, columns)
    return set(side) != set(top) and set(side).isdisjoint(top)


def _has_margins(rows: list[str], columns: list[str], entries: coo_array) -> bool:
    if rows[-1:] == columns[-1:] == ["All"]:
        totals = entries.tocsc()[:, [-1]].toarray()[:, 0]
        return np.allclose(entries.sum(axis=1), 2 * totals)
    # A crosstab that is normalised along one axis has only the other margin.
    return "All" in rows[-1:] + columns[-1:] and ("All" in rows) != ("All" in columns)


def read_states(table: Any, names: list[str]) -> dict[Any, Attribute]:
    """The columns of a table with one row for each of the named states, in any order."""
    rows = _distinct(table.index, "rows of states=")
    _distinct(table.columns, "columns of states=")
    states = np.arange(len(names))
    if rows != names:
        number_of = {name: number for number, name in enumerate(names)}
        try:
            states = np.array([number_of[row] for row in rows])
        except KeyError as error:
            raise ModelError(
                f"states= has a row {error}, which is no state; index it by state name"
            ) from None
    if len(rows) < len(names):
        raise ModelError(f"states= has no row for the state {min(set(names) - set(rows))!r}")
    attributes = {}
    for key, column in table.items():
        given = column.notna().to_numpy()
        attributes[key] = Attribute(states[given], column[given].to_numpy())
    return attributes


def _distinct(index: Any, what: str) -> list[str]:
    names = list(map(name_text, index.tolist()))
    if len(set(names)) < len(names):
        raise ModelError(f"two {what} are named {Counter(names).most_common(1)[0][0]!r}")
    return names


def _matched(first: list[str], second: list[str]) -> tuple[list[str], list[Array]]:
    """All the names in two lists, and each list as positions among them."""
    names = numbered_first(list(dict.fromkeys(first + second)))
    number_of = {name: number for number, name in enumerate(names)}
    return names, [np.array([number_of[n] for n in part], np.int32) for part in (first, second)]


def _numbers(frame: Any) -> Array:
    for column, dtype in frame.dtypes.items():
        if dtype.kind not in "biuf":
            try:
                if dtype.kind != "O":
                    raise TypeError(f"its type is {dtype}")
                frame[column].to_numpy(dtype=np.float64, na_value=np.nan)
            except (TypeError, ValueError) as error:
                raise ModelError(f"the column {column!r} is not numeric: {error}") from None
    return frame.to_numpy(dtype=np.float64, na_value=np.nan)


def _checked(names: list[str], sources: Array, targets: Array, values: Array) -> coo_array:
    # Before repeats add up, which could hide a negative weight. A generator's diagonal is one.
    wrong = np.isnan(values) | ((values < 0) & (sources != targets))
    if wrong.any():
        entry = int(np.argmax(wrong))
        raise ModelError(
            f"the weight from {names[sources[entry]]!r} to {names[targets[entry]]!r} is "
            + (f"{values[entry]:g}" if values[entry] < 0 else "missing; for 0 use fillna(0)")
        )
    return coo_array((values.astype(np.float64), (sources, targets)), shape=(len(names),) * 2)
