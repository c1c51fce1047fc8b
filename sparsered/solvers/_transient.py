"""Distributions and expected rewards at given times, from sums of nonnegative terms only."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse import csr_array, eye_array

from sparsered._support import Array
from sparsered.solvers._schedule import Costs, schedule
from sparsered.solvers._underflow import doubted, mend
from sparsered.solvers._uniformisation import SMALLEST_WEIGHT, poisson_weights, uniformised

_BATCH_ENTRIES = 2**23
_COSTS = Costs(call=5000, dense=1 / 16, sparse=1, entry_bytes=8)
_SMALLEST_FLOAT = 5e-324
# The steps by which a short Poisson series can outlast its mean.
_EXTRA_STEPS = 200


class _Clock:
    """Moves vectors across the gaps from one time to the next, in rising order."""

    def __init__(
        self, transition: csr_array, continuous: bool, times: Array, n_vectors: int
    ) -> None:
        self.continuous, self.order = continuous, np.argsort(times, kind="stable")
        self.step, self.rate = uniformised(transition, continuous)
        self.times = times[self.order]
        gaps = np.diff(self.times, prepend=0.0)
        self.plan = schedule(self.step, self.rate if continuous else None, gaps, n_vectors, _COSTS)

    @cached_property
    def powers(self) -> list[Array]:
        """The dense matrices of 1, 2, 4, ... units of time."""
        if not self.plan.n_powers:
            return []
        powers = [_stochastic(self.stepped(self.step, np.eye(self.step.shape[0]), self.plan.unit))]
        while len(powers) < self.plan.n_powers:
            powers.append(_stochastic(powers[-1] @ powers[-1]))
        return powers

    def lost(self, times: Array, n_terms: int, scale: Array | float) -> Array:
        """The most that underflow takes from an answer, if a step sums ``n_terms`` products.

        ``scale`` is what the answer would be at most, were no probability small.
        """
        with np.errstate(over="ignore"):
            steps = self.rate * times + _EXTRA_STEPS
            if self.plan.n_powers:  # What the first power lacks is lacking in each unit of time.
                lost = SMALLEST_WEIGHT * steps * self.step.shape[0]
            else:
                lost = (_SMALLEST_FLOAT * steps * n_terms) + SMALLEST_WEIGHT * len(times)
            return lost * np.maximum(scale, 1)

    def stepped(self, step: Any, vectors: Array, time: float) -> Array:
        if self.continuous:
            return _after_jumps(step, vectors, self.rate * time) if time else vectors
        for _ in range(int(time)):
            vectors = step @ vectors
        return vectors

    def distributions(self, mass: Array) -> Iterator[tuple[int, Array]]:
        step = self.step.T
        for k, position in enumerate(self.order):
            mass, units = self.stepped(step, mass, self.plan.rests[k]), int(self.plan.units[k])
            if units and k and not self.continuous:  # A periodic chain needs the gap to the step.
                units = int(self.times[k]) - int(self.times[k - 1])
            for level, power in enumerate(self.powers if units else ()):
                if units >> level & 1:
                    mass = power.T @ mass
            yield int(position), mass

    def earned(self, reward: Array, time: float) -> Array:
        """The total reward before that time, by steps."""
        first, weights = int(time), np.ones(1)
        if self.continuous:
            first, weights = poisson_weights(self.rate * time)
        total = np.zeros(len(reward))
        for _ in range(first):
            total += reward
            reward = self.step @ reward
        # The mean time spent between two steps is the chance of the later one.
        for weight in np.cumsum(weights[::-1])[::-1][1:]:
            total += weight * reward
            reward = self.step @ reward
        return total / self.rate


def _stochastic(matrix: Array) -> Array:
    # Left alone, the error in a row's sum would double with each squaring.
    return matrix / matrix.sum(axis=1, keepdims=True)


def _after_jumps(step: Any, mass: Array, mean_jumps: float) -> Array:
    first, weights = poisson_weights(mean_jumps)
    tails = np.cumsum(weights[::-1])[::-1]
    for _ in range(first):
        mass = step @ mass
    total = weights[0] * mass
    largest, n_reached = np.abs(mass).max(), -1
    for count, (weight, tail) in enumerate(zip(weights[1:], tails[1:], strict=True)):
        # Stop once no new state is reached and the tail cannot change the smallest entry.
        if tail < 1e-17 and count % 8 == 0:
            reached = np.abs(total[total != 0])
            if len(reached) == n_reached and tail * largest <= 1e-17 * reached.min(initial=np.inf):
                break
            n_reached = len(reached)
        mass = step @ mass
        total += weight * mass
    return total


def expectations(
    transition: csr_array, continuous: bool, starts: csr_array, times: Array, outputs: csr_array
) -> Array:
    """Expected outputs as (starts, times, outputs)."""
    n_starts = starts.shape[0]
    clock = _Clock(transition, continuous, times, n_starts)
    result = np.empty((n_starts, len(times), outputs.shape[1]))
    batch = max(1, _BATCH_ENTRIES // transition.shape[0])
    for first in range(0, n_starts, batch):
        mass = np.ascontiguousarray(starts[first : first + batch].toarray().T)
        for position, current in clock.distributions(mass):
            result[first : first + batch, position] = (outputs.T @ current).T
    scales = np.zeros(outputs.shape[1])
    np.maximum.at(scales, outputs.indices, np.abs(outputs.data))
    if doubted(np.zeros(1), clock.lost(times, clock.step.nnz, scales.max(initial=0))).any():
        doubts = doubted(result, clock.lost(times[:, None], clock.step.nnz, scales))
        if doubts.any():
            mend(result, doubts, transition, continuous, starts, times, outputs)
    return result


def within_time(
    transition: csr_array, continuous: bool, reward: Array, time: float, cumulative: bool
) -> Array:
    """The expected reward at that time or up to it, from each state."""
    times = np.array([time])
    clock = _Clock(transition, continuous, times, 1)
    units, rest = int(clock.plan.units[0]), clock.plan.rests[0]
    values = clock.earned(reward, rest) if cumulative else clock.stepped(clock.step, reward, rest)
    # What is earned in the time that the power at hand spans.
    earned = clock.earned(reward, clock.plan.unit) if cumulative and units else 0 * reward
    for level, power in enumerate(clock.powers):
        if level:
            earned = earned + clock.powers[level - 1] @ earned
        if units >> level & 1:
            values = earned + power @ values
    lost = clock.lost(times, np.diff(clock.step.indptr).max(), np.abs(reward).max())
    with np.errstate(over="ignore"):
        doubts = doubted(values, lost * (max(time, 1) if cumulative else 1))
    if doubts.any():
        values, shape = values.copy(), (-1, 1, 1)
        question = eye_array(len(reward), format="csr"), times, csr_array(reward[:, None])
        mend(
            values.reshape(shape),
            doubts.reshape(shape),
            transition,
            continuous,
            *question,
            cumulative,
        )
    return values
