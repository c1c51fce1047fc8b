"""Probabilities of observation sequences, for the equivalence check.

A vector lists only the states that hold mass: (states, mantissas, shifts). Each entry is
``mantissa * 2**(-256 * shift)`` with a mantissa from 1 to 2**256, so no path is too rare to follow.
"""

import numpy as np

from sparsered._support import Array, Parts
from sparsered.kernels._jit import helper, kernel

UNIT = 2.0**256
Vector = tuple[Array, Array, Array]

_SMALLEST = 1e-280
_BETTER = 4.0


@helper
def _fade(shifts: float) -> float:
    return 1.0 if shifts == 0 else 1 / UNIT if shifts == 1 else 0.0


@kernel
def product(vector: Vector, matrix: Parts, sums: Array, touched: Array) -> tuple[Vector, int]:
    """``vector @ matrix`` with compensated sums, and the number of terms.

    ``sums`` is (columns, 3) and zero before and after; ``touched`` has room for the columns.
    """
    states, mantissas, shifts = vector
    indptr, indices, data = matrix
    count = terms = 0
    for position in range(len(states)):
        state = states[position]
        for k in range(indptr[state], indptr[state + 1]):
            term, shift, column = mantissas[position] * data[k], shifts[position], indices[k]
            terms += 1
            if term == 0.0:
                continue
            while term < 1.0:
                term, shift = term * UNIT, shift + 1
            held = sums[column, 0]
            if held == 0.0:
                sums[column, 0], sums[column, 2], touched[count] = term, shift, column
                count += 1
                continue
            if shift != sums[column, 2]:
                top = min(shift, sums[column, 2])
                kept = _fade(sums[column, 2] - top)
                held, term = held * kept, term * _fade(shift - top)
                sums[column, 1], sums[column, 2] = sums[column, 1] * kept, top
            sums[column, 0] = held + term
            sums[column, 1] += min(held, term) - (sums[column, 0] - max(held, term))
    if 8 * count > len(sums):  # In order, the next product reads memory faster.
        count = 0
        for index in range(len(sums)):
            touched[count] = index
            count += sums[index, 0] != 0.0
    columns, values, scales = np.empty(count, np.int32), np.empty(count), np.empty(count)
    for position in range(count):
        found = touched[position]
        value, scale = sums[found, 0] + sums[found, 1], sums[found, 2]
        if value >= UNIT:
            value, scale = value / UNIT, scale - 1
        columns[position], values[position], scales[position] = found, value, scale
        sums[found, 0] = sums[found, 1] = 0.0
    return (columns, values, scales), terms


@kernel
def weighted(vector: Vector, matrix: Parts, weights: Array) -> tuple[Vector, int]:
    """The vector times ``matrix @ weights``, entry by entry, and the number of terms."""
    states, mantissas, shifts = vector
    indptr, indices, data = matrix
    room = len(states)
    kept, values, scales = np.empty(room, np.int32), np.empty(room), np.empty(room)
    count = terms = 0
    for position in range(room):
        state = states[position]
        factor = lost = 0.0
        for k in range(indptr[state], indptr[state + 1]):
            term = data[k] * weights[indices[k]] - lost
            lost = (factor + term - factor) - term
            factor += term
            terms += 1
        if factor > 0.0:
            value, scale = mantissas[position] * factor, shifts[position]
            while value < 1.0:
                value, scale = value * UNIT, scale + 1
            kept[count], values[count], scales[count] = state, value, scale
            count += 1
    return (kept[:count], values[:count], scales[:count]), terms


@kernel
def widest_gap(vector: Vector, sums: Array) -> tuple[int, float]:
    """The k whose entries 2k and 2k + 1 differ most, and that difference over the larger one."""
    columns, mantissas, shifts = vector
    for position in range(len(columns)):
        sums[columns[position], 0] = mantissas[position]
        sums[columns[position], 2] = shifts[position]
    widest, gap = -1, 0.0
    for position in range(len(columns)):
        mine, other = mantissas[position], sums[columns[position] ^ 1, 0]
        if other:
            lead = sums[columns[position] ^ 1, 2] - shifts[position]
            other *= _fade(lead) if lead >= 0 else UNIT
        if mine - other > gap * mine:
            widest, gap = columns[position] >> 1, (mine - other) / mine
    for column in columns:
        sums[column, 0] = 0.0
    return widest, gap


@kernel
def explore(
    matrices: tuple[Parts, Parts, Parts],
    tree: tuple[Array, Array, Array, Array],
    n_nodes: int,
    limits: Array,
    floats: tuple[Array, Array, Array, Array],
    integers: tuple[Array, Array, Array, Array, Array, Array],
) -> tuple[int, int, int, int]:
    """Breadth-first search of the words that give some state a much larger share than before.

    ``tree`` holds a (parent, letter, depth) row and a vector in CSR form for each node; its first
    ``n_nodes`` are the roots. ``limits`` are the work, the depth, and the gap allowed at depth 0
    and per step. ``floats`` and ``integers`` are zeroed scratch space. Returns the node and letter
    at which a pair of outputs differs (or -1), the number of nodes, and the work done.
    """
    (step_at, step_to, step), (emit_at, emit_to, emit), (out_at, out_to, out) = matrices
    nodes, bounds, states, masses = tree
    best, moved, totals, seen_mass = floats
    heads, letters, links, seen_state, targets, columns = integers
    work, node = 0, -1
    while node + 1 < n_nodes and work < limits[0]:
        node += 1
        n_letters = n_seen = 0
        for position in range(bounds[node], bounds[node + 1]):
            state = states[position]
            for k in range(emit_at[state], emit_at[state + 1]):
                if heads[emit_to[k]] == 0:
                    letters[n_letters] = emit_to[k]
                    n_letters += 1
                n_seen += 1
                seen_state[n_seen], seen_mass[n_seen] = state, masses[position] * emit[k]
                links[n_seen], heads[emit_to[k]] = heads[emit_to[k]], n_seen
        allowed = limits[2] + limits[3] * nodes[node, 2]
        for letter in letters[:n_letters]:
            first, heads[letter] = heads[letter], 0
            link, total, n_columns = first, 0.0, 0
            while link:
                state = seen_state[link]
                total += seen_mass[link]
                for k in range(out_at[state], out_at[state + 1]):
                    if totals[out_to[k]] == 0.0 and seen_mass[link] * out[k] > 0.0:
                        columns[n_columns] = out_to[k]
                        n_columns += 1
                    totals[out_to[k]] += seen_mass[link] * out[k]
                    work += 1
                link, work = links[link], work + 2
            for column in columns[:n_columns]:
                if totals[column] * (1 - allowed) > totals[column ^ 1] + _SMALLEST:
                    return node, letter, n_nodes, work
            for column in columns[:n_columns]:
                totals[column] = 0.0
            if nodes[node, 2] >= limits[1] or n_nodes == len(nodes):
                continue
            link, novel, least = first, False, total
            while link:
                novel |= seen_mass[link] > _BETTER * total * best[seen_state[link]]
                link, least = links[link], min(least, seen_mass[link])
            if not novel or least < _SMALLEST:
                continue
            link, n_targets = first, 0
            while link:
                state, share = seen_state[link], seen_mass[link] / total
                best[state] = max(best[state], share)
                for k in range(step_at[state], step_at[state + 1]):
                    if moved[step_to[k]] == 0.0:
                        targets[n_targets] = step_to[k]
                        n_targets += 1
                    moved[step_to[k]] += max(share * step[k], 1e-305)
                    work += 1
                link = links[link]
            end = bounds[n_nodes]
            fits = end + n_targets <= len(states)
            for target in targets[:n_targets]:
                if fits:
                    states[end], masses[end] = target, moved[target]
                    end += 1
                moved[target] = 0.0
            if fits:
                nodes[n_nodes, 0], nodes[n_nodes, 1] = node, letter
                nodes[n_nodes, 2] = nodes[node, 2] + 1
                n_nodes += 1
                bounds[n_nodes] = end
    return -1, -1, n_nodes, work
