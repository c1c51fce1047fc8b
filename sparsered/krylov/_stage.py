"""The Krylov steps and the lower bounds on one model, each within its budget."""

from dataclasses import replace
from functools import cached_property, partial
from typing import Any

from sparsered._support import Progress, Workers
from sparsered.errors import LimitError
from sparsered.krylov import _effective
from sparsered.krylov._basis import MOST_TRUSTED, TooWide
from sparsered.krylov._bound import lower_bound
from sparsered.krylov._budget import Budget, OutOfBudget, is_automatic
from sparsered.krylov._delay import delay_bound
from sparsered.krylov._exact import ExactSide, is_rational
from sparsered.krylov._rarity import safe_tolerance
from sparsered.krylov._reach import algebra_reach, basis_reach
from sparsered.krylov._screens import Finding, effective_is_idle, least_dimension, screen
from sparsered.krylov._side import Side
from sparsered.krylov._spaces import Spaces
from sparsered.krylov._streaming import algebra_step
from sparsered.model import WIDEST_AUTOMATIC_RTOL, Model
from sparsered.reduction import Attempt, Reduction, compose

# On more states, a budget that was too small for a step is too small for the rank.
_FEW_STATES = 200
# Up to this size, the automatic budget is meant to see both algebras through.
_SMALL_CORE = 1000
# The rank merges nothing, so beyond few states it gets this in place of the automatic floor.
_RANK_FLOOR = 5e6
# A longer screen would cost about as much as the step that it may spare.
_MOST_SCREENED = 192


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
        self._forward, self._backward = (Side(model, way, multi_time) for way in (True, False))
        # A wider tolerance would leave no vector of a basis standing.
        self._rtol = min(rtol, WIDEST_AUTOMATIC_RTOL)
        by_size = operations[1] * (model.n_states + model.n_transitions)
        self._budget = self._rank_budget = operations[0] + by_size
        if is_automatic(operations) and model.n_states > _FEW_STATES:
            self._rank_budget = _RANK_FLOOR + by_size
        self._sparing = is_automatic(operations) and model.n_states > _SMALL_CORE
        # What earlier steps have shown, for later ones to build on.
        self._rank, self._observably_apart, self._too_many_reachable = 1, False, False

    @cached_property
    def _delay(self) -> int:
        return delay_bound(self._forward)

    def algebra(self, forward: bool) -> Reduction:
        """The reduction onto the minimal algebra of the reachable or the observable side."""
        kind = "reachable" if forward else "observable"
        self._announce(f"{kind} algebra of {self.model.n_states:,} states")
        side = self._forward if forward else self._backward
        attempt = Attempt(self.model, kind, side.conditioned)
        if found := self._sparing and self._screen_algebra(side):
            result = attempt.idle(finished=found is Finding.APART)
        else:
            result = algebra_step(side, self._rtol, self._budget)
        # The two sides may run at once, so each writes only its own note.
        if forward:
            self._too_many_reachable = found is Finding.WIDE
        else:
            self._observably_apart = result.model is self.model and result.steps[0].finished
        return result

    def _screen_algebra(self, side: Side) -> Finding | None:
        """WIDE if the space has more dimensions than the automatic budget is meant to close."""
        if side.everywhere:
            return None
        steps = algebra_reach(self._budget, side.cost, side.n_states, side.forward)
        return screen(side, self._rtol, steps, self._least_dimension(side), side, apart=True)

    def _least_dimension(self, side: Side) -> int:
        return max(self._delay, self._rank, least_dimension(side))

    def algebras(self, workers: Workers) -> list[Reduction]:
        sides = [False] if self.model.initial is None else [False, True]
        jobs = [partial(self.algebra, forward) for forward in sides]
        return workers.for_work(self.model.n_transitions).run(jobs)

    def _begin_effective(self) -> tuple[Attempt, Spaces]:
        self._announce(f"effective subspace of {self.model.n_states:,} states")
        spaces = Spaces((self._forward, self._backward), self._rtol, Budget(self._budget))
        return Attempt(self.model, "effective"), spaces

    def effective(self) -> Reduction:
        """The reduction by the effective subspace, if that can be had and proved."""
        attempt, spaces = self._begin_effective()
        try:
            spaces.require_room()
            if self.model.n_states > _SMALL_CORE and self._basis_is_too_long:
                raise OutOfBudget
            # Without a safe tolerance no proposal could be confirmed, whatever the budget.
            if not safe_tolerance(spaces.backward, self._rtol) or self._effective_is_idle(spaces):
                return attempt.idle()
            return _effective.proposal(spaces) or attempt.idle()
        except (OutOfBudget, TooWide, LimitError) as reason:
            return attempt.idle(finished=False, too_large=not isinstance(reason, OutOfBudget))

    @cached_property
    def _basis_reach(self) -> tuple[int, int]:
        return basis_reach(self._budget, self._forward.cost, self.model.n_states)

    @cached_property
    def _basis_is_too_long(self) -> bool:
        """Whether the reachable space has more dimensions than the budget is meant to store."""
        if self._too_many_reachable:
            return True
        steps, known = self._basis_reach, self._least_dimension(self._forward)
        if known > max(steps):
            return True
        return steps[0] < min(self.model.n_states, _MOST_SCREENED + 1) and bool(
            screen(self._forward, self._rtol, steps, known, self._backward)
        )

    def _effective_is_idle(self, spaces: Spaces) -> bool:
        """Whether it is clear without a basis in floats that the step merges nothing."""
        forward, n_states, rtol = self._forward, self.model.n_states, self._rtol
        known, sides = max(self._delay, self._rank), (forward, self._backward)
        # If all is reachable, the effective subspace is the observable space. If all but one
        # direction is, and the rank is that large, it is the reachable space.
        if self._observably_apart and (forward.everywhere or known >= n_states - 1):
            return True
        if self._basis_is_too_long:
            raise OutOfBudget
        if all(is_rational(side, rtol) for side in sides):
            budget = Budget(self._budget)
            pasts, futures = (ExactSide(side, rtol, budget) for side in sides)
            return effective_is_idle(pasts, futures, spaces.most_exact, known)
        if not self._observably_apart or self._basis_reach[0] < n_states:
            return False
        known, steps = self._least_dimension(forward), n_states - 1
        return bool(screen(forward, rtol, (steps, min(steps, MOST_TRUSTED)), known, self._backward))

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
        return replace(result, lower_bound=self._delay)

    def bound_by_rank(self, result: Reduction) -> Reduction:
        gave_up = not all(step.finished for step in result.steps)
        if result.minimal or (gave_up and self.model.n_states > _FEW_STATES):
            return result
        # On a large core, an exact rank takes a basis of the reachable space.
        needs_basis = self._sparing and not self._forward.everywhere
        if needs_basis and is_rational(self._forward, self._rtol) and self._basis_is_too_long:
            return result
        sides, known = (self._forward, self._backward), result.lower_bound or 1
        self._rank = lower_bound(*sides, self._rtol, self._rank_budget, known)
        return replace(result, lower_bound=self._rank)
