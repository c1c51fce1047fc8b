"""Chains that no lumping shrinks, although their Krylov spaces are tiny.

Every state has a level l in [0, 1]. Its successors are random, but their weights are solved for so
that what the next step shows is an affine function of l. The functions of the level then hold an
invariant space without being invariant themselves, which is the gap between the paper's minimal
algebra and a lumping.
"""

import numpy as np
from scipy.sparse import csr_array

from sparsered._support import Array, entry_rows
from sparsered.errors import check_choice
from sparsered.gallery._building import check_size, from_table, seeded, whole
from sparsered.model import Model

_VARIANTS = ("plain", "reversed", "multi-time")
# Levels this close to 0 or 1 are the ends, whose weights set the mean of the next level.
_END = 1 / 8
# Far more than the chain needs to mix; it only ends an iteration that rounding keeps astir.
_MOST_POWER_STEPS = 2000


def level_chain(
    n_states: int = 200_000, n_levels: int = 21, variant: str = "plain", seed: int = 0
) -> Model:
    """A random HMM in which lumping merges nothing, but the Krylov stage finds the levels.

    Each state has one of ``n_levels`` evenly spaced levels l from 0 to 1. The chain is irreducible.

    Parameters
    ----------
    n_states, n_levels : int
    variant : str
        ``"plain"``: a state emits 1 with probability l, and the next level's mean is 3/8 + l/4. The
        observable space is spanned by 1 and l, so single-time reduction needs ``n_levels`` states.

        ``"reversed"``: the plain chain's time reversal, started from its stationary law times
        1 + l. The reachable space is spanned by that law and its product with l.

        ``"multi-time"``: state i emits i % 2. The mass that it sends to each symbol, and that mass
        weighted by the next level, are affine in l. The conditioned observable space has dimension
        4, and multi-time reduction needs at most ``2 * n_levels`` states.
    seed : int
    """
    check_choice("variant", variant, _VARIANTS)
    n_levels = whole("n_levels", n_levels, 3)
    n_symbols = 2 if variant == "multi-time" else 1
    n_states = whole("n_states", n_states, n_symbols * n_levels)
    check_size(4 * n_symbols * n_states, 78 if variant == "reversed" else 56, n_states=n_states)
    random = seeded(seed)

    states = np.arange(n_states)
    groups = [random.permutation(states[symbol::n_symbols]) for symbol in range(n_symbols)]
    level = np.empty(n_states)
    for group in groups:
        level[group] = (2 * np.arange(len(group)) + 1) * n_levels // (2 * len(group))
    level /= n_levels - 1

    if variant == "multi-time":
        return Model(_two_symbols(random, groups, level), emission=states % 2, initial=0)
    next_on_ring = (states + 1) % n_states
    transition = from_table(*_successors(random, groups[0], level, next_on_ring, 3 / 8 + level / 4))
    emission = np.column_stack([1 - level, level])
    if variant == "plain":
        return Model(transition, emission=emission, initial=0)
    reversal = csr_array(transition.T)
    stationary = _fixed_vector(reversal)
    reversal.data *= stationary[reversal.indices] / stationary[entry_rows(reversal)]
    tilted = stationary * (1 + level)
    return Model(reversal, emission=emission, initial=tilted / tilted.sum())


def _two_symbols(random: np.random.Generator, groups: list[Array], level: Array) -> csr_array:
    """The transitions of the multi-time variant; ``groups`` holds the states of each symbol."""
    states = np.arange(len(level))
    masses = (0.7 - 0.4 * level, 0.3 + 0.4 * level)
    level_masses = (0.315 - 0.17 * level, 0.13 + 0.28 * level)
    targets, weights = [], []
    for symbol, (mass, level_mass) in enumerate(zip(masses, level_masses, strict=True)):
        following = states + 1 + (states + 1 + symbol) % 2
        following[following >= len(states)] = symbol
        chosen, shares = _successors(random, groups[symbol], level, following, level_mass / mass)
        targets.append(chosen)
        weights.append(shares * mass[:, None])
    return from_table(np.hstack(targets), np.hstack(weights))


def _successors(
    random: np.random.Generator, group: Array, level: Array, first: Array, mean: Array
) -> tuple[Array, Array]:
    """Four successors in the group for each state, and weights that give their level that mean.

    ``group`` is sorted by level. The first successor is given, and keeps the chain irreducible. The
    second has about the opposite level, so the two nearly cancel. The last two lie at the ends and
    make up the mean; as that is between 3/8 and 5/8, neither weight comes near 0.
    """
    n_states = len(level)
    opposite = np.empty(n_states, dtype=np.intp)
    opposite[group] = group[::-1]
    # The ends' states are dealt out evenly, which keeps the stationary law even.
    ends = (group[level[group] <= _END], group[level[group] >= 1 - _END])
    low, high = (end[random.permutation(n_states) % len(end)] for end in ends)
    targets = np.column_stack([first, opposite[first], low, high])
    weights = np.empty((n_states, 4))
    weights[:, :2] = random.uniform(0.15, 0.2, size=(n_states, 2))
    rest = 1 - weights[:, :2].sum(axis=1)
    missing = mean - (weights[:, :2] * level[targets[:, :2]]).sum(axis=1)
    weights[:, 3] = (missing - rest * level[low]) / (level[high] - level[low])
    weights[:, 2] = rest - weights[:, 3]
    return targets, weights


def _fixed_vector(matrix: csr_array) -> Array:
    """The positive x with ``matrix @ x == x``, up to scale.

    Power iteration only adds positive terms, so small entries come out as accurate as large ones.
    """
    vector = np.ones(matrix.shape[0])
    for _ in range(_MOST_POWER_STEPS):
        previous, vector = vector, matrix @ vector
        if np.all(np.abs(vector - previous) <= 1e-15 * vector):
            break
    return vector
