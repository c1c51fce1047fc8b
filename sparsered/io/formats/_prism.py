"""PRISM's explicit files: ``.tra`` with ``.lab``, ``.sta``, ``.srew``, ``.trew``; or ``.pexp``."""

import re
from itertools import chain, islice
from pathlib import Path

import numpy as np

from sparsered._support import Array
from sparsered.errors import FormatError, LimitError, notice
from sparsered.io import storage
from sparsered.io.draft import Draft, Entries, Options, starts_in
from sparsered.io.formats import _companions, _lists, _prism_states, _record
from sparsered.io.formats._prism_writing import check, superseded, write
from sparsered.io.text import Lines, Text

__all__ = ["check", "read", "superseded", "write"]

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


def read(path: Path, options: Options) -> Draft:
    text = Text.open(path, options.encoding, _SIZES, bytes_per_line=storage.BYTES_PER_TRANSITION)
    sections = _sections(text)
    continuous, n_states, n_transitions = _read_header(text)
    found = {} if sections else _companions.find(path, _companions.PRISM)
    record = _record_above(text)
    apart = found.pop(_companions.RECORD, None)
    if apart and not record:
        record = _record_apart(apart, [n_states, n_transitions], options)
        if record and continuous is None:
            continuous = record["type"] == "CTMC"
    marked: list[Array] = []
    triples, by_action = _read_entries(text, n_states, n_transitions, marked)
    _lists.check_count(text, n_transitions, len(triples.values), "transitions")
    draft = Draft(
        Entries.of((n_states, n_states), *triples),
        continuous=continuous,
        precision=record.get("precision"),
        usual_digits=12,
        chain_only=True,
        unterminated=not sections and not text.content.endswith(b"\n"),
    )
    draft.companions = [*found.values(), *([apart] if apart and "size" in record else [])]
    size = n_states + n_transitions
    opened = ((suffix, Text.open(file, options.encoding, size)) for suffix, file in found.items())
    labelled = False
    for suffix, part in chain(sections, opened):
        if suffix.lower() == ".lab":
            draft.labels, labelled = _lists.read_labels(part, n_states, 0), True
        elif suffix.lower() == ".sta":
            _prism_states.read(part, draft, record.get("naming"))
        else:
            _read_rewards(part, suffix.lower(), draft, triples, by_action)
    if record:
        _check_whole(path, draft, record)
    else:
        draft.drop_empty_halves()
    draft.take_init_label()
    if draft.initial is None and marked:
        draft.initial = starts_in(np.isin(np.arange(n_states), np.concatenate(marked)))
    elif not labelled:
        draft.initial = 0
        draft.assumed_start = True
    _record.restore(draft, record)
    return draft


def _record_above(text: Text) -> _record.Record:
    head = text.content[: text.at]
    if b"# sparsered: {'" in head:
        text = Text(text.path, head.replace(b"'", b'"'), len(head))
    _record.check(text.path, record := text.remarks())
    return record


def _record_apart(file: Path, size: list[int], options: Options) -> _record.Record:
    """Empty if another program has since replaced the model."""
    text = Text.open(file, options.encoding)
    text.at = text.stop
    record = _record_above(text)
    if record.get("type") not in ("DTMC", "CTMC"):
        raise FormatError(f"{file} is cut off or damaged; the model can be read without it")
    if record.get("size") != size:
        notice(f"{file} was written for a model of another size, so it was not used")
        return {}
    return record


def _check_whole(path: Path, draft: Draft, record: _record.Record) -> None:
    """Our own record lists what was written, so a lost file or section cannot go unseen."""
    held = {
        "labels": draft.labels,
        "rewards": draft.rewards,
        "transition_rewards": draft.jump_rewards,
        "variables": draft.variables,
    }
    for key, found in held.items():
        if lost := [name for name in record.get(key, ()) if name not in found]:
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


def _read_entries(
    text: Text, n_states: int, declared: int, marked: list[Array]
) -> tuple[_lists.Triples, bool]:
    """Lines ``source target value [action]``, or the row variant ``source value:target ...``.

    Also says whether any has an action.
    """
    by_rows = re.compile(rb"(?:\s++|#[^\n]*+)*+\d{1,30}[ \t]*+(?:\r?\n|$|[^\s:]{1,4000}+:)").match(
        text.content, text.at, text.stop
    )
    if by_rows:
        text.allow_in_one_line(declared)
    parts, by_action = [], False
    for lines in text.batches(symbols=":" if by_rows else ""):
        if (dashes := lines.word(0).equals(b"-")).any():
            text.expect(lines.counts[dashes] >= 2, lines[dashes], "'- state'")
            marked.append(text.states(lines[dashes].word(1), n_states))
            lines = lines[~dashes]
        if by_rows:
            parts.append(_row_entries(text, lines, n_states))
            by_action |= bool(lines.counts.sum() > len(lines) + 3 * len(parts[-1][0]))
            continue
        form = "'source target value [action]'"
        text.expect((lines.counts == 3) | (lines.counts == 4), lines, form)
        parts.append(_lists.triples_of(text, lines, n_states, 0))
        # A fourth word that begins like a number is the probability of an MDP's choice.
        acting = lines[lines.counts == 4]
        text.expect(text.data[acting.word(3).starts] > ord("9"), acting, form)
        by_action |= len(acting) > 0
    return _lists.as_triples(parts), by_action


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


def _read_rewards(
    text: Text, suffix: str, draft: Draft, transitions: _lists.Triples, by_action: bool
) -> None:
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
        triples, _ = _read_entries(text, n_states, count, [])
        _lists.check_count(text, count, len(triples.values), "rewards")
        rewards[name] = _lists.pair_rewards(text, triples, transitions, n_states, by_action)
