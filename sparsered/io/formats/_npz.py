"""sparsered's own ``.npz``, which holds any Model or Reduction whole. See docs/formats.md.

Released files must open for ever: add to the layout only under a new version number.
"""

import json
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from sparsered._support import Array, from_parts
from sparsered.errors import FormatError
from sparsered.io import storage
from sparsered.io.draft import Draft, Entries, Options
from sparsered.model import (
    Given,
    Inferred,
    Model,
    Validator,
    Variables,
    checked_names,
    definitions,
    derive,
    exact_tolerance,
    given_numbers,
)
from sparsered.reduction import RULES, Guarantee, Merge, Reduction, Step

VERSION = 2

_MATRICES = ("transition", "emission", "initial")
_VECTORS = {"labels": "b", "rewards": "f", "transition_rewards": "f"}
_STEP_FIELDS: dict[str, Any] = {
    "name": str,
    "side": str,
    "states_before": int,
    "states_after": int,
    "seconds": float | int,
    "residual": float | int,
    "finished": bool,
    "too_large": bool,
}


def write(saved: Model | Reduction, path: Path, format: str) -> dict[Path, storage.Writer]:
    arrays: dict[str, Any] = {}
    if isinstance(saved, Model):
        # Most models need nothing of version 2, so earlier releases can open them too.
        version = VERSION if given_numbers(saved) or saved.variables or definitions(saved) else 1
        manifest = {"version": version, "model": _put_model(arrays, saved), "reduction": None}
    else:
        model, reduction = _put_model(arrays, saved.model), _put_reduction(arrays, saved)
        manifest = {"version": VERSION, "model": model, "reduction": reduction}
    text = json.dumps(manifest, default=lambda number: number.item())
    arrays = {"sparsered": np.frombuffer(text.encode(), dtype=np.uint8)} | arrays
    return {path: lambda stream: storage.write_arrays(stream, arrays)}


def _put_matrix(arrays: dict[str, Any], name: str, matrix: csr_array | None) -> list[int] | None:
    if matrix is None:
        return None
    arrays[f"{name}.indptr"] = matrix.indptr.astype("<i4", copy=False)
    arrays[f"{name}.indices"] = matrix.indices.astype("<i4", copy=False)
    arrays[f"{name}.data"] = matrix.data.astype("<f8", copy=False)
    return list(matrix.shape)


def _put_variables(arrays: dict[str, Any], group: str, variables: Variables) -> list[str]:
    arrays |= {f"{group}.{number}": values for number, values in enumerate(variables.values())}
    return list(variables)


def _variables(arrays: storage.Arrays, group: str, names: Any, n_states: int) -> Variables:
    return {
        _typed(name, str): arrays.get(f"{group}.{number}", "bif", n_states)
        for number, name in enumerate(_typed(names, list))
    }


def _put_model(arrays: dict[str, Any], model: Model, prefix: str = "") -> dict[str, Any]:
    fields: dict[str, Any] = {
        name: _put_matrix(arrays, prefix + name, getattr(model, name)) for name in _MATRICES
    }
    for group in _VECTORS:
        fields[group] = list(getattr(model, group))
        arrays |= {f"{prefix}{group}.{k}": v for k, v in enumerate(getattr(model, group).values())}
    for name in ("continuous", "precision", "state_names", "symbol_names"):
        fields[name] = getattr(model, name)
    if model.variables:
        fields["variables"] = _put_variables(arrays, prefix + "variables", model.variables)
    if definitions(model):
        fields["definitions"] = definitions(model)
    for number, (part, given) in enumerate(given_numbers(model).items()):
        fields.setdefault("given", []).append([part, given.precision])
        arrays[f"{prefix}given.{number}"] = np.concatenate([given.stored, given.printed])
    return fields


def _put_reduction(arrays: dict[str, Any], result: Reduction) -> dict[str, Any]:
    arrays["blocks"] = result.blocks.astype("<i4", copy=False)
    arrays["weights"] = result.weights.astype("<f8", copy=False)
    merges = []
    for number, merge in enumerate(result.certificate or ()):
        prefix = f"merge.{number}."
        for name in ("blocks", "weights", "pairs"):
            if (values := getattr(merge, name)) is not None:
                arrays[prefix + name] = values.ravel()
        source = merge.source and _put_model(arrays, merge.source, prefix)
        merges.append({"rule": merge.rule, "source": source})
    return {
        "states": len(result.blocks),
        "steps": [asdict(step) for step in result.steps],
        "guarantee": asdict(result.guarantee),
        "certificate": None if result.certificate is None else merges,
        "lower_bound": result.lower_bound,
        "cancellation": result._cancellation,
        "trials": result.trials,
        "original_names": result.original_names,
        "original_variables": _put_variables(
            arrays, "original_variables", result.original_variables
        ),
        "original_initial": _put_matrix(arrays, "original_initial", result.original_initial),
    }


def read(path: Path, options: Options) -> Model:
    with storage.opened(path) as arrays:
        return _model(arrays, _manifest(path, arrays)["model"])


def read_guarantee(path: Path) -> Guarantee | None:
    """What the saved Reduction promises, if the file holds one."""
    with storage.opened(path) as arrays:
        if _manifest(path, arrays)["reduction"] is None:
            return None
    return read_reduction(path).guarantee


def read_reduction(path: Path) -> Reduction:
    with storage.opened(path) as arrays:
        manifest = _manifest(path, arrays)
        if (fields := manifest["reduction"]) is None:
            raise FormatError(f"{path} holds a model but no Reduction; open it with load")
        model = _model(arrays, manifest["model"])
        n_states = _typed(fields["states"], int)
        blocks, weights = arrays.get("blocks", "i", n_states), arrays.get("weights", "f", n_states)
        _check_partition(blocks, weights, model.n_states)
        initial = _matrix(arrays, "original_initial", fields["original_initial"])
        if initial is not None:
            Validator(n_states, stated_precision=model.precision).initial(initial)
        claims: dict[str, Any]
        if manifest["version"] == 1:
            claims = {"preserve": _typed(fields["preserve"], str), "error_lines": _lines(fields)}
            # That version called a merge under any tolerance exact, and kept no bound for it.
            widest = max((step["residual"] for step in fields["steps"]), default=0)
            if widest > exact_tolerance(model.precision) and not claims["error_lines"]:
                claims["error_lines"], fields["lower_bound"] = ((1.0, 0.0),), None
        else:
            claims = {
                "guarantee": _guarantee(fields["guarantee"]),
                "certificate": _certificate(arrays, fields["certificate"], n_states),
                "trials": tuple((int(size), float(error)) for size, error in fields["trials"]),
                "_cancellation": float(_typed(fields.get("cancellation", 1.0), float | int)),
            }
        return Reduction(
            model=model,
            blocks=blocks.astype(np.int32, copy=False),
            weights=weights.astype(np.float64, copy=False),
            steps=tuple(map(_step, fields["steps"])),
            lower_bound=_typed(fields["lower_bound"], int | None),
            original_names=checked_names(fields["original_names"], n_states, "original_names"),
            original_initial=initial,
            original_variables=_variables(
                arrays, "original_variables", fields.get("original_variables", []), n_states
            ),
            **claims,
        )


def _step(fields: Any) -> Step:
    fields = {"too_large": False} | fields
    return Step(**{name: _typed(fields[name], kind) for name, kind in _STEP_FIELDS.items()})


def _lines(fields: Any) -> tuple[tuple[float, float], ...]:
    lines = tuple((float(offset), float(slope)) for offset, slope in fields["error_lines"])
    if not all(offset >= 0 and slope >= 0 for offset, slope in lines):
        raise ValueError("an error bound is negative")
    return lines


def _guarantee(fields: Any) -> Guarantee:
    flags = {name: _typed(fields[name], bool) for name in ("values", "block_masses")}
    scales = {name: fields[name] for name in ("preserve", "starts", "lifts", "measure")}
    bound: dict[str, Any] = {name: float(fields[name]) for name in ("error", "horizon")}
    if not all(value >= 0 for value in bound.values()):
        raise ValueError("an error bound is negative")
    return Guarantee(**flags, **scales, **bound, error_lines=_lines(fields))


def _certificate(arrays: storage.Arrays, listed: Any, n_states: int) -> tuple[Merge, ...] | None:
    """The merges as stored. Whether they are true is for ``equivalent`` to say."""
    if listed is None:
        return None
    merges = []
    for number, fields in enumerate(listed):
        prefix, weights, pairs = f"merge.{number}.", None, None
        if fields["rule"] not in RULES:
            raise ValueError(f"a merge has the rule {fields['rule']!r:.40}")
        blocks = arrays.get(prefix + "blocks", "i", n_states)
        if not -1 <= blocks.min() <= blocks.max() < n_states:
            raise ValueError("a block number is out of range")
        if prefix + "weights" in arrays.names:
            weights = arrays.get(prefix + "weights", "f", n_states).astype(np.float64, copy=False)
        if prefix + "pairs" in arrays.names:
            pairs = arrays.get(prefix + "pairs", "i").astype(np.int32, copy=False).reshape(-1, 3)
        source = fields["source"] and _model(arrays, fields["source"], prefix)
        blocks, n_states = blocks.astype(np.int32, copy=False), int(blocks.max()) + 1
        merges.append(Merge(fields["rule"], blocks, weights, source or None, pairs))
    return tuple(merges)


def as_draft(model: Model) -> Draft:
    """The model, ready for the options of ``load``."""
    return Draft(
        Entries(model.transition.copy()),
        continuous=model.continuous,
        precision=model.precision,
        emission=model.emission,
        initial=model.initial,
        labels=dict(model.labels),
        rewards=dict(model.rewards),
        transition_rewards=dict(model.transition_rewards),
        variables=dict(model.variables),
        state_names=model.state_names,
        symbol_names=model.symbol_names,
    )


def _typed(value: Any, kind: Any) -> Any:
    if not isinstance(value, kind):
        raise ValueError(f"the manifest has {value!r:.40} out of place")
    return value


def _manifest(path: Path, arrays: storage.Arrays) -> Any:
    if "sparsered" not in arrays.names:
        raise FormatError(f"{path} was not written by sparsered; leave out format= (--format)")
    manifest = json.loads(arrays.get("sparsered", "u").tobytes())
    version = _typed(manifest["version"], int)
    if version > VERSION:
        raise FormatError(
            f"{path} has version {version} of the .npz layout, and this release reads up to "
            f"version {VERSION}; upgrade sparsered"
        )
    if version < 1:
        raise ValueError(f"its version is {version}")
    return manifest


def _matrix(arrays: storage.Arrays, name: str, shape: Any) -> csr_array | None:
    if shape is None:
        return None
    n_rows, n_columns = (_typed(size, int) for size in shape)
    if not 0 < n_columns < 2**31:
        raise ValueError(f"{name} has {n_columns:,} columns")
    indptr = arrays.get(f"{name}.indptr", "i", n_rows + 1)
    indices = arrays.get(f"{name}.indices", "i", int(indptr[-1]))
    data = arrays.get(f"{name}.data", "f", int(indptr[-1])).astype(np.float64, copy=False)
    if np.any(indptr[1:] < indptr[:-1]):
        raise ValueError(f"the row pointers of {name} descend")
    matrix = csr_array((data, indices, indptr), shape=(n_rows, n_columns))
    matrix.check_format(full_check=True)
    if not matrix.has_canonical_format:
        raise ValueError(f"a row of {name} is unsorted")
    indptr, indices = (array.astype(np.int32, copy=False) for array in (indptr, indices))
    return from_parts(indptr, indices, data, n_columns)


def _model(arrays: storage.Arrays, fields: Any, prefix: str = "") -> Model:
    matrices = {name: _matrix(arrays, prefix + name, fields[name]) for name in _MATRICES}
    n_states = fields["transition"][0]
    vectors = {
        group: {
            name: arrays.get(f"{prefix}{group}.{number}", kind, n_states)
            for number, name in enumerate(_typed(fields[group], list))
        }
        for group, kind in _VECTORS.items()
    }
    arguments: dict[str, Any] = matrices | vectors
    model = Model(
        **arguments,
        variables=_variables(arrays, prefix + "variables", fields.get("variables", []), n_states),
        continuous=_typed(fields["continuous"], bool),
        state_names=fields["state_names"],
        symbol_names=fields["symbol_names"],
        precision=_typed(fields["precision"], float | int),
    )
    # The checks renormalise a row that a long computation left just outside their tolerance.
    stored = {
        name: matrix
        for name, matrix in matrices.items()
        if matrix is not None and matrix.nnz == (checked := getattr(model, name)).nnz
        if np.array_equal(matrix.data, checked.data)
        or np.allclose(matrix.data, checked.data, rtol=1e-9, atol=0)
    }
    given = {
        part if isinstance(part, str) else tuple(part): Given(
            float(precision), *arrays.get(f"{prefix}given.{number}", "f").reshape(2, -1)
        )
        for number, (part, precision) in enumerate(fields.get("given", ()))
    }
    if given and "transition" not in given:
        raise ValueError("the record of given numbers lacks the transitions")
    precision = (Inferred if given else float)(fields["precision"])
    made = {k: _typed(v, str) for k, v in _typed(fields.get("definitions", {}), dict).items()}
    return derive(model, **stored, precision=precision, given=given, definitions=made)


def _check_partition(blocks: Array, weights: Array, n_blocks: int) -> None:
    if blocks.min() < -1 or blocks.max() >= n_blocks:
        raise ValueError("a block number is out of range")
    totals = np.bincount(blocks + 1, weights, n_blocks + 1)[1:]
    if not (np.all(weights >= 0) and np.allclose(totals, 1, rtol=0, atol=1e-6)):
        raise ValueError("the weights of a block are not shares that sum to 1")
