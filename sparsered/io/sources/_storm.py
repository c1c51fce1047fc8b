"""Asking Storm, in a process of its own, to build a source file or to parse a property."""

import json
import numbers
import re
import signal
import subprocess
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

import numpy as np

from sparsered.errors import FormatError, SparseredError
from sparsered.io.draft import Draft, Options
from sparsered.io.formats import BY_NAME, SOURCES
from sparsered.io.storage import read_bytes
from sparsered.model import Model

_START = (
    "import sys; sys.path[:] = sys.argv[1:]; "
    "from sparsered.io.sources._child import supervise; supervise()"
)
_QUOTED = r'"[^"]*"'
_NAME = r"[A-Za-z_]\w*"
_VALUE = r"true|false|[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d{1,3})?|[+-]?\d+/0*[1-9]\d*"
_INSTALL = 'install the storm extra from the checkout with: pip install ".[storm]"'
_LONGEST_MESSAGE = 600
#: The variable that Storm adds, and sets where an update has left another's range.
_OUTSIDE = "_OutOfBoundsBit"


class Parsed(NamedTuple):
    """A property as Storm understood it. Texts are in Storm's own, fully bracketed form."""

    formula: str
    #: The classes of the formula and of its operand, such as ``RewardOperator`` and ``Until``.
    operator: str
    path: str
    #: What the filter computes, in Storm's words, and over which states if not the initial ones.
    filter: str
    states: str | None
    #: The conditions on variables. In a model that Storm built, each is a label of this name.
    expressions: list[str]
    #: The reward that PRISM means by a bare ``R``.
    first_reward: str | None


def checked_constants(constants: Any) -> dict[str, str]:
    """Names and values as text, from a mapping or from ``"N=16,MAX=2"``."""
    if isinstance(constants, str):
        pairs = [part.partition("=")[::2] for part in constants.split(",") if part.strip()]
    elif isinstance(constants, Mapping | None):
        pairs = list((constants or {}).items())
    else:
        raise SparseredError(f"constants must be a mapping or 'N=16,MAX=2', not {constants!r}")
    checked: dict[str, str] = {}
    for key, value in pairs:
        name, text = str(key).strip(), str(value).strip().lower()
        if isinstance(value, numbers.Real):
            text = text.removesuffix(".0")
        if not (re.fullmatch(_NAME, name, re.ASCII) and re.fullmatch(_VALUE, text, re.ASCII)):
            raise SparseredError(
                f"a constant is a name with a number, true or false, as in N=16; not {name}={value}"
            )
        text = re.sub(r"\.(?!\d)", ".0", text)  # Storm's properties have no number like "5.".
        if checked.setdefault(name, text) != text:
            raise SparseredError(f"the constant {name} is given twice")
    return checked


def build_source(
    path: Path, options: Options, constants: dict[str, str], property: str | None, whole: bool
) -> tuple[Draft, Parsed | None]:
    """The chain of a PRISM-language or JANI file.

    Unless it is wanted ``whole``, Storm builds only the states and labels that the property needs.
    """
    export = (
        f"storm --jani {path.name} --buildfull --exportbuild model.drn"
        if options.format == "jani"
        else f"prism {path.name} -exportmodel model.tra,sta,lab,srew,trew"
    )
    absent = (
        f"{path} is a {SOURCES[options.format]} file, which needs stormpy; {_INSTALL}, or export "
        f"the chain with `{export}` and read that"
    )
    content = read_bytes(path).decode(options.encoding or "utf-8", errors="replace").encode()
    request = {"format": options.format, "constants": constants, "property": property}
    with _storm(content, request | {"whole": whole}, f"{path}: ", absent) as (reply, built):
        draft = BY_NAME["umb"].code.read(built, replace(options, format="umb"))
    if np.any(draft.variables.pop(_OUTSIDE, False)):
        raise FormatError(f"{path}: an update takes a variable out of its bounds")
    return draft, Parsed(**reply) if reply else None


def parse_property(model: Model, constants: dict[str, str], property: str) -> Parsed:
    """A property of an explicit model. Storm reads it against a stand-in with the same names."""
    words = set(re.findall(_NAME, re.sub(_QUOTED, "", property)))
    lines = ["dtmc", "module stand_in_", f"{max(words, key=len, default='x')}_ : bool;"]
    for name in sorted(words & model.variables.keys()):
        lines += [f"{name} : {'bool' if model.variables[name].dtype == bool else 'int init 1'};"]
    lines += ["[] true -> true;", "endmodule"]
    # Our labels and rewards may have any name, and Storm's only those of its identifiers.
    quoted = dict.fromkeys(re.findall(_QUOTED, property))
    aliases = {name: f'"name{i}_"' for i, name in enumerate(quoted) if name != '"init"'}
    for alias in aliases.values():
        lines += [f"label {alias} = false;", f"rewards {alias} true : 1; endrewards"]
    asked = _renamed(property, aliases)
    request = {"format": "stand-in", "constants": constants, "property": asked, "whole": False}
    absent = f"a property is read by stormpy; {_INSTALL}, or name what matters with --observe"
    back = {alias: name for name, alias in aliases.items()}
    try:
        with _storm("\n".join(lines).encode(), request, "", absent) as (reply, _):
            parsed = Parsed(**reply)
    except FormatError as error:
        raise FormatError(_renamed(str(error), back)) from None
    states = parsed.states and _renamed(parsed.states, back)
    return parsed._replace(formula=_renamed(parsed.formula, back), states=states, first_reward=None)


def _renamed(text: str, names: dict[str, str]) -> str:
    known = "|".join([*map(re.escape, names), '"init"'])
    return re.sub(known, lambda found: names.get(found[0], found[0]), text)


@contextmanager
def _storm(
    source: bytes, request: dict[str, Any], prefix: str, absent: str
) -> Iterator[tuple[dict[str, Any], Path]]:
    """Storm's reply, and the UMB file that it wrote."""
    if sys.modules.get("stormpy", True) is None or sys.platform == "win32":
        raise SparseredError(absent)
    with TemporaryDirectory(prefix="sparsered-", ignore_cleanup_errors=True) as folder:
        path, built = Path(folder, "source"), Path(folder, "model.umb")
        child: Any = subprocess.Popen(
            [sys.executable, "-c", _START, *map(str, sys.path)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            start_new_session=True,  # It must outlive a Ctrl-C, to clean up.
        )
        with child:
            path.write_bytes(source.removeprefix(b"\xef\xbb\xbf"))
            with suppress(BrokenPipeError):
                message = json.dumps(request | {"folder": folder, "path": str(path)})
                child.stdin.write(message.encode() + b"\n")
                child.stdin.flush()
            if status := int(child.stdout.readline() or 1):
                cause = signal.strsignal(-status) if status < 0 else f"status {status}"
                hint = ", as when memory runs out" if status == -signal.SIGKILL else ""
                raise FormatError(f"{prefix}Storm ended without an answer ({cause}){hint}")
            reply = json.loads(Path(folder, "reply.json").read_text())
            if "absent" in reply:
                raise SparseredError(f"{absent} ({reply['absent']})")
            if "error" in reply:
                text = reply["error"].replace(str(path), "the file")
                raise FormatError(prefix + text[:_LONGEST_MESSAGE])
            try:
                yield reply, built
            except SparseredError as error:
                raise type(error)(str(error).replace(str(built), prefix.rstrip(": "))) from None
