"""Transient, long-run and linear solves on plain matrices.

A ``transition`` holds a DTMC's probabilities, or a CTMC's rates without a diagonal. Nothing here
knows the Model. Numba and SciPy's graph and linear routines load only when a solve needs them.
"""

from sparsered.solvers._long_run import Chain
from sparsered.solvers._transient import evolve, within_time
from sparsered.solvers._uniformisation import (
    poisson_mixtures,
    poisson_weights,
    uniform_rate,
    uniformised,
    walk,
    with_diagonal,
)

__all__ = [
    "Chain",
    "evolve",
    "poisson_mixtures",
    "poisson_weights",
    "uniform_rate",
    "uniformised",
    "walk",
    "with_diagonal",
    "within_time",
]
