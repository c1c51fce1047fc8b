"""Models and results as lines of text, and as the facts that --json prints."""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

import click

import sparsered as sr
from sparsered._support import counted

_MOST_STEPS = 12
_MOST_NAMES = 12
# With more than this share of the states left, the summary of `reduce` points to `approximate`.
_FEW_MERGES = 0.75


def table(rows: Sequence[Sequence[str]], alignments: str) -> list[str]:
    """Rows in columns, each aligned as its ``<`` or ``>`` says."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return [
        "  ".join(f"{c:{a}{w}}" for c, a, w in zip(row, alignments, widths, strict=True)).rstrip()
        for row in rows
    ]


def listed(names: Sequence[str]) -> str:
    """The first names, quoted where they could be misread."""
    shown = [n if n.isidentifier() or n.isalnum() else repr(n) for n in names[:_MOST_NAMES]]
    return ", ".join(shown) + (", ..." if len(names) > _MOST_NAMES else "")


def model_facts(model: sr.Model) -> dict[str, Any]:
    emission, initial = model.emission, model.initial
    return {
        "type": model._kind(),
        "states": model.n_states,
        "transitions": model.n_transitions,
        "symbols": None if emission is None else emission.shape[1],
        "starts": None if initial is None else initial.shape[0],
        "labels": list(model.labels),
        "rewards": list(model.rewards),
        "transition_rewards": list(model.transition_rewards),
        "precision": model.precision,
    }


def input_name() -> str | None:
    """What a report calls the running command's model: its file, without the folder."""
    context = click.get_current_context(silent=True)
    file = context.params.get("file") if context else None
    return os.path.basename(file) if file and file != "-" else None


def model_line(source: str, model: sr.Model) -> str:
    sizes = f"{counted(model.n_states, 'state')}, {counted(model.n_transitions, 'transition')}"
    return f"{source}: {model._kind()}, {sizes}"


def model_lines(source: str, model: sr.Model) -> list[str]:
    """All that ``info`` says of a model."""
    facts = model_facts(model)
    symbols = f"{facts['symbols']:,}" if facts["symbols"] else ""
    rows = [
        ("file", source),
        ("type", facts["type"]),
        ("states", f"{model.n_states:,}"),
        ("transitions", f"{model.n_transitions:,}"),
        ("state names", listed(model.state_names or ())),
        ("symbols", symbols),
        ("symbol names", listed(model.symbol_names or ())),
        ("starts", "any" if facts["starts"] is None else f"{facts['starts']:,}"),
        ("labels", listed(facts["labels"])),
        ("rewards", listed(facts["rewards"])),
        ("transition rewards", listed(facts["transition_rewards"])),
        ("precision", f"{model.precision:.1e} (rounded numbers)" if model.precision else ""),
    ]
    return table([row for row in rows if row[1]], "<<")


def result_facts(result: sr.Reduction) -> dict[str, Any]:
    return {
        "reduced": model_facts(result.model),
        "dropped": _dropped(result),
        "merged": len(result.blocks) - _dropped(result) - result.model.n_states,
        "preserve": result.preserve,
        "approximate": result.approximate,
        "error": result.error,
        "horizon": result.horizon,
        "guarantee": asdict(result.guarantee),
        "lower_bound": result.lower_bound,
        "minimal": result.minimal,
        "steps": [asdict(step) for step in result.steps],
    }


def result_lines(result: sr.Reduction) -> list[str]:
    """The table of steps, and below it the outcome."""
    rows = [
        (
            step.name,
            f"{step.states_before:,}",
            f"{step.states_after:,}",
            f"{step.seconds:.3f}",
            f"{step.residual:.1e}" if step.residual else "0",
            step.remark,
        )
        for step in result.steps
    ]
    if len(rows) > _MOST_STEPS:
        half = _MOST_STEPS // 2
        skipped = counted(len(rows) - 2 * half, "more step")
        rows[half:-half] = [(f"({skipped})", "", "", "", "", "")]
    header = ("step", "states", "left", "seconds", "residual", "")
    return [*table([header, *rows], "<>>>><"), "", *_outcome(result)]


def _outcome(result: sr.Reduction) -> list[str]:
    reduced = result.model
    marks = [counted(reduced.n_transitions, "transition")]
    marks.append(result.guarantee.caveat if result.approximate else result.preserve)
    if result.lower_bound is not None:
        marks.append(f"lower bound {result.lower_bound:,}")
    if result.minimal:
        marks.append("minimal")
    sizes = f"{len(result.blocks):,} -> {counted(reduced.n_states, 'state')}"
    lines = [f"{sizes} ({', '.join(marks)})"]
    if _dropped(result):
        lines.append(_losses(result))
    if result.guarantee.measured:
        lines.append(f"That bounds the {result.guarantee.meaning}.")
    elif result.approximate:
        bounds = (f"{result.error_bound(time):.3g} at time {time}" for time in (1, 10, 100))
        lines.append(
            "States were merged that are not exactly alike. The observation's total variation "
            f"error is at most {', '.join(bounds)}."
        )
    elif short := result._short_of_budget:
        lines.append(
            f"Out of budget: {', '.join(short)}. The result is exact, but a larger --budget may "
            "shrink it."
        )
    if not result.guarantee.timed:
        lines.append(
            "The result is a jump chain: it keeps the order in which labels change, and rewards "
            "as totals per visit. Questions with a time bound or about the long run do not hold."
        )
    little = result.guarantee.timed and reduced.n_states > max(_FEW_MERGES * len(result.blocks), 2)
    if little and result.lower_bound is not None:
        lines.append(
            "Little merges exactly. `sparsered approximate` shrinks it within a proven error."
        )
    return lines


def _dropped(result: sr.Reduction) -> int:
    return int((result.blocks < 0).sum())


def _losses(result: sr.Reduction) -> str:
    """How many states went by being dropped, and how many by merging."""
    dropped = _dropped(result)
    merged = len(result.blocks) - dropped - result.model.n_states
    states = counted(dropped, "unreachable state" if _only_unreachable(result) else "state")
    merging = f"merging removed {merged:,} more" if merged else "none were merged"
    return f"{states} {'was' if dropped == 1 else 'were'} dropped, and {merging}."


def _only_unreachable(result: sr.Reduction) -> bool:
    """Whether the certificate shows that no start leads to a dropped state."""
    from sparsered.reduction import RULES

    if result.certificate is None:
        return False
    # A step on the effective side keeps only the observations, and may cut the way to a state.
    drops = [k for k, merge in enumerate(result.certificate) if merge.blocks.min() < 0]
    before = result.certificate[: max(drops, default=-1) + 1]
    return bool(drops) and all(RULES[merge.rule].side != "effective" for merge in before)


def verdict_facts(verdict: Any) -> dict[str, Any]:
    """The facts of what ``equivalent`` returned."""
    return asdict(verdict) | {"message": str(verdict)}
