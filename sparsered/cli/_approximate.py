"""``approximate``."""

from typing import Any

import click

from sparsered import io
from sparsered.cli import _options as options
from sparsered.cli._console import Console, with_console
from sparsered.cli._delivery import deliver, result_options
from sparsered.cli._inputs import read_model
from sparsered.cli._outputs import Outputs

limits = options.together(
    click.option(
        "--error",
        type=options.Number(0),
        help="The error allowed: a share of each curve's largest value, or for sequences in nats.",
    ),
    click.option("--states", type=click.IntRange(1), help="The most states allowed."),
    click.option(
        "--horizon",
        type=options.Number(0),
        help="The time up to which the error holds. By default the time bound of --property, "
        "or until the model settles.",
    ),
)


@click.command()
@click.argument("file")
@limits
@result_options
@click.option(
    "--preserve",
    type=click.Choice(["multi-time", "single-time"]),
    help="Follow sequences, or curves. By default sequences if there is an emission.",
)
@options.observe
@options.threads
@options.loading
@with_console
def approximate(
    console: Console,
    file: str,
    output: str | None,
    format: str | None,
    map: str | None,
    report: str | None,
    verify: bool,
    exact: bool,
    loading: dict[str, Any],
    **settings: Any,
) -> int:
    """Find a small model within a proven error.

    Give --error, --states or both. A chain with nothing to observe is grouped into its slowest
    macrostates.
    """
    outputs = Outputs(output, format, map, report)
    outputs.check_places([file, *loading.values()])
    given = read_model(console, file, loading)
    settings["observe"] = given.observe(settings["observe"])
    by_default = settings["preserve"] is not None
    outputs.check_holds_result(given.model, settings["observe"], state_by_default=by_default)
    result = io.approximate_for(given.question, given.model, progress=console.stage, **settings)
    checks = settings | {"exact": exact, "rtol": None, "mode": result.preserve}
    return deliver(console, given, result, outputs, verify or exact, checks)
