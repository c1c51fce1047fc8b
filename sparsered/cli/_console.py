"""What a command says: its answer on stdout, and notices and progress on stderr."""

import functools
import json
import math
import sys
from collections.abc import Callable
from contextlib import ExitStack
from typing import Any

import click

from sparsered._support import collect_notices, describe_error, watch_compiler
from sparsered.cli._progress import ProgressLine
from sparsered.cli._streams import Streams
from sparsered.errors import SparseredError


class Console:
    """The output of one command."""

    def __init__(self, as_json: bool, quiet: bool) -> None:
        self._as_json, self._quiet = as_json, quiet
        self._line: ProgressLine | None = None
        self._stack = ExitStack()
        self.streams = Streams()

    def __enter__(self) -> "Console":
        self._stack.callback(self.streams.close)
        self._notices = self._stack.enter_context(
            collect_notices(lambda text: self.remark(f"Notice: {text}"))
        )
        if not self._quiet and sys.stderr is not None and sys.stderr.isatty():
            self._line = ProgressLine()
            self._stack.callback(self._line.close)
            self._stack.enter_context(watch_compiler(self._line.set_compiling))
        return self

    def __exit__(self, _kind: object, error: BaseException | None, _trace: object) -> None:
        self._stack.close()
        if isinstance(error, SparseredError | OSError):
            message = describe_error(error)
            if self.streams.hidden(message) != message:
                raise SparseredError(self.streams.hidden(message)) from None

    def stage(self, text: str) -> None:
        """Say what runs now. Fits the library's ``progress``."""
        if self._line:
            self._line.set_stage(self.streams.hidden(text))

    def remark(self, text: str) -> None:
        text = self.streams.hidden(text)
        if self._line:
            self._line.print_above(text)
        elif not self._quiet:
            click.echo(text, err=True)

    def answer(self, lines: list[str], facts: dict[str, Any]) -> None:
        """Print the result, as lines for a reader or as one JSON object.

        Where a file goes to standard output, the lines go to stderr.
        """
        if self._line:
            self._line.close()
        self.streams.deliver()
        hidden = self.streams.hidden
        if self._as_json:
            click.echo(json.dumps(_plain(facts | {"notices": self._notices}, hidden), indent=2))
        elif not self._quiet:
            # A name must not fail the command on a terminal that lacks its letters.
            encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
            text = hidden("\n".join(lines)).encode(encoding, "backslashreplace").decode(encoding)
            click.echo(text, err=self.streams.takes_output)


def with_console(command: Callable[..., int | None]) -> Callable[..., int | None]:
    """Add --json and --quiet, and pass the command a Console as its first argument."""

    @functools.wraps(command)
    def wrapper(*, as_json: bool, quiet: bool, **options: Any) -> int | None:
        with Console(as_json, quiet) as console:
            console.streams.substitute(options, as_json)
            return command(console, **options)

    quiet = click.option("-q", "--quiet", is_flag=True, help="Print only errors, and --json.")
    as_json = click.option("--json", "as_json", is_flag=True, help="Print the result as JSON.")
    return as_json(quiet(wrapper))


def _plain(value: Any, reword: Callable[[str], str]) -> Any:
    """The value in JSON's own types, which have no infinity and no NaN."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: _plain(item, reword) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item, reword) for item in value]
    if isinstance(value, str):
        return reword(value)
    return None if isinstance(value, float) and not math.isfinite(value) else value
