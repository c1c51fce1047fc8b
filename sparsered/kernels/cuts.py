"""Groups that are rarely left, on a graph of flows without loops, whose nodes have masses."""

import numpy as np

from sparsered._support import Array, Parts
from sparsered.kernels._jit import helper, kernel

# A tie to a node that has a partner already counts for this much.
_STRONG = 0.5
_MOST_SWEEPS = 30


@kernel
def balance(forward: Parts, backward: Array, logs: Array, roots: Array) -> float:
    """Write log weights that obey detailed balance along a spanning forest, and each state's root.

    ``backward`` holds the rate back for each entry. Returns the largest misfit on any edge.
    """
    indptr, indices, data = forward
    queue = np.empty(len(logs), np.uint32)
    head, tail, misfit = 0, 0, 0.0
    for state in range(len(logs)):
        roots[state] = -1
    for root in range(len(logs)):
        if roots[root] < 0:
            roots[root], logs[root], queue[tail] = root, 0.0, root
            tail += 1
        while head < tail:
            state = queue[head]
            head += 1
            for k in range(indptr[state], indptr[state + 1]):
                other, value = indices[k], logs[state] + np.log(data[k]) - np.log(backward[k])
                if roots[other] < 0:
                    roots[other], logs[other], queue[tail] = root, value, other
                    tail += 1
                misfit = max(misfit, abs(value - logs[other]))
    return misfit


@kernel
def pair(ties: Parts, order: Array, most: int, leaders: Array) -> None:
    """Let each free node of ``order`` join a strong neighbour, ``most`` at most. Writes leaders."""
    indptr, indices, data = ties
    free = np.ones(len(leaders), np.bool_)
    for node in order:
        best, strongest = -1, 0.0
        for k in range(indptr[node], indptr[node + 1]):
            strength = data[k] if free[indices[k]] else _STRONG * data[k]
            if strength > strongest:
                best, strongest = np.int64(indices[k]), strength
        if free[node] and best >= 0 and most > 0:
            leaders[node], free[node], free[best] = leaders[best], False, False
            most -= 1


@helper
def _tally(matrix: Parts, node: int, groups: Array, flows: Array, near: Array, count: int) -> int:
    """Add the node's row to ``flows`` by group, and list new groups in ``near``."""
    indptr, indices, data = matrix
    for k in range(indptr[node], indptr[node + 1]):
        group = groups[indices[k]]
        if flows[group] == 0 and data[k] > 0:
            near[count] = group
            count += 1
        flows[group] += data[k]
    return count


@kernel
def relocate(out: Parts, into: Parts, masses: Array, n_groups: int, groups: Array) -> float:
    """Move single nodes while that lowers the sum of the groups' rates of leaving, and return it.

    Writes ``groups``, and empties none. A sweep is O(n + m), and sums are made afresh for each.
    """
    indptr, indices, data = out
    sent, taken = np.zeros(n_groups), np.zeros(n_groups)
    near = np.empty(2 * n_groups, np.int32)
    awake = np.ones(len(masses), np.bool_)
    moved, total = True, 0.0
    for sweep in range(_MOST_SWEEPS + 1):
        cuts, held = np.zeros(n_groups), np.zeros(n_groups)
        sizes = np.zeros(n_groups, np.int64)
        for node in range(len(masses)):
            held[groups[node]] += masses[node]
            sizes[groups[node]] += 1
            for k in range(indptr[node], indptr[node + 1]):
                if groups[indices[k]] != groups[node]:
                    cuts[groups[node]] += data[k]
                    awake[node] = awake[indices[k]] = True
        total = 0.0
        for group in range(n_groups):
            total += cuts[group] / held[group]
        if not moved or sweep == _MOST_SWEEPS:
            break
        moved = False
        for node in range(len(masses)):
            own, mass = groups[node], masses[node]
            if not awake[node] or sizes[own] == 1 or held[own] - mass < 1e-9 * mass:
                continue
            awake[node] = False
            n_out = _tally(out, node, groups, sent, near, 0)
            n_near = _tally(into, node, groups, taken, near, n_out)
            leaving = 0.0
            for group in near[:n_out]:
                leaving += sent[group] * (group != own)
            # Written as differences, so that a very light node still finds its place.
            lost = leaving - taken[own]
            saved = (lost - mass * cuts[own] / held[own]) / (held[own] - mass)
            best, least, best_added = own, saved - 1e-9 * abs(saved), 0.0
            for group in near[:n_near]:
                added = leaving - sent[group] + sent[own] - taken[group]
                price = (added - mass * cuts[group] / held[group]) / (held[group] + mass)
                if group != own and price < least:
                    best, least, best_added = group, price, added
            for group in near[:n_near]:
                sent[group] = taken[group] = 0.0
            if best != own:
                cuts[own], cuts[best] = cuts[own] - lost, cuts[best] + best_added
                held[own], held[best] = held[own] - mass, held[best] + mass
                sizes[own], sizes[best] = sizes[own] - 1, sizes[best] + 1
                groups[node], moved = best, True
    return total
