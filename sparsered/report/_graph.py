"""A small reduced model as a graph in inline SVG, whose names the browser sets as text."""

from html import escape

import numpy as np
from scipy.sparse.csgraph import shortest_path

from sparsered._support import Array, entry_rows
from sparsered.model import Model
from sparsered.report._blocks import Blocks
from sparsered.report._phrases import legible

MOST_NODES = 30
MOST_EDGES = 150
_MOST_NUMBERED_EDGES = 40
_MOST_NAMED_NODES = 8
_RADIUS, _NAMED_RADIUS, _MARGIN, _WIDTH, _TALLEST = 14, 34, 80, 940, 600
_EDGE_LENGTH = 170
_ARROW = (
    '<defs><marker id="arrow" viewBox="0 0 10 10" refX="7" refY="5" markerWidth="10" '
    'markerHeight="10" markerUnits="userSpaceOnUse" orient="auto">'
    '<path d="M0 1L10 5L0 9z"/></marker></defs>'
)


def graph(model: Model, blocks: Blocks) -> str:
    """A node for each block and an arrow for each of the heaviest transitions.

    Points of the plane are complex numbers.
    """
    matrix = model.transition
    heaviest = np.argsort(-matrix.data, kind="stable")[:MOST_EDGES]
    sources, targets = entry_rows(matrix)[heaviest], matrix.indices[heaviest]
    linked = np.zeros(matrix.shape, dtype=bool)
    linked[sources, targets] = True
    np.fill_diagonal(linked, False)
    places, height = _fitted(_layout(linked))
    named = model.state_names is not None and model.n_states <= _MOST_NAMED_NODES
    radius = _NAMED_RADIUS if named else _RADIUS

    arrows, numbers = [], []
    for source, target, weight in zip(sources, targets, matrix.data[heaviest], strict=True):
        if source == target:
            path, middle = _loop(places[source], _free_side(places, source, linked), radius)
        else:
            path, middle = _arc(places[source], places[target], radius)
        width = 0.8 + 1.8 * (weight / matrix.data[heaviest[0]])
        arrows.append(
            f'<path class="edge" d="{path}" stroke-width="{width:.1f}" marker-end="url(#arrow)">'
            f"<title>{source} → {target}: {weight:.6g}</title></path>"
        )
        if len(heaviest) <= _MOST_NUMBERED_EDGES:
            numbers.append(f'<text class="weight" {_at(middle)}>{weight:.3g}</text>')
    starts = () if model.initial is None else set(model.initial.indices.tolist())
    nodes = [
        f'<g class="node{" start" if block in starts else ""}">'
        f"<title>Block {block}: {escape(blocks.members(block, 8))}</title>"
        f'<circle {_at(place, "c")} r="{radius}"/>{_inscription(blocks, block, place, named)}</g>'
        for block, place in enumerate(places)
    ]
    return (
        f'<svg class="graph" viewBox="0 0 {_WIDTH} {height:.0f}" role="img" '
        f'aria-label="The reduced model">{_ARROW}{"".join(arrows + numbers + nodes)}</svg>'
    )


def _inscription(blocks: Blocks, block: int, place: complex, named: bool) -> str:
    """What a node says: its number, its own name, or up to three lines of its states' names."""
    if not named:
        return f"<text {_at(place)}>{block}</text>"
    given = blocks.given_name(block)
    lines = [legible(name, 9) for name in ([given] if given else blocks.names(block, 3))]
    if blocks.sizes[block] > 3 and not given:
        lines[-1] = f"+{blocks.sizes[block] - 2:,}"
    top = place - 7j * (len(lines) - 1)
    return "".join(
        f'<text class="name" {_at(top + 14j * row)}>{escape(line)}</text>'
        for row, line in enumerate(lines)
    )


def _layout(linked: Array) -> Array:
    """Places whose distances resemble those in the graph, by stress majorisation."""
    n_nodes = len(linked)
    distances = shortest_path(linked.astype(np.float64), directed=False)
    apart = np.isinf(distances)
    distances[apart] = distances[~apart].max() + 1
    weights = np.divide(1, distances**2, out=np.zeros_like(distances), where=distances > 0)
    solver = np.linalg.pinv(np.diag(weights.sum(axis=1)) - weights)
    # Several starts at once, as one alone often ends in a tangle.
    places = np.random.default_rng(0).normal(size=(12, n_nodes, 2)) @ [1, 1j]
    for _ in range(200):
        offsets = places[:, :, None] - places[:, None, :]
        lengths = np.maximum(np.abs(offsets), 1e-9)
        places = (weights * distances * offsets / lengths).sum(axis=2) @ solver
    best = places[np.argmin((weights * (lengths - distances) ** 2).sum(axis=(1, 2)))]
    # The longest axis lies across the page, with the first block on the left.
    best = best * np.exp(-0.5j * np.angle((best**2).sum()))
    return -best if best[0].real > 0 else best


def _fitted(places: Array) -> tuple[Array, float]:
    """The places in pixels, and the height that they need."""
    x, y = places.real, places.imag
    x_scale = min(_EDGE_LENGTH * 1.5, (_WIDTH - 2 * _MARGIN) / (np.ptp(x) or 1))
    y_scale = min(_EDGE_LENGTH, (_TALLEST - 2 * _MARGIN) / (np.ptp(y) or 1))
    x = _WIDTH / 2 + x_scale * (x - (x.min() + x.max()) / 2)
    y = _MARGIN + y_scale * (y - y.min())
    return x + 1j * y, y.max() + _MARGIN


def _free_side(places: Array, node: int, linked: Array) -> complex:
    """The direction in the middle of the widest gap between a node's edges, upward if in doubt."""
    neighbours = places[linked[node] | linked[:, node]]
    if not len(neighbours):
        return -1j
    angles = np.sort(np.angle(neighbours - places[node]))
    gaps = np.diff(angles, append=angles[0] + 2 * np.pi)
    sides = np.exp(1j * (angles + gaps / 2))
    return complex(sides[np.argmax(gaps - 0.1 * sides.imag)])


def _arc(source: complex, target: complex, radius: int) -> tuple[str, complex]:
    """A path that bends to its left, clear of the way back, and the place for its number."""
    length = max(abs(target - source), 1e-9)
    left = (target - source) / length * -1j
    bend = (source + target) / 2 + left * (8 + 0.1 * length)
    start = source + radius * (bend - source) / abs(bend - source)
    end = target + (radius + 4) * (bend - target) / abs(bend - target)
    middle = (start + 2 * bend + end) / 4
    return f"M{_xy(start)}Q{_xy(bend)} {_xy(end)}", middle + 9 * left + 8 * left.real


def _loop(place: complex, side: complex, radius: int) -> tuple[str, complex]:
    turn, reach = np.exp(12j / (radius + 10)), radius + 34
    out, back = side / turn, side * turn
    start, end = place + radius * out, place + (radius + 4) * back
    path = f"M{_xy(start)}C{_xy(place + reach * out)} {_xy(place + reach * back)} {_xy(end)}"
    return path, place + (reach - 2) * side + 10 * side.real


def _xy(point: complex) -> str:
    return f"{point.real:.1f} {point.imag:.1f}"


def _at(point: complex, prefix: str = "") -> str:
    return f'{prefix}x="{point.real:.1f}" {prefix}y="{point.imag:.1f}"'
