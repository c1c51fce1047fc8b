"""A CTMC as a DTMC whose steps come at the times of a Poisson process (Jensen, 1953)."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.sparse import csr_array, diags_array

from sparsered._support import Array, row_sums
from sparsered.errors import LimitError

_MOST_JUMPS = 1e9
# Poisson weights are cut where they leave the float range, so that rare events keep their digits.
SMALLEST_WEIGHT = 1e-320


def with_diagonal(matrix: csr_array, diagonal: Array) -> csr_array:
    return csr_array(matrix + diags_array(diagonal))


def uniform_rate(*rates: csr_array) -> float:
    """A rate at which all these CTMCs can be uniformised."""
    # The margin keeps the diagonal clear of cancellation.
    return 1.02 * max(float(row_sums(matrix).max()) for matrix in rates) or 1.0


def uniformised(
    transition: csr_array, continuous: bool = True, rate: float | None = None
) -> tuple[csr_array, float]:
    """The matrix of one step, and the steps per unit of time. A DTMC is its own, at rate 1."""
    if not continuous:
        return transition, 1.0
    rate = rate or uniform_rate(transition)
    return with_diagonal(transition / rate, 1 - row_sums(transition) / rate), rate


def walk(step: Any, vectors: Array) -> Iterator[Array]:
    """``vectors``, ``step @ vectors``, and so on. Distributions need the transposed step."""
    while True:
        yield vectors
        vectors = step @ vectors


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
    below, above = below[below > SMALLEST_WEIGHT], above[above > SMALLEST_WEIGHT]
    weights = np.concatenate([below[::-1], [1.0], above])
    return mode - len(below), weights / weights.sum()


def poisson_mixtures(values: Array, mean_jumps: Array) -> Array:
    """For each mean, the rows of ``values`` mixed by a Poisson count. Later rows count as 0."""
    mixtures = np.zeros((len(mean_jumps), len(values)))
    for mixture, mean in zip(mixtures, mean_jumps, strict=True):
        first, weights = poisson_weights(mean)
        mixture[first : first + len(weights)] = weights[: max(len(values) - first, 0)]
    return mixtures @ values
