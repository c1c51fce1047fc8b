"""A text file as lines of words, read in batches, with errors that name the file and line."""

import json
import math
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from sparsered._support import Array
from sparsered.errors import FormatError, LimitError, SparseredError
from sparsered.io import storage
from sparsered.io.text import _span_kernels
from sparsered.io.text._decoding import as_utf8, head_text
from sparsered.io.text._pieces import Spans, loop, parse_number

_BATCH = 1 << 19
_BYTES_PER_WORD = 24
_REMARK = re.compile(rb"^(?:#|//|%) sparsered: (\{.*\})\s*$", re.MULTILINE)

Reading = Callable[[str], tuple[float, int] | None]


def remark(prefix: str, **fields: Any) -> bytes:
    """A comment line for what a format has no place for. Other tools skip it."""
    return f"{prefix} sparsered: {json.dumps(fields)}\n".encode()


@dataclass(frozen=True)
class Lines:
    """Some lines. Line k has ``counts[k]`` of the words, from ``firsts[k]`` on."""

    words: Spans
    firsts: Array
    counts: Array

    def __len__(self) -> int:
        return len(self.firsts)

    def __getitem__(self, chosen: Any) -> "Lines":
        return Lines(self.words, self.firsts[chosen], self.counts[chosen])

    def word(self, place: Any) -> Spans:
        """Each line's word at that place, which the caller knows to exist."""
        return self.words[self.firsts + place]

    def rest(self, place: Any) -> Spans:
        """Each line from the word at that place on; empty if the line is shorter."""
        last = self.word(self.counts - 1)
        starts = self.words.starts.take(self.firsts + place, mode="clip")
        return Spans(last.data, np.where(place < self.counts, starts, last.ends), last.ends)


class Text:
    """A file's text, or one section of it, and the position up to which it has been read."""

    def __init__(self, path: Path, content: bytes, at: int = 0, stop: int | None = None) -> None:
        self.path, self.content = path, content
        self.data = np.frombuffer(content, dtype=np.uint8)
        self.at, self.stop = at, len(content) if stop is None else stop
        self.line_start = at
        self._longest_line = storage.MAX_LINE

    @classmethod
    def open(
        cls,
        path: Path,
        encoding: str | None,
        sizes: str | int | None = None,
        *,
        bytes_per_line: int = 0,
        repeats: bool = False,
        longest_line: float = math.inf,
    ) -> "Text":
        """``sizes`` bounds what an archive may unpack to: the number of items that it should
        list, or a pattern whose groups are such numbers in its header. ``bytes_per_line`` is the
        memory that the reader will need, and ``repeats`` says that most lines may be alike.
        A ``longest_line`` that is known beforehand ends the reading early."""
        if isinstance(sizes, str):
            head = head_text(path, storage.read_head(path, 1 << 16)[1], encoding)
            match = re.search(sizes, head, re.MULTILINE)
            sizes = sum(int(group[:30]) for group in match.groups()) if match else None
        declared = None if sizes is None else storage.ROOM_PER_ITEM * sizes
        meter = storage.Meter(path, bytes_per_line, repeats, longest_line)
        return cls(path, as_utf8(path, storage.read_bytes(path, declared, meter.add), encoding))

    def place(self, position: Any = None) -> str:
        """The file and line of a position, by default of the line last read."""
        position = self.line_start if position is None else int(position)
        line = self.content.count(b"\n", 0, position) + 1
        return f"{self.path}, line {line}"

    def error(
        self, fault: str, position: Any = None, kind: type[SparseredError] = FormatError
    ) -> SparseredError:
        return kind(f"{self.place(position)}: {fault}")

    def require(self, holds: Array, pieces: Spans, fault: str) -> None:
        """Refuse the first piece for which the condition fails. ``{}`` stands for its text."""
        if not holds.all():
            k = np.argmin(holds)
            raise self.error(fault.replace("{}", quoted(pieces.text(k))), pieces.starts[k])

    def expect(self, holds: Array, lines: Lines, form: str) -> None:
        """Refuse the first line for which the condition fails."""
        if not holds.all():
            self.require(holds, lines.rest(0), f"expected {form}, not {{}}")

    def allow_in_one_line(self, n_items: int) -> None:
        """For a format that may list so many items without a line break."""
        self._longest_line = storage.longest_line(n_items)

    def _line_end(self, position: int) -> int:
        """Where the line around a position ends, before its line break."""
        start = self.content.rfind(b"\n", self.at, position) + 1 or self.at
        end = self.content.find(b"\n", position, self.stop)
        end = self.stop if end < 0 else end
        if end - start > self._longest_line:
            fault = f"the line passes the limit of {self._longest_line:,} bytes"
            raise self.error(fault, start, LimitError)
        return end

    def next_line(self, skip: str | None = "#") -> str | None:
        """The next line, stripped, past blank lines and comments. With None, the very next."""
        while self.at < self.stop:
            if skip is not None and (
                idle := _idle_lines(skip).match(self.content, self.at, self.stop)
            ):
                self.line_start = self.content.rfind(b"\n", self.at, idle.end() - 1) + 1 or self.at
                self.at = idle.end()
                continue
            end = self._line_end(self.at)
            self.line_start, self.at = self.at, min(end + 1, self.stop)
            line = self.content[self.line_start : end].decode()
            if skip is None:
                return line.rstrip("\r")
            if (line := line.strip()) and not line.startswith(skip):
                return line
        return None

    def header(self, pattern: str, form: str, skip: str = "#") -> tuple[str, ...]:
        """The groups of the next line, which must match."""
        if (line := self.next_line(skip)) is None:
            raise self.error(f"the file ends before {form}; it may be cut off")
        if not (match := re.fullmatch(pattern, line, re.ASCII)):
            raise self.error(f"expected {form}, not {quoted(line)}")
        return match.groups()

    def remarks(self) -> dict[str, Any]:
        """What ``remark`` wrote above the position reached."""
        if not (match := _REMARK.search(self.content, 0, self.at)):
            return {}
        try:
            fields = json.loads(match[1])
            names = [fields.get(key, []) for key in ("labels", "rewards", "transition_rewards")]
            if 0 <= fields["precision"] < 1 and all(
                isinstance(listed, list) and all(isinstance(name, str) for name in listed)
                for listed in names
            ):
                return fields
        except (ValueError, KeyError, TypeError, RecursionError):
            pass
        raise self.error("sparsered's own comment is damaged", match.start())

    def batches(self, comment: str = "#", symbols: str = "", spaces: str = "") -> Iterator[Lines]:
        """The remaining lines. Each of the ``symbols`` is a word of its own."""
        classes = np.full(256, _span_kernels.WORD, dtype=np.uint8)
        classes[list(f" \t\r{spaces}".encode())] = _span_kernels.SPACE
        classes[list(symbols.encode())] = _span_kernels.SYMBOL
        classes[10] = _span_kernels.NEWLINE
        scratch = np.empty((3, 0), dtype=np.int64)
        while self.at < self.stop:
            end = min(self._line_end(min(self.at + _BATCH, self.stop)) + 1, self.stop)
            if (most_words := end - self.at) > 2 * _BATCH:
                gaps, signs = (
                    sum(self.content.count(mark, self.at, end) for mark in marks.encode())
                    for marks in (f" \t\r\n{spaces}", symbols)
                )
                most_words = min(most_words, gaps + 2 * signs + 1)
                storage.check_reading(self.path, _BYTES_PER_WORD * most_words)
            if scratch.shape[1] < most_words + 2:
                scratch = np.empty((3, most_words + 1024), dtype=np.int64)
            starts, ends, firsts = scratch
            split = loop(_span_kernels.split_words, end - self.at)
            count = split(self.data, self.at, end, classes, ord(comment), *scratch)
            self.at = end
            if count:
                words = Spans(self.data, starts[: firsts[count]], ends[: firsts[count]])
                yield Lines(words, firsts[:count], np.diff(firsts[: count + 1]))

    def states(self, pieces: Spans, n_states: int | None, base: int = 0) -> Array:
        """State numbers from 0, of pieces that count from ``base``."""
        states = pieces.integers()
        bound = storage.MAX_STATES if n_states is None else n_states
        if len(states) and not (base <= states.min() and states.max() < bound + base):
            self.require(states >= 0, pieces, "{} is not the number of a state")
            inside = (states >= base) & (states < bound + base)
            if n_states is None:
                k = np.argmin(inside)
                fault = f"state {quoted(pieces.text(k))} passes the limit of {bound:,} states"
                raise self.error(fault, pieces.starts[k], LimitError)
            self.require(inside, pieces, f"{{}} is outside the range {base} to {bound + base - 1}")
        return (states - base).astype(np.int32)

    def numbers(
        self, pieces: Spans, reading: Reading = parse_number, mark: str = "."
    ) -> tuple[Array, Array]:
        """Values and printed digits. ``reading`` gets what the kernel leaves undecided."""
        values, digits, left = pieces.floats(mark)
        if len(unread := np.flatnonzero(left)):
            numbers, distinct = pieces[unread].numbered()
            parsed = []
            for k, text in enumerate(distinct.texts()):
                if (number := reading(text)) is None:
                    raise self.error(_not_a_number(text), distinct.starts[k])
                parsed.append(number)
            values[unread], digits[unread] = np.array(parsed)[numbers].T
        return values, digits


@cache
def _idle_lines(comment: str) -> re.Pattern[bytes]:
    """Whole lines that are blank or comments, at least one."""
    return re.compile(rb"(?:[ \t]*+%b[^\n]*+\n|\s*\n)++" % re.escape(comment.encode()))


def quoted(text: str) -> str:
    return repr(text if len(text) <= 60 else text[:57] + "...")


def _not_a_number(text: str) -> str:
    if not text:
        return "a number is missing"
    if re.fullmatch(r"[+-]?\d+([.,]\d+)+\s*%?", text):
        return (
            f"{quoted(text)} is not a number with this file's decimal mark; in a table, "
            "decimal= (--decimal) names the mark and lets the other one group thousands"
        )
    if text.startswith("["):
        return f"{quoted(text)} begins an interval; interval models cannot be read"
    if re.fullmatch(r"[+-]?[\d.]+[eE][+-]?\d+", text) and text.count(".") < 2:
        return f"{quoted(text)} is outside the range of a double"
    if re.fullmatch(r"(?i)[+-]?(nan?|inf(inity)?|null|none|#?n/a)", text):
        return f"{quoted(text)} is not a finite number"
    if re.fullmatch(r"(?=.*[a-zA-Z])([a-zA-Z_]|[\w.()]+([-+*/^][\w.()]+)+)", text):
        return f"{quoted(text)} is not a number; parametric models cannot be read"
    return f"{quoted(text)} is not a number"


def joined(batches: list[tuple[Array, ...]], *dtypes: Any) -> list[Array]:
    """Each column of the batches as one array."""
    return [
        np.concatenate([np.empty(0, dtype), *(batch[k] for batch in batches)])
        for k, dtype in enumerate(dtypes)
    ]
