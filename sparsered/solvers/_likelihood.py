"""The log-probability of symbols that are seen at given times."""

import math

import numpy as np
from scipy.sparse import csr_array

from sparsered._support import Array, Parts, parts, row_sums
from sparsered.errors import LimitError
from sparsered.solvers._schedule import Costs, Schedule, schedule
from sparsered.solvers._uniformisation import uniform_rate, with_diagonal

WIDE_COSTS = Costs(call=20, dense=3, sparse=4, entry_bytes=16)
# A first pass leaves out the numbers of steps that are less likely than this.
_LOG_FLOOR = math.log(1e-300)
_LOG_NEGLIGIBLE = math.log(1e-17)


def log_likelihoods(
    transition: csr_array,
    continuous: bool,
    emission: csr_array,
    starts: csr_array,
    symbols: Array,
    times: Array,
) -> Array:
    """For each start. The times rise, and ``symbols`` holds 64-bit numbers."""
    from sparsered.kernels.forward import log_forward

    step, rate = wide_step(transition, continuous)
    gaps = np.diff(times, prepend=0.0)
    if not continuous and np.any(times[1:] - gaps[1:] != times[:-1]):
        raise LimitError("a gap past 2**53 steps must be one that a float holds exactly")
    plan = schedule(step, rate if continuous else None, gaps, starts.shape[0], WIDE_COSTS)
    chain = (*parts(step.real)[:2], step.data)
    powers = wide_powers(chain, rate if continuous else None, plan)
    between = moves(plan, rate if continuous else None)
    arguments = (chain, parts(emission), parts(starts), symbols, between, powers)
    values, cut = log_forward(*arguments, _LOG_FLOOR)
    # What was left out has at most the floor's probability in each gap.
    if cut and (floor := values.min() + _LOG_NEGLIGIBLE - math.log(len(gaps))) < _LOG_FLOOR:
        values, _ = log_forward(*arguments, floor)
    return values


def wide_step(transition: csr_array, continuous: bool) -> tuple[csr_array, float]:
    """As ``uniformised``, in wide numbers: a slow rate over a fast one may fit no float."""
    from sparsered.kernels import wide

    rate = uniform_rate(transition) if continuous else 1.0
    matrix = with_diagonal(transition, rate - row_sums(transition)) if continuous else transition
    values = wide.quotients(wide.widened(matrix.data), wide.widened(np.full(matrix.nnz, rate)))
    return csr_array((values, matrix.indices, matrix.indptr), matrix.shape), rate


def moves(plan: Schedule, rate: float | None) -> tuple[Array, Array, Array]:
    """For each gap: its units, its fixed steps, and the mean of its Poisson steps."""
    none = np.zeros(len(plan.rests))
    counts, means = (plan.rests, none) if rate is None else (none, rate * plan.rests)
    return plan.units, counts.astype(np.int64), means


def wide_powers(step: Parts, rate: float | None, plan: Schedule) -> Array:
    """The dense wide matrices of 1, 2, 4, ... units of time."""
    from sparsered.kernels import forward, wide

    size = len(step[0]) - 1 if plan.n_powers else 0
    powers = np.empty((plan.n_powers, size, size), np.complex128)
    for level in range(plan.n_powers):
        if level and powers[level - 1].imag.any():
            powers[level] = forward.squared(powers[level - 1])
        elif level:  # No product can underflow, so BLAS may do the work.
            square = np.linalg.matrix_power(powers[level - 1].real.copy(), 2)
            square /= square.sum(axis=1, keepdims=True)
            powers[level] = wide.widened(square.ravel()).reshape(size, size)
        elif rate is None:
            powers[0] = csr_array(step[::-1], shape=(size, size)).toarray()
        else:
            powers[0] = forward.poisson_matrix(step, rate * plan.unit)
    return powers
