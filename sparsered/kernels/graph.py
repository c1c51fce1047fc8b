"""Searches in the graph of a chain, each O(n + m)."""

import numpy as np

from sparsered._support import Array, Parts
from sparsered.kernels._jit import kernel


@kernel
def strong_components(matrix: Parts) -> tuple[Array, Array]:
    """The strong component of each state, and whether it holds another state too.

    This is Tarjan's search without recursion. A component's number is larger than those of all
    that it leads to.
    """
    indptr, indices, _ = matrix
    n_states = len(indptr) - 1
    # 0 before the visit, then the lowest visit that the state reaches, at last done + component.
    low, done = np.zeros(n_states, np.uint32), np.uint32(2**31)
    path, resume = np.empty(n_states, np.uint32), np.empty(n_states, np.uint32)
    stack, cyclic = np.empty(n_states, np.uint32), np.zeros(n_states, np.bool_)
    n_open = n_components = 0
    for root in range(n_states - 1, -1, -1):
        depth = -1 if low[root] else 0
        path[0] = root
        while depth >= 0:
            state = path[depth]
            if not low[state]:
                stack[n_open], resume[depth] = state, indptr[state]
                n_open += 1
                low[state] = n_open
            k, lowest = np.int64(resume[depth]), low[state]
            while k < indptr[state + 1] and low[indices[k]]:
                lowest = min(lowest, low[indices[k]])
                k += 1
            low[state] = lowest
            if k < indptr[state + 1]:
                resume[depth], path[depth + 1] = k, indices[k]
                depth += 1
                continue
            if stack[lowest - 1] == state:
                for position in range(lowest - 1, n_open):
                    low[stack[position]] = done + n_components
                    cyclic[stack[position]] = n_open > lowest
                n_open, n_components = np.int64(lowest) - 1, n_components + 1
            depth -= 1
    for state in range(n_states):
        low[state] -= done
    return low.view(np.int32), cyclic


@kernel
def distances(matrix: Parts, sources: Array) -> Array:
    """The fewest steps from any source to each state, or -1 if there is no path."""
    indptr, indices, _ = matrix
    steps, queue = np.empty(len(sources), np.int32), np.empty(len(sources), np.uint32)
    head = tail = 0
    for state in range(len(sources)):
        steps[state] = 0 if sources[state] else -1
        if sources[state]:
            queue[tail] = state
            tail += 1
    while head < tail:
        source = queue[head]
        head += 1
        for k in range(indptr[source], indptr[source + 1]):
            if steps[indices[k]] < 0:
                steps[indices[k]], queue[tail] = steps[source] + 1, indices[k]
                tail += 1
    return steps
