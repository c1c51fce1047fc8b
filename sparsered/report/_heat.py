"""The colours of the heat maps, their scale, and small maps with names, in inline SVG."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from html import escape
from math import ceil, floor, log10

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import ListedColormap, to_hex

from sparsered._support import Array

MOST_NAMED = 20
# The palest shade is still plain to see, so that no rare transition looks absent.
SHADES = ListedColormap(colormaps["Blues"](np.linspace(0.25, 1, 32)))
_FAINTEST = 1e-4
_SIDE, _EDGE, _LONGEST_NAME, _LETTER = 300, 12, 14, 6.8


@dataclass(frozen=True)
class Scale:
    """A log scale of shades from ``low`` to ``high``. With ``clipped``, smaller values occur."""

    low: float
    high: float
    clipped: bool

    @classmethod
    def of(cls, matrices: Iterable[Array]) -> "Scale":
        values = np.concatenate([cells[cells > 0] for cells in matrices])
        least, high = (float(values.min()), float(values.max())) if len(values) else (1.0, 1.0)
        low = max(min(least, high / 4), high * _FAINTEST, 5e-324)
        return cls(low, high, least < low)

    def places(self, values: Array) -> Array:
        """Where each value lies, from 0 to 1."""
        ratios = np.clip(values, self.low, self.high) / self.low
        return np.log(ratios) / (np.log(self.high / self.low) or 1.0)

    def ticks(self) -> list[float]:
        """Both ends, and round values that keep clear of them."""
        digits = (1,) if self.high > 200 * self.low else (1, 2, 5)
        powers = range(floor(log10(self.low)), ceil(log10(self.high)))
        values = np.array([float(f"{digit}e{power}") for power in powers for digit in digits])
        return [self.low, *values[np.abs(self.places(values) - 0.5) < 0.38], self.high]


def legend(scale: Scale, unit: str) -> str:
    """The bar of shades, with their values."""
    left, width = 30, 384
    step = width // SHADES.N
    shades = "".join(
        f'<rect x="{left + k * step}" y="20" width="{step}" height="12" '
        f'fill="{to_hex(SHADES(k))}"/>'
        for k in range(SHADES.N)
    )
    ticks = scale.ticks()
    texts = [f"{value:.3g}" for value in ticks]
    texts[0] = "≤ " * scale.clipped + texts[0]
    marks = "".join(
        f'<path class="frame" d="M{x:.1f} 32v5"/><text x="{x:.1f}" y="46">{text}</text>'
        for x, text in zip(left + width * scale.places(np.array(ticks)), texts, strict=True)
    )
    return (
        f'<svg class="heat scale" viewBox="0 0 {width + 2 * left} 56" role="img" '
        f'aria-label="Colour scale"><text x="{left + width / 2}" y="9">Colour scale: {unit}</text>'
        f"{shades}{marks}</svg>"
    )


def margin_for(names: Iterable[str]) -> float:
    """The room that the longest name needs beside a map."""
    return 10 + _LETTER * min(max(map(len, names)), _LONGEST_NAME)


def named_map(
    cells: Array,
    names: Sequence[str],
    scale: Scale,
    margin: float,
    borders: Iterable[int] = (),
    n_dropped: int = 0,
) -> str:
    """A cell for each transition, lines at ``borders``, and the last rows greyed."""
    side = _SIDE - margin - _EDGE
    size, places = side / len(names), scale.places(cells)
    full = [escape(name) for name in names]
    numbered = (
        all(len(f"{value:.3g}") * _LETTER + 4 < size for value in cells[cells > 0]) and size > 20
    )
    parts = []
    for row, column in zip(*np.nonzero(cells), strict=True):
        x, y, value, place = column * size, row * size, cells[row, column], places[row, column]
        parts.append(
            f'<rect x="{x:.1f}" y="{y:.1f}" width="{size:.1f}" height="{size:.1f}" '
            f'fill="{to_hex(SHADES(float(place)))}">'
            f"<title>{full[row]} → {full[column]}: {value:.6g}</title></rect>"
        )
        if numbered:
            parts.append(
                f'<text class="value{" dark" if place > 0.5 else ""}" x="{x + size / 2:.1f}" '
                f'y="{y + size / 2:.1f}">{value:.3g}</text>'
            )
    if lost := n_dropped * size:
        parts.append(
            f'<rect class="lost" y="{side - lost:.1f}" width="{side:.1f}" height="{lost:.1f}"/>'
        )
    parts += [
        f'<path class="border" d="M0 {k * size:.1f}h{side:.1f}M{k * size:.1f} 0v{side:.1f}"/>'
        for k in borders
    ]
    for k, name in enumerate(names):
        middle, label = (k + 0.5) * size, f"{escape(_shortened(name))}<title>{full[k]}</title>"
        parts.append(
            f'<text class="row" x="-5" y="{middle:.1f}">{label}</text><text class="row" '
            f'transform="translate({middle:.1f} {side + 5:.1f}) rotate(-90)">{label}</text>'
        )
    return (
        f'<svg class="heat" viewBox="{-margin:.1f} {-_EDGE} {_SIDE} {_SIDE}" role="img" '
        f'aria-label="Heat map">{"".join(parts)}'
        f'<rect class="frame" width="{side:.1f}" height="{side:.1f}"/></svg>'
    )


def _shortened(name: str) -> str:
    """Long names often differ only at one end, so the middle goes."""
    half = _LONGEST_NAME // 2
    return name if len(name) <= _LONGEST_NAME else f"{name[:half]}…{name[1 - half :]}"
