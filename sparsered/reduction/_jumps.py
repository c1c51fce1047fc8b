"""The jump chain: the same moves without the waiting, and each reward as its total per visit."""

import numpy as np
from scipy.sparse import csr_array

from sparsered._support import Array, entry_rows, from_parts
from sparsered.errors import LimitError
from sparsered.model import Model, derive

# A row that sums to 1 this closely keeps its bits.
_ROUNDING = 5e-16


def jumps(transition: csr_array) -> tuple[csr_array, Array]:
    """Where each state goes next, and the mass that leaves it. One that stays has a loop, and 1."""
    n_states, targets, data = transition.shape[0], transition.indices, transition.data
    lengths = np.diff(transition.indptr)
    if len(loops := np.flatnonzero(entry_rows(transition) == targets)):
        lengths[targets[loops]] -= 1
        targets, data = np.delete(targets, loops), np.delete(data, loops)
    begins, stays = np.cumsum(lengths) - lengths, lengths == 0
    paces = np.ones(n_states)
    paces[~stays] = np.add.reduceat(data, begins[~stays])
    paces[np.abs(paces - 1) <= _ROUNDING] = 1.0
    return from_parts(
        np.append(0, np.cumsum(lengths + stays)).astype(np.int32),
        np.insert(targets, begins[stays], np.flatnonzero(stays)),
        np.insert(data / np.repeat(paces, lengths), begins[stays], 1.0),
        n_states,
    ), paces


def jump_chain(model: Model) -> Model:
    """The model's jump chain, which is a DTMC. If it is one already, the model itself."""
    if not model.continuous and np.isin(model.transition.diagonal(), (0.0, 1.0)).all():
        loops = np.flatnonzero(model.transition.diagonal())
        if np.all(np.diff(model.transition.indptr)[loops] == 1):
            return model
    transition, paces = jumps(model.transition)
    with np.errstate(over="ignore"):
        earned = {
            field: {name: values / paces for name, values in getattr(model, field).items()}
            for field in ("rewards", "transition_rewards")
        }
    finite = all(np.isfinite(values).all() for kind in earned.values() for values in kind.values())
    if not (finite and transition.data.all()):
        raise LimitError(
            "a probability of the jump chain, or a reward per visit, lies outside the range of "
            'floats; use lump(model), or reduce with preserve="multi-time"'
        )
    return derive(model, transition=transition, continuous=False, **earned)
