"""The lists that PRISM, Storm and MRMC files are made of: triples, state values and labels."""

import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array

from sparsered._support import Array
from sparsered.errors import FormatError, LimitError
from sparsered.io.draft import FEWEST_DIGITS
from sparsered.io.storage import Writer
from sparsered.io.text import (
    Lines,
    Spans,
    Text,
    batches,
    concat,
    joined,
    of_floats,
    of_integers,
    of_texts,
    quoted,
)
from sparsered.model import significant_digits

#: States times labels, or states times rewards: each such cell takes memory but no bytes.
MAX_CELLS = 2 * 10**9
_MOST_DECLARING_LINES = 100_000


class Triples(NamedTuple):
    sources: Array
    targets: Array
    values: Array
    digits: Array


def as_triples(parts: list[tuple[Array, ...]]) -> Triples:
    return Triples(*joined(parts, np.int32, np.int32, np.float64, np.int8))


def triples_of(text: Text, lines: Lines, n_states: int | None, base: int) -> tuple[Array, ...]:
    sources, targets = (text.states(lines.word(k), n_states, base) for k in (0, 1))
    return sources, targets, *text.numbers(lines.word(2))


def read_triples(text: Text, n_states: int | None, base: int) -> Triples:
    parts = []
    for lines in text.batches():
        text.expect(lines.counts == 3, lines, "'source target value'")
        parts.append(triples_of(text, lines, n_states, base))
    return as_triples(parts)


def check_count(text: Text, declared: int, found: int, what: str) -> None:
    if found != declared:
        hint = "; it may be cut off" if found < declared else ""
        raise FormatError(f"{text.path} declares {declared:,} {what} but has {found:,}{hint}")


def read_state_values(text: Text, n_states: int, base: int, declared: int | None = None) -> Array:
    """One value per state, from lines ``state value``; 0 where there is none."""
    parts: list[tuple[Array, ...]] = []
    for lines in text.batches():
        text.expect(lines.counts == 2, lines, "'state value'")
        first = lines.word(0)
        values, _ = text.numbers(lines.word(1))
        parts.append((text.states(first, n_states, base), values, first.starts))
    states, values, positions = joined(parts, np.int32, np.float64, np.int64)
    if declared is not None:
        check_count(text, declared, len(states), "rewards")
    result = np.zeros(n_states)
    result[states] = values
    if np.any(clash := result[states] != values):
        raise text.error("this state is listed again with another value", positions[clash][0])
    return result


def pair_rewards(
    text: Text, rewards: Triples, transitions: Triples, n_states: int, by_action: bool = False
) -> csr_array:
    """The reward for a jump between each pair of states.

    A pair that is listed once for each action gets the mean, weighted by those actions' lines.
    ``by_action`` says that the transitions name actions: PRISM then omits those that earn nothing.
    """
    keys, jump_keys = (
        t.sources.astype(np.int64) * n_states + t.targets for t in (rewards, transitions)
    )
    order, jump_order = np.argsort(keys, kind="stable"), np.argsort(jump_keys, kind="stable")
    keys, values, jump_keys = keys[order], rewards.values[order], jump_keys[jump_order]
    firsts = np.flatnonzero(np.diff(keys, prepend=-1))
    pairs, counts, means = keys[firsts], np.diff(firsts, append=len(keys)), values[firsts]
    jump_firsts = np.searchsorted(jump_keys, pairs)
    jump_counts = np.searchsorted(jump_keys, pairs, side="right") - jump_firsts

    def refuse(wrong: Array, fault: str) -> None:
        if wrong.any():
            source, target = divmod(int(pairs[wrong][0]), n_states)
            raise FormatError(
                f"{text.path}: from state {source} to state {target}, counting from 0, {fault}"
            )

    refuse((jump_counts == 0) & (means != 0), "there is a reward but no transition")
    partial = (counts != jump_counts) & ((counts > 1) | (by_action & (means != 0)))
    if (repeated := partial | (counts > 1)).any():
        weights = transitions.values[jump_order]
        # Where all of a pair's actions weigh the same, it does not matter which of them earn.
        changes = np.append(0, np.cumsum(weights[1:] != weights[:-1]))
        ends = np.array([jump_firsts, jump_firsts + jump_counts - 1])
        alike = np.equal(*changes.take(ends, mode="clip"))
        refuse(
            partial & ~(by_action & alike & (counts < jump_counts)),
            "the rewards are not as many as the transitions, so they cannot be matched with their "
            "actions; have PRISM export the model as .umb",
        )
        pair = np.repeat(np.arange(len(pairs)), counts)
        lines = (jump_firsts - firsts)[pair] + np.arange(len(keys))
        weights = weights.take(lines, mode="clip")
        with np.errstate(all="ignore"):
            earned, total = np.bincount(pair, weights * values), np.bincount(pair, weights)
            total *= np.where(partial, jump_counts / counts, 1)
            means = np.where(repeated & (total > 0), earned / total, means)
    return csr_array((means, np.divmod(pairs, n_states)), shape=(n_states, n_states))


class LabelSets:
    """Gathers labels from the text that lists each state's. Few of those texts differ."""

    def __init__(self, text: Text, n_states: int, split: Callable[[str], list[str]]) -> None:
        self._text, self._n_states, self._split = text, n_states, split
        self.labels: dict[str, Array] = {}

    def declare(self, names: Iterable[str]) -> None:
        new = [name for name in names if name not in self.labels]
        if (len(self.labels) + len(new)) * self._n_states > MAX_CELLS:
            raise LimitError(
                f"{self._text.path}: states times labels pass the limit of {MAX_CELLS:,}"
            )
        self.labels |= {name: np.zeros(self._n_states, dtype=bool) for name in new}

    def add(self, states: Array, listed: Spans) -> None:
        """``split`` raises KeyError for a label that is not declared."""
        numbers, distinct = listed.numbered()
        groups = np.split(
            states[np.argsort(numbers, kind="stable")], np.cumsum(np.bincount(numbers))
        )
        for k, line in enumerate(distinct.texts()):
            try:
                names = self._split(line)
            except KeyError as error:
                fault = f"the label {quoted(error.args[0])} is not declared"
                raise self._text.error(fault, distinct.starts[k]) from None
            self.declare(names)
            for name in names:
                self.labels[name][groups[k]] = True


def read_labels(text: Text, n_states: int, base: int) -> dict[str, Array]:
    """A ``.lab`` file in PRISM's form or in that of Storm and MRMC."""
    start = text.at
    if re.fullmatch(r"#\s*DECLARATION", text.next_line("//") or ""):
        names: dict[str, str] = {}
        n_lines = 0
        while not re.fullmatch(r"#\s*END", line := text.next_line("//") or ""):
            if not line:
                raise text.error("the file ends before #END; it may be cut off")
            if (n_lines := n_lines + 1) > _MOST_DECLARING_LINES:
                fault = f"there is no #END within the limit of {_MOST_DECLARING_LINES:,} lines"
                raise text.error(fault, kind=LimitError)
            names |= {name: name for name in line.split()}
    else:
        text.at, base = start, 0
        form = """labels such as '0="init" 1="goal"'"""
        (line,) = text.header(r'((?:\d+\s*=\s*"[^"]*"\s*)++)', form)
        names = dict(pairs := re.findall(r'(\d+)\s*=\s*"([^"]*)"', line))
        if len(set(names.values())) < len(pairs):
            raise text.error("a label's name or number is declared twice")
    sets = LabelSets(text, n_states, lambda line: [names[word] for word in line.split()])
    sets.declare(names.values())
    for lines in text.batches(spaces=":"):
        sets.add(text.states(lines.word(0), n_states, base), lines.rest(1))
    return sets.labels


def needs_padding(values: Array, precision: float) -> bool:
    """Whether exact values are just long enough to be taken for rounded ones."""
    return not precision and (significant_digits(values) or 0) >= FEWEST_DIGITS


def triple_lines(matrix: csr_array, base: int, pad: bool = False) -> Iterator[Array]:
    for rows, entries, pointers in batches(matrix.indptr):
        sources = of_integers(rows + base)[np.repeat(rows - rows[0], np.diff(pointers))]
        targets = of_integers(matrix.indices[entries] + base)
        values = of_floats(matrix.data[entries], pad_first=pad and entries.start == 0)
        yield concat(sources, b" ", targets, b" ", values, b"\n").data


def state_value_lines(values: Array, states: Array, base: int) -> Array:
    return concat(of_integers(states + base), b" ", of_floats(values[states]), b"\n").data


def spread(values: Array, matrix: csr_array) -> csr_array:
    """The matrix with each state's value on all of its transitions, and no zeros."""
    data = np.repeat(values, np.diff(matrix.indptr))
    result = csr_array((data, matrix.indices.copy(), matrix.indptr.copy()), shape=matrix.shape)
    result.eliminate_zeros()
    return result


def label_words(labels: Mapping[str, Array], words: Iterable[str], states: Array) -> Spans:
    """For each of the states, a space and a word for every label that holds."""
    zeros = np.zeros(len(states), dtype=np.int64)
    columns = [
        of_texts([f" {word}".encode()])[zeros].where(holds[states])
        for word, holds in zip(words, labels.values(), strict=True)
    ]
    return concat(of_texts([b""])[zeros], *columns)


def label_lines(
    labels: Mapping[str, Array], words: list[str], base: int, colon: bytes
) -> Iterator[Array]:
    if labels:
        labelled = np.flatnonzero(np.logical_or.reduce(list(labels.values())))
        for states in np.array_split(labelled, len(labelled) * len(labels) // 2**20 + 1):
            listed = label_words(labels, words, states)
            yield concat(of_integers(states + base), colon, listed, b"\n").data


def writer(*parts: Any) -> Writer:
    """Writes buffers, and iterators of buffers, one after another."""

    def write(stream: Any) -> None:
        for part in parts:
            for buffer in part if isinstance(part, Iterator) else [part]:
                stream.write(memoryview(buffer))

    return write
