"""``reduce``: which step runs when."""

import numbers
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from sparsered._support import Progress, Workers, announcer, clock
from sparsered.errors import LimitError, SparseredError, check_choice
from sparsered.krylov import (
    NAME,
    Budget,
    OutOfBudget,
    Side,
    Spaces,
    TooWide,
    algebra_step,
    delay_bound,
    fallback,
    lower_bound,
    positive_weights,
    proposal,
    safe_tolerance,
)
from sparsered.lumping import alternate, ordinary_lumping, weighted_lumping
from sparsered.model import (
    WIDEST_AUTOMATIC_RTOL,
    Model,
    Observe,
    check_mixable,
    exact_tolerance,
    observed,
    tolerance,
)
from sparsered.reduction import (
    PRESERVE,
    Guarantee,
    Reduction,
    compose,
    nothing_merged,
    with_error_bound,
)

METHODS = ("auto", "observable", "reachable", "effective")

# Default budgets: operations for any step, and more for each state and transition that it has.
_AUTO_BUDGET = 3e7, 64
_NAMED_BUDGET = 2e9, 256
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
        Both keep expected rewards.
    method : str
        ``"auto"``: both lumpings, then both minimal algebras and the effective subspace, until
        nothing merges. ``"observable"`` or ``"reachable"``: that side's minimal algebra.
        ``"effective"``: the paper's Algorithm 1 or 2.
    observe : names of labels and rewards
        What to keep besides the emission. By default all but ``deadlock``.
    rtol : float
        Relative tolerance. By default 1e-12, or what the precision of rounded data needs. If a
        wider one merges more, the result is approximate and has an ``error_bound``.
    threads : int
        By default two. The result does not depend on it.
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
    model = observed(model, observe)
    multi_time = preserve == "multi-time"
    if not multi_time:
        check_mixable(model)
    if budget is None:
        allowance = _AUTO_BUDGET if method == "auto" else _NAMED_BUDGET
    elif isinstance(budget, numbers.Real) and float(budget) >= 0:
        allowance = float(budget), 0
    else:
        raise SparseredError(f"budget must be a number of operations from 0, not {budget!r}")
    rtol = tolerance(model.precision, rtol)
    run = _Run(
        multi_time,
        min(rtol, exact_tolerance(model.precision)),
        allowance,
        Workers.for_size(threads, model.n_transitions),
        announcer(progress),
    )
    result = run.by_method(model, method, weights, complement)
    if rtol > run.rtol and weights is None and complement is None:
        loose = replace(run, rtol=rtol).by_method(result.model, method)
        if _size(loose) < _size(result):
            result = compose(result, with_error_bound(result.model, loose, rtol))
    return replace(result, guarantee=result.guarantee & Guarantee(preserve=preserve))


def _size(result: Reduction) -> int:
    return result.model.n_states


@dataclass(frozen=True)
class _Run:
    multi_time: bool
    rtol: float
    allowance: tuple[float, float]
    workers: Workers
    announce: Progress

    def budget(self, model: Model) -> float:
        least, each = self.allowance
        return least + each * (model.n_states + model.n_transitions)

    @property
    def krylov_rtol(self) -> float:
        """A wider tolerance would leave no vector of a basis standing."""
        return min(self.rtol, WIDEST_AUTOMATIC_RTOL)

    def by_method(
        self, model: Model, method: str, weights: Any = None, complement: Any = None
    ) -> Reduction:
        if method == "auto":
            return self.everything(model)
        if method == "effective":
            return self.bounded(self.by_delay(self.published(model, weights, complement)))
        return self.by_delay(self.one_side(model, forward=method == "reachable"))

    def everything(self, model: Model) -> Reduction:
        first, *others = self.lumpings(model)
        best = self.to_the_end(first)
        if best.minimal or model.n_states > _SMALL or model.initial is None:
            return best
        forward = Side(model, True, self.multi_time)
        for other in (*others, self.effective_step(forward), self.algebra(forward)):
            if not best.minimal and _size(other) < model.n_states:
                best = min(best, self.to_the_end(other), key=_size)
        return best

    def lumpings(self, model: Model) -> list[Reduction]:
        return alternate(model, self.rtol, self.multi_time, self.workers, self.announce)

    def algebra(self, side: Side) -> Reduction:
        kind = "reachable" if side.forward else "observable"
        self.announce(f"{kind} algebra of {side.n_states:,} states")
        return algebra_step(side, self.krylov_rtol, self.budget(side.model))

    def to_the_end(self, result: Reduction) -> Reduction:
        """Go on with the Krylov steps, and the lumpings after each merge, until nothing merges."""
        while not (result := self.by_delay(result)).minimal:
            size = _size(result)
            forward = Side(result.model, True, self.multi_time)
            sides = [replace(forward, forward=False)]
            if result.model.initial is not None:
                sides.append(forward)
            workers = self.workers.for_work(result.model.n_transitions)
            tries = workers.run([partial(self.algebra, side) for side in sides])
            if _size(best := min(tries, key=_size)) == size:
                idle = replace(result, steps=result.steps + tuple(t.steps[0] for t in tries))
                idle = self.bounded(idle)
                if idle.minimal or len(sides) == 1:
                    return idle
                if _size(best := self.effective_step(forward)) == size:
                    return replace(idle, steps=idle.steps + best.steps)
            result = compose(result, best)
            if _size(lumped := self.lumpings(result.model)[0]) < _size(result):
                result = compose(result, lumped)
        return result

    def spaces(self, forward: Side) -> Spaces:
        return Spaces(forward, self.krylov_rtol, Budget(self.budget(forward.model)))

    def effective_step(self, forward: Side) -> Reduction:
        self.announce(f"effective subspace of {forward.n_states:,} states")
        started, spaces, outcome = clock(), self.spaces(forward), {}
        try:
            if forward.least_dimension > spaces.most:
                raise TooWide
            # Without a safe tolerance no proposal could be confirmed, whatever the budget.
            hopeless = not safe_tolerance(spaces.backward, spaces.rtol)
            if not hopeless and (result := proposal(spaces)):
                return result
        except (OutOfBudget, TooWide, LimitError) as reason:
            outcome = {"finished": False, "too_large": not isinstance(reason, OutOfBudget)}
        return nothing_merged(forward.model, NAME, "effective", started, **outcome)

    def one_side(self, model: Model, forward: bool) -> Reduction:
        self.announce(f"lumping of {model.n_states:,} states")
        if forward:
            result = weighted_lumping(model, self.rtol, self.multi_time, workers=self.workers)
        else:
            result = ordinary_lumping(model, self.rtol, workers=self.workers)
        return compose(result, self.algebra(Side(result.model, forward, self.multi_time)))

    def published(self, model: Model, weights: Any, complement: Any) -> Reduction:
        if model.initial is None and weights is None and complement is None:
            # All is reachable, so the effective subspace is the observable space.
            return self.one_side(model, forward=False)
        self.announce(f"effective subspace of {model.n_states:,} states")
        started, finished = clock(), True
        spaces = self.spaces(Side(model, True, self.multi_time))
        if weights is not None:
            weights = positive_weights(weights, spaces)
        try:
            if spaces.forward.least_dimension > spaces.most:
                raise TooWide
            if result := proposal(spaces, weights, complement):
                return result
        except TooWide:
            raise spaces.refusal() from None
        except OutOfBudget:
            finished = False
        tried = nothing_merged(model, NAME, "effective", started, finished=finished)
        if weights is None:
            return compose(tried, self.one_side(model, forward=True))
        return compose(tried, fallback(spaces, weights, self.budget(model)))

    def by_delay(self, result: Reduction) -> Reduction:
        return replace(result, lower_bound=delay_bound(result.model, self.multi_time))

    def bounded(self, result: Reduction) -> Reduction:
        """Raise the lower bound to the rank, unless the budget has shown itself too small."""
        if result.minimal or (_size(result) > _SMALL and not all(s.finished for s in result.steps)):
            return result
        forward = Side(result.model, True, self.multi_time)
        bound = lower_bound(forward, self.krylov_rtol, self.budget(result.model))
        return replace(result, lower_bound=max(bound or 1, result.lower_bound or 1))
