"""``reduce``: lump, take Krylov steps on the core that is left, and bound the size from below."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sparsered._support import Progress, Workers, announcer
from sparsered.errors import SparseredError, check_choice
from sparsered.krylov import KrylovStage, allowance, without_cancelled_rewards
from sparsered.lumping import (
    Alternation,
    alternate,
    observed_untimed,
    ordinary_lumping,
    untimed_tolerance,
    weak_lumping,
    weighted_lumping,
)
from sparsered.model import Model, Observe, check_mixable, exact_tolerance, observed, tolerance
from sparsered.reduction import PRESERVE, Guarantee, Reduction, compose, with_error_bound
from sparsered.refinement import first_arrival, label_classes

METHODS = ("auto", "observable", "reachable", "effective")

# Up to this size, auto also tries the other ways in, which can end smaller.
_SMALL = 200


def reduce(
    model: Model,
    preserve: str = "multi-time",
    method: str = "auto",
    observe: Observe = None,
    rtol: float | None = None,
    threads: int | None = None,
    progress: Progress | None = None,
    *,
    budget: float | None = None,
    weights: Any = None,
    complement: Any = None,
) -> Reduction:
    """The smallest equivalent model that the chosen method finds.

    Parameters
    ----------
    preserve : str
        From each of the model's starts, ``"multi-time"`` keeps the probability of every sequence
        of observations, and ``"single-time"`` the distribution of the observation at each time.
        Both keep expected rewards. ``"untimed"`` keeps the order in which labels change, and the
        reward until a label, but no clock: the result is a DTMC, also for a CTMC.
    method : str
        ``"auto"``: both lumpings, then both minimal algebras and the effective subspace, until
        nothing merges. ``"observable"`` or ``"reachable"``: that side's minimal algebra.
        ``"effective"``: the paper's Algorithm 1 or 2.
    observe : names, conditions as for ``Model.where``, or ``{new label: condition}``
        What to keep besides the emission. By default every label and reward but ``deadlock``.
        A condition or a state's name becomes a label.
    rtol : float
        Relative tolerance. By default 1e-12, or what the precision of rounded data needs. If a
        wider one merges more, the result is approximate and has an ``error_bound``.
    threads : int
        By default, the cores that the process may use. The result does not depend on it.
    progress : function of a text
        Called as each stage begins.
    budget : float
        The operations that each step beyond the lumpings may spend. A step that runs out merges
        nothing, and ``steps`` says so. 0 leaves only the lumpings, and ``math.inf`` lifts it.
    weights, complement
        For ``"effective"``: the paper's positive vector p, and the effective subspace as rows or
        as a Space. By default the optimal weights and the orthogonal complement.

    Examples
    --------
    >>> from sparsered import gallery
    >>> reduce(gallery.hypercube(10))
    <Reduction 1,024 -> 11 states (multi-time, minimal)>
    """
    check_choice("preserve", preserve, PRESERVE)
    check_choice("method", method, METHODS)
    if method != "effective" and (weights is not None or complement is not None):
        raise SparseredError('weights and complement need method="effective"')
    asked = Guarantee(preserve=preserve)
    if not asked.timed and (weights is not None or complement is not None):
        raise SparseredError("an untimed reduction takes no weights and no complement")
    model = observed(model, observe) if asked.timed else observed_untimed(model, observe)
    multi_time = asked.ordered
    if not multi_time:
        check_mixable(model)
    operations = allowance(budget, automatic=method == "auto")
    rtol = tolerance(model.precision, rtol) if asked.timed else untimed_tolerance(model, rtol)
    # Each of the two starting sides is a pass of its own.
    workers, announce = Workers.for_size(threads, 2 * model.n_transitions), announcer(progress)
    run = _Run(
        multi_time, min(rtol, exact_tolerance(model.precision)), operations, workers, announce
    )
    if not asked.timed:
        return run.untimed(model, method)
    result = run.by_method(model, method, weights, complement)
    if (certain := without_cancelled_rewards(model, result)) is not result.model:
        core = run.krylov(certain)
        result = core.bound_by_rank(core.bound_by_delay(result))
    if rtol > run.rtol and weights is None and complement is None:
        loose = replace(run, rtol=rtol).by_method(result.model, method)
        if _size(loose) < _size(result):
            result = compose(result, with_error_bound(result.model, loose, rtol))
    return replace(result, guarantee=result.guarantee & asked)


def _size(result: Reduction) -> int:
    return result.model.n_states


@dataclass(frozen=True)
class _Run:
    multi_time: bool
    rtol: float
    operations: tuple[float, float]
    workers: Workers
    announce: Progress

    def alternation(self, model: Model) -> Alternation:
        return Alternation(model, self.rtol, self.multi_time, self.announce)

    def krylov(self, model: Model) -> KrylovStage:
        return KrylovStage(model, self.multi_time, self.rtol, self.operations, self.announce)

    def by_method(
        self, model: Model, method: str, weights: Any = None, complement: Any = None
    ) -> Reduction:
        if method == "auto":
            return self.everything(model)
        if method != "effective":
            result = self.one_side(model, forward=method == "reachable")
            return self.krylov(result.model).bound_by_delay(result)
        result = self.published(model, weights, complement)
        core = self.krylov(result.model)
        return core.bound_by_rank(core.bound_by_delay(result))

    def untimed(self, model: Model, method: str) -> Reduction:
        """Weak lumping and the method in turn, from either of them. The smaller end wins."""
        best = self.in_turn(first := self.weakly(model), method)
        if best.minimal or not first.certificate:  # Then the other order would repeat this one.
            return best
        if _size(timed := self.by_method(model, method)) == model.n_states:
            return best
        return min(best, self.in_turn(compose(timed, self.weakly(timed.model)), method), key=_size)

    def weakly(self, model: Model) -> Reduction:
        self.announce(f"weak lumping of {model.n_states:,} states")
        return weak_lumping(model, self.rtol, workers=self.workers)

    def in_turn(self, result: Reduction, method: str) -> Reduction:
        """Go on from a weak lumping until nothing merges."""
        while True:
            size, result = _size(result), compose(result, self.by_method(result.model, method))
            if _size(result) == size:
                break
            result = compose(result, last := self.weakly(result.model))
            if not last.certificate:
                break
        # Each combination of labels that can show needs a state of its own.
        classes = label_classes(small := result.model)
        if small.initial is not None:
            classes = classes[first_arrival(small)[0] >= 0]
        return replace(result, lower_bound=len(np.unique(classes)))

    def everything(self, model: Model) -> Reduction:
        if model.n_states > _SMALL or model.initial is None:
            return self.alternation(model).smaller_end(self.workers, self.to_the_end)
        first, *others = alternate(model, self.rtol, self.multi_time, self.workers, self.announce)
        if (best := self.to_the_end(first)).minimal:
            return best
        whole = self.krylov(model)
        for other in (*others, whole.effective(), whole.algebra(forward=True)):
            if not best.minimal and _size(other) < model.n_states:
                best = min(best, self.to_the_end(other), key=_size)
        return best

    def to_the_end(self, result: Reduction) -> Reduction:
        """Go on with the Krylov steps, and the lumpings after each merge, until nothing merges."""
        while True:
            core, size = self.krylov(result.model), _size(result)
            if (result := core.bound_by_delay(result)).minimal:
                return result
            tries = core.algebras(self.workers)
            if _size(best := min(tries, key=_size)) == size:
                idle = replace(result, steps=result.steps + tuple(t.steps[0] for t in tries))
                if (idle := core.bound_by_rank(idle)).minimal or result.model.initial is None:
                    return idle
                if _size(best := core.effective()) == size:
                    return replace(idle, steps=idle.steps + best.steps)
            result = compose(result, best)
            lumped = self.alternation(result.model).smaller_end(self.workers)
            if _size(lumped) < _size(result):
                result = compose(result, lumped)

    def one_side(self, model: Model, forward: bool) -> Reduction:
        self.announce(f"lumping of {model.n_states:,} states")
        if forward:
            result = weighted_lumping(model, self.rtol, self.multi_time, workers=self.workers)
        else:
            result = ordinary_lumping(model, self.rtol, workers=self.workers)
        return compose(result, self.krylov(result.model).algebra(forward))

    def published(self, model: Model, weights: Any, complement: Any) -> Reduction:
        if model.initial is None and weights is None and complement is None:
            # All is reachable, so the effective subspace is the observable space.
            return self.one_side(model, forward=False)
        result, done = self.krylov(model).published(weights, complement)
        return result if done else compose(result, self.one_side(model, forward=True))
