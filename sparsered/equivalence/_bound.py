"""The check of an approximate result: its error at some times, against the bound that it states."""

import math
from collections.abc import Iterator

import numpy as np
from scipy.sparse import csr_array

from sparsered._support import Array, row_sums
from sparsered.equivalence import _align
from sparsered.equivalence._chain import Chain, chains
from sparsered.equivalence._numbers import Numbers
from sparsered.equivalence._uniform import poisson_weights, uniformised
from sparsered.equivalence._verdict import Equivalence
from sparsered.model import Model, Observe, exact_tolerance
from sparsered.reduction import Reduction

_BUDGET = 6e8
_MOST_STARTS = 16
_MOST_STEPS = 1024
_NEGLIGIBLE = 1e-18


def check_bound(model: Model, result: Reduction, observe: Observe = None) -> Equivalence:
    """Compare the observations at times 0, 1, 2, 4, ... with ``result.error_bound``.

    A CTMC's unit is its shortest mean waiting time. Of many starts, an even sample is taken.
    """
    seen = _align.observed(model, result.model, result.blocks, observe, False)
    starts = _align.starts(model, result.model, result.blocks)
    n_starts = starts[0].shape[0]
    sample = np.unique(np.linspace(0, n_starts - 1, _MOST_STARTS).astype(np.int64))
    rtol = exact_tolerance(model.precision)
    both = chains(model, result.model, seen, (starts[0][sample], starts[1][sample]), Numbers(rtol))
    rate = 1.0
    if model.continuous:
        rate = max(float(row_sums(chain.transition).max()) for chain in both) or 1.0
    cost = len(sample) * sum(chain.transition.nnz + chain.n_states for chain in both)
    most = min(_MOST_STEPS, max(2, _BUDGET / cost))
    counts = [0, *(2**k for k in range(int(math.log2(most)) + 1))]
    reason, largest = None, 0.0
    for count, *masses in zip(counts, *(_masses(c, rate, counts) for c in both), strict=True):
        error, bound = _error(both, masses), result.error_bound(count / rate)
        largest = max(largest, error)
        if error > bound + 4 * (count + 2) * rtol:
            reason = f"at time {count / rate:.6g} the error is {error:.3g}, not at most {bound:.3g}"
            break
    return Equivalence(
        equivalent=False,
        within_bound=reason is None,
        reason=reason
        or f"the error is at most {largest:.3g} at {len(counts)} times up to "
        f"{counts[-1] / rate:.6g}, from {len(sample):,} of {n_starts:,} starts",
        preserve="single-time",
        rtol=rtol,
        ignored=seen.ignored,
    )


def _masses(chain: Chain, rate: float, counts: list[int]) -> Iterator[Array]:
    """The (states, starts) distributions after each number of steps, or of mean waiting times."""
    assert chain.starts is not None
    step = csr_array(
        (uniformised(chain.transition, rate) if chain.continuous else chain.transition).T
    )
    mass = chain.starts.toarray().T
    for gap in np.diff(counts, prepend=0).tolist():
        weights = np.append(np.zeros(gap), 1.0)
        if chain.continuous and gap:
            weights = poisson_weights(gap)
            weights = np.trim_zeros(weights * (weights > _NEGLIGIBLE), "b")
        total = weights[0] * mass
        for weight in weights[1:]:
            mass = step @ mass
            total += weight * mass
        yield (mass := total)


def _error(both: tuple[Chain, Chain], masses: list[Array]) -> float:
    """The largest total variation distance. A reward counts relative to its range."""
    (first, second), (mass, other) = both, masses
    errors = [0.0]
    if first.emission is not None and second.emission is not None:
        gaps = first.emission.T @ mass - second.emission.T @ other
        errors.append(np.abs(gaps).sum(axis=0).max() / 2)
    theirs = second.labels | second.rewards
    for name, values in (first.labels | first.rewards).items():
        low, span = float(values.min()) / 2, float(np.ptp(values / 2))
        gaps = (values / 2 - low) @ mass - (theirs[name] / 2 - low) @ other
        errors.append(np.abs(gaps).max() / (span or abs(low) or 1.0))
    return float(max(errors))
