"""The checker's own uniformisation."""

import math

import numpy as np
from scipy.sparse import csr_array, diags_array

from sparsered._support import Array, row_sums


def uniformised(rates: csr_array, rate: float) -> csr_array:
    """The DTMC whose steps, taken at that Poisson rate, make up the CTMC."""
    return csr_array(rates / rate + diags_array(1 - row_sums(rates) / rate))


def poisson_weights(mean: float) -> Array:
    """The probabilities of 0, 1, 2, ... jumps, up to where they leave the range of floats."""
    counts = np.arange(1, int(mean + 40 * math.sqrt(mean)) + 200)
    # Ratios to the most likely count keep their digits, as logarithms of factorials would not.
    fewer, more = counts[counts <= mean], counts[counts > mean]
    weights = np.concatenate([np.cumprod(fewer[::-1] / mean)[::-1], [1.0], np.cumprod(mean / more)])
    weights /= weights.sum()
    return np.trim_zeros(np.where(weights > 1e-300, weights, 0.0), "b")
