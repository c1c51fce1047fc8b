"""Merges of two states at a time, each of which looks only at their own edges.

Side 0 of a state is its row, and side 1 its column. Two states merge if their rows are equal or
their columns proportional. A hash of a side proposes a partner, and the edges decide.

Edge e runs from ``ends[1, e]`` to ``ends[0, e]``. It lies in the row list of the one and in the
column list of the other, and a value of 0 marks it as removed. Nodes past the states stand for
starts and outputs, and never merge.
"""

import numpy as np

from sparsered._support import Array
from sparsered.kernels._jit import helper, kernel

#: A state with more edges on a side is left to the full passes.
MOST_EDGES = 64
# Signatures that share all but these last bits fall into one bucket.
_BLUR_BITS = 20
_FAINTEST = 1e-200

#: ends, values, the first edge of each node's lists, the next edge of each edge's lists
Graph = tuple[Array, Array, Array, Array]


@helper
def _mix(number: int) -> int:
    number *= 0x2545F4914F6CDD1D
    return ((number ^ (number >> 32)) * 0x2545F4914F6CDD1D >> 32) & 0x7FFFFFFF


@helper
def _tidy(graph: Graph, side: int, state: int, slots: Array) -> tuple[int, float, float]:
    """Drop removed edges and join parallel ones. Returns their number, sum and signature.

    Leaves in ``slots`` the edge that leads to each neighbour.
    """
    ends, values, heads, following = graph
    edge = heads[side, state]
    while edge >= 0:
        slots[ends[side, edge]] = -1
        edge = following[side, edge]
    count, total, signature, last = 0, 0.0, 0.0, -1
    edge, heads[side, state] = heads[side, state], -1
    while edge >= 0:
        neighbour, value = ends[side, edge], values[edge]
        total += value
        signature += value * (1.0 + _mix(np.int64(neighbour) + 1) * 2.0**-29)
        if value and slots[neighbour] >= 0:
            values[slots[neighbour]] += value
            values[edge] = 0.0
        elif value:
            if last < 0:
                heads[side, state] = edge
            else:
                following[side, last] = edge
            slots[neighbour], last, count = edge, edge, count + 1
        edge = following[side, edge]
    if last >= 0:
        following[side, last] = -1
    return count, total, signature


@helper
def _difference(graph: Graph, side: int, state: int, other: int, slots: Array) -> float:
    """The largest relative difference between two rows, or two columns scaled to one sum."""
    ends, values, heads, following = graph
    count, total, _ = _tidy(graph, side, state, slots)
    other_count, other_total, _ = _tidy(graph, side, other, slots)
    if count != other_count:
        return 1.0
    widest, edge = 0.0, heads[side, state]
    while edge >= 0:
        partner = slots[ends[side, edge]]
        if partner < 0 or ends[1 - side, partner] != other:
            return 1.0
        if ends[side, partner] != ends[side, edge] or not values[partner]:
            return 1.0
        ratio = values[edge] / values[partner] * (other_total / total if side else 1.0)
        if not abs(ratio - 1) <= widest:
            widest = abs(ratio - 1) if ratio < 2 else 1.0
        edge = following[side, edge]
    return widest


@helper
def _absorb(graph: Graph, state: int, other: int, own_share: float, other_share: float) -> None:
    """Average the two rows and add the two columns, all into ``state``."""
    ends, values, heads, following = graph
    for side in range(2):
        edge = heads[side, state]
        while side == 0 and edge >= 0:
            values[edge] *= own_share
            edge = following[side, edge]
        edge = heads[side, other]
        while edge >= 0:
            ends[1 - side, edge] = state
            values[edge] *= 1.0 if side else other_share
            after, following[side, edge] = following[side, edge], heads[side, state]
            heads[side, state], edge = edge, after
        heads[side, other] = -1


@kernel
def cascade(
    ends: Array,
    values: Array,
    n_nodes: int,
    active: Array,
    classes: Array,
    exits: Array,
    rtol: float,
    work: int,
) -> tuple[Array, Array, Array, float]:
    """Merge active states of one class until none can, or for that many comparisons.

    Columns merge only if ``exits`` agree. Returns each state's block and weight, the merges as
    rows of (state, absorbed state, side), and the widest difference that was accepted. Every array
    but ``classes`` is overwritten.
    """
    n_states = len(active)
    heads, following = np.full((2, n_nodes), -1, np.int32), np.empty_like(ends)
    for edge in range(len(values)):
        for side in range(2):
            following[side, edge] = heads[side, ends[1 - side, edge]]
            heads[side, ends[1 - side, edge]] = edge
    graph, slots = (ends, values, heads, following), np.empty(n_nodes, np.int32)
    # An item is 2 * state + side. Each lies in at most one bucket's chain.
    n_items = 2 * n_states
    buckets, chain = np.full(2 * n_items, -1, np.int64), np.empty(n_items, np.int64)
    home, waiting, is_waiting = np.full(n_items, -1, np.int64), np.arange(n_items), np.ones(n_items)
    merges, shares = np.empty((n_states, 3), np.int32), np.empty((n_states, 2))
    faintest, blurred = np.ones(n_states), np.empty(3)
    n_waiting, n_merges, widest = n_items, 0, 0.0
    while n_waiting and work > 0:
        n_waiting -= 1
        item = waiting[n_waiting]
        state, side, is_waiting[item] = item >> 1, item & 1, 0
        if home[item] >= 0:
            if buckets[home[item]] == item:
                buckets[home[item]] = chain[item]
            else:
                before = buckets[home[item]]
                while chain[before] != item:
                    before, work = chain[before], work - 1
                chain[before] = chain[item]
            home[item] = -1
        if not active[state]:
            continue
        count, total, signature = _tidy(graph, side, state, slots)
        if count > MOST_EDGES:
            active[state] = False
        if count > MOST_EDGES or (side and not count):
            continue
        signature = signature / total if side else signature
        blurred[0], blurred[1] = signature * (1 - 2 * rtol), signature * (1 + 2 * rtol)
        blurred[2] = signature  # The last bucket is where the item stays.
        other = bucket = -1
        for bits in blurred.view(np.int64):
            probed, bucket = (
                bucket,
                _mix((bits >> _BLUR_BITS) + _mix(classes[state])) % len(buckets),
            )
            candidate = buckets[bucket] if bucket != probed else -1
            while candidate >= 0 and other < 0:
                partner, work = candidate >> 1, work - 1
                alike = candidate & 1 == side and classes[partner] == classes[state]
                if alike and active[partner] and partner != state:
                    difference = _difference(graph, side, state, partner, slots)
                    if side and exits[state] != exits[partner]:
                        difference = max(difference, abs(exits[state] / exits[partner] - 1))
                    if difference <= rtol:
                        other, widest = partner, max(widest, difference)
                candidate = chain[candidate]
        if other >= 0:
            own, theirs = _tidy(graph, 1, state, slots)[1], _tidy(graph, 1, other, slots)[1]
            own, theirs = own / (own + theirs), theirs / (own + theirs)
            if not (faintest[state] * own > _FAINTEST and faintest[other] * theirs > _FAINTEST):
                other = -1
        if other < 0:
            chain[item], buckets[bucket], home[item] = buckets[bucket], item, bucket
            continue
        _absorb(graph, state, other, own, theirs)
        faintest[state] = min(faintest[state] * own, faintest[other] * theirs)
        active[other] = False
        merges[n_merges, 0], merges[n_merges, 1], merges[n_merges, 2] = state, other, side
        shares[n_merges, 0], shares[n_merges, 1] = own, theirs
        n_merges += 1
        for side in range(2):  # Both sides of the state changed, and so did its neighbours.
            edge, item = heads[side, state], 2 * state + side
            while True:
                if item < n_items and not is_waiting[item]:
                    waiting[n_waiting], is_waiting[item], n_waiting = item, 1, n_waiting + 1
                if edge < 0:
                    break
                item, edge = 2 * np.int64(ends[side, edge]) + 1 - side, following[side, edge]
    blocks, weights = np.arange(n_states), np.ones(n_states)
    for merge in range(n_merges - 1, -1, -1):
        state, other = merges[merge, 0], merges[merge, 1]
        blocks[other], weights[other] = blocks[state], weights[state] * shares[merge, 1]
        weights[state] *= shares[merge, 0]
    return blocks, weights, merges[:n_merges], widest
