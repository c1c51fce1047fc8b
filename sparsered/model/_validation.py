"""The checks and conversions that turn a caller's arrays into the fields of a Model.

Every function returns fresh arrays and leaves its arguments untouched.
"""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy.sparse import csr_array, issparse

from sparsered._support import MAX_SIZE, Array, entry_rows, from_parts, one_per_row, row_sums
from sparsered.errors import LimitError, ModelError, notice
from sparsered.model._advice import RowSumError, row_sum_error
from sparsered.model._evidence import fills_float32, rounded_to_float32
from sparsered.model._given import Given, Part
from sparsered.model._precision import FLOAT32_PRECISION, precision_of_digits, significant_digits

# A row sum this close to 1 is left as it is.
_ROUNDING = 1e-12
# Computed probabilities may miss 1 by this much, whatever digits they show.
_ARITHMETIC_SLACK = 1e-9
# Shorter decimals are taken as exact, unless the caller states a precision.
_FEWEST_ROUNDED_DIGITS = 7


def numeric(value: Any, what: str) -> Array:
    """A dense array of real numbers, in the type that it came in where that is numeric."""
    try:
        array = np.asarray(value)
        if array.dtype.kind == "O":
            array = array.astype(np.float64)
    except (TypeError, ValueError, OverflowError) as error:
        raise ModelError(f"{what} is not a regular array of numbers: {error}") from None
    _check_real(array.dtype, what)
    if np.ma.is_masked(value):
        raise ModelError(f"{what} has masked entries; fill them first")
    return array


def _check_real(dtype: np.dtype[Any], what: str) -> None:
    if dtype.kind not in "biuf":
        raise ModelError(f"{what} must hold real numbers, not values of type {dtype}")


def as_matrix(value: Any, what: str) -> csr_array:
    """A canonical float64 CSR copy with 32-bit indices and no stored zeros."""
    if not issparse(value):
        value = numeric(value, what)
    _check_real(value.dtype, what)
    if value.ndim != 2:
        raise ModelError(f"{what} must have two dimensions, but its shape is {value.shape}")
    if max(*value.shape, value.nnz if issparse(value) else 0) > MAX_SIZE:
        raise LimitError(f"{what} passes the limit of {MAX_SIZE:,} rows, columns or entries")
    if issparse(value):
        # Copy first: SciPy sums duplicates in place, and in the type that it was given.
        value = value.copy() if value.format in ("csr", "csc", "coo") else value.tocoo(copy=True)
        value.data = value.data.astype(np.float64, copy=False)
    else:
        value = value.astype(np.float64, copy=False)
    try:
        if getattr(value, "format", None) in ("csr", "csc"):
            value.check_format(full_check=True)
        matrix = csr_array(value)
    except ValueError as error:
        raise ModelError(f"{what} is not a valid sparse matrix: {error}") from None
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    indptr, indices = (a.astype(np.int32, copy=False) for a in (matrix.indptr, matrix.indices))
    return from_parts(indptr, indices, matrix.data, matrix.shape[1])


def checked_names(names: Any, count: int, what: str) -> tuple[str, ...] | None:
    """One distinct text per state or symbol."""
    if names is None:
        return None
    if isinstance(names, str) or not hasattr(names, "__iter__"):
        raise ModelError(f"{what} must be a sequence of names")
    texts = tuple(map(str, names))
    if len(texts) != count:
        raise ModelError(f"{what} has {len(texts)} names, but {count} are needed")
    if len(set(texts)) != count:
        raise ModelError(f"{what} repeats {Counter(texts).most_common(1)[0][0]!r}")
    return texts


def named_items(mapping: Any, what: str) -> list[tuple[str, Any]]:
    """The pairs of a ``{name: values}`` argument."""
    if mapping is None:
        return []
    if not (isinstance(mapping, Mapping) or hasattr(mapping, "items")):
        raise ModelError(f"{what} must map each name to one value per state")
    pairs = list(mapping.items())
    for name, _ in pairs:
        if not isinstance(name, str):
            raise ModelError(f"the names in {what} must be text, not {name!r}")
    return [(str(name), values) for name, values in pairs]


def renormalised(
    matrix: csr_array, sums: Array, off: Array, precision: float, *, decimal: bool
) -> Given:
    """Give the matrix new values, with the rows that are ``off`` divided by their sums."""
    lengths, printed = np.diff(matrix.indptr), matrix.data
    matrix.data = printed / np.repeat(np.where(off, sums, 1.0), lengths)
    if decimal:
        return Given.of(printed, precision, matrix.data)
    # Binary rows may have been normalised in their own arithmetic, which is no function of a value.
    return Given.of(printed[np.repeat(~off, lengths)], precision)


@dataclass
class Validator:
    """Checks the parts of one model, and gathers the rounding that they show."""

    n_states: int
    state_names: tuple[str, ...] | None = None
    stated_precision: float | None = None
    rounded: dict[Part, Given] = field(default_factory=dict)

    def state(self, index: Any) -> str:
        name = "" if self.state_names is None else f" ({self.state_names[index]!r})"
        return f"state {index}{name}"

    def named(self, index: Any) -> str:
        return (
            f"state {index}" if self.state_names is None else f"state {self.state_names[index]!r}"
        )

    def probabilities(self, matrix: csr_array) -> csr_array:
        """The transition matrix of a DTMC."""
        self._check_entries(matrix, "transition")
        return self._stochastic(matrix, "transition")

    def rates(self, matrix: csr_array, *, float32: bool) -> csr_array:
        """The rates of a CTMC or its generator, as rates: self-loops are still among them.

        ``float32`` says that they came in an array of that type.
        """
        on_diagonal = entry_rows(matrix) == matrix.indices
        negative = on_diagonal & (matrix.data < 0) & np.isfinite(matrix.data)
        claimed = np.zeros(self.n_states)
        claimed[matrix.indices[negative]] = -matrix.data[negative]
        original = matrix.copy() if negative.any() else matrix
        matrix.data[negative] = 0
        self._check_entries(matrix, "transition")
        self._look_for_float32(matrix, "transition", balanced=False, typed=float32)
        with np.errstate(over="ignore"):
            exits = row_sums(matrix)
        if not np.isfinite(exits).all():
            raise ModelError(f"the rates of {self.state(np.argmax(exits))} overflow when summed")
        if negative.any():
            matrix.eliminate_zeros()
            self._check_generator(original, claimed, exits)
        return matrix

    def drop_self_loops(self, rates: csr_array) -> str | None:
        """Drop them in place. Returns a notice if a state that can be left had one."""
        rows = entry_rows(rates)
        loops = rows == rates.indices
        looping = rows[loops]
        rates.data[loops] = 0
        rates.eliminate_zeros()
        if not len(left := looping[np.diff(rates.indptr)[looping] > 0]):
            return None
        return (
            f"dropped the self-loop of {len(left):,} state(s) that are not absorbing, the first "
            f"being {self.named(left[0])}; in a CTMC this affects only the next operator (X)"
        )

    def _look_for_float32(
        self, matrix: csr_array, what: str, *, balanced: bool, typed: bool = False
    ) -> None:
        data = matrix.data
        if self.stated_precision is None and rounded_to_float32(
            data, balanced=balanced, typed=typed
        ):
            self.rounded[what] = Given.of(data, FLOAT32_PRECISION)

    def _check_generator(self, generator: csr_array, claimed: Array, exits: Array) -> None:
        miss, scale = np.abs(claimed - exits), claimed + exits
        if np.all(miss <= _ROUNDING * scale):
            return
        precision = self._shown_precision(generator.data)
        slack = max(2 * precision, _ARITHMETIC_SLACK)
        wrong = np.flatnonzero(miss > slack * scale)
        if len(wrong):
            columns = np.abs(generator.sum(axis=0)) <= slack * abs(generator).sum(axis=0)
            raise ModelError(
                f"the generator's row of {self.state(wrong[0])} sums to "
                f"{exits[wrong[0]] - claimed[wrong[0]]:.6g}, not 0"
                + (_TRANSPOSED if columns.all() else "")
            )
        if precision:
            self.rounded["transition"] = Given.of(generator.data[generator.data > 0], precision)

    def emission(self, value: Any, n_names: int) -> csr_array:
        """Emission probabilities, from a matrix or from one symbol number per state."""
        if not issparse(value) and (symbols := numeric(value, "emission")).ndim == 1:
            self.check_length(symbols, "emission")
            wrong = ~((symbols >= 0) & (symbols < MAX_SIZE) & (symbols == np.floor(symbols)))
            if wrong.any():
                state = int(np.argmax(wrong))
                raise ModelError(
                    f"the symbol of {self.state(state)} is {symbols[state]}, not a whole number "
                    f"from 0 to {MAX_SIZE:,}"
                )
            return one_per_row(symbols, max(int(symbols.max()) + 1, n_names))
        matrix = as_matrix(value, "emission")
        if matrix.shape[0] != self.n_states:
            hint = "; it looks transposed" if matrix.shape[1] == self.n_states else ""
            raise ModelError(
                f"emission needs a row for each of {self.n_states} states, "
                f"but its shape is {matrix.shape}{hint}"
            )
        self._check_entries(matrix, "emission")
        return self._stochastic(matrix, "emission")

    def initial(self, value: Any) -> csr_array:
        """The set of starts, from a state, a distribution or a matrix with one in each row."""
        if isinstance(value, str):
            if self.state_names is None or value not in self.state_names:
                raise ModelError(f"the initial state {value!r} is not among the state names")
            value = self.state_names.index(value)
        if not issparse(value):
            value = numeric(value, "initial")
        if value.ndim == 0:
            if value.dtype.kind not in "iu" or not 0 <= value < self.n_states:
                raise ModelError(
                    f"the initial state must be a whole number from 0 to {self.n_states - 1}, "
                    f"not {value}"
                )
            return one_per_row(value.reshape(1), self.n_states)
        matrix = as_matrix(value.reshape((1, -1)) if value.ndim == 1 else value, "initial")
        if matrix.shape[1] != self.n_states or matrix.shape[0] == 0:
            raise ModelError(
                f"initial must be a state, or distributions over the {self.n_states} states "
                f"(one in each row), but its shape is {value.shape}"
            )
        self._check_entries(matrix, "initial")
        return self._stochastic(matrix, "initial")

    def label(self, name: str, value: Any) -> Array:
        values = numeric(value, f"label {name!r}")
        self.check_length(values, f"label {name!r}")
        if values.dtype != bool and (wrong := (values != 0) & (values != 1)).any():
            state = int(np.argmax(wrong))
            raise ModelError(
                f"label {name!r} is {values[state]} at {self.state(state)}, not true or false"
            )
        return values.astype(bool)

    def reward(self, name: str, value: Any) -> Array:
        values = numeric(value, f"reward {name!r}").astype(np.float64)
        self.check_length(values, f"reward {name!r}")
        if not (finite := np.isfinite(values)).all():
            state = int(np.argmin(finite))
            raise ModelError(f"reward {name!r} is {values[state]} at {self.state(state)}")
        return values

    def transition_reward(self, name: str, value: Any, transition: csr_array) -> Array:
        """Expected reward per step or unit of time, from that or from a reward per jump."""
        what = f"transition reward {name!r}"
        if issparse(value) or numeric(value, what).ndim == 2:
            per_jump = as_matrix(value, what)
            if per_jump.shape != transition.shape:
                raise ModelError(f"{what} has shape {per_jump.shape}, not {transition.shape}")
            value = row_sums(csr_array(per_jump.multiply(transition)))
        return self.reward(name, value)

    def check_length(self, values: Array, what: str) -> None:
        if values.shape != (self.n_states,):
            raise ModelError(
                f"{what} needs one value for each of {self.n_states} states, "
                f"but its shape is {values.shape}"
            )

    def wrong_sums(self, matrix: csr_array, wrong: Array, what: str) -> RowSumError:
        return row_sum_error(matrix, wrong, what, lambda row: self._row(what, row))

    def _row(self, what: str, row: Any) -> str:
        if what == "initial":
            return f"initial distribution {row}"
        return f"the {what} row of {self.state(row)}"

    def _check_entries(self, matrix: csr_array, what: str) -> None:
        data = matrix.data
        if not len(data) or (data.min() >= 0 and data.max() < np.inf):
            return
        entry = int(np.argmin((data >= 0) & (data < np.inf)))
        row = int(np.searchsorted(matrix.indptr, entry, side="right")) - 1
        column, value = matrix.indices[entry], data[entry]
        fault = "a NaN" if np.isnan(value) else "an infinite" if np.isinf(value) else "a negative"
        where = f"symbol {column}" if what == "emission" else self.state(column)
        generator = what == "transition" and row == column and -np.inf < value < 0
        raise ModelError(
            f"{self._row(what, row)} has {fault} entry ({value:g}) at {where}"
            + ("; for a generator, pass continuous=True" if generator else "")
        )

    def _shown_precision(self, values: Array) -> float:
        if self.stated_precision is not None:
            return self.stated_precision
        if fills_float32(values):
            return FLOAT32_PRECISION
        digits = significant_digits(values)
        if digits is None or digits < _FEWEST_ROUNDED_DIGITS:
            return 0.0
        return precision_of_digits(digits)

    def _stochastic(self, matrix: csr_array, what: str) -> csr_array:
        with np.errstate(over="ignore"):
            sums = row_sums(matrix)
        miss = np.abs(sums - 1)
        if miss.max() <= _ROUNDING:
            self._look_for_float32(matrix, what, balanced=True)
            return matrix
        precision = self._shown_precision(matrix.data)
        # Rows normalised in float32 arithmetic miss 1 by several roundings.
        slack = max(precision * (16 if precision == FLOAT32_PRECISION else 1), _ARITHMETIC_SLACK)
        if miss.max() > slack:
            raise self.wrong_sums(matrix, miss > slack, what)
        off = miss > _ROUNDING
        notice(
            f"{off.sum():,} {what} row(s) missed 1 by up to {miss.max():.1e} and were renormalised"
        )
        decimal = precision not in (0, FLOAT32_PRECISION)
        precision = precision or float(miss.max())
        self.rounded[what] = renormalised(matrix, sums, off, precision, decimal=decimal)
        return matrix


_TRANSPOSED = (
    "; the columns do sum to 0, so the matrix looks transposed (rows must be source states)"
)
