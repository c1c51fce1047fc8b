"""The groups whose rates of leaving have the least sum: a normalised cut of the long-run flows.

In the long run as much flows into a group as out of it, so the flows may be made symmetric, even if
the chain is periodic or not reversible. The fastest states join their neighbours until a few
hundred are left. These are grouped by their dominant eigenvectors, and the borders are then moved
at each finer level in turn (as in Dhillon, Guan and Kulis, 2007). All this takes O(n + m).
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy
from scipy.sparse import csr_array

from sparsered._support import Array, parts, row_sums
from sparsered.approximation._stepping import Report
from sparsered.kernels import cuts
from sparsered.kernels.quotient import group
from sparsered.reduction import by_first_appearance, combine

_DENSE_NODES, _NODES_PER_GROUP, _MOST_DENSE_NODES = 200, 8, 1500
_K_MEANS_ROUNDS = 10


@dataclass(frozen=True)
class Level:
    """Flows between nodes, each of which holds some states."""

    flows: csr_array
    masses: Array

    def coarser(self, fewest: int, share: float) -> tuple["Level", Array]:
        """That share of the nodes, the fastest, join neighbours. Also gives each one's new node."""
        size = len(self.masses)
        ties = csr_array(self.flows + self.flows.T)
        speeds = row_sums(ties) / self.masses
        # Nodes of about one speed keep their order, which keeps memory access local.
        with np.errstate(divide="ignore"):
            order = np.argsort(-np.round(2 * np.log2(speeds)), kind="stable")
        order = order[: int(share * np.count_nonzero(speeds)) + 1]
        leaders = np.arange(size, dtype=np.int32)
        cuts.pair(parts(ties), order, size - fewest, leaders)
        if not ties.nnz:  # Nothing moves, so the lightest might as well be one.
            lightest = np.argsort(self.masses, kind="stable")[: size - fewest + 1]
            leaders[lightest] = lightest[0]
        nodes, firsts = by_first_appearance(leaders)
        flows = combine(self.flows, group(nodes, len(firsts)), None, nodes, len(firsts), False)
        return Level(flows, np.bincount(nodes, self.masses)), nodes

    def relocate(self, groups: Array) -> float:
        into = parts(csr_array(self.flows.T))
        return cuts.relocate(parts(self.flows), into, self.masses, int(groups.max()) + 1, groups)


def slowest_groups(graph: csr_array, weights: Array, n_groups: int, report: Report) -> Array:
    """The group of each state, numbered by first appearance."""
    flows = csr_array(graph.multiply(weights[:, None] / (graph.data.max(initial=0) or 1)))
    flows.eliminate_zeros()
    dense = max(_DENSE_NODES, _NODES_PER_GROUP * n_groups)

    def solve(level: Level) -> list[Array]:
        found = [_through_levels(level, n_groups, 0.25, _singletons)]
        if n_groups < len(level.masses) <= _MOST_DENSE_NODES:
            found += _by_eigenvectors(level, n_groups)
        return found

    return by_first_appearance(_through_levels(Level(flows, weights), dense, 0.75, solve, report))[
        0
    ]


def _singletons(level: Level) -> list[Array]:
    return [np.arange(len(level.masses), dtype=np.int32)]


def _through_levels(
    level: Level,
    fewest: int,
    share: float,
    solve: Callable[[Level], list[Array]],
    report: Report = lambda *_: None,
) -> Array:
    """Coarsen to ``fewest`` nodes, solve there, and refine the best answer on the way back."""
    finer, size = [], len(level.masses)
    while len(level.masses) > fewest:
        coarse, nodes = level.coarser(fewest, share)
        finer.append((level, nodes))
        level = coarse
        report("finding the slowest groups", (1 - len(level.masses) / size) / 2)
    groups = min(solve(level), key=level.relocate)
    for level, nodes in reversed(finer):
        groups = groups[nodes]
        level.relocate(groups)
        report("finding the slowest groups", (1 + len(groups) / size) / 2)
    return groups


def _by_eigenvectors(level: Level, n_groups: int) -> list[Array]:
    """Groups by pivoted QR (Damle, Minden and Ying, 2019), and the same after weighted k-means."""
    ties, roots = (level.flows + level.flows.T).toarray(), np.sqrt(level.masses)
    laplacian = (np.diag(ties.sum(axis=1)) - ties) / roots / roots[:, None]
    vectors = scipy.linalg.eigh(laplacian, subset_by_index=(0, n_groups - 1))[1]
    pivots = scipy.linalg.qr(vectors.T, mode="r", pivoting=True)[1][:n_groups]
    left, _, right = np.linalg.svd(vectors[pivots].T)
    groups = np.abs(vectors @ left @ right).argmax(axis=1)
    groups[pivots] = np.arange(n_groups)
    found, points = [groups.astype(np.int32)], vectors / roots[:, None]
    for _ in range(_K_MEANS_ROUNDS):
        members = (groups == np.arange(n_groups)[:, None]) * level.masses
        centres = members @ points / members.sum(axis=1, keepdims=True)
        groups = ((centres**2).sum(axis=1) - 2 * points @ centres.T).argmin(axis=1)
        groups[pivots] = np.arange(n_groups)
    return [*found, groups.astype(np.int32)]
