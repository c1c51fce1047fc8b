"""Which column of a labelled matrix is the same state as which row."""

import re
import unicodedata
from collections.abc import Iterable
from difflib import SequenceMatcher
from itertools import product

from sparsered.errors import ModelError, notice

MATCHES = ("name", "position")
_MOST_CUTS = 10
_MOST_COMPARED = 50


def folded(name: str) -> str:
    """The name without what the eye overlooks: case, and the choice among Unicode's spellings."""
    return unicodedata.normalize("NFKC", name).casefold()


def listed(names: Iterable[str], most: int = 6) -> str:
    """The first few names, for a message."""
    names = list(names)
    more = f" and {len(names) - most:,} more" * (len(names) > most)
    return ", ".join(f"{name!r:.60}" for name in names[:most]) + more


def notice_look_alikes(names: Iterable[str], what: str, where: object) -> None:
    """Say so if two names differ only in what the eye overlooks."""
    seen: dict[str, str] = {}
    for name in names:
        if (first := seen.setdefault(folded(name), name)) != name:
            spelling = unicodedata.normalize("NFKC", first) == unicodedata.normalize("NFKC", name)
            pair = f"{first!a} and {name!a}" if spelling else f"{first!r} and {name!r}"
            how = "their Unicode spelling" if spelling else "case"
            notice(f"{where}: the {what} {pair} differ only in {how}, and were kept apart")
            return


def _shared_start(names: list[str]) -> str:
    first, last = min(names, default=""), max(names, default="")
    differ = (k for k, (a, b) in enumerate(zip(first, last, strict=False)) if a != b)
    return first[: next(differ, len(first))]


def _cuts(shared: str) -> list[tuple[int, bool]]:
    """Where a prefix that all names share may end, and whether that is inside a word."""
    between = [0, *(gap.end() for gap in re.finditer(r"[\W_]+", shared[:200]))][:_MOST_CUTS]
    inside = [k for k in range(1, min(len(shared), 200) + 1) if k not in between]
    return [(k, False) for k in between] + [(k, True) for k in inside[: _MOST_CUTS - len(between)]]


def _trimmings(names: list[str]) -> list[tuple[int, int, list[str]]]:
    """Each way to take a common prefix and suffix off: words split, letters lost, and the rest."""
    found = []
    heads, tails = _shared_start(names), _shared_start([name[::-1] for name in names])
    for (head, split_head), (tail, split_tail) in product(_cuts(heads), _cuts(tails)):
        rest = [name[head : max(len(name) - tail, 0)] for name in names]
        if all(rest) and all(rest[0].count(a) == rest[0].count(b) for a, b in ("()", "[]")):
            found.append((split_head + split_tail, head + tail, rest))
    return found


def without_affixes(rows: list[str], columns: list[str]) -> tuple[list[str], list[str]]:
    """The names, less the least of a common prefix and suffix that makes most of them agree.

    >>> without_affixes(["from_s1", "from_s2"], ["s2 (next)", "s1 (next)"])
    (['s1', 's2'], ['s2', 's1'])
    """
    if not (rows and columns and set(rows).isdisjoint(columns)):
        return rows, columns
    best, found = (0, 0, 0), (rows, columns)
    tops = _trimmings(columns)
    for row_splits, row_loss, side in _trimmings(rows):
        own = set(side)
        for splits, loss, top in tops:
            shared = len(own.intersection(top))
            # Names that agree only in parts of words must all agree, or it is chance.
            whole = shared == len(side) == len(top) > 1
            most = not (row_splits or splits) and 2 * shared >= min(len(side), len(top))
            if (whole or most) and (
                rank := (shared, -row_splits - splits, -row_loss - loss)
            ) > best:
                best, found = rank, (side, top)
    return found if best[0] else _in_one_case(rows, columns, tops)


def _in_one_case(
    rows: list[str], columns: list[str], tops: list[tuple[int, int, list[str]]]
) -> tuple[list[str], list[str]]:
    """The rows' spelling for both margins, if all their names differ only in case."""
    for *_, side in sorted(_trimmings(rows)):
        spelling = {folded(name): name for name in side}
        for *_, top in sorted(tops):
            if len(spelling) == len(side) == len(top) and spelling.keys() == set(map(folded, top)):
                return side, [spelling[folded(name)] for name in top]
    return rows, columns


def _resemble(first: str, second: str) -> bool:
    """Whether one name may be the other mistyped or cut short. Other numbers make other names."""
    short, long = sorted((folded(first)[:100], folded(second)[:100]), key=len)
    if re.findall(r"\d+", short) != re.findall(r"\d+", long):
        return False
    return long.startswith(short) or SequenceMatcher(None, short, long).ratio() >= 0.75


def lined_up(rows: list[str], columns: list[str]) -> bool:
    """Whether the matrix is square, and each name that both margins have is in the same place."""
    named = set(rows)
    return len(rows) == len(columns) and all(
        column == row or column not in named for row, column in zip(rows, columns, strict=True)
    )


def matched_margins(
    rows: list[str],
    columns: list[str],
    match: str | None,
    option: str,
    where: str = "",
    *,
    tallied: bool = False,
) -> tuple[list[str], list[str]]:
    """The state that each row and each column stands for, by name.

    ``option`` spells the caller's way to set ``match``, with ``{0}`` for the value, and ``where``
    begins each notice. Margins that were ``tallied`` from data have no slips of the pen.
    """
    if match == "position":
        if len(rows) != len(columns):
            raise ModelError(
                f"{len(rows):,} rows and {len(columns):,} columns cannot be matched by position"
            )
        return rows, rows
    side, top = without_affixes(rows, columns)
    in_side, in_top = set(side), set(top)
    only_rows, only_columns = (
        [name for name in own if name not in other]
        for own, other in ((side, in_top), (top, in_side))
    )
    square = len(side) == len(top)
    if only_rows and only_columns:
        fault = (
            f"the row(s) {listed(only_rows)} have no column, and the column(s) "
            f"{listed(only_columns)} have no row"
        )
        doubtful = len(only_rows) == len(side) or not set(map(folded, only_rows)).isdisjoint(
            map(folded, only_columns)
        )
        if square and not tallied and {*only_rows, *only_columns} == {"0", str(len(side))}:
            doubtful = True  # One margin counts from 0, and the other from 1.
        elif square and not tallied and not all(map(str.isdigit, only_rows + only_columns)):
            pairs = product(only_rows[:_MOST_COMPARED], only_columns[:_MOST_COMPARED])
            doubtful = doubtful or lined_up(side, top) or any(_resemble(*pair) for pair in pairs)
        if doubtful and match is None:
            in_order = f"pass {option.format('position')} to pair them in order, " * square
            raise ModelError(
                f"{fault}; spell them alike, {in_order}or pass {option.format('name')} if each is "
                "a state of its own"
            )
        if square and match is None:
            notice(
                f"{where}{fault}, so the {len(side):,} rows make {len(in_side | in_top):,} states; "
                f"{option.format('position')} pairs them in order"
            )
    if (side, top) != (rows, columns):
        name = next(name for name in side if name in in_top)
        notice(
            f"{where}the row {rows[side.index(name)]!r} and the column "
            f"{columns[top.index(name)]!r} were taken for the state {name!r}, and the rest likewise"
        )
    return side, top
