"""PRISM's explicit files: ``.tra`` with ``.lab``, ``.sta``, ``.srew``, ``.trew``; or ``.pexp``."""

import re
from collections.abc import Iterator
from itertools import chain, islice
from pathlib import Path
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from sparsered._support import Array
from sparsered.errors import FormatError, LimitError, notice
from sparsered.io import storage
from sparsered.io.draft import Draft, Entries, Options, starts_in
from sparsered.io.formats import _companions, _conventions, _lists
from sparsered.io.text import (
    Lines,
    Spans,
    Text,
    batches,
    concat,
    of_floats,
    of_integers,
    of_texts,
    remark,
)
from sparsered.model import Model

_SIZES = r"^[ \t]*(\d+)[ \t]+(\d+)[ \t]*$"
_SECTION = re.compile(
    rb"\n(?:# Reward structure[^\n]*\n)?"
    rb"# (States|Labels|State rewards|Transition rewards)[ \t\r]*$",
    re.MULTILINE,
)
_SUFFIXES = {
    b"States": ".sta",
    b"Labels": ".lab",
    b"State rewards": ".srew",
    b"Transition rewards": ".trew",
}
_MOST_SECTIONS = 100_000
_VALUE = r"(?:-?[0-9]+|true|false)"


def read(path: Path, options: Options) -> Draft:
    text = Text.open(path, options.encoding, _SIZES, bytes_per_line=storage.BYTES_PER_TRANSITION)
    sections = _sections(text)
    continuous, n_states, n_transitions = _read_header(text)
    remarks = text.remarks()
    marked: list[Array] = []
    triples = _read_entries(text, n_states, n_transitions, marked)
    _lists.check_count(text, n_transitions, len(triples.values), "transitions")
    draft = Draft(
        Entries.of((n_states, n_states), *triples),
        continuous=continuous,
        precision=remarks.get("precision"),
        usual_digits=12,
        chain_only=True,
        unterminated=not sections and not text.content.endswith(b"\n"),
    )
    found = {} if sections else _companions.find(path, _companions.PRISM)
    draft.companions = list(found.values())
    size = n_states + n_transitions
    opened = ((suffix, Text.open(file, options.encoding, size)) for suffix, file in found.items())
    labelled = False
    for suffix, part in chain(sections, opened):
        if suffix.lower() == ".lab":
            draft.labels, labelled = _lists.read_labels(part, n_states, 0), True
        elif suffix.lower() == ".sta":
            draft.state_names = _read_states(part, n_states)
        else:
            _read_rewards(part, suffix.lower(), draft, triples)
    if remarks:
        _check_whole(path, draft, remarks)
    else:
        draft.drop_empty_halves()
    draft.take_init_label()
    if draft.initial is None and marked:
        draft.initial = starts_in(np.isin(np.arange(n_states), np.concatenate(marked)))
    elif not labelled:
        draft.initial = 0
        draft.assumed_start = True
    return draft


def _check_whole(path: Path, draft: Draft, remarks: dict[str, Any]) -> None:
    """Our own comment lists what was written, so a lost file or section cannot go unseen."""
    held = {
        "labels": draft.labels,
        "rewards": draft.rewards,
        "transition_rewards": draft.jump_rewards,
    }
    for key, found in held.items():
        if lost := [name for name in remarks.get(key, ()) if name not in found]:
            notice(
                f"{path} was written with the {key.replace('_', ' ')} {lost}, which are missing: "
                "a companion file is absent, or the file is cut off"
            )


def _sections(text: Text) -> list[tuple[str, Text]]:
    """The later parts of a ``.pexp``, by the suffix of the file that each stands for."""
    found = _SECTION.finditer(text.content) if text.content.count(b"#") > 1 else ()
    matches = list(islice(found, _MOST_SECTIONS + 1))
    if len(matches) > _MOST_SECTIONS:
        raise LimitError(f"{text.path} passes the limit of {_MOST_SECTIONS:,} sections")
    stops = [match.start() + 1 for match in matches] + [text.stop]
    text.stop = stops[0]
    return [
        (_SUFFIXES[match[1]], Text(text.path, text.content, start, stop))
        for match, start, stop in zip(matches, stops, stops[1:], strict=False)
    ]


def _read_header(text: Text) -> tuple[bool | None, int, int]:
    form = "the numbers of states and transitions"
    (line,) = text.header(r"(\d{1,30}(?:\s+\d{1,30}){1,3})", form)
    above = text.content[: text.line_start].decode()
    stated = re.search(r"^#\s*Transitions\s*\((\w+)\)", above, re.MULTILINE)
    kind = stated[1].upper() if stated else None
    if re.search(r"^#\s*(Reward structure|\w+ rewards)", above, re.MULTILINE):
        raise FormatError(f"{text.path} holds rewards, not transitions; open its .tra file")
    counts = [int(word) for word in line.split()]
    if kind not in (None, "DTMC", "CTMC") or len(counts) > 2:
        what = f"a model of type {kind}" if kind else ("an MDP or LTS", "a POMDP")[len(counts) - 3]
        what = f"an interval model ({kind})" if kind in ("IDTMC", "IMDP", "IPOMDP") else what
        raise FormatError(f"{text.path} holds {what}; only DTMCs and CTMCs can be read")
    storage.check_size(text.place(), *counts)
    return None if kind is None else kind == "CTMC", counts[0], counts[1]


def _read_entries(text: Text, n_states: int, declared: int, marked: list[Array]) -> _lists.Triples:
    """Lines ``source target value [action]``, or the row variant ``source value:target ...``."""
    by_rows = re.compile(rb"(?:\s++|#[^\n]*+)*+\d{1,30}[ \t]*+(?:\r?\n|$|[^\s:]{1,4000}+:)").match(
        text.content, text.at, text.stop
    )
    if by_rows:
        text.allow_in_one_line(declared)
    parts = []
    for lines in text.batches(symbols=":" if by_rows else ""):
        if (dashes := lines.word(0).equals(b"-")).any():
            text.expect(lines.counts[dashes] >= 2, lines[dashes], "'- state'")
            marked.append(text.states(lines[dashes].word(1), n_states))
            lines = lines[~dashes]
        if by_rows:
            parts.append(_row_entries(text, lines, n_states))
            continue
        form = "'source target value [action]'"
        text.expect((lines.counts == 3) | (lines.counts == 4), lines, form)
        parts.append(_lists.triples_of(text, lines, n_states, 0))
        # A fourth word that begins like a number is the probability of an MDP's choice.
        acting = lines[lines.counts == 4]
        text.expect(text.data[acting.word(3).starts] > ord("9"), acting, form)
    return _lists.as_triples(parts)


def _row_entries(text: Text, lines: Lines, n_states: int) -> tuple[Array, ...]:
    """An entry is three words, ``value : target``, or five with ``: action`` after them."""
    form = "'source value:target value:target ...'"
    colon = lines.words.equals(b":")
    middles = np.flatnonzero(colon)
    actions = np.isin(middles - 2, middles)
    owners = np.searchsorted(lines.firsts, middles, side="right") - 1
    used = 1 + np.bincount(owners, np.where(actions, 2, 3), len(lines))
    ends = lines.firsts + lines.counts - 1
    after_source = colon.take(lines.firsts + 1, mode="clip") & (lines.counts > 1)
    text.expect(
        (used == lines.counts) & ~(colon[ends] | colon[lines.firsts] | after_source), lines, form
    )
    middles, owners = middles[~actions], owners[~actions]
    sources = text.states(lines.word(0), n_states)[owners]
    targets = text.states(lines.words[middles + 1], n_states)
    return sources, targets, *text.numbers(lines.words[middles - 1])


def _read_states(text: Text, n_states: int) -> list[str] | None:
    text.header(r"\(.*\)", "the variables, such as '(x,y)'")
    names = np.full(n_states, None, dtype=object)
    count = 0
    for lines in text.batches(spaces=":"):
        values = lines.rest(1)
        closed = (text.data[values.ends - 1] == ord(")")) & (lines.counts > 1)
        text.expect(closed, lines, "'state:(values)'")
        names[text.states(lines.word(0), n_states)] = values.texts()
        count += len(lines)
    _lists.check_count(text, n_states, count, "states")
    distinct = set(listed := names.tolist())
    if None in distinct:
        raise FormatError(f"{text.path} lists one state twice and another not at all")
    if len(distinct) < n_states:
        notice(f"{text.path} gives several states the same values, so they are not used as names")
        return None
    return listed


def _read_rewards(text: Text, suffix: str, draft: Draft, transitions: _lists.Triples) -> None:
    start = text.at
    n_states, count = map(
        int, text.header(r"(\d{1,30})\s+(\d{1,30})", "the numbers of states and rewards")
    )
    if n_states != draft.n_states:
        raise text.error(f"the rewards are for {n_states:,} states, not {draft.n_states:,}")
    above = text.content[start : text.line_start].decode()
    named = re.search(r'^#\s*Reward structure:?\s*"(.*)"', above, re.MULTILINE)
    name = named[1] if named else suffix[: -len(".srew")]
    rewards = draft.rewards if suffix.endswith(".srew") else draft.jump_rewards
    if not name and not named and name in rewards:
        name = str(len(rewards) + 1)
    if name in rewards:
        raise text.error(f"there is another reward structure named {name!r}", start)
    if rewards is draft.rewards:
        rewards[name] = _lists.read_state_values(text, n_states, 0, count)
    else:
        triples = _read_entries(text, n_states, count, [])
        _lists.check_count(text, count, len(triples.values), "rewards")
        rewards[name] = _lists.pair_rewards(text, triples, transitions, n_states)


def check(model: Model, format: str) -> str | None:
    for name in (*model.labels, *_conventions.reward_names(model)):
        if '"' in name or not name.isprintable():
            return f"the name {name!r} has a quote or a control character"
    return _conventions.check_common(model)


def _variables(model: Model) -> int:
    """How many variables the state names give values to; 0 unless all are like ``(3,true)``."""
    if (names := model.state_names) is None:
        return 0
    pattern = re.compile(rf"\({_VALUE}(?:,{_VALUE}){{{names[0].count(',')}}}\)")
    return names[0].count(",") + 1 if all(map(pattern.fullmatch, names)) else 0


def _reward_files(model: Model) -> Iterator[tuple[str, str]]:
    """Suffix and reward name of each reward file."""
    names = _conventions.reward_names(model)
    for number, name in enumerate(names, start=1):
        for ending, rewards in ((".srew", model.rewards), (".trew", model.transition_rewards)):
            if name in rewards:
                yield f"{number if len(names) > 1 else ''}{ending}", name


def superseded(model: Model, path: Path, format: str) -> list[Path]:
    if format == "pexp":
        return []
    suffixes = [".lab", *[".sta"] * bool(_variables(model)), *dict(_reward_files(model))]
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


def _state_lines(names: tuple[str, ...], n_variables: int) -> list[Any]:
    values: Spans = of_texts([name.encode() for name in names])
    variables = ",".join(f"v{k + 1}" for k in range(n_variables))
    lines = concat(of_integers(np.arange(len(names))), b":", values, b"\n")
    return [f"({variables})\n".encode(), lines.data]


def write(model: Model, path: Path, format: str) -> dict[Path, storage.Writer]:
    matrix, labels = _conventions.jumps(model), _conventions.labels_with_init(model)
    old = format == "prism-old"

    def title(text: str) -> bytes:
        return b"" if old else f"# {text}\n".encode()

    contents = remark(
        "#",
        precision=model.precision,
        labels=list(labels),
        rewards=list(model.rewards),
        transition_rewards=list(model.transition_rewards),
    )
    main = [
        title(f"Transitions ({'CTMC' if model.continuous else 'DTMC'})"),
        b"" if old else contents,
        _entry_lines(matrix, format, old and _lists.needs_padding(matrix.data, model.precision)),
    ]
    if old and model.continuous:
        _conventions.notice_untyped(path)
    sections: dict[str, list[Any]] = {}
    if model.state_names is not None:
        if n_variables := _variables(model):
            sections[".sta"] = [title("States"), *_state_lines(model.state_names, n_variables)]
        else:
            notice(f"PRISM's state names are values such as (3,true), so {path} only has numbers")
    labels = {"init": np.zeros(model.n_states, dtype=bool)} | labels
    declared = " ".join(f'{k}="{name}"' for k, name in enumerate(labels))
    listed = _lists.label_lines(labels, [str(k) for k in range(len(labels))], 0, b":")
    sections[".lab"] = [title("Labels"), f"{declared}\n".encode(), listed]
    per_jump = _conventions.jump_rewards(model, matrix)
    for suffix, name in _reward_files(model):
        if suffix.endswith(".srew"):
            states = np.flatnonzero(model.rewards[name])
            lines = _lists.state_value_lines(model.rewards[name], states, 0)
            body: list[Any] = [
                title("State rewards"),
                f"{model.n_states} {len(states)}\n".encode(),
                lines,
            ]
        else:
            rewards = _lists.spread(per_jump[name], matrix)
            body = [title("Transition rewards"), _entry_lines(rewards, format)]
        sections[suffix] = [title(f'Reward structure "{name}"'), *body]
        if old and name != suffix[: -len(".srew")]:
            notice(f"{_companions.beside(path, suffix)} has no place for the name {name!r}")
    if format == "pexp":
        parts = chain.from_iterable([b"\n", *section] for section in sections.values())
        return {path: _lists.writer(*main, *parts)}
    return {path: _lists.writer(*main)} | {
        _companions.beside(path, suffix): _lists.writer(*parts)
        for suffix, parts in sections.items()
    }
