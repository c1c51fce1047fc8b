"""What every command does with its result: check it, write it, and sum it up."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import click

import sparsered as sr
from sparsered.cli import _describe as describe
from sparsered.cli import _options as options
from sparsered.cli._console import Console
from sparsered.cli._inputs import Input
from sparsered.cli._outputs import Outputs
from sparsered.errors import notice

if TYPE_CHECKING:
    from sparsered.equivalence import Equivalence

result_options = options.together(
    options.output("Write the reduced model. A .npz file keeps the whole result."),
    click.option("--map", metavar="FILE", help="Write a CSV of state, block and weight."),
    click.option("--report", metavar="FILE", help="Write an HTML page about the result."),
    click.option(
        "--verify",
        is_flag=True,
        help="Check the result independently. On a difference, write nothing and exit with 1.",
    ),
    click.option("--exact", is_flag=True, help="Verify in exact arithmetic, for simple fractions."),
)


def _verdict(model: sr.Model, result: sr.Reduction, settings: dict[str, Any]) -> Equivalence:
    from sparsered.equivalence import check_bound  # Only now is the checker needed.

    measured = result.guarantee.measured
    if model.initial is None and result.guarantee.starts == "spread" and not measured:
        starts = result.J.T.tocsr()
        notice("the result is checked from the starts that are spread as its weights are")
        model, small = (
            model.replace(initial=starts),
            result.model.replace(initial=result.R @ result.J),
        )
        result = replace(result, model=small, original_initial=model.initial)
    if not result.approximate or measured:
        asked = {name: settings[name] for name in ("observe", "rtol", "exact")}
        return sr.equivalent(model, result, result.preserve, **asked)
    if settings["exact"]:
        raise sr.SparseredError("--exact cannot confirm this result, which is approximate")
    return check_bound(model, result, settings["observe"])


def deliver(
    console: Console,
    given: Input,
    result: sr.Reduction,
    outputs: Outputs,
    verify: bool,
    settings: dict[str, Any],
) -> int:
    model = given.model
    lines = [describe.model_line(given.source, model), "", *describe.result_lines(result)]
    facts = {"original": describe.model_facts(model), **describe.result_facts(result)}
    mode = None if result.approximate else settings.get("mode")
    lines += given.property_lines(result.model, mode)
    facts |= given.property_facts(result.model, mode)
    if verify:
        console.stage("verifying the result")
        verdict = _verdict(model, result, settings)
        lines.append(str(verdict))
        facts["verification"] = describe.verdict_facts(verdict)
        if not (verdict or verdict.within_bound):
            console.answer(lines, facts | {"written": []})
            click.echo("Error: the result failed its check, so nothing was written", err=True)
            return 1
    outputs.write_result(console, model, result)
    console.answer(lines + outputs.lines(), facts | {"written": outputs.paths})
    return 0
