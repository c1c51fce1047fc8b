"""The paper's spaces and algebras: Grigoletto and Ticozzi, *Algebraic Reduction of HMMs*."""

from sparsered.krylov._algebra import Algebra, minimal_algebra
from sparsered.krylov._spaces import Space, effective_space, observable_space, reachable_space

__all__ = [
    "Algebra",
    "Space",
    "effective_space",
    "minimal_algebra",
    "observable_space",
    "reachable_space",
]
