"""``explain``: why two states were merged, or what tells them apart."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sparsered._support import one_per_row
from sparsered.analysis._conditions import state_text
from sparsered.equivalence import Equivalence, Witness, equivalent
from sparsered.errors import SparseredError, check_choice
from sparsered.lumping import observed_untimed, ordinary_lumping, weak_lumping, weighted_lumping
from sparsered.model import (
    Model,
    Observe,
    check_model,
    derive,
    exact_tolerance,
    observed,
    observes_state,
    state_index,
    tolerance,
    with_labels_of,
)
from sparsered.pipeline import reduce
from sparsered.reduction import PRESERVE, Guarantee, Reduction, same_rows

_MOST_LABELS = 3
_EVENTS = {
    "multi-time": "sequence of observations",
    "single-time": "later observation",
    "untimed": "order in which the labels can change",
}


@dataclass(frozen=True, kw_only=True)
class Explanation:
    """How a reduction treats two states. ``str`` gives it in words.

    Attributes
    ----------
    states : (int, int)
    merged : bool
    side : str or None
        Why they could merge: ``"observable"`` (their futures look alike), ``"reachable"`` (their
        probabilities stay in a fixed ratio), ``"combined"`` (neither was shown for the pair
        alone) or ``"given"`` (an approximate quotient).
    ratio : float or None
        On the reachable side, the first state's probability over the second's.
    witness : Witness or None
        Observations whose probability depends on which of the two states the model starts in.
    """

    states: tuple[int, int]
    merged: bool
    description: str
    side: str | None = None
    ratio: float | None = None
    witness: Witness | None = None

    def __str__(self) -> str:
        return self.description


def explain(
    model: Model,
    i: int | str,
    j: int | str,
    *,
    result: Reduction | None = None,
    preserve: str | None = None,
    observe: Observe = None,
    rtol: float | None = None,
) -> Explanation:
    """Why states i and j share a block, or the shortest observations that tell them apart.

    ``result`` is the reduction to explain, by default that of ``reduce``. ``preserve`` and
    ``observe`` default to what it keeps.

    Examples
    --------
    >>> oz = Model([[0.5, 0.25, 0.25], [0.5, 0, 0.5], [0.25, 0.25, 0.5]], emission=[0, 1, 0])
    >>> explain(oz, 0, 2).side
    'observable'
    >>> explain(oz, 0, 1).witness.probabilities
    (1.0, 0.0)
    """
    check_model(model)
    states = state_index(model, i), state_index(model, j)
    if states[0] == states[1]:
        raise SparseredError(
            f"explain needs two states, but both are {state_text(model, states[0])}"
        )
    if result is not None:
        _check_result(model, result)
        model = with_labels_of(model, result.model) if observe is None else model
        if observe is None and not observes_state(model, None):
            small = result.model
            observe = [*small.labels, *small.rewards, *small.transition_rewards]
    if preserve is None:
        preserve = "multi-time" if result is None else result.preserve
    check_choice("preserve", preserve, PRESERVE)
    rtol = tolerance(model.precision, rtol)
    asked = Guarantee(preserve=preserve)
    model = observed(model, observe) if asked.timed else observed_untimed(model, observe)
    kept = [*model.labels, *model.rewards, *model.transition_rewards]
    if result is None:
        result = reduce(model, preserve, observe=kept, rtol=rtol)
    names = [state_text(model, state) for state in states]
    brief = [state_text(model, state, brief=True) for state in states]
    pair = f"States {names[0]} and {names[1]}"
    blocks = result.blocks[list(states)]
    merged = bool(blocks[0] == blocks[1] >= 0)
    exact_rtol = min(rtol, exact_tolerance(model.precision))
    covered = _covers(result, model, preserve)
    if merged and not result.approximate:
        side, ratio = _side(model, states, result if covered else None, preserve, exact_rtol)
        if side is not None:
            text = f"{pair} are merged on the {side} side: {_reason(ratio, preserve)}"
            text += ", from a start in that ratio." if ratio and model.initial is None else "."
            return Explanation(states=states, merged=True, side=side, ratio=ratio, description=text)

    first, second = (
        derive(model, initial=one_per_row(np.array([state]), model.n_states)) for state in states
    )
    futures: Equivalence | None
    try:
        futures = equivalent(first, second, preserve, observe=kept, rtol=exact_rtol)
    except SparseredError:
        if asked.timed:
            raise
        futures = _untimed_futures(model, states, exact_rtol)
    side, text = None, f"{pair} stay apart."
    if merged and result.approximate:
        side, text = "given", f"{pair} share a block of a result that is {result.guarantee.caveat}."
    elif merged and futures and futures.proved:
        side, text = "observable", f"{pair} are merged on the observable side."
    elif merged and not covered:
        side, article = "combined", "an" if result.preserve[0] in "aeiou" else "a"
        text = (
            f"{pair} are merged by {article} {result.preserve} reduction, which does not keep all "
            "that is asked about here."
        )
    elif merged:
        steps = ", ".join(s.name for s in result.steps if s.states_after < s.states_before)
        shares = " and ".join(f"{result.weights[state]:.6g}" for state in states)
        side = "combined"
        text = (
            f"{pair} are merged by the combined effect of: {steps}. They hold {shares} of their "
            "block's weight, and the merge is exact only from the model's own starts."
        )
    elif lost := [name for name, block in zip(names, blocks, strict=True) if block < 0]:
        which = f"State {lost[0]} is" if len(lost) == 1 else f"{pair} are"
        text = f"{which} dropped, having no effect on what the reduction keeps from its starts."
    return Explanation(
        states=states,
        merged=merged,
        side=side,
        witness=None if futures is None else futures.witness,
        description=f"{text} {_looks(model, states, brief) or _futures(model, futures, brief)}",
    )


def _untimed_futures(model: Model, states: tuple[int, int], rtol: float) -> Equivalence | None:
    """Compare the two states in the weak quotient, if at least that is small enough."""
    weak = weak_lumping(model, rtol)
    small = weak.model
    kept = [*small.labels, *small.rewards, *small.transition_rewards]
    first, second = (
        derive(small, initial=one_per_row(weak.blocks[[state]], small.n_states)) for state in states
    )
    try:
        return equivalent(first, second, "untimed", observe=kept, rtol=rtol)
    except SparseredError:
        return None


def _check_result(model: Model, result: Any) -> None:
    if not isinstance(result, Reduction):
        raise SparseredError(f"result must be a Reduction, not {type(result).__name__}")
    if len(result.blocks) != model.n_states:
        raise SparseredError(
            f"the reduction is of a model with {len(result.blocks):,} states, "
            f"but this model has {model.n_states:,}"
        )


def _covers(result: Reduction, model: Model, preserve: str) -> bool:
    """Whether the result's guarantee speaks of these observations and starts."""
    small, guarantee = result.model, result.guarantee
    kept = {*small.labels, *small.rewards, *small.transition_rewards}
    return (
        guarantee.gives(preserve=preserve)
        and kept >= {*model.labels, *model.rewards, *model.transition_rewards}
        and (guarantee.gives(starts="all") or same_rows(model.initial, result.original_initial))
    )


def _side(
    model: Model, states: tuple[int, int], result: Reduction | None, preserve: str, rtol: float
) -> tuple[str | None, float | None]:
    """The side that alone accounts for the merge, and on the reachable side the ratio."""
    (i, j), asked = states, Guarantee(preserve=preserve)
    if result is not None and result.guarantee.gives(starts="all"):
        return "observable", None
    if result is None or not result.guarantee.gives(lifts="spread starts"):
        blocks = (ordinary_lumping if asked.timed else weak_lumping)(model, rtol).blocks
        if blocks[i] == blocks[j]:
            return "observable", None
        result = weighted_lumping(model, rtol, asked.ordered)
    if result.blocks[i] != result.blocks[j] or not result.weights[j]:
        return None, None
    return "reachable", float(result.weights[i] / result.weights[j])


def _reason(ratio: float | None, preserve: str) -> str:
    if ratio is None:
        return f"every {_EVENTS[preserve]} is as likely from one as from the other"
    given = ", whatever has been observed" if Guarantee(preserve=preserve).ordered else ""
    return f"their probabilities stay in the ratio {ratio:.12g} : 1 at all times{given}"


def _looks(model: Model, states: tuple[int, int], names: list[str]) -> str:
    """The labels that hold in just one of the two states, in words."""
    clauses = []
    names = names if model.state_names else [f"state {name}" for name in names]
    for has, lacks in (0, 1), (1, 0):
        own = [k for k, holds in model.labels.items() if holds[states[has]] > holds[states[lacks]]]
        first, second = names[has], names[lacks]
        for label in own[:_MOST_LABELS]:
            clauses.append(
                f"{first} is {label} and {second} is not"
                if label.isidentifier()
                else f"{first} has the label {label!r} and {second} does not"
            )
    return f"Their labels differ: {'; '.join(clauses)}." if clauses else ""


def _event(model: Model, witness: Witness) -> str:
    """The witness in words, where a time without any label says which ones are absent."""
    absent = tuple(f"not {label}" for label in model.labels)
    absent = absent if len(absent) <= _MOST_LABELS else ("no label",)
    return replace(witness, labels=tuple(held or absent for held in witness.labels)).event


def _futures(model: Model, futures: Equivalence | None, names: list[str]) -> str:
    if futures is None:
        return "They are not weakly bisimilar, but no observations were found that show it."
    if (witness := futures.witness) is not None:
        first, second = witness.numbers
        return (
            f"Their futures differ: {_event(model, witness)} is {first} from state {names[0]} "
            f"and {second} from state {names[1]}."
        )
    if futures.proved:
        return "No observation tells their futures apart."
    return f"No observation was found that tells their futures apart in {futures.horizon:,} steps."
