"""A pass: one vector taken through all the steps, forward from a start or back from an output."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from itertools import cycle

import numpy as np
from scipy.sparse import csr_array

from sparsered._support import Array, parts
from sparsered.approximation.curves._clock import Clock
from sparsered.kernels import passes as kernels

#: Operations between two reports of progress, and the most readings in one stretch.
_STRETCH_WORK, _STRETCH_READINGS = 2**26, 2**22

Tick = Callable[[float], object]


def stretch_length(step: csr_array) -> int:
    return min(max(_STRETCH_WORK // step.nnz, 16), 2**18)


@dataclass
class Walk:
    """The readings ``vector @ step**j @ readout``, without entries that fall to ``floor``.

    Iterating gives them in stretches, each with its first j. With ``keep`` they are computed once,
    and a later loop picks up where an earlier one stopped. Passes with one clock and equally many
    readings have the same stretches.
    """

    step: csr_array
    vector: Array
    readout: csr_array
    clock: Clock
    floor: float
    #: Called with the share of the pass that each stretch has done.
    tick: Tick
    keep: bool = False
    #: Whether to fill ``sums``: for each window of the clock, the vector's sum over its time.
    summed: bool = False
    sums: Array = field(init=False)
    #: The sizes of all entries that were left out so far, added up.
    lost: float = field(init=False, default=0.0)
    #: How many states the last stretch visited.
    spread: int = field(init=False, default=0)

    def __post_init__(self) -> None:
        self._kept: list[tuple[int, Array]] = []
        self._rest = self._stretches() if self.keep else None

    def __iter__(self) -> Iterator[tuple[int, Array]]:
        if self._rest is None:
            yield from self._stretches()
            return
        yield from self._kept
        for stretch in self._rest:
            self._kept.append(stretch)
            yield stretch

    def finish(self) -> "Walk":
        for _ in self:
            pass
        return self

    def _stretches(self) -> Iterator[tuple[int, Array]]:
        clock, (n_states, n_readings) = self.clock, self.readout.shape
        length = max(1, min(clock.stretch, _STRETCH_READINGS // (n_readings + 1)))
        vectors = np.stack([self.vector, np.zeros(n_states)])
        self.sums, self.lost = np.zeros((len(clock.windows) if self.summed else 1, n_states)), 0.0
        matrices = parts(self.step), parts(self.readout)
        for total, (begin, end) in zip(cycle(self.sums), clock.windows):
            for first in range(begin, end, length):
                shares = clock.shares[first : min(first + length, end)]
                readings = np.zeros((len(shares), n_readings))
                lost, self.spread = kernels.advance(
                    *matrices, vectors, self.floor, shares, total, readings
                )
                self.lost += lost
                self.tick(len(shares) / clock.n_steps)
                yield first, readings


def summing_walk(step: csr_array, vector: Array, clock: Clock, floor: float, tick: Tick) -> Walk:
    """A pass that is made for its ``sums`` alone."""
    return Walk(step, vector, csr_array((len(vector), 0)), clock, floor, tick, True, True)
