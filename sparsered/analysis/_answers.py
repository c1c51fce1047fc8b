"""Stationary distributions and expected rewards, solved on the reduced model where exact."""

import math
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from sparsered._support import Array
from sparsered.errors import LimitError, SparseredError
from sparsered.model import Model, Validator, check_model, checked_times
from sparsered.reduction import Reduction
from sparsered.solvers import Chain, within_time

_MOST_ENTRIES = 2**28


def stationary_distribution(
    source: Model | Reduction, *, initial: Any = None, per_block: bool = False
) -> Array:
    """The long-run share of time in each state: (n,), or (k, n) with k > 1 starts.

    The chain may be periodic. If it has several closed classes, the answer depends on the start.

    Parameters
    ----------
    source : Model or Reduction
        A Reduction is solved on its reduced model, and the answer is lifted to the original.
    initial : a state, a distribution or (k, n)
        Stands in for the model's own starts.
    per_block : bool
        Give the probability of each block of a Reduction, which more reductions keep.

    Examples
    --------
    >>> oz = Model([[0.5, 0.25, 0.25], [0.5, 0, 0.5], [0.25, 0.25, 0.5]])
    >>> stationary_distribution(oz).round(12).tolist()
    [0.4, 0.2, 0.4]
    """
    model, result = _unpacked(source)
    lifted = result is not None and not per_block
    if result is not None:
        result._require_clock("give the stationary distribution")
        _check_distribution(result, per_block, own_starts=initial is None)
        result._remark(math.inf)
    starts = _starts(model, result, initial, spread=lifted)
    width = len(result.blocks) if result is not None and lifted else model.n_states
    if starts is not None and starts.shape[0] * width > _MOST_ENTRIES:
        raise LimitError(
            f"{starts.shape[0]:,} distributions over {width:,} states are too many to hold; "
            "pass one start as initial="
        )
    chain = Chain(model.transition)
    if starts is None and (count := chain.classes.max() + 1) > 1:
        raise SparseredError(
            f"the chain has {count:,} closed classes, so its long run depends on the start; "
            "pass initial="
        )
    laws = chain.laws[None] if starts is None else chain.limits(starts)
    if result is not None and lifted:
        laws = laws[:, result.blocks] * result.weights
    return laws[0] if len(laws) == 1 else laws


def expected_reward(
    source: Model | Reduction,
    name: str,
    *,
    at: float | None = None,
    up_to: float | None = None,
    until: str | None = None,
    initial: Any = None,
) -> Any:
    """The expectation of a reward: by default its long-run average per step or unit of time.

    A float, or a value for each of k > 1 starts. Without starts, a value for each state.

    Parameters
    ----------
    source : Model or Reduction
        A Reduction is solved on its reduced model.
    name : str
        A reward, or a label, which earns 1 where it holds. State and transition rewards of the
        same name are added.
    at : time
        What is earned at that step, or per unit of time at that moment.
    up_to : time
        The total before that step or moment.
    until : name of a label
        The total before the label first holds; infinite if it may never hold.
    initial : a state, a distribution or (k, n)
        Stands in for the model's own starts.

    Examples
    --------
    >>> coin = Model(
    ...     [[0.75, 0.25], [0, 1]], labels={"done": [0, 1]}, rewards={"tries": [1, 0]}, initial=0
    ... )
    >>> expected_reward(coin, "tries", until="done"), expected_reward(coin, "tries", up_to=2)
    (4.0, 1.75)
    """
    model, result = _unpacked(source)
    if sum(option is not None for option in (at, up_to, until)) > 1:
        raise SparseredError("pass only one of at, up_to and until")
    if result is not None and until is None:
        result._require_clock("give a reward at a time, up to a time or in the long run")
    reward = _reward(model, name)
    if result is not None and name not in {*model.rewards, *model.transition_rewards}:
        result._require_clock(f"count the time in which the label {name!r} holds")
    starts = _starts(model, result, initial, spread=False)
    if starts is None and result is not None:
        result.lift_values(reward)  # Refuse before the work, not after it.
    time = math.inf
    if until is not None:
        values = Chain(model.transition).until(reward, _target(model, result, until))
    elif at is None and up_to is None:
        values = Chain(model.transition).average(reward)
    else:
        times = checked_times(up_to if at is None else at, model.continuous)
        if len(times) != 1:
            raise SparseredError("at and up_to take one time; Model.marginals takes many")
        time = float(times[0])
        values = within_time(
            model.transition, model.continuous, reward, time, cumulative=at is None
        )
    if result is not None:
        is_reward = name in {*model.rewards, *model.transition_rewards}
        result._remark(time, covered=not (is_reward and result.guarantee.measure == "divergence"))
    if starts is None:
        return values if result is None else result.lift_values(values)
    return float((starts @ values)[0]) if starts.shape[0] == 1 else starts @ values


def _unpacked(source: Model | Reduction) -> tuple[Model, Reduction | None]:
    if not isinstance(source, Reduction):
        check_model(source)
        return source, None
    if not source.guarantee.gives(starts="own"):
        raise SparseredError(
            "the reduction is approximate, so its answers are not the original's; pass its .model "
            "to solve it all the same, or use lump(model, partition=...) for an exact one"
        )
    return source.model, source


def _check_distribution(result: Reduction, per_block: bool, own_starts: bool) -> None:
    guarantee = result.guarantee
    if not guarantee.block_masses:
        raise SparseredError(
            "cannot give the stationary distribution exactly: the reduction keeps only the "
            'observations; reduce with method="reachable", or ask expected_reward for a label'
        )
    if not (per_block or guarantee.gives(lifts="long run" if own_starts else "spread starts")):
        raise SparseredError(
            "cannot give each state's stationary probability exactly: states were merged whose "
            'probabilities are in no fixed ratio; reduce with method="reachable", or pass '
            "per_block=True for the probability of each block"
        )


def _starts(model: Model, result: Reduction | None, initial: Any, spread: bool) -> csr_array | None:
    """The starts in the model that is solved. With ``spread`` they must follow the weights."""
    if initial is None:
        return model.initial
    if result is None:
        return Validator(model.n_states, model.state_names).initial(initial)
    given = Validator(len(result.blocks), result.original_names).initial(initial)
    rows = []
    for index in range(given.shape[0]):
        mass = given[[index]].toarray()[0]
        reduced = result.reduce_distribution(mass)
        if spread and not np.allclose(result.J @ reduced, mass, 1e-9, 0):
            raise SparseredError(
                "cannot give each state's probability from this start exactly, as it is not "
                "spread over the blocks as the weights are; add it to the model's initial and "
                'reduce with method="reachable", or pass per_block=True'
            )
        rows.append(reduced)
    return csr_array(np.array(rows))


def _reward(model: Model, name: str) -> Array:
    known = sorted({*model.labels, *model.rewards, *model.transition_rewards})
    if name not in known:
        raise SparseredError(
            f"there is no reward or label {name!r}; the model has "
            f"{', '.join(map(repr, known)) or 'none'}, and a reduction keeps only those observed"
        )
    earned = [kind[name] for kind in (model.rewards, model.transition_rewards) if name in kind]
    return np.array(earned or [model.labels[name]], dtype=np.float64).sum(axis=0)


def _target(model: Model, result: Reduction | None, label: str) -> Array:
    if result is not None and not result.guarantee.ordered:
        raise SparseredError(
            "cannot give the reward until a target exactly: this reduction keeps only expectations "
            'at single times; use lump(model), or reduce with preserve="multi-time"'
        )
    if not isinstance(label, str) or label not in model.labels:
        offer = ", ".join(map(repr, model.labels)) or "none"
        raise SparseredError(f"until must name a label, not {label!r}; the labels are {offer}")
    return model.labels[label]
