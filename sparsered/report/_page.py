"""The page: its sections, their words, and the frame around them."""

from base64 import b64encode
from collections.abc import Iterable, Sequence
from html import escape

import numpy as np

from sparsered import __version__
from sparsered._support import counted, html_table
from sparsered.errors import SparseredError
from sparsered.model import Model, check_model
from sparsered.reduction import Reduction
from sparsered.report import _charts, _graph, _heat
from sparsered.report._blocks import Blocks, Raster, raster
from sparsered.report._curves import curves
from sparsered.report._phrases import legible, listed, state_name

_MOST_STEP_ROWS = 30
_LARGEST_BLOCKS = 10
# The browser enforces what the page promises: it runs nothing and fetches nothing.
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_LEGEND = '<p><span class="original">━ original</span> <span class="reduced">○ reduced</span></p>'
_CSS = f"""
body {{ font: 15px/1.5 system-ui, sans-serif; color: #1f2933; background: #fff;
  max-width: 940px; margin: 2rem auto; padding: 0 1rem; overflow-wrap: break-word }}
h1 {{ font-size: 1.8rem; margin: 0 }}
h2 {{ font-size: 1.2rem; margin: 2rem 0 .4rem; padding-top: 1rem; border-top: 1px solid #dde2e7 }}
p {{ margin: .5rem 0 }}
img, svg {{ display: block; width: 100%; height: auto }}
figure {{ margin: .6rem 0 }}
figcaption, caption {{ font-weight: 600; text-align: left }}
small, footer {{ display: block; color: #616e7c; font-size: .85rem; font-weight: 400 }}
footer {{ margin-top: 2rem }}
.panels {{ display: grid; grid-template-columns: repeat(var(--across), minmax(0, 1fr));
  gap: 0 1rem; align-items: end }}
@media (max-width: 600px) {{ .panels {{ display: block }} }}
.table, .wide {{ overflow-x: auto; margin: .8rem 0 }}
.wide > * {{ min-width: 640px }}
table {{ border-collapse: collapse; font-variant-numeric: tabular-nums; font-size: .9rem }}
th, td {{ padding: .2rem 1.6rem .2rem 0; text-align: right; border-bottom: 1px solid #e9edf0 }}
tr > :first-child, #blocks tr > :last-child {{ text-align: left }}
.approximate {{ background: #fff4e5; border-left: 4px solid {_charts.ORANGE};
  padding: .5rem .8rem }}
.original {{ color: {_charts.BLUE} }} .reduced {{ color: {_charts.ORANGE}; margin-left: 1em }}
.graph text {{ text-anchor: middle; dominant-baseline: central; font-size: 14px }}
.heat {{ shape-rendering: crispEdges }} .heat.scale {{ max-width: 444px; margin: 0 auto }}
.heat text {{ font-size: 11px; fill: #1f2933; text-anchor: middle; dominant-baseline: central }}
.heat .row {{ font-size: 10.5px; text-anchor: end }} .heat .dark {{ fill: #fff }}
.heat .frame {{ fill: none; stroke: #9aa5b1 }} .heat .border {{ stroke: {_charts.ORANGE} }}
.heat .lost {{ fill: #9aa5b1; opacity: .35 }} .lost, .value {{ pointer-events: none }}
.graph marker {{ fill: #616e7c }}
.edge {{ fill: none; stroke: #8793a0 }} .edge:hover {{ stroke: {_charts.ORANGE} }}
.graph .weight {{ font-size: 12px; stroke: #fff; stroke-width: 4px; paint-order: stroke }}
.graph .name {{ font-size: 12px }}
.node circle {{ fill: #e6f0f9; stroke: {_charts.BLUE}; stroke-width: 1.5 }}
.start circle {{ fill: {_charts.BLUE} }} .start text {{ fill: #fff }}
"""


def page(model: Model, result: Reduction, name: str | None = None) -> str:
    _check_pair(model, result)
    blocks = Blocks(result)
    called = legible(str(name), 120) if name else model._kind()
    title = escape(f"{called}: {model.n_states:,} → {counted(result.model.n_states, 'state')}")
    sections = {
        "steps": ("States left after each step", _steps(result)),
        "blocks": ("Block sizes", _sizes(blocks)),
        "pattern": ("Transition pattern", _patterns(model, result, blocks)),
        "graph": ("The reduced model", _quotient(result.model, blocks)),
        "marginals": ("Marginals, original and reduced", _marginals(model, result)),
    }
    if trials := [trial for trial in result.trials if trial[1] > 0]:
        chart = _charts.error_by_size(trials, (result.model.n_states, result.error))
        words = _paragraph("Each size that was tried, with its proven error. The result is ringed.")
        sections["errors"] = (
            "Error against size",
            words + _wide(_image(chart, "Error against size")),
        )
    body = "\n".join(
        f'<section id="{key}">\n<h2>{heading}</h2>\n{content}\n</section>'
        for key, (heading, content) in sections.items()
    )
    return f"""<!DOCTYPE html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta http-equiv="Content-Security-Policy" content="{_POLICY}">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>Reduction of {title}</title>
<style>{_CSS}</style>
</head>
<body>
<header>
<h1>{title}</h1>
{_verdict(result)}
{_comparison(model, result.model)}
</header>
{body}
<footer>Written by sparsered {__version__}.</footer>
</body>
</html>
"""


def _check_pair(model: Model, result: Reduction) -> None:
    check_model(model)
    if not isinstance(result, Reduction):
        raise SparseredError(
            f"expected the result of reduce, lump or quotient, not {type(result).__name__}"
        )
    if len(result.blocks) != model.n_states:
        raise SparseredError(
            f"the result is of another model: it starts from {len(result.blocks):,} states, and "
            f"this one has {model.n_states:,}; pass the original"
        )
    if result.guarantee.timed and result.model.continuous != model.continuous:
        raise SparseredError("the result is of another model: only one of the two is a CTMC")


def _paragraph(*sentences: str) -> str:
    return f"<p>{escape(' '.join(filter(None, sentences)))}</p>"


def _table(caption: str, header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    return f'<div class="table">{html_table(caption, header, rows)}</div>'


def _image(svg: bytes, description: str) -> str:
    source = f"data:image/svg+xml;base64,{b64encode(svg).decode()}"
    return f'<img alt="{escape(description)}" src="{source}">'


def _wide(picture: str) -> str:
    return f'<div class="wide">{picture}</div>'


def _panels(panels: Iterable[tuple[str, str, bytes | str]], across: int = 3) -> str:
    figures = "".join(
        f"<figure><figcaption>{escape(title)}<small>{escape(note)}</small></figcaption>"
        f"{svg if isinstance(svg, str) else _image(svg, title)}</figure>"
        for title, note, svg in panels
    )
    return f'<div class="panels" style="--across: {across}">{figures}</div>'


def _verdict(result: Reduction) -> str:
    if result.approximate:
        guarantee = result.guarantee
        text = "The merged states are not alike, so the answers may differ from the original's."
        if guarantee.measured:
            text += f" The result is {guarantee.caveat}. That bounds the {guarantee.meaning}."
        return f'<p class="approximate"><strong>Approximate.</strong> {escape(text)}</p>'
    kept = (
        "the probability of every sequence of observations"
        if result.preserve == "multi-time"
        else "the distribution of the observation at each time, but not that of sequences"
    )
    if not result.guarantee.timed:
        kept = "the order in which labels change and the reward until a label. It is a jump chain"
    everywhere = result.guarantee.gives(starts="all")
    scope = "From every start" if everywhere else "From the model's own starts"
    if not everywhere and result.original_initial is None:
        scope = "From starts that are spread over each block as the weights are"
    sentences = [f"Exact, {result.preserve}. {scope}, the reduced model keeps {kept}."]
    if result.model.n_states == len(result.blocks):
        sentences.append("Nothing merged.")
    if result.minimal:
        sentences.append("No equivalent model is smaller.")
    elif result.lower_bound is not None:
        sentences.append(
            f"An equivalent model needs at least {counted(result.lower_bound, 'state')}."
        )
    if result._short_of_budget:
        sentences.append("The work budget ran out, so a larger one may merge more.")
    return _paragraph(*sentences)


def _comparison(original: Model, reduced: Model) -> str:
    def facts(model: Model) -> dict[str, str]:
        emission, initial = model.emission, model.initial
        return {
            "states": f"{model.n_states:,}",
            "transitions": f"{model.n_transitions:,}",
            "starts": "any" if initial is None else f"{initial.shape[0]:,}",
            "symbols": "" if emission is None else f"{emission.shape[1]:,}",
            "labels": _some(list(model.labels)),
            "rewards": _some(list(model.rewards)),
            "transition rewards": _some(list(model.transition_rewards)),
        }

    before, after = facts(original), facts(reduced)
    rows = [(k, before[k] or "none", after[k] or "none") for k in before if before[k] or after[k]]
    kind = "continuous time" if original.continuous else "discrete time"
    kind += ", as a jump chain" * (original.continuous != reduced.continuous)
    return _table("", (kind, "original", "reduced"), rows)


def _some(names: list[str]) -> str:
    return listed([legible(name) for name in names[:5]], len(names))


def _steps(result: Reduction) -> str:
    steps = result.steps
    names = [legible(step.name) + (step.remark and f" ({step.remark})") for step in steps]
    counts = [len(result.blocks), *(step.states_after for step in steps)]
    rows = [
        (
            name,
            f"{s.states_before:,}",
            f"{s.states_after:,}",
            f"{s.seconds:.3f}",
            f"{s.residual:.2g}",
        )
        for name, s in zip(names, steps, strict=True)
    ]
    if len(rows) > _MOST_STEP_ROWS:
        rows[10:-10] = [(f"{len(rows) - 20:,} more steps", "", "", "", "")]
    chart = _charts.states_left(["original", *names], counts)
    header = ("step", "states before", "states after", "seconds", "residual")
    return (
        _wide(_image(chart, "States left after each step"))
        + _table("", header, rows)
        + "<small>A step's residual is the largest relative difference that it took for "
        "equality.</small>"
    )


def _sizes(blocks: Blocks) -> str:
    sizes = blocks.sizes
    smallest, largest = sizes.min(), sizes.max()
    spread = "" if smallest == largest else f"{smallest:,} to "
    dropped = f"Dropped, and in no block: {counted(blocks.n_dropped, 'state')}."
    words = _paragraph(
        f"{counted(len(sizes), 'block')} of {spread}{counted(largest, 'state')}.",
        "Each block is one state of the reduced model.",
        dropped if blocks.n_dropped else "",
    )
    caption, shown = "", np.arange(len(sizes))
    if len(sizes) > _graph.MOST_NODES:
        caption = "The largest blocks"
        shown = np.argsort(-sizes, kind="stable")[:_LARGEST_BLOCKS]
        shown = shown[sizes[shown] > 1]
    rows = [
        (blocks.given_name(block) or str(block), f"{sizes[block]:,}", blocks.members(block, 6))
        for block in shown.tolist()
    ]
    table = _table(caption, ("block", "states", "members"), rows) if rows else ""
    return words + _wide(_image(_charts.block_sizes(sizes), "Block sizes")) + table


def _patterns(model: Model, result: Reduction, blocks: Blocks) -> str:
    few = len(blocks.sizes) <= _graph.MOST_NODES
    borders = blocks.bounds[1:-1] if few else np.empty(0)
    given, ordered = raster(model.transition), raster(model.transition, blocks.order)
    reduced = raster(result.model.transition)
    scale = last_scale = _heat.Scale.of([given.cells, ordered.cells, reduced.cells])
    unit = "rate" if model.continuous else "probability"
    legends = _heat.legend(scale, unit)
    if model.continuous != result.model.continuous:
        scale = _heat.Scale.of([given.cells, ordered.cells])
        last_scale = _heat.Scale.of([reduced.cells])
        legends = _heat.legend(scale, unit) + _heat.legend(last_scale, "probability of a jump")

    pictures: list[bytes | str]
    titles = list(map(blocks.title, range(min(reduced.n_states, _heat.MOST_NAMED))))
    if model.n_states <= _heat.MOST_NAMED:
        names = [state_name(result, state) for state in range(model.n_states)]
        margin, moved = _heat.margin_for(names + titles), [names[k] for k in blocks.order]
        pictures = [
            _heat.named_map(given.cells, names, scale, margin),
            _heat.named_map(ordered.cells, moved, scale, margin, borders, blocks.n_dropped),
        ]
    else:
        margin = max(_heat.margin_for(titles), 40)
        pictures = [
            _charts.pattern(given, scale),
            _charts.pattern(ordered, scale, borders, blocks.n_dropped),
        ]
    if reduced.n_states <= _heat.MOST_NAMED:
        pictures.append(_heat.named_map(reduced.cells, titles, last_scale, margin))
    else:
        pictures.append(_charts.pattern(reduced, last_scale))
    words = _paragraph(
        "Rows are sources and columns are targets. The darker a cell, the more",
        f"{unit} it holds, on a log scale; white is none.",
        "A row of several states shows their mean." if given.width > 1 else "",
        "Orange lines part the blocks." if len(borders) else "",
        "The grey rows are the dropped states." if blocks.n_dropped else "",
    )
    headings, notes = (
        ("Original", "Ordered by block", "Reduced"),
        map(_size, (given, ordered, reduced)),
    )
    return words + _panels(zip(headings, notes, pictures, strict=True)) + legends


def _size(cells: Raster) -> str:
    merged = f", {cells.width:,} to a row" if cells.width > 1 else ""
    return counted(cells.n_states, "state") + merged


def _quotient(model: Model, blocks: Blocks) -> str:
    if model.n_states > _graph.MOST_NODES:
        return _paragraph(
            f"With {model.n_states:,} states it is too large to draw as a graph; "
            f"the limit is {_graph.MOST_NODES}."
        )
    some = (
        f"Only the {_graph.MOST_EDGES} heaviest of {model.n_transitions:,} transitions are drawn."
    )
    return _paragraph(
        "Nodes are blocks"
        + ("." if model.initial is None else ", filled if a start lies in them."),
        "Point at a node for its states, and at an arrow for its",
        "rate." if model.continuous else "probability.",
        some if model.n_transitions > _graph.MOST_EDGES else "",
    ) + _wide(_graph.graph(model, blocks))


def _marginals(model: Model, result: Reduction) -> str:
    if not result.guarantee.timed:
        return _paragraph("An untimed reduction keeps no clock, so it has no curves to compare.")
    drawn = curves(model, result)
    end = drawn.times[-1]
    words = _paragraph(
        f"The probability or expected value of each output, from {drawn.start}.",
        "Each model is run by itself.",
        f"Shown: {len(drawn.names)} of {drawn.n_outputs:,} outputs."
        if drawn.n_outputs > len(drawn.names)
        else "",
        f"Up to time {end:.4g}, the total variation error of the observation is at most "
        f"{result.error_bound(end):.3g}."
        if result.approximate and not result.guarantee.measured
        else "",
    )
    across = 2 if len(drawn.names) in (1, 2, 4) else 3
    panels = (
        (
            name,
            f"largest difference {np.abs(original - reduced).max():.2g}",
            _charts.overlay(drawn.times, original, reduced, model.continuous, across),
        )
        for name, original, reduced in zip(
            drawn.names, drawn.original.T, drawn.reduced.T, strict=True
        )
    )
    gaps = (
        (
            name,
            "reduced minus original",
            _charts.difference(drawn.times, gap, model.continuous, across),
        )
        for name, gap in zip(drawn.names, (drawn.reduced - drawn.original).T, strict=True)
    )
    differences = _panels(gaps, across) if result.approximate else ""
    return words + _LEGEND + _panels(panels, across) + differences
