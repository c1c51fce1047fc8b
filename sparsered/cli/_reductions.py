"""``reduce`` and ``lump``."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import click

import sparsered as sr
from sparsered import io
from sparsered.cli import _describe as describe
from sparsered.cli import _options as options
from sparsered.cli._console import Console, with_console
from sparsered.cli._inputs import Input, read_model
from sparsered.cli._outputs import Outputs
from sparsered.errors import notice

if TYPE_CHECKING:
    from sparsered.equivalence import Equivalence

_outputs = options.together(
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


@click.command()
@click.argument("file")
@_outputs
@options.preserve
@options.method
@options.observe
@options.budget
@options.rtol
@options.threads
@options.loading
@with_console
def reduce(
    console: Console,
    file: str,
    output: str | None,
    format: str | None,
    map: str | None,
    report: str | None,
    verify: bool,
    exact: bool,
    preserve: str | None,
    loading: dict[str, Any],
    **settings: Any,
) -> int:
    """Find a smaller, exactly equivalent model.

    It gives the same observations as FILE from FILE's initial distributions.
    """
    outputs = Outputs(output, format, map, report)
    outputs.check_places([file, *loading.values()])
    given = read_model(console, file, loading)
    settings["observe"] = given.observe(settings["observe"])
    outputs.check_holds_result(given.model, settings["observe"], state_by_default=True)
    if given.question is None:
        mode = preserve or "multi-time"
        result = sr.reduce(given.model, mode, progress=console.stage, **settings)
    else:
        mode, result = given.question.reduce(
            given.model, preserve, progress=console.stage, **settings
        )
    settings |= {"exact": exact, "mode": mode}
    return _deliver(console, given, result, outputs, verify or exact, settings)


@click.command()
@click.argument("file")
@_outputs
@options.kind
@click.option("--partition", metavar="FILE", help="Keep apart the states of these blocks.")
@options.observe
@options.rtol
@options.threads
@options.loading
@with_console
def lump(
    console: Console,
    file: str,
    output: str | None,
    format: str | None,
    map: str | None,
    report: str | None,
    verify: bool,
    exact: bool,
    partition: str | None,
    loading: dict[str, Any],
    **settings: Any,
) -> int:
    """Find the coarsest lumping of one kind.

    Ordinary lumping holds from every start, and keeps per-state answers.
    """
    outputs = Outputs(output, format, map, report)
    outputs.check_places([file, partition, *loading.values()])
    given = read_model(console, file, loading)
    settings["observe"] = given.observe(settings["observe"])
    if given.question is not None:
        given.question.check_kind(settings["kind"])
    blocks = None if partition is None else io.load_partition(partition, given.model)
    outputs.check_holds_result(given.model, settings["observe"], state_by_default=blocks is None)
    result = sr.lump(given.model, partition=blocks, progress=console.stage, **settings)
    settings |= {"exact": exact, "mode": settings["kind"]}
    return _deliver(console, given, result, outputs, verify or exact, settings)


def _verdict(model: sr.Model, result: sr.Reduction, settings: dict[str, Any]) -> Equivalence:
    from sparsered.equivalence import check_bound  # Only now is the checker needed.

    if model.initial is None and result.guarantee.starts == "spread":
        starts = result.J.T.tocsr()
        notice("the result is checked from the starts that are spread as its weights are")
        model, small = (
            model.replace(initial=starts),
            result.model.replace(initial=result.R @ result.J),
        )
        result = replace(result, model=small, original_initial=model.initial)
    if not result.approximate or result.guarantee.measured:
        asked = {name: settings[name] for name in ("observe", "rtol", "exact")}
        return sr.equivalent(model, result, result.preserve, **asked)
    if settings["exact"]:
        raise sr.SparseredError("--exact cannot confirm this result, which is approximate")
    return check_bound(model, result, settings["observe"])


def _deliver(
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
