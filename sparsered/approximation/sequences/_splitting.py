"""Groups that are nearly lumpable, found from the top down.

This is partition refinement that cuts only at clear gaps. One cut through a true group would set
its predecessors apart as well, and shatter everything. Rows are compared by a random projection of
their square roots, on which noise in small entries has little effect.
"""

from collections.abc import Iterator

import numpy as np

from sparsered._support import Array, Workers, parts, row_sums
from sparsered.approximation._stepping import Report
from sparsered.kernels.divergence import add_keys
from sparsered.model import Model
from sparsered.reduction import by_first_appearance

_WIDEST_GAP, _NARROWEST_GAP, _NARROWING = 0.5, 1e-7, 0.85
# Wider gaps cut too little in a round to be worth waiting for.
_SAFE_GAP = 0.1
# A chain of d groups can need d rounds, so small models get more.
_FEWEST_ROUNDS, _MOST_ROUNDS, _MOST_WORK = 150, 5000, 2e8


def near_lumpings(
    model: Model, classes: Array, most: int, workers: Workers, report: Report
) -> Iterator[Array]:
    """Ever finer partitions of the classes, up to ``most`` blocks, each stable at some gap."""
    random, n_states = np.random.default_rng(0), model.n_states
    scales = np.sqrt(row_sums(model.transition))
    blocks, size, shown, gap = classes, int(classes.max()) + 1, 0, _WIDEST_GAP
    work = model.n_transitions + 8 * n_states
    for _ in range(int(np.clip(_MOST_WORK / work, _FEWEST_ROUNDS, _MOST_ROUNDS))):
        report("looking for near-lumpings", np.log(gap / _WIDEST_GAP) / np.log(_NARROWEST_GAP))
        keys, skips = np.zeros(n_states), blocks if model.continuous else blocks[:0]
        arguments = parts(model.transition), blocks, skips, random.standard_normal(size)
        workers.over_ranges(add_keys, arguments, n_states, keys)
        finer, gaps = blocks, gap * scales
        if (emission := model.emission) is not None:
            if model.continuous:  # Rates have a unit, so they cannot share a key with symbols.
                finer, keys, gaps = _cut(blocks, keys, gaps), 0 * keys, np.full(n_states, gap)
            symbols = np.arange(emission.shape[1], dtype=np.int32)
            arguments = parts(emission), symbols, blocks[:0], random.standard_normal(len(symbols))
            workers.over_ranges(add_keys, arguments, n_states, keys)
        finer = _cut(finer, keys, gaps)
        finer_size = int(finer.max()) + 1
        if size != shown and not size < finer_size <= most:
            yield by_first_appearance(blocks)[0]
            shown = size
        if finer_size > most or gap < _NARROWEST_GAP:
            return
        if finer_size == size or gap > _SAFE_GAP:
            gap *= _NARROWING
        blocks, size = finer, finer_size
    if size != shown:
        yield by_first_appearance(blocks)[0]


def _cut(blocks: Array, keys: Array, gaps: Array) -> Array:
    """Split each block where neighbouring keys are further apart than the gaps of both."""
    order = np.argsort(keys)
    order = order[np.argsort(blocks[order], kind="stable")]
    gaps = gaps[order]
    cuts = (np.diff(blocks[order]) > 0) | (np.diff(keys[order]) > np.maximum(gaps[1:], gaps[:-1]))
    finer = np.zeros(len(blocks), np.int32)
    finer[order[1:]] = np.cumsum(cuts)
    return finer
