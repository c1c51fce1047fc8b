"""How wide a tolerance a proof in floats may use on a given model.

Such a proof compares sums, in which a rare branch can drown. So the tolerance shrinks with the
smallest entry, and where it would sink into rounding there is no proof of this kind.
"""

import numpy as np
from scipy.sparse import csr_array

from sparsered._arrays import Array, entry_rows
from sparsered.krylov._basis import MOST_TRUSTED
from sparsered.krylov._side import Side, dense_rows

_ROUNDING = 4e-15
_LIKELY = 1e-3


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
    from scipy.sparse.csgraph import connected_components  # Slow to import, and rarely needed.

    strong = csr_array(transition.copy() >= faint)
    n_classes, classes = connected_components(strong, connection="strong")
    sources = classes[entry_rows(strong)]
    return n_classes - len(np.unique(sources[sources != classes[strong.indices]])) > 1
