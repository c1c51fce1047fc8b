"""Weak lumping: the states of a block look alike, and go the same way once they leave it.

This is the weak bisimulation of Baier and Hermanns, *Weak Bisimulation for Fully Probabilistic
Processes* (1997). It holds from every start, and keeps no clock: the result is a jump chain.
"""

from dataclasses import replace

from sparsered._support import SERIAL, Array, Workers
from sparsered.errors import SparseredError, notice
from sparsered.lumping._ordinary import ordinary_lumping
from sparsered.model import Model, Observe, exact_tolerance, observed, observes_state, tolerance
from sparsered.reduction import (
    RULES,
    Attempt,
    Merge,
    Reduction,
    by_first_appearance,
    compose,
    jump_chain,
)
from sparsered.refinement import stable_weakly

_MANY_TRANSITIONS = 50_000


def observed_untimed(model: Model, observe: Observe, *, partitioned: bool = False) -> Model:
    """The model as observed. It is refused unless it can have steps that change nothing."""
    seen = observed(model, observe, state_by_default=False)
    if seen.emission is not None:
        raise SparseredError(
            "a model with an emission shows a symbol at every step, so it has no silent steps for "
            "a weak lumping or an untimed reduction to leave out; keep the clock, or observe "
            "labels in its place with model.replace(emission=None, labels=...)"
        )
    if not partitioned and observes_state(model, observe):
        raise SparseredError(
            "the model has no label or reward, so no step can be told to be silent; pass labels= "
            "or rewards= (--labels), or give lump a partition"
        )
    return seen


def untimed_tolerance(model: Model, rtol: float | None) -> float:
    """The tolerance to use. An error bound needs a clock, so it is never wider than exact."""
    rtol, widest = tolerance(model.precision, rtol), exact_tolerance(model.precision)
    if rtol > widest:
        notice(
            f"an untimed result has no error bound, so rtol={widest:.2g} is used in place of "
            f"{rtol:g}; if the numbers are rounded, state their precision"
        )
    return min(rtol, widest)


def weak_lumping(
    model: Model, rtol: float, start: Array | None = None, workers: Workers = SERIAL
) -> Reduction:
    """The jump chain of the coarsest weak lumping that refines ``start``."""
    # Ordinary lumping is finer and faster. In a CTMC it also tells apart mere differences of pace.
    if model.continuous or model.n_transitions < _MANY_TRANSITIONS:
        return _weak_step(model, rtol, start)
    first = ordinary_lumping(model, rtol, start, workers)
    if start is not None:
        start = start[by_first_appearance(first.blocks)[1]]
    return compose(first, _weak_step(first.model, rtol, start))


def _weak_step(model: Model, rtol: float, start: Array | None) -> Reduction:
    rule = RULES["weak"]
    attempt = Attempt(model, "weak", name=rule.name + " of the jump chain" * model.continuous)
    blocks, residual = stable_weakly(model, rtol, start)
    means = attempt.merge(blocks, None, residual)
    small = jump_chain(means.model)
    return replace(
        means,
        model=small,
        steps=(attempt.step(small.n_states, residual),),
        guarantee=rule.guarantee,
        certificate=() if small is model else (Merge("weak", means.blocks, None),),
    )
