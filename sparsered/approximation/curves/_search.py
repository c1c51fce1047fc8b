"""The search for a small partition whose measured error is small enough."""

import math
import threading
from collections.abc import Callable, Iterator

import numpy as np

from sparsered._support import Array, Workers
from sparsered.approximation._fit import Fit
from sparsered.approximation._stepping import check_work
from sparsered.approximation.curves._clock import Clock
from sparsered.approximation.curves._curves import Stepped
from sparsered.approximation.curves._horizon import settling_time, step_work
from sparsered.approximation.curves._reference import Reference, refined
from sparsered.approximation.curves._sketch import Sketch, survey
from sparsered.approximation.curves._tree import Tree
from sparsered.approximation.curves._walk import Tick, stretch_length, summing_walk
from sparsered.errors import SparseredError
from sparsered.model import Model, check_mixable
from sparsered.reduction import Attempt, Reduction

#: The error for which the passes are made when only a size is asked for.
_FINE_ERROR = 1e-8
#: The first Poisson tail, and the most that may be cut off a curve, as shares of the error.
_FIRST_TAIL, _MOST_SPILL = 1e-8, 0.05
_LEAST_TAIL = 1e-260
_MOST_STARTS_APART, _FIRST_CUTS = 16, 16
_LEAST_GROWTH, _MOST_GROWTH, _RESOLUTION = 1.25, 3.0, 1.01


def approximate_curves(
    model: Model,
    *,
    error: float | None,
    states: int | None,
    horizon: float | None,
    workers: Workers,
    progress: Callable[[str, float], object],
) -> Fit:
    """A partition and weights that keep every curve of the model within a proven error.

    From each start and at every time up to the horizon, each output's expected value is off by at
    most ``Fit.error`` times the largest size that it has from that start in that time. The model
    must observe something. ``progress`` may be called from a worker thread.
    """
    meter, chain, n_states = _Meter(progress), Stepped.of(model), model.n_states
    if horizon is None:
        horizon = settling_time(chain, meter.stage("running until the model settles", 0.2))
    else:
        check_work(horizon, chain.rate, step_work(chain))
    most, trials = min(states or n_states, n_states), dict[int, float]()
    identity = 0.0, np.arange(n_states, dtype=np.int32), np.ones(n_states)
    best = (np.inf, *identity[1:])
    if most < n_states or error:
        reference, sketch = _survey(chain, horizon, error or _FINE_ERROR, workers, meter)
        # No error below this can be proved.
        doubt = reference.spill + reference.curves.rounding
        if doubt < (error if error and most == n_states else np.inf):
            for classes in _first_classes(model, reference, most):
                tree = Tree(sketch, classes, _exposure(chain), workers)
                search = _Search(model, chain, reference, tree, meter, trials)
                found = search.run(error, min(most, n_states - 1))
                best = min(best, (*found, tree.weights), key=lambda fit: fit[0])
                if most == n_states or _meets(best[0], error):
                    break
    if not _meets(best[0], error) and most < n_states:
        raise _refusal(error, most, best[0])
    reached, blocks, weights = best if _meets(best[0], error) else identity
    trials[int(blocks.max()) + 1] = reached
    progress("done", 1.0)
    finite = tuple(pair for pair in sorted(trials.items()) if pair[1] < np.inf)
    return Fit(blocks, weights, reached, float(horizon), finite)


def _meets(reached: float, error: float | None) -> bool:
    return reached < np.inf and (error is None or reached <= error)


def _refusal(error: float | None, most: int, reached: float) -> SparseredError:
    if reached < np.inf:
        return SparseredError(
            f"the error {error:g} was not met in {most:,} states: the best found is {reached:.2g}; "
            "allow more states or a larger error"
        )
    return SparseredError(
        f"no error could be proved in {most:,} states, as happens when an output stays at or "
        "next to 0 from some start; allow more states, or observe less"
    )


class _Meter:
    """Progress that only rises: each stage takes a share of what is left."""

    def __init__(self, progress: Callable[[str, float], object]) -> None:
        self.progress, self.done, self.lock = progress, 0.0, threading.Lock()

    def stage(self, text: str, share: float) -> Tick:
        room = share * (1 - self.done)
        end = self.done + room

        def tick(part: float) -> None:
            with self.lock:
                self.done = max(self.done, min(self.done + part * room, end))
                self.progress(text, self.done)

        tick(0.0)
        return tick


def _survey(
    chain: Stepped, horizon: float, error: float, workers: Workers, meter: _Meter
) -> tuple[Reference, Sketch]:
    """The passes, made again with less cut off if an output proves to be rare."""
    error = min(max(error, _LEAST_TAIL), 1)
    tail = max(_FIRST_TAIL * error, _LEAST_TAIL)
    while True:
        clock = Clock(chain.rate * horizon, chain.continuous, tail, stretch_length(chain.step))
        tick = meter.stage(f"following the model for {clock.n_steps:,} steps", 0.7)
        reference, sketch = survey(chain, clock, 1e-4 * tail / clock.n_steps, workers, tick)
        excess = reference.spill / (_MOST_SPILL * error)
        if excess <= 1 or tail == _LEAST_TAIL:
            return reference, sketch
        tail = max(tail / (100 * excess) if excess < np.inf else tail**3, _LEAST_TAIL)


def _first_classes(model: Model, reference: Reference, most: int) -> Iterator[Array]:
    """Partitions to begin with, of at most so many blocks. Later ones keep less apart."""
    starts, initial = np.zeros(model.n_states, dtype=np.int64), model.initial
    if initial is not None and initial.shape[0] <= _MOST_STARTS_APART:
        certain = initial.indices[initial.data == 1]
        starts[certain] = 1 + np.arange(len(certain))
    silent, labels, tried = reference.classes, list(model.labels.values()), list[Array]()
    options = [[*labels, silent, starts], [*labels, silent], labels, [silent], []]
    for rank, keys in enumerate(options):
        classes = refined(np.zeros_like(starts), *keys)
        if classes.max() < most and not any(np.array_equal(classes, old) for old in tried):
            if rank > 2:  # Labels turn into rewards.
                check_mixable(model)
            tried.append(classes)
            yield classes


def _exposure(chain: Stepped) -> Array:
    """With several starts, each state's largest share in one. That much of its error shows."""
    if chain.starts.shape[0] == 1:
        return np.empty(0)
    exposure = np.zeros(chain.starts.shape[1])
    np.maximum.at(exposure, chain.starts.indices, chain.starts.data)
    return exposure


def _assemble(model: Model, blocks: Array, weights: Array) -> Reduction:
    return Attempt(model, "given").merge(blocks, weights)


class _Search:
    """Grows a tree until its finest partition is good enough, then looks among the coarser ones."""

    def __init__(
        self,
        model: Model,
        chain: Stepped,
        reference: Reference,
        tree: Tree,
        meter: _Meter,
        trials: dict[int, float],
    ) -> None:
        self.model, self.chain, self.reference, self.tree = model, chain, reference, tree
        self.meter, self.trials = meter, trials

    def run(self, error: float | None, most: int) -> tuple[float, Array]:
        """The first error within ``error`` or else the best, and its blocks."""
        tree, errors = self.tree, {}
        if tree.size > most:
            return np.inf, tree.leaves()
        tree.grow(min(tree.size + _FIRST_CUTS, most))
        while True:
            leaves, size = tree.leaves(), tree.size
            finest = _assemble(self.model, leaves, tree.weights)
            chain = self.chain.reduced(finest.model, finest.blocks)
            errors[size] = self._measure(chain)
            if errors[size] <= (error or 0) or size == most:
                break
            tree.reweigh(finest.blocks, finest.weights, self._times(chain))
            # Errors tend to fall with the square of the size.
            growth = math.sqrt(errors[size] / (error or _FINE_ERROR))
            tree.grow(min(math.ceil(size * min(max(growth, _LEAST_GROWTH), _MOST_GROWTH)), most))
            if tree.size == size:
                break

        # Coarser partitions come cheaply from the finest model, and differ only by rounding.
        of_state = np.empty(size, dtype=np.int32)
        of_state[finest.blocks] = leaves
        weights, estimates = np.bincount(finest.blocks, tree.weights), dict(errors)

        def estimate(size: int) -> float:
            coarse = _assemble(finest.model, tree.ancestors(size)[of_state], weights)
            blocks = coarse.blocks[finest.blocks]
            estimates[size] = self._measure(self.chain.reduced(coarse.model, blocks))
            return estimates[size]

        if error and errors[size] <= error:
            low, high = max((s for s in errors if s < size), default=tree.n_roots - 1), size
            while high > max(low + 1, low * _RESOLUTION):
                middle = max(round(math.sqrt(low * high)), low + 1)
                low, high = (low, middle) if estimate(middle) <= error else (middle, high)
        else:  # The error does not fall steadily, so a size just below may be better.
            near = {math.ceil(size / _RESOLUTION**power) for power in (4, 8, 12)} | {size - 1}
            for smaller in sorted(near - set(errors)):
                if smaller >= tree.n_roots:
                    estimate(smaller)

        def rank(pair: tuple[int, float]) -> tuple[float, int]:
            return max(pair[1], error or 0), pair[0]

        # The bound is for the very model that the caller will assemble.
        size = min(estimates.items(), key=rank)[0]
        if size not in errors:
            chosen = _assemble(self.model, tree.ancestors(size)[leaves], tree.weights)
            errors[size] = self._measure(self.chain.reduced(chosen.model, chosen.blocks))
        size, reached = min(errors.items(), key=rank)
        return reached, tree.ancestors(size)[leaves]

    def _measure(self, chain: Stepped) -> float:
        size = chain.step.shape[0]
        share = 0.05 + 0.3 * chain.step.nnz / self.chain.step.nnz
        tick = self.meter.stage(f"measuring {size:,} states", share)
        self.trials[size] = self.reference.error(chain, tick)
        return self.trials[size]

    def _times(self, chain: Stepped) -> Array:
        """The small model's time in each window and state."""
        curves, tick = self.reference.curves, self.meter.stage("choosing blocks to cut", 0.02)
        walk = summing_walk(chain.step, chain.mean_start, curves.clock, curves.floor, tick)
        return walk.finish().sums
