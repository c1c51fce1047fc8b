"""From a failed test to a Witness. For CTMCs, steps of uniformisation become real times."""

import math

from sparsered.equivalence._search import Difference
from sparsered.equivalence._uniform import poisson_weights
from sparsered.equivalence._verdict import Witness
from sparsered.equivalence._walk import Walk
from sparsered.kernels.witness_search import Vector

# Mean numbers of jumps to try for each step of the word.
_PACES = (1.0, 1 / 16, 8.0)
# Poisson weights below the cut are left out where the probabilities are far above it.
_CUT, _FAR_ABOVE_CUT = 1e-30, math.log(1e-14)


def as_witness(walk: Walk, found: Difference, budget: float) -> Witness:
    pair, steps = walk.pair, len(found.word)
    word = found.word if pair.multi else []
    times = tuple(range(steps + 1)) if pair.multi else (steps,)
    rate = pair.rate if steps else None
    limit = walk.work + budget
    for pace in _PACES if rate else ():
        for cut in (_CUT, 0.0):
            vector: Vector | None = walk.start(found.start)
            for letter in word or [0]:
                if vector is not None:
                    mean = pace if word else pace * steps
                    vector = _wait(walk, walk.seeing(vector, letter), mean, cut, limit)
            if vector is None:
                break
            test, gap = walk.widest(vector)
            values = walk.values(vector, test if gap else found.test)
            if cut and min(size for _, size in values) < _FAR_ABOVE_CUT + math.log(steps):
                continue
            if gap > pair.allowance(steps * max(2 * pace, 8)):
                moments = tuple(time * pace / (rate or 1.0) for time in times)
                return pair.witness(found.start, word, test, moments, values)
            break
    values = walk.values(found.vector, found.test)
    return pair.witness(found.start, word, found.test, times, values, rate)


def _wait(walk: Walk, vector: Vector, mean: float, cut: float, limit: float) -> Vector | None:
    """The vector after a Poisson number of steps, or None if the work passes the limit."""
    total = vector[0][:0], vector[1][:0], vector[2][:0]
    for count, weight in enumerate(poisson_weights(mean)):
        if walk.work > limit:
            return None
        if count > mean and weight < cut:
            break
        if weight:
            total = walk.plus(total, weight, vector)
        vector = walk.times(vector, walk.step)
    return total
