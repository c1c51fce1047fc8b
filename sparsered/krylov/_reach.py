"""How many dimensions a budget is meant to cover: with exact arithmetic, and with floats.

The screens give a step up beyond these. Higher prices make ``reduce`` faster, and lose the merges
of the models in between. ``cost`` is that of one step of the chain.
"""

import math

from sparsered.krylov._basis import MOST_TRUSTED


def algebra_reach(operations: float, cost: int, n_states: int, forward: bool) -> tuple[int, int]:
    each = 16 * cost // 3 + (6 if forward else 9) * n_states + 100_000
    exact = _most(operations, each, 384, n_states) - 1
    in_floats = _most(operations - 11 * cost / 3, 8 * (cost + n_states) // 3, 1, MOST_TRUSTED)
    return max(1, exact), max(1, in_floats)


def basis_reach(operations: float, cost: int, n_states: int) -> tuple[int, int]:
    """For the effective subspace, which stores a basis of the reachable space."""
    exact = _most(operations, 12 * cost + 10 * n_states + 150_000, n_states, n_states)
    return exact, _most(operations, 3 * cost, n_states, min(n_states, MOST_TRUSTED))


def _most(operations: float, each: int, each_pair: int, limit: int) -> int:
    """The largest d, up to the limit, for which there are ``each * d + each_pair * d * d``."""
    root = math.sqrt(each**2 + 4 * each_pair * operations)
    return int(min((root - each) / (2 * each_pair), limit))
