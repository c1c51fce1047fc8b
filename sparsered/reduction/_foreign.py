"""Whether a reduction fits the model that it is to follow."""

import numpy as np
from scipy.sparse import csr_array, diags_array

from sparsered.model import Model
from sparsered.reduction._guarantee import Guarantee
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
