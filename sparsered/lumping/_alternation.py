"""Alternation of the two lumpings. A merge on one side can make room for more on the other."""

from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import dataclass, replace
from typing import Any

from sparsered._support import SERIAL, Array, Progress, Workers, available_memory
from sparsered.lumping._cascade import local_lumping
from sparsered.lumping._ordinary import ordinary_lumping
from sparsered.lumping._weighted import weighted_blocks, weighted_lumping
from sparsered.model import Model
from sparsered.reduction import Attempt, Reduction, compose
from sparsered.refinement import Balance

# After so many passes, and on more than so many states, local merges take a turn.
_PASSES, _FEW_STATES = 16, 200
# From so many states, the two starting sides may take turns, so that their memory does not add up.
_MANY_STATES = 2_000_000
# Both at once take about this many bytes for each state, and for each transition.
_STATE_BYTES, _TRANSITION_BYTES = 200, 64
# On fewer transitions, the first pass of a DTMC is mostly over before a second thread is under way.
_QUICK_PASS = 200_000
# A core has at most so many states, or one in so many of the model's.
_CORE, _CORE_SHARE = 1_000, 100

#: What follows the lumpings.
Finish = Callable[[Reduction], Reduction]


def _size(result: Reduction) -> int:
    return result.model.n_states


def _merged(result: Reduction) -> bool:
    return _size(result) < len(result.blocks)


def _has_room_for_both(model: Model) -> bool:
    """On a large chain of short rows, a second side would outweigh the model several times."""
    n_states, n_transitions = model.n_states, model.n_transitions
    return n_states < _MANY_STATES or (
        n_transitions >= 3 * n_states
        and 2 * (_STATE_BYTES * n_states + _TRANSITION_BYTES * n_transitions) < available_memory()
    )


@dataclass(frozen=True)
class Alternation:
    """Alternates until neither side merges. Where that ends depends on the side that starts."""

    model: Model
    rtol: float
    multi_time: bool
    announce: Progress

    def both_ends(self, workers: Workers = SERIAL) -> list[Reduction]:
        """The end from each side that merges at all. The smaller comes first."""
        if self.model.initial is None:
            return [self._pass(self.model, True, workers)]
        ends = [
            self._onward(self._pass(self.model, side, workers), side, workers)
            for side in (True, False)
        ]
        return sorted(filter(_merged, ends), key=_size) or [compose(*ends)]

    def smaller_end(self, workers: Workers, finish: Finish = lambda end: end) -> Reduction:
        """The first of ``both_ends``, finished, without the work that cannot change its size."""
        if self.model.initial is None:
            return finish(self._pass(self.model, True, workers))
        end, finished, other = self._race(workers, finish)
        if other is None or (finished and self._is_core(end) and finished.minimal):
            return finished or finish(end)
        if _size(other) < _size(end) and self._drifts(other):
            other = self._onward(self._pass(self.model, False, workers), False, workers)
        if _size(other) < _size(end):
            del end, finished
            return finish(other)
        result = finished or finish(end)
        if _merged(end):
            return result
        return replace(result, steps=end.steps + other.steps + result.steps[len(end.steps) :])

    def _is_core(self, result: Reduction) -> bool:
        """Whether it is so small that finishing it, which may prove it minimal, costs little."""
        return _merged(result) and _size(result) <= max(_CORE, self.model.n_states // _CORE_SHARE)

    def _race(
        self, workers: Workers, finish: Finish
    ) -> tuple[Reduction, Reduction | None, Reduction | None]:
        """The ordinary side's end; that end finished, if it came to that; and the other end."""
        model, first = self.model, None
        workers = workers.for_work(2 * model.n_transitions)
        together = workers.count > 1 and _has_room_for_both(model)
        if together and model.n_transitions < _QUICK_PASS and not model.continuous:
            together = not self._is_core(first := self._pass(model, True))
        each = workers.at_most(workers.count // 2) if together else workers
        # For the other side: this one's first blocks, False if it has none, or True if it has won.
        rival: Future[Array | bool] = Future()

        def from_ordinary() -> tuple[Reduction, Reduction | None]:
            try:
                end = first or self._pass(model, True, each)
                blocks = end.blocks if _merged(end) else False
                if together and not self._is_core(end):
                    rival.set_result(blocks)
                end = self._onward(end, True, each)
                # This side mostly wins, so it does not wait for the other before it is finished.
                finished = finish(end) if together or self._is_core(end) else None
                if not rival.done():
                    won = finished is not None and self._is_core(end) and finished.minimal
                    rival.set_result(won or blocks)
                return end, finished
            finally:
                if not rival.done():
                    rival.set_result(True)

        sides: list[Callable[[], Any]] = [from_ordinary, lambda: self._from_weighted(rival, each)]
        (end, finished), other = (workers if together else SERIAL).run(sides)
        return end, finished, other

    def _from_weighted(self, rival: Future[Array | bool], workers: Workers) -> Reduction | None:
        """Its end, or None if that cannot be the smaller one. Its first step is not guarded."""
        model = self.model
        if rival.done() and rival.result() is True:
            return None
        self.announce(f"weighted lumping of {model.n_states:,} states")
        attempt = Attempt(model, "weighted", self.multi_time)
        found = weighted_blocks(model, self.rtol, self.multi_time, None, workers, guarded=False)
        if (blocks := rival.result()) is True:
            return None
        # Ordinary lumping would go on to the other side's first quotient.
        if blocks is not False and (found is None or found.refines(blocks)):
            return None
        first = attempt.idle() if found is None else found.merged(attempt)
        del found
        return self._onward(first, False, workers)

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


def alternate(
    model: Model, rtol: float, multi_time: bool, workers: Workers, announce: Progress
) -> list[Reduction]:
    """Alternate until neither side merges, from each starting side. The smaller comes first."""
    return Alternation(model, rtol, multi_time, announce).both_ends(workers)
