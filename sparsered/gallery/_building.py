"""What the generators share: checks of their arguments, the size limit, and matrix assembly."""

import numbers
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from sparsered._support import Array, check_memory
from sparsered.errors import LimitError, SparseredError

#: No generator builds more. The matrix alone then takes 6 GB.
MAX_TRANSITIONS = 500_000_000


def whole(name: str, value: Any, least: int) -> int:
    """The argument as a Python integer, whose products cannot overflow."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise SparseredError(f"{name} must be a whole number of at least {least}, not {value!r}")
    return int(value)


def chance(name: str, value: Any) -> float:
    """The argument as a probability strictly between 0 and 1."""
    if not isinstance(value, numbers.Real) or not 0 < float(value) < 1:
        raise SparseredError(f"{name} must be a number above 0 and below 1, not {value!r}")
    return float(value)


def seeded(seed: Any) -> np.random.Generator:
    return np.random.default_rng(whole("seed", seed, 0))


def power(base: int, exponent: int) -> int:
    """``base ** exponent`` for a size check. Past the limit it stops growing, to stay cheap."""
    return base ** min(exponent, 64)


def check_size(n_transitions: int, bytes_each: int, **arguments: int) -> None:
    """Refuse, before any memory is taken, a model of about that many transitions.

    ``bytes_each`` is the generator's peak memory for each transition, which a test measures.
    """
    given = " and ".join(f"{name}={value}" for name, value in arguments.items())
    if n_transitions > MAX_TRANSITIONS:
        raise LimitError(
            f"with {given} the model would pass the gallery's limit of {MAX_TRANSITIONS:,} "
            "transitions; ask for a smaller one"
        )
    check_memory(n_transitions * bytes_each, f"with {given} the model", "ask for a smaller one")


def from_table(targets: Array, weights: Array, n_columns: int | None = None) -> csr_array:
    """The matrix whose row i has ``weights[i, k]`` in column ``targets[i, k]``.

    Zeros and repeats are left for ``Model`` to tidy.
    """
    n_rows, width = targets.shape
    indptr = np.arange(0, n_rows * width + 1, width, dtype=np.int32)
    return csr_array(
        (weights.ravel(), targets.astype(np.int32, copy=False).ravel(), indptr),
        shape=(n_rows, n_columns or n_rows),
    )


def from_moves(n_states: int, moves: Sequence[tuple[Any, Any]]) -> csr_array:
    """The matrix of some moves, each a target and a weight per state; weight 0 disables it."""
    targets = np.empty((n_states, len(moves)), dtype=np.int32)
    weights = np.empty((n_states, len(moves)))
    for column, (target, weight) in enumerate(moves):
        targets[:, column], weights[:, column] = target, weight
    # A disabled move may point outside the model.
    targets[weights == 0] = 0
    return from_table(targets, weights)
