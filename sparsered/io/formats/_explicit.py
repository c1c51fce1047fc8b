"""The explicit files of Storm and of MRMC, which differ in their header and first state."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from sparsered.errors import FormatError, notice
from sparsered.io import storage
from sparsered.io.draft import Draft, Entries, Options
from sparsered.io.formats import _companions, _conventions, _lists
from sparsered.io.text import Text
from sparsered.model import Model

_SIZES = r"^[ \t]*STATES\s+(\d+)\s+TRANSITIONS\s+(\d+)"
_OTHER_MODELS = {"mdp": "an MDP", "ma": "a Markov automaton", "pomdp": "a POMDP"}
_ENDINGS = {"storm": (".state.rew", ".trans.rew"), "mrmc": (".rew", ".rewi")}
_BASE = {"storm": 0, "mrmc": 1}
_REWARD_SUFFIX = re.compile(r"(.*?)(\.state\.rew|\.trans\.rew|\.rew[ir]?|\.[st]rew)", re.IGNORECASE)


def read(path: Path, options: Options) -> Draft:
    text = Text.open(
        path,
        options.encoding,
        _SIZES,
        bytes_per_line=storage.BYTES_PER_TRANSITION,
        longest_line=storage.MAX_LINE,
    )
    base = _BASE[options.format]
    continuous, n_states, triples = _read_mrmc(text) if base else _read_storm(text)
    draft = Draft(
        Entries.of((n_states, n_states), *triples),
        continuous=continuous,
        usual_digits=12 if base else 10,
        chain_only=True,
        unterminated=not text.content.endswith(b"\n"),
    )
    for suffix, file in _companions.find(path, _companions.EXPLICIT).items():
        draft.companions.append(file)
        part = Text.open(file, options.encoding, n_states + len(triples.values))
        if not (match := _REWARD_SUFFIX.fullmatch(suffix)):
            draft.labels = _lists.read_labels(part, n_states, base)
            continue
        name = match[1].removeprefix(".")
        per_jump = match[2].lower() in (".trans.rew", ".rewi", ".trew")
        rewards = draft.jump_rewards if per_jump else draft.rewards
        if name in rewards:
            raise FormatError(f"{file} and another file beside {path} give the same reward")
        if per_jump:
            declared = _reward_count(part)
            listed = _lists.read_triples(part, n_states, base)
            _check_count(part, declared, len(listed.values))
            rewards[name] = _lists.pair_rewards(part, listed, triples, n_states)
        else:
            rewards[name] = _lists.read_state_values(part, n_states, base)
    draft.take_init_label()
    return draft


def _read_storm(text: Text) -> tuple[bool, int, _lists.Triples]:
    kind = text.header(r"([A-Za-z]+)", "'dtmc' or 'ctmc'")[0].lower()
    if kind not in ("dtmc", "ctmc"):
        what = _OTHER_MODELS.get(kind, f"a model of type {kind!r}")
        raise FormatError(f"{text.path} holds {what}; only DTMCs and CTMCs can be read")
    triples = _lists.read_triples(text, None, 0)
    highest = int(max(triples.sources.max(initial=-1), triples.targets.max(initial=-1)))
    where: object = text.path
    if highest > storage.MAX_UNMENTIONED_STATES + 2 * len(triples.values) - 1:
        where = text.place(text.content.find(str(highest).encode()))
    storage.check_size(where, highest + 1, len(triples.values))
    if triples.sources.max() < highest:
        notice(f"{text.path} has no row for its last state, {highest}; it may be cut off")
    return kind == "ctmc", highest + 1, triples


def _read_mrmc(text: Text) -> tuple[None, int, _lists.Triples]:
    n_states = int(text.header(r"STATES\s+(\d{1,30})", "'STATES n'")[0])
    declared = int(text.header(r"TRANSITIONS\s+(\d{1,30})", "'TRANSITIONS m'")[0])
    storage.check_size(text.path, n_states, declared)
    triples = _lists.read_triples(text, n_states, 1)
    _check_count(text, declared, len(triples.values))
    return None, n_states, triples


def _reward_count(text: Text) -> int | None:
    """Read past the header that MRMC's impulse rewards have and Storm's lack."""
    at, line = text.at, text.next_line() or ""
    if not line.startswith(("STATES", "TRANSITIONS")):
        text.at = at
        return None
    if line.startswith("TRANSITIONS"):
        text.at = at
    return int(text.header(r"TRANSITIONS\s+(\d{1,30})", "'TRANSITIONS k'")[0])


def _check_count(text: Text, declared: int | None, found: int) -> None:
    """MRMC's own examples understate the count. Only too few lines are a sign of damage."""
    if declared is not None and found > declared:
        notice(f"{text.path} declares {declared:,} transitions but has {found:,}; all were read")
    elif declared is not None:
        _lists.check_count(text, declared, found, "transitions")


def check(model: Model, format: str) -> str | None:
    for name in model.labels:
        if not re.fullmatch(r"(?!//)[^\s#:][^\s]*", name) or not name.isprintable():
            return f"the label {name!r} is not a single word"
    names = _conventions.reward_names(model)
    for name in names:
        if not re.fullmatch(r"[A-Za-z0-9_-]{0,100}", name) or name.lower() in ("state", "trans"):
            return f"the reward {name!r} cannot be part of a file's name"
    if len({name.lower() for name in names}) < len(names):
        return "two rewards' names differ only in case, as their files' names would"
    for name, values in (*model.rewards.items(), *model.transition_rewards.items()):
        if values.min() < 0:
            return f"the reward {name!r} is negative at state {values.argmin()}"
    return _conventions.check_common(model)


def _reward_files(model: Model, format: str) -> Iterator[tuple[str, str, bool]]:
    """Each reward file's suffix, its reward's name, and whether that is earned per jump."""
    for per_jump, rewards in enumerate((model.rewards, model.transition_rewards)):
        for name in rewards:
            yield f"{'.' * bool(name)}{name}{_ENDINGS[format][per_jump]}", name, bool(per_jump)


def superseded(model: Model, path: Path, format: str) -> list[Path]:
    suffixes = [".lab", *(suffix for suffix, _, _ in _reward_files(model, format))]
    return _companions.superseded(path, _companions.EXPLICIT, suffixes)


def write(model: Model, path: Path, format: str) -> dict[Path, storage.Writer]:
    matrix, base = _conventions.jumps(model), _BASE[format]
    labels = {"init": np.zeros(model.n_states, dtype=bool)} | _conventions.labels_with_init(model)
    if model.variables:
        notice(f"{path} has no place for the variables {list(model.variables)}")
    if model.initial is None and format == "storm":
        notice(f"the model may start anywhere, so {path} marks no state as initial")
    header = "ctmc\n" if model.continuous else "dtmc\n"
    if format == "mrmc":
        header = f"STATES {model.n_states}\nTRANSITIONS {matrix.nnz}\n"
        if model.continuous:
            _conventions.notice_untyped(path)
    parts: dict[str, list[Any]] = {
        ".lab": [
            f"#DECLARATION\n{' '.join(labels)}\n#END\n".encode(),
            _lists.label_lines(labels, list(labels), base, b""),
        ]
    }
    jump_rewards = _conventions.jump_rewards(model, matrix)
    # Storm cannot open an empty file, so a reward of zero everywhere is listed for one state.
    for suffix, name, per_jump in _reward_files(model, format):
        if per_jump:
            rewards = _lists.spread(jump_rewards[name], matrix)
            rewards = rewards if rewards.nnz else matrix[:1] * 0.0
            count = f"TRANSITIONS {rewards.nnz}\n" if format == "mrmc" else ""
            parts[suffix] = [count.encode(), _lists.triple_lines(rewards, base)]
        else:
            values = model.rewards[name]
            states = np.flatnonzero(values) if values.any() else np.arange(1)
            parts[suffix] = [_lists.state_value_lines(values, states, base)]
    lines = _lists.triple_lines(matrix, base, _lists.needs_padding(matrix.data, model.precision))
    return {path: _lists.writer(header.encode(), lines)} | {
        _companions.beside(path, suffix): _lists.writer(*part) for suffix, part in parts.items()
    }
