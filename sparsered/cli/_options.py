"""Options that several commands share."""

import csv
import functools
import re
from collections.abc import Callable
from typing import Any

import click

from sparsered.io import FORMATS, INPUT_FORMATS

Decorator = Callable[[Callable[..., Any]], Callable[..., Any]]

# The library's own tuples live beside SciPy and Numba. A test keeps these equal to them.
PRESERVE = ("multi-time", "single-time", "untimed")
METHODS = ("auto", "observable", "reachable", "effective")
KINDS = ("ordinary", "exact", "strict", "weighted", "weak")


class Number(click.FloatRange):
    """A range that, unlike click's, refuses NaN."""

    name = "number"

    def convert(self, value: Any, param: Any, ctx: Any) -> Any:
        number = super().convert(value, param, ctx)
        if number != number:
            self.fail(f"{value} is not a number.", param, ctx)
        return number


def split_names(text: str) -> list[str]:
    """Names between commas. As in CSV, double quotes protect a name's own commas."""
    try:
        return next(csv.reader([text], skipinitialspace=True), [])
    except csv.Error:
        return [text]


def _split_conditions(text: str) -> list[str]:
    """As ``split_names``, but a condition keeps its quotes, and the commas in its brackets."""
    parts, depth = [""], 0
    for token in re.findall(r'"[^"]*"|.', text, re.DOTALL):
        depth += (token == "(") - (token == ")")
        if token == "," and not depth:
            parts.append("")
        else:
            parts[-1] += token
    if depth or not text:
        return split_names(text)
    parts = [part.lstrip(" ") for part in parts]
    return [split_names(p)[0] if re.fullmatch(r'("[^"]*")+', p) else p for p in parts]


def _observed(_context: Any, _option: Any, texts: tuple[str, ...]) -> list[Any] | None:
    def item(text: str) -> str | dict[str, str]:
        named = re.fullmatch(r"(\w+)\s*:=\s*(.*)", text, re.DOTALL)
        return {named[1]: named[2]} if named else text

    return [item(part) for text in texts for part in _split_conditions(text)] if texts else None


def together(*decorators: Decorator) -> Decorator:
    return lambda command: functools.reduce(lambda f, add: add(f), reversed(decorators), command)


def choice(flag: str, choices: tuple[str, ...], help: str) -> Decorator:
    """An option whose default is its first choice."""
    return click.option(
        flag, type=click.Choice(choices), default=choices[0], show_default=True, help=help
    )


def output(help: str, *, required: bool = False) -> Decorator:
    return together(
        click.option("-o", "--output", metavar="FILE", required=required, help=help), output_format
    )


output_format = click.option(
    "--format",
    type=click.Choice(FORMATS),
    metavar="NAME",
    help=f"Format to write, by default that of the file's ending, or json for '-': "
    f"{', '.join(FORMATS)}.",
)
preserve = click.option(
    "--preserve",
    type=click.Choice(PRESERVE),
    help="Keep the probability of every sequence of observations, only their distribution at "
    "each time, or only the order in which they change. By default multi-time, or what "
    "--property needs.",
)
method = choice("--method", METHODS, "Both sides, one side, or the paper's published algorithm.")
kind = choice("--kind", KINDS, "The kind of lumpability.")
observe = click.option(
    "--observe",
    metavar="NAMES",
    multiple=True,
    callback=_observed,
    help="Labels, rewards, states and conditions to keep, between commas. 'goal:=s=5' names a new "
    "label. By default all labels and rewards but 'deadlock'.",
)
rtol = click.option(
    "--rtol",
    type=Number(0, 1, max_open=True),
    help="Relative tolerance. By default 1e-12, or what rounded input needs.",
)
budget = click.option(
    "--budget",
    type=Number(0),
    help="Operations for each Krylov step: 0 for lumpings only, inf for no limit.",
)
threads = click.option(
    "--threads", type=click.IntRange(1), help="Threads. By default one for each core."
)

#: The command's parameter for each argument of ``load``.
_LOAD_ARGUMENTS = {"format": "input_format"} | {
    name: name
    for name in (
        *("emission", "labels", "rewards", "initial", "continuous", "transposed", "counts"),
        *("layout", "match", "table", "encoding", "decimal", "constants", "property", "until"),
    )
}

_load_options = together(
    click.option(
        "--constants",
        metavar="N=16,MAX=2",
        multiple=True,
        callback=lambda _context, _option, texts: ",".join(texts) or None,
        help="The open constants of a PRISM-language or JANI file.",
    ),
    click.option(
        "--property",
        metavar="TEXT",
        help="Keep only what this property needs. In PRISM's syntax, or a JANI file's own by name.",
    ),
    click.option("--until", metavar="CONDITION", help="Stop the model once this holds."),
    click.option("--emission", metavar="FILE", help="Emission probabilities, a row per state."),
    click.option("--labels", metavar="FILE", help="Labels to add to the model's own."),
    click.option("--rewards", metavar="FILE", help="Rewards to add, a column for each."),
    click.option(
        "--initial",
        metavar="START",
        help="A state, a label, a file of distributions, 'uniform' or 'any'.",
    ),
    click.option(
        "--ctmc/--dtmc",
        "continuous",
        default=None,
        help="The numbers are rates, or probabilities. For files that do not say.",
    ),
    click.option("--transposed", is_flag=True, help="The file's columns are the source states."),
    click.option("--counts", is_flag=True, help="Divide each row by its sum."),
    click.option(
        "--layout", type=click.Choice(["edges", "matrix"]), help="For a table that could be either."
    ),
    click.option(
        "--match",
        type=click.Choice(["name", "position"]),
        help="How a table's columns pair up with its rows, where their names leave doubt.",
    ),
    click.option("--table", metavar="NAME", help="The sheet or matrix, of a file with several."),
    click.option("--encoding", metavar="NAME", help="For text that is neither UTF-8 nor UTF-16."),
    click.option("--decimal", type=click.Choice([".", ","]), help="The decimal mark of a table."),
    click.option(
        "--input-format",
        type=click.Choice(INPUT_FORMATS),
        metavar="NAME",
        help="Format to read. By default it is found from the content.",
    ),
)


def loading(command: Callable[..., Any]) -> Callable[..., Any]:
    """Add the options of ``load``, and pass those that were given as one ``loading`` mapping."""

    @functools.wraps(command)
    def wrapper(*arguments: Any, **options: Any) -> Any:
        values = {argument: options.pop(name) for argument, name in _LOAD_ARGUMENTS.items()}
        given = {k: v for k, v in values.items() if v is not None}
        for flag in ("transposed", "counts"):
            if not given[flag]:
                del given[flag]
        for name in ("observe", "until"):
            if "property" in given and (options | given).get(name) is not None:
                raise click.UsageError(
                    f"--property chooses what is observed and where to stop, so leave out --{name}."
                )
        return command(*arguments, loading=given, **options)

    return _load_options(wrapper)
