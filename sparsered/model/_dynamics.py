"""A model's marginals and likelihoods: checks the question, and hands it to the solvers."""

import math
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from sparsered._support import Array, from_parts
from sparsered.errors import LimitError, SparseredError
from sparsered.model._observation import identity_emission, observes_state
from sparsered.model._parts import ModelParts
from sparsered.model._validation import numeric
from sparsered.solvers import (
    expectations,
    log_likelihoods,
)

_MOST_RESULT_ENTRIES = 2**30


def checked_times(times: Any, continuous: bool) -> Array:
    given = np.atleast_1d(numeric(times, "times"))
    values = given.astype(np.float64)
    if values.ndim != 1 or not np.all((values >= 0) & (values < np.inf)):
        raise SparseredError("times must be a list of finite numbers, none negative")
    if not continuous and np.any(values != np.floor(values)):
        raise SparseredError("the times of a discrete-time model must be whole numbers")
    late = values >= 2**53
    if not continuous and given[late].tolist() != values[late].tolist():
        raise LimitError("a number of steps past 2**53 must be one that a float holds exactly")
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
    return expectations(transition, continuous, starts, moments, outputs)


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


def log_likelihood(model: ModelParts, starts: csr_array, symbols: Any, times: Any) -> Array:
    """Log-probability of the symbols from each start."""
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
    if len(moments) != len(sequence) or np.any(np.diff(moments) < 0):
        raise SparseredError("times must hold one time for each symbol, in rising order")
    return log_likelihoods(model.transition, model.continuous, emission, starts, sequence, moments)


def stopped(transition: csr_array, continuous: bool, stops: Array) -> csr_array:
    """The transitions with those states made absorbing."""
    lengths = np.diff(transition.indptr)
    kept = np.repeat(~stops, lengths)
    indptr = np.zeros_like(transition.indptr)
    np.cumsum(np.where(stops, 0 if continuous else 1, lengths), out=indptr[1:])
    if not continuous:  # The first entry of the row becomes its self-loop.
        kept[transition.indptr[:-1][stops]] = True
    indices, data = transition.indices[kept], transition.data[kept]
    if not continuous:
        loops = indptr[:-1][stops]
        indices[loops], data[loops] = np.flatnonzero(stops), 1.0
    return from_parts(indptr, indices, data, len(stops))
