"""``quotient``: the reduced model for any partition and weights, exact or marked as approximate."""

from dataclasses import replace
from typing import Any

import numpy as np

from sparsered._support import Array
from sparsered.analysis._conditions import Conditions, state_text
from sparsered.analysis._weights import weights_for
from sparsered.errors import SparseredError
from sparsered.model import (
    Model,
    Observe,
    check_mixable,
    derive,
    exact_tolerance,
    observed,
    tolerance,
)
from sparsered.reduction import (
    Attempt,
    Groups,
    Guarantee,
    Reduction,
    as_groups,
    by_first_appearance,
    compose,
    error_lines,
)


def quotient(
    model: Model,
    blocks: Any,
    weights: Any = None,
    *,
    observe: Observe = None,
    rtol: float | None = None,
) -> Reduction:
    """The model whose states are the blocks: each takes the weighted mean of its states' rows.

    Unless the partition is an ordinary lumping, or a weighted one with these weights, the result
    is marked ``approximate``. Its ``error_bound(t)`` then bounds the total variation error of the
    observation at time t, from each of the model's starts.

    Parameters
    ----------
    blocks : a block per state, lists of states or names, ``{state: block}`` or ``{block: states}``
        States that are not listed stay alone. A block that is given as text has that name in the
        result. The block -1 drops states that cannot be reached.
    weights : "equal", "stationary", n floats or ``{state: weight}``
        Proportional to each state's share of its block. By default they are equal. Stationary
        weights keep the long-run share of each block.

    Examples
    --------
    >>> oz = Model([[0.5, 0.25, 0.25], [0.5, 0, 0.5], [0.25, 0.25, 0.5]])
    >>> rough = quotient(oz, [[0, 1], [2]])
    >>> rough.approximate, round(rough.error_bound(1), 6), round(rough.error_bound(50), 6)
    (True, 0.125, 0.142857)
    """
    model = observed(model, observe, state_by_default=False)
    groups = as_groups(model, blocks, allow_dropped=True)
    blocks, names = groups.blocks, _state_names(model, groups)
    weights = weights_for(model, blocks, "equal" if weights is None else weights)
    rtol = min(tolerance(model.precision, rtol), exact_tolerance(model.precision))
    kept = blocks >= 0
    if not kept.any():
        raise SparseredError("the partition drops every state")
    if (unweighted := kept & (np.bincount(blocks + 1, weights)[blocks + 1] == 0)).any():
        state = state_text(model, np.argmax(unweighted))
        raise SparseredError(f"the block of state {state} has no weight; give it some, or drop it")
    if kept.all():
        result = _merge(model, blocks, weights, rtol)
    else:
        rest = _drop(model, kept, rtol)
        result = compose(rest, _merge(rest.model, blocks[kept], weights[kept], rtol))
    return replace(result, model=derive(result.model, state_names=names)) if names else result


def _state_names(model: Model, groups: Groups) -> tuple[str, ...] | None:
    """If any group is named, a name for each block: its own, or that of its first state."""
    if not groups.names:
        return None
    firsts = by_first_appearance(groups.blocks)[1].tolist()
    names = [model.state_names[state] if model.state_names else str(state) for state in firsts]
    others = {name for block, name in enumerate(names) if block not in groups.names}
    for block, name in groups.names.items():
        if name in others:
            raise SparseredError(
                f"the group {name!r} has the name of a state outside it; add that state to the "
                "group, or choose another name"
            )
        names[block] = name
    return tuple(names)


def _drop(model: Model, kept: Array, rtol: float) -> Reduction:
    if model.initial is None:
        raise SparseredError("no state can be dropped while every start is allowed; pass initial=")
    blocks = np.where(kept, np.arange(model.n_states), -1).astype(np.int32)
    if entered := Conditions(model, blocks, rtol).unweighted_stay_empty():
        raise SparseredError(f"only states that are never entered can be dropped: {entered}")
    return Attempt(model, "weighted").merge(blocks, None)


def _merge(model: Model, blocks: Array, weights: Array, rtol: float) -> Reduction:
    attempt = Attempt(model, "given")
    forward = Conditions(model, blocks, rtol)
    alike = not forward.symbols()
    if not alike:
        check_mixable(model)
    ordinary = not forward.sends() and alike and not (forward.rewards() or forward.near_miss())
    backward = Conditions(model, blocks, rtol, weights)
    weighted = model.initial is not None and not (
        backward.unweighted_stay_empty()
        or backward.starts()
        or backward.receives()
        or backward.leaks()
    )
    attempt.multi_time = alike
    if ordinary:
        attempt.name, attempt.rule = "ordinary lumping", "strict" if weighted else "ordinary"
    elif weighted:
        attempt.rule = "weighted"
    residual = (backward if attempt.rule == "weighted" else forward).residual
    result = attempt.merge(blocks, weights, residual)
    if ordinary or weighted:
        return result
    lines = error_lines(model, result)
    return replace(result, guarantee=result.guarantee & Guarantee(error_lines=lines))
