"""The paper's spaces and algebras, and the Krylov steps and lower bounds that come of them."""

from sparsered.krylov._algebra import Algebra, minimal_algebra
from sparsered.krylov._bound import without_cancelled_rewards
from sparsered.krylov._budget import allowance
from sparsered.krylov._spaces import Space, effective_space, observable_space, reachable_space
from sparsered.krylov._stage import KrylovStage
from sparsered.krylov._switched import SwitchedReduction, reduce_switched
