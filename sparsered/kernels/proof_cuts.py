"""The checker's test that a weighted lumping balances on every time scale.

A block's network has a node for each of its states and for each state that it sends to, and the
flows ``share * entry`` off the diagonal as edges. Entries can be changed relatively to make the
lumping exact if every cut balances relative to what crosses it (Hoffman's circulation theorem).
The cuts tried are the components left by contracting all flows above a falling threshold.
"""

import numpy as np

from sparsered._support import Array, Parts
from sparsered.kernels._jit import helper, kernel
from sparsered.kernels.proof_blocks import Groups
from sparsered.kernels.proof_numbers import add, take

#: The ratio between thresholds. The first is no round share of the largest flow.
BAND = 64.0
FIRST_THRESHOLD = 0.7071 / BAND
_MASS_ROUNDING = 2e-16
# What faint states exchange with a component this heavy shows only in their own balance.
_NEARLY_ALL = 0.899


@helper
def leader(parents: Array, node: int) -> int:
    """The root of a node in a union-find forest."""
    while parents[node] != node:
        parents[node] = parents[parents[node]]
        node = parents[node]
    return node


@helper
def _balances(
    own: float, crossing: Array, held: Array, rates: Array, elsewhere: float, rtol: float
) -> bool:
    """Whether what leaves a component, less what enters, is what its masses call for.

    It has ``own`` of the source block, and ``held`` of the target blocks that get ``rates``.
    ``elsewhere`` is the rate into all other blocks.
    """
    sent, received = crossing[0], crossing[1]
    # Masses at the edge of agreeing may be read either way.
    for closeness in (4 * rtol, rtol):
        supply = size = doubt = own * elsewhere
        for k in range(len(held)):
            if abs(own - held[k]) > closeness * max(own, held[k]):
                supply += rates[k] * (own - held[k])
                size += rates[k] * abs(own - held[k])
                doubt += rates[k] * (own + held[k])
        doubt *= _MASS_ROUNDING if sent + received else -4 * _MASS_ROUNDING
        miss = abs(sent - received - supply) + doubt
        if miss <= 4 * BAND * max(rtol, 1e-15) * (sent + received + size):
            return True
    return False


@kernel
def first_unbalanced(
    matrix: Parts,
    groups: Groups,
    blocks: Array,
    shares: Array,
    quotient: Parts,
    suspects: Array,
    rtol: float,
) -> int:
    """The first of the suspect blocks with a cut that does not balance; else -1."""
    indptr, indices, data = matrix
    offsets, rows = groups
    ends, targets, values = quotient
    n_states, n_blocks = len(blocks), len(offsets) - 1
    tails, heads = np.empty(len(data), np.int32), np.empty(len(data), np.int32)
    amounts, nodes = np.empty(len(data)), np.empty(n_states, np.int32)
    parents, owner = np.empty(n_states, np.int32), np.zeros(n_states, np.int32)
    first, following = np.empty(n_states, np.int32), np.empty(n_states, np.int32)
    sent, received = np.zeros((n_states, 2)), np.zeros((n_states, 2))
    masses, rate_into, met = np.zeros((n_blocks, 2)), np.zeros(n_blocks), np.empty_like(nodes)
    held, rates = np.empty(n_blocks), np.empty(n_blocks)
    crossing, rest = np.empty(2), np.zeros((2, 2))
    for block in suspects:
        n_nodes, n_edges, threshold, heaviest = 0, 0, 0.0, rows[offsets[block]]
        for state in rows[offsets[block] : offsets[block + 1]]:
            nodes[n_nodes], parents[state], owner[state] = state, state, block + 1
            n_nodes += 1
            heaviest = state if shares[state] > shares[heaviest] else heaviest
        for state in rows[offsets[block] : offsets[block + 1]]:
            for k in range(indptr[state], indptr[state + 1]):
                target, flow = np.int32(indices[k]), shares[state] * data[k]
                if flow and target != state:
                    if owner[target] != block + 1:
                        nodes[n_nodes], parents[target], owner[target] = target, target, block + 1
                        n_nodes += 1
                    tails[n_edges], heads[n_edges], amounts[n_edges] = state, target, flow
                    n_edges, threshold = n_edges + 1, max(threshold, FIRST_THRESHOLD * flow)
        take(rest, 0)
        for k in range(ends[block], ends[block + 1]):
            if targets[k] != block:
                rate_into[targets[k]] = values[k]
                add(rest, 0, values[k], 0.0)
        while n_edges:
            for edge in range(n_edges):
                if amounts[edge] > threshold:
                    parents[leader(parents, heads[edge])] = leader(parents, tails[edge])
            n_before, n_edges, threshold = n_edges, 0, threshold / BAND
            for edge in range(n_before):
                tail, head = leader(parents, tails[edge]), leader(parents, heads[edge])
                if tail != head:
                    tails[n_edges], heads[n_edges], amounts[n_edges] = tail, head, amounts[edge]
                    n_edges += 1
            if n_edges == n_before:
                continue
            for edge in range(n_edges):
                add(sent, tails[edge], amounts[edge], 0.0)
                add(received, heads[edge], amounts[edge], 0.0)
            for node in nodes[:n_nodes]:
                first[node] = -1
            for node in nodes[:n_nodes]:
                root = leader(parents, node)
                following[node], first[root] = first[root], node
            exempt = leader(parents, heaviest)
            for root in nodes[:n_nodes]:
                crossing[0], crossing[1] = take(sent, root), take(received, root)
                if first[root] < 0:
                    continue
                node, n_met = first[root], 0
                while node >= 0:
                    if blocks[node] != block and not masses[blocks[node], 0]:
                        met[n_met], n_met = blocks[node], n_met + 1
                    add(masses, blocks[node], shares[node], 0.0)
                    node = following[node]
                own, rest[1, 0], rest[1, 1] = take(masses, block), rest[0, 0], rest[0, 1]
                for k in range(n_met):
                    add(rest, 1, -rate_into[met[k]], 0.0)
                elsewhere = take(rest, 1)
                if own and elsewhere < 1e-14 * rest[0, 0]:  # Too little is left of the difference.
                    for k in range(ends[block], ends[block + 1]):
                        if not masses[targets[k], 0]:
                            add(rest, 1, rate_into[targets[k]], 0.0)
                    elsewhere = take(rest, 1)
                for k in range(n_met):
                    held[k], rates[k] = take(masses, met[k]), rate_into[met[k]]
                if root == exempt and own > _NEARLY_ALL:
                    continue
                if not _balances(own, crossing, held[:n_met], rates, elsewhere, rtol):
                    return block
        for k in range(ends[block], ends[block + 1]):
            rate_into[targets[k]] = 0.0
    return -1
