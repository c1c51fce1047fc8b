"""Answers at given times that underflow may have changed: found again in wide numbers, if cheap.

A probability too small for a float still counts where a long time or a large reward multiplies it.
"""

import numpy as np
from scipy.sparse import block_array, csr_array, eye_array

from sparsered._support import Array, parts
from sparsered.errors import LimitError, notice
from sparsered.solvers._likelihood import WIDE_COSTS, moves, wide_powers, wide_step
from sparsered.solvers._schedule import schedule

# An error does no harm below this size, or below this share of the answer.
_HARMLESS, _HARMLESS_SHARE = 1e-300, 1e-12
_MOST_WORK = 5e9
_CALL_WORK = 1e5
# No reward and time that floats hold can bring back a Poisson weight with this logarithm.
_LOG_FLOOR = -2300.0
# The wide number 2**-2560, whose product with any reward and time is still next to nothing.
_TRICKLE = 1 - 5j


def doubted(values: Array, error: Array) -> Array:
    """Which values an absolute error of that size could spoil."""
    return (error > _HARMLESS) & (error > _HARMLESS_SHARE * np.abs(values))


def mend(
    values: Array,
    doubts: Array,
    transition: csr_array,
    continuous: bool,
    starts: csr_array,
    times: Array,
    outputs: csr_array,
    cumulative: bool = False,
) -> None:
    """Replace the doubted ``values``, which are (starts, times, outputs), or give a notice."""
    from sparsered.kernels import forward, wide

    doubts = doubts & _connected(transition, starts, outputs)[:, None]
    if not doubts.any():
        return
    step, rate = wide_step(transition, continuous)
    questions = np.argwhere(doubts.any(axis=0))
    # Gains and losses are found apart, so that the only subtraction is the last.
    signs = (1, -1) if outputs.data.min() < 0 else (1,)
    asked, places = np.unique(times[questions[:, 0]], return_inverse=True)
    n_vectors = int(np.ceil(doubts.sum() / len(asked)))
    try:
        plan = schedule(step, rate if continuous else None, asked, n_vectors, WIDE_COSTS)
        work = len(signs) * (plan.work + len(questions) * (_CALL_WORK + 10 * step.shape[0]))
    except LimitError:
        work = np.inf
    if work > _MOST_WORK:
        notice(
            f"{doubts.sum():,} tiny value(s) may be wrong, as probabilities below 1e-308 were lost "
            "and so long a time or so large a reward could make them count; reduce the chain first"
        )
        return
    gaps, size = moves(plan, rate if continuous else None), step.shape[0]
    powers = None
    values[doubts] = 0
    for (time, output), place in zip(questions, places, strict=True):
        rows = np.flatnonzero(doubts[:, time, output])
        gap = tuple(part[place : place + 1] for part in gaps)
        for sign in signs:
            earned, matrix, log_unit = np.maximum(sign * outputs[:, [output]].toarray(), 0), step, 0
            if cumulative:
                matrix, powers = _with_sink(step, rate, earned[:, 0]), None
                earned, log_unit = np.eye(size + 1, 1, -size), wide.logs(np.array([_TRICKLE]))[0]
            chain = (*parts(matrix.real)[:2], matrix.data)
            if powers is None:
                powers = wide_powers(chain, rate if continuous else None, plan)
            seen = (parts(csr_array(earned)), parts(starts[rows]), np.zeros(1, np.int64))
            logs, _ = forward.log_forward(chain, *seen, gap, powers, _LOG_FLOOR)
            values[rows, time, output] += sign * np.exp(logs - log_unit)


def _connected(transition: csr_array, starts: csr_array, outputs: csr_array) -> Array:
    """Whether any path leads from each start to each output. Where none does, 0 is exact."""
    from sparsered.solvers._system import reached

    if starts.shape[0] > outputs.shape[1]:
        return _connected(csr_array(transition.T), csr_array(outputs.T), csr_array(starts.T)).T
    marks = (starts[[row]].toarray()[0] != 0 for row in range(starts.shape[0]))
    return np.array([abs(outputs).T @ reached(transition, mark) > 0 for mark in marks])


def _with_sink(step: csr_array, rate: float, reward: Array) -> csr_array:
    """One more state, into which mass trickles as reward is earned, too slowly to be missed."""
    from sparsered.kernels import wide

    scale = wide.quotients(np.array([_TRICKLE]), wide.widened(np.array([rate])))
    flows = wide.products(wide.widened(reward), np.repeat(scale, len(reward)))
    return block_array([[step, csr_array(flows[:, None])], [None, eye_array(1)]], format="csr")
