"""Storm's direct encoding, DRN: a header, then each state with its action and transitions."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from sparsered._support import Array, row_sums
from sparsered.errors import FormatError, LimitError, notice
from sparsered.io import storage
from sparsered.io.draft import Draft, Entries, Options
from sparsered.io.formats import _conventions, _drn_valuations, _lists, _record
from sparsered.io.storage import split_name
from sparsered.io.text import (
    Lines,
    Spans,
    Text,
    batches,
    concat,
    joined,
    of_floats,
    of_integers,
    parse_number,
    quoted,
    remark,
)
from sparsered.model import Model, listed

_LABEL = re.compile(r'"([^"]+)"|(\S+)')
_TRANSITION = "'target : value'"
# Storm has printed as few as six digits, of the exit rate and of each rate.
_EXIT_RATE_SLACK = 2e-5
# As few as a quarter of the lines are transitions.
_BYTES_PER_LINE = storage.BYTES_PER_TRANSITION // 4
_TRIPLE_TYPES = np.int32, np.int32, np.float64, np.int8

_FIRST_REWARDS = re.compile(rb"(?m)^[ \t]*(?:state|action) [^\[\n]*\[([^\]\n]*)")


class _Reader:
    def __init__(self, text: Text) -> None:
        self.text = text
        self.placeholders: dict[str, tuple[float, int]] = {}
        self.reward_names: list[str] = []
        self._read_header()
        self.labels = _lists.LabelSets(text, self.n_states, _split_labels)
        self.rewards: dict[str, Array] = {}
        self.comments = _drn_valuations.Comments()
        self.exits = np.full(self.n_states if self.continuous else 0, np.nan)
        self.positions = np.zeros(self.n_states, dtype=np.int64)
        self.n_read = 0
        self.last_kind = "t"

    def _read_header(self) -> None:
        text, keys = self.text, {}
        while (line := text.next_line("//")) != "@model":
            if line is None:
                raise text.error("the file ends before @model; it may be cut off")
            key, _, value = (part.strip() for part in line.partition(":"))
            if key in ("@parameters", "@reward_models", "@nr_states", "@nr_choices"):
                value = text.next_line(None) or ""
                if value.startswith("@"):  # An editor has dropped the empty line.
                    text.at, value = text.line_start, ""
            elif key.startswith("$") and "@placeholders" in keys:
                if (number := parse_number(value)) is None:
                    raise text.error(f"{quoted(value)} is not a number")
                self.placeholders[key] = number
            elif key not in ("@type", "@value_type", "@placeholders"):
                raise text.error(f"{quoted(line)} is no part of a DRN header")
            if key in keys:
                raise text.error(f"{key} is given twice")
            keys[key] = value
            self._refuse_other_models(key, value.strip())
        if "@type" not in keys or "@nr_states" not in keys:
            raise text.error("@type and @nr_states must come before @model")
        self.continuous = keys["@type"].upper() == "CTMC"
        self.n_states = int(keys["@nr_states"])
        storage.check_size(text.path, self.n_states, min(self.n_states, storage.MAX_ENTRIES))
        if self.n_states > (text.stop - text.at) // len("state 0"):
            raise FormatError(
                f"{text.path} is too short for {self.n_states:,} states; it may be cut off"
            )
        # Each name ends with a space, and the unnamed reward has nothing before its space.
        if names := keys.get("@reward_models", ""):
            self.reward_names = re.split(r"[ \t]", names.removesuffix(" "))
        if len(set(self.reward_names)) < len(self.reward_names):
            self.reward_names = names.split() or [""]
        elif "" in self.reward_names and names.split():
            # A stray space looks the same, so the first list of rewards decides.
            first = _FIRST_REWARDS.search(text.content, text.at)
            if first and first[1].count(b",") + 1 == len(names.split()):
                self.reward_names = names.split()

    def _refuse_other_models(self, key: str, value: str) -> None:
        what = None
        if key == "@type" and value.upper() not in ("DTMC", "CTMC"):
            what = "an MDP" if value.upper() == "MDP" else f"a model of type {quoted(value)}"
        elif (key == "@parameters" and value) or (key == "@value_type" and "parametric" in value):
            what = "a parametric model"
        elif key == "@value_type" and "interval" in value:
            what = "an interval model"
        elif key.startswith("@nr_") and not re.fullmatch(r"[0-9]{1,30}", value):
            raise self.text.error(f"expected a count after {key}, not {quoted(value)}")
        if what:
            raise FormatError(
                f"{self.text.path} holds {what}; only DTMCs and CTMCs of plain numbers can be read"
            )

    def _numbers(self, pieces: Spans) -> tuple[Array, Array]:
        return self.text.numbers(
            pieces, lambda word: self.placeholders.get(word) or parse_number(word)
        )

    def read_batch(self, lines: Lines) -> tuple[Array, ...]:
        """Take in the states and actions. Returns the transitions."""
        text = self.text
        kinds = text.data[lines.words.starts[lines.firsts]]
        if (remarked := kinds == ord("/")).any():
            above = np.cumsum(kinds == ord("s"))[remarked] + (self.n_read - 1)
            self.comments.add(lines[remarked].rest(0), above)
            lines, kinds = lines[~remarked], kinds[~remarked]
            if not len(lines):
                return tuple(np.empty(0, kind) for kind in _TRIPLE_TYPES)
        is_state, is_action = kinds == ord("s"), kinds == ord("a")
        owners = np.cumsum(is_state) + (self.n_read - 1)
        after_state = np.append(self.last_kind == "s", is_state[:-1])
        text.expect(owners >= 0, lines, "'state 0'")
        text.expect(is_state | is_action | ~after_state, lines, "an action")
        if not (single := after_state | ~is_action).all():
            text.require(
                single, lines.rest(0), "{} is a second action, as in an MDP; a chain has one"
            )
        self.last_kind = "s" if is_state[-1] else "a" if is_action[-1] else "t"
        self._read_states(lines[is_state], owners[is_state])
        actions = lines[is_action]
        text.expect(actions.word(0).equals(b"action") & (actions.counts > 1), actions, "an action")
        places = self._read_rewards("action", actions, owners[is_action], np.full(len(actions), 2))
        text.expect(places == actions.counts, actions, "'action name [rewards]'")
        chosen = np.flatnonzero(~(is_state | is_action))
        jumps = lines[chosen]
        if not (regular := jumps.counts == 3).all():
            odd = jumps[~regular]
            interval = text.data.take(odd.rest(2).starts, mode="clip") == ord("[")
            text.require(
                ~interval, odd.rest(2), "{} is an interval; interval models cannot be read"
            )
            text.expect(regular, jumps, _TRANSITION)
        text.expect(jumps.word(1).equals(b":"), jumps, _TRANSITION)
        targets = text.states(jumps.word(0), self.n_states)
        return owners[chosen].astype(np.int32), targets, *self._numbers(jumps.word(2))

    def _read_states(self, lines: Lines, states: Array) -> None:
        text = self.text
        text.expect(lines.word(0).equals(b"state") & (lines.counts > 1), lines, "'state number'")
        numbers = text.states(lines.word(1), self.n_states)
        text.require(
            numbers == states, lines.word(1), "state {} is out of order, or one is missing"
        )
        self.n_read += len(lines)
        self.positions[states] = lines.word(0).starts
        timed = self._begins(lines, 2, "!")
        if not self.continuous:
            text.expect(~timed, lines, "a state without an exit rate, as this is a DTMC")
        elif timed.any():
            rates = lines[timed].word(2)
            self.exits[states[timed]], _ = self._numbers(
                Spans(text.data, rates.starts + 1, rates.ends)
            )
        places = 2 + timed.astype(np.int64)
        text.expect(
            ~self._begins(lines, places, "{"), lines, "a state without a POMDP's observation"
        )
        places = self._read_rewards("state", lines, states, places)
        labelled = places < lines.counts
        self.labels.add(states[labelled], lines[labelled].rest(places[labelled]))

    def _begins(self, lines: Lines, places: Any, character: str) -> Array:
        starts = lines.words.starts.take(lines.firsts + places, mode="clip")
        return (places < lines.counts) & (self.text.data[starts] == ord(character))

    def _read_rewards(self, kind: str, lines: Lines, states: Array, places: Array) -> Array:
        """Read ``[r1, r2]`` where it stands at those places. Returns the places after it."""
        rewarded = self._begins(lines, places, "[")
        if not rewarded.any():
            return places
        # An editor that trims lines leaves no trace of the unnamed reward.
        self.reward_names = self.reward_names or [""]
        count = len(self.reward_names)
        lines, first = lines[rewarded], places[rewarded] + 1
        closed = self._begins(lines, first + 2 * count - 1, "]")
        for k in range(1, count):
            closed &= self._begins(lines, first + 2 * k - 1, ",")
        self.text.expect(closed, lines, f"{count} reward(s) in brackets")
        if kind not in self.rewards:
            if 8 * count * self.n_states > 4 * _lists.MAX_CELLS:
                raise LimitError(f"{self.text.path}: states times rewards pass the limit")
            self.rewards[kind] = np.zeros((count, self.n_states))
        for k in range(count):
            self.rewards[kind][k, states[rewarded]], _ = self._numbers(lines.word(first + 2 * k))
        return places + rewarded * (2 * count + 1)


def _split_labels(line: str) -> list[str]:
    return [within or bare for within, bare in _LABEL.findall(line)]


def read(path: Path, options: Options) -> Draft:
    text = Text.open(
        path, options.encoding, bytes_per_line=_BYTES_PER_LINE, longest_line=storage.MAX_LINE
    )
    reader = _Reader(text)
    remarks, n_states = text.remarks(), reader.n_states
    _record.check(path, remarks)
    reader.labels.declare(remarks.get("labels", ()))
    # No line begins with a line break, so the comments come too.
    parts = [reader.read_batch(lines) for lines in text.batches("\n", symbols=":[],")]
    _lists.check_count(text, n_states, reader.n_read, "states")
    if reader.last_kind != "t" and (remarks or not text.content.endswith(b"\n")):
        raise text.error(
            "the last state has no transitions; it may be cut off", reader.positions[-1]
        )
    entries = Entries.of((n_states, n_states), *joined(parts, *_TRIPLE_TYPES))
    if reader.continuous:
        with np.errstate(all="ignore"):
            sums = row_sums(entries.matrix)
            # Storm gives a state without transitions an exit rate of 1, too.
            wrong = (np.abs(sums - reader.exits) > _EXIT_RATE_SLACK * sums) & (sums > 0)
        if wrong.any():
            state = np.argmax(wrong)
            stated = reader.exits[state]
            fault = f"the exit rate is {stated:.12g}, but the rates sum to {sums[state]:.12g}"
            raise text.error(fault, reader.positions[state])
    draft = Draft(
        entries,
        continuous=reader.continuous,
        precision=remarks.get("precision"),
        labels=reader.labels.labels,
        usual_digits=10,
        variables=reader.comments.variables(path, n_states),
    )
    for kind, key, rewards in (
        ("state", "rewards", draft.rewards),
        ("action", "transition_rewards", draft.jump_rewards),
    ):
        for k, name in enumerate(reader.reward_names):
            values = reader.rewards[kind][k] if kind in reader.rewards else np.zeros(n_states)
            if name in remarks.get(key, [name]) or values.any():
                rewards[name] = values
    if not remarks:
        draft.drop_empty_halves()
    if not reader.continuous:  # Exactly the file's numbers, whatever a row's last bit sums to.
        draft.transition_rewards, draft.jump_rewards = draft.jump_rewards, {}
    draft.take_init_label()
    _record.restore(draft, remarks)
    return draft


def check(model: Model, format: str) -> str | None:
    return _conventions.check_common(model)


def _is_quotable(label: str) -> bool:
    return bool(label) and '"' not in label and label.isprintable()


def _bracket(names: list[str], rewards: Any, states: Array) -> list[Spans | bytes]:
    parts: list[Spans | bytes] = []
    for name in names:
        parts += [
            b", " if parts else b" [",
            of_floats(rewards[name][states]) if name in rewards else b"0",
        ]
    return [*parts, b"]"] if parts else []


def _lines(model: Model, labels: dict[str, Array], record: _record.Record) -> Iterator[Any]:
    matrix, names = _conventions.jumps(model), _conventions.reward_names(model)
    yield remark("//", **record)
    yield (
        f"@type: {'CTMC' if model.continuous else 'DTMC'}\n@parameters\n\n"
        f"@reward_models\n{''.join(f'{name} ' for name in names)}\n"
        f"@nr_states\n{model.n_states}\n@nr_choices\n{model.n_states}\n@model\n"
    ).encode()
    words = [name if re.fullmatch(r"\w+", name) else f'"{name}"' for name in labels]
    exits, per_jump = row_sums(matrix), _conventions.jump_rewards(model, matrix)
    for states, entries, pointers in batches(matrix.indptr):
        targets, values = of_integers(matrix.indices[entries]), of_floats(matrix.data[entries])
        rate: list[Spans | bytes] = [b" !", of_floats(exits[states])] if model.continuous else []
        yield concat(
            b"state ",
            of_integers(states),
            *rate,
            *_bracket(names, model.rewards, states),
            _lists.label_words(labels, words, states),
            *_drn_valuations.comments(model.variables, states),
            b"\n\taction 0",
            *_bracket(names, per_jump, states),
            b"\n",
            concat(b"\t\t", targets, b" : ", values, b"\n").grouped(pointers),
        ).data


def write(model: Model, path: Path, format: str) -> dict[Path, storage.Writer]:
    if unused := [name for name, holds in model.labels.items() if not holds.any()]:
        notice(
            f"{path} cannot tell Storm of a label that holds in no state, so it would not know "
            f'{listed(unused)}; for that pass format="umb" (--format)'
        )
    model, record = _record.for_checkers(model, path, also_as_named=_is_quotable)
    lines = _lines(model, _conventions.labels_with_init(model), record)
    stem, _, packing = split_name(path)

    def write_archive(stream: BinaryIO) -> None:
        storage.write_tar(stream, [(f"{stem}.drn", b"".join(lines))])

    # What Storm opens as a compressed DRN is a tar of one file.
    return {path: write_archive if packing else _lists.writer(lines)}
