"""From steps to time. A curve of a CTMC is a Poisson mixture of its uniformised chain's steps."""

import math
from itertools import pairwise

import numpy as np
from scipy.sparse import csr_array, vstack

from sparsered._support import Array, parts
from sparsered.approximation._stepping import step_chances
from sparsered.kernels import passes as kernels
from sparsered.solvers import poisson_weights

_EVEN_WINDOWS, _EARLY_WINDOWS = 6, 6
_EVEN_MEANS, _MEANS_PER_DOUBLING, _FIRST_MEAN = 64, 6, 1 / 64
# Where a bound is this many times the curve's highest point on the grid, the grid is made finer,
# up to so many means and Poisson weights.
_LOOSE, _MOST_MEANS, _MOST_WEIGHTS = 1.25, 2000, 2**20


class Clock:
    """The steps that matter up to a horizon, by which ``mean`` steps are expected.

    In continuous time, more than ``n_steps`` have a probability below ``tail``.
    """

    def __init__(self, mean: float, continuous: bool, tail: float, stretch: int) -> None:
        self.mean, self.continuous = mean, continuous and mean > 0
        #: The most steps that a pass takes between two reports of progress.
        self.stretch = stretch
        self.tail = tail if self.continuous else 0.0
        #: For each step, the probability that it is taken within the horizon.
        self.shares = np.array(step_chances(mean, self.continuous, tail))
        self.n_steps = len(self.shares)
        #: Few paths take more steps than this, even among those that lead to a rare output.
        self.reach = min(mean + 1 + 3 * math.sqrt(mean), self.n_steps)
        self.windows = self._windows()
        if self.continuous:
            self.omitted = max(1e-12 * tail, 1e-290)
            self.means = _grid(mean)
            self.poisson = self._weights(self.means)

    def _weights(self, means: Array) -> csr_array:
        """A row of Poisson weights for each of the means."""
        counts, rows = [], []
        for mean in means:
            first, weights = poisson_weights(mean)
            kept = np.flatnonzero(weights[: self.n_steps - first] > self.omitted / len(weights))
            counts.append(first + kept)
            rows.append(weights[kept])
        indptr = np.cumsum([0, *map(len, rows)])
        shape = len(rows), self.n_steps
        return csr_array((np.concatenate(rows), np.concatenate(counts), indptr), shape=shape)

    def _windows(self) -> list[tuple[int, int]]:
        """About a dozen spans that cover the steps: short ones first, then equal ones."""
        even = np.linspace(0, self.reach, _EVEN_WINDOWS + 1)[1:-1]
        early = np.geomspace(1, max(even[0], 1), _EARLY_WINDOWS + 1)[:-1]
        edges = np.concatenate([[0], early, even, [self.n_steps]]).round()
        return list(pairwise(np.unique(edges).astype(int).tolist()))

    def highest(self, *curves: Array) -> float:
        """A bound on all curves of one value per step, at every time. Later steps count as 0."""
        if not self.continuous or not np.isfinite(curves).all():
            return float(np.nan_to_num(curves, nan=np.inf, posinf=np.inf).max(initial=0.0))
        padded = [np.concatenate([values, [0.0, 0.0]]) for values in curves]
        while True:
            grid = self.means, parts(self.poisson), self.omitted
            bounds = np.max([kernels.highest_mixture(values, *grid) for values in padded], axis=0)
            reached = max(float((self.poisson @ values).max()) for values in curves)
            # Only the worst cells are halved, as a finer grid may show that the rest are close.
            loose = bounds > max(_LOOSE * reached, bounds.max() / 4)
            if not (reached > 0 and loose.any() and self._halve(np.flatnonzero(loose))):
                return float(bounds.max())

    def _halve(self, cells: Array) -> bool:
        """Put a mean in the middle of these cells, for all later curves too, if there is room."""
        means = np.setdiff1d((self.means[cells] + self.means[cells + 1]) / 2, self.means)
        n_weights = self.poisson.nnz + np.diff(self.poisson.indptr)[cells + 1].sum()
        if not 0 < len(means) <= _MOST_MEANS - len(self.means) or n_weights > _MOST_WEIGHTS:
            return False
        order = np.argsort(every := np.concatenate([self.means, means]))
        self.means = every[order]
        self.poisson = csr_array(vstack([self.poisson, self._weights(means)], format="csr"))[order]
        return True


def _grid(mean: float) -> Array:
    """Means from 0 to this one, close together both in ratio and in difference."""
    doublings = max(math.log2(mean / _FIRST_MEAN), 0)
    early = mean * 2 ** -np.arange(0, doublings, 1 / _MEANS_PER_DOUBLING)
    even = np.linspace(0, mean, _EVEN_MEANS + 1)
    return np.union1d(early[early < even[8]], even)
