"""Merges under a tolerance that the data's precision does not explain. They are approximate."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from sparsered.errors import notice
from sparsered.model import Model, derive, exact_tolerance
from sparsered.reduction._assembly import Attempt, unchanged
from sparsered.reduction._bounds import error_lines
from sparsered.reduction._guarantee import Guarantee
from sparsered.reduction._result import Reduction, compose


def at_tolerance(model: Model, rtol: float, run: Callable[[float], Reduction]) -> Reduction:
    """``run(rtol)``, marked approximate if it merges more than an exact run."""
    tight = min(rtol, exact_tolerance(model.precision))
    exact = run(tight)
    if rtol == tight or (loose := run(rtol)).model.n_states >= exact.model.n_states:
        return exact
    return with_error_bound(model, loose, rtol)


def with_error_bound(model: Model, loose: Reduction, rtol: float) -> Reduction:
    """The same merges, of averaged rows. Each is bounded alone: it is close on its own side."""
    notice(
        f"rtol={rtol:g} merged states that differ by more than the data's precision, so the result "
        "is approximate"
    )
    result = unchanged(model)
    for merge in loose.certificate or ():
        kept = merge.blocks >= 0
        if not kept.all():  # Such states are never entered.
            others = np.where(kept, np.arange(len(kept)), -1)
            result = compose(result, Attempt(result.model, "given").merge(others, None))
        weights = None if merge.weights is None else merge.weights[kept]
        step = Attempt(result.model, "given").merge(merge.blocks[kept], weights)
        # A bound that rests on the model's starts would not hold from the others.
        anywhere = loose.guarantee.gives(starts="all")
        source = derive(result.model, initial=None) if anywhere else result.model
        bound = Guarantee(error_lines=error_lines(source, step))
        result = compose(result, replace(step, guarantee=bound))
    guarantee = replace(loose.guarantee, error_lines=result.error_lines)
    return replace(result, steps=loose.steps, guarantee=guarantee, certificate=None)
