"""Time spent and rewards earned among states that a chain is sure to leave, entry by entry.

Elimination is accurate however stiff the chain is, so it is used where it is cheap. Iteration comes
next, and proves its error. Where that proof fails, elimination gets a larger allowance.
"""

import math

import numpy as np
from scipy.sparse import csr_array

from sparsered._support import Array, entry_rows
from sparsered.errors import LimitError, notice
from sparsered.kernels import wide
from sparsered.solvers._elimination import Factors, Plan
from sparsered.solvers._iteration import ACCURACY, Iteration
from sparsered.solvers._system import System

# Multiplications of an elimination: at first, for each move and solve on top, and as a last resort.
_QUICK_WORK, _WORK_PER_MOVE, _MOST_WORK = 1e9, 300, 1e11
# Moves up to which a better order is sought: before iterating, and after iteration has failed.
_FEW_MOVES, _MOST_MOVES = 3e5, 1e7


class Transient:
    """The states ``inside`` of a chain of rates without a diagonal. Vectors are wide."""

    def __init__(self, rates: csr_array, inside: Array, n_solves: int = 1) -> None:
        places = np.where(inside, np.cumsum(inside) - 1, -1).astype(np.int32)
        sources, targets = places[entry_rows(rates)], places[rates.indices]
        values, inner = wide.widened(rates.data), (sources >= 0) & (targets >= 0)
        leaks = wide.sums(sources[targets < 0], values[targets < 0], int(inside.sum()))
        self._system = System(sources[inner], targets[inner], values[inner], leaks)
        self._inside, self._n_solves = inside, n_solves
        self._iteration = Iteration(self._system)
        self._plan: Plan | None = None
        self._factors: Factors | None = None

    def stays(self, start: Array) -> Array:
        """The time spent in each state before leaving, from the mass that starts inside."""
        return self._solve(start, transposed=True)

    def totals(self, reward: Array) -> Array:
        """The reward earned before leaving, from each state."""
        return self._solve(reward, transposed=False)

    def _solve(self, values: Array, transposed: bool) -> Array:
        result, values = np.zeros(len(values), np.complex128), values[self._inside]
        if values.real.any():
            result[self._inside] = self._solved(values, transposed)
        return result

    def _solved(self, values: Array, transposed: bool) -> Array:
        n_moves = len(self._system.rates)
        if self._plan is None:
            self._plan = Plan(self._system)
            allowed = _QUICK_WORK + _WORK_PER_MOVE * n_moves * self._n_solves
            self._eliminate(self._plan, min(allowed, _MOST_WORK), n_moves <= _FEW_MOVES)
        if self._factors is not None:
            return self._factors.solve(values, transposed)
        solution, error = self._iteration.solve(values, transposed)
        if error <= ACCURACY:
            return solution
        self._eliminate(self._plan, _MOST_WORK, _FEW_MOVES < n_moves <= _MOST_MOVES)
        if self._factors is not None:
            return self._factors.solve(values, transposed)
        if not math.isfinite(error):
            raise LimitError(
                f"no solver reached a trustworthy answer on {len(values):,} states: iteration did "
                f"not settle, and elimination would pass {_MOST_WORK:.0e} multiplications or its "
                "memory; reduce the chain first"
            )
        notice(f"the answer is only proved to within a relative error of {error:.1e}")
        return solution

    def _eliminate(self, plan: Plan, allowed: float, reorder: bool) -> None:
        if reorder and plan.work > _QUICK_WORK / 20:
            plan.improve()
        if plan.work <= allowed:
            self._factors = Factors(plan)
