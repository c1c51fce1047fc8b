"""``quotient``, and the options with which it and ``check`` take the user's own groups."""

from __future__ import annotations

import os
import re
from typing import Any

import click

import sparsered as sr
from sparsered import io
from sparsered.cli import _options as options
from sparsered.cli._console import Console, with_console
from sparsered.cli._delivery import deliver, result_options
from sparsered.cli._inputs import read_model, state_of
from sparsered.cli._outputs import Outputs

_NAMED_WEIGHTS = ("equal", "stationary")

group_options = options.together(
    click.argument("partition", required=False),
    click.option(
        "-b",
        "--block",
        "--group",
        "block",
        metavar="STATES",
        multiple=True,
        help="The states of one group, between commas; 'moving=up,down' names it. Repeat it in "
        "place of PARTITION.",
    ),
)


def weights_option(help: str) -> options.Decorator:
    return click.option("--weights", metavar="equal|stationary|FILE", help=help)


def check_given_once(partition: str | None, blocks: tuple[str, ...], weights: str | None) -> None:
    if (partition is None) == (not blocks):
        raise click.UsageError("Give the partition once, as a file or with --block.")
    if weights is not None and weights not in _NAMED_WEIGHTS and not os.path.exists(weights):
        raise click.UsageError(f"--weights is equal, stationary or a file, but not {weights!r}.")


def read_groups(model: sr.Model, partition: str | None, blocks: tuple[str, ...]) -> Any:
    if partition is not None:
        return io.load_groups(partition, model)
    groups: dict[int | str, list[int | str]] = {}
    for number, text in enumerate(blocks):
        key: int | str = number
        first = options.split_names(text)[:1]
        named = re.fullmatch(r'\s*([^=,"]+?)\s*:?=\s*(.*)', text, re.DOTALL)
        if named and first[0] not in (model.state_names or ()):  # A state may be called x=1.
            key, text = named[1], named[2]
        if not (members := options.split_names(text)):
            raise click.UsageError("A --block lists no state.")
        groups.setdefault(key, []).extend(state_of(model, name) for name in members)
    return groups


def read_weights(model: sr.Model, groups: Any, weights: str | None) -> Any:
    if weights is None or weights in _NAMED_WEIGHTS:
        return weights
    from sparsered.reduction import as_groups

    return io.load_weights(weights, model, as_groups(model, groups, allow_dropped=True).blocks)


@click.command()
@click.argument("file")
@group_options
@weights_option("The share of each state in its group. By default equal.")
@result_options
@options.observe
@options.rtol
@options.loading
@with_console
def quotient(
    console: Console,
    file: str,
    partition: str | None,
    block: tuple[str, ...],
    weights: str | None,
    output: str | None,
    format: str | None,
    map: str | None,
    report: str | None,
    verify: bool,
    exact: bool,
    loading: dict[str, Any],
    **settings: Any,
) -> int:
    """Write the model for your own groups of states.

    PARTITION is a table of state and group, or has a line of states for each group. States that
    are not listed stay alone. Unless the groups are lumpable, the result is marked approximate and
    has an error bound. Stationary weights keep each group's long-run share.
    """
    check_given_once(partition, block, weights)
    outputs = Outputs(output, format, map, report)
    weights_file = None if weights in _NAMED_WEIGHTS else weights
    outputs.check_places([file, partition, weights_file, *loading.values()])
    given = read_model(console, file, loading)
    settings["observe"] = given.observe(settings["observe"])
    outputs.check_holds_result(given.model, settings["observe"], state_by_default=False)
    groups = read_groups(given.model, partition, block)
    shares = read_weights(given.model, groups, weights)
    console.stage("merging the groups")
    result = sr.quotient(given.model, groups, shares, **settings)
    return deliver(console, given, result, outputs, verify or exact, settings | {"exact": exact})
