"""The weights of a caller's groups: equal, stationary, or given."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from sparsered._support import Array, counted
from sparsered.analysis._conditions import checked_weights, state_text
from sparsered.errors import check_choice, notice
from sparsered.model import Model, numeric
from sparsered.reduction import by_state_name, listed_weights, state_numbers
from sparsered.solvers import Chain


def weights_for(model: Model, blocks: Array, weights: Any) -> Array:
    """A weight for each state, from any form of the argument ``weights``."""
    if isinstance(weights, str):
        check_choice("weights", weights, ("equal", "stationary"))
        return np.ones(model.n_states) if weights == "equal" else _stationary(model, blocks)
    if isinstance(weights := by_state_name(model, weights), Mapping):
        states = state_numbers(model, list(weights), "weights")
        values = numeric([0.0, *weights.values()], "weights")[1:]
        weights = listed_weights(model, blocks, states, values)
    return checked_weights(model, weights)


def _stationary(model: Model, blocks: Array) -> Array:
    """The long-run share of each state, from the mean of the model's starts.

    With these weights, the shares of the blocks are stationary in the quotient.
    """
    chain, n_states = Chain(model.transition), model.n_states
    start = np.full(n_states, 1 / n_states) if model.initial is None else model.initial.mean(axis=0)
    shares = chain.limits(csr_array(start[None]))[0]
    sizes = np.bincount(blocks + 1)[blocks + 1]
    empty = (np.bincount(blocks + 1, shares)[blocks + 1] == 0) & (blocks >= 0)
    if (guessed := empty & (sizes > 1)).any():
        groups = counted(len(np.unique(blocks[guessed])), "group")
        notice(
            f"equal weights were used in {groups} in which the chain spends no time in the long "
            f"run; the first holds state {state_text(model, np.argmax(guessed))}"
        )
    if chain.classes.max() > 0 and (model.initial is None or model.initial.shape[0] > 1):
        notice(
            "the chain has several closed classes, so its long run depends on the start; the "
            "weights are those from a start chosen at random, unless you pass initial= (--initial)"
        )
    return np.where(empty, 1.0, shares)
