"""Forward evolution of a model: marginals and likelihoods, in discrete and continuous time."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.sparse import csr_array, diags_array

from sparsered._arrays import Array, parts, row_sums
from sparsered._observation import identity_emission, observes_state
from sparsered._validation import numeric
from sparsered.errors import LimitError, SparseredError

if TYPE_CHECKING:
    from sparsered.model import Model

_BATCH_ENTRIES = 2**23
_MOST_RESULT_ENTRIES = 2**30
_MOST_JUMPS = 1e9
# Poisson weights are cut where they leave the float range, so that rare events keep their digits.
_NEGLIGIBLE = 1e-300


def with_diagonal(matrix: csr_array, diagonal: Array) -> csr_array:
    return csr_array(matrix + diags_array(diagonal))


def checked_times(times: Any, continuous: bool) -> Array:
    values = np.atleast_1d(numeric(times, "times")).astype(np.float64)
    if values.ndim != 1 or not np.all((values >= 0) & (values < np.inf)):
        raise SparseredError("times must be a list of finite numbers, none negative")
    if not continuous and np.any(values != np.floor(values)):
        raise SparseredError("the times of a discrete-time model must be whole numbers")
    return values


def uniformised(rates: csr_array) -> tuple[csr_array, float]:
    """The DTMC whose steps, taken at the returned Poisson rate, make up the CTMC."""
    exits = row_sums(rates)
    # The margin keeps the diagonal clear of cancellation.
    rate = 1.02 * float(exits.max()) or 1.0
    return with_diagonal(rates / rate, 1 - exits / rate), rate


def poisson_weights(mean: float) -> tuple[int, Array]:
    """The first count that matters and the probabilities from there on, grown from the mode."""
    if mean > _MOST_JUMPS:
        raise LimitError(
            f"that time needs about {mean:.1e} steps of uniformisation, past the limit of "
            f"{_MOST_JUMPS:.0e}; ask for an earlier time or for the stationary distribution"
        )
    mode = int(mean)
    reach = int(40 * math.sqrt(mean)) + 200
    above = np.cumprod(mean / np.arange(mode + 1, mode + reach))
    below = np.cumprod(np.arange(mode, max(mode - reach, 0), -1) / (mean or 1.0))
    below, above = below[below > _NEGLIGIBLE], above[above > _NEGLIGIBLE]
    weights = np.concatenate([below[::-1], [1.0], above])
    return mode - len(below), weights / weights.sum()


def _after_time(step: Any, mass: Array, mean_jumps: float) -> Array:
    first, weights = poisson_weights(mean_jumps)
    tails = np.cumsum(weights[::-1])[::-1]
    for _ in range(first):
        mass = step @ mass
    total = weights[0] * mass
    n_reached = -1
    for count, (weight, tail) in enumerate(zip(weights[1:], tails[1:], strict=True)):
        # Stop once no new state is reached and the tail cannot change the smallest entry.
        if tail < 1e-17 and count % 8 == 0:
            reached = total[total > 0]
            if len(reached) == n_reached and tail < 1e-17 * reached.min():
                break
            n_reached = len(reached)
        mass = step @ mass
        total += weight * mass
    return total


def evolve(
    transition: csr_array, continuous: bool, mass: Array, times: Array
) -> Iterator[tuple[int, Array]]:
    """For each time in rising order, its position and the (n, k) distributions at that time."""
    forward, rate = uniformised(transition) if continuous else (transition, 1.0)
    step = forward.T
    now = 0.0
    for position in np.argsort(times, kind="stable"):
        elapsed, now = times[position] - now, times[position]
        if continuous and elapsed:
            mass = _after_time(step, mass, rate * elapsed)
        elif not continuous:
            for _ in range(int(elapsed)):
                mass = step @ mass
        yield int(position), mass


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
