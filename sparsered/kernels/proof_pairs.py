"""The checker's replay of merges of two states at a time.

Edge e leaves ``ends[0, e]`` and enters ``ends[1, e]``, as first given; a union-find forest says
where those nodes have gone. Side 0 of a node is the ring of edges that leave it, and side 1 of
those that enter it. Nodes past the states are starts and symbols.
"""

import numpy as np

from sparsered._support import Array
from sparsered.kernels._jit import helper, kernel
from sparsered.kernels.proof_cuts import leader
from sparsered.kernels.proof_numbers import differ, over, plus, times

#: ends, values, parents, and the links of the rings. Link ``n_edges + v`` is the head of node v's.
Graph = tuple[Array, Array, Array, Array]


@helper
def _read(graph: Graph, side: int, node: int, edge_to: Array, prime: float) -> tuple[int, float]:
    """Note the one edge to each neighbour, folding parallel ones. Returns their number and sum."""
    ends, values, parents, links = graph
    head = last = len(values) + node
    count, total = 0, 0.0
    while links[side, last] != head:
        edge = links[side, last]
        neighbour, value = leader(parents, ends[1 - side, edge]), values[edge]
        total = plus(total, value, prime)
        if value and edge_to[neighbour] < 0:
            edge_to[neighbour], last, count = edge, edge, count + 1
            continue
        if value:
            values[edge_to[neighbour]] = plus(values[edge_to[neighbour]], value, prime)
        values[edge], links[side, last] = 0.0, links[side, edge]
    return count, total


@helper
def _forget(graph: Graph, side: int, node: int, edge_to: Array) -> None:
    ends, values, parents, links = graph
    edge = head = len(values) + node
    while links[side, edge] != head:
        edge = links[side, edge]
        edge_to[leader(parents, ends[1 - side, edge])] = -1


@helper
def _total(graph: Graph, side: int, node: int, edge_to: Array, prime: float) -> tuple[int, float]:
    found = _read(graph, side, node, edge_to, prime)
    _forget(graph, side, node, edge_to)
    return found


@helper
def _join(graph: Graph, state: int, other: int, own: float, theirs: float, prime: float) -> None:
    """Weigh the edges that leave the two, and hand both rings of ``other`` to ``state``."""
    _, values, parents, links = graph
    head, other_head = len(values) + state, len(values) + other
    edge = head
    while links[0, edge] != head:
        edge = links[0, edge]
        values[edge] = times(values[edge], own, prime)
    for side in range(2):
        edge = links[side, other_head]
        while edge != other_head:
            if side == 0:
                values[edge] = times(values[edge], theirs, prime)
            after = links[side, edge]
            links[side, edge], links[side, head], edge = links[side, head], edge, after
    parents[other] = state


@kernel
def replay_pairs(
    pairs: Array,
    ends: Array,
    values: Array,
    n_nodes: int,
    outputs: Array,
    sizes: Array,
    exits: Array,
    slack: float,
    prime: float,
) -> tuple[int, Array, Array]:
    """The first pair that may not merge, or -1; and each state's survivor and share.

    A pair is (state, absorbed state, side). On side 0 the two need equal rows and ``outputs``,
    and on side 1 proportional columns and equal ``exits``. Each weighs as its column's sum.
    ``outputs`` has a row for each state, and ``sizes`` the magnitudes of their terms. Both are
    overwritten, as is ``values``.
    """
    n_states, n_edges = len(exits), len(values)
    links, parents = np.empty((2, n_edges + n_nodes), np.int64), np.empty(n_nodes, np.int32)
    edge_to, shares = np.empty(n_nodes, np.int64), np.empty(n_states)
    for node in range(n_nodes):
        links[0, n_edges + node] = links[1, n_edges + node] = n_edges + node
        parents[node], edge_to[node] = node, -1
    for edge in range(n_edges):
        for side in range(2):
            head = n_edges + ends[side, edge]
            links[side, edge], links[side, head] = links[side, head], edge
    graph, splits = (ends, values, parents, links), np.empty((len(pairs), 2))
    for pair in range(len(pairs)):
        state, other, side = np.int64(pairs[pair, 0]), np.int64(pairs[pair, 1]), pairs[pair, 2]
        if state == other or parents[state] != state or parents[other] != other:
            return pair, parents, shares
        own = _total(graph, np.int64(1), state, edge_to, prime)[1]
        theirs = _total(graph, np.int64(1), other, edge_to, prime)[1]
        whole = plus(own, theirs, prime)
        own, theirs = over(own, whole, prime), over(theirs, whole, prime)
        count = _total(graph, np.int64(side), other, edge_to, prime)[0]
        alike = _read(graph, np.int64(side), state, edge_to, prime)[0] == count
        alike &= own > 0 and theirs > 0 and not (side and differ(exits[state], exits[other], slack))
        edge = head = n_edges + other
        while alike and links[side, edge] != head:
            edge = links[side, edge]
            match = edge_to[leader(parents, ends[1 - side, edge])]
            mine, yours = values[match], values[edge]
            if side:
                mine, yours = over(mine, own, prime), over(yours, theirs, prime)
            alike = match >= 0 and not differ(mine, yours, slack)
        _forget(graph, np.int64(side), state, edge_to)
        for k in range(outputs.shape[1]):
            mine, yours = outputs[state, k], outputs[other, k]
            alike &= side == 1 or abs(mine - yours) <= slack * max(sizes[state, k], sizes[other, k])
            outputs[state, k] = plus(times(mine, own, prime), times(yours, theirs, prime), prime)
            sizes[state, k] = sizes[state, k] * own + sizes[other, k] * theirs if slack else 0.0
        if not alike:
            return pair, parents, shares
        _join(graph, state, other, own, theirs, prime)
        splits[pair, 0], splits[pair, 1] = own, theirs
    for node in range(n_states):
        shares[node], parents[node] = 1.0, leader(parents, np.int64(node))
    for pair in range(len(pairs) - 1, -1, -1):
        whole = shares[pairs[pair, 0]]
        for k in range(2):
            shares[pairs[pair, k]] = times(whole, splits[pair, k], prime)
    return -1, parents[:n_states], shares
