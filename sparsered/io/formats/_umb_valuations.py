"""UMB's state valuations: each state's variables, packed into bits from the lowest one up."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from sparsered._support import Array
from sparsered.errors import FormatError
from sparsered.io import storage
from sparsered.io.formats._valuations import narrowest, notice_left_out

VALUES = "valuations/states/valuations.bin"
CLASSES = "valuations/states/valuation-to-class.bin"

_USUAL_BITS = {"bool": 1, "rational": 128}


class _Field(NamedTuple):
    kind: str
    start: int
    bits: int
    offset: int
    #: Whether the bit before ``start`` says if there is a value.
    optional: bool


class Layout:
    """One class of valuations, from its description in ``index.json``."""

    def __init__(self, description: Any) -> None:
        self.fields: dict[str, _Field] = {}
        at = 0
        for entry in description["variables"]:
            if "padding" in entry:
                at += _size(entry["padding"])
                continue
            name, kind, offset = entry["name"], entry["type"]["type"], entry.get("offset") or 0
            if not isinstance(name, str) or name in self.fields or type(offset) is not int:
                raise ValueError(f"the variable {name!r} is listed twice, or malformed")
            bits = _size(entry["type"].get("size", _USUAL_BITS.get(kind, 64)))
            optional = bool(entry.get("is-optional"))
            self.fields[name] = _Field(kind, at + optional, bits, offset, optional)
            at += optional + bits
        self.n_bytes = -(-at // 8)


def _size(bits: Any) -> int:
    if type(bits) is not int or not 0 <= bits < 1 << 32:
        raise ValueError(f"a variable has the size {bits!r}")
    return bits


def _unsigned(planes: Array, start: int, bits: int) -> Array:
    """Up to 64 bits of each valuation. ``planes[k]`` has byte k of them all."""
    kind = np.min_scalar_type((1 << bits) - 1)
    first, shift = divmod(start, 8)
    if not bits:
        return np.zeros(planes.shape[1], kind)
    values = (planes[first] >> shift).astype(kind, copy=False)
    for k in range(1, -(-(shift + bits) // 8)):
        values |= planes[first + k].astype(kind) << (8 * k - shift)
    values &= (1 << bits) - 1
    return values


def _signed(planes: Array, start: int, bits: int) -> Array:
    values = _unsigned(planes, start, bits)
    spare = 8 * values.itemsize - max(bits, 1)
    return (values << spare).view(f"i{values.itemsize}") >> spare


def _decoded(planes: Array, field: _Field) -> Array | None:
    """None unless every state has a boolean, an integer of 64 bits or a finite number."""
    kind, start, bits, offset, optional = field
    if optional and not _unsigned(planes, start - 1, 1).all():
        return None
    if kind == "rational" and bits % 2 == 0 and bits <= 128:
        half = bits // 2
        with np.errstate(all="ignore"):
            values = np.divide(
                _signed(planes, start, half), _unsigned(planes, start + half, half), dtype=float
            )
    elif kind == "double" and bits == 64:
        values = _unsigned(planes, start, bits).view(np.float64)
    elif kind == "bool" and bits <= 64:
        return _unsigned(planes, start, bits) != 0
    elif kind in ("int", "uint") and bits <= 64:
        values = (_signed if kind == "int" else _unsigned)(planes, start, bits)
        least = values.min()
        low = int(least) + offset
        if (narrow := narrowest(low, int(values.max()) + offset)) is None:
            return None
        # Both steps may wrap around, but the result fits.
        return (values.astype(narrow) - least.astype(narrow)) + narrow(low)
    else:
        return None
    return values if np.isfinite(values).all() else None


def unpack(
    path: Path, layouts: list[Layout], arrays: Mapping[str, Array], n_states: int
) -> dict[str, Array]:
    """The variables that have a value in every state."""
    packed, classes = arrays.get(VALUES, np.zeros(0, np.uint8)), arrays.get(CLASSES)
    groups: list[tuple[Layout, Any]] = [(layouts[0], slice(None))]
    expected = n_states * layouts[0].n_bytes
    if classes is not None:
        if classes.max() >= len(layouts):
            raise FormatError(f"{path}: {CLASSES} has the class {classes.max():,}, out of range")
        counts = np.bincount(classes)
        members = np.split(np.argsort(classes, kind="stable"), np.cumsum(counts))
        groups = [(layouts[k], members[k]) for k in np.flatnonzero(counts)]
        expected = sum(layout.n_bytes * len(states) for layout, states in groups)
    if len(packed) != expected:
        raise FormatError(
            f"{path} is cut off or damaged: {VALUES} has {len(packed):,} bytes, not {expected:,}"
        )
    names = dict.fromkeys(name for layout, _ in groups for name in layout.fields)
    storage.check_reading(path, 2 * len(names) * n_states)
    if classes is None:
        tables = [packed.reshape(n_states, layouts[0].n_bytes).T.copy()]
    else:
        widths = np.array([layout.n_bytes for layout in layouts])[classes]
        starts = np.cumsum(widths) - widths
        tables = [
            packed[np.add.outer(np.arange(layout.n_bytes), starts[states])]
            for layout, states in groups
        ]
    variables = {}
    for name in names:
        parts = [
            part
            for planes, (layout, _) in zip(tables, groups, strict=True)
            if name in layout.fields and (part := _decoded(planes, layout.fields[name])) is not None
        ]
        if len(parts) == len(groups):
            variables[name] = np.empty(n_states, np.result_type(*{part.dtype for part in parts}))
            for part, (_, states) in zip(parts, groups, strict=True):
                variables[name][states] = part
    if lost := [name for name in names if name not in variables]:
        notice_left_out(path, lost)
    return variables


def pack(variables: Mapping[str, Array], n_states: int) -> tuple[dict[str, Any], Array]:
    """The description for ``index.json``, and the bytes of ``VALUES``.

    PRISM ignores a variable's offset, so none has one. Each takes whole bytes.
    """
    entries: list[dict[str, Any]] = []
    for name, values in variables.items():
        if values.dtype == bool:
            entries += [{"name": name, "type": {"type": "bool", "size": 1}}, {"padding": 7}]
        else:
            kind = "double" if values.dtype.kind == "f" else "int"
            entries.append({"name": name, "type": {"type": kind, "size": 8 * values.itemsize}})
    record = [(f"f{k}", v.dtype.newbyteorder("<")) for k, v in enumerate(variables.values())]
    packed = np.empty(n_states, dtype=record)
    for (field, _), values in zip(record, variables.values(), strict=True):
        packed[field] = values
    return {"unique": False, "classes": [{"variables": entries}]}, packed.view(np.uint8)
