"""Long-run and cumulative quantities of one chain, which may be reducible or periodic.

A DTMC is treated as the CTMC whose rates are its probabilities off the diagonal: the two spend the
same mean time in each state. Nothing uses 1 - P[i, i], so a slow leak keeps its digits.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from sparsered._support import Array, entry_rows
from sparsered.errors import notice
from sparsered.kernels import wide
from sparsered.solvers._classes import closed_classes
from sparsered.solvers._linear import Transient
from sparsered.solvers._system import reached


class Chain:
    def __init__(self, transition: csr_array) -> None:
        matrix = transition.copy()
        matrix.data[entry_rows(matrix) == matrix.indices] = 0
        matrix.eliminate_zeros()
        self.n_states, self.graph = transition.shape[0], matrix

    @cached_property
    def classes(self) -> Array:
        return closed_classes(self.graph).astype(np.int32)

    @cached_property
    def laws(self) -> Array:
        """The stationary distribution of each closed class, on that class's states."""
        return wide.narrowed(self._wide_laws)

    @cached_property
    def _wide_laws(self) -> Array:
        numbers, firsts = np.unique(self.classes, return_index=True)
        heads = np.zeros(self.n_states, bool)
        heads[firsts[numbers >= 0]] = True
        # The time spent in each state for one unit of time in its class's head.
        others = Transient(self.graph, (self.classes >= 0) & ~heads)
        stays = others.stays(self._moved(wide.widened(heads.astype(np.float64))))
        stays[heads] = wide.ONE
        totals = wide.sums(self.classes, stays, self.classes.max() + 1)
        return wide.quotients(stays, totals[self.classes])

    def limits(self, starts: csr_array) -> Array:
        """The long-run share of time in each state, from each start."""
        n_starts, n_classes = starts.shape[0], int(self.classes.max()) + 1
        chances = np.ones((n_starts, n_classes))
        if n_classes > 1:
            system = Transient(self.graph, self.classes < 0, min(n_starts, n_classes))
            if n_starts <= n_classes:
                for row in range(n_starts):
                    chances[row] = self._endings(system, starts[[row]].toarray()[0])
            else:
                for number in range(n_classes):
                    chances[:, number] = starts @ self._on_arrival(system, self.classes == number)
        result = chances[:, self.classes]
        result *= self.laws
        return result

    def average(self, reward: Array) -> Array:
        """The long-run reward per step or unit of time, from each state."""
        gains = _by_sign(self._gains, reward)
        if len(gains) == 1:
            return np.full(self.n_states, gains[0])
        system = Transient(self.graph, self.classes < 0)
        by_state = np.append(0, gains)[self.classes + 1]
        return _by_sign(lambda part: self._on_arrival(system, part), by_state)

    def until(self, reward: Array, target: Array) -> Array:
        """The reward earned before the target, from each state; infinite if it may be missed."""
        stopped = csr_array(self.graph.multiply(~target[:, None]))
        stopped.eliminate_zeros()
        may_miss = reached(stopped.T, ~reached(stopped.T, target))
        system = Transient(self.graph, ~may_miss & ~target)
        values = _by_sign(lambda part: wide.narrowed(system.totals(wide.widened(part))), reward)
        if not np.isfinite(values).all():
            notice("from some states the expected reward is finite, but too large for a float")
        return np.where(may_miss, np.inf, values)

    def _gains(self, reward: Array) -> Array:
        """Each closed class's average. A large reward can make up for a share below any float."""
        earned = wide.products(self._wide_laws, wide.widened(reward.astype(np.float64)))
        return wide.narrowed(wide.sums(self.classes, earned, self.classes.max() + 1))

    def _moved(self, stays: Array, backward: bool = False) -> Array:
        """The wide product ``stays @ rates``, or ``rates @ stays``."""
        ends = entry_rows(self.graph), self.graph.indices.astype(np.int32)
        origins, goals = ends[::-1] if backward else ends
        flows = wide.products(stays[origins], wide.widened(self.graph.data))
        return wide.sums(goals, flows, self.n_states)

    def _endings(self, system: Transient, mass: Array) -> Array:
        """The chance of ending in each closed class."""
        arrived = mass + wide.narrowed(self._moved(system.stays(wide.widened(mass))))
        return np.bincount(self.classes + 1, arrived)[1:]

    def _on_arrival(self, system: Transient, values: Array) -> Array:
        """From each state, the expected value of the first state that lies in a closed class."""
        rates = self._moved(wide.widened(values.astype(np.float64)), backward=True)
        return values + wide.narrowed(system.totals(rates))


def _by_sign(solve: Callable[[Array], Array], values: Array) -> Array:
    """Gains and losses are solved apart, so that the only subtraction is the last."""
    result = solve(np.maximum(values, 0.0))
    with np.errstate(invalid="ignore"):
        return result - solve(np.maximum(-values, 0.0)) if values.min() < 0 else result
