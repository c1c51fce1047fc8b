"""The states that a chain is sure to leave, with their rates as wide numbers."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy
from scipy.sparse import csr_array, vstack

from sparsered._support import Array, Parts, parts
from sparsered.kernels.graph import strong_components


@dataclass(frozen=True)
class System:
    """The moves among the states, as three lists, and the rate at which each state leaves them."""

    sources: Array
    targets: Array
    rates: Array
    leaks: Array

    @property
    def size(self) -> int:
        return len(self.leaks)

    def graph(self) -> csr_array:
        return pattern(self.sources, self.targets, self.size)

    def components(self) -> Array:
        """The strongly connected component of each state. No move leads to a higher number."""
        return strong_components(parts(self.graph()))[0]

    def roots(self) -> Array:
        """Marks the fewest states from which all can be reached."""
        labels = self.components()
        entered = labels[self.targets][labels[self.sources] != labels[self.targets]]
        marks = np.zeros(self.size, bool)
        marks[np.delete(np.unique(labels, return_index=True)[1], entered)] = True
        return marks


def pattern(rows: Array, columns: Array, size: int) -> csr_array:
    return csr_array((np.ones(len(rows), bool), (rows, columns)), shape=(size, size))


def by_row(rows: Array, columns: Array, values: Array, size: int) -> Parts:
    """CSR arrays for the kernels, from entries of which no two share a place."""
    return wide_parts(csr_array((values, (rows, columns)), shape=(size, size)))


def wide_parts(matrix: Any) -> Parts:
    values = matrix.data if matrix.dtype.kind == "c" else np.empty(matrix.nnz, np.complex128)
    return matrix.indptr.astype(np.uint32), matrix.indices.astype(np.uint32), values


def reached(graph: Any, start: Array) -> Array:
    """Whether some path leads to each state from one where ``start`` holds."""
    size = len(start)
    rooted = csr_array(vstack([graph, csr_array(start[None])], format="csr", dtype=np.float64))
    rooted.resize((size + 1, size + 1))
    found = np.zeros(size + 1, bool)
    found[scipy.sparse.csgraph.breadth_first_order(rooted, size, return_predecessors=False)] = True
    return found[:size]
