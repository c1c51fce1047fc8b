"""Forward evolution of a model: marginals and likelihoods, in discrete and continuous time."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.sparse import csr_array

from sparsered._arrays import Array, parts
from sparsered._observation import identity_emission, observes_state
from sparsered._validation import numeric
from sparsered.errors import LimitError, SparseredError
from sparsered.solvers import evolve, poisson_weights, uniformised, with_diagonal

if TYPE_CHECKING:
    from sparsered.model import Model

__all__ = [
    "checked_times",
    "log_likelihood",
    "marginals",
    "poisson_weights",
    "uniformised",
    "with_diagonal",
]

_BATCH_ENTRIES = 2**23
_MOST_RESULT_ENTRIES = 2**30


def checked_times(times: Any, continuous: bool) -> Array:
    values = np.atleast_1d(numeric(times, "times")).astype(np.float64)
    if values.ndim != 1 or not np.all((values >= 0) & (values < np.inf)):
        raise SparseredError("times must be a list of finite numbers, none negative")
    if not continuous and np.any(values != np.floor(values)):
        raise SparseredError("the times of a discrete-time model must be whole numbers")
    return values


def marginals(
    transition: csr_array, continuous: bool, starts: csr_array, times: Any, outputs: csr_array
) -> Array:
    """Expected outputs as (starts, times, outputs)."""
    moments = checked_times(times, continuous)
    shape = (starts.shape[0], len(moments), outputs.shape[1])
    if math.prod(shape) > _MOST_RESULT_ENTRIES:
        raise LimitError(
            f"marginals of shape {shape} are too large to hold; ask for fewer times, pass one "
            "start as initial=, or observe less"
        )
    result = np.empty(shape)
    batch = max(1, _BATCH_ENTRIES // transition.shape[0])
    for first in range(0, shape[0], batch):
        mass = np.ascontiguousarray(starts[first : first + batch].toarray().T)
        for position, current in evolve(transition, continuous, mass, moments):
            result[first : first + batch, position] = (outputs.T @ current).T
    return result


def _symbol_numbers(symbols: Any, names: tuple[str, ...] | None, n_symbols: int) -> Array:
    given = np.asarray(list(symbols) if isinstance(symbols, str) else symbols)
    if given.ndim == 2 and given.shape[1] == 1:  # hmmlearn's shape
        given = given[:, 0]
    if given.ndim != 1:
        raise SparseredError(f"symbols must be one sequence, but its shape is {given.shape}")
    if given.dtype.kind in "UOT":
        number_of = {name: number for number, name in enumerate(names or ())}
        try:
            return np.array([number_of[name] for name in given.tolist()], dtype=np.int64)
        except KeyError as error:
            raise SparseredError(f"the model has no symbol named {error}") from None
    given = numeric(given, "symbols")
    wrong = ~((given >= 0) & (given < n_symbols) & (given == np.floor(given)))
    if wrong.any():
        raise SparseredError(
            f"symbol {given[wrong][0]} at position {np.argmax(wrong)} is not a whole number "
            f"from 0 to {n_symbols - 1}"
        )
    return given.astype(np.int64)


def log_likelihood(model: Model, starts: csr_array, symbols: Any, times: Any) -> Array:
    """Log-probability of the symbols from each start."""
    from sparsered.kernels.forward import log_forward  # Building a Model needs no Numba.

    emission, names = model.emission, model.symbol_names
    if emission is None:
        if not observes_state(model, None):
            raise SparseredError(
                "log_likelihood needs symbols, and this model has only labels or rewards; "
                "give it an emission, as in model.replace(emission=model.labels[name])"
            )
        emission, names = identity_emission(model.n_states), model.state_names
    sequence = _symbol_numbers(symbols, names, emission.shape[1])
    if times is None and model.continuous:
        raise SparseredError("a CTMC needs the time of each symbol; pass times=")
    moments = checked_times(np.arange(len(sequence)) if times is None else times, model.continuous)
    gaps = np.diff(moments, prepend=0.0)
    if len(moments) != len(sequence) or np.any(gaps < 0):
        raise SparseredError("times must hold one time for each symbol, in rising order")
    step = model.transition
    # Each gap is a mixture of step counts: a single count, or a CTMC's Poisson weights.
    fewest, weights = gaps.astype(np.int64), np.ones(len(gaps))
    offsets = np.arange(len(gaps) + 1)
    if model.continuous and len(gaps):
        step, rate = uniformised(step)
        mixtures = [poisson_weights(rate * gap) for gap in gaps]
        fewest = np.array([first for first, _ in mixtures], dtype=np.int64)
        weights = np.concatenate([mixture for _, mixture in mixtures])
        offsets = np.cumsum([0] + [len(mixture) for _, mixture in mixtures])
    return log_forward(
        parts(step), parts(emission), parts(starts), sequence, fewest, offsets, weights
    )
