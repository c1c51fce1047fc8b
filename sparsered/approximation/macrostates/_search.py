"""From the request to the groups and their error."""

import numpy as np

from sparsered._support import Workers
from sparsered.approximation._fit import Fit
from sparsered.approximation._stepping import Report, within
from sparsered.approximation.macrostates._bound import Bound
from sparsered.approximation.macrostates._groups import slowest_groups
from sparsered.approximation.macrostates._weights import long_run_weights, with_transients_placed
from sparsered.errors import SparseredError
from sparsered.model import Model
from sparsered.solvers import Chain


def macrostates(
    model: Model,
    *,
    error: float | None,
    states: int | None,
    horizon: float | None,
    workers: Workers,
    progress: Report,
) -> Fit:
    """The ``states`` groups that are left least often, weighted by the stationary law.

    The error is the largest difference in any group's probability at any time up to the horizon,
    from each of the model's starts or, if it has none, from each group's own weights.
    """
    if states is None:
        raise SparseredError(
            "the model has no emission, label or reward, so it is grouped into macrostates, and an "
            "error alone does not say how many: a single group always has error 0; pass states= "
            "(--states), or something to observe"
        )
    n_states = model.n_states
    if states >= n_states:
        identity = np.arange(n_states, dtype=np.int32)
        reach = np.inf if horizon is None else float(horizon)
        return Fit(identity, np.ones(n_states), 0.0, reach, ((n_states, 0.0),))
    bound = Bound(model, states, horizon, workers)
    progress("weighing the states", 0.0)
    chain = Chain(model.transition)
    weights = long_run_weights(chain)
    blocks = slowest_groups(chain.graph, weights, states, within(progress, 0.1, 0.3))
    blocks, weights = with_transients_placed(chain, blocks, weights)
    reached, horizon = bound(blocks, weights, within(progress, 0.3, 1))
    if error is not None and reached > error:
        raise SparseredError(
            f"the {states:,} slowest groups reach an error of {reached:.3g} up to time "
            f"{horizon:g}, not {error:g}; allow a larger error or a shorter horizon"
        )
    progress("measuring the error", 1.0)
    return Fit(blocks, weights, reached, horizon, ((states, reached),))
