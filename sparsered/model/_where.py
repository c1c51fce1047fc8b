"""What the names in a condition stand for: variables, labels and states."""

from collections.abc import Collection
from functools import cache, partial
from itertools import islice

import numpy as np

from sparsered._support import Array
from sparsered.errors import SparseredError
from sparsered.model._expression import Column, evaluate
from sparsered.model._parts import ModelParts

_MOST_LISTED, _MOST_STATES_LISTED, _LONGEST_QUOTE = 40, 8, 80


def where(model: ModelParts, expression: str, purpose: str = "read") -> Array:
    """n booleans. ``purpose`` is the verb of an error message."""
    if not isinstance(expression, str):
        raise SparseredError(f"a condition is text, such as 's=5 & !down', not {expression!r:.60}")
    # A name alone needs no quotes, whatever characters it has.
    whole = _find(model, expression, quoted=False)
    if whole and (holds := whole(slice(0, model.n_states))).dtype == bool:
        return holds.copy()
    try:
        return evaluate(expression, cache(partial(_column, model)), model.n_states)
    except SparseredError as error:
        raise SparseredError(f"cannot {purpose} {_cut(expression)}: {error}") from None


def _find(model: ModelParts, name: str, quoted: bool) -> Column | None:
    """As in PRISM, quotes choose the label where a variable has the same name."""
    labels, variables = model.labels, model.variables
    if name in labels and (quoted or name not in variables):
        return labels[name].__getitem__
    if (quoted or name not in variables) and (state := _state(model, name)) is not None:
        return lambda states: np.arange(states.start, states.stop) == state
    return variables[name].__getitem__ if name in variables else None


def _state(model: ModelParts, name: str) -> int | None:
    if (names := model.state_names) is not None:
        return names.index(name) if name in names else None
    is_number = name.isascii() and name.isdigit() and len(name) < 12
    return int(name) if is_number and int(name) < model.n_states else None


def _column(model: ModelParts, name: str, quoted: bool) -> Column:
    if column := _find(model, name, quoted):
        return column
    rewards = {**model.rewards, **model.transition_rewards}
    if name in rewards:
        raise SparseredError(
            f"{_cut(name)} is a reward, but a condition reads labels, variables and states"
        )
    known = [
        _listed("labels", model.labels, _MOST_LISTED),
        _listed("rewards", rewards, _MOST_LISTED),
        _listed("variables", model.variables, _MOST_LISTED),
        _listed("states", model.state_names or (), _MOST_STATES_LISTED),
    ]
    offer = "; ".join(filter(None, known)) or "the model has no labels, variables or state names"
    raise SparseredError(f"{_cut(name)} is unknown; {offer}")


def _listed(what: str, names: Collection[str], most: int) -> str:
    if not names:
        return ""
    more = f" and {len(names) - most:,} more" if len(names) > most else ""
    return f"the {what} are {', '.join(map(_cut, islice(names, most)))}{more}"


def _cut(text: str) -> str:
    return repr(text[:_LONGEST_QUOTE]) + ("..." if len(text) > _LONGEST_QUOTE else "")
