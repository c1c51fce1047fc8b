"""Transient, long-run and linear solves on plain matrices.

A ``transition`` holds a DTMC's probabilities, or a CTMC's rates without a diagonal. Nothing here
knows the Model. Numba loads only with ``Chain``, or for a likelihood.
"""

from typing import TYPE_CHECKING

from sparsered._support import lazy_names

if TYPE_CHECKING:
    from sparsered.solvers._classes import closed_classes
    from sparsered.solvers._likelihood import log_likelihoods
    from sparsered.solvers._long_run import Chain
    from sparsered.solvers._transient import expectations, within_time
    from sparsered.solvers._uniformisation import (
        poisson_mixtures,
        poisson_weights,
        uniform_rate,
        uniformised,
        walk,
        with_diagonal,
    )

__getattr__, __all__ = lazy_names(__name__)
