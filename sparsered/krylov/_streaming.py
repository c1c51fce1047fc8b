"""The minimal algebra of one side, from a stream of vectors and with no basis stored.

Splitting is always safe, so a cheap stream in floats goes first, and mostly ends with every state
alone. When it stops splitting, the blocks are only candidates. They merge after a proof: in exact
arithmetic, that the space has closed or that n steps have run; or the certificate in floats.
"""

from dataclasses import replace

import numpy as np

from sparsered._support import Array
from sparsered.krylov._basis import TooWide
from sparsered.krylov._budget import Budget, OutOfBudget
from sparsered.krylov._certificate import certified
from sparsered.krylov._exact import ExactSide, Rank, looks_rational, quotients
from sparsered.krylov._side import Side
from sparsered.reduction import Attempt, Reduction
from sparsered.refinement import Partition, by_outputs, split_by_starts, split_by_symbols

# The share of the budget after which a stream that still splits is given up.
_SEARCH_SHARE = 1 / 4
_IDLE_STEPS = 2
_MOST_SKETCHED = 256
_SPLIT_COST = 8
_UNDERFLOW = 1e-250


def algebra_step(side: Side, rtol: float, operations: float) -> Reduction:
    """The reduction onto the side's minimal algebra; unfinished if the operations run out."""
    model = side.model
    attempt = Attempt(model, "reachable" if side.forward else "observable", side.conditioned)
    if side.forward and model.initial is None:
        return attempt.idle()
    try:
        partition = _minimal_partition(side, rtol, Budget(operations))
    except OutOfBudget:
        return attempt.idle(finished=False)
    blocks, weights = partition.blocks(), None
    if side.forward:
        weights = side.arrival[1]
        blocks[weights == 0] = -1
    if partition.discrete and blocks.min() >= 0:
        return attempt.idle()
    return attempt.merge(blocks, weights, partition.residual)


def _minimal_partition(side: Side, rtol: float, budget: Budget) -> Partition:
    budget.spend(side.cost)
    partition = _at_time_zero(side, rtol, budget)
    search = Budget(budget.left * _SEARCH_SHARE)
    budget.left *= 1 - _SEARCH_SHARE
    _split_while_fruitful(side, partition, search)
    if partition.discrete:
        return partition
    stream = ExactSide(side, rtol, budget) if looks_rational(side, rtol) else None
    rational = stream is not None and stream.rational
    if not rational and (proven := certified(side, partition.blocks(), rtol, budget)):
        proven.residual = max(proven.residual, partition.residual)
        return proven
    _split_exactly(stream or ExactSide(side, rtol, budget), partition, budget)
    return partition


def _at_time_zero(side: Side, rtol: float, budget: Budget) -> Partition:
    model = side.model
    if not side.forward:
        partition = by_outputs(model, rtol)
    else:
        layers, weights, _ = side.arrival
        if layers.max() + 1 < model.n_states:  # No proof is shorter than the search was deep.
            budget.require(side.least_dimension * 2 * side.cost)
        partition = Partition(model.n_states, rtol, layers + (layers.min() < 0))
        split_by_starts(partition, side.seeds, weights)
        if side.conditioned:
            split_by_symbols(partition, model)
    partition.settle()
    return partition


def _first_vector(side: Side, random: np.random.Generator) -> Array:
    """A random mix of the seeds that has no negative entry."""
    model = side.model
    if side.forward:
        return random.uniform(0.1, 1, side.seeds.shape[0]) @ side.seeds
    vector = np.full(side.n_states, float(side.conditioned))
    if not side.conditioned and model.emission is not None:
        vector += replace(side, conditioned=True).mix_of_symbols(random)
    for values in side.rewards + ([] if side.conditioned else list(model.labels.values())):
        if largest := float(np.abs(values).max()):
            vector += random.uniform(0.1, 1) * (values / largest + 2 * (values.min() < 0))
    return vector


def _split_while_fruitful(side: Side, partition: Partition, budget: Budget) -> None:
    """Split by a stream in floats, on differences that rounding cannot have caused."""
    random, rtol, residual = np.random.default_rng(0), partition.rtol, partition.residual
    weights = np.where(side.arrival[1] > 0, side.arrival[1], 1) if side.forward else None
    vector, idle, steps = _first_vector(side, random), 0, 0
    # Until the stream has reached the deepest states, a quiet step says nothing.
    while not partition.discrete and (idle < _IDLE_STEPS or steps < side.least_dimension):
        budget.spend(side.cost + _SPLIT_COST * (side.n_states - partition.n_blocks))
        if side.conditioned:
            vector *= side.mix_of_symbols(random) * side.mix_of_labels(random)
        vector = side.step(vector)
        vector /= vector.max() or 1.0
        scales = vector + _UNDERFLOW
        before = partition.n_blocks
        partition.rtol += rtol + 1e-15
        if weights is None:
            partition.split(vector, scales, strict=True)
        else:
            partition.split(vector / weights, scales / weights, strict=True)
        idle, steps = idle + 1 if partition.n_blocks == before else 0, steps + 1
    partition.rtol, partition.residual = rtol, residual


def _split_exactly(stream: ExactSide, partition: Partition, budget: Budget) -> None:
    side = stream.side
    rank: Rank | None = Rank.sketched(side.n_states, _MOST_SKETCHED, budget)
    # On the reachable side, a state is measured against the first mass that it holds.
    reference = np.zeros(side.n_states, np.int64)
    for steps, vector in enumerate(stream):
        budget.spend(_SPLIT_COST * (side.n_states - partition.n_blocks))
        if side.forward:
            np.copyto(reference, vector, where=reference == 0)
        partition.separate(quotients(vector, reference) if side.forward else vector)
        # The space grows at every step until it closes, so n steps reach all of it.
        if partition.discrete or steps == side.n_states:
            return
        try:
            if rank is not None and rank.closes(stream, steps, vector):
                return
        except TooWide:
            rank = None
