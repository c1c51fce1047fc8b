"""CSV and TSV: an edge list, or a dense matrix with or without names."""

import re
from collections import Counter
from collections.abc import Iterator
from decimal import Decimal
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
from scipy.sparse import csr_array, diags_array

from sparsered._support import Array, collect_notices, entry_rows, row_sums
from sparsered.errors import FormatError, ModelError, notice
from sparsered.io import storage, tables
from sparsered.io.draft import Draft, Entries, Options
from sparsered.io.formats import _conventions, _lists, _state_tables
from sparsered.io.tables import Grid, as_cells, keyword, merged, numbered_names
from sparsered.io.text import Spans, Text, batches, concat, of_floats, of_integers, of_texts
from sparsered.model import Model, generator, matched_margins, notice_look_alikes, without_affixes

MAX_DENSE_STATES = 3000
# A whole number as tools print a double: 3, 3.0, 1e+05. Not 007, which is a name.
_WHOLE = re.compile(r"(0|[1-9][0-9]{0,14})(\.[0-9]{1,20})?(e\+(0[0-9]|1[0-4]))?")


def read(path: Path, options: Options) -> Draft:
    text = tables.read_text(path, options)
    if options.table is not None and options.format != "xlsx":
        parts = {str(k): part for k, part in enumerate(tables.stacked_tables(text) or [text], 1)}
        text = parts[options.chosen(path, list(parts), "table", "tables")]
    try:
        draft = _read_table(text, options)
    except FormatError:
        _refuse_several(text, options)
        raise
    if options.format != "xlsx":
        _state_tables.read_companions(path, draft, options)
    return draft


def _read_table(text: Text, options: Options) -> Draft:
    bare = tables.without_brackets(text)
    grid = Grid.of(*tables.rows_of(bare or text, options), options.decimal)
    layout = options.layout or ("matrix" if bare or options.format.endswith("-matrix") else None)
    if layout != "edges":
        grid = tables.with_one_name_column(grid)
    if (layout or tables.layout_of(grid)) == "matrix":
        draft = _read_matrix(grid, options.match)
    else:
        draft = _read_edges(grid, options)
    draft.unterminated = not (bare or text).content.endswith(b"\n")
    if draft.state_names and not "".join(draft.state_names).isascii():
        notice_look_alikes(draft.state_names, "states", text.path)
    return draft


def _refuse_several(text: Text, options: Options) -> None:
    """Say so if the text is no table, but each of its parts is."""
    if len(parts := tables.stacked_tables(text)) < 2:
        return
    try:
        with collect_notices():
            for part in parts:
                _read_table(part, options)
    except FormatError:
        return
    lines = ", ".join(str(len(p.content) - len(p.content.lstrip(b"\n")) + 1) for p in parts)
    way = "pick one by its number from 1 with table= (--table)"
    raise FormatError(
        f"{text.path} holds {'two' if len(parts) == 2 else len(parts)} tables, which begin at the "
        f"lines {lines}; {'give each its own sheet' if options.format == 'xlsx' else way}"
    ) from None


def looks_like_model(path: Path, format: str) -> bool:
    if format == "xlsx" and not find_spec("openpyxl"):
        notice(f'{path} was passed over, as a workbook needs: pip install ".[xlsx]"')
        return False
    return Options(format).any_table(
        lambda options: tables.is_chain(tables.with_one_name_column(Grid.open(path, options)))
    )


def _whole_numbers(names: Any) -> list[int] | None:
    if not all(map(_WHOLE.fullmatch, names)):
        return None
    values = list(map(Decimal, names))
    wholes = list(map(int, values))
    return wholes if wholes == values and max(wholes) < 10**17 else None


def _ranked(ids: Array) -> tuple[Array, int, list[str] | None]:
    """Numbers in order. They stay names, unless they are 0 to n - 1."""
    if ids.max() < len(ids) and np.bincount(ids).all():
        return ids, int(ids.max()) + 1, None
    distinct, states = np.unique(ids, return_inverse=True)
    return states, len(distinct), list(map(str, distinct.tolist()))


def _states(numbers: Array, names: list[str]) -> tuple[Array, int, list[str] | None]:
    """The state of each mention of a name, the number of states, and their names."""
    if (wholes := _whole_numbers(names)) is None:
        return numbers, len(names), names
    return _ranked(np.array(wholes)[numbers])


def _read_edges(grid: Grid, options: Options) -> Draft:
    header, source, target, weight = tables.edge_columns(grid)
    body, n_edges = grid[int(header) :], grid.shape[0] - header
    storage.check_size(grid.text.path, min(n_edges, 1), n_edges)
    for column, what in ((source, "source"), (target, "target"), (weight, "value")):
        if column is not None and (blank := body[:, column].blank).any():
            raise body[blank].error(f"the {what} is missing")
    # Sources first: a file that lists each state's row in turn keeps that order.
    ends = Spans(grid.text.data, *(a.T[[source, target]].ravel() for a in (body.starts, body.ends)))
    ids = ends.integers()
    padded = (ends.data[ends.starts] == ord("0")) & (ends.lengths > 1)
    if ids.min() >= 0 and ids.max() < 10**15 and not padded.any():
        states, n_states, names = _ranked(ids)
    else:
        mentions, spelt = numbered_names(ends)
        if options.match != "name":
            spelt = _melted(grid.text.path, mentions, spelt)
        states, n_states, names = _states(*merged(mentions, spelt))
    values = (np.ones(n_edges), None) if weight is None else body[:, weight].numbers()
    entries = Entries.of((n_states, n_states), states[:n_edges], states[n_edges:], *values)
    if weight is None:
        entries.digits = np.zeros(n_edges, dtype=np.int8)
    draft = Draft(entries, state_names=names)
    rates = header and weight is not None and keyword(grid[0].names()[weight]) in ("rate", "rates")
    if rates and options.continuous is None and not options.counts:
        draft.continuous = True
        if np.allclose(row_sums(entries.matrix), 1, atol=0.01):
            notice(
                f"{grid.text.path} calls its values rates, so it was read as a CTMC although its "
                "rows sum to 1; continuous=False (--dtmc) reads probabilities"
            )
    return draft


def _melted(path: Path, mentions: Array, names: list[str]) -> list[str]:
    """The names, matched as a table's margins if the edges are the cells of such a table."""
    sources, targets = np.split(mentions, 2)
    count = int(sources.max()) + 1
    if count < 2 or targets.min() < count or len(names) != 2 * count:
        return names
    side, top = without_affixes(names[:count], names[count:])
    if set(side) != set(top):
        return names
    if len(sources) == count**2:
        side, top = matched_margins(
            names[:count], names[count:], None, tables.MATCH_OPTION, f"{path}: "
        )
        return side + top
    notice(
        f"{path}: no target is also a source, as {names[0]!r} and "
        f"{names[count + top.index(side[0])]!r} are two states; to make them one, spell them alike"
    )
    return names


def _read_matrix(grid: Grid, match: str | None) -> Draft:
    header, index = tables.margins(grid)
    if header and index:
        grid = _without_notes(grid)
        if grid.shape[1] > grid.shape[0]:
            grid = tables.without_remark_columns(grid, grid.shape[0] - 1)
    body = grid[int(header) :, int(index) :]
    if not body.starts.size:
        raise FormatError(f"{grid.text.path} has headings but no numbers")
    top = _distinct(grid[0, int(index) :], "column") if header else None
    side = _distinct(grid[int(header) :, 0], "row") if index else None
    values, digits = body.numbers()
    if top and side:
        down, across = tables.without_totals(grid.text.path, values, side, top)
        values, digits = values[down, across], digits[down, across]
        side, top = side[down], top[across]
    else:
        # An empty row or column was dropped, and without names nothing says which.
        blank = body.blank
        np.fill_diagonal(blank, False)
        if blank.any():
            raise body[blank].error("a cell is empty; write 0, or name the rows and columns")
    n_rows, n_columns = values.shape
    if top and side and (matched := _matched(grid, side, top, match)):
        states, n_states, names = _states(*merged(np.arange(n_rows + n_columns), matched))
        rows, columns = states[:n_rows], states[n_rows:]
    elif n_rows != n_columns:
        raise FormatError(
            f"{grid.text.path}: a matrix must be square, but this has {n_rows:,} row(s) of "
            f'{n_columns:,} number(s); for a list of edges pass layout="edges" (--layout)'
        )
    else:
        rows = columns = np.arange(n_states := n_rows)
        names = next((n for n in (side, top) if n and not tables.is_made_up(n)), None)
    entries = Entries.of_table((n_states, n_states), rows, columns, values, digits)
    return Draft(entries, state_names=names)


def _distinct(margin: Grid, what: str) -> list[str]:
    names = margin.names()
    counts = Counter(names)
    if len(counts) > 2 * ("" in counts) and 2 * sum(n > 1 for n in counts.values()) > max(
        len(counts), 2
    ):
        raise margin.error(
            f"the {what}s' names repeat, as if the file held two tables or more; give each its own "
            'file, or for a list of edges pass layout="edges" (--layout)'
        )
    if "" in counts:
        raise margin[names.index("") :].error(f"a {what} has no name")
    if len(counts) < len(names):
        name = counts.most_common(1)[0][0]
        again = names.index(name, names.index(name) + 1)
        raise margin[again:].error(f"a second {what} is named {name!r}")
    return names


def _matched(grid: Grid, side: list[str], top: list[str], match: str | None) -> list[str] | None:
    """The row names and then the column names, or None if they pair up by position."""
    if match != "position":
        if set(side) == set(top):
            return side + top
        # R turns the column '1 a' into 'X1.a'.
        if top == [re.sub(r"[^\w.]", ".", re.sub(r"^(?=[\W\d_])", "X", name)) for name in side]:
            return None
        if wholes := _whole_numbers(side + top):
            side, top = list(map(str, wholes[: len(side)])), list(map(str, wholes[len(side) :]))
        elif set(side).isdisjoint(top) and any(map(tables.is_made_up, (side, top))):
            rows, columns = without_affixes(side, top)
            if rows == columns or set(rows) != set(columns):
                return None
    try:
        side, top = matched_margins(side, top, match, tables.MATCH_OPTION, f"{grid.text.path}: ")
    except ModelError as error:
        edges = '; for a list of edges pass layout="edges" (--layout)' * (len(top) < 3)
        raise grid.error(f"{error}{edges}") from None
    return None if match == "position" else side + top


def _without_notes(grid: Grid) -> Grid:
    """Drop the lines of text below a table, and the one below a heading that names the rows."""
    top = set(grid[0].names())
    for end in (-1, 1):
        while grid.shape[0] > 2 and grid[end, 1:].blank.all():
            if top & set(grid[end, :1].names()) or (end == 1 and grid.shape[0] <= grid.shape[1]):
                break
            notice(f"{grid.text.place(grid.starts[end, 0])}: a row without numbers was skipped")
            grid = grid[np.delete(np.arange(grid.shape[0]), end)]
    return grid


def check(model: Model, format: str) -> str | None:
    if format.endswith("-matrix") and model.n_states > MAX_DENSE_STATES:
        return f"a dense table has at most {MAX_DENSE_STATES:,} states, an edge list any number"
    if (names := model.state_names) is None:
        return None
    if "" in names or "\0" in (joined := "".join(names)) or not _conventions.is_unicode(joined):
        return "a state's name is empty, has a NUL or is not valid Unicode"
    if (wholes := _whole_numbers(names)) and tuple(map(str, wholes)) != names:
        return "names such as '1.0' would be read back as whole numbers"
    return None


def state_cells(names: tuple[str, ...] | None, n_states: int) -> Spans:
    """Each state as a table shows it: by name, or else by number."""
    return of_integers(np.arange(n_states)) if names is None else of_texts(as_cells(names))


def _edge_lines(model: Model, states: Spans, gap: bytes, pad: bool) -> Iterator[Any]:
    yield gap.join([b"source", b"target", b"rate\n" if model.continuous else b"probability\n"])
    matrix = model.transition
    if (stuck := np.diff(matrix.indptr) == 0).any():  # A rate of 0 keeps the state in its place.
        matrix = csr_array(matrix + diags_array(stuck.astype(np.float64)))
        matrix.data[matrix.indptr[:-1][stuck]] = 0
    sources = entry_rows(matrix)
    for _, entries, _ in batches(matrix.indptr):
        values = of_floats(matrix.data[entries], pad_first=pad)
        pad = pad and not matrix.data[entries].any()
        ends = states[sources[entries]], gap, states[matrix.indices[entries]]
        yield concat(*ends, gap, values, b"\n").data


def _matrix_lines(model: Model, states: Spans, gap: bytes, pad: bool) -> Iterator[Any]:
    yield from (concat(gap, states).data, b"\n")
    matrix, n = generator(model), model.n_states
    for rows, _, pointers in batches(np.arange(n + 1) * n):
        values = matrix[rows[0] : rows[-1] + 1].toarray().ravel()
        cells = of_floats(values, pad_first=pad)
        pad = pad and not values.any()
        yield concat(states[rows], concat(gap, cells).grouped(pointers), b"\n").data


def write(model: Model, path: Path, format: str) -> dict[Path, storage.Writer]:
    dense = format.endswith("-matrix")
    if dense and model.continuous and not model.n_transitions:
        _conventions.notice_untyped(path)
    states = state_cells(model.state_names, model.n_states)
    gap = b"\t" if format.startswith("tsv") else b","
    pad = _lists.needs_padding(model.transition.data, model.precision)
    lines = (_matrix_lines if dense else _edge_lines)(model, states, gap, pad)
    return {path: _lists.writer(lines)} | _state_tables.write_companions(model, path, states, gap)


def superseded(model: Model, path: Path, format: str) -> list[Path]:
    return _state_tables.superseded(model, path)
