"""The tar of a UMB file: its checked ``index.json``, and the arrays that this announces."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from sparsered._support import Array
from sparsered.errors import FormatError, LimitError, notice
from sparsered.io import storage
from sparsered.io.formats import _record
from sparsered.io.formats._umb_valuations import CLASSES, VALUES, Layout

_MAX_INDEX_BYTES = 16 << 20
_TAR_BLOCK = 512
#: A CTMC is stored as jump probabilities and exit rates, whose product can miss a rate's last bit.
#: So we add the rates. They are no annotation in the index, as umbi fails on unknown ones.
RATES = "annotations/sparsered/rates/branches/values.bin"


@dataclass(frozen=True)
class _Column:
    """An array that the index announces. Indices lie below ``bound``."""

    count: int
    kind: str
    bits: int
    bound: int = 0

    @property
    def n_bytes(self) -> int:
        return -(-self.count // 64) * 8 if self.kind == "bool" else self.count * self.bits // 8


@dataclass(frozen=True)
class _OnDisk:
    """A double for each branch that the model does not keep, and so is read slice by slice."""

    path: Path
    offset: int

    def __getitem__(self, part: slice) -> Array:
        start, count = int(part.start), int(part.stop - part.start)
        values = np.fromfile(self.path, "<f8", count, offset=self.offset + 8 * start)
        if len(values) < count:
            raise FormatError(f"{self.path} is cut off or damaged: it ends within an annotation")
        return values


class Index:
    """The checked contents of ``index.json``."""

    def __init__(self, path: Path, text: bytes) -> None:
        self.path = path
        try:
            self._parse(json.loads(text))
        except (FormatError, LimitError):
            raise
        except (ValueError, KeyError, TypeError, AttributeError, RecursionError) as error:
            fault = f"{error} is missing" if isinstance(error, KeyError) else error
            raise FormatError(f"{path}: index.json is damaged ({fault})") from None

    def _parse(self, index: Any) -> None:
        if index["format-version"] != 1:
            raise FormatError(
                f"{self.path} has UMB version {index['format-version']}; only 1 can be read"
            )
        system = index["transition-system"]
        self._refuse_other_models(system)
        self.continuous = system["time"] == "stochastic"
        counts = {key: system[f"#{key}"] for key in ("states", "choices", "branches")}
        if not all(type(count) is int and count >= 0 for count in counts.values()):
            raise ValueError("a size is not a whole number")
        self.n_states, self.n_choices, self.n_branches = n, choices, m = tuple(counts.values())
        self.n_initial = system.get("#initial-states")
        storage.check_size(self.path, n, m)
        if choices > n:
            raise FormatError(f"{self.path} has more choices than states: it is an MDP, no chain")
        self.columns = {
            "state-to-choices.bin": _Column(n + 1, "uint", 64, choices + 1),
            "choice-to-branches.bin": _Column(choices + 1, "uint", 64, m + 1),
            "branch-to-target.bin": _Column(m, "uint", 64, n),
            "branch-to-probability.bin": self._numbers(m, system["branch-probability-type"]),
            "state-is-initial.bin": _Column(n, "bool", 1),
        }
        if self.continuous:
            self.columns["state-to-exit-rate.bin"] = self._numbers(n, system["exit-rate-type"])
            self.columns[RATES] = _Column(m, "double", 64)
        valuations = (index.get("valuations") or {}).get("states")
        self.layouts = [Layout(entry) for entry in valuations["classes"]] if valuations else []
        if self.layouts:
            widest = max(layout.n_bytes for layout in self.layouts)
            self.columns[VALUES] = _Column(n * widest, "bytes", 8)
            self.columns[CLASSES] = _Column(n, "class", 32)
        annotations = index.get("annotations") or {}
        self.annotations: dict[tuple[str, str, str], str] = {}
        for group in ("aps", "rewards"):
            for key, annotation in (annotations.get(group) or {}).items():
                name = annotation.get("alias", key)
                if not isinstance(name, str) or "probability-type" in annotation:
                    raise ValueError(f"the annotation {key!r} is no plain label or reward")
                for place in annotation["applies-to"] if group == "rewards" else ["states"]:
                    file = f"annotations/{group}/{key}/{place}/values.bin"
                    if self.annotations.setdefault((group, name, place), file) != file:
                        raise ValueError(f"two annotations are named {name!r}")
                    self.columns[file] = (
                        self._numbers(counts[place], annotation["type"])
                        if group == "rewards"
                        else _Column(n, "bool", 1)
                    )
        self.precision = None
        self.record: _record.Record = {}
        about = index.get("file-data") or {}
        if about.get("tool") == "sparsered":
            self.precision = float(about["parameters"]["precision"])
            self.record = about["parameters"]
            _record.check(self.path, self.record)

    def _refuse_other_models(self, system: Any) -> None:
        kind = None
        if system["time"] not in ("discrete", "stochastic"):
            kind = "a Markov automaton"
        elif system.get("#observations"):
            kind = "a POMDP or another model with observations"
        elif "branch-probability-type" not in system:
            kind = "a transition system without probabilities (LTS)"
        elif system["#players"]:
            kind = "an MDP" if system["#players"] == 1 else "a game"
        if kind:
            raise FormatError(f"{self.path} holds {kind}; only DTMCs and CTMCs can be read")

    def _numbers(self, count: int, declared: Any) -> _Column:
        kind = declared["type"]
        if "interval" in kind:
            raise FormatError(
                f"{self.path} holds an interval model; only plain numbers can be read"
            )
        bits = declared.get("size", 128 if kind == "rational" else 64)
        if type(bits) is not int or not (
            (kind == "double" and bits == 64)
            or (kind == "rational" and 0 < bits <= 1 << 20 and bits % 128 == 0)
        ):
            raise ValueError(f"numbers of type {kind} and size {bits} are unknown")
        return _Column(count, kind, bits)


def _find_index(path: Path, stream: Any) -> Index:
    for name, size in storage.members(path, stream):
        if name == "index.json":
            if size > _MAX_INDEX_BYTES:
                raise LimitError(
                    f"{path}: index.json passes the limit of {_MAX_INDEX_BYTES:,} bytes"
                )
            if len(text := stream.read(size)) < size:
                raise EOFError("it ends within index.json")
            return Index(path, text)
        storage.check_unpacked(path, stream.tell() + size)
    raise FormatError(f"{path} has no index.json, so it is no UMB file")


def _read_column(path: Path, name: str, stream: Any, column: _Column) -> Array:
    if column.kind == "uint":  # In blocks, to narrow the indices while they are in the cache.
        indices = np.empty(column.count, dtype=np.int32)
        block = np.empty(min(column.count, storage.BLOCK // 8), dtype="<u8")
        for start in range(0, column.count, storage.BLOCK // 8):
            part = _fill(name, stream, block[: column.count - start])
            if part.max() >= column.bound:
                raise FormatError(f"{path}: {name} has the index {part.max():,}, out of range")
            indices[start : start + len(part)] = part
        return indices
    if column.kind == "double":  # No view of bytes: SciPy would take it for a slice, and copy it.
        return _fill(name, stream, np.empty(column.count, "<f8")).astype(np.float64, copy=False)
    raw = _fill(name, stream, np.empty(column.n_bytes, dtype=np.uint8))
    if column.kind in ("bytes", "class"):
        return raw.view(f"<u{column.bits // 8}")
    if column.kind == "bool":
        return np.unpackbits(raw, count=column.count, bitorder="little").view(bool)
    half = column.bits // 16
    distinct, positions = np.unique(raw.view(f"V{2 * half}"), return_inverse=True)
    try:
        values = [
            int.from_bytes(pair[:half], "little", signed=True)
            / int.from_bytes(pair[half:], "little")
            for pair in distinct.tolist()
        ]
    except (ZeroDivisionError, OverflowError):
        raise FormatError(f"{path}: {name} has a fraction that is no finite number") from None
    return np.array(values, dtype=np.float64)[positions]


def _fill(name: str, stream: Any, array: Array) -> Array:
    view = array.view(np.uint8).data
    for start in range(0, len(view), 16 * storage.BLOCK):
        part = view[start : start + 16 * storage.BLOCK]
        if stream.readinto(part) != len(part):
            raise EOFError(f"it ends within {name}")
    return array


def read_arrays(path: Path) -> tuple[Index, dict[str, Any]]:
    arrays: dict[str, Any] = {}
    with storage.unpacked(path) as stream:
        index = _find_index(path, stream)
        stream.seek(0)
        unused = end = 0
        for name, size in storage.members(path, stream):
            end = stream.tell() + size
            if (column := index.columns.get(name)) is None:
                unused += size
                if unused > storage.FREE_BYTES + 1024 * (index.n_states + index.n_branches):
                    raise LimitError(f"{path} unpacks far past the size that its index declares")
            elif name in arrays:
                raise FormatError(f"{path} holds {name} twice")
            elif size != column.n_bytes and not (name == VALUES and size < column.n_bytes):
                raise FormatError(
                    f"{path}: {name} has {size:,} bytes, but the index declares {column.n_bytes:,}"
                )
            else:
                if not storage.is_packed(stream):
                    if end > path.stat().st_size:
                        raise EOFError(f"it ends within {name}")
                    if column.kind == "double" and name.endswith("/branches/values.bin"):
                        arrays[name] = _OnDisk(path, stream.tell())
                        continue
                if name == VALUES:  # Its size depends on each state's class.
                    storage.check_reading(path, 2 * size)
                    column = _Column(size, "bytes", 8)
                arrays[name] = _read_column(path, name, stream, column)
        storage.finish(path, stream)
        if absent := _absent(index, arrays):
            _fill_with_zeros(path, index, arrays, absent, _is_closed(stream, end))
    return index, arrays


def _is_closed(stream: Any, end: int) -> bool:
    """Whether only zeros follow the tar's last file: at least one block, and no broken header."""
    stream.seek(end + -end % _TAR_BLOCK)
    rest = stream.read(storage.BLOCK)
    return len(rest) >= _TAR_BLOCK and not any(rest)


def _absent(index: Index, arrays: dict[str, Array]) -> list[str]:
    optional = {RATES, CLASSES}
    if not index.n_initial:
        optional.add("state-is-initial.bin")
    if index.n_choices == index.n_states:
        optional.add("state-to-choices.bin")
    if index.n_branches == index.n_choices:
        optional.add("choice-to-branches.bin")
    return [name for name in index.columns if name not in arrays and name not in optional]


def _fill_with_zeros(
    path: Path, index: Index, arrays: dict[str, Array], absent: list[str], closed: bool
) -> None:
    """In UMB an absent file maps everything to 0. We omit none, and no chain's transitions can."""
    omissible = {*index.annotations.values(), VALUES} if closed and not index.record else set()
    if omissible and index.n_states == 1:
        omissible.add("branch-to-target.bin")
    for name in absent:
        column = index.columns[name]
        if column.count and name not in omissible:
            raise FormatError(f"{path} is cut off or damaged: {name} is missing")
    storage.check_reading(path, sum(8 * index.columns[name].count for name in absent))
    for name in absent:
        column = index.columns[name]
        kinds = {"uint": np.int32, "bool": np.bool_, "bytes": np.uint8}
        arrays[name] = np.zeros(column.count, dtype=kinds.get(column.kind, np.float64))
    if VALUES in absent:
        classes = arrays.get(CLASSES, np.zeros(index.n_states, np.uint8))
        widths = np.take([layout.n_bytes for layout in index.layouts], classes, mode="clip")
        arrays[VALUES] = arrays[VALUES][: widths.sum()]
    if listed := [name for name in absent if index.columns[name].count]:
        notice(f"{path} omits {', '.join(listed)}, which in UMB means 0 or false everywhere")
