"""All that a model says about single states, as named attributes: of nodes, or of a table's rows.

The names are ``label:NAME``, ``reward:NAME``, ``transition_reward:NAME``, ``variable:NAME``,
``emission:SYMBOL`` and ``initial:K``. Every value is a plain number or truth value, so that any
file format can keep it.
"""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import coo_array

from sparsered._support import Array
from sparsered.errors import ModelError, SparseredError
from sparsered.interop._common import names_unless_numbered, numbered_first
from sparsered.model import Model, name_text, numeric

_VECTORS = {
    "label": "labels",
    "reward": "rewards",
    "transition_reward": "transition_rewards",
    "variable": "variables",
}


class Attribute(NamedTuple):
    """The states that have an attribute, and their values. It is 0 or false in all others."""

    states: Any
    values: Any

    def dense(self, n_states: int, what: str) -> Array:
        values = numeric(self.values, what)
        if values.ndim != 1:
            raise ModelError(f"{what} must be a single number in each state")
        spread = np.zeros(n_states, dtype=values.dtype)
        spread[self.states] = values
        return spread


def symbols_of(model: Model) -> list[str]:
    n_symbols = 0 if model.emission is None else model.emission.shape[1]
    return list(model.symbol_names or map(str, range(n_symbols)))


def count_attributes(model: Model) -> int:
    n_symbols = 0 if model.emission is None else model.emission.shape[1]
    n_starts = 0 if model.initial is None else model.initial.shape[0]
    return n_symbols + n_starts + sum(len(getattr(model, field)) for field in _VECTORS.values())


def attributes_of(model: Model) -> Iterator[tuple[str, Attribute]]:
    for prefix, field in _VECTORS.items():
        for name, values in getattr(model, field).items():
            yield f"{prefix}:{name}", Attribute(np.arange(model.n_states), values)
    if model.emission is not None:
        yield from _rows("emission", symbols_of(model), model.emission.T.tocsr())
    if model.initial is not None:
        yield from _rows("initial", range(model.initial.shape[0]), model.initial)


def _rows(prefix: str, names: Iterable[Any], matrix: Any) -> Iterator[tuple[str, Attribute]]:
    for name, start, end in zip(names, matrix.indptr[:-1], matrix.indptr[1:], strict=True):
        yield f"{prefix}:{name}", Attribute(matrix.indices[start:end], matrix.data[start:end])


def fields_of(
    attributes: Mapping[Any, Attribute],
    names: list[str],
    *,
    emission: Any,
    initial: Any,
    labels: Any,
    rewards: Any,
) -> dict[str, Any]:
    """Arguments for ``Model``, from the prefixed attributes and those that the caller names."""
    groups: dict[str, dict[str, Attribute]] = {p: {} for p in (*_VECTORS, "emission", "initial")}
    for key, attribute in attributes.items():
        prefix, colon, name = str(key).partition(":")
        if colon and prefix in groups:
            groups[prefix][name] = attribute
    for prefix, chosen in (("label", labels), ("reward", rewards)):
        if isinstance(chosen, Mapping) or not isinstance(chosen, str | list | tuple | set | None):
            raise SparseredError(
                f"{prefix}s must name an attribute or column, or be a list of such"
            )
        for key in [chosen] if isinstance(chosen, str) else chosen or ():
            groups[prefix][str(key)] = _chosen(attributes, key)

    fields: dict[str, Any] = {
        field: {k: v.dense(len(names), f"{prefix} {k!r}") for k, v in groups[prefix].items()}
        for prefix, field in _VECTORS.items()
    }
    if emission is not None:
        fields["emission"], fields["symbol_names"] = _symbols(_chosen(attributes, emission), names)
    elif groups["emission"]:
        symbols = numbered_first(list(groups["emission"]))
        fields["emission"] = _stacked([groups["emission"][s] for s in symbols], names, "emission").T
        fields["symbol_names"] = names_unless_numbered(symbols)
    if initial is not None:
        fields["initial"] = _stacked([_start(initial, names)], names, "initial")
    elif groups["initial"]:
        starts = [groups["initial"][k] for k in numbered_first(list(groups["initial"]))]
        fields["initial"] = _stacked(starts, names, "initial")
    return fields


def _chosen(attributes: Mapping[Any, Attribute], key: Any) -> Attribute:
    if not isinstance(key, str) or key not in attributes:
        known = ", ".join(map(repr, list(attributes)[:20])) or "none"
        given = repr(key) if isinstance(key, str) else f"named by a {type(key).__name__}"
        raise SparseredError(f"the states have no attribute or column {given}; they have {known}")
    return attributes[key]


def _stacked(attributes: list[Attribute], names: list[str], what: str) -> coo_array:
    """The matrix with one attribute in each row."""
    rows = np.repeat(np.arange(len(attributes)), [len(a.states) for a in attributes])
    states = np.concatenate([np.asarray(a.states, dtype=np.intp) for a in attributes])
    values = [numeric(a.values, what) for a in attributes]
    if any(part.ndim != 1 for part in values):
        raise ModelError(f"{what} must be a single number in each state")
    data = np.concatenate(values, dtype=np.float64)
    return coo_array((data, (rows, states)), shape=(len(attributes), len(names)))


def _symbols(attribute: Attribute, names: list[str]) -> tuple[Array, list[str] | None]:
    """Each state's symbol number, and the names of the symbols, sorted, unless they are numbers."""
    numbers = np.full(len(names), -1)
    emitted = list(map(name_text, attribute.values))
    if all(s.isascii() and s.isdigit() and len(s) < 10 and s == str(int(s)) for s in set(emitted)):
        numbers[attribute.states], symbols = list(map(int, emitted)), None
    else:
        symbols = sorted(set(emitted))
        number_of = {symbol: number for number, symbol in enumerate(symbols)}
        numbers[attribute.states] = [number_of[symbol] for symbol in emitted]
    if numbers.min() < 0:
        raise ModelError(f"the state {names[np.argmin(numbers)]!r} has no symbol")
    return numbers, symbols


def _start(initial: Any, names: list[str]) -> Attribute:
    """The start that is given as a state, or as ``{state: probability}``."""
    pairs = list(initial.items()) if hasattr(initial, "items") else [(initial, 1.0)]
    number_of = {name: number for number, name in enumerate(names)}
    for state, _ in pairs:
        if name_text(state) not in number_of:
            raise ModelError(
                f"initial must be a state or {{state: probability}}, but {state!r} is no state"
            )
    return Attribute(
        [number_of[name_text(state)] for state, _ in pairs], [mass for _, mass in pairs]
    )
