"""Running a chain for many steps: what that may cost, what rounding adds, and when to stop."""

import math
from collections.abc import Callable, Iterator
from typing import TypeAlias

import numpy as np
from scipy.sparse import csr_array

from sparsered._support import Array, Workers, parts, row_sums
from sparsered.errors import LimitError, notice
from sparsered.kernels import stepping as kernels
from sparsered.model import Model, derive
from sparsered.reduction import Attempt
from sparsered.solvers import poisson_weights

#: Takes a few words, and the fraction of the work that is done.
Report: TypeAlias = Callable[[str, float], object]

EPSILON = float(np.finfo(np.float64).eps)
#: The chance of more steps than ``step_counts`` lists is below this.
TAIL = 1e-30
_MOST_STEPS = 2e7
#: Steps, times stored entries, times passes.
MOST_WORK = 1e12
_CHUNK_WORK = 2**25
_STILL = 1e-3


def quotient(model: Model, blocks: Array, weights: Array) -> Model:
    """The reduced model whose error is to be bounded."""
    bare = derive(model, state_names=None, labels={}, rewards={}, transition_rewards={})
    return Attempt(bare, "given").merge(blocks, weights).model


def within(report: Report, begin: float, end: float) -> Report:
    """The report of a stage that takes this part of the whole."""
    return lambda text, done: report(text, begin + (end - begin) * done)


def most_steps(step_work: float, work: float = MOST_WORK) -> float:
    return min(_MOST_STEPS, work / step_work)


def check_work(horizon: float, rate: float, step_work: float) -> None:
    """Refuse a horizon that is too long, where each step takes that many operations."""
    if not rate * horizon <= (most := most_steps(step_work)):
        raise LimitError(
            f"the horizon {horizon:g} takes {rate * horizon:.1e} steps, past the limit of "
            f"{_MOST_STEPS:.0e} steps or {MOST_WORK:.0e} operations; for this model the horizon "
            f"can be about {most / rate:.2g} at most"
        )


def step_chances(mean: float, continuous: bool, tail: float) -> Array:
    """The chance of at least 0, 1, 2, ... steps, up to the first that is within ``tail``."""
    if not continuous:
        return np.broadcast_to(1.0, int(mean) + 1)
    first, weights = poisson_weights(mean)
    chances = np.cumsum(weights[::-1])[::-1]
    return np.concatenate([np.ones(first), chances[: np.count_nonzero(chances > tail) + 1]])


def step_counts(model: Model, horizon: float, rate: float, passes: int) -> Array:
    """The chances of the steps by the horizon, if so many passes over them can be afforded."""
    check_work(horizon, rate, passes * (model.n_states + model.n_transitions))
    return step_chances(rate * horizon, model.continuous, TAIL)


def step_rounding(step: csr_array) -> float:
    """The most that one product can change a value, relative to it, with rows that sum to 1."""
    longest = max(np.diff(step.indptr).max(), np.bincount(step.indices).max())
    # A uniformised diagonal is a difference, which magnifies its row's rounding up to 51 times.
    return float(
        np.abs(row_sums(step) - 1).max() + (longest + 64 * math.log2(longest + 1)) * EPSILON
    )


def chunks(n_steps: int, work: int) -> Iterator[slice]:
    """Runs of steps that are short enough for progress reports and interrupts."""
    size = min(max(_CHUNK_WORK // work, 1), 2**14)
    return (slice(first, min(first + size, n_steps)) for first in range(0, n_steps, size))


class Walk:
    """Distributions that move forward together, seen through the blocks of a partition."""

    def __init__(self, step: csr_array, starts: Array, blocks: Array, workers: Workers) -> None:
        self._matrix, self._blocks = parts(csr_array(step.T)), blocks.astype(np.uint32)
        self._n_starts, n_states = starts.shape
        padded = np.pad(starts, ((0, -len(starts) % kernels.PANEL), (0, 0)))
        self._panels = padded.reshape(-1, kernels.PANEL, n_states).transpose(0, 2, 1).copy()
        self._anchors, self._workers = self._panels[:0], workers
        self._n_blocks = int(blocks.max()) + 1
        #: The cost of one step.
        self.work = (step.nnz + n_states + 8 * self._n_blocks) * len(self._panels)
        #: How near the distributions have come back to where ``anchor`` found them, in the 1-norm.
        self.nearest = math.inf

    @property
    def distributions(self) -> Array:
        return self._panels.transpose(0, 2, 1).reshape(-1, len(self._blocks))[: self._n_starts]

    def anchor(self) -> None:
        self._anchors, self.nearest = self._panels.copy(), math.inf

    def advance(self, n_steps: int, *, compare: bool = False) -> Array:
        """The mass of each block after each step, as (steps, starts, blocks)."""
        n_panels = len(self._panels)
        sums = np.zeros((n_panels, n_steps, self._n_blocks, kernels.PANEL))
        distances = np.full((n_panels, n_steps), np.inf)
        arguments = self._matrix, self._blocks, self._anchors if compare else self._panels[:0]
        workers = self._workers.for_work(self.work * n_steps // 8)
        workers.over_ranges(kernels.advance, arguments, n_panels, self._panels, sums, distances)
        self.nearest = min(self.nearest, float(distances.max(axis=0).min()))
        return sums.transpose(1, 0, 3, 2).reshape(n_steps, -1, self._n_blocks)[:, : self._n_starts]


def doubling(walks: list[Walk], steps: int) -> Iterator[tuple[int, list[Array]]]:
    """Take the walks from that many steps to twice as many, and yield each chunk's size and masses.

    Only the last quarter is compared with the outset: late enough for a slow drift to show, and
    long enough to hold a whole period.
    """
    for walk in walks:
        walk.anchor()
    for length, compare in ((steps - steps // 4, False), (steps // 4, True)):
        for chunk in chunks(length, walks[0].work):
            size = chunk.stop - chunk.start
            yield size, [walk.advance(size, compare=compare) for walk in walks]


def settled(change: float, earlier: float) -> bool:
    """Whether the changes over two doublings of the time are small and fading. A leak's grow."""
    return change < 1e-13 or (change < _STILL and change <= earlier / 2)


def unsettled(horizon: float) -> None:
    notice(
        f"the model had not settled by time {horizon:g}, so the error is stated up to that time; "
        "pass horizon= (--horizon) for another"
    )
