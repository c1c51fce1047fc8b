"""Whether a distribution is one of the starts from which a reduction holds."""

import numpy as np
from scipy.sparse import csr_array

from sparsered._support import Array


def close(first: Array, second: Array) -> bool:
    return bool(np.allclose(first, second, rtol=1e-12, atol=0))


def same_rows(first: csr_array | None, second: csr_array | None, rtol: float = 1e-12) -> bool:
    if first is None or second is None or first.shape != second.shape:
        return first is second
    return not np.any((abs(first - second) - rtol * (first + second)).data > 0)


def as_mixture(rows: csr_array | None, target: Array) -> Array | None:
    """The combination of the rows that matches every entry of the target, however small."""
    from scipy.sparse.linalg import lsqr  # Slow to import, and rarely needed.

    if rows is None:
        return None
    # A row with mass where the target has none takes no part in a mixture.
    useful = np.flatnonzero(rows @ (target == 0).astype(np.float64) == 0)
    if not len(useful):
        return None
    support = np.flatnonzero(target)
    relative = csr_array(rows[useful][:, support].multiply(1 / target[support]))
    scales = relative.max(axis=1).toarray().reshape(-1, 1)
    relative, ones = csr_array(relative.multiply(1 / scales)).T, np.ones(len(support))
    found = lsqr(relative, ones, atol=0, btol=0, iter_lim=200)[0]
    if not close(relative @ found, ones):
        return None
    shares = np.zeros(rows.shape[0])
    shares[useful] = found / scales.ravel()
    return shares
