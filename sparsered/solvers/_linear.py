"""Solves x = b + K x, where K holds a chain's jumps among states that it is sure to leave.

The condition number of I - K is about the largest expected number of jumps before leaving. That
number is solved for first, and a solver is trusted only if it is small enough for it. The answer
is then refined against residuals in extended precision.
"""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import scipy
from scipy.sparse import csc_array, csr_array, eye_array, tril, triu

from sparsered._arrays import Array
from sparsered.errors import LimitError, notice

#: Takes a right-hand side, and whether to solve with the transpose.
Method = Callable[[Array, bool], Array]

_DENSE_STATES = 2000
_MOST_ENVELOPE = 1e9
_MOST_ITERATIONS = 400
_ITERATION_RTOL = 1e-9
_MOST_ROUNDS = 6
_ACCURACY = 1e-10
# Each jump may add one rounding to the relative error, however well the system is solved.
_ROUNDING = float(np.finfo(np.longdouble).eps)
_WORST_ERROR = 1e-6


class Transient:
    """The system for the states ``inside`` of a jump chain, given in extended precision."""

    def __init__(self, jumps: csr_array, inside: Array) -> None:
        rows = jumps[np.flatnonzero(inside)]
        self._jumps = rows[:, np.flatnonzero(inside)]
        self._leaving = (rows @ (~inside).astype(np.longdouble)).astype(np.float64)
        self._methods = self._trusted_methods()
        self._method: Method | None = None

    def solve(self, values: Array, *, transposed: bool = False) -> Array:
        """x = values + K x, or with ``transposed`` x = values + x K."""
        if not values.any():
            return np.zeros(len(values))
        with np.errstate(all="ignore"):
            while method := self._method or next(self._methods, None):
                self._method = method
                if np.isfinite(solution := method(values, transposed)).all():
                    return solution
                self._method = None
        raise LimitError(
            f"no solver reached a trustworthy answer on {len(values):,} states, as the chain mixes "
            "too slowly for its size or its values overflow; reduce it first"
        )

    def _trusted_methods(self) -> Iterator[Method]:
        size = self._jumps.shape[0]
        matrix = csr_array(eye_array(size) - self._jumps.astype(np.float64))
        attempts: list[tuple[Callable[[csr_array], Method | None], float]] = [
            (_iterative, 1 / _ITERATION_RTOL),
            (factored, _WORST_ERROR / _ROUNDING),
        ]
        if size <= _DENSE_STATES:
            attempts = [(factored, _ACCURACY / _ROUNDING)]
        for prepare, most_jumps in attempts:
            if (rough := prepare(matrix)) is None:
                continue
            # Positive counts that nearly solve their equation bound the true ones.
            counts = rough(np.ones(size), False)
            misfit = np.abs(1 + self._jumps @ counts.astype(np.longdouble) - counts).max()
            if misfit < 0.5 and counts.min() > 0 and counts.max() < most_jumps:
                if (error := counts.max() * _ROUNDING) > _ACCURACY:
                    notice(f"the chain mixes slowly, so expect a relative error of {error:.0e}")
                yield self._refined(rough)
        if size <= _DENSE_STATES:
            yield _eliminated(self._jumps.astype(np.float64).toarray(), self._leaving)

    def _refined(self, rough: Method) -> Method:
        def solve(values: Array, transposed: bool) -> Array:
            jumps = self._jumps.T if transposed else self._jumps
            solution = np.zeros(len(values), np.longdouble)
            for _ in range(_MOST_ROUNDS):
                residual = values + jumps @ solution - solution
                if not (scale := np.abs(residual).max()):
                    return solution.astype(np.float64)
                change = scale * rough((residual / scale).astype(np.float64), transposed)
                solution += change
                # Entries this far below the largest are not pursued.
                floor = 1e-15 * np.abs(solution).max()
                if not np.any(np.abs(change) > _ACCURACY * (np.abs(solution) + floor)):
                    break
            settled = np.abs(change).max() <= _ACCURACY * np.abs(solution).max()
            return solution.astype(np.float64) if settled else np.full(len(values), np.nan)

        return solve


def _factors(matrix: Any, order: str) -> Any:
    # The diagonal dominates. Pivoting off it would mix signs, and cost small entries their digits.
    options = {"SymmetricMode": True}
    return scipy.sparse.linalg.splu(
        csc_array(matrix), permc_spec=order, diag_pivot_thresh=0.0, options=options
    )


def factored(matrix: csr_array) -> Method | None:
    """Sparse LU, unless the matrix is singular in floats or its factors might not fit."""
    if matrix.shape[0] > _DENSE_STATES:
        pattern = csr_array(abs(matrix) + abs(matrix.T))
        place = np.argsort(scipy.sparse.csgraph.reverse_cuthill_mckee(pattern, symmetric_mode=True))
        reach = place - np.minimum.reduceat(place[pattern.indices], pattern.indptr[:-1])
        if reach.sum() > _MOST_ENVELOPE:
            return None
    try:
        factors = _factors(matrix, "COLAMD")
    except (RuntimeError, MemoryError):
        return None
    return lambda values, transposed: factors.solve(values, "T" if transposed else "N")


def _iterative(matrix: csr_array) -> Method:
    """BiCGSTAB after a Gauss-Seidel sweep each way, which alone solves an acyclic chain."""
    order = np.argsort(
        scipy.sparse.csgraph.connected_components(matrix, connection="strong")[1], kind="stable"
    )
    matrix = matrix[order][:, order]
    lower, upper = (_factors(part(matrix), "NATURAL") for part in (tril, triu))

    def solve(values: Array, transposed: bool) -> Array:
        first, second, form = (upper, lower, "T") if transposed else (lower, upper, "N")
        sweeps = scipy.sparse.linalg.LinearOperator(
            matrix.shape, lambda x: second.solve(first.solve(x, form), form), dtype=np.float64
        )
        system, values = matrix.T if transposed else matrix, values[order]
        # A start with no zero entry keeps a sparse right-hand side from breaking the recurrence.
        guess = np.random.default_rng(0).uniform(0.5, 1, len(values)) * np.abs(values).mean()
        found, failure = scipy.sparse.linalg.bicgstab(
            system, values, guess, rtol=_ITERATION_RTOL, maxiter=_MOST_ITERATIONS, M=sweeps
        )
        solution = np.empty(len(values))
        solution[order] = np.nan if failure > 0 else found
        return solution

    return solve


def _eliminated(jumps: Array, leaving: Array) -> Method:
    """Dense elimination in which each pivot is a sum of what leaves, so that nothing cancels.

    This is the idea of Grassmann, Taksar and Heyman. It is accurate however rare the way out is.
    """
    leaving, pivots = leaving.copy(), np.empty(len(leaving))
    for state in range(len(leaving)):
        rest = slice(state + 1, None)
        pivots[state] = leaving[state] + jumps[state, rest].sum()
        jumps[rest, state] /= pivots[state]
        sources = state + 1 + np.flatnonzero(jumps[rest, state])
        jumps[sources, rest] += np.outer(jumps[sources, state], jumps[state, rest])
        leaving[rest] += jumps[rest, state] * leaving[state]
    factors = -jumps
    np.fill_diagonal(factors, pivots)

    def solve(values: Array, transposed: bool) -> Array:
        if not (np.isfinite(factors).all() and pivots.all()):
            return np.full(len(values), np.nan)
        for lower in (False, True) if transposed else (True, False):
            values = scipy.linalg.solve_triangular(
                factors, values, int(transposed), lower, unit_diagonal=lower, check_finite=False
            )
        return values

    return solve
