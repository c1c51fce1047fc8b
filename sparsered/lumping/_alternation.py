"""Alternation of the two lumpings. A merge on one side can make room for more on the other."""

from functools import partial

from sparsered._support import Progress, Workers
from sparsered.lumping._cascade import local_lumping
from sparsered.lumping._ordinary import ordinary_lumping
from sparsered.lumping._weighted import weighted_lumping
from sparsered.model import Model
from sparsered.reduction import Reduction, compose

# After so many passes, and on more than so many states, local merges take a turn.
_PASSES, _FEW_STATES = 16, 200


def merged(result: Reduction) -> bool:
    return result.model.n_states < len(result.blocks)


def alternate(
    model: Model, rtol: float, multi_time: bool, workers: Workers, announce: Progress
) -> list[Reduction]:
    """Alternate until neither side merges, from each starting side. The smaller comes first."""

    def one_pass(current: Model, observable: bool) -> Reduction:
        kind = "ordinary" if observable else "weighted"
        announce(f"{kind} lumping of {current.n_states:,} states")
        if observable:
            return ordinary_lumping(current, rtol)
        return weighted_lumping(current, rtol, multi_time)

    def from_side(observable: bool) -> Reduction:
        result = one_pass(model, observable)
        # Each lumping is the coarsest of its kind, so one idle pass ends the alternation.
        passes, due = 1, int(merged(result))
        while due and result.model.n_states > 1:
            if passes % _PASSES == 0 and result.model.n_states > _FEW_STATES:
                announce(f"local lumping of {result.model.n_states:,} states")
                result, due = compose(result, local_lumping(result.model, rtol, multi_time)), 2
            observable = not observable
            last = one_pass(result.model, observable)
            result, passes, due = compose(result, last), passes + 1, 1 if merged(last) else due - 1
        return result

    if model.initial is None:
        announce(f"ordinary lumping of {model.n_states:,} states")
        return [ordinary_lumping(model, rtol, workers=workers)]
    results = workers.for_work(model.n_transitions).run(
        [partial(from_side, True), partial(from_side, False)]
    )
    # A side that merges nothing at first would only repeat the other's work.
    fruitful = [result for result in results if merged(result)]
    return sorted(fruitful, key=lambda result: result.model.n_states) or [
        compose(results[0], results[1])
    ]
