"""A bound on the Kullback-Leibler divergence between the laws of the observed sequences.

Seeing the blocks as well as the symbols can only raise the divergence. Given all that was seen, the
next block follows a mixture of the rows of the present block's states. So by the chain rule and by
convexity, the divergence is at most the expected sum, along the original's path, of

    KL(P(i, blocks) || reduced P(b(i), .))   for each step out of state i, and
    KL(C(i, .) || reduced C(b(i), .))        for each symbol emitted in it.

A horizon of H steps covers the H + 1 symbols of times 0 to H, and the error is the sum over H.
A CTMC pays ``sum of q log(q / r) - q + r`` over the rates into other blocks, per unit of time. Its
symbols are read at any floor(H) + 1 fixed times, each charged as much as the worst time.
"""

import math
from copy import copy
from functools import partial

import numpy as np
from scipy.sparse import csr_array

from sparsered._support import SERIAL, Array, Workers, parts, row_sums
from sparsered.approximation._stepping import (
    EPSILON,
    TAIL,
    Report,
    Walk,
    chunks,
    doubling,
    quotient,
    settled,
    step_counts,
    step_rounding,
    unsettled,
    within,
)
from sparsered.kernels import divergence, stepping
from sparsered.model import Model
from sparsered.solvers import uniformised

# About how many passes a search makes when each bound needs its own.
_PASSES = 20
# Without a horizon: the steps, and the work of all the passes, that settling may take.
_FEWEST_STEPS, _SETTLING_STEPS, _SETTLING_WORK = 128, 2**20, 4e9
# A state that is never visited still needs a share of its block.
_LEAST_WEIGHT = 1e-40
_STANDS_OUT = 1.3
# Expected costs that can change by no more than this share are taken as level.
_LEVEL = 1e-4


class Bound:
    """The occupation of each state up to the horizon, and the bound for any partition."""

    def __init__(self, model: Model, horizon: float | None, workers: Workers, report: Report):
        self.model, self._workers = model, workers
        self.step, rate = uniformised(model.transition, model.continuous)
        initial, n_states = model.initial, model.n_states
        # Only then does the occupation give the bound, with no pass of its own.
        self._direct = initial is not None and initial.shape[0] == 1
        self._direct &= not (model.continuous and model.emission is not None)
        passes = 2 if self._direct else _PASSES
        if horizon is None:
            horizon = self._settling_time(rate, passes, within(report, 0, 0.6))
            report = within(report, 0.6, 1)
        self.horizon = float(horizon)
        counts = step_counts(model, horizon, rate, passes)
        # The time spent after k steps and before the next, up to the horizon.
        self._stays = counts[1:] / rate if model.continuous else counts[1:]
        self._length = horizon or 1.0
        self._n_symbols = math.floor(horizon) + 1
        self._slip = step_rounding(self.step)
        #: The stored entries that one bound may have to read.
        self.work = self.step.nnz * (1 if self._direct else len(counts))
        self._rounding = math.exp(
            len(counts) * self._slip + (n_states + 2 * len(counts)) * EPSILON + 1e-10
        )
        #: Symbols for each step of ``step``.
        self.symbol_rate = self._n_symbols / (self._length * rate)
        #: Steps of ``step`` in a unit of time.
        self.rate = rate
        self._weigh(np.ones(n_states if initial is None else initial.shape[0]), report)

    def _weigh(self, mixture: Array, report: Report | None) -> None:
        self._mixture, initial = mixture / mixture.sum(), self.model.initial
        start = self._mixture if initial is None else self._mixture @ initial
        self._last = start / start.sum()
        self._occupation = _accumulate(
            csr_array(self.step.T), self._last, self._stays, False, report
        )
        weights = self._occupation + self._last / self.rate
        self.weights = weights / weights.sum() + _LEAST_WEIGHT

    def towards_worst_starts(self, blocks: Array) -> "Bound | None":
        """The same with more weight on the starts that these blocks serve badly, if any."""
        errors = self._errors(blocks)
        mean = (self._mixture * errors).sum()
        if not _STANDS_OUT * mean < errors.max() < math.inf:
            return None
        shifted = copy(self)
        shifted._weigh(self._mixture * (0.5 + errors / mean) ** 2, None)
        return shifted

    def _settling_time(self, rate: float, passes: int, report: Report) -> float:
        # Uneven mixtures of the starts, as an even one may happen to be stationary.
        initial, n_states = self.model.initial, self.model.n_states
        shape = stepping.PANEL, n_states if initial is None else initial.shape[0]
        mixtures = np.random.default_rng(0).random(shape) ** 8
        mixtures /= mixtures.sum(axis=1, keepdims=True)
        starts = mixtures if initial is None else mixtures @ initial
        walk = Walk(self.step, starts, np.zeros(n_states), SERIAL)
        most = min(_SETTLING_STEPS, max(_SETTLING_WORK / (passes * walk.work), _FEWEST_STEPS))
        steps, earlier = 8, 0.0
        walk.advance(steps)
        while 2 * steps <= most:
            done = steps
            for size, _ in doubling([walk], steps):
                done += size
                report("running until the model settles", done / most)
            steps *= 2
            if settled(walk.nearest, earlier):
                break
            earlier = walk.nearest
        else:
            unsettled(steps / rate)
        return steps / rate

    def __call__(self, blocks: Array) -> float:
        """The error of these blocks, which are numbered by first appearance."""
        return float(self._errors(blocks).max())

    def _errors(self, blocks: Array) -> Array:
        """The bound from each start."""
        model = self.model
        reduced = quotient(model, blocks, self.weights)
        if reduced.n_states == model.n_states:
            return np.zeros(1)
        moving = self._costs(model.transition, reduced.transition, blocks, blocks, model.continuous)
        emitting = np.zeros(model.n_states)
        if model.emission is not None:
            symbols = np.arange(model.emission.shape[1], dtype=np.int32)
            emitting = self._costs(model.emission, reduced.emission, blocks, symbols, False)
        if not np.isfinite(worst := moving.max() + emitting.max()):
            return np.full(1, math.inf)
        # This covers the Poisson tail, and values that were too small to keep.
        lost = 4 * TAIL * worst * (self._length + 1)
        return (self._totals(moving, emitting) + lost) * self._rounding / self._length

    def _costs(
        self, matrix: csr_array, reduced: csr_array, blocks: Array, columns: Array, rates: bool
    ) -> Array:
        costs = np.empty(len(blocks))
        arguments = parts(matrix), columns, blocks, parts(reduced), row_sums(reduced), rates
        self._workers.over_ranges(divergence.divergences, arguments, len(blocks), costs)
        return costs

    def _totals(self, moving: Array, emitting: Array) -> Array:
        """The expected sum of the costs, from each start."""
        model, every = self.model, np.broadcast_to(1.0, len(self._stays) + 1)
        if self._direct:
            return (self._occupation * (moving + emitting) + self._last * emitting).sum(
                keepdims=True
            )
        jobs = [partial(self._expected, moving, self._stays, False)]
        if emitting.any():
            jobs.append(partial(self._expected, emitting, every, model.continuous))
        totals, *symbols = self._workers.run(jobs)
        totals += sum(symbols) * (self._n_symbols if model.continuous else 1)
        if (initial := model.initial) is not None:
            totals = initial @ totals / row_sums(initial)
        return totals

    def _expected(self, costs: Array, shares: Array, peak: bool) -> Array:
        """From each state, the sum or the peak of the expected costs. ``costs`` takes the steps."""
        total, done = np.zeros(len(costs)), 0
        while done < len(shares):
            part = _accumulate(self.step, costs, shares[done : 2 * done + 32], peak)
            total, done = np.maximum(total, part) if peak else total + part, 2 * done + 32
            # No later step changes any value by more than the most that this one does.
            rise = np.abs(self.step @ costs - costs).max() + self._slip * costs.max()
            later = costs + rise * max(len(shares) - done, 0)
            if done < len(shares) and (later - costs).max() <= _LEVEL * costs.mean():
                return np.maximum(total, later) if peak else total + shares[done:].sum() * later
        return total


def _accumulate(
    matrix: csr_array, vector: Array, shares: Array, peak: bool, report: Report | None = None
) -> Array:
    """The sum of ``shares[k] * matrix**k @ vector``, or the peaks. ``vector`` takes the steps."""
    total = np.zeros(len(vector))
    for chunk in chunks(len(shares), matrix.nnz + len(vector)):
        stepping.accumulate(parts(matrix), vector, shares[chunk].copy(), peak, total)
        if report:
            report("weighing the states", chunk.stop / len(shares))
    return total
