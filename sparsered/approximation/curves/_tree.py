"""A nested family of partitions, grown by cutting the blocks that do most harm."""

from collections.abc import Callable
from functools import partial

import numpy as np

from sparsered._support import Array, Workers, parts
from sparsered.approximation.curves._sketch import Sketch
from sparsered.kernels import bisection as kernels

# Residuals are blind where the small model is still far off, so the scatter always counts too.
_LEAST_URGENCY = 1 / 3
# The weight of a state that stands for a class to which the forward pass never came.
_STAND_IN = 1e-300


class Tree:
    """Block b is cut off block ``parents[b]``, so the first d blocks make a partition of size d.

    States outside the sketch have no weight, and follow the lightest state of their class.
    """

    def __init__(self, sketch: Sketch, classes: Array, exposure: Array, workers: Workers) -> None:
        self.sketch, self.workers = sketch, workers
        border = sketch.features.shape[1] - len(sketch.pairs)
        self.points = sketch.features, sketch.occupations, border
        self.exposure = exposure[sketch.states] ** 2 if len(exposure) else exposure
        inside = classes[sketch.states]
        self.order = np.argsort(inside, kind="stable").astype(np.uint32)
        sizes = np.bincount(inside, minlength=classes.max() + 1)
        #: The span of ``order`` that each block holds.
        self.spans = np.stack([sizes.cumsum() - sizes, sizes.cumsum()], axis=1)
        self.parents, self.n_roots = np.arange(len(sizes)), len(sizes)
        self.urgencies, self.scatters = np.ones(len(sizes)), np.zeros((len(sizes), 2))
        self.scatters[sizes > 0] = self._scatters(self.spans[sizes > 0])

        self.weights = np.where(sizes[classes] > 0, 0.0, _STAND_IN)
        self.weights[sketch.states] = sketch.occupations
        lightest = np.full(len(sizes), np.inf)
        np.minimum.at(lightest, inside, sketch.occupations)
        leaders = np.flatnonzero(sketch.occupations == lightest[inside])
        # Past the sketch's states, ``leaves`` has one place for each class.
        places = len(inside) + np.arange(len(sizes))
        np.minimum.at(places, inside[leaders], leaders)
        self._places = places[classes]
        self._places[sketch.states] = np.arange(len(inside))

    @property
    def size(self) -> int:
        return len(self.parents)

    def leaves(self) -> Array:
        """The block of each state, in the finest partition."""
        leaves = np.arange(-len(self.order), self.n_roots, dtype=np.int32)
        rank = np.argsort(self.spans[:, 0])
        leaves[self.order] = np.repeat(rank, np.diff(self.spans)[rank, 0])
        return leaves[self._places]

    def ancestors(self, size: int) -> Array:
        """For each block, the one that holds it in the partition of this size."""
        blocks = np.concatenate([np.arange(size), self.parents[size:]])
        while blocks.max() >= size:
            blocks = blocks[blocks]
        return blocks.astype(np.int32)

    def grow(self, size: int) -> None:
        """Cut until there are so many blocks, or none is left to cut."""
        while self.size < size and len(wide := np.flatnonzero(np.diff(self.spans) > 1)):
            harm = self.urgencies[wide] * self.scatters[wide, 0] + self.scatters[wide, 1]
            # At least a share of the blocks is cut in each round, which keeps the rounds few.
            count = max(np.count_nonzero(harm >= harm.max() / 2), 1 + self.size // 64)
            chosen = wide[np.argsort(-harm, kind="stable")[: min(count, size - self.size)]]
            middles = self._over(self.spans[chosen], kernels.bisect, self.points, self.order)
            added = np.stack([middles, self.spans[chosen, 1]], axis=1)
            self.spans[chosen, 1] = middles
            scatters = self._scatters(np.concatenate([self.spans[chosen], added]))
            self.scatters[chosen] = scatters[: len(chosen)]
            self.scatters = np.concatenate([self.scatters, scatters[len(chosen) :]])
            self.spans = np.concatenate([self.spans, added])
            self.parents = np.concatenate([self.parents, chosen])
            self.urgencies = np.concatenate([self.urgencies, self.urgencies[chosen]])

    def reweigh(self, blocks: Array, shares: Array, times: Array) -> None:
        """Set each block's urgency: its share of the residual over its share of the scatter.

        The arguments describe the model of the finest partition: its state and the share in it
        for each original state, and its (windows, states) times from the mean start.
        """
        sketch, scatters = self.sketch, self.scatters[:, 0]
        flows = parts(sketch.arrivals), blocks[sketch.states], shares[sketch.states]
        rest = np.ascontiguousarray(times.T), sketch.values, sketch.pairs, self.order
        residuals = np.zeros(self.size)
        wide = scatters > 0
        residuals[wide] = self._over(self.spans[wide], kernels.residuals, *flows, *rest)
        if 0 < residuals.sum() < np.inf:
            ratios = residuals / residuals.sum() / np.maximum(scatters / scatters.sum(), 1e-100)
            self.urgencies = _LEAST_URGENCY + ratios

    def _scatters(self, spans: Array) -> Array:
        return self._over(spans, kernels.scatters, self.points, self.order, self.exposure)

    def _over(self, spans: Array, kernel: Callable[..., Array], *arguments: object) -> Array:
        """The kernel's result for each span, with about as many states on each thread."""
        sizes = spans[:, 1] - spans[:, 0]
        workers = self.workers.for_work(sizes.sum() * self.sketch.features.shape[1] // 4)
        shares = np.arange(1, workers.count) / workers.count
        cuts = np.searchsorted(sizes.cumsum() - sizes // 2, shares * sizes.sum())
        jobs = [partial(kernel, *arguments, part) for part in np.split(spans, cuts)]
        return np.concatenate(workers.run(jobs))
