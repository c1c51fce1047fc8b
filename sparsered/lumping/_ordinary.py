"""Ordinary lumping: the states of a block look alike and send the same mass into every block.

It holds from every start. In a CTMC, the rates inside a block do not count.
"""

from sparsered._support import SERIAL, Array, Workers
from sparsered.model import Model
from sparsered.reduction import Attempt, Reduction
from sparsered.refinement import stable_forward


def ordinary_lumping(
    model: Model, rtol: float, start: Array | None = None, workers: Workers = SERIAL
) -> Reduction:
    """The coarsest ordinary lumping that refines ``start``."""
    attempt = Attempt(model, "ordinary")
    partition = stable_forward(model, rtol, start, workers)
    if partition.discrete:
        return attempt.idle()
    blocks, residual, leaders = partition.current(), partition.residual, partition.leaders
    del partition  # Assembly needs the memory.
    return attempt.merge(
        blocks.of_state,
        None,
        residual,
        transition=leaders,
        firsts=blocks.firsts,
        sizes=blocks.sizes,
    )
