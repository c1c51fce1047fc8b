"""What a model checker needs changed in a model, and the record that undoes it on loading.

Properties can only name identifiers, and no checker opens a model without an initial state.
"""

import json
import re
from collections.abc import Callable, Collection, Iterable, Mapping
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from sparsered._support import Array, one_per_row
from sparsered.errors import FormatError, notice
from sparsered.io.draft import Draft
from sparsered.io.formats._conventions import reward_names
from sparsered.model import Model, derive

#: Plain JSON. Its lists have the names as written, and ``names`` has the model's own for them.
#: ``fillers`` are variables that only the file has.
Record: TypeAlias = dict[str, Any]

PRISM_WORDS = frozenset(
    re.split(
        r"\s+",
        """A C E F G I P R S U W X Pmax Pmin Rmax Rmin Pmaxmax Pmaxmin Pminmax Pminmin Rmaxmax
        Rmaxmin Rminmax Rminmin array bool clock const ctmc ctmdp double dtmc endinit endinvariant
        endmodule endobservables endrewards endsystem false filter formula func global init int
        invariant label lts max maxmax maxmin mdp min minmax minmin module nondeterministic
        observable observables of pomdp popta prob probabilistic pta rate rewards stochastic system
        true""",
    )
)
_IDENTIFIER = re.compile(r"[A-Za-z_][A-Za-z0-9_]*")
_OPERATORS = {
    "<=>": "iff", "=>": "implies", "<=": "le", ">=": "ge", "!=": "ne", "==": "eq", "=": "eq",
    "<": "lt", ">": "gt", "&": "and", "|": "or", "!": "not",
}  # fmt: skip
_PIECE = re.compile("|".join([*map(re.escape, _OPERATORS), "[A-Za-z0-9_]+"]))
_FIELDS = ("labels", "rewards", "transition_rewards", "variables")
_MOST_LISTED = 8


def identifiers(names: Iterable[str], reserved: Collection[str]) -> dict[str, str]:
    """A distinct identifier for each name that is none.

    >>> identifiers(["up", "s=5 & !up", "is up", "is_up", "7"], ())
    {'s=5 & !up': 's_eq_5_and_not_up', 'is up': 'is_up_2', '7': '_7'}
    """
    names = dict.fromkeys(names)
    taken, found = {*names, *reserved, "init", "deadlock"}, {}
    for name in names:
        if _IDENTIFIER.fullmatch(name) and name not in reserved:
            continue
        stem = "_".join(_OPERATORS.get(piece, piece) for piece in _PIECE.findall(name)) or "unnamed"
        spelt = stem = f"_{stem}" if stem[0].isdigit() or stem in reserved else stem
        number = 1
        while spelt in taken:
            spelt = f"{stem}_{(number := number + 1)}"
        taken.add(spelt)
        found[name] = spelt
    return found


def _renamed(vectors: Mapping[str, Array], names: Mapping[str, str]) -> dict[str, Array]:
    return {names.get(name, name): values for name, values in vectors.items()}


def for_checkers(
    model: Model,
    path: Path,
    reserved: Collection[str] = (),
    *,
    unnamed_reward: bool = True,
    also_as_named: Callable[[str], bool] = lambda name: False,
) -> tuple[Model, Record]:
    """The model to write, and its record.

    ``unnamed_reward`` lets a reward go without a name. A label that is ``also_as_named`` keeps its
    own name beside the identifier, for programs that look it up.
    """
    rewards = [name for name in reward_names(model) if name or not unnamed_reward]
    # One spelling for both, as a reduction can turn a label into a reward.
    observed = identifiers([*model.labels, *rewards], reserved)
    spelt = {
        "labels": {name: observed[name] for name in model.labels if name in observed},
        "variables": identifiers(model.variables, reserved),
    }
    spelt["rewards"] = spelt["transition_rewards"] = {
        name: observed[name] for name in rewards if name in observed
    }
    fields: dict[str, Any] = {key: _renamed(getattr(model, key), spelt[key]) for key in _FIELDS}
    record: Record = {"precision": model.precision} | {key: list(fields[key]) for key in _FIELDS}
    if pairs := [*observed.items(), *spelt["variables"].items()]:
        record["names"] = {key: {v: k for k, v in spelt[key].items()} for key in _FIELDS}
        listed = ", ".join(f"{new} for {old!r}" for old, new in pairs[:_MOST_LISTED])
        more = f", and {len(pairs) - _MOST_LISTED:,} more" * (len(pairs) > _MOST_LISTED)
        notice(f"properties can only name identifiers, so {path} has {listed}{more}")
    fields["labels"] |= {k: model.labels[k] for k in spelt["labels"] if also_as_named(k)}
    if model.initial is None:
        record["any_start"] = True
        fields["initial"] = one_per_row(np.arange(model.n_states), model.n_states)
        notice(f"the model may start anywhere, so {path} marks every state as initial")
    return derive(model, **fields), record


def check(path: Path, record: Record) -> None:
    """Refuse a record of the wrong form, before it is used."""
    names = record.get("names", {})
    lists = [record.get(key, []) for key in (*_FIELDS, "fillers")]
    if isinstance(names, dict) and all(isinstance(table, dict) for table in names.values()):
        lists += [list(table.values()) for table in names.values()]
        if type(record.get("naming", 0)) is int and all(
            isinstance(listed, list)
            and all(isinstance(name, str) for name in listed)
            and len(set(listed)) == len(listed)
            for listed in lists
        ):
            return
    raise FormatError(f"{path}: sparsered's own record is damaged")


def restore(draft: Draft, record: Record) -> None:
    """Undo ``for_checkers``, and drop what a writer added to fill a format's places."""
    names = record.get("names", {})
    for name in record.get("fillers", ()):
        draft.variables.pop(name, None)
    for field in (*_FIELDS, "jump_rewards"):
        key = "transition_rewards" if field == "jump_rewards" else field
        found = getattr(draft, field)
        if key.endswith("rewards") and key in record:
            found = {k: v for k, v in found.items() if k in record[key] or abs(v).sum()}
        setattr(draft, field, _renamed(found, names.get(key, {})))
    if record.get("any_start") and getattr(draft.initial, "nnz", 0) == draft.n_states:
        draft.initial = None


def without_quotes(record: Record) -> bytes:
    """A comment line like ``remark``'s, with apostrophes: PRISM takes a quote for a CSV field's."""
    swaps = {'"': "'", "'": r"\u0027", r"\"": r"\u0022"}
    text = re.sub(r"""\\.|["']""", lambda m: swaps.get(m[0], m[0]), json.dumps(record))
    return f"# sparsered: {text}\n".encode()
