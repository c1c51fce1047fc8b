"""The original's curves, and the proven error of another model against them.

At one uniformisation rate, the difference of two curves is a Poisson mixture of the differences
step by step. Each curve's differences are divided by a lower bound on its largest value and widened
by all that is in doubt. The highest and lowest of them at each step then enclose every curve.
"""

from collections.abc import Callable, Iterator
from functools import partial
from typing import TypeVar

import numpy as np

from sparsered._support import Array, Workers
from sparsered.approximation.curves._curves import Curves, Stepped
from sparsered.approximation.curves._walk import Tick

T = TypeVar("T")

_MOST_SAMPLES = 2**23


class Reference:
    """The scales of the original's curves. Unless ``spill`` is infinite, it can measure errors."""

    def __init__(self, curves: Curves, workers: Workers) -> None:
        self.curves, self.clock, self.workers = curves, curves.clock, workers
        #: For each bundle and curve, a lower bound on its largest size. Infinite if it stays 0.
        self.scales = np.empty((curves.n_bundles, curves.width))
        #: Classes of states that no block may span, if those curves are to stay 0.
        self.classes = np.zeros(curves.step.shape[0], dtype=np.int64)
        #: The largest share of a curve's scale that was cut off.
        self.spill = 0.0
        # No curve is known to stay 0 unless its onset lies past this step.
        self._last = np.finfo(float).max if self.clock.continuous else self.clock.n_steps - 1
        for spill, depths in self._each(self._survey):
            self.spill = max(self.spill, spill)
            if depths is not None:
                self.classes = refined(self.classes, depths)
        curves.tick = lambda _: None  # From here on, the candidate's passes report the progress.

    def _each(self, job: Callable[[int], T]) -> Iterator[T]:
        bundles = range(self.curves.n_bundles)
        for first in bundles[:: self.workers.count]:
            batch = bundles[first : first + self.workers.count]
            yield from self.workers.run([partial(job, bundle) for bundle in batch])

    def _survey(self, bundle: int) -> tuple[float, Array | None]:
        """Fill in a bundle's scales. Returns its spill, and its classes if it needs any."""
        curves, clock = self.curves, self.clock
        if clock.continuous:
            stride = 1 + len(clock.means) * curves.width // _MOST_SAMPLES
            poisson = clock.poisson[::-stride].tocsc()
            mixed, doubt = np.zeros((2, poisson.shape[0], curves.width))
        scales, seen = np.zeros(curves.width), np.zeros(curves.width, dtype=bool)
        for first, values, rounding, cut in curves.stretches(bundle):  # noqa: B007
            seen |= values.any(axis=0)
            if clock.continuous:
                weights = poisson[:, first : first + len(values)]
                mixed += weights @ values
                doubt += weights @ (rounding + 1e-8 * np.abs(values))
            else:
                scales = np.maximum(scales, (np.abs(values) - rounding).max(axis=0))
        if clock.continuous:
            scales = (np.abs(mixed) - doubt).max(axis=0)
        scales, depths = np.maximum(scales - cut, 0), None
        if not seen.all():
            distances = curves.distances(bundle)
            onsets = curves.onsets(distances)
            scales[silent := onsets > self._last] = np.inf
            if np.isfinite(onsets[silent]).any():  # A block across two depths makes a short cut.
                depths = np.minimum(distances, self._last + 1).astype(np.int64)
            elif silent.any():
                depths = np.isfinite(distances)
        self.scales[bundle] = scales
        return cut / float(scales.min()) if scales.min() else np.inf, depths

    def error(self, chain: Stepped, tick: Tick) -> float:
        """A bound on the relative error of each of this chain's curves, at every time."""
        theirs = Curves(chain, self.clock, self.curves.floor, tick, keep=False)
        envelope = np.full((2, self.clock.n_steps), -np.inf)
        for edges in self._each(partial(self._edges, theirs)):
            np.maximum(envelope, edges, out=envelope)
        return self.clock.highest(*envelope) * (1 + 1e-12)

    def _edges(self, theirs: Curves, bundle: int) -> Array:
        """For each step, how far a bundle's curves can be above the original's, and below."""
        scales, edges = self.scales[bundle], np.full((2, self.clock.n_steps), np.inf)
        silent = np.isinf(scales)
        if silent.any() and theirs.onsets(theirs.distances(bundle))[silent].min() <= self._last:
            return edges
        pairs = zip(self.curves.stretches(bundle), theirs.stretches(bundle), strict=True)
        for (first, values, rounding, cut), (_, other, other_rounding, other_cut) in pairs:
            with np.errstate(over="ignore"):
                gap = (other - values) / scales
                doubt = (rounding + other_rounding + (cut + other_cut)) / scales
            edges[0, first : first + len(gap)] = (doubt + gap).max(axis=1)
            edges[1, first : first + len(gap)] = (doubt - gap).max(axis=1)
        return edges


def refined(classes: Array, *keys: Array) -> Array:
    """Classes, numbered from 0, in which these non-negative whole numbers are constant too."""
    for key in keys:
        classes = classes * (int(key.max()) + 1) + key
        if classes.max() > 4 * len(classes):
            classes = np.unique(classes, return_inverse=True)[1]
    return (np.cumsum(np.bincount(classes) > 0) - 1)[classes]
