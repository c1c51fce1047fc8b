"""Distributions and expected rewards at given times."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from sparsered._arrays import Array
from sparsered.errors import LimitError
from sparsered.solvers._uniformisation import poisson_weights, uniformised

_MOST_STEPS = 1e9


def _after_time(step: Any, mass: Array, mean_jumps: float) -> Array:
    first, weights = poisson_weights(mean_jumps)
    tails = np.cumsum(weights[::-1])[::-1]
    for _ in range(first):
        mass = step @ mass
    total = weights[0] * mass
    n_reached = -1
    for count, (weight, tail) in enumerate(zip(weights[1:], tails[1:], strict=True)):
        # Stop once no new state is reached and the tail cannot change the smallest entry.
        if tail < 1e-17 and count % 8 == 0:
            reached = total[total > 0]
            if len(reached) == n_reached and tail < 1e-17 * reached.min():
                break
            n_reached = len(reached)
        mass = step @ mass
        total += weight * mass
    return total


def evolve(
    transition: csr_array, continuous: bool, mass: Array, times: Array
) -> Iterator[tuple[int, Array]]:
    """For each time in rising order, its position and the (n, k) distributions at that time."""
    forward, rate = uniformised(transition, continuous)
    step = forward.T
    now = 0.0
    for position in np.argsort(times, kind="stable"):
        elapsed, now = times[position] - now, times[position]
        if continuous and elapsed:
            mass = _after_time(step, mass, rate * elapsed)
        elif not continuous:
            for _ in range(int(elapsed)):
                mass = step @ mass
        yield int(position), mass


def within_time(
    transition: csr_array, continuous: bool, reward: Array, time: float, cumulative: bool
) -> Array:
    """The expected reward at that time or up to it, from each state."""
    if continuous:
        step, rate = uniformised(transition)
        first, weights = poisson_weights(rate * time)
    elif time > _MOST_STEPS:
        raise LimitError(
            f"{time:.1e} steps pass the limit of {_MOST_STEPS:.0e}; ask for the long-run average"
        )
    else:
        step, rate, first, weights = transition, 1.0, int(time), np.ones(1)
    if cumulative:  # The mean time spent between two steps is the chance of the later one.
        weights = np.cumsum(weights[::-1])[::-1][1:]
    total = np.zeros(len(reward))
    for _ in range(first):
        if cumulative:
            total += reward
        reward = step @ reward
    for weight in weights:
        total += weight * reward
        reward = step @ reward
    return total / rate if cumulative else total
