"""State variables as text, a column at a time, and the one that tells states apart for PRISM."""

from collections.abc import Collection, Iterable, Mapping

import numpy as np

from sparsered._support import Array
from sparsered.errors import notice
from sparsered.io.text import Spans, concat, of_floats, of_integers, of_texts, parse_number

_LONGEST_INTEGER = 18
_SIGNED = (np.int8, np.int16, np.int32, np.int64)


def narrowest(low: int, high: int) -> type[np.signedinteger] | None:
    return next((t for t in _SIGNED if np.iinfo(t).min <= low and high <= np.iinfo(t).max), None)


def _bytes_at(pieces: Spans, positions: Array) -> Array:
    return pieces.data.take(positions, mode="clip")


def stripped(pieces: Spans) -> Spans:
    starts, ends = pieces.starts.copy(), pieces.ends.copy()
    for bounds, step, offset in ((starts, 1, 0), (ends, -1, -1)):
        chosen = np.flatnonzero((_bytes_at(pieces, bounds + offset) <= 32) & (starts < ends))
        while len(chosen):
            bounds[chosen] += step
            blank = _bytes_at(pieces, bounds[chosen] + offset) <= 32
            chosen = chosen[blank & (starts[chosen] < ends[chosen])]
    return Spans(pieces.data, starts, ends)


def columns(rows: Spans, separator: str, count: int) -> list[Spans] | None:
    """The rows' fields without blanks around them. None unless each row has ``count`` fields."""
    joined = concat(rows, separator.encode())
    ends = np.flatnonzero(joined.data == ord(separator))
    if len(ends) != count * len(rows) or np.any(ends[count - 1 :: count] != joined.ends - 1):
        return None
    fields = stripped(Spans(joined.data, np.append(0, ends[:-1] + 1), ends))
    return [fields[k::count] for k in range(count)]


def values_of(pieces: Spans) -> Array | None:
    """Booleans, compact integers or floats. None unless all pieces are of one of those kinds."""
    if pieces.text(0) in ("true", "false"):
        true = pieces.equals(b"true")
        return true if np.all(true | pieces.equals(b"false")) else None
    negative = _bytes_at(pieces, pieces.starts) == ord("-")
    digits = Spans(pieces.data, pieces.starts + (negative & (pieces.lengths > 0)), pieces.ends)
    if digits.lengths.min() > 0 and (sizes := digits.integers()).min() >= 0:
        values = np.where(negative, -sizes, sizes)
        long = np.flatnonzero(digits.lengths >= _LONGEST_INTEGER)
        try:
            values[long] = [int(text) for text in pieces[long].texts()]
        except (OverflowError, ValueError):
            return None
        return values.astype(narrowest(int(values.min()), int(values.max())))
    numbers, distinct = pieces.numbered()
    parsed = [parse_number(text) for text in distinct.texts()]
    return np.array([number[0] for number in parsed if number])[numbers] if all(parsed) else None


def joined_values(parts: list[Array | None]) -> Array | None:
    """One variable from its batches. None if one failed, or booleans and numbers are mixed."""
    known = [part for part in parts if part is not None]
    if len(known) < len(parts) or len({part.dtype == bool for part in known}) != 1:
        return None
    return np.concatenate(known)


def notice_left_out(path: object, names: list[str]) -> None:
    notice(f"{path}: the variables {names} were left out, as not every state has a number there")


def choice(holds: Array, if_true: bytes, if_false: bytes) -> Spans:
    return of_texts([if_false, if_true])[holds.astype(np.intp)]


def spelt(values: Array) -> Spans:
    if values.dtype == bool:
        return choice(values, b"true", b"false")
    if values.dtype.kind == "f":
        return of_floats(values)
    if values.itemsize == 8:  # Rare, and perhaps too long for the kernel.
        distinct, positions = np.unique(values, return_inverse=True)
        return of_texts([b"%d" % value for value in distinct.tolist()])[positions]
    sizes = of_integers(np.abs(values.astype(np.int64)))
    return sizes if values.min() >= 0 else concat(choice(values < 0, b"-", b""), sizes)


def unused_name(stem: str, taken: Collection[str]) -> str:
    while stem in taken:
        stem += "_"
    return stem


def _surely_distinct(vectors: Iterable[Array], n_states: int) -> bool:
    hashes = np.zeros(n_states, dtype=np.uint64)
    for values in vectors:
        hashes ^= (
            (values + 0.0).view(np.uint64) if values.dtype.kind == "f" else values.astype("u8")
        )
        hashes *= np.uint64(0x9E3779B97F4A7C15)
        hashes ^= hashes >> np.uint64(29)
    hashes.sort()
    return not np.any(hashes[1:] == hashes[:-1])


def telling_apart(variables: Mapping[str, Array], n_states: int) -> dict[str, Array]:
    """The variables, and the state's number too if they are alike in two states.

    PRISM's symbolic engines identify a state with its values, and would merge those two. The
    variable that it makes up for a model without any is one that it refuses for a single state.
    """
    if _surely_distinct(variables.values(), n_states) if variables else n_states > 1:
        return dict(variables)
    numbers = np.arange(n_states, dtype=narrowest(0, n_states))
    return {**variables, unused_name("state", variables): numbers}
