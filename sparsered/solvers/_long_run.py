"""Long-run and cumulative quantities of one chain, which may be reducible or periodic.

A DTMC and a CTMC are treated alike, as a chain of jumps and a mean stay in each state. The stay
comes from the sum of what leaves, never from 1 - P[i, i], so a slow leak keeps its digits.
"""

from functools import cached_property

import numpy as np
import scipy
from scipy.sparse import csr_array, eye_array, vstack

from sparsered._arrays import Array, entry_rows, row_sums
from sparsered.errors import LimitError
from sparsered.solvers._linear import Transient, factored

_WARM_UP_STEPS = 30
_RESTART = 1e-11


class Chain:
    def __init__(self, transition: csr_array) -> None:
        matrix = transition.copy()
        matrix.data[entry_rows(matrix) == matrix.indices] = 0
        matrix.eliminate_zeros()
        self.n_states, self.graph = transition.shape[0], matrix
        self.jumps = matrix.astype(np.longdouble)
        exits = self.jumps @ np.ones(self.n_states, np.longdouble)
        self.jumps.data /= exits[entry_rows(matrix)]
        self.exits = np.where(exits > 0, row_sums(matrix), 1.0)

    @cached_property
    def classes(self) -> Array:
        """The closed class of each state, or -1 for a transient state."""
        count, components = scipy.sparse.csgraph.connected_components(
            self.graph, connection="strong"
        )
        sources = components[entry_rows(self.graph)]
        closed = np.ones(count, bool)
        closed[sources[sources != components[self.graph.indices]]] = False
        return np.where(closed, np.cumsum(closed) - 1, -1)[components]

    @cached_property
    def laws(self) -> Array:
        """The stationary distribution of each closed class, on that class's states."""
        recurrent = self.classes >= 0
        mass, step = recurrent.astype(np.float64), self.jumps.astype(np.float64)
        for _ in range(_WARM_UP_STEPS):
            mass = (mass + mass @ step) / 2
        try:
            visits = self._visits_between_returns(mass)
        except LimitError:
            # A chain that restarts very rarely spends its time where this one does.
            solve = factored(csr_array((1 + _RESTART) * eye_array(self.n_states) - step))
            if solve is None:
                raise
            visits = self._visits_between_returns(solve(recurrent.astype(np.float64), True))
        stays = np.maximum(visits, 0).astype(np.longdouble) / self.exits
        totals = np.zeros(self.classes.max() + 2, np.longdouble)
        np.add.at(totals, self.classes, stays)
        totals[-1] = 1
        return (stays / totals[self.classes]).astype(np.float64)

    def _visits_between_returns(self, mass: Array) -> Array:
        """Between returns to each class's heaviest state. A rare one is ill-conditioned."""
        order = np.lexsort((-mass, self.classes))
        heads = order[np.diff(self.classes[order], prepend=-1) > 0]
        visits = np.zeros(self.n_states)
        visits[heads] = 1
        others = (self.classes >= 0) & (visits == 0)
        first = (visits @ self.jumps).astype(np.float64)[others]
        visits[others] = Transient(self.jumps, others).solve(first, transposed=True)
        return visits

    def limits(self, starts: csr_array) -> Array:
        """The long-run share of time in each state, from each start."""
        transient = self.classes < 0
        if self.classes.max() == 0:
            return np.tile(self.laws, (starts.shape[0], 1))
        system, result = Transient(self.jumps, transient), starts.toarray()
        for mass in result:
            visits = np.zeros(self.n_states)
            visits[transient] = np.maximum(system.solve(mass[transient], transposed=True), 0)
            arrived = mass + (visits @ self.jumps).astype(np.float64)
            mass[:] = np.bincount(self.classes + 1, arrived)[self.classes + 1] * self.laws
        return result

    def average(self, reward: Array) -> Array:
        """The long-run reward per step or unit of time, from each state."""
        gains = np.bincount(self.classes + 1, self.laws * reward)
        if len(gains) == 2:
            return np.full(self.n_states, gains[1])
        values, transient = gains[self.classes + 1], self.classes < 0
        first = (self.jumps @ values).astype(np.float64)[transient]
        values[transient] = Transient(self.jumps, transient).solve(first)
        return values

    def until(self, reward: Array, target: Array) -> Array:
        """The reward earned before the target, from each state; infinite if it may be missed."""
        stopped = csr_array(self.graph.multiply(~target[:, None]))
        stopped.eliminate_zeros()
        may_miss = _leads_to(stopped, ~_leads_to(stopped, target))
        values, inside = np.where(may_miss, np.inf, 0.0), ~may_miss & ~target
        values[inside] = Transient(self.jumps, inside).solve((reward / self.exits)[inside])
        return values


def _leads_to(graph: csr_array, goal: Array) -> Array:
    """Whether some path leads from each state into the goal."""
    size = len(goal)
    backward = csr_array(vstack([graph.T, csr_array(goal[None].astype(np.float64))], format="csr"))
    backward.resize((size + 1, size + 1))
    found = np.zeros(size + 1, bool)
    found[scipy.sparse.csgraph.breadth_first_order(backward, size, return_predecessors=False)] = (
        True
    )
    return found[:size]
