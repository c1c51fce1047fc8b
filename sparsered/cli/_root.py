"""The group of commands, and how errors become a message and an exit status."""

import os
import sys
from collections.abc import Sequence

import click

from sparsered import __version__
from sparsered._support import describe_error
from sparsered.cli._approximate import approximate
from sparsered.cli._batch import batch
from sparsered.cli._generate import generate
from sparsered.cli._models import convert, info
from sparsered.cli._questions import check, explain, verify
from sparsered.cli._quotient import quotient
from sparsered.cli._reductions import lump, reduce
from sparsered.errors import SparseredError

BAD_INPUT = 2
_BROKEN_PIPE = 141


class _InGivenOrder(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(self.commands)


@click.group(
    cls=_InGivenOrder,
    commands=[
        *(reduce, approximate, lump, quotient),
        *(info, generate, convert, verify, check, explain, batch),
    ],
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
@click.version_option(__version__, prog_name="sparsered")
def root() -> None:
    """Reduction of large sparse Markov chains and HMMs: exact, or within a proven error.

    \b
    To try it on a million states:
      sparsered generate nand -o nand.umb
      sparsered reduce nand.umb -o small.umb

    The exit status is 0 for success, 1 when the answer is no, and 2 for bad input.
    """


def run(arguments: Sequence[str]) -> int:
    """Run one command line and return its exit status."""
    try:
        with root.make_context("sparsered", list(arguments)) as context:
            return root.invoke(context) or 0
    except click.exceptions.Exit as done:
        return done.exit_code
    except click.exceptions.NoArgsIsHelpError as error:
        click.echo(error.format_message(), err=True)
        return BAD_INPUT
    except click.UsageError as error:
        command = error.ctx.command_path if error.ctx else "sparsered"
        return _refuse(f"{error.format_message()} See '{command} --help'.")
    except BrokenPipeError:
        # The reader has left, as `head` does. Python would complain at its last flush.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return _BROKEN_PIPE
    except (SparseredError, OSError, MemoryError) as error:
        return _refuse(describe_error(error))


def _refuse(message: str) -> int:
    click.echo(f"Error: {message}", err=True)
    return BAD_INPUT
