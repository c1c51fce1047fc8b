"""Whether a reduction fits the model that it is to follow."""

from collections.abc import Sequence

import numpy as np
from scipy.sparse import csr_array, diags_array

from sparsered._support import Array, by_block
from sparsered.model import Model
from sparsered.reduction._guarantee import RULES, Guarantee, Merge
from sparsered.reduction._jumps import jumps
from sparsered.reduction._starts import same_rows


def foreign_part(
    model: Model, small: Model, R: csr_array, J: csr_array, guarantee: Guarantee, rtol: float
) -> str | None:
    """The part of ``small`` that is not the mean of ``model``'s over each block.

    After ordinary lumpings alone, each single state must agree with its block.
    """
    rows, copies = csr_array(J.T), diags_array(np.ones(small.n_states), format="csr")
    if guarantee.exact and guarantee.values and guarantee.block_masses:
        rows, copies = diags_array(np.ones(model.n_states), format="csr"), csr_array(R.T)
    moves = csr_array(rows @ model.transition @ R.T)
    if model.continuous:
        moves = csr_array(moves - moves.multiply(copies))
    if small.continuous != model.continuous or not same_rows(
        moves, copies @ small.transition, rtol
    ):
        return "transitions"
    both_emit = model.emission is not None and small.emission is not None
    if both_emit and not same_rows(rows @ model.emission, copies @ small.emission, rtol):
        return "emissions"
    for own, kept in (
        (model.labels, small.labels),
        ({**model.labels, **model.rewards}, small.rewards),
        (model.transition_rewards, small.transition_rewards),
    ):
        for name in own.keys() & kept.keys():
            values = own[name].astype(np.float64)
            if np.any(np.abs(rows @ values - copies @ kept[name]) > rtol * (rows @ np.abs(values))):
                return f"values of {name!r}"
    return None


def foreign_untimed(
    model: Model, small: Model, blocks: Array, merges: Sequence[Merge] | None, rtol: float
) -> str | None:
    """The same for an untimed result, whose means and jump chains must be taken step by step."""
    for name in model.labels.keys() & small.labels.keys():
        if np.any((model.labels[name] != small.labels[name][blocks]) & (blocks >= 0)):
            return f"values of {name!r}"
    if merges is None:
        return None
    moves, rows = model.transition, diags_array(np.ones(model.n_states), format="csr")
    for merge in merges:
        own, size = merge.blocks, int(merge.blocks.max()) + 1
        shares = 1 / np.bincount(own + 1)[own + 1] if merge.weights is None else merge.weights
        means = csr_array(by_block(own, shares, size).T)
        moves, rows = means @ moves @ by_block(own, np.ones(len(own)), size), means @ rows
        if not RULES[merge.rule].guarantee.timed:
            moves, paces = jumps(csr_array(moves).sorted_indices())
            rows = diags_array(1 / paces) @ rows
    if small.continuous or not same_rows(csr_array(moves), small.transition, rtol):
        return "transitions"
    for field in ("rewards", "transition_rewards"):
        given, kept = getattr(model, field), getattr(small, field)
        for name in given.keys() & kept.keys():
            if np.any(np.abs(rows @ given[name] - kept[name]) > rtol * (rows @ abs(given[name]))):
                return f"values of {name!r}"
    return None
