"""Gaussian densities as symbols, whose names spell out the mean and the covariance.

A Gaussian HMM draws a symbol, and then a point from that symbol's density. Two models that agree on
the sequences of symbols therefore agree on those of points. As the names hold every digit, the
densities pass through any reduction, and any file that keeps symbol names.
"""

import json
import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array

from sparsered._support import Array, row_sums

_NAME = re.compile(r"Normal\(mean=(\[[^=]*\]), (spherical|diag|full|tied)=([^=]*)\)")
_AXES = {"spherical": 0, "diag": 1, "full": 2, "tied": 2}


class Densities(NamedTuple):
    """A mean and a covariance for each of some densities, in one of hmmlearn's covariance types."""

    kind: str
    means: Array
    covariances: Array

    def finite(self) -> Array:
        parts = self.means, self.covariances.reshape(len(self.means), -1)
        return np.isfinite(np.hstack(parts)).all(axis=1)

    def symbols(self, chosen: Array) -> tuple[Array, list[str]]:
        """A symbol for each chosen density, shared by equal ones, and the symbols' names."""
        numbers: dict[str, int] = {}
        # Adding 0 turns -0.0 into 0.0.
        pairs = zip(self.means[chosen] + 0.0, self.covariances[chosen] + 0.0, strict=True)
        names = (f"Normal(mean={m.tolist()}, {self.kind}={c.tolist()})" for m, c in pairs)
        symbols = [numbers.setdefault(name, len(numbers)) for name in names]
        return np.array(symbols, dtype=np.int64), list(numbers)


def densities_of(hmm: Any, n_states: int, mixture: bool) -> Densities:
    """The densities of a ``GaussianHMM`` or ``GMMHMM``, state by state."""
    kind, means = hmm.covariance_type, np.asarray(hmm.means_, dtype=np.float64)
    # A GaussianHMM's public covars_ fails before a first score, and misshapes spherical ones.
    covariances = np.asarray(hmm.covars_ if mixture else hmm._covars_, dtype=np.float64)
    if kind not in _AXES or means.ndim != 2 + mixture or len(means) != n_states:
        raise ValueError
    *places, n_features = means.shape
    if kind == "tied" and mixture:
        covariances = covariances[:, None]
    if kind == "spherical" and covariances.ndim == means.ndim:  # Fitting repeats each variance.
        if (np.diff(covariances[np.isfinite(covariances).all(axis=-1)]) != 0).any():
            kind = "diag"
        else:
            covariances = covariances[..., 0]
    each = (n_features,) * _AXES[kind]
    covariances = np.broadcast_to(covariances, (*places, *each)).reshape(-1, *each)
    return Densities(kind, means.reshape(-1, n_features), covariances)


def named_densities(names: Sequence[str] | None) -> Densities | None:
    """The densities that the symbols stand for, or None if they are plain symbols."""
    matches = [match for name in names or () if (match := _NAME.fullmatch(name))]
    if not names or len(matches) < len(names) or len({match[2] for match in matches}) > 1:
        return None
    try:
        means, covariances = (
            np.array([json.loads(match[part]) for match in matches], dtype=np.float64)
            for part in (1, 3)
        )
    except (ValueError, TypeError, OverflowError, RecursionError):
        return None
    kind = matches[0][2]
    fits = means.ndim == 2 and covariances.shape[1:] == means.shape[1:] * _AXES[kind]
    return Densities(kind, means, covariances) if fits else None


def components(emission: csr_array) -> tuple[Array, Array]:
    """The symbols of each state and their weights, in rows of one length.

    A short row shares out its last weight, as hmmlearn takes the logarithm of each.
    """
    counts = np.diff(emission.indptr)[:, None]
    slots = np.arange(counts.max())
    entries = emission.indptr[:-1, None] + np.minimum(slots, counts - 1)
    repeats = np.where(slots < counts - 1, 1, len(slots) - counts + 1)
    return emission.indices[entries], emission.data[entries] / repeats / row_sums(emission)[:, None]
