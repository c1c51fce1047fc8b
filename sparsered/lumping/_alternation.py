"""Alternation of the two lumpings. A merge on one side can make room for more on the other."""

from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import dataclass

import numpy as np

from sparsered._support import SERIAL, Array, Progress, Workers
from sparsered.lumping._cascade import local_lumping
from sparsered.lumping._ordinary import ordinary_lumping
from sparsered.lumping._weighted import weighted_blocks, weighted_lumping
from sparsered.model import Model
from sparsered.reduction import Attempt, Reduction, compose
from sparsered.refinement import Balance

# After so many passes, and on more than so many states, local merges take a turn.
_PASSES, _FEW_STATES = 16, 200
# From so many states, the two starting sides take turns, so that their memory does not add up.
_ONE_SIDE_AT_A_TIME = 2_000_000


def _size(result: Reduction) -> int:
    return result.model.n_states


def _merged(result: Reduction) -> bool:
    return _size(result) < len(result.blocks)


def _refines(blocks: Array, coarser: Array) -> bool:
    """Whether each block lies within one of a coarser partition. Dropped states do not count."""
    parents = np.empty(int(blocks.max()) + 2, np.int32)
    parents[blocks] = coarser
    return bool(np.all((parents[blocks] == coarser) | (blocks < 0)))


@dataclass(frozen=True)
class Alternation:
    """Alternates until neither side merges. Where that ends depends on the side that starts."""

    model: Model
    rtol: float
    multi_time: bool
    announce: Progress

    def both_ends(self) -> list[Reduction]:
        """The end from each side that merges at all. The smaller comes first."""
        ends = [self._onward(self._pass(self.model, side), side) for side in (True, False)]
        return sorted(filter(_merged, ends), key=_size) or [compose(*ends)]

    def smaller_end(self, workers: Workers, is_minimal: Callable[[Reduction], bool]) -> Reduction:
        """The first of ``both_ends``, without the work that cannot change it."""
        model = self.model
        if model.initial is None:
            return self._pass(model, True, workers)
        ordinary: Future[Array | None] = Future()

        def from_ordinary(workers: Workers = SERIAL) -> Reduction:
            blocks = None
            try:
                first = self._pass(model, True, workers)
                blocks = first.blocks if _merged(first) else None
            finally:
                ordinary.set_result(blocks)
            return self._onward(first, True, workers)

        def from_weighted(workers: Workers = SERIAL) -> Reduction | None:
            self.announce(f"weighted lumping of {model.n_states:,} states")
            attempt = Attempt(model, "weighted", self.multi_time)
            found = weighted_blocks(model, self.rtol, self.multi_time, None, workers, guarded=False)
            # Ordinary lumping would go on to the other side's first quotient.
            if (blocks := ordinary.result()) is not None and (
                found is None or _refines(found.blocks, blocks)
            ):
                return None
            first = attempt.idle() if found is None else attempt.merge(*found)
            del found
            return self._onward(first, False, workers)

        workers = workers.for_work(2 * model.n_transitions)
        if workers.count > 1 and model.n_states < _ONE_SIDE_AT_A_TIME:
            half = workers.at_most(workers.count // 2)
            best, other = workers.run([lambda: from_ordinary(half), lambda: from_weighted(half)])
            assert best is not None
        else:
            best = from_ordinary(workers)
            other = None if _merged(best) and is_minimal(best) else from_weighted(workers)
        if other is None or (_merged(best) and _size(best) <= _size(other)):
            return best
        if _merged(other) and self._drifts(other):
            other = self._onward(self._pass(model, False, workers), False, workers)
        return min(filter(_merged, (best, other)), key=_size, default=None) or compose(best, other)

    def _drifts(self, result: Reduction) -> bool:
        """The guard that the first step was spared, as most such results are thrown away."""
        assert result.certificate
        first = result.certificate[0]
        guard = Balance(self.model.transition, first.weights, self.rtol)
        return guard.drift(first.blocks) is not None

    def _pass(self, model: Model, observable: bool, workers: Workers = SERIAL) -> Reduction:
        kind = "ordinary" if observable else "weighted"
        self.announce(f"{kind} lumping of {model.n_states:,} states")
        if observable:
            return ordinary_lumping(model, self.rtol, workers=workers)
        return weighted_lumping(model, self.rtol, self.multi_time, workers=workers)

    def _onward(self, result: Reduction, observable: bool, workers: Workers = SERIAL) -> Reduction:
        """Go on from the first pass of one side."""
        # Each lumping is the coarsest of its kind, so one idle pass ends the alternation.
        passes, due = 1, int(_merged(result))
        while due and _size(result) > 1:
            if passes % _PASSES == 0 and _size(result) > _FEW_STATES:
                self.announce(f"local lumping of {_size(result):,} states")
                local = local_lumping(result.model, self.rtol, self.multi_time)
                result, due = compose(result, local), 2
            observable = not observable
            last = self._pass(result.model, observable, workers)
            result, passes, due = compose(result, last), passes + 1, 1 if _merged(last) else due - 1
        return result
