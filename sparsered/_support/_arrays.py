"""Array types, and the few helpers on CSR matrices that every layer needs."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

Array: TypeAlias = NDArray[Any]
Parts: TypeAlias = tuple[Array, Array, Array]

#: The most states, symbols or stored entries of one matrix: indices are 32 bits wide.
MAX_SIZE = 2**31 - 2
_BLANK = vars(csr_array((1, 1)))


def read_only(array: Array) -> Array:
    """A view that cannot be written through."""
    view = array.view()
    view.setflags(write=False)
    return view


def parts(matrix: csr_array) -> Parts:
    """Row pointers, columns and values, in the one form for which kernels are compiled.

    Unsigned indices spare Numba its test for negative ones.
    """
    return (
        read_only(np.ascontiguousarray(matrix.indptr, dtype=np.int32).view(np.uint32)),
        read_only(np.ascontiguousarray(matrix.indices, dtype=np.int32).view(np.uint32)),
        read_only(np.ascontiguousarray(matrix.data, dtype=np.float64)),
    )


def from_parts(indptr: Array, indices: Array, data: Array, n_columns: int) -> csr_array:
    """Wrap 32-bit arrays whose rows are sorted and free of duplicates, without copy or check."""
    matrix = object.__new__(csr_array)  # Its constructor takes as long as a small lumping.
    vars(matrix).update(_BLANK)
    matrix._shape = (len(indptr) - 1, int(n_columns))
    matrix.indptr, matrix.indices = indptr.view(np.int32), indices.view(np.int32)
    matrix.data = data
    matrix.has_canonical_format = True
    return matrix


def one_per_row(columns: Array, n_columns: int) -> csr_array:
    """The 0/1 matrix whose row i has its 1 in ``columns[i]``."""
    n_rows = len(columns)
    indptr = np.arange(n_rows + 1, dtype=np.int32)
    return from_parts(indptr, columns.astype(np.int32), np.ones(n_rows), n_columns)


def by_block(blocks: Array, values: Array, n_blocks: int) -> csr_array:
    """The matrix whose row i has ``values[i]`` in column ``blocks[i]``, unless that is -1."""
    kept = blocks >= 0
    indptr = np.zeros(len(kept) + 1, dtype=np.int32)
    np.cumsum(kept, out=indptr[1:])
    return from_parts(indptr, blocks[kept].astype(np.int32, copy=False), values[kept], n_blocks)


def entry_rows(matrix: csr_array) -> Array:
    """The row of each stored entry."""
    return np.repeat(np.arange(matrix.shape[0], dtype=np.int32), np.diff(matrix.indptr))


def row_sums(matrix: csr_array) -> Array:
    """Sum of each row. NumPy adds pairwise, so long rows keep their digits."""
    sums = np.zeros(matrix.shape[0])
    filled = matrix.indptr[1:] > matrix.indptr[:-1]
    sums[filled] = np.add.reduceat(matrix.data, matrix.indptr[:-1][filled])
    return sums
