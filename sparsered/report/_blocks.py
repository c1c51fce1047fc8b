"""The original's states in the order of their blocks, and transition matrices as small rasters."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from sparsered._support import Array
from sparsered.model import valuation
from sparsered.reduction import Reduction
from sparsered.report._phrases import legible, listed, state_name

_MOST_CELLS = 160
_ROWS_PER_BATCH = 2**18


class Blocks:
    """The members of each block, as arrays: ``Reduction.members`` is too slow for a summary."""

    def __init__(self, result: Reduction) -> None:
        grouped = result.R
        self._result = result
        self.bounds: Array = grouped.indptr
        self.sizes: Array = np.diff(grouped.indptr)
        #: The states block by block, and then those that were dropped.
        self.order: Array = np.concatenate([grouped.indices, np.flatnonzero(result.blocks < 0)])
        self.n_dropped = len(self.order) - grouped.nnz

    def names(self, block: int, most: int) -> list[str]:
        """The names of a block's first states."""
        states = self.order[self.bounds[block] : self.bounds[block + 1]]
        return [state_name(self._result, state) for state in states[:most]]

    def given_name(self, block: int) -> str | None:
        """The name that the user gave to a block. Any other goes by its first state."""
        result, first = self._result, self.order[self.bounds[block]]
        if (names := result.model.state_names) is None:
            return None
        inherited = result.original_names[first] if result.original_names else str(first)
        return None if names[block] == inherited else legible(names[block])

    def title(self, block: int) -> str:
        """What an axis calls a block: its own name, the names of its states, or its number."""
        if name := self.given_name(block):
            return name
        if self._result.model.state_names is None:
            return str(block)
        names, size = self.names(block, 2), self.sizes[block]
        return "+".join(names) if size < 3 else f"{names[0]} (+{size - 1:,})"

    def members(self, block: int, most: int) -> str:
        states = self.order[self.bounds[block] : self.bounds[block + 1]][:most]
        values = (legible(valuation(self._result.original_variables, s), 200) for s in states)
        return listed(list(map(str.__add__, self.names(block, most), values)), self.sizes[block])


@dataclass(frozen=True)
class Raster:
    """A matrix in squares of ``width`` states a side. Each holds the mean of its rows' sums."""

    cells: Array
    width: int
    n_states: int


def raster(matrix: csr_array, order: Array | None = None) -> Raster:
    """The raster of a matrix, with its states rearranged so that ``order[0]`` comes first."""
    n_states = matrix.shape[0]
    width = -(-n_states // _MOST_CELLS)
    n_cells = -(-n_states // width)
    cell_of = np.arange(n_states, dtype=np.int32) // width
    if order is not None:
        cell_of[order] = cell_of.copy()
    cells, heights = np.zeros(n_cells**2), np.bincount(cell_of)
    for first in range(0, n_states, _ROWS_PER_BATCH):
        bounds = matrix.indptr[first : first + _ROWS_PER_BATCH + 1]
        entries = slice(bounds[0], bounds[-1])
        rows = np.repeat(cell_of[first : first + _ROWS_PER_BATCH], np.diff(bounds))
        places = rows * n_cells + cell_of[matrix.indices[entries]]
        shares = matrix.data[entries] / heights[places // n_cells]
        cells += np.bincount(places, shares, minlength=len(cells))
    return Raster(cells.reshape(n_cells, n_cells), width, n_states)
