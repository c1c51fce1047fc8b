"""Refusing a text early when reading it could only end in a long wait or a lack of memory.

The bytes that a reader takes for each line, cell or value are measured peaks, rounded down, so
that a file which fits is not refused.
"""

from pathlib import Path

import numpy as np

from sparsered._support import SMALL, available_memory, check_memory
from sparsered.errors import LimitError
from sparsered.io.storage._archives import BLOCK, FREE_BYTES

#: Bytes in a line. Where one line may list many states or transitions, each adds ROOM_PER_ITEM.
MAX_LINE = 64 << 20
#: Bytes of text for each state and transition, labels and long fractions included.
ROOM_PER_ITEM = 2048
#: Bytes in a table's cell.
MAX_CELL = 1 << 20
#: Cells in a row of a model's table. A square of that width has 10^10.
MAX_COLUMNS = 100_000
#: Cells in a row of a table about a known model, besides one for each of its states.
MAX_SPARE_COLUMNS = 1_000_000

BYTES_PER_TRANSITION = 34
BYTES_PER_CELL = 50

_BLOCKS_PER_SAMPLE = 16
_MOST_COPIES = 10


def check_reading(path: Path, needed: float, available: float | None = None) -> None:
    advice = "a .umb or .npz file of the same model takes less"
    check_memory(needed, f"reading {path}", advice, available)


def longest_line(n_items: int) -> int:
    return MAX_LINE + ROOM_PER_ITEM * n_items


def fits(needed: float) -> bool:
    return needed < SMALL or needed <= available_memory()


class Meter:
    """Follows a text block by block, and refuses it as soon as it is hopeless."""

    def __init__(self, path: Path, bytes_per_line: int, repeats: bool, longest_line: float) -> None:
        self._path, self._bytes_per_line, self._repeats = path, bytes_per_line, repeats
        self._longest_line = longest_line
        self._size = self._n_lines = self._n_blocks = self._line_start = 0
        self._available: float | None = None

    def add(self, block: bytes, packed: bool) -> None:
        if (last_break := max(block.rfind(b"\n"), block.rfind(b"\r"))) >= 0:
            self._line_start = self._size + last_break + 1
        self._size += len(block)
        if last_break < 0 and self._size - self._line_start > self._longest_line:
            raise LimitError(
                f"{self._path}, line {self._n_lines + 1}: the line passes the limit of "
                f"{self._longest_line:,} bytes"
            )
        self._n_blocks += 1
        self._n_lines += int(np.count_nonzero(np.frombuffer(block, np.uint8) == ord("\n")))
        if (needed := self._size + self._n_lines * self._bytes_per_line) >= SMALL:
            if self._available is None:
                self._available = available_memory() + self._size
            if needed > self._available:
                raise LimitError(
                    f"reading {self._path} would need more than the {self._available / 1e9:,.2f} "
                    "GB of memory that are available; a .umb or .npz file takes less"
                )
        sampled = self._size > FREE_BYTES and self._n_blocks % _BLOCKS_PER_SAMPLE == 0
        if packed and sampled and not self._repeats and _is_repetitive(block):
            raise LimitError(
                f"{self._path} unpacks to the same lines over and over, past the limit of "
                f"{FREE_BYTES >> 20} MiB for such text; if you trust it, unpack it first"
            )


def _is_repetitive(block: bytes) -> bool:
    lines = block.replace(b"\0", b"").splitlines()
    # In DRN, only the line that opens a state names it; its transitions may be like any other's.
    lines = [line for line in lines if line.lstrip().startswith(b"state")] or lines
    return len(lines) > _MOST_COPIES * len(set(lines))


def long_line(content: bytes) -> int | None:
    """Where the first line of more than MAX_LINE bytes begins."""
    at = 0
    while len(content) - at > MAX_LINE:
        if (end := content.rfind(b"\n", at, at + MAX_LINE + 1)) < 0:
            return at
        at = end + 1
    return None


def count_unquoted(content: bytes, marks: bytes, *, runs: bool = False) -> int:
    """How many of those bytes stand outside double quotes. With ``runs``, neighbours are one."""
    data = np.frombuffer(content, np.uint8)
    count, inside = 0, False
    for start in range(0, len(data), BLOCK):
        block = data[start : start + BLOCK]
        found = np.logical_or.reduce([block == mark for mark in marks])
        if runs:
            found[1:] &= ~found[:-1]
        if (quotes := block == ord('"')).any() or inside:
            quoted = np.logical_xor.accumulate(quotes) ^ inside
            found, inside = found & ~quoted, bool(quoted[-1])
        count += int(np.count_nonzero(found))
    return count
