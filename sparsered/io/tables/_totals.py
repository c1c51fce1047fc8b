"""The row and column of totals that a spreadsheet puts at the edge of a matrix."""

import re
from pathlib import Path

import numpy as np

from sparsered._support import Array
from sparsered.errors import notice
from sparsered.io.tables._grid import keyword
from sparsered.model import without_affixes

_TOTAL = re.compile(
    r"(row|col|column|grand)?(all|sum|total|n|count|margin)s?"
    r"|s[uo]mm?[ae]|gesamt(ergebnis)?|totale|totaal|totalg[eé]n[eé]ral|итого|[合総总][計计]|\u03c3"
)
_KINDS = "row", "column"
# Printed shares are rounded, and so is their total.
_SLACK = 0.02


def _are_shares(sums: Array) -> bool:
    filled = sums[sums != 0]
    return len(filled) > 0 and any(np.allclose(filled, whole, _SLACK, 0) for whole in (1, 100))


@np.errstate(all="ignore")
def without_totals(path: Path, values: Array, side: list[str], top: list[str]) -> list[slice]:
    """The rows and the columns to keep. Totals must both be called so and fit the numbers."""
    kept = [slice(None), slice(None)]
    if min(values.shape) < 2:
        return kept
    for end, others in ((-1, slice(-1)), (0, slice(1, None))):
        for axis in (axes := _totals_at(path, values, (side, top), end)):
            name = (side, top)[axis][end]
            notice(f"{path}: the {_KINDS[axis]} {name!r} holds totals, and was skipped")
            kept[axis] = others
        if axes:
            break
    return kept


def _totals_at(path: Path, values: Array, names: tuple[list[str], ...], end: int) -> list[int]:
    """The axes whose first or last line holds totals. Each pair has the rows, then the columns."""
    axes, lines = (0, 1), (values[end], values[:, end])
    sums = [values.sum(axis=k) for k in axes]
    rest = [sums[k] - lines[k] for k in axes]
    called = [bool(_TOTAL.fullmatch(keyword(names[k][end]))) for k in axes]
    adds_up = [
        len(names[k]) > 2
        and rest[k].sum() > 0
        and np.allclose(rest[k], lines[k], _SLACK if called[k] else 1e-9, 0)
        for k in axes
    ]
    if not (any(called) or any(adds_up)):
        return []
    is_chain, states = any(map(_are_shares, sums)), without_affixes(*names)
    alone = [states[k][end] not in states[1 - k] for k in axes]
    # Beside shares, one total may be the number of cases, and the other their mean.
    fits = [adds_up[k] or (_are_shares(rest[k]) and not is_chain) for k in axes]
    if all(called) and (all(adds_up) or (any(fits) and (all(alone) or not is_chain))):
        return [k for k in axes if alone[k] or states[0][end] == states[1][end]]
    if found := [k for k in axes if called[k] and fits[k] and alone[k]]:
        return found
    for k in axes:
        if adds_up[k] and (alone[k] or all(adds_up)) and not is_chain:
            notice(
                f"{path}: the {_KINDS[k]} {names[k][end]!r} is the sum of the others, but was read "
                "as a state; call it Total to have it skipped"
            )
    return []
