"""A model's curves, one for each start and output, step by step and with what is left in doubt."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from sparsered._support import Array, by_block, entry_rows, from_parts, one_per_row
from sparsered.approximation.curves._clock import Clock
from sparsered.approximation.curves._walk import Tick, Walk
from sparsered.model import Model, outputs
from sparsered.solvers import uniformised

_ROUNDOFF = 2.0**-53
# A CTMC's diagonal is at least 1/51, so it magnifies the rounding of a row's sum 50 times at most.
_DIAGONAL_GAIN = 52


@dataclass(frozen=True)
class Stepped:
    """A model as matrices: one step, the (k, n) starts and the (n, o) outputs."""

    step: csr_array
    starts: csr_array
    #: Each column is divided by 2 to the power of its entry in ``exponents``, to lie within 1.
    outputs: csr_array
    exponents: Array
    continuous: bool
    rate: float

    @staticmethod
    def of(model: Model) -> Stepped:
        step, rate = uniformised(model.transition, model.continuous)
        starts, matrix = model.initial, _outputs(model)
        if starts is None:
            starts = one_per_row(np.arange(model.n_states), model.n_states)
        peaks = np.zeros(matrix.shape[1])
        np.maximum.at(peaks, matrix.indices, np.abs(matrix.data))
        exponents = np.frexp(peaks)[1]
        return Stepped(step, starts, _scaled(matrix, exponents), exponents, model.continuous, rate)

    def reduced(self, model: Model, blocks: Array) -> Stepped:
        """The model with these blocks for states, in this chain's units and from its starts."""
        step, _ = uniformised(model.transition, self.continuous, self.rate)
        starts = model.initial
        if starts is None:
            starts = by_block(blocks, np.ones(len(blocks)), model.n_states)
        matrix = _scaled(_outputs(model), self.exponents)
        return Stepped(step, starts, matrix, self.exponents, self.continuous, self.rate)

    @property
    def forward(self) -> bool:
        """Whether a pass for each start is cheaper than a pass for each output."""
        return self.starts.shape[0] <= self.outputs.shape[1]

    @cached_property
    def arrivals(self) -> csr_array:
        """The step transposed."""
        return csr_array(self.step.T)

    @cached_property
    def mean_start(self) -> Array:
        return self.starts.sum(axis=0) / self.starts.shape[0]

    def rounding(self, n_steps: int) -> float:
        """A bound on the relative error of a reading, in a pass where no term is negative."""
        leaving = int(np.diff(self.step.indptr).max())
        terms = int(np.bincount(self.step.indices).max()) if self.forward else leaving
        each = terms + 4 + self.continuous * _DIAGONAL_GAIN * (leaving + 1)
        # The factor covers the terms of second order, and the difference of two readings.
        return 2 * math.expm1(_ROUNDOFF * (n_steps * each + self.step.shape[0] + 4))


def _outputs(model: Model) -> csr_array:
    return outputs(model, [*model.labels, *model.rewards, *model.transition_rewards])[1]


def _scaled(matrix: csr_array, exponents: Array) -> csr_array:
    data = np.ldexp(matrix.data, -exponents[matrix.indices])
    indptr, indices = (a.astype(np.int32, copy=False) for a in (matrix.indptr, matrix.indices))
    return from_parts(indptr, indices, data, matrix.shape[1])


class Curves:
    """The curves in bundles, each of one pass: a start's outputs, or an output's starts."""

    def __init__(self, chain: Stepped, clock: Clock, floor: float, tick: Tick, keep: bool) -> None:
        if chain.forward:
            self.step, self.vectors, readout = chain.step, chain.starts, chain.outputs
        else:
            self.step, self.vectors = chain.arrivals, csr_array(chain.outputs.T)
            readout = csr_array(chain.starts.T)
        self.readout, self.clock, self.floor, self.keep = readout, clock, floor, keep
        self.n_bundles, self.width = self.vectors.shape[0], readout.shape[1]
        self.tick = tick
        self.rounding = chain.rounding(clock.n_steps)
        #: The passes that are kept, by bundle and by whether they are of sizes only.
        self.walks: dict[tuple[int, bool], Walk] = {}
        signs = np.zeros((2, chain.outputs.shape[1]), dtype=bool)
        signs[(chain.outputs.data < 0).astype(np.intp), chain.outputs.indices] = True
        signed = signs[0] & signs[1]
        self._signed = np.full(self.n_bundles, signed.any()) if chain.forward else signed

    def walk(self, bundle: int, sizes: bool = False, summed: bool = False) -> Walk:
        if (walk := self.walks.get((bundle, sizes))) is None:
            vector, readout = self.vectors[[bundle]].toarray()[0], self.readout
            if sizes:
                vector, readout = np.abs(vector), abs(readout)
            share = 0 if sizes else 1 / self.n_bundles
            walk = Walk(
                self.step,
                vector,
                readout,
                self.clock,
                self.floor,
                lambda done: self.tick(share * done),
                self.keep,
                summed,
            )
            if self.keep:
                self.walks[bundle, sizes] = walk
        return walk

    def stretches(self, bundle: int) -> Iterator[tuple[int, Array, Array, float]]:
        """The first step, the (steps, curves) values, their rounding, and what was cut off.

        A curve of the values, continued by zeros, is off by at most the same curve of the last two
        added up. Terms of both signs can cancel, so then a second pass finds their sizes.
        """
        walk = self.walk(bundle)
        other = self.walk(bundle, sizes=True) if self._signed[bundle] else None
        others = iter(other) if other else None
        for first, values in walk:
            sizes = next(others)[1] if others else np.abs(values)
            # The factor covers rows that sum to a little over 1. The last term is for underflow.
            cut = 2 * (walk.lost + (other.lost if other else 0.0) + self.clock.tail) + 1e-290
            yield first, values, self.rounding * sizes, cut

    def distances(self, bundle: int) -> Array:
        """The fewest steps in which the bundle's pass gets to each state."""
        from scipy.sparse.csgraph import dijkstra

        sources = self.vectors[[bundle]].indices
        if not len(sources):
            return np.full(self.step.shape[0], np.inf)
        return dijkstra(self.step, indices=sources, unweighted=True, min_only=True)

    def onsets(self, distances: Array) -> Array:
        """For each curve of a bundle, the first step at which it can differ from 0."""
        onsets = np.full(self.width, np.inf)
        np.minimum.at(onsets, self.readout.indices, distances[entry_rows(self.readout)])
        return onsets
