"""How to cross stretches of time: step by step, or by repeated squares of a dense matrix.

Work is counted in multiplications of a sparse product, and is known before any is done.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from sparsered._support import Array
from sparsered.errors import LimitError

_MOST_WORK = 1e12
_MOST_BYTES = 2**31
# Stepping that takes no more than this is not worth improving on.
_LITTLE_WORK = 1e7
# Of the Poisson series that gives the first matrix of a CTMC.
_TYPICAL_TERMS = 50


@dataclass(frozen=True)
class Costs:
    """The work of a call and of a dense and a sparse multiplication, and the bytes of an entry."""

    call: float
    dense: float
    sparse: float
    entry_bytes: int


@dataclass(frozen=True)
class Schedule:
    """Gap t is ``units[t] * unit + rests[t]``. The units need ``n_powers`` matrices, maybe none."""

    unit: float
    units: Array
    rests: Array
    n_powers: int
    work: float


def schedule(
    step: csr_array, rate: float | None, gaps: Array, n_vectors: int, costs: Costs
) -> Schedule:
    """The cheaper way across the gaps, or a refusal. A DTMC has no ``rate``."""
    size = float(step.shape[0])
    # A power of two divides every gap without rounding.
    unit = 1.0 if rate is None else math.ldexp(1, min(-math.frexp(rate)[1], 1023))
    product = costs.sparse * (step.nnz + size)
    with np.errstate(over="ignore", invalid="ignore"):
        steps, units = gaps * (rate or 1.0), np.floor(gaps / unit)
        stepping = steps * (costs.call + product * n_vectors)
        leaping = np.log2(units + 2) * (costs.call + costs.dense * size**2 * n_vectors)
        best = Schedule(unit, np.zeros(len(gaps)), gaps, 0, stepping.sum())
        n_steps = steps.sum()
    if best.work > _LITTLE_WORK and np.isfinite(units).all():
        units = np.where(leaping < stepping, units, 0)
        n_powers = math.frexp(units.max())[1]
        squaring = n_powers * costs.dense * size**3 + np.where(units > 0, leaping, stepping).sum()
        squaring += 0 if rate is None else _TYPICAL_TERMS * product * size
        if squaring < best.work and n_powers * size**2 * costs.entry_bytes <= _MOST_BYTES:
            best = Schedule(unit, units, gaps - units * unit, n_powers, squaring)
    # One step for each time is in proportion to the question, however large the chain.
    if best.work - len(gaps) * (costs.call + product * n_vectors) > _MOST_WORK:
        raise LimitError(
            f"that takes {n_steps:.1e} steps on {size:,.0f} states, which passes the limit of "
            f"{_MOST_WORK:.0e} multiplications; reduce the chain first, or ask for an earlier time "
            "or for the long run"
        )
    return best
