"""``reduce`` and ``lump``."""

from __future__ import annotations

from typing import Any

import click

import sparsered as sr
from sparsered import io
from sparsered.cli import _options as options
from sparsered.cli._console import Console, with_console
from sparsered.cli._delivery import deliver, result_options
from sparsered.cli._inputs import read_model
from sparsered.cli._outputs import Outputs


@click.command()
@click.argument("file")
@result_options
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
        result = sr.reduce(given.model, preserve=mode, progress=console.stage, **settings)
    else:
        mode, result = given.question.reduce(
            given.model, preserve, progress=console.stage, **settings
        )
    settings |= {"exact": exact, "mode": mode}
    return deliver(console, given, result, outputs, verify or exact, settings)


@click.command()
@click.argument("file")
@result_options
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
    return deliver(console, given, result, outputs, verify or exact, settings)
