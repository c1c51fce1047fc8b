"""Writing PRISM's explicit files.

PRISM 4.10.1 allows comments only above rewards. So the type of the chain and our record go to a
companion of their own, which it does not open.
"""

from collections.abc import Iterator
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from sparsered._support import Array
from sparsered.errors import notice
from sparsered.io import storage
from sparsered.io.formats import _companions, _conventions, _lists, _prism_states, _record
from sparsered.io.text import batches, concat, of_floats, of_integers, remark
from sparsered.model import Model

# PRISM takes a file without a type for a CTMC if one of so many first values exceeds 1.
_VALUES_IN_GUESS = 6


def check(model: Model, format: str) -> str | None:
    return _conventions.check_common(model)


def _reward_files(model: Model) -> Iterator[tuple[str, str]]:
    """Suffix and reward name of each file. PRISM stops at the first number that has none."""
    names = _conventions.reward_names(model)
    for number, name in enumerate(names, start=1):
        for ending, rewards in ((".srew", model.rewards), (".trew", model.transition_rewards)):
            if rewards:
                yield f"{number if len(names) > 1 else ''}{ending}", name


def _has_record_file(model: Model, format: str) -> bool:
    if format != "prism-old":
        return format == "prism"
    names = [*model.labels, *model.variables]
    renamed = bool(_record.identifiers(names, _record.PRISM_WORDS))
    return renamed or model.initial is None or model.n_states == 1


def superseded(model: Model, path: Path, format: str) -> list[Path]:
    if format == "pexp":
        return []
    suffixes = [".lab", *dict(_reward_files(model))]
    suffixes += [".sta"] * _prism_states.has_table(model)
    suffixes += [_companions.RECORD] * _has_record_file(model, format)
    return _companions.superseded(path, _companions.PRISM, suffixes)


def _entry_lines(matrix: csr_array, format: str, pad: bool = False) -> Iterator[Array]:
    yield np.frombuffer(f"{matrix.shape[0]} {matrix.nnz}\n".encode(), np.uint8)
    if format != "prism-rows":
        yield from _lists.triple_lines(matrix, 0, pad)
        return
    for rows, entries, pointers in batches(matrix.indptr):
        pairs = concat(
            b" ", of_floats(matrix.data[entries]), b":", of_integers(matrix.indices[entries])
        )
        yield concat(of_integers(rows), pairs.grouped(pointers), b"\n").data


def _reward_sections(model: Model, matrix: csr_array, format: str) -> dict[str, list[Any]]:
    per_jump, zeros = _conventions.jump_rewards(model, matrix), np.zeros(model.n_states)
    sections = {}
    for suffix, name in _reward_files(model):
        body: list[Any]
        if suffix.endswith(".srew"):
            values = model.rewards.get(name, zeros)
            states = np.flatnonzero(values)
            counts = f"{model.n_states} {len(states)}\n".encode()
            kind, body = "State", [counts, _lists.state_value_lines(values, states, 0)]
        else:
            rewards = _lists.spread(per_jump.get(name, zeros), matrix)
            kind, body = "Transition", [_entry_lines(rewards, format)]
        named = f' "{name}"' if name else ""
        titles = f"# Reward structure{named}\n# {kind} rewards\n".encode()
        sections[suffix] = body if format == "prism-old" else [titles, *body]
    return sections


def _numbered_rewards(model: Model, path: Path, record: _record.Record) -> None:
    """Without headers, a reward is read back under the number of its files."""
    numbers = {name: suffix[: -len(".srew")] for suffix, name in _reward_files(model)}
    for key in ("rewards", "transition_rewards"):
        record[key] = [numbers[name] for name in record[key]]
        record.get("names", {}).pop(key, None)
    if lost := [name for name, number in numbers.items() if name != number]:
        notice(f"the reward files of {path} have no place for the names {lost}")


def write(model: Model, path: Path, format: str) -> dict[Path, storage.Writer]:
    record_apart, titled = _has_record_file(model, format), format in ("pexp", "prism-rows")
    alone = len(_conventions.reward_names(model)) == 1
    model, record = _record.for_checkers(model, path, _record.PRISM_WORDS, unnamed_reward=alone)
    matrix, labels = _conventions.jumps(model), _conventions.labels_with_init(model)
    kind = "CTMC" if model.continuous else "DTMC"
    columns, record["naming"] = _prism_states.table(model, path)
    record["variables"] = [name for name in record["variables"] if name in columns]
    record["fillers"] = [name for name in columns if name not in model.variables]
    if format == "prism-old":
        _numbered_rewards(model, path, record)

    def title(text: str) -> bytes:
        return f"# {text}\n".encode() * titled

    pad = not titled and _lists.needs_padding(matrix.data, model.precision)
    main = [
        title(f"Transitions ({kind})"),
        _record.without_quotes(record) * titled,
        _entry_lines(matrix, format, pad),
    ]
    sections: dict[str, list[Any]] = {}
    if columns:
        sections[".sta"] = [title("States"), _prism_states.lines(columns)]
    declared = " ".join(f'{k}="{name}"' for k, name in enumerate(labels))
    listed = _lists.label_lines(labels, [str(k) for k in range(len(labels))], 0, b":")
    sections[".lab"] = [title("Labels"), f"{declared}\n".encode(), listed]
    sections |= _reward_sections(model, matrix, format)
    if record_apart:
        size = [model.n_states, int(matrix.nnz)]
        sections[_companions.RECORD] = [remark("#", type=kind, size=size, **record)]
    elif not titled and model.continuous:
        _conventions.notice_untyped(path)
    if not titled and (matrix.data[:_VALUES_IN_GUESS].max() > 1) != model.continuous:
        notice(f"PRISM would not take {path} for a {kind}; run it with -{kind.lower()}")
    if format == "pexp":
        parts = chain.from_iterable([b"\n", *section] for section in sections.values())
        return {path: _lists.writer(*main, *parts)}
    return {path: _lists.writer(*main)} | {
        _companions.beside(path, suffix): _lists.writer(*parts)
        for suffix, parts in sections.items()
    }
