"""Direct solves: an order that keeps the factors sparse, and elimination without subtraction.

Each strongly connected component is factored alone, so a chain without cycles has no fill.
"""

import math

import numpy as np
import scipy
from scipy.sparse import csc_array, csr_array, diags_array

from sparsered._support import Array
from sparsered.solvers._system import System, by_row, pattern, wide_parts

# Of one factor. Both together take 40 bytes for each.
_MOST_ENTRIES = 5e7
_NOTHING = np.empty(0, np.int32)


class Plan:
    """An order in which to eliminate a system's states, and the multiplications that it takes."""

    def __init__(self, system: System) -> None:
        self.system, self.components = system, system.components()
        self.inner = self.components[system.sources] == self.components[system.targets]
        moves = pattern(system.sources[self.inner], system.targets[self.inner], system.size)
        self._links = csr_array(moves + moves.T)
        self.order, self.work = np.arange(system.size), math.inf
        banded = scipy.sparse.csgraph.reverse_cuthill_mckee(self._links, symmetric_mode=True)
        self._consider(banded)

    def improve(self) -> None:
        """Try a minimum-degree order, which is slower to find and mostly better."""
        degrees = np.diff(self._links.indptr)
        # States with very many neighbours would make the search quadratic. They go last.
        crowded = degrees > 10 * math.sqrt(len(degrees))
        rest = np.flatnonzero(~crowded)
        if len(rest):
            # SciPy offers SuperLU's order only with a factorisation, so this one drops all it can.
            matrix = csc_array(self._links[rest][:, rest] + diags_array(1e3 * (degrees[rest] + 1)))
            options = {"SymmetricMode": True}
            places = scipy.sparse.linalg.spilu(
                matrix, 1.0, 1.0, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0, options=options
            ).perm_c
            self._consider(np.concatenate([rest[np.argsort(places)], np.flatnonzero(crowded)]))

    def _consider(self, order: Array) -> None:
        order = order[np.argsort(self.components[order], kind="stable")]
        if (work := self._fill(order, _NOTHING)[1]) < self.work:
            self.order, self.work = order, work

    def _fill(self, order: Array, found: Array) -> tuple[Array, float]:
        from sparsered.kernels.elimination import fill

        links = self._links[order][:, order]
        indptr, indices = links.indptr.astype(np.uint32), links.indices.astype(np.uint32)
        return fill(indptr, indices, _MOST_ENTRIES, found)

    def upper_pattern(self) -> csr_array:
        columns = np.empty(self._fill(self.order, _NOTHING)[0][-1], np.int32)
        indptr = self._fill(self.order, columns)[0]
        lower = csr_array((np.ones(len(columns), bool), columns, indptr), shape=self._links.shape)
        return csr_array(lower.T)


class Factors:
    """A system eliminated by a plan of finite work. Vectors are wide."""

    def __init__(self, plan: Plan) -> None:
        from sparsered.kernels import elimination, wide

        system, inner, size = plan.system, plan.inner, plan.system.size
        self._order, self._places = plan.order, np.argsort(plan.order).astype(np.int32)
        sources, targets = self._places[system.sources], self._places[system.targets]
        within, between = (
            by_row(sources[part], targets[part], system.rates[part], size)
            for part in (inner, ~inner)
        )
        leaving = np.concatenate([self._places, sources[~inner]])
        leaks = wide.sums(leaving, np.concatenate([system.leaks, system.rates[~inner]]), size)
        shape = plan.upper_pattern()
        lower, upper = wide_parts(csr_array(shape.T)), wide_parts(shape)
        pivots = elimination.factor(within, leaks, lower, upper)
        bounds = np.flatnonzero(np.diff(plan.components[plan.order], prepend=-1, append=-1))
        self._parts = (lower, upper, pivots, between, bounds)

    def solve(self, values: Array, transposed: bool) -> Array:
        from sparsered.kernels.elimination import substitute_rewards, substitute_stays

        values = values[self._order]
        (substitute_stays if transposed else substitute_rewards)(*self._parts, values)
        return values[self._places]
