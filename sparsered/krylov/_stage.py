"""The Krylov steps and the lower bounds on one model, each within its budget."""

from dataclasses import replace
from functools import partial
from typing import Any

from sparsered._support import Progress, Workers
from sparsered.errors import LimitError
from sparsered.krylov import _effective
from sparsered.krylov._basis import TooWide
from sparsered.krylov._bound import lower_bound
from sparsered.krylov._budget import Budget, OutOfBudget
from sparsered.krylov._delay import delay_bound
from sparsered.krylov._rarity import safe_tolerance
from sparsered.krylov._side import Side
from sparsered.krylov._spaces import Spaces
from sparsered.krylov._streaming import algebra_step
from sparsered.model import WIDEST_AUTOMATIC_RTOL, Model
from sparsered.reduction import Attempt, Reduction, compose

# On more states, a budget that was too small for a step is too small for the rank.
_FEW_STATES = 200


class KrylovStage:
    def __init__(
        self,
        model: Model,
        multi_time: bool,
        rtol: float,
        operations: tuple[float, float],
        announce: Progress,
    ) -> None:
        self.model, self._announce = model, announce
        self._forward = Side(model, True, multi_time)
        # A wider tolerance would leave no vector of a basis standing.
        self._rtol = min(rtol, WIDEST_AUTOMATIC_RTOL)
        self._budget = operations[0] + operations[1] * (model.n_states + model.n_transitions)

    def algebra(self, forward: bool) -> Reduction:
        """The reduction onto the minimal algebra of the reachable or the observable side."""
        kind = "reachable" if forward else "observable"
        self._announce(f"{kind} algebra of {self.model.n_states:,} states")
        side = self._forward if forward else replace(self._forward, forward=False)
        return algebra_step(side, self._rtol, self._budget)

    def algebras(self, workers: Workers) -> list[Reduction]:
        sides = [False] if self.model.initial is None else [False, True]
        jobs = [partial(self.algebra, forward) for forward in sides]
        return workers.for_work(self.model.n_transitions).run(jobs)

    def _begin_effective(self) -> tuple[Attempt, Spaces]:
        self._announce(f"effective subspace of {self.model.n_states:,} states")
        spaces = Spaces(self._forward, self._rtol, Budget(self._budget))
        return Attempt(self.model, "effective"), spaces

    def effective(self) -> Reduction:
        """The reduction by the effective subspace, if that can be had and proved."""
        attempt, spaces = self._begin_effective()
        try:
            spaces.require_room()
            # Without a safe tolerance no proposal could be confirmed, whatever the budget.
            hopeful = safe_tolerance(spaces.backward, self._rtol) > 0
            return (hopeful and _effective.proposal(spaces)) or attempt.idle()
        except (OutOfBudget, TooWide, LimitError) as reason:
            return attempt.idle(finished=False, too_large=not isinstance(reason, OutOfBudget))

    def published(self, weights: Any, complement: Any) -> tuple[Reduction, bool]:
        """The paper's algorithm, and False if the reachable algebra has yet to take its place."""
        (attempt, spaces), finished = self._begin_effective(), True
        if weights is not None:
            weights = _effective.positive_weights(weights, spaces)
        try:
            spaces.require_room()
            if result := _effective.proposal(spaces, weights, complement):
                return result, True
        except TooWide:
            raise spaces.refusal() from None
        except OutOfBudget:
            finished = False
        tried = attempt.idle(finished=finished)
        if weights is None:
            return tried, False
        return compose(tried, _effective.fallback(spaces, weights, self._budget)), True

    def bound_by_delay(self, result: Reduction) -> Reduction:
        return replace(result, lower_bound=delay_bound(self.model, self._forward.conditioned))

    def bound_by_rank(self, result: Reduction) -> Reduction:
        gave_up = not all(step.finished for step in result.steps)
        if result.minimal or (gave_up and self.model.n_states > _FEW_STATES):
            return result
        rank = lower_bound(self._forward, self._rtol, self._budget)
        return replace(result, lower_bound=max(rank or 1, result.lower_bound or 1))
