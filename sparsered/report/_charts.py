"""The matplotlib charts, each as the text of an SVG image.

No name of the user's is drawn here: the page sets those as text, in whatever font has them.
"""

from collections.abc import Callable, Sequence
from functools import wraps
from io import BytesIO
from typing import ParamSpec

import numpy as np
from matplotlib import style
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, FuncFormatter, MaxNLocator, NullLocator

from sparsered._support import Array
from sparsered.report._blocks import Raster
from sparsered.report._heat import SHADES, Scale

BLUE, ORANGE, _GREY = "#2a6fb0", "#d9650d", "#9aa5b1"
MOST_BARS = 30
_MOST_MARKERS = 33
_WIDE, _NARROW = 9.6, 3.2
_STYLE = {
    "svg.hashsalt": "sparsered",
    "svg.fonttype": "none",
    "font.sans-serif": ["DejaVu Sans", "Helvetica", "Arial"],
    "font.size": 9,
    "text.parse_math": False,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": _GREY,
    "axes.formatter.useoffset": False,
    "axes.formatter.limits": (-4, 7),
    "figure.constrained_layout.use": True,
}
_Arguments = ParamSpec("_Arguments")


def _chart(draw: Callable[_Arguments, Axes]) -> Callable[_Arguments, bytes]:
    """Draw in our own style, and leave the caller's settings and pyplot's figures alone."""

    @wraps(draw)
    def drawn(*args: _Arguments.args, **kwargs: _Arguments.kwargs) -> bytes:
        with style.context(["default", _STYLE]):
            image = BytesIO()
            figure = draw(*args, **kwargs).figure
            assert isinstance(figure, Figure)
            figure.savefig(image, format="svg", metadata={"Date": None, "Creator": None})
        return image.getvalue()

    return drawn


def _axes(width: float, height: float) -> Axes:
    return Figure(figsize=(width, height)).add_subplot()


def _count_ticks(axis: Axis, n_ticks: int = 6) -> None:
    if axis.get_scale() == "linear":
        axis.set_major_locator(MaxNLocator(n_ticks, integer=True, steps=[1, 2, 5], min_n_ticks=1))
    axis.set_minor_locator(NullLocator())
    axis.set_major_formatter(FuncFormatter(lambda count, _: f"{round(count):,}"))


def _scale(counts: Sequence[int] | Array) -> str:
    return "log" if np.max(counts) > 50 * np.min(counts) else "linear"


def _label(text: str, scale: str) -> str:
    return text + (" (log scale)" if scale == "log" else "")


@_chart
def states_left(names: Sequence[str], counts: Sequence[int]) -> Axes:
    """A bar for each stage, or a line if they are many."""
    scale, stages = _scale(counts), np.arange(len(counts))
    floor = 0.8 if scale == "log" else 0
    if len(counts) > MOST_BARS:
        axes = _axes(_WIDE, 2.6)
        axes.plot(stages, counts, color=BLUE)
        axes.set(yscale=scale, xlabel="step", ylabel=_label("states", scale))
        axes.set_ylim(bottom=floor)
        _count_ticks(axes.yaxis)
        _count_ticks(axes.xaxis)
        return axes
    axes = _axes(_WIDE, 0.6 + 0.27 * len(counts))
    bars = axes.barh(stages, counts, height=0.7, color=[_GREY] + [BLUE] * (len(counts) - 1))
    axes.bar_label(bars, [f"{count:,}" for count in counts], padding=4)
    axes.set(xscale=scale, xlabel=_label("states", scale), ylim=(len(counts) - 0.5, -0.5))
    axes.set_xlim(floor, max(counts) ** 1.1 if scale == "log" else 1.1 * max(counts))
    axes.set_yticks(stages, names)
    axes.tick_params(axis="y", length=0)
    _count_ticks(axes.xaxis)
    return axes


@_chart
def block_sizes(sizes: Array) -> Axes:
    """A bar for each block, or if they are many, the sizes in falling order."""
    axes, scale = _axes(_WIDE, 2.4), _scale(sizes)
    floor = 0.8 if scale == "log" else 0
    if len(sizes) <= MOST_BARS:
        axes.bar(np.arange(len(sizes)), sizes, width=0.7, color=BLUE)
        axes.set(
            xlabel="block", xticks=np.arange(len(sizes)), xlim=(-0.6, max(len(sizes), 8) - 0.4)
        )
    else:
        distinct, repeats = np.unique(sizes, return_counts=True)
        edges = np.append(0, np.cumsum(repeats[::-1]))
        axes.stairs(distinct[::-1], edges, baseline=floor, fill=True, color=BLUE, linewidth=1.5)
        axes.set(
            xlabel="blocks, from the largest to the smallest", xlim=(-len(sizes) / 100, len(sizes))
        )
        _count_ticks(axes.xaxis)
    axes.set(yscale=scale, ylabel=_label("states", scale))
    axes.set_ylim(bottom=floor)
    _count_ticks(axes.yaxis)
    return axes


@_chart
def pattern(raster: Raster, scale: Scale, borders: Array | None = None, n_dropped: int = 0) -> Axes:
    """A matrix with its first row on top, lines at ``borders``, and the last states greyed."""
    # A fixed frame keeps the panels alike, however long their tick labels are.
    figure = Figure(figsize=(_NARROW, _NARROW), layout="none")  # type: ignore[arg-type]
    axes = figure.add_axes((0.13, 0.13, 0.83, 0.83))
    cells = np.ma.masked_array(scale.places(raster.cells), raster.cells == 0)
    end, last = len(cells) * raster.width - 0.5, raster.n_states - 0.5
    axes.imshow(cells, SHADES, vmin=0, vmax=1, interpolation="none", extent=(-0.5, end, end, -0.5))
    if borders is not None and len(borders):
        for lines in (axes.hlines, axes.vlines):
            lines(borders - 0.5, -0.5, last, color=ORANGE, linewidth=max(0.25, 2 / len(borders)))
    if n_dropped:
        axes.axhspan(last - n_dropped, last, color=_GREY, alpha=0.35, linewidth=0)
    axes.set(xlim=(-0.5, last), ylim=(last, -0.5))
    axes.spines[:].set_visible(True)
    for axis in (axes.xaxis, axes.yaxis):
        _count_ticks(axis, 4)
        axis.set_major_formatter(EngFormatter(sep=""))
        if borders is not None:  # Places in the new order would be taken for state numbers.
            axis.set_ticks([])
    return axes


@_chart
def overlay(times: Array, original: Array, reduced: Array, continuous: bool, across: int) -> Axes:
    """The original as a line, and the reduced model as rings on it; ``across`` fill a row."""
    axes = _axes(_WIDE / across, 2.3)
    axes.plot(times, original, color=BLUE, linewidth=1.5)
    marked = slice(None, None, -(-len(times) // _MOST_MARKERS))
    axes.plot(times[marked], reduced[marked], "o", color=ORANGE, markersize=4.5, fillstyle="none")
    # With 0 in view, rounding noise is never magnified into a curve.
    axes.update_datalim([(0, 0)])
    axes.autoscale_view()
    if not (original.any() or reduced.any()):
        axes.set_ylim(-0.05, 1)
    axes.set_xlabel("time" if continuous else "step")
    if not continuous:
        _count_ticks(axes.xaxis, 5)
    return axes


@_chart
def difference(times: Array, gaps: Array, continuous: bool, across: int) -> Axes:
    axes = _axes(_WIDE / across, 1.9)
    axes.axhline(0, color=_GREY, linewidth=0.8)
    axes.plot(times, gaps, color=ORANGE, linewidth=1.5)
    axes.set_xlabel("time" if continuous else "step")
    return axes


@_chart
def error_by_size(trials: Sequence[tuple[int, float]], chosen: tuple[int, float]) -> Axes:
    """A dot for each size that was tried, and a ring around the result."""
    axes = _axes(_WIDE, 2.8)
    axes.plot(*zip(*trials, strict=True), "o-", color=BLUE, markersize=3.5, linewidth=0.8)
    axes.plot(*chosen, "o", color=ORANGE, markersize=11, fillstyle="none")
    scale = _scale([size for size, _ in trials])
    axes.set(xscale=scale, yscale="log", xlabel=_label("states", scale))
    axes.set_ylabel(_label("error bound", "log"))
    axes.yaxis.set_major_formatter(FuncFormatter(lambda error, _: f"{error:.0e}"))
    axes.yaxis.set_minor_locator(NullLocator())
    _count_ticks(axes.xaxis)
    return axes
