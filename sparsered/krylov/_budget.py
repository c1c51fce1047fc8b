"""A bound on work that is counted in operations, so that a result never depends on the clock."""

import math

from sparsered.errors import checked_budget

#: What one round of NumPy calls costs, however short its arrays.
OVERHEAD = 15_000
_AUTOMATIC, _CHOSEN = (3e7, 64), (2e9, 256)


def allowance(budget: float | None, *, automatic: bool) -> tuple[float, float]:
    """The operations for any step, and more for each state and transition that it has."""
    if budget is not None:
        return checked_budget(budget), 0
    return _AUTOMATIC if automatic else _CHOSEN


def is_automatic(allowed: tuple[float, float]) -> bool:
    """Whether nobody asked for the step or for its budget."""
    return allowed == _AUTOMATIC


class OutOfBudget(Exception):
    """The work that was about to start would pass the budget."""


class Budget:
    """The operations that are left. One operation is about one multiply-add."""

    def __init__(self, operations: float = math.inf) -> None:
        self.left = operations

    def require(self, operations: float) -> None:
        """Give up now on work that is known to need that much."""
        if operations > self.left:
            raise OutOfBudget

    def spend(self, operations: float) -> None:
        self.require(operations + OVERHEAD)
        self.left -= operations + OVERHEAD
