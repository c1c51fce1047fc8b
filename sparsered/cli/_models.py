"""``info`` and ``convert``."""

from typing import Any

import click

from sparsered.cli import _describe as describe
from sparsered.cli import _options as options
from sparsered.cli._console import Console, with_console
from sparsered.cli._inputs import read_model, saved_reduction
from sparsered.cli._outputs import Outputs


@click.command()
@click.argument("file")
@options.loading
@with_console
def info(console: Console, file: str, loading: dict[str, Any]) -> None:
    """Say what a model file holds."""
    given = read_model(console, file, loading, remark=False)
    model, source = given.model, given.source
    lines = describe.model_lines(source, model) + given.property_lines(model)
    facts = {"source": source, **describe.model_facts(model), **given.property_facts(model)}
    if result := saved_reduction(file):
        lines += ["", *describe.result_lines(result)]
        facts["reduction"] = describe.result_facts(result)
    console.answer(lines, facts)


@click.command()
@click.argument("file")
@click.argument("target", required=False)
@options.output("The same as TARGET.")
@options.loading
@with_console
def convert(
    console: Console,
    file: str,
    target: str | None,
    output: str | None,
    format: str | None,
    loading: dict[str, Any],
) -> None:
    """Write a model in another format.

    TARGET's ending names the format, and a further .gz or .xz compresses it.
    """
    if (target is None) == (output is None):
        raise click.UsageError("Name the file to write once, as TARGET or with -o.")
    outputs = Outputs(output if target is None else target, format)
    outputs.check_places([file, *loading.values()])
    given = read_model(console, file, loading)
    model, source = given.model, given.source
    outputs.write_model(console, model)
    console.answer(
        [describe.model_line(source, model), *given.property_lines(model), *outputs.lines()],
        {"source": source, **describe.model_facts(model), "written": outputs.paths}
        | given.property_facts(model),
    )
