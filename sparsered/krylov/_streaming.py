"""The minimal algebra of one side, from a stream of vectors and with no basis stored.

Splitting is always safe, so a cheap stream goes first, and mostly ends with every state alone. When
it stops splitting, the blocks are only candidates. They merge after a proof: in exact arithmetic,
that the space has closed or that n steps have run; or the certificate in floats.
"""

import sys
from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from sparsered._support import Array
from sparsered.krylov._basis import MOST_TRUSTED, TooWide
from sparsered.krylov._budget import OVERHEAD, Budget, OutOfBudget
from sparsered.krylov._certificate import certified
from sparsered.krylov._exact import ExactSide, Stream, is_rational
from sparsered.krylov._floats import FloatStream
from sparsered.krylov._rank import Rank, close
from sparsered.krylov._side import Side, batch_size
from sparsered.reduction import Attempt, Reduction
from sparsered.refinement import Partition, by_outputs, split_by_starts, split_by_symbols

# The share of the budget after which a stream that still splits is given up.
_SEARCH_SHARE, _EXACT_SEARCH_SHARE = 1 / 4, 1 / 3
_IDLE_STEPS = 2
_MOST_SKETCHED = 256
# Up to this many operations, n steps are a cheaper proof than a rank.
_CHEAP_PROOF = 3e6
_RANK_SHARE = 16
_SPLIT_COST = 4
# Counts of blocks and short batches grow rarer geometrically, so a stream has no more than these.
_MOST_COUNTS = 48
_UNDERFLOW = 1e-250


def algebra_step(side: Side, rtol: float, operations: float) -> Reduction:
    """The reduction onto the side's minimal algebra; unfinished if the operations run out."""
    model = side.model
    attempt = Attempt(model, "reachable" if side.forward else "observable", side.conditioned)
    if side.everywhere:
        return attempt.idle()
    try:
        partition = _minimal_partition(side, rtol, Budget(operations))
    except OutOfBudget:
        return attempt.idle(finished=False)
    if partition is None:
        return attempt.idle()
    blocks, weights = partition.blocks(), None
    if side.forward:
        weights = side.arrival[1]
        blocks[weights == 0] = -1
    if partition.discrete and blocks.min() >= 0:
        return attempt.idle()
    return attempt.merge(blocks, weights, partition.residual)


def _minimal_partition(side: Side, rtol: float, budget: Budget) -> Partition | None:
    """The blocks of the algebra. None stands for one block for each state."""
    budget.spend(side.cost)
    if side.forward and side.least_dimension == side.n_states:
        return None
    # No proof is shorter than the search was deep.
    too_deep = side.least_dimension * side.cost > budget.left
    if too_deep and side.arrival[0].max() + 1 < side.n_states:
        raise OutOfBudget
    exact = stream = None
    if is_rational(side, rtol):
        stream = Stream(exact := ExactSide(side, rtol, budget), n_mixes=1 + side.forward)
        if _search_exactly(exact, stream):
            return None
    partition = _at_time_zero(side, rtol)
    if stream is None:
        _split_while_fruitful(side, partition, Budget(budget.left * _SEARCH_SHARE))
        budget.left *= 1 - _SEARCH_SHARE
        if partition.discrete:
            return partition
        # An output this far from some state is rare, and then floats prove nothing.
        shallow = side.deepest[0].max() <= 2 * MOST_TRUSTED
        if shallow and (proven := certified(side, partition.blocks(), rtol, budget)):
            proven.residual = max(proven.residual, partition.residual)
            return proven
    exact = exact or ExactSide(side, rtol, budget)
    _split_exactly(exact, stream or Stream(exact, n_mixes=1 + side.forward), partition)
    return partition


def _search_exactly(exact: ExactSide, stream: Stream) -> bool:
    """Run for as long as more states come to differ. True if all do."""
    side, budget, n_blocks = exact.side, exact.budget, 0
    if (steps := side.n_states + 1) * exact.cost > budget.left:
        steps = int(_EXACT_SEARCH_SHARE * budget.left / exact.cost)
    for found in _counts_of_blocks(side, stream, steps, budget):
        if found in (n_blocks, side.n_states):
            return found == side.n_states
        n_blocks = found
    return False


def _at_time_zero(side: Side, rtol: float) -> Partition:
    model = side.model
    if not side.forward:
        partition = by_outputs(model, rtol)
    else:
        layers, weights, _ = side.arrival
        partition = Partition(model.n_states, rtol, layers + (layers.min() < 0))
        split_by_starts(partition, side.seeds, weights)
        if side.conditioned:
            split_by_symbols(partition, model)
    partition.settle()
    return partition


def _split_while_fruitful(side: Side, partition: Partition, budget: Budget) -> None:
    """Split by a stream in floats, on differences that rounding cannot have caused."""
    if partition.discrete:
        return
    stream, rtol, residual = FloatStream(side), partition.rtol, partition.residual
    weights = np.where(side.arrival[1] > 0, side.arrival[1], 1) if side.forward else 1.0
    idle = steps = 0

    def fruitful() -> bool:
        # Until the stream has reached the deepest states, a quiet step says nothing.
        return not partition.discrete and (idle < _IDLE_STEPS or steps < side.least_dimension)

    while fruitful():
        cost = side.cost + _SPLIT_COST * (side.n_states - partition.n_blocks)
        budget.spend((count := batch_size(cost, steps)) * cost)
        vectors = stream.take(count)
        for values, scales in zip(vectors / weights, (vectors + _UNDERFLOW) / weights, strict=True):
            before = partition.n_blocks
            partition.rtol += rtol + 1e-15
            partition.split(values, scales, strict=True)
            idle, steps = idle + 1 if partition.n_blocks == before else 0, steps + 1
            if not fruitful():
                break
    partition.rtol, partition.residual = rtol, residual


def _counts_of_blocks(side: Side, stream: Stream, steps: int, budget: Budget) -> Iterator[int]:
    """Ever more rarely on the way to that step, how many reached states the stream tells apart."""
    due = 0
    for _ in stream.until(steps):
        if stream.steps >= min(due, steps):
            budget.spend(_SPLIT_COST * side.n_states)
            due = stream.steps * 3 // 2 + 1
            yield stream.n_blocks()


def _split_exactly(exact: ExactSide, stream: Stream, partition: Partition) -> None:
    """Split by the whole space, which ``stream`` has begun to span."""
    side, budget = exact.side, exact.budget
    if stream.steps:
        _separate(partition, stream.keys())
    if partition.discrete:
        return
    if (to_the_end := _price_of_the_rest(exact, stream)) > _CHEAP_PROOF:
        # Where n steps can be had, a rank is only a short cut, and must not spend what they need.
        kept = to_the_end if to_the_end <= budget.left else 0
        most = min(_MOST_SKETCHED, side.n_states // _RANK_SHARE + 1 if kept else side.n_states)
        budget.left -= kept
        with suppress(TooWide, OutOfBudget):
            _separate(partition, close(exact, Rank.sketched(side.n_states, most, budget)).keys())
            return
        budget.left += kept
    # The space grows at every step until it closes, so n steps reach all of it.
    for n_blocks in _counts_of_blocks(side, stream, side.n_states + 1, budget):
        if n_blocks == side.n_states:
            break
    _separate(partition, stream.keys())


def _price_of_the_rest(exact: ExactSide, stream: Stream) -> float:
    """At most this many operations take the stream to step n, with its counts of blocks."""
    n_states = exact.side.n_states
    steps = n_states + 1 - stream.steps
    rounds = steps / batch_size(exact.cost, sys.maxsize) + _MOST_COUNTS
    return steps * exact.cost + rounds * OVERHEAD + _MOST_COUNTS * _SPLIT_COST * n_states


def _separate(partition: Partition, keys: Array) -> None:
    for half in (keys >> 32, keys & 0xFFFFFFFF):  # A float holds either half exactly.
        partition.separate(half)
