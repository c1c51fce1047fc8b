"""A bound over very many steps at once, when only a few slow modes are left.

Let the rows of V nearly span those modes: V P = A V + E. Then y V P^k = y A^k V plus the sum of
y A^j E P^(k-1-j), and P lengthens no vector in the 1-norm. So the small matrix A stands in for P,
at an error that is computed, and its powers come by squaring. Any V gives a valid bound. The
distributions that started from the groups give a good one, once each has mixed inside its group.
"""

from dataclasses import dataclass

import numpy as np
import scipy
from scipy.sparse import csr_array

from sparsered._support import Array, one_per_row
from sparsered.approximation._stepping import EPSILON, settled

# Each stretch has 2**_DEPTH evenly spaced points, and is twice as long as the one before.
_DEPTH = 7
_MOST_STRETCHES = 42
# What standing in for P may add to the bound: this share of it, and this much.
_SHARE, _LEAST = 0.02, 1e-6


@dataclass(frozen=True)
class Leap:
    """A bound on the difference over that many more steps, and whether they are all that matter."""

    error: float = 0.0
    steps: int = 0
    finished: bool = False


def _norm(rows: Array) -> float:
    return float(np.abs(rows).sum(axis=-1).max())


def leap(
    original: tuple[csr_array, Array],
    reduced: tuple[csr_array, Array],
    blocks: Array,
    basis: Array | None,
    n_steps: int | None,
    so_far: float,
    rounding: float,
) -> Leap:
    """Go on for ``n_steps``, or until both have settled, or as far as the bound stays close.

    Each chain is its step and its present distributions. No ``basis`` stands for every state.
    """
    (step, present), (small, small_present) = original, reduced
    n_groups = small.shape[0]
    members = one_per_row(blocks, n_groups)
    if basis is None:
        basis, slow, start = np.eye(len(blocks)), step.toarray() - np.eye(len(blocks)), present
    else:
        inverse = np.linalg.pinv(basis @ members, rcond=1e-11)
        slow = (basis @ step - basis) @ members @ inverse
        start = present @ members @ inverse
    misfit = _norm(basis @ step - basis - slow @ basis)
    left_over = _norm(present - start @ basis) + rounding * _norm(start)
    rounding += 4 * (len(basis) + n_groups) * EPSILON * (1 + _norm(slow))

    # Both chains as one. Powers are kept less the identity, so that slow moves keep their digits.
    change = scipy.linalg.block_diag(slow, small.toarray() - np.eye(n_groups))
    difference = np.vstack([basis @ members, -np.eye(n_groups)])
    points, size = np.hstack([start, small_present])[None], _norm(start) + 1
    powers, identity = [change], np.eye(len(change))
    growth = max(_norm(identity + change), 1.0)  # of any power so far, by its binary digits
    best, steps, largest, earlier = Leap(), 0, 0.0, 0.0
    for stretch in range(_MOST_STRETCHES):
        while len(powers) <= stretch + _DEPTH:
            powers.append(2 * powers[-1] + powers[-1] @ powers[-1])
            growth *= max(_norm(identity + powers[-1]), 1.0)
            if not growth < 1e3:
                return best
        stride, points = 2**stretch, points[-1:]
        for power in powers[stretch : stretch + _DEPTH]:
            points = np.concatenate([points, points + points @ power])
        points = np.concatenate([points, points[:1] + points[:1] @ powers[-1]])
        if n_steps is not None:
            points = points[: -(-(n_steps - steps) // stride) + 1]
        steps += stride * (len(points) - 1)
        # Between two points, a curve stays near the first, and near the line through both.
        slopes = points @ change
        between = min((stride - 1) * _norm(slopes), stride**2 / 8 * _norm(slopes @ change))
        largest = max(largest, np.abs(points @ difference).max() + growth * between)
        drift = left_over + 2 * steps * size * growth * (misfit + growth**3 * rounding)
        if drift > _SHARE:
            return best
        moved = _norm(points[-1] - points[0])
        finished = settled(moved, earlier) if n_steps is None else steps >= n_steps
        # More single steps first would lessen this part of the drift, but not the rounding.
        avoidable = left_over + steps * size * growth * max(misfit - rounding, 0)
        if avoidable <= _SHARE * max(largest, so_far) + _LEAST:
            best = Leap(float(largest + drift), steps, finished)
        if finished:
            break
        earlier = moved
    return best
