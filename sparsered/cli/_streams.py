"""``-`` in place of a file: standard input or output.

Readers look at a file twice, and a failed command must print no half result. So each stream
passes through a temporary file, whose folder no message shows.
"""

import os
import shutil
import sys
import tempfile
from pathlib import Path
from typing import Any

import click

import sparsered as sr
from sparsered import io
from sparsered._support import collect_notices
from sparsered.cli._process import temporary_folders
from sparsered.errors import notice

# The parameters that name files. Not --initial, which may name a state that is called "-".
_READ = ("file", "first", "second", "partition", "result", "weights")
_ATTACHED = ("emission", "labels", "rewards")
_WRITTEN = ("output", "target", "map", "report")


class Streams:
    """The stand-ins for one command's standard input and output."""

    def __init__(self) -> None:
        self._folder: str | None = None
        self._output: Path | None = None

    @property
    def takes_output(self) -> bool:
        return self._output is not None

    def substitute(self, options: dict[str, Any], as_json: bool) -> None:
        """Put a stand-in's path wherever the command's options say ``-``."""
        loading = options.get("loading", {})
        read = [(options, key) for key in _READ if options.get(key) == "-"]
        read += [(loading, key) for key in _ATTACHED if loading.get(key) == "-"]
        written = [key for key in _WRITTEN if options.get(key) == "-"]
        if "paths" in options and (read or "-" in options["paths"]):
            raise click.UsageError("A batch reads files, and not standard input.")
        if len(read) > 1:
            raise click.UsageError("Only one file can be '-', standard input.")
        if len(written) + as_json > 1:
            raise click.UsageError("Standard output can take only one thing: a '-' or --json.")
        for key in written:
            self._output = self._path("standard output" + ".csv" * ("paths" in options))
            options[key] = str(self._output)
            if key in ("output", "target") and "format" in options:
                options["format"] = options["format"] or "json"
                self._check_single_file(options["format"])
        for holder, key in read:
            if sys.stdin is None:
                raise click.UsageError("'-' means standard input, which is closed.")
            holder[key] = str(path := self._path("standard input"))
            with open(path, "wb") as copy:
                shutil.copyfileobj(sys.stdin.buffer, copy)

    def _path(self, name: str) -> Path:
        if self._folder is None:
            self._folder = tempfile.mkdtemp(prefix="sparsered-")
            temporary_folders.add(self._folder)
        return Path(self._folder, name)

    def _check_single_file(self, format: str) -> None:
        trial = self._path("trial")
        trial.mkdir()
        with collect_notices():
            sr.save(sr.Model([[1.0]]), trial / "model", format=format)
        if len(os.listdir(trial)) > 1:
            raise click.UsageError(
                f"--format {format} writes several files, so it cannot go to standard output; "
                "drn, umb and pexp are single files."
            )

    def hidden(self, text: str) -> str:
        """The text without the stand-ins' folder."""
        return text if self._folder is None else text.replace(self._folder + os.sep, "")

    def drop_companions(self) -> None:
        """Remove the tables beside the output, which a stream has no place for."""
        tables = io.tables_beside(self._output) if self._output else {}
        if lost := [part for part, table in tables.items() if table.exists()]:
            for part in lost:
                tables[part].unlink()
            notice(
                f"standard output has no place for the table(s) of {' and '.join(lost)}; "
                "--format json holds everything"
            )

    def deliver(self) -> None:
        if self._output is not None and self._output.exists():
            sys.stdout.flush()
            with open(self._output, "rb") as content:
                shutil.copyfileobj(content, sys.stdout.buffer)
            sys.stdout.buffer.flush()

    def close(self) -> None:
        if self._folder is not None:
            shutil.rmtree(self._folder, ignore_errors=True)
            temporary_folders.discard(self._folder)
