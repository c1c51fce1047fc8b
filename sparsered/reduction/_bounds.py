"""Bounds on the error of an approximate quotient, from its residuals.

With V = R.T, L = J.T and Q = L P V, let p and q be the two models' distributions. A step of a
stochastic matrix never widens a total variation distance, so errors at most add up:

- p V - q starts at 0, and gains at most the largest row of P V - V Q in a step;
- p - q L starts at the starts' own misfit, and gains at most the largest row of L P - Q L.

Both residuals are linear in P, so a CTMC's are those of its uniformised chain times the rate.
"""

import numpy as np
from scipy.sparse import csr_array

from sparsered._support import Array, entry_rows, from_parts, row_sums
from sparsered.model import Model
from sparsered.reduction._result import Reduction
from sparsered.solvers import uniformised


def error_lines(model: Model, result: Reduction) -> tuple[tuple[float, float], ...]:
    """Lines (offset, slope) in the time, each above the error. No state may be dropped."""
    step, rate = uniformised(model.transition) if model.continuous else (model.transition, 1.0)
    blocks, shares = result.blocks, result.weights
    merge, spread = csr_array(result.R.T), csr_array(result.J.T)
    sent, received = csr_array(step @ merge), csr_array(spread @ step)
    reduced = csr_array(spread @ sent).sorted_indices()
    # What the plain sums here can lose, and what the input's rows miss 1 by.
    terms = np.diff(step.indptr).max() + np.bincount(blocks).max() + 8
    rounding = 4 * terms * np.finfo(float).eps + np.abs(row_sums(step) - 1).max()

    forward = _excess(sent, _entries(reduced, blocks[entry_rows(sent)], sent.indices)) + rounding
    misfit = _output_misfit(model, result) + rounding
    lines = [(misfit, rate * forward)]
    # The mass that all blocks send alike is forgotten at each step, and that much error with it.
    if (forgotten := reduced.min(axis=0).sum() - rounding) > forward:
        lines.append((misfit + forward / forgotten, 0.0))
    if (starts := model.initial) is not None:

        def off_shares(rows: csr_array, by_block: csr_array) -> float:
            masses = _entries(by_block, entry_rows(rows), blocks[rows.indices])
            return _excess(rows, masses * shares[rows.indices]) + rounding

        offset = off_shares(starts, csr_array(starts @ merge).sorted_indices())
        lines.append((offset, rate * off_shares(received, reduced)))
    return tuple((float(offset), float(slope)) for offset, slope in lines)


def _entries(matrix: csr_array, rows: Array, columns: Array) -> Array:
    return np.asarray(matrix[rows, columns]).ravel()


def _excess(rows: csr_array, others: Array) -> float:
    """The largest total variation distance between a row and another distribution.

    It is the mass by which the row exceeds the other, so ``others`` is needed only at the row's
    entries; in full it could be dense.
    """
    above = np.maximum(rows.data - others, 0)
    return float(row_sums(from_parts(rows.indptr, rows.indices, above, rows.shape[1])).max())


def _output_misfit(model: Model, result: Reduction) -> float:
    """How far a state's observation is from its block's. A reward counts relative to its range."""
    blocks, worst = result.blocks, 0.0
    if (emission := model.emission) is not None:
        averages = _entries(result.model.emission, blocks[entry_rows(emission)], emission.indices)
        worst = _excess(emission, averages)
    for vectors in (model.labels, model.rewards, model.transition_rewards):
        for values in vectors.values():
            values = values / 2
            if span := np.ptp(values):
                shifted = (values - values.min()) / span
                means = np.bincount(blocks, result.weights * shifted)
                worst = max(worst, np.abs(shifted - means[blocks]).max())
    return worst
