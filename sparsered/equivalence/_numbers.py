"""The arithmetic of a proof: floats within a tolerance, or exact modulo a random prime."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from sparsered._support import Array, entry_rows, from_parts, parts, read_only
from sparsered.kernels import proof_numbers as kernels

ROUNDING = 4e-15
# A step multiplies a transition and an emission, of two models that may each be off by rtol.
_ERRORS_PER_STEP = 4
# The chance that a number which rounds no simple fraction is taken for one.
_COINCIDENCE = 1e-4
_PRIME_BITS = 50
# These decide primality for every number below 2**64.
_WITNESSES = (2, 3, 5, 7, 11, 13, 17, 19, 23, 29, 31, 37)


def slack(rtol: float) -> float:
    """The relative difference that one equation may show."""
    return _ERRORS_PER_STEP * rtol + ROUNDING


def frozen(values: Any, dtype: Any = np.float64) -> Array:
    """The one form of array for which the kernels are compiled."""
    return read_only(np.ascontiguousarray(values, dtype=dtype))


def with_data(matrix: csr_array, data: Array) -> csr_array:
    return from_parts(matrix.indptr, matrix.indices, data, matrix.shape[1])


@dataclass(frozen=True)
class Numbers:
    """Floats if ``prime`` is 0. Residues are held in floats too, and have no tolerance."""

    rtol: float = 0.0
    prime: float = 0.0

    @staticmethod
    def exact() -> "Numbers":
        random = np.random.default_rng()
        while True:
            # With p % 4 == 3, the strong test for a prime needs no squarings.
            candidate = int(random.integers(2 ** (_PRIME_BITS - 1), 2**_PRIME_BITS)) | 3
            if all(pow(w, candidate // 2, candidate) in (1, candidate - 1) for w in _WITNESSES):
                return Numbers(prime=float(candidate))

    @property
    def slack(self) -> float:
        return 0.0 if self.prime else slack(self.rtol)

    def plus(self, first: Array, second: Array) -> Array:
        total = first + second
        return total - self.prime * (total >= self.prime) if self.prime else total

    def times(self, first: Array, second: Array) -> Array:
        return kernels.entrywise(frozen(first), frozen(second), False, self.prime)

    def over(self, first: Array, second: Array) -> Array:
        """Quotients, with 0 where ``second`` is 0."""
        if self.prime:  # An inverse is dear, and few divisors differ.
            divisors, which = np.unique(second, return_inverse=True)
            ones = frozen(np.ones(len(divisors)))
            return self.times(
                first, kernels.entrywise(ones, frozen(divisors), True, self.prime)[which]
            )
        return kernels.entrywise(frozen(first), frozen(second), True, self.prime)

    def totals(self, slots: Array, values: Array, n_slots: int) -> Array:
        """The sum of the values of each slot. Negative slots are left out."""
        return kernels.totals(frozen(slots, np.int32), frozen(values), n_slots, self.prime)

    def row_sums(self, matrix: csr_array) -> Array:
        return self.totals(entry_rows(matrix), matrix.data, matrix.shape[0])

    def apply(self, matrix: csr_array, vector: Array, from_left: bool = False) -> Array:
        length = matrix.shape[from_left]
        return kernels.apply(parts(matrix), frozen(vector), from_left, length, self.prime)

    def shares(self, blocks: Array, weights: Array) -> Array:
        """The weights over their block's sum; 0 for a dropped state."""
        # The spare last slot is the one that -1 selects.
        return self.over(weights, self.totals(blocks, weights, int(blocks.max()) + 2)[blocks])

    def stochastic(self, matrix: csr_array) -> csr_array:
        sums = self.row_sums(matrix)
        if np.all(sums == 1):
            return matrix
        return with_data(matrix, self.over(matrix.data, sums[entry_rows(matrix)]))

    def read(self, values: Array, rounding: float = ROUNDING) -> tuple[Array, Array]:
        """Each value as a residue, and whether it is within ``rounding`` of a simple fraction.

        If so it stands for that fraction, and else for the binary fraction that it is.
        """
        distinct, which = np.unique(values, return_inverse=True)
        most = _COINCIDENCE / max(rounding, ROUNDING)
        residues, simple = kernels.residues(frozen(distinct), rounding, most, self.prime)
        return residues[which], simple[which]

    def read_typed(self, values: Array) -> tuple[Array, Array]:
        """The same, but a simple fraction times a power of ten is simple too."""
        residues, simple = self.read(values)
        odd = np.flatnonzero(~simple & (np.abs(values) > 1e-300))
        if len(odd):
            decades, which = np.unique(np.floor(np.log10(np.abs(values[odd]))), return_inverse=True)
            leading, found = self.read(values[odd] / 10.0 ** decades[which])
            scales = np.array([float(pow(10, int(k), int(self.prime))) for k in decades])
            residues[odd[found]] = self.times(leading, scales[which])[found]
            simple[odd] = found
        return residues, simple

    def read_distributions(self, matrix: csr_array) -> tuple[csr_array, Array]:
        """Typed rows that sum to 1. A row's largest part may be what the simple ones leave."""
        residues, simple = self.read_typed(matrix.data)
        if not simple.all():
            rows, n_rows = entry_rows(matrix), matrix.shape[0]
            lone = np.bincount(rows[~simple], minlength=n_rows)[rows] == 1
            rest = np.flatnonzero(~simple & lone & (matrix.data > 0.5))
            others = self.totals(rows, residues * simple, n_rows)[rows[rest]]
            residues[rest], simple[rest] = (1 - others) % self.prime, True
        return self.stochastic(with_data(matrix, residues)), simple
