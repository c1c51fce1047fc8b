"""Pairs up two sets of starts whose order means nothing, as when a file lists initial states."""

import numpy as np
from scipy.spatial import KDTree

from sparsered._support import Array
from sparsered.equivalence._align import stacked
from sparsered.equivalence._search import Difference
from sparsered.equivalence._walk import Sides, Walk, logarithms, transposed

_SAMPLED_STEPS = (0, 1, 2, 4, 8, 16, 32)
_LOG_OF_ZERO = -1e7


class Matcher:
    """Gives each start of either model the start of the other that behaves most like it."""

    def __init__(self, walk: Walk, budget: float) -> None:
        self.walk, pair = walk, walk.pair
        self.n_first = pair.own_starts[0].shape[0]
        starts = stacked(*pair.own_starts, pair.a.n_states)
        self._n_starts, self._by_state = starts.shape[0], transposed(starts)
        self._features: list[Array] = []
        limit, sides = walk.work + budget, walk.test(walk.mix(-1, walk.n_tests))
        for count in range(_SAMPLED_STEPS[-1] + 1):
            if count in _SAMPLED_STEPS:
                self._record(sides)
            if walk.work > limit:
                break
            sides = walk.backward(sides, walk.mix(count))

    def learn(self, found: Difference) -> None:
        """Take into account a word that told two partners apart."""
        sides = self.walk.test(found.test)
        for letter in reversed(found.word):
            sides = self.walk.backward(sides, letter)
        self._record(sides)

    def _record(self, sides: Sides) -> None:
        even, odd = (
            logarithms(self.walk.times(side, self._by_state, self._n_starts), self._n_starts)
            for side in sides
        )
        in_first = np.arange(self._n_starts) < self.n_first
        positive, negative = np.where(in_first, even, odd), np.where(in_first, odd, even)
        if np.isneginf(negative).all():
            self._features.append(np.maximum(positive, _LOG_OF_ZERO))
        else:
            top = max(positive.max(), negative.max())
            self._features.append(np.exp(positive - top) - np.exp(negative - top))

    def partners(self) -> tuple[Array, Array]:
        """Rows of each model's starts, such that every start is in some pair."""
        first, second = np.split(np.column_stack(self._features), [self.n_first])
        chosen = _nearest(first, second)
        left_over = np.setdiff1d(np.arange(len(second)), chosen)
        return (
            np.concatenate([np.arange(len(first)), _nearest(second[left_over], first)]),
            np.concatenate([chosen, left_over]),
        )


def _nearest(points: Array, candidates: Array) -> Array:
    distinct, rows = np.unique(candidates, axis=0, return_index=True)
    return rows[KDTree(distinct).query(points)[1]]
