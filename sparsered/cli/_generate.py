"""``generate``: a subcommand for each function of the gallery, made from its signature."""

import inspect
import re
from collections.abc import Callable
from typing import Any

import click

import sparsered as sr
from sparsered.cli import _describe as describe
from sparsered.cli import _options as options
from sparsered.cli._console import Console, with_console
from sparsered.cli._outputs import Outputs


class _Gallery(click.Group):
    """Looks at the gallery, which imports SciPy, only once a model is named."""

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command:
        name = cmd_name.replace("-", "_")
        if name not in sr.gallery.__all__:
            known = ", ".join(sr.gallery.__all__)
            raise click.UsageError(f"The gallery has no {cmd_name!r}, only {known}.", ctx)
        return _command_for(getattr(sr.gallery, name))


@click.group(cls=_Gallery, invoke_without_command=True, subcommand_metavar="[NAME [PARAMETERS]]")
@click.pass_context
def generate(context: click.Context) -> None:
    """Build a model of the gallery.

    \b
      sparsered generate                     lists the models
      sparsered generate nand --help         shows the parameters of one
      sparsered generate nand -o nand.umb    writes it
    """
    if context.invoked_subcommand is None:
        rows = [
            (name, _documentation(getattr(sr.gallery, name))[0].partition("\n")[0])
            for name in sr.gallery.__all__
        ]
        click.echo("\n".join(describe.table(rows, "<<")))


def _documentation(function: Callable[..., Any]) -> tuple[str, dict[str, str]]:
    """A NumPy-style docstring's description, and the text of each parameter."""
    text = (inspect.getdoc(function) or "").replace("``", "")
    description, *sections = re.split(r"^(\w+)\n-{3,}\n", text, flags=re.MULTILINE)
    parameters = dict(zip(sections[::2], sections[1::2], strict=True)).get("Parameters", "")
    entries = re.findall(r"^(\w[\w, ]*) :.*\n?((?: .*\n?|\n)*)", parameters, flags=re.MULTILINE)
    return description, {
        name: " ".join(about.split()) for names, about in entries for name in names.split(", ")
    }


def _command_for(function: Callable[..., Any]) -> click.Command:
    description, about = _documentation(function)
    parameters = [
        click.option(
            f"--{name.replace('_', '-')}",
            default=parameter.default,
            show_default=True,
            help=about.get(name),
        )
        for name, parameter in inspect.signature(function).parameters.items()
    ]

    @click.command(function.__name__, help=description)
    @options.output("Write the model. A .npz file holds any.", required=True)
    @options.together(*parameters)
    @with_console
    def command(console: Console, output: str, format: str | None, **arguments: Any) -> None:
        outputs = Outputs(output, format)
        outputs.check_places()
        console.stage(f"building {function.__name__}")
        model = function(**arguments)
        outputs.write_model(console, model)
        console.answer(
            [describe.model_line(function.__name__, model), *outputs.lines()],
            {**describe.model_facts(model), "parameters": arguments, "written": outputs.paths},
        )

    return command
