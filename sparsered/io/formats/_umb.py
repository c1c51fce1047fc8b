"""UMB, the Unified Markov Binary format: a tar of ``index.json`` and little-endian arrays."""

import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from sparsered import __version__
from sparsered._support import Array, row_sums
from sparsered.errors import FormatError, notice
from sparsered.io import storage
from sparsered.io.draft import Draft, Entries, Options, starts_in
from sparsered.io.formats import _conventions, _record, _umb_valuations, _valuations
from sparsered.io.formats._umb_archive import RATES, read_arrays
from sparsered.io.text import batches
from sparsered.model import Model, derive

_DOUBLE = {"type": "double", "size": 64}
_BOOL = {"type": "bool", "size": 1}


def _pointers(path: Path, arrays: dict[str, Array], name: str, total: int) -> Array:
    if name not in arrays:
        return np.arange(total + 1, dtype=np.int32)
    pointers = arrays[name]
    if pointers[0] != 0 or pointers[-1] != total or np.any(pointers[1:] < pointers[:-1]):
        raise FormatError(f"{path}: {name} does not ascend from 0 to {total:,}")
    return pointers


def _make_rates(values: Array, indptr: Array, exits: Array, exact: Any) -> None:
    """Scale the probabilities in place. The ``exact`` rates count where they agree."""
    for states, entries, pointers in batches(indptr):
        rates = values[entries] * np.repeat(exits[states], np.diff(pointers))
        own = rates if exact is None else exact[entries]
        values[entries] = own if np.allclose(rates, own, 1e-15, 1e-300) else rates


def _earned_on_branches(matrix: csr_array, rewards: Any, continuous: bool) -> Array:
    """Each state's expected reward. One that all its branches share comes back to the last bit."""
    earned = np.zeros(matrix.shape[0])
    for states, entries, pointers in batches(matrix.indptr):
        filled = np.diff(pointers) > 0
        firsts, weights, own = pointers[:-1][filled], matrix.data[entries], rewards[entries]
        least = np.minimum.reduceat(own, firsts)
        earned[states[filled]] = np.where(
            least == np.maximum.reduceat(own, firsts),
            least * np.add.reduceat(weights, firsts) if continuous else least,
            np.add.reduceat(own * weights, firsts),
        )
    return earned


def read(path: Path, options: Options) -> Draft:
    index, arrays = read_arrays(path)
    n = index.n_states
    indptr = _pointers(path, arrays, "choice-to-branches.bin", index.n_branches)
    choosing: Any = slice(None)
    if "state-to-choices.bin" in arrays:
        choices = _pointers(path, arrays, "state-to-choices.bin", index.n_choices)
        if np.diff(choices).max() > 1:
            raise FormatError(f"{path} has a state with several choices: it is an MDP, no chain")
        indptr, choosing = indptr[choices], np.diff(choices) == 1
    targets, values = arrays["branch-to-target.bin"], arrays.pop("branch-to-probability.bin")
    with np.errstate(all="ignore"):
        if index.continuous:
            exits = "state-to-exit-rate.bin"
            _make_rates(values, indptr, arrays.pop(exits), arrays.pop(RATES, None))
        matrix = csr_array((values, targets, indptr), shape=(n, n))
        draft = Draft(Entries(matrix), continuous=index.continuous, precision=index.precision)
        draft.disposable = True
        for (group, name, place), file in index.annotations.items():
            if place == "states":
                (draft.labels if group == "aps" else draft.rewards)[name] = arrays[file]
                continue
            if place == "branches":
                earned = _earned_on_branches(matrix, arrays.pop(file), index.continuous)
            else:
                earned = np.zeros(n)
                earned[choosing] = arrays.pop(file)
                earned *= row_sums(matrix) if index.continuous else 1.0
            draft.transition_rewards[name] = draft.transition_rewards.get(name, 0.0) + earned
    if index.layouts:
        draft.variables = _umb_valuations.unpack(path, index.layouts, arrays, n)
    draft.take_init_label()
    if "state-is-initial.bin" in arrays:
        draft.initial = starts_in(arrays["state-is-initial.bin"])
    _record.restore(draft, index.record)
    return draft


def check(model: Model, format: str) -> str | None:
    for name in (*model.labels, *model.variables, *_conventions.reward_names(model)):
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


def _notice_limits(model: Model, path: Path, format: str, on_branches: bool) -> None:
    """PRISM reads a chain's transition rewards only from branches, where Storm's use of them is
    limited: it cannot even sum a CTMC's up to a time."""
    if on_branches and any(values.min() < 0 for values in model.transition_rewards.values()):
        notice(f"PRISM would read the negative transition rewards of {path} as 0")
    if format in ("umb-prism", "umb-storm"):
        return
    if on_branches:
        notice(
            f"PRISM and Storm both read the transition rewards of {path}; for Storm's reward "
            'bounds and bisimulation pass format="umb-storm" (--format)'
        )
    else:
        notice(
            f"{path} has the transition rewards where Storm needs them, and PRISM would read them "
            'as 0; for PRISM pass format="umb-prism" (--format)'
        )


def write(model: Model, path: Path, format: str) -> dict[Path, storage.Writer]:
    on_branches = format == "umb-prism" or not (format == "umb-storm" or model.continuous)
    if model.transition_rewards:
        _notice_limits(model, path, format, on_branches)
    reserved = _record.PRISM_WORDS if format == "umb-prism" else ()
    model, record = _record.for_checkers(model, path, reserved, also_as_named=bool)
    if format != "umb-storm":
        variables = _valuations.telling_apart(model.variables, model.n_states)
        record["fillers"] = [name for name in variables if name not in model.variables]
        model = derive(model, variables=variables)
    return {path: umb_writer(model, record, on_branches=on_branches)}


def umb_writer(model: Model, record: _record.Record, *, on_branches: bool) -> storage.Writer:
    """Writes the model as it is."""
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
            arrays[RATES] = matrix.data
    for name, key in _identifiers(labels):
        entry = {"alias": name, "applies-to": ["states"], "type": _BOOL}
        annotations.setdefault("aps", {})[key] = entry
        arrays[f"annotations/aps/{key}/states/values.bin"] = _bits(labels[name])
    per_jump = _conventions.jump_rewards(model, matrix)
    if on_branches:
        per_jump = {k: np.repeat(v, np.diff(matrix.indptr)) for k, v in per_jump.items()}
    halves = {"states": model.rewards, "branches" if on_branches else "choices": per_jump}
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
            "parameters": {"precision": model.precision} | record,
        },
        "transition-system": system,
        **({"annotations": annotations} if annotations else {}),
    }
    if model.variables:
        described, arrays[_umb_valuations.VALUES] = _umb_valuations.pack(
            model.variables, model.n_states
        )
        index["valuations"] = {"states": described}
    files = {"index.json": json.dumps(index, indent=2).encode()} | {
        name: np.ascontiguousarray(array, array.dtype.newbyteorder("<")).view(np.uint8)
        for name, array in arrays.items()
    }
    return lambda stream: storage.write_tar(stream, files.items())
