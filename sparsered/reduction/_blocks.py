"""A caller's partition, from any of its forms to block numbers."""

from collections.abc import Mapping, Set
from typing import Any

import numpy as np

from sparsered._support import Array
from sparsered.errors import SparseredError
from sparsered.model import Model
from sparsered.reduction._assembly import by_first_appearance


def as_blocks(model: Model, partition: Any, *, allow_dropped: bool = False) -> Array:
    """Block numbers by first appearance, from a partition in any of its forms.

    The forms are a block (number or text) per state, a ``{state: block}`` mapping, and lists of
    states or state names. With ``allow_dropped``, the block -1 stays -1.
    """
    if isinstance(partition, str | bytes) or not hasattr(partition, "__iter__"):
        raise SparseredError("a partition is a block for each state, or lists of states or names")
    if isinstance(partition, Mapping):
        ids = _spread(model, list(partition), np.asarray(list(partition.values())))
    else:
        items = partition if isinstance(partition, np.ndarray) else list(partition)
        if len(items) and isinstance(items[0], list | tuple | range | Set | np.ndarray):
            if not all(hasattr(item, "__len__") and not isinstance(item, str) for item in items):
                raise SparseredError("the partition mixes lists of states with single values")
            sizes = [len(members) for members in items]
            states = [state for members in items for state in members]
            ids = _spread(model, states, np.repeat(np.arange(len(items)), sizes))
        else:
            try:
                ids = np.asarray(items)
            except ValueError:
                raise SparseredError("the partition mixes single values with lists") from None
    if ids.shape != (model.n_states,):
        raise SparseredError(
            f"the partition needs a block for each of {model.n_states} states, "
            f"but its shape is {ids.shape}"
        )
    if ids.dtype.kind == "O":
        ids = ids.astype(str)
    if ids.dtype.kind == "f" and np.isnan(ids).any():
        raise SparseredError(f"the block of state {np.argmax(np.isnan(ids))} is NaN")
    dropped = ids == -1 if allow_dropped and ids.dtype.kind in "if" else False
    if not (ids.dtype.kind in "iu" and ids.min() >= 0 and ids.max() < model.n_states):
        ids = np.where(dropped, -1, np.unique(ids, return_inverse=True)[1])
    return by_first_appearance(ids)[0]


def _spread(model: Model, states: list[Any], ids: Array) -> Array:
    """Put each id at its state, where every state must be listed exactly once."""
    if any(isinstance(state, str) for state in states):
        number_of = {name: number for number, name in enumerate(model.state_names or ())}
        try:
            states = [number_of[s] if isinstance(s, str) else s for s in states]
        except KeyError as error:
            raise SparseredError(f"the partition names {error}, which is no state") from None
    if not all(isinstance(state, int | np.integer) for state in states):
        raise SparseredError("the states of a partition must be whole numbers or state names")
    if outside := [state for state in states if not 0 <= state < model.n_states]:
        raise SparseredError(
            f"the partition names state {outside[0]}, but the states are 0 to {model.n_states - 1}"
        )
    numbers = np.array(states, dtype=np.int64)
    counts = np.bincount(numbers, minlength=model.n_states)
    if np.any(counts != 1):
        state = int(np.argmax(counts != 1))
        name = f" ({model.state_names[state]!r})" if model.state_names else ""
        fault = "more than once" if counts[state] else "in no block"
        raise SparseredError(f"the partition lists state {state}{name} {fault}")
    spread = np.empty_like(ids)
    spread[numbers] = ids
    return spread
