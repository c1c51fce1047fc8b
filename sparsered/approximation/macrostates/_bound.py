"""The largest difference in any group's probability, at any time up to the horizon.

Both chains are run side by side. Two CTMCs are uniformised at one rate, so that their difference at
any time is a Poisson mixture of the differences after whole steps. Slow groups take very many steps
to settle, so from time to time ``leap`` tries to cover all the remaining ones at once.
"""

import math

import numpy as np

from sparsered._support import SERIAL, Array, Workers, check_memory
from sparsered.approximation._stepping import (
    EPSILON,
    Report,
    Walk,
    chunks,
    doubling,
    quotient,
    settled,
    step_counts,
    step_rounding,
    unsettled,
)
from sparsered.approximation.macrostates._leap import Leap, leap
from sparsered.model import Model
from sparsered.solvers import uniform_rate, uniformised

# Up to this many states a leap follows each one, and otherwise up to this many groups.
_DENSE = 64
_MOST_LEAPING_STARTS = 256
# Without a horizon, a large model gets the first of these amounts of work, and a small one the
# second. Those in between get that many steps for each state.
_MOST_WORK, _LEAST_WORK, _STEPS_PER_STATE = 2e9, 1e8, 4
# A Poisson count passes its mean by this many deviations with a chance below 1e-13.
_DEVIATIONS = 8


class Bound:
    """Refuses too much work when it is made, and measures a partition when it is called."""

    def __init__(self, model: Model, n_groups: int, horizon: float | None, workers: Workers):
        self._model, self._horizon, self._workers = model, horizon, workers
        self._n_starts = n_groups if model.initial is None else model.initial.shape[0]
        n_rows = self._n_starts + min(n_groups, _DENSE)
        what = f"following {self._n_starts:,} starts over {model.n_states:,} states"
        check_memory(32 * n_rows * model.n_states, what, "pass one start as initial=")
        self._rate = uniform_rate(model.transition) if model.continuous else 1.0
        if model.continuous and model.n_states <= _DENSE and self._rate * (horizon or 0) < 1e4:
            self._rate *= 8  # Shorter steps follow the curves more closely.
        self._counts = None
        if horizon is not None:
            self._counts = step_counts(model, horizon, self._rate, self._n_starts)

    def __call__(self, blocks: Array, weights: Array, report: Report) -> tuple[float, float]:
        """The error, and the horizon up to which it holds."""
        run = _Run(self._model, blocks, weights, self._rate, self._counts, self._workers)
        if self._horizon is not None:
            return run.to_the_horizon(report), float(self._horizon)
        error, steps, finished = run.until_settled(report)
        if self._model.continuous:
            steps -= _DEVIATIONS * math.sqrt(steps)
        if not finished:
            unsettled(steps / self._rate)
        return error, steps / self._rate


class _Run:
    def __init__(
        self,
        model: Model,
        blocks: Array,
        weights: Array,
        rate: float,
        counts: Array | None,
        workers: Workers,
    ) -> None:
        reduced = quotient(model, blocks, weights)
        self._step, self._small = (
            uniformised(m.transition, m.continuous, rate)[0] for m in (model, reduced)
        )
        n_groups, self._blocks, self._counts = reduced.n_states, blocks, counts
        self._continuous = model.continuous
        self._n_starts = n_groups if model.initial is None else model.initial.shape[0]
        self._may_leap = n_groups <= _DENSE and self._n_starts <= _MOST_LEAPING_STARTS
        rows = [] if model.initial is None else [model.initial.toarray()]
        if not rows or (self._may_leap and len(blocks) > _DENSE):
            shares = weights / np.bincount(blocks, weights)[blocks]
            rows.append((blocks == np.arange(n_groups)[:, None]) * shares)
        starts = np.eye(n_groups) if reduced.initial is None else reduced.initial.toarray()
        self._walks = [
            Walk(self._step, np.vstack(rows), blocks, workers),
            Walk(self._small, starts, np.arange(n_groups), SERIAL),
        ]
        self._rounding = step_rounding(self._step) + step_rounding(self._small)
        # The largest difference so far, and its mean over the number of steps that are taken.
        self._steps, self._largest, self._mean = 0, 0.0, 0.0

    def to_the_horizon(self, report: Report) -> float:
        assert self._counts is not None
        last = len(self._counts) - 1
        while self._steps < last:
            for chunk in chunks(
                min(max(self._steps, 256), last - self._steps), self._walks[0].work
            ):
                self._record([walk.advance(chunk.stop - chunk.start) for walk in self._walks])
                report("measuring the error", self._steps / last)
            if last > 2 * self._steps and (found := self._leap(last - self._steps)).finished:
                return self._error(max(self._largest, found.error))
        return self._error(self._mean)

    def until_settled(self, report: Report) -> tuple[float, float, bool]:
        """The error, the steps that it covers, and whether both chains have settled by then."""
        work = self._walks[0].work
        most = min(max(_STEPS_PER_STATE * len(self._blocks), _LEAST_WORK / work), _MOST_WORK / work)
        self._record([walk.advance(128 if self._continuous else 8) for walk in self._walks])
        earlier, best = 0.0, (0.0, 0)
        while True:
            for _, masses in doubling(self._walks, self._steps):
                self._record(masses)
                report("measuring the error", min(self._steps / most, 1))
            change = max(walk.nearest for walk in self._walks)
            if settled(change, earlier):
                return self._error(self._largest), self._steps, True
            worth_trying = self._steps >= 256 or self._steps * work > _LEAST_WORK
            earlier, found = change, self._leap(None) if worth_trying else Leap()
            if found.finished or self._steps + found.steps > best[1]:
                best = self._error(max(self._largest, found.error)), self._steps + found.steps
            if found.finished or 2 * self._steps > most:
                return *best, found.finished

    def _record(self, masses: list[Array]) -> None:
        differences = np.abs(masses[0][:, : self._n_starts] - masses[1]).max(axis=(1, 2))
        records = np.maximum.accumulate(np.append(self._largest, differences))
        first, self._steps = self._steps + 1, self._steps + len(differences)
        self._largest = float(records[-1])
        if self._counts is not None:
            self._mean += float((np.diff(records) * self._counts[first : self._steps + 1]).sum())

    def _leap(self, steps: int | None) -> Leap:
        if not self._may_leap:
            return Leap()
        rows, small = (walk.distributions for walk in self._walks)
        basis = None if len(self._blocks) <= _DENSE else rows[-small.shape[1] :]
        chains = (self._step, rows[: self._n_starts]), (self._small, small)
        return leap(*chains, self._blocks, basis, steps, self._largest, self._rounding)

    def _error(self, difference: float) -> float:
        rounding = math.expm1(self._steps * self._rounding) + 4 * len(self._blocks) * EPSILON
        return min(difference * (1 + 1e-9) + rounding + 3e-12, 1.0)
