"""Writing the files that a command is asked for, and refusing early those that would fail."""

from __future__ import annotations

import os
import tempfile
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import sparsered as sr
from sparsered import io
from sparsered.cli import _describe as describe
from sparsered.cli._console import Console
from sparsered.errors import SparseredError


@dataclass(frozen=True)
class Outputs:
    """The paths of -o, --map and --report."""

    model: str | None
    format: str | None = None
    map: str | None = None
    report: str | None = None

    @property
    def paths(self) -> list[str]:
        """The files, and once the model is written also the tables beside it."""
        tables = filter(os.path.isfile, self._tables)
        return [path for path in (self.model, *tables, self.map, self.report) if path is not None]

    @property
    def _tables(self) -> list[str]:
        """Where a CSV's labels, rewards and starts would go."""
        if self.model is None or not io.is_table(self.model, self.format):
            return []
        folder = os.path.dirname(self.model)
        return [os.path.join(folder, t.name) for t in io.tables_beside(Path(self.model)).values()]

    def check_places(self, inputs: Iterable[object] = ()) -> None:
        """Refuse what can be refused before any file is read."""
        if self.format and self.model is None:
            raise SparseredError(
                "--format is the format of -o, which is not given; --input-format is the model's"
            )
        taken = {
            os.path.realpath(path): "an input"
            for path in inputs
            if isinstance(path, str) and os.path.isfile(path)
        }
        for path in (self.model, self.map, self.report):
            if path is None:
                continue
            _check_place(path)
            io.check_unclaimed(path)
            if role := taken.get(os.path.realpath(path)):
                raise SparseredError(f"cannot write {path}: it is also {role} of this command")
            taken[os.path.realpath(path)] = "another output"
        for path in self._tables:
            if role := taken.get(os.path.realpath(path)):
                raise SparseredError(
                    f"cannot write {self.model}: {path} would belong to it, but is {role} of this "
                    "command"
                )
        if self.report is not None:
            from sparsered.report import check_available

            check_available()
        if self.model is not None:
            # Every format holds this model, so only an ending that names no format fails.
            io.check_writable(sr.Model([[1.0]]), self.model, self.format)

    def check_holds_result(self, model: sr.Model, observe: Any, *, state_by_default: bool) -> None:
        """A result has the parts of the model as observed, so its format can be judged now."""
        from sparsered.model import observed

        if self.model is not None:
            seen = observed(model, observe, state_by_default=state_by_default)
            io.check_writable(seen, self.model, self.format)

    def write_model(self, console: Console, content: sr.Model | sr.Reduction) -> None:
        if self.model is not None:
            console.stage(f"writing {self.model}")
            sr.save(content, self.model, format=self.format)
            console.streams.drop_companions()

    def write_result(self, console: Console, original: sr.Model, result: sr.Reduction) -> None:
        self.write_model(console, result)
        if self.map is not None:
            console.stage(f"writing {self.map}")
            io.save_map(result, self.map)
        if self.report is not None:
            console.stage(f"writing {self.report}")
            sr.write_report(original, result, self.report, name=describe.input_name())

    def lines(self) -> list[str]:
        return [f"Wrote {', '.join(self.paths)}"] if self.paths else []


def _check_place(path: str) -> None:
    if os.path.isdir(path) or not os.path.basename(path):
        raise SparseredError(f"cannot write {path!r}: it is a folder, or no file name")
    try:
        os.stat(path)
    except FileNotFoundError:
        pass
    except OSError as error:
        raise SparseredError(f"cannot write {path}: {error.strerror}") from None
    else:
        if not os.access(path, os.W_OK):
            raise SparseredError(f"cannot write {path}: it is read-only")
        if not os.path.isfile(path):  # A pipe or device is written in place.
            return
    try:
        tempfile.TemporaryFile(dir=os.path.dirname(os.path.realpath(path))).close()
    except FileNotFoundError:
        raise SparseredError(f"cannot write {path}: its folder does not exist") from None
    except OSError as error:
        raise SparseredError(f"cannot write {path}: {error.strerror}") from None
