"""Iterative solves with a proven relative error in every entry.

A system that restarts whenever it is left is an irreducible chain, and its stationary law gives the
time spent in each state. That law is found by multilevel aggregation (Horton and Leutenegger,
1994), with Anderson's acceleration on the logarithms.

The bound does not depend on how fast the chain mixes. The answer is exactly stationary once the
rates on a spanning tree are changed by relative amounts e_1, e_2, ... By the Markov chain tree
theorem, that moves no ratio of two probabilities by more than about e_1 + e_2 + ...
"""

import math

import numpy as np

from sparsered._support import Array, Parts
from sparsered.kernels import aggregation, wide
from sparsered.solvers._elimination import Factors, Plan
from sparsered.solvers._system import System, by_row, reached

#: The relative error up to which a proven answer needs no notice.
ACCURACY = 1e-6
_COARSEST = 200
_SWEEPS = 4
_MEMORY = 12
# One for each attempt. Sweeps without inertia are fastest, but can pass a pulse of mass round a
# loop for ever, and in step with the cycles.
_INERTIAS = (0.0, 0.1, 0.3)
_MOST_CYCLES = 200
_PATIENCE = 16
# Relative changes in one cycle: where the flows are roughly right, and where rounding sets in.
_ROUGH, _FINE, _ROUNDING = 0.5, 1e-12, 5e-15
_EPSILON = float(np.finfo(float).eps)


class Iteration:
    """Solves like ``Factors``, and also returns a bound on the relative error, maybe infinite."""

    def __init__(self, system: System) -> None:
        self._system = system
        self._reversal: tuple[Iteration, Array, float] | None = None

    def solve(self, values: Array, transposed: bool) -> tuple[Array, float]:
        if transposed:
            return self._stays(values)
        # A state's total reward times its stay is a stay of the chain run backward in time.
        backward, stays, first_error = self._reversal = self._reversal or self._reversed()
        weighted, error = backward._stays(wide.products(stays, values))
        return wide.quotients(weighted, stays), error + 2 * first_error

    def _reversed(self) -> tuple["Iteration", Array, float]:
        # Any start that reaches every state will do. A small one keeps the bound tight.
        system, start = self._system, np.where(self._system.roots(), wide.ONE, 0)
        stays, error = self._stays(start)
        flows = wide.products(stays[system.sources], system.rates)
        rates = wide.quotients(flows, stays[system.targets])
        backward = System(system.targets, system.sources, rates, wide.quotients(start, stays))
        return Iteration(backward), stays, error

    def _stays(self, start: Array) -> tuple[Array, float]:
        system = self._system
        live = reached(system.graph(), start.real > 0)
        # State 0 restarts the chain. The others are in the order in which mass passes them.
        order = np.argsort(-system.components(), kind="stable")
        order = order[live[order]]
        places = np.zeros(system.size, np.int32)
        places[order] = np.arange(1, len(order) + 1)
        kept, entered, left = live[system.sources], start.real > 0, live & (system.leaks.real > 0)
        sources = [places[system.sources[kept]], 0 * places[entered], places[left]]
        targets = [places[system.targets[kept]], places[entered], 0 * places[left]]
        rates = [system.rates[kept], start[entered], system.leaks[left]]
        rows, columns, values = map(np.concatenate, (targets, sources, rates))
        mass, error = _stationary(by_row(rows, columns, values, len(order) + 1))
        stays = wide.quotients(mass, np.full(len(mass), mass[0]))
        return np.where(live, stays[places], 0), error


class _Level:
    """A chain, and below it the chain of its groups. The groups follow the first mass given."""

    def __init__(self, moves: Parts, inertia: float = 0.0) -> None:
        self.moves, self.size, self._inertia = moves, len(moves[0]) - 1, inertia
        self.sources = moves[1].view(np.int32)
        self._below: _Level | None = None

    def targets(self) -> Array:
        return np.repeat(np.arange(self.size, dtype=np.int32), np.diff(self.moves[0]))

    def regroup(self) -> None:
        self._below = None

    def improved(self, mass: Array) -> Array:
        """One cycle: sweep, correct the mass of each group from the level below, and sweep."""
        if self.size <= _COARSEST:
            return self._eliminated()
        exits, mass = wide.sums(self.sources, self.moves[2], self.size), mass.copy()
        aggregation.sweep(self.moves, exits, mass, _SWEEPS, self._inertia)
        if self._below is None:
            self._groups = aggregation.grouped(self.moves, mass)
            members = np.argsort(self._groups, kind="stable")
            indptr, sources, self._slots = aggregation.joined(self.moves, self._groups, members)
            self._below = _Level(
                (indptr, sources, np.empty(len(sources), np.complex128)), self._inertia
            )
        below = self._below
        aggregation.flows_between(self.moves, mass, self._slots, below.moves[2])
        factors = np.full(below.size, wide.ONE)
        if below.size > 1:
            factors = below.improved(factors)
        mass = wide.products(mass, factors[self._groups])
        aggregation.sweep(self.moves, exits, mass, _SWEEPS, self._inertia)
        return mass

    def _eliminated(self) -> Array:
        """The masses relative to state 0's, as the stays between two visits there."""
        sources, targets, rates = self.sources - 1, self.targets() - 1, self.moves[2]
        inner = (sources >= 0) & (targets >= 0)
        leaks = wide.sums(sources[targets < 0], rates[targets < 0], self.size - 1)
        start = wide.sums(targets[sources < 0], rates[sources < 0], self.size - 1)
        system = System(sources[inner], targets[inner], rates[inner], leaks)
        return np.append(wide.ONE, Factors(Plan(system)).solve(start, True))

    def error(self, mass: Array) -> float:
        flows = wide.products(mass[self.sources], self.moves[2])
        order = np.argsort(-wide.logs(flows))
        sources, targets = self.sources[order], self.targets()[order]
        # The flows are rounded too, which is a change to every state's rates.
        total = aggregation.imbalance(sources, targets, flows[order], self.size)
        total += 4 * self.size * _EPSILON
        return math.expm1(total / (1 - total)) if total < 0.5 else math.inf


class _Anderson:
    """Mixes the last steps of a fixed-point iteration so that their changes cancel best."""

    def __init__(self, size: int) -> None:
        self._differences, self._steps = np.empty((_MEMORY, size)), np.empty((_MEMORY, size))
        self._gram = np.empty((_MEMORY, _MEMORY))
        self.forget()

    def forget(self) -> None:
        self._count = 0
        self._last: tuple[Array, Array] | None = None

    def step(self, change: Array) -> Array:
        step = change
        if self._last is not None and (length := np.linalg.norm(change - self._last[0])):
            slot, used = self._count % _MEMORY, min(self._count + 1, _MEMORY)
            self._count += 1
            differences = self._differences[:used]
            differences[slot] = (change - self._last[0]) / length
            self._steps[slot] = differences[slot] + self._last[1] / length
            self._gram[slot, :used] = self._gram[:used, slot] = differences @ differences[slot]
            weights = np.linalg.lstsq(self._gram[:used, :used], differences @ change, 1e-12)[0]
            step = change - weights @ self._steps[:used]
        self._last = (change, step)
        return step


def _stationary(moves: Parts) -> tuple[Array, float]:
    """A multiple of the stationary law of an irreducible chain, and the bound on its error."""
    size = len(moves[0]) - 1
    mass = best = np.full(size, wide.ONE)
    least = math.inf
    for inertia in _INERTIAS:
        level = _Level(moves, inertia)
        mass = _settled(level, mass)
        if (error := level.error(mass)) < least:
            best, least = mass, error
        if least <= ACCURACY / 10:
            break
    return best, least


def _settled(level: _Level, mass: Array) -> Array:
    """The mass that one cycle changed least."""
    mixer = _Anderson(level.size)
    best, least, waited, drift = mass, math.inf, 0, 0.0
    for cycle in range(_MOST_CYCLES):
        improved = level.improved(mass)
        ratios = wide.quotients(improved, mass)
        change = wide.logs(wide.quotients(ratios, np.full(level.size, ratios[0])))
        change -= change.mean()
        largest, waited = np.abs(change).max(), waited + 1
        if largest < 0.9 * least:
            best, least, waited = improved, largest, 0
        if least < _ROUNDING or (least < _FINE and waited > 3):
            break
        if largest > _ROUGH:
            mixer.forget()
            # Cycles can overshoot and swing back for ever. Shorter steps end that.
            step = change / 2 if waited % 2 else change
        else:
            step = mixer.step(change)
        mass = wide.products(mass, wide.exps(step))
        drift += np.abs(step).max()
        # New groups cost as much as a few cycles, so drift calls for them ever more rarely.
        if (drift > 2 and cycle & (cycle + 1) == 0) or waited % _PATIENCE == _PATIENCE - 1:
            drift = 0.0
            level.regroup()
            mixer.forget()
    return best if least < _ROUGH else mass
