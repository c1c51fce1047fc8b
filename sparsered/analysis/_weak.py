"""The conditions of a weak lumping: on the states that are not silent, and on those that are."""

from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array

from sparsered._support import Array, entry_rows, from_parts, parts, row_sums
from sparsered.analysis._conditions import Conditions, Mismatch, state_text
from sparsered.kernels import graph, quotient
from sparsered.lumping import weak_lumping
from sparsered.model import DEFAULT_RTOL, Inferred, derive
from sparsered.refinement import transposed


def weak_breach(conditions: Conditions) -> Mismatch | None:
    """The worst breach. Masses and rewards are per unit of mass that leaves the block."""
    breach = _departures(conditions) or conditions.symbols()
    if breach or not isinstance(conditions.rtol, Inferred):
        return breach
    # Given numbers can differ by less than the tolerance for rounded sums.
    model, blocks = conditions.model, conditions.blocks
    if weak_lumping(model, conditions.rtol, blocks).model.n_states == conditions.n_blocks:
        return None
    return _departures(Conditions(model, blocks, DEFAULT_RTOL))


def _departures(conditions: Conditions) -> Mismatch | None:
    model, blocks, n_blocks = conditions.model, conditions.blocks, conditions.n_blocks
    matrix, sources = model.transition, entry_rows(model.transition)
    exits = matrix.data * (blocks[sources] != blocks[matrix.indices])
    moves = csr_array((exits, matrix.indices.copy(), matrix.indptr.copy()), shape=matrix.shape)
    moves.eliminate_zeros()
    paces, earnings = row_sums(moves), np.zeros(model.n_states)
    for values in (*model.rewards.values(), *model.transition_rewards.values()):
        earnings += np.abs(values)
    # In a block that is never left, only the proportions of the rewards count.
    units = np.where((np.bincount(blocks, paces) > 0)[blocks], paces, earnings)
    visible = (paces > 0) | (earnings > 0)
    if (inner := visible & (units == 0)).any():
        claims = "earns a reward without leaving its block", "leaves it"
        return _unlike(conditions, inner, paces > 0, "reward", claims)
    units[~visible] = 1.0
    scaled = derive(
        model,
        transition=from_parts(
            moves.indptr, moves.indices, moves.data / units[entry_rows(moves)], model.n_states
        ),
        continuous=False,
        rewards={name: values / units for name, values in model.rewards.items()},
        transition_rewards={name: v / units for name, v in model.transition_rewards.items()},
    )
    movers = Conditions(scaled, blocks, conditions.rtol)
    movers._groups = quotient.group(np.where(visible, blocks, np.int32(-1)), n_blocks)
    breach = movers.sends() or movers.rewards()
    conditions.defect = max(conditions.defect, movers.defect)
    if breach:
        return replace(breach, description=f"{breach}, per visit to their own block")
    stuck = graph.distances(transposed(parts(matrix), model.n_states), visible) < 0
    if (stuck := stuck & (np.bincount(blocks, visible) > 0)[blocks]).any():
        conditions.defect = 1.0
        claims = "stays silent for ever", "leaves the block or earns a reward"
        return _unlike(conditions, stuck, visible, "silence", claims)
    return None


def _unlike(
    conditions: Conditions, odd: Array, usual: Array, what: str, claims: tuple[str, str]
) -> Mismatch:
    first, blocks = int(np.argmax(odd)), conditions.blocks
    second = int(np.argmax(usual & (blocks == blocks[first])))
    names = [state_text(conditions.model, state) for state in (first, second)]
    return Mismatch(
        states=(first, second),
        what=what,
        block=int(blocks[first]),
        masses=(0.0, 1.0),
        description=f"state {names[0]} {claims[0]}, but state {names[1]} {claims[1]}",
    )
