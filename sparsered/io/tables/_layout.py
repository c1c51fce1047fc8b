"""Whether a table is a matrix or an edge list, and which of its rows and columns are names."""

import re
from typing import NamedTuple

import numpy as np

from sparsered.errors import FormatError, notice
from sparsered.io.tables._grid import SAMPLE, Grid, is_number, keyword
from sparsered.model import without_affixes

_ENDS = (
    ("source", "target"),
    ("from", "to"),
    ("src", "dst"),
    ("src", "dest"),
    ("source", "destination"),
    ("origin", "destination"),
    ("current", "next"),
    ("", "next"),
    ("var1", "var2"),
    ("row", "col"),
    ("row", "column"),
)
_WEIGHTS = re.compile(r"(transition)?(p|prob|probability|rate|weight|count|freq|frequency|value)s?")
_FRACTIONAL = re.compile(r"[+-]?\d*[.,]0*[1-9]\d*%?|.*\de-\d+|-\d.*|\d+/\d+|\d+ ?%", re.IGNORECASE)
_MOST_NAME_COLUMNS = _MOST_REMARK_COLUMNS = 4
#: How a message spells a way to match rows and columns.
MATCH_OPTION = 'match="{0}" (--match {0})'
#: Headings of a column of states or row numbers, as ``keyword`` spells them.
STATE_HEADINGS = ("", "state", "states", "statename", "stateid", "name", "id", "node", "index")


class Margins(NamedTuple):
    """Whether a matrix has a first row of column names, and a first column of row names."""

    header: bool
    row_names: bool


class EdgeColumns(NamedTuple):
    header: bool
    source: int
    target: int
    weight: int | None


def is_counting(names: list[str], prefix: str = "") -> bool:
    """Whether the names are 0, 1, 2, ... or 1, 2, 3, ..., as tools make them up."""
    return any(
        all(name == f"{prefix}{k}" for k, name in enumerate(names, first)) for first in (0, 1)
    )


def is_made_up(names: list[str]) -> bool:
    return any(is_counting(names, prefix) for prefix in ("", "V", "X", "Column", "column_"))


def has_words(names: list[str]) -> bool:
    return any(name and not is_number(name) for name in names[:SAMPLE])


def margins(grid: Grid) -> Margins:
    n_rows, n_columns = grid.shape
    (corner, *top), side = grid[0].names(), grid[1 : max(SAMPLE, n_columns + 1), 0].names()
    if not corner:
        if has_words(top + side) or n_rows != n_columns or not grid.blank.diagonal().all():
            return Margins(True, True)
        if set(top) == set(side):
            raise grid.error(
                "the first row may be names, or numbers beside an empty diagonal; write 0 on the "
                "diagonal"
            )
        return Margins(False, False)
    if has_words(side):
        return Margins(has_words(top) or bool(set(top) & set(side)), True)
    if has_words([corner, *top]):
        if n_rows == 1:
            return Margins(False, True)
        named = n_rows != n_columns + 1 or keyword(corner) in STATE_HEADINGS
        return Margins(True, named or (bool(top) and not has_words(top)))
    return Margins(n_rows == n_columns + 1 and is_counting([corner, *top]), False)


def _fits_matrix(grid: Grid) -> bool:
    header, index = margins(grid)
    body = grid[int(header) :, int(index) :]
    if not body.starts.size or has_words(body[:SAMPLE, :SAMPLE].cells[:SAMPLE].texts()):
        return False
    if index and len(set(side := grid[int(header) :, 0][:SAMPLE].names())) < len(side):
        return False
    return body.shape[0] == body.shape[1] or (header and index and _shares_names(grid))


def _shares_names(grid: Grid) -> bool:
    side, top = grid[1 : SAMPLE + grid.shape[1], 0].names(), grid[0, 1:].names()
    if has_words(side) and has_words(top) and len(set(side)) == len(side) > 1:
        side, top = without_affixes(side, top)
    return not set(top).isdisjoint(side)


def with_one_name_column(grid: Grid) -> Grid:
    """Of several columns before a matrix's numbers, keep the one that names the states."""
    n_rows, n_columns = grid.shape
    if not 2 < n_rows <= n_columns:
        return grid
    for lead in range(min(n_columns - 2, _MOST_NAME_COLUMNS), 1, -1):
        headings = grid[0, :lead].names()
        for column in range(lead):
            names = grid[1:, column].names()
            side, top = without_affixes(names, grid[0, lead:].names())
            # Either margin may end in a total.
            agree = top[0] in side and len(set(side) & set(top)) >= max(len(side) - 1, 2)
            numbers = any(map(is_number, grid[1:, lead - 1].names()))
            counted = column == lead - 1 and is_counting(grid[1:, 0].names()) and side == top
            if agree and (not numbers or (counted and has_words(headings[-1:]))):
                unused = [name for k, name in enumerate(headings) if k != column and name]
                if unused:
                    notice(f"{grid.text.path}: the column(s) {unused} were not used")
                return grid[:, [column, *range(lead, n_columns)]]
    return grid


def without_remark_columns(grid: Grid, first: int) -> Grid:
    """Drop the columns from ``first`` on that have words below their heading, and no number."""
    sample = grid[1:SAMPLE]
    last = range(max(first, grid.shape[1] - _MOST_REMARK_COLUMNS), grid.shape[1])
    texts = [
        k for k in last if not any(map(is_number, cells := sample[:, k].names())) and any(cells)
    ]
    if not texts or len(texts) == grid.shape[1] - first:
        return grid
    notice(f"{grid.text.path}: the column(s) {grid[0, texts].names()} hold text, and were not used")
    return grid[:, np.setdiff1d(np.arange(grid.shape[1]), texts)]


def _named_ends(grid: Grid) -> tuple[int, int] | None:
    headings = [keyword(name) or "?" for name in grid[0, :SAMPLE].names()]
    headings = [re.sub("state|node|id$", "", heading) for heading in headings]
    for source, target in _ENDS:
        if headings.count(source) == headings.count(target) == 1:
            return headings.index(source), headings.index(target)
    return None


def _has_row_numbers(grid: Grid) -> bool:
    """Whether the first column is the index that R and pandas add."""
    if grid.shape[1] < 3 or grid.shape[0] < 2:
        return False
    side = grid[1:SAMPLE, 0].names()
    if keyword(grid[0, :1].names()[0]) in ("", "unnamed0"):
        return all(map(str.isdigit, side))
    return grid.shape[1] == 4 and (is_counting(side) or is_counting(grid[:SAMPLE, 0].names()))


def _fits_edges(grid: Grid) -> bool:
    first = int(_has_row_numbers(grid))
    if grid.shape[1] - first not in (2, 3):
        return False
    ends = grid[:SAMPLE, first : first + 2].names()
    return all(ends) and not any(map(_FRACTIONAL.fullmatch, ends))


def layout_of(grid: Grid) -> str:
    """``"matrix"`` or ``"edges"``. A table that fits both is refused."""
    n_rows, n_columns = grid.shape
    if n_rows == n_columns > 1:
        corner, *top = grid[0].names()
        alike = set(top) == set(grid[1:, 0].names())
        if alike and not is_number(corner) and _fits_matrix(grid):
            return "matrix"
    fits_matrix = _fits_matrix(grid)
    if fits_matrix and has_words(grid[0, -1:].names()) and _shares_names(grid):
        return "matrix"
    if _named_ends(grid):
        return "edges"
    if not _fits_edges(grid):
        return "edges" if n_columns in (2, 3) and n_rows > 4 and not fits_matrix else "matrix"
    top = grid[0].names()[int(grid.blank[0, 0]) :]
    if fits_matrix and is_made_up(top) and has_words(top):
        return "matrix"
    if fits_matrix:
        raise FormatError(
            f"{grid.text.path} could be a matrix or a list of edges; pass "
            'layout="matrix" or layout="edges" (--layout)'
        )
    return "edges"


def is_chain(grid: Grid) -> bool:
    """Whether the table looks like transitions, and not like a map, labels or results."""
    if _named_ends(grid) or _fits_matrix(grid):
        return True
    first = int(_has_row_numbers(grid))
    if not _fits_edges(grid) or keyword(grid[0, first:].names()[0]) in STATE_HEADINGS:
        return False
    sources, targets = (set(grid[:, first + k].names()) for k in (0, 1))
    return bool(sources & targets) and not has_words(grid[1:SAMPLE, first + 2 :].names())


def edge_columns(grid: Grid) -> EdgeColumns:
    top = grid[0].names()
    first = int(_has_row_numbers(grid))
    if ends := _named_ends(grid):
        others = [k for k, name in enumerate(top) if k not in ends and (k or name)]
        others = [k for k in others if keyword(top[k]) != "unnamed0"]
        weights = [k for k in others if _WEIGHTS.fullmatch(keyword(top[k]))]
        if len(weights or others) > 1:
            raise grid.error(
                f"cannot tell which of the columns {[top[k] for k in weights or others][:10]} "
                "holds the transitions' values; call just one probability, rate or count"
            )
        if others and not weights:
            notice(f"{grid.text.path}: the column {top[others[0]]!r} gives the transitions' values")
        elif unused := [top[k] for k in others if k not in weights]:
            notice(f"{grid.text.path}: the column(s) {unused[:10]} were not used")
        return EdgeColumns(True, *ends, next(iter(weights or others), None))
    if len(top) - first not in (2, 3):
        raise grid.error(
            f"an edge list has a source, a target and perhaps a value, but here are {len(top)} "
            "columns; call the right ones source, target and probability"
        )
    weight = first + 2 if len(top) - first == 3 else None
    return EdgeColumns(_has_edge_header(grid[:, first:]) or not top[0], first, first + 1, weight)


def _has_edge_header(grid: Grid) -> bool:
    """Unknown headings show themselves by being no state's name."""
    top = grid[0].names()
    numeric = len(top) == 3 and is_number(top[2])
    if (numeric and top != ["0", "1", "2"]) or grid.shape[0] == 1:
        return False
    below = grid[1:, :2].cells
    if any(np.any(below.equals(name.encode())) for name in grid[0, :2].cells.texts()):
        return False
    named_below = has_words(below[:SAMPLE].texts())
    if not has_words(top):
        return named_below and is_counting(top)
    if len(top) == 2 and named_below and not is_made_up(top):
        raise grid.error(
            f"{top} may be headings or an edge; put the headings source and target in the first row"
        )
    return True
