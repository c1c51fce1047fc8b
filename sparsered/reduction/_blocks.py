"""A caller's partition, from any of its forms to block numbers and the names of its groups."""

from collections.abc import Collection, Mapping, Sequence, Set
from typing import Any, NamedTuple

import numpy as np

from sparsered._support import Array
from sparsered.errors import SparseredError
from sparsered.model import Model
from sparsered.reduction._assembly import by_first_appearance


class Groups(NamedTuple):
    """Each state's block, numbered by first appearance, and the name of each block that has one."""

    blocks: Array
    names: dict[int, str]


class Listing(NamedTuple):
    """State ``states[k]`` is in the group ``keys[groups[k]]``. A key that is text is a name."""

    states: Array
    groups: Array
    keys: Sequence[Any]


def as_blocks(model: Model, partition: Any, *, allow_dropped: bool = False) -> Array:
    """Block numbers by first appearance, from a partition that lists every state."""
    return as_groups(model, partition, allow_dropped=allow_dropped, partial=False).blocks


def as_groups(
    model: Model, partition: Any, *, allow_dropped: bool = False, partial: bool = True
) -> Groups:
    """The groups of a partition in any of its forms.

    The forms are a block (number or text) per state, a ``{state: block}`` mapping, lists of states
    or state names, and a ``{block: states}`` mapping. With ``allow_dropped``, the block -1 stays
    -1. With ``partial``, a state that is not listed stays alone.
    """
    states, groups, keys = as_listing(model, partition)
    counts = np.bincount(states, minlength=model.n_states)
    if (wrong := counts > 1 if partial else counts != 1).any():
        state = int(np.argmax(wrong))
        fault = "more than once" if counts[state] else "in no block"
        raise SparseredError(f"the partition lists {_described(model, state)} {fault}")
    if allow_dropped and -1 in keys:
        groups = np.where(groups == keys.index(-1), -1, groups)
    # A group goes by one of its members, which no state that stays alone can be.
    member = np.full(len(keys) + 1, -1)
    member[groups] = states
    member[-1] = -1
    ids = np.arange(model.n_states)
    ids[states] = member[groups]
    blocks = by_first_appearance(ids)[0]
    if isinstance(keys, range):
        return Groups(blocks, {})
    named = ((key, member[k]) for k, key in enumerate(keys) if isinstance(key, str) and key)
    return Groups(blocks, {int(blocks[state]): str(name) for name, state in named if state >= 0})


def as_listing(model: Model, partition: Any) -> Listing:
    """The states that a partition mentions, with their groups."""
    if isinstance(partition, Listing):
        return partition
    if isinstance(partition, str | bytes) or not hasattr(partition, "__iter__"):
        raise SparseredError("a partition is a block for each state, or lists of states or names")
    if isinstance(partition := by_state_name(model, partition), Mapping):
        keys, values = list(partition), list(partition.values())
        # Each state may also point to the set that is its block.
        own_sets = all(isinstance(v, Set) and k in v for k, v in zip(keys, values, strict=True))
        if own_sets and len(keys) == model.n_states:
            values = list(map(frozenset, values))
        elif any(map(_is_list, values)):
            return _of_members(model, [v if _is_list(v) else [v] for v in values], keys)
        return Listing(state_numbers(model, keys, "the partition"), *_coded(values))
    items = partition if isinstance(partition, np.ndarray) else list(partition)
    if len(items) and _is_list(items[0]):
        if not all(map(_is_list, items)):
            raise SparseredError("the partition mixes lists of states with single values")
        return _of_members(model, items, range(len(items)))
    if len(items) != model.n_states:
        raise SparseredError(
            f"the partition needs a block for each of {model.n_states} states, "
            f"but its shape is {(len(items),)}"
        )
    return Listing(np.arange(model.n_states), *_coded(items))


def _is_list(item: Any) -> bool:
    return isinstance(item, Collection) and not isinstance(item, str | bytes)


def _of_members(model: Model, lists: Any, keys: Sequence[Any]) -> Listing:
    states = state_numbers(model, [state for part in lists for state in part], "the partition")
    return Listing(states, np.repeat(np.arange(len(lists)), list(map(len, lists))), keys)


def _coded(values: Any) -> tuple[Array, Sequence[Any]]:
    """A number for each value, and the values that the numbers stand for."""
    try:
        ids = np.asarray(values)
    except ValueError:
        raise SparseredError("the partition mixes single values with lists") from None
    if ids.dtype.kind in "iu" and len(ids) and ids.min() >= 0 and ids.max() < len(ids):
        return ids, range(len(ids))
    if ids.dtype.kind == "f" and np.isnan(ids).any():
        raise SparseredError(f"the block of state {np.argmax(np.isnan(ids))} is NaN")
    if ids.dtype.kind not in "OU":
        distinct, numbers = np.unique(ids, return_inverse=True)
        return numbers, distinct.tolist()
    # NumPy would turn the numbers among texts into names.
    _, firsts, numbers = np.unique(ids.astype(str), return_index=True, return_inverse=True)
    return numbers, [values[first] for first in firsts]


def by_state_name(model: Model, values: Any) -> Any:
    """A pandas Series whose index names states as a mapping, and anything else as it is."""
    if getattr(values, "ndim", 0) != 1 or not hasattr(values, "to_dict"):
        return values
    named = values.index.is_unique and set(model.state_names or ()).issuperset(values.index)
    return values.to_dict() if named else values


def state_numbers(model: Model, states: list[Any], what: str) -> Array:
    """The number of each state that ``what`` mentions by number or name."""
    if any(isinstance(state, str) for state in states):
        number_of = {name: number for number, name in enumerate(model.state_names or ())}
        try:
            states = [number_of[s] if isinstance(s, str) else s for s in states]
        except KeyError as error:
            raise SparseredError(f"{what} names {error}, which is no state") from None
    if not all(isinstance(state, int | np.integer) for state in states):
        raise SparseredError(f"the states of {what} must be whole numbers or state names")
    if outside := [state for state in states if not 0 <= state < model.n_states]:
        raise SparseredError(
            f"{what} names state {outside[0]}, but the states are 0 to {model.n_states - 1}"
        )
    return np.array(states, dtype=np.int64)


def listed_weights(model: Model, blocks: Array, states: Array, values: Array) -> Array:
    """A weight for each state, from those listed. Only the states that merge need one."""
    counts = np.bincount(states, minlength=model.n_states)
    merging = (np.bincount(blocks + 1)[blocks + 1] > 1) & (blocks >= 0)
    if (wrong := (counts > 1) | (merging & (counts == 0))).any():
        state = int(np.argmax(wrong))
        fault = "has two weights" if counts[state] else "is in a group, but has no weight"
        raise SparseredError(f"{_described(model, state)} {fault}")
    weights = np.zeros(model.n_states)
    weights[states] = values
    return np.where((weights == 0) & ~merging & (blocks >= 0), 1.0, weights)


def _described(model: Model, state: int) -> str:
    return f"state {state}" + (f" ({model.state_names[state]!r})" if model.state_names else "")
