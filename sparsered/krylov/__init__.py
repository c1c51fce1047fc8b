"""The paper's spaces and algebras: Grigoletto and Ticozzi, *Algebraic Reduction of HMMs*."""

from sparsered.krylov._algebra import Algebra, minimal_algebra
from sparsered.krylov._basis import TooWide
from sparsered.krylov._bound import lower_bound
from sparsered.krylov._budget import Budget, OutOfBudget
from sparsered.krylov._delay import delay_bound
from sparsered.krylov._effective import NAME, fallback, positive_weights, proposal
from sparsered.krylov._rarity import safe_tolerance
from sparsered.krylov._side import Side
from sparsered.krylov._spaces import (
    Space,
    Spaces,
    effective_space,
    observable_space,
    reachable_space,
)
from sparsered.krylov._streaming import algebra_step
from sparsered.krylov._switched import SwitchedReduction, reduce_switched

__all__ = [
    "Algebra",
    "Space",
    "effective_space",
    "minimal_algebra",
    "observable_space",
    "reachable_space",
]
