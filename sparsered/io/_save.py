"""``save`` and ``check_writable``."""

import os
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from sparsered._support import atomic_write
from sparsered.errors import FormatError, SparseredError, check_choice, notice
from sparsered.io.formats import BY_ENDING, BY_NAME, FORMATS, is_companion
from sparsered.io.storage import as_path, packed, split_name
from sparsered.model import Model, derive, given_numbers, listed
from sparsered.reduction import Reduction

_PACKING = {"umb-gzip": ".gz", "umb-xz": ".xz"}
_MOST_MEMBERS_SHOWN = 8


def save(
    model: Model | Reduction, path: str | os.PathLike[str], *, format: str | None = None
) -> None:
    """Write a model in the format that the file's ending or ``format`` names.

    A further ``.gz`` or ``.xz`` compresses it. Only ``.npz`` keeps a Reduction whole; the other
    formats get its reduced model. A model that the format cannot hold is refused, and no file is
    replaced until all are written. A CSV gets its labels, rewards and starts in tables beside it,
    and names a merged state after its members.
    """
    check_writable(model, path, format)
    path = Path(path)
    format = _format(path, format)
    entry = BY_NAME[format]
    content = model.model if isinstance(model, Reduction) else model
    if content.state_names is not None and "state names" not in entry.holds:
        notice(f"{entry.title} has no place for state names, so {path} only numbers the states")
    # The model checkers' formats keep what they can of the variables, and name the rest.
    if content.variables and entry.module in ("_csv", "_market", "_scipy"):
        notice(
            f"{entry.title} has no place for variables, so {path} lacks "
            f"{listed(content.variables)}; .npz, .umb and .json keep them"
        )
    if "deadlock" in content.labels and "labels" not in entry.holds:
        notice(f"{entry.title} has no place for labels, so {path} lacks 'deadlock'")
    if content.precision and "precision" not in entry.holds:
        notice(
            f"{path} cannot record that the numbers are rounded (precision "
            f"{content.precision:.1e}); reducing it may need rtol= (--rtol)"
        )
    elif format != "npz" and any(given_numbers(content).values()):
        notice(
            f"{path} records one precision ({content.precision:.1e}) for all numbers, so reducing "
            "it may merge close ones that were given as different"
        )
    if isinstance(model, Reduction) and model.approximate and format != "npz":
        notice(f"{path} cannot record that the model is {model.guarantee.caveat}; .npz can")
    if isinstance(model, Reduction) and is_table(path, format):
        content = _with_members_shown(model)
    writers = entry.code.write(model if format == "npz" else content, path, format)
    stale = _superseded(content, path, format)
    with ExitStack() as files:
        for target, writer in writers.items():
            stream = files.enter_context(atomic_write(target))
            with packed(stream, _PACKING.get(format) or split_name(path)[2]) as inner:
                writer(inner)
    for companion in stale:
        companion.unlink(missing_ok=True)
    if stale:
        notice(f"removed {', '.join(p.name for p in stale)}, of the model that {path} replaced")


def is_table(path: str | os.PathLike[str], format: str | None = None) -> bool:
    """Whether ``save`` would write a CSV or TSV, which may have tables beside it."""
    format = format or BY_ENDING.get(split_name(Path(path))[1])
    return format in BY_NAME and BY_NAME[format].module == "_csv"


def _with_members_shown(result: Reduction) -> Model:
    """The reduced model, with ``up+down`` for a block that bore only its first state's name."""
    if result.model.state_names is None:  # Its numbers are the blocks of the map.
        return result.model
    names, grouped = list(result.model.state_names), result.R
    taken, original = set(names), result.original_names
    for block in np.flatnonzero(np.diff(grouped.indptr) > 1).tolist():
        states = grouped.indices[grouped.indptr[block] : grouped.indptr[block + 1]]
        shown = [original[k] if original else str(k) for k in states[:_MOST_MEMBERS_SHOWN]]
        if names[block] == shown[0]:
            more = len(states) - len(shown)
            name = "+".join(shown) + f"+{more} more" * bool(more)
            while name in taken:
                name += "'"
            names[block] = name
            taken.add(name)
    return derive(result.model, state_names=tuple(names))


def check_writable(
    model: Model | Reduction, path: str | os.PathLike[str], format: str | None = None
) -> None:
    """Raise now what ``save`` would raise about the format, without writing anything."""
    content = model.model if isinstance(model, Reduction) else model
    if not isinstance(content, Model):
        raise SparseredError(f"expected a Model or a Reduction, not {type(model).__name__}")
    path = as_path(path)
    format = _format(path, format)
    entry = BY_NAME[format]
    check_unclaimed(path)
    lacking = [(part, hint) for part, hint in _parts(content) if part not in entry.holds]
    if lacking:
        parts = {part for part, _ in _parts(content)}
        others = ".npz or .json" if parts - BY_NAME["umb"].holds else ".npz, .umb or .drn"
        raise FormatError(
            f"cannot write {path}: {entry.title} cannot hold "
            f"{' or '.join(part for part, _ in lacking)}; save as {others}"
            + "".join(hint for _, hint in lacking)
        )
    if hasattr(entry.code, "check") and (reason := entry.code.check(content, format)):
        raise FormatError(f"cannot write {path} as {entry.title}: {reason}; .npz holds any model")
    _superseded(content, path, format)


def check_unclaimed(path: str | os.PathLike[str]) -> None:
    """Refuse a name that ``load`` would take for the labels, rewards or starts of a table."""
    if is_table(path) and is_companion(path):
        raise FormatError(
            f"cannot write {path}: it would be read as a companion of the table beside it; choose "
            "another name"
        )


def _superseded(model: Model, path: Path, format: str) -> list[Path]:
    code = BY_NAME[format].code
    return code.superseded(model, path, format) if hasattr(code, "superseded") else []


def _format(path: Path, format: str | None) -> str:
    if format is not None:
        check_choice("format", format, FORMATS)
        return format
    if (ending := split_name(path)[1]) not in BY_ENDING:
        if ending[1:] in ("xlsx", "npy", "mat"):
            raise FormatError(
                f"cannot write {path}: {ending} files are only read; a spreadsheet opens .csv, "
                "and SciPy .mtx"
            )
        raise FormatError(
            f"cannot tell a format from the name {path.name!r}: end it with one of "
            f"{', '.join(BY_ENDING)}, or pass format= (--format)"
        )
    return BY_ENDING[ending]


def _parts(model: Model) -> list[tuple[str, str]]:
    """What the model has besides its transitions, each with a way to do without it."""
    parts = []
    if (emission := model.emission) is not None:
        by_state = len(np.unique(emission.indices)) == emission.nnz
        hint = (
            ". A chain reduced without labels or rewards emits its original states; with "
            "labels= (--labels) or observe= (--observe) it does not"
        )
        parts.append(("an emission", hint if by_state else ""))
    if (initial := model.initial) is not None:
        if np.all(np.diff(initial.indptr) == 1):
            parts.append(("initial states", '. Loading with initial="any" (--initial) drops them'))
        else:
            parts.append(("initial distributions", ""))
    if set(model.labels) - {"deadlock"}:
        parts.append(("labels", ""))
    if model.rewards or model.transition_rewards:
        parts.append(("rewards", ""))
    return parts
