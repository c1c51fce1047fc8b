"""Whether slow moves keep the shares of a weighted lumping, at every time scale.

With shares w, the flows ``f_ij = w_i Q_ij`` (i != j) out of a block B form a network on its states
and on those that they send to. The lumping is exact if each state of B supplies ``w_i sum(q_BC)``
and each state of a block C takes ``w_j q_BC``. By Hoffman's theorem, changes of the flows by a
small share of each can make that so only if every cut balances relative to the flow across it.
Fast cycles swamp the slow moves at a single state, but not across a cut around them.

So the heavy flows are contracted, level by level, and each component S must balance:
``out(S) - in(S) = sum(s_C)``, with ``s_C = q_BC * (w(S & B) - w(S & C))`` over the other blocks.
Masses that agree within the tolerance count as equal, so that a slow move has to balance on its
own. Level 0 has single states, and level L contracts what exceeds ``0.7071 * 64**-L`` of the
largest flow, until nothing crosses. A component with nearly all of B's mass is then skipped: what
faint states exchange with it is below its rounding, and shows in their own balance.
"""

import numpy as np

from sparsered._support import Array, Parts
from sparsered.kernels._jit import helper, kernel

#: Sums are pairs of a value and what rounding took from it.
_SUM = [(name + part, np.float64) for name in ("out", "into", "own") for part in ("", "_lost")]
NODE = np.dtype(
    _SUM + [(name, np.int32) for name in ("state", "target", "parent", "next", "first")], align=True
)
EDGE = np.dtype([("flow", np.float64), ("source", np.int32), ("sink", np.int32)])
TARGET = np.dtype(
    [(name, np.float64) for name in ("rate", "rate_lost", "mass", "mass_lost")]
    + [("block", np.int32)],
    align=True,
)
# No round number, so that typed rates do not sit on the edge of a level.
_TOP, _LEVEL = 0.7071, 64.0
_SLACK, _ROUNDING, _NEARLY_ALL = 64.0, 2e-16, 0.9


@helper
def _lost(first: float, second: float) -> float:
    """What rounding takes from ``first + second`` (Knuth's two-sum)."""
    virtual = (first + second) - first
    return (first - ((first + second) - virtual)) + (second - virtual)


@helper
def _root(nodes: Array, node: int) -> int:
    while nodes[node].parent != node:
        nodes[node].parent = nodes[nodes[node].parent].parent
        node = np.int64(nodes[node].parent)
    return node


@helper
def _gather(nodes: Array, edges: Array, shares: Array) -> None:
    """Give each component's root the list of its nodes, its own mass and the flows across it."""
    for node in nodes:
        node.out = node.out_lost = node.into = node.into_lost = node.own = node.own_lost = 0.0
        node.first = -1
    for number in range(len(nodes)):
        node, root = nodes[number], nodes[_root(nodes, number)]
        node.next, root.first = root.first, number
        if node.target < 0:
            root.own_lost += _lost(root.own, shares[node.state])
            root.own += shares[node.state]
    for edge in edges:
        source, sink = nodes[edge.source], nodes[edge.sink]
        source.out_lost += _lost(source.out, edge.flow)
        source.out += edge.flow
        sink.into_lost += _lost(sink.into, edge.flow)
        sink.into += edge.flow


@helper
def _excess(
    nodes: Array, root: int, targets: Array, total: tuple[float, float], shares: Array, rtol: float
) -> tuple[float, float, float]:
    """A component's imbalance, the size of its terms, and how much rounding could hide."""
    top = nodes[root]
    own, number = top.own + top.own_lost, np.int64(top.first)
    while number >= 0:
        node = nodes[number]
        if node.target >= 0:
            target = targets[node.target]
            target.mass_lost += _lost(target.mass, shares[node.state])
            target.mass += shares[node.state]
        number = np.int64(node.next)
    rest, rest_lost = total
    supply = size = noise = 0.0
    number = np.int64(top.first)
    while number >= 0:
        node = nodes[number]
        number = np.int64(node.next)
        if node.target >= 0 and targets[node.target].mass > 0:
            target = targets[node.target]
            mass, target.mass = target.mass + target.mass_lost, -1.0
            rest_lost += _lost(rest, -target.rate)
            rest -= target.rate
            if abs(own - mass) > rtol * max(own, mass):
                supply += target.rate * (own - mass)
                size += target.rate * abs(own - mass)
                noise += target.rate * (own + mass)
    rest += rest_lost
    if own and rest < 1e-15 * total[0]:  # The difference has too few digits left.
        rest = 0.0
        for target in targets:
            rest += target.rate if target.mass == 0 else 0.0
    number = np.int64(top.first)
    while number >= 0:
        if nodes[number].target >= 0:
            targets[nodes[number].target].mass = targets[nodes[number].target].mass_lost = 0.0
        number = np.int64(nodes[number].next)
    out, into = top.out + top.out_lost, top.into + top.into_lost
    imbalance = abs(out - into - supply - rest * own)
    return imbalance, out + into + size + rest * own, _ROUNDING * (noise + rest * own)


@helper
def _contract(nodes: Array, edges: Array, threshold: float) -> tuple[int, float]:
    """Join the ends of the heavy edges. Returns how many edges still cross, and the heaviest."""
    for edge in edges:
        if edge.flow > threshold:
            first, second = _root(nodes, np.int64(edge.source)), _root(nodes, np.int64(edge.sink))
            nodes[max(first, second)].parent = min(first, second)
    count, heaviest = 0, 0.0
    for edge in edges:
        source, sink = _root(nodes, np.int64(edge.source)), _root(nodes, np.int64(edge.sink))
        if source != sink:
            kept, flow = edges[count], edge.flow
            kept.flow, kept.source, kept.sink = flow, source, sink
            count, heaviest = count + 1, max(heaviest, flow)
    return count, heaviest


@kernel
def find_imbalances(
    matrix: Parts,
    groups: tuple[Array, Array],
    blocks: Array,
    shares: Array,
    cyclic: Array,
    rtol: float,
    scratch: tuple[Array, Array, Array],
    marks: Array,
    leaks: Array,
) -> int:
    """Count the components that do not balance, at the first level of each block that has any.

    Their states get that count so far in ``marks``. For the states of such a block, the rows of
    ``leaks`` get their component's net and gross flow per share. Both are zeroed on entry. An
    error cannot pile up off cycles, so a block without a ``cyclic`` state has only level 0.
    """
    indptr, indices, data = matrix
    offsets, members = groups
    all_nodes, all_edges, all_targets = scratch
    node_of, target_of = np.zeros(len(blocks), np.int32), np.zeros(len(offsets), np.int32)
    n_found = 0
    for block in range(len(offsets) - 1):
        states = members[offsets[block] : offsets[block + 1]]
        if len(states) < 2:
            continue
        deep, heaviest_state = False, 0
        for number in range(len(states)):
            node = all_nodes[number]
            node.state, node.target, node.parent = states[number], -1, number
            node_of[node.state] = number
            deep |= cyclic[node.state]
            if shares[node.state] > shares[states[heaviest_state]]:
                heaviest_state = number
        looping = deep
        for state in states:
            for k in range(indptr[state], indptr[state] if looping else indptr[state + 1]):
                looping |= indices[k] == state
        if not looping:  # Level 0 is then the refinement's own condition.
            continue

        n_nodes, n_edges, n_targets, heaviest = len(states), 0, 0, 0.0
        for source in range(len(states)):
            state = states[source]
            for k in range(indptr[state], indptr[state + 1]):
                other, flow = indices[k], shares[state] * data[k]
                if other == state or blocks[other] < 0:
                    continue
                if node_of[other] >= n_nodes or all_nodes[node_of[other]].state != other:
                    known = target_of[blocks[other]]
                    if known >= n_targets or all_targets[known].block != blocks[other]:
                        target = all_targets[n_targets]
                        target.rate = target.rate_lost = target.mass = target.mass_lost = 0.0
                        target.block, target_of[blocks[other]] = blocks[other], n_targets
                        n_targets += 1
                    node = all_nodes[n_nodes]
                    node.state, node.target, node.parent = other, target_of[blocks[other]], n_nodes
                    node_of[other] = n_nodes
                    n_nodes += 1
                if blocks[other] != block:
                    target = all_targets[all_nodes[node_of[other]].target]
                    target.rate_lost += _lost(target.rate, flow)
                    target.rate += flow
                edge = all_edges[n_edges]
                edge.flow, edge.source, edge.sink = flow, source, node_of[other]
                n_edges, heaviest = n_edges + 1, max(heaviest, flow)
        nodes, targets = all_nodes[:n_nodes], all_targets[:n_targets]
        total = total_lost = 0.0
        for target in targets:
            target.rate += target.rate_lost
            total_lost += _lost(total, target.rate)
            total += target.rate

        threshold, skipped, found_before = _TOP * heaviest, -1, n_found
        while threshold > 0:
            _gather(nodes, all_edges[:n_edges], shares)
            for root in range(len(states)):  # A root is the first node of its component.
                top = nodes[root]
                if top.parent != root or (root == skipped and top.own > _NEARLY_ALL):
                    continue
                gap, size, noise = _excess(nodes, root, targets, (total, total_lost), shares, rtol)
                # Rounding could hide part of a slow move, but only where there is one.
                gap += noise if top.out + top.into else -noise
                if gap > (_SLACK * rtol * size if skipped >= 0 else rtol / 2 * size + noise):
                    n_found += 1
                    number = np.int64(top.first)
                    while number >= 0:
                        marks[nodes[number].state] = n_found
                        number = np.int64(nodes[number].next)
            if n_found > found_before:
                for number in range(len(states)):
                    top = nodes[_root(nodes, number)]
                    out, into = top.out + top.out_lost, top.into + top.into_lost
                    leaks[0, states[number]] = (out - into) / (top.own + top.own_lost)
                    leaks[1, states[number]] = (out + into) / (top.own + top.own_lost)
            if n_found > found_before or not deep or heaviest == 0:
                break
            threshold /= _LEVEL
            while threshold >= heaviest:
                threshold /= _LEVEL
            n_edges, heaviest = _contract(nodes, all_edges[:n_edges], threshold)
            skipped = _root(nodes, heaviest_state)
    return n_found
