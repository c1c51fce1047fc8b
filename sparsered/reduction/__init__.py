"""The result of a reduction: its maps R and J, what it guarantees, and the evidence for that."""

from sparsered.reduction._bounds import error_lines
from sparsered.reduction._guarantee import PRESERVE, RULES, Guarantee, Merge
from sparsered.reduction._result import Reduction, Step, compose, pick
from sparsered.reduction._starts import same_rows

__all__ = [
    "PRESERVE",
    "RULES",
    "Guarantee",
    "Merge",
    "Reduction",
    "Step",
    "compose",
    "error_lines",
    "pick",
    "same_rows",
]
