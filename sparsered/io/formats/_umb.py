"""UMB, the Unified Markov Binary format: a tar of ``index.json`` and little-endian arrays."""

import json
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from sparsered import __version__
from sparsered._support import Array, row_sums
from sparsered.errors import FormatError, LimitError
from sparsered.io import storage
from sparsered.io.draft import Draft, Entries, Options, starts_in
from sparsered.io.formats import _conventions
from sparsered.model import Model

_DOUBLE = {"type": "double", "size": 64}
_BOOL = {"type": "bool", "size": 1}
_MAX_INDEX_BYTES = 16 << 20
# A CTMC is stored as jump probabilities and exit rates, whose product can miss a rate's last bit.
_RATES = "annotations/sparsered/rates/branches/values.bin"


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


class _Index:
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
        annotations = index.get("annotations") or {}
        if self.continuous and "rates" in annotations.get("sparsered", ()):
            self.columns[_RATES] = _Column(m, "double", 64)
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
        about = index.get("file-data") or {}
        if about.get("tool") == "sparsered":
            self.precision = float(about["parameters"]["precision"])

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


def _find_index(path: Path, stream: Any) -> _Index:
    for name, size in storage.members(path, stream):
        if name == "index.json":
            if size > _MAX_INDEX_BYTES:
                raise LimitError(
                    f"{path}: index.json passes the limit of {_MAX_INDEX_BYTES:,} bytes"
                )
            if len(text := stream.read(size)) < size:
                raise EOFError("it ends within index.json")
            return _Index(path, text)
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
    raw = _fill(name, stream, np.empty(column.n_bytes, dtype=np.uint8))
    if column.kind == "bool":
        return np.unpackbits(raw, count=column.count, bitorder="little").view(bool)
    if column.kind == "double":
        return raw.view("<f8").astype(np.float64, copy=False)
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


def _read_arrays(path: Path) -> tuple[_Index, dict[str, Array]]:
    arrays: dict[str, Array] = {}
    with storage.unpacked(path) as stream:
        index = _find_index(path, stream)
        stream.seek(0)
        unused = 0
        for name, size in storage.members(path, stream):
            if (column := index.columns.get(name)) is None:
                unused += size
                if unused > storage.FREE_BYTES + 1024 * (index.n_states + index.n_branches):
                    raise LimitError(f"{path} unpacks far past the size that its index declares")
            elif name in arrays:
                raise FormatError(f"{path} holds {name} twice")
            elif size != column.n_bytes:
                raise FormatError(
                    f"{path}: {name} has {size:,} bytes, but the index declares {column.n_bytes:,}"
                )
            else:
                if not storage.is_packed(stream) and size > path.stat().st_size:
                    raise EOFError(f"it ends within {name}")
                arrays[name] = _read_column(path, name, stream, column)
        storage.finish(path, stream)
    optional = {"state-is-initial.bin"} if not index.n_initial else set()
    if index.n_choices == index.n_states:
        optional.add("state-to-choices.bin")
    if index.n_branches == index.n_choices:
        optional.add("choice-to-branches.bin")
    for name, column in index.columns.items():
        if name not in arrays and name not in optional:
            if column.count:
                raise FormatError(f"{path} is cut off or damaged: {name} is missing")
            arrays[name] = np.zeros(0, dtype=np.int32 if column.kind == "uint" else np.float64)
    return index, arrays


def _pointers(path: Path, arrays: dict[str, Array], name: str, total: int) -> Array:
    if name not in arrays:
        return np.arange(total + 1, dtype=np.int32)
    pointers = arrays[name]
    if pointers[0] != 0 or pointers[-1] != total or np.any(pointers[1:] < pointers[:-1]):
        raise FormatError(f"{path}: {name} does not ascend from 0 to {total:,}")
    return pointers


def read(path: Path, options: Options) -> Draft:
    index, arrays = _read_arrays(path)
    n = index.n_states
    indptr = _pointers(path, arrays, "choice-to-branches.bin", index.n_branches)
    choosing: Any = slice(None)
    if "state-to-choices.bin" in arrays:
        choices = _pointers(path, arrays, "state-to-choices.bin", index.n_choices)
        if np.diff(choices).max() > 1:
            raise FormatError(f"{path} has a state with several choices: it is an MDP, no chain")
        indptr, choosing = indptr[choices], np.diff(choices) == 1
    targets, values = arrays["branch-to-target.bin"], arrays["branch-to-probability.bin"]
    with np.errstate(all="ignore"):
        if index.continuous:
            values *= np.repeat(arrays["state-to-exit-rate.bin"], np.diff(indptr))
            if _RATES in arrays and np.allclose(values, arrays[_RATES], rtol=1e-15, atol=1e-300):
                values = arrays[_RATES]
        matrix = csr_array((values, targets, indptr), shape=(n, n))
        draft = Draft(Entries(matrix), continuous=index.continuous, precision=index.precision)
        for (group, name, place), file in index.annotations.items():
            if place == "states":
                (draft.labels if group == "aps" else draft.rewards)[name] = arrays[file]
                continue
            if place == "branches":
                earned = row_sums(csr_array((values * arrays[file], targets, indptr), (n, n)))
            else:
                earned = np.zeros(n)
                earned[choosing] = arrays[file]
                earned *= row_sums(matrix) if index.continuous else 1.0
            draft.transition_rewards[name] = draft.transition_rewards.get(name, 0.0) + earned
    draft.take_init_label()
    if "state-is-initial.bin" in arrays:
        draft.initial = starts_in(arrays["state-is-initial.bin"])
    return draft


def check(model: Model, format: str) -> str | None:
    for name in (*model.labels, *_conventions.reward_names(model)):
        if not _conventions.is_unicode(name):
            return f"the name {name!r} is not valid Unicode"
    if model.continuous and model.n_transitions:
        matrix = model.transition
        if matrix.data.min() < 1e-300 * matrix.data.max():
            exits = np.repeat(row_sums(matrix), np.diff(matrix.indptr))
            if np.any(matrix.data / exits < 1e-307):
                return "a rate is too small beside its state's others to become a probability"
    return _conventions.check_common(model)


def _bits(holds: Array) -> Array:
    packed = np.packbits(holds, bitorder="little")
    return np.concatenate([packed, np.zeros(-len(packed) % 8, dtype=np.uint8)])


def _identifiers(names: Any) -> Iterator[tuple[str, str]]:
    """A distinct folder name for each name, in the few characters that UMB allows."""
    for number, name in enumerate(names):
        plain = re.fullmatch(r"[a-z][0-9a-z_-]{0,39}", name)
        yield name, name if plain else f"{number}-{re.sub('[^0-9a-z_]', '', name.lower())[:30]}"


def write(model: Model, path: Path, format: str) -> dict[Path, storage.Writer]:
    matrix, labels = _conventions.jumps(model), _conventions.labels_with_init(model)
    initial = labels.pop("init", np.zeros(model.n_states, dtype=bool))
    system = {
        "time": "stochastic" if model.continuous else "discrete",
        "#players": 0,
        "#states": model.n_states,
        "#initial-states": int(initial.sum()),
        "#choices": model.n_states,
        "#choice-actions": 0,
        "#branches": int(matrix.nnz),
        "#branch-actions": 0,
        "#observations": 0,
        "branch-probability-type": _DOUBLE,
    }
    arrays = {
        "state-is-initial.bin": _bits(initial),
        "choice-to-branches.bin": matrix.indptr.astype("<u8"),
        "branch-to-target.bin": matrix.indices.astype("<u8"),
        "branch-to-probability.bin": matrix.data,
    }
    annotations: dict[str, dict[str, Any]] = {}
    if model.continuous:
        system["exit-rate-type"] = _DOUBLE
        arrays["state-to-exit-rate.bin"] = row_sums(matrix)
        exits = np.repeat(arrays["state-to-exit-rate.bin"], np.diff(matrix.indptr))
        arrays["branch-to-probability.bin"] = probabilities = matrix.data / exits
        if not np.array_equal(probabilities * exits, matrix.data):
            annotations["sparsered"] = {"rates": {"applies-to": ["branches"], "type": _DOUBLE}}
            arrays[_RATES] = matrix.data
    for name, key in _identifiers(labels):
        entry = {"alias": name, "applies-to": ["states"], "type": _BOOL}
        annotations.setdefault("aps", {})[key] = entry
        arrays[f"annotations/aps/{key}/states/values.bin"] = _bits(labels[name])
    halves = {"states": model.rewards, "choices": _conventions.jump_rewards(model, matrix)}
    for name, key in _identifiers(_conventions.reward_names(model)):
        places = [place for place, rewards in halves.items() if name in rewards]
        entry = {"alias": name, "applies-to": places, "type": _DOUBLE}
        annotations.setdefault("rewards", {})[key] = entry
        for place in places:
            arrays[f"annotations/rewards/{key}/{place}/values.bin"] = halves[place][name]
    index = {
        "format-version": 1,
        "format-revision": 0,
        "file-data": {
            "tool": "sparsered",
            "tool-version": __version__,
            "parameters": {"precision": model.precision},
        },
        "transition-system": system,
        **({"annotations": annotations} if annotations else {}),
    }
    files = {"index.json": json.dumps(index, indent=2).encode()} | {
        name: np.ascontiguousarray(array, array.dtype.newbyteorder("<")).view(np.uint8)
        for name, array in arrays.items()
    }
    return {path: lambda stream: storage.write_tar(stream, files.items())}
