"""Sweeps, groups and the error bound for the balance equations of an irreducible chain.

A matrix here is CSR by target: row j lists the sources of the moves into j. Values are wide.
"""

import numpy as np

from sparsered._support import Array, Parts
from sparsered.kernels._jit import helper, kernel
from sparsered.kernels.wide import narrow, over, plus, times

# A flow is strong if it is at least this share of the largest into the same state.
_STRONG = 0.5
_DEEPEST = 2
_BAND = 2.0**-40


@kernel
def sweep(moves: Parts, exits: Array, mass: Array, n_sweeps: int, inertia: float) -> None:
    """Gauss-Seidel on ``mass``, in place, forward and backward in turn.

    Each state keeps the share ``inertia`` of its old mass.
    """
    indptr, sources, rates = moves
    size = len(mass)
    for turn in range(n_sweeps):
        for place in range(size):
            state = size - 1 - place if turn % 2 else place
            plain, wide, shift = 0.0, 0j, mass[state].imag
            for k in range(indptr[state], indptr[state + 1]):
                source, rate = mass[sources[k]], rates[k]
                if source.imag + rate.imag == shift:
                    plain += source.real * rate.real
                else:
                    wide = plus(wide, times(source, rate))
            # Two products bring the plain sum back into range.
            inflow = times(times(complex(plain, shift), 1 + 0j), 1 + 0j)
            balanced = over(plus(inflow, wide), exits[state])
            if inertia > 0:
                kept = times(mass[state], complex(inertia, 0))
                balanced = plus(kept, times(balanced, complex(1 - inertia, 0)))
            mass[state] = balanced


@kernel
def grouped(moves: Parts, mass: Array) -> Array:
    """Groups of two or more states, in which each but the first is fed strongly by another.

    Sweeps settle the ratios inside such a group quickly, so none spans two nearly closed classes.
    """
    indptr, sources, rates = moves
    size = len(mass)
    groups, depths = np.full(size, -1, np.int32), np.zeros(size, np.int32)
    strongest, count = np.empty(size, np.int64), 0
    for state in range(size):
        if groups[state] >= 0:
            continue
        largest = 0j
        for k in range(indptr[state], indptr[state + 1]):
            flow = times(mass[sources[k]], rates[k])
            if largest.real == 0 or narrow(over(flow, largest)) > 1:
                largest, strongest[state] = flow, sources[k]
        feeder, best = -1, _STRONG
        for k in range(indptr[state], indptr[state + 1]):
            share = narrow(over(times(mass[sources[k]], rates[k]), largest))
            if share > best and depths[sources[k]] < _DEEPEST:
                feeder, best = np.int64(sources[k]), share
        if feeder >= 0:
            if groups[feeder] < 0:
                groups[feeder] = count
                count += 1
            groups[state], depths[state] = groups[feeder], depths[feeder] + 1
    for state in range(size):
        if groups[state] < 0:
            groups[state] = groups[strongest[state]]
    return groups


@kernel
def joined(moves: Parts, groups: Array, members: Array) -> tuple[Array, Array, Array]:
    """The pattern of the moves between groups, and each move's slot in it, or -1 inside a group.

    ``members`` lists the states by group.
    """
    indptr, sources, _ = moves
    n_groups = groups[members[-1]] + 1
    pointers, found = np.zeros(n_groups + 1, np.uint32), np.empty(len(sources), np.uint32)
    slots, latest = np.full(len(sources), -1, np.int32), np.full(n_groups, -1)
    count = 0
    for state in members:
        group = groups[state]
        for k in range(indptr[state], indptr[state + 1]):
            other = groups[sources[k]]
            if other != group:
                if latest[other] < np.int64(pointers[group]):
                    latest[other], found[count] = count, other
                    count += 1
                slots[k] = latest[other]
        pointers[group + 1] = count
    return pointers, found[:count].copy(), slots


@kernel
def flows_between(moves: Parts, mass: Array, slots: Array, flows: Array) -> None:
    """Write the total flow of each slot to ``flows``."""
    _, sources, rates = moves
    flows[:] = 0
    for k in range(len(slots)):
        if slots[k] >= 0:
            flows[slots[k]] = plus(flows[slots[k]], times(mass[sources[k]], rates[k]))


@helper
def _root(leaders: Array, state: int) -> int:
    while leaders[state] != state:
        leaders[state] = leaders[leaders[state]]
        state = leaders[state]
    return state


@kernel
def _heaviest_tree(sources: Array, targets: Array, size: int) -> tuple[Array, Array, Array]:
    """Kruskal's tree: all states but its root, leaves first, with each one's parent and move."""
    leaders, degrees = np.arange(size), np.zeros(size, np.int64)
    # The XOR of a state's moves in the tree is its last one, once it has become a leaf.
    links = np.zeros(size, np.int64)
    for k in range(len(sources)):
        one, other = _root(leaders, np.int64(sources[k])), _root(leaders, np.int64(targets[k]))
        if one != other:
            leaders[max(one, other)] = min(one, other)
            for state in (sources[k], targets[k]):
                degrees[state] += 1
                links[state] ^= k
    children, parents = np.empty(size - 1, np.int64), np.empty(size - 1, np.int64)
    moves, count = np.empty(size - 1, np.int64), 0
    for first in range(size):
        leaf = first
        while degrees[leaf] == 1:
            k = links[leaf]
            parent = np.int64(sources[k]) + np.int64(targets[k]) - leaf
            children[count], parents[count], moves[count] = leaf, parent, k
            count += 1
            degrees[leaf] = 0
            degrees[parent] -= 1
            links[parent] ^= k
            leaf = parent
    return children, parents, moves


@helper
def _add_exactly(totals: Array, state: int, value: float) -> None:
    before = totals[state, 0]
    after = totals[state, 0] = before + value
    part = after - before
    totals[state, 1] += (before - (after - part)) + (value - part)


@kernel
def imbalance(sources: Array, targets: Array, flows: Array, size: int) -> float:
    """The sum of the relative changes to a spanning tree's flows that would balance every state.

    The flows come in falling order. Each move of the heaviest tree must make up the net flow
    across the cut that it spans, which no heavier move crosses. Flows are added one band of
    magnitudes at a time, so that the heavy ones on either side cannot drown that net flow.
    """
    children, parents, moves = _heaviest_tree(sources, targets, size)
    changes, totals = np.zeros(size - 1), np.zeros((size, 2))
    end = 0
    while end < len(flows):
        top = flows[end]
        totals[:] = 0
        while end < len(flows):
            flow = narrow(over(flows[end], top))
            if flow < _BAND:
                break
            _add_exactly(totals, np.int64(sources[end]), -flow)
            _add_exactly(totals, np.int64(targets[end]), flow)
            end += 1
        for k in range(size - 1):
            high, low = totals[children[k], 0], totals[children[k], 1]
            if high != 0 or low != 0:
                _add_exactly(totals, parents[k], high)
                totals[parents[k], 1] += low
                if moves[k] < end:
                    changes[k] += (high + low) * narrow(over(top, flows[moves[k]]))
    return np.abs(changes).sum()
