"""The paper's Algorithms 1 and 2: the reduction onto the algebra of an effective subspace.

The subspaces are in floats, so they only propose. A proposal stands if its weights have one sign
in each block, if it passes the paper's step 5, and if ``equivalent`` proves it. Otherwise the
reachable algebra takes its place, as in step 5.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from sparsered._support import Array, entry_rows
from sparsered.errors import SparseredError
from sparsered.krylov._algebra import Algebra, checked_weights, minimal_algebra
from sparsered.krylov._rarity import safe_tolerance
from sparsered.krylov._spaces import Space, Spaces
from sparsered.krylov._streaming import algebra_step
from sparsered.model import Model, numeric
from sparsered.reduction import Attempt, Reduction
from sparsered.refinement import Partition, near_miss_ranks


def proposal(
    spaces: Spaces, weights: Array | None = None, complement: Any = None
) -> Reduction | None:
    """The reduction by the effective subspace, or None if the reachable algebra must do."""
    side = spaces.forward
    attempt = Attempt(side.model, "effective", side.conditioned)
    model, depth = side.model, int(side.depths.max()) + 1
    spaces.budget.require(depth * (2 * side.cost + depth * model.n_states))
    reachable = spaces.reachable()
    effective = spaces.effective(reachable)
    if complement is not None:
        effective_rows = _checked_complement(complement, reachable, effective, spaces.noise)
    else:
        effective_rows = effective
    if len(effective) == len(reachable):
        return None
    algebra = minimal_algebra(effective_rows, weights, rtol=spaces.rtol or None, atol=spaces.noise)
    if not algebra.stochastic or not _keeps_mass(model, algebra.blocks):
        return None
    if not _keeps_hidden_part(algebra, reachable, effective, spaces):
        return None
    if (ranks := near_miss_ranks(model, spaces.rtol)) is not None:
        pairs = np.column_stack([algebra.blocks, ranks])[algebra.blocks >= 0]
        if len(np.unique(pairs, axis=0)) > algebra.blocks.max() + 1:
            return None
    result = attempt.merge(algebra.blocks, algebra.weights)
    if result.model is model:
        return result
    if side.conditioned and result.model.labels.keys() != model.labels.keys():
        return None
    return _confirmed(spaces, result, attempt)


def _confirmed(spaces: Spaces, result: Reduction, attempt: Attempt) -> Reduction | None:
    from sparsered.equivalence import equivalent  # Most reductions never come this far.

    side = spaces.forward
    if not (rtol := safe_tolerance(spaces.backward, spaces.rtol)):
        return None
    preserve = "multi-time" if side.conditioned else "single-time"
    budget = min(spaces.budget.left, 1e10)
    if not equivalent(side.model, result, preserve, rtol=rtol, budget=budget).proved:
        return None
    step = attempt.step(result.model.n_states, spaces.residual)
    return replace(result, steps=(step,))


def _keeps_mass(model: Model, blocks: Array) -> bool:
    """Whether the dropped states are neither starts nor entered from the others."""
    dropped, transition = blocks < 0, model.transition
    if not dropped.any():
        return True
    if model.initial is None or dropped[model.initial.indices].any():
        return False
    return not np.any(dropped[transition.indices] & ~dropped[entry_rows(transition)])


def _keeps_hidden_part(
    algebra: Algebra, reachable: Array, effective: Array, spaces: Spaces
) -> bool:
    """Step 5: whether JR maps what is reachable and unobservable into itself."""
    spaces.budget.spend(reachable.size * len(reachable))
    hidden = reachable - (reachable @ effective.T) @ effective
    images = (algebra.J @ (algebra.R @ hidden.T)).T
    outside = images - (images @ hidden.T) @ hidden
    return bool(np.abs(outside).max() <= 16 * spaces.noise)


def _checked_complement(complement: Any, reachable: Array, effective: Array, noise: float) -> Array:
    """The caller's effective subspace as orthonormal rows."""
    rows = (
        complement.basis.T if isinstance(complement, Space) else numeric(complement, "complement")
    )
    rows = np.atleast_2d(rows).astype(np.float64)
    if rows.shape != effective.shape or not np.isfinite(rows).all():
        raise SparseredError(
            f"complement must be {len(effective)} rows of {effective.shape[1]:,} finite numbers, "
            f"but its shape is {rows.shape}"
        )
    lengths = np.linalg.norm(rows, axis=1, keepdims=True)
    rows = rows / np.where(lengths > 0, lengths, 1)
    if np.abs(rows - (rows @ reachable.T) @ reachable).max() > 16 * noise:
        raise SparseredError("complement has a vector outside the reachable space")
    if np.linalg.svd(rows @ effective.T, compute_uv=False).min() <= 16 * noise:
        raise SparseredError(
            "complement does not complete the unobservable part of the reachable space"
        )
    return np.linalg.qr(rows.T)[0].T


def positive_weights(weights: Any, spaces: Spaces) -> Array:
    """The caller's vector p, which must be positive on every reachable state."""
    side = spaces.forward
    values = checked_weights(weights, side.n_states)
    if np.any(wrong := (values < 0) | ((values == 0) & (side.arrival[0] >= 0))):
        state = int(np.argmax(wrong))
        raise SparseredError(f"weights must be positive, but state {state} has {values[state]:g}")
    return values


def fallback(spaces: Spaces, weights: Array | None, operations: float) -> Reduction:
    """The reduction onto the algebra of the reachable space, divided by the weights if given."""
    model = spaces.forward.model
    attempt = Attempt(model, "reachable", spaces.forward.conditioned)
    result = algebra_step(spaces.forward, spaces.rtol, operations)
    if weights is None or result.model is model:
        return result
    dropped = result.blocks < 0
    partition = Partition(model.n_states, spaces.rtol, result.blocks + dropped.any())
    partition.split(result.weights / np.where(dropped, 1, weights), strict=True)
    residual = max(result.steps[0].residual, partition.residual)
    return attempt.merge(np.where(dropped, -1, partition.blocks()), result.weights, residual)
