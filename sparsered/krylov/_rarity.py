"""How wide a tolerance a proof in floats may use on a given model.

Such a proof compares sums, in which a rare branch can drown. So the tolerance shrinks with the
smallest entry, and where it would sink into rounding there is no proof of this kind. Nor is there
one on a stiff chain, where the error of a step has time to pile up.
"""

from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array

from sparsered._support import Array, entry_rows
from sparsered.krylov._basis import MOST_TRUSTED
from sparsered.krylov._side import Side, dense_rows
from sparsered.solvers import closed_classes

_ROUNDING = 4e-15
_LIKELY = 1e-3
_MOST_SETTLING_STEPS, _SETTLED = 2048, 1e-9
_RARE_OUTPUT, _RARE_ENTRY = 1e-6, 1e-8


def safe_tolerance(side: Side, rtol: float) -> float:
    """The widest tolerance, up to ``rtol``, that leaves every entry half its digits; else 0.

    A slow leak sets a time scale, so it keeps three quarters of them.
    """
    digits = max(rtol, 1e-12)
    transition, seeds = side.model.transition, side.seeds
    scale = side.rate if side.model.continuous else 1.0
    branch = float(transition.data.min(initial=scale)) / scale
    leaks = branch < _LIKELY and _can_leak(transition, _LIKELY * scale)
    if side.forward:
        weights = side.arrival[1]
        if weights[weights > 0].min() < 1e-100 or branch < 1e-100:
            return 0.0
        sources = weights[entry_rows(transition)]
        live = sources > 0
        received = sources[live] * transition.data[live] / weights[transition.indices[live]]
        starts = seeds.data / weights[seeds.indices]
        share = min(_spread(np.append(received, scale)), _spread(starts))
    elif branch < _LIKELY and _nothing_is_rare(side):
        share = _row_spread(seeds)
    else:
        share = min(branch, _row_spread(seeds))
    tolerance = min(rtol, digits**0.5 * min(share, _row_spread(side.letters)))
    if leaks:
        tolerance = min(tolerance, digits**0.75 * branch)
    return tolerance if tolerance >= _ROUNDING else 0.0


def _spread(values: Array) -> float:
    return float(values.min() / values.max())


def _row_spread(matrix: csr_array) -> float:
    """The smallest ratio between two entries of one row."""
    sizes, filled = np.abs(matrix.data), matrix.indptr[:-1][np.diff(matrix.indptr) > 0]
    return float((np.minimum.reduceat(sizes, filled) / np.maximum.reduceat(sizes, filled)).min())


def _nothing_is_rare(side: Side) -> bool:
    """Whether every output is likely one step after every state, and so at all later times."""
    if side.conditioned or side.seeds.shape[0] > MOST_TRUSTED:
        return False
    return all(
        side.step(seed).min() >= _LIKELY * abs(seed).max() for seed in dense_rows(side.seeds)
    )


def _can_leak(transition: csr_array, faint: float) -> bool:
    """Whether the chain has several closed classes once its faint branches are cut."""
    return closed_classes(csr_array(transition.copy() >= faint)).max() > 0


def is_stiff(side: Side) -> bool:
    """Whether the chain has a slow process, a rare output, or for sequences a rare entry."""
    backward, model = replace(side, forward=False), side.model
    matrices = (model.transition, model.emission, model.initial) if side.conditioned else ()
    if any(m is not None and m.nnz and _spread(m.data) < _RARE_ENTRY for m in matrices):
        return True
    outputs = (row for rows in (backward.letters, backward.seeds) for row in dense_rows(rows))
    return not _settles(backward) or any(_is_rare(backward, np.abs(row)) for row in outputs)


def _settles(backward: Side) -> bool:
    """Whether transient states are soon left, and each closed class soon forgets its start."""
    classes = closed_classes(backward.model.transition)
    recurrent = np.flatnonzero(classes >= 0)
    heads = np.empty(classes.max() + 1, np.int64)
    heads[classes[recurrent]] = recurrent
    vector, staying = np.random.default_rng(0).random(len(classes)), (classes < 0) * 1.0
    for _ in range(0, _MOST_SETTLING_STEPS, 8):
        spread = np.abs(vector[recurrent] - vector[heads][classes[recurrent]]).max()
        if max(spread, left := staying.max()) <= _SETTLED:
            return True
        for _ in range(8):  # A pause in each step lets a periodic chain settle too.
            vector = 0.75 * backward.step(vector) + 0.25 * vector
            staying = 0.75 * backward.step(staying) + 0.25 * staying if left else staying
    return False


def _is_rare(backward: Side, output: Array) -> bool:
    """Whether a state that can lead to the output is unlikely to do so at any early time."""
    for _ in range(2 * MOST_TRUSTED):
        before, output = output > 0, np.maximum(output, backward.step(output))
        if np.all(output[~before] == 0) and output[before].min() >= _RARE_OUTPUT * output.max():
            return False
    return True
