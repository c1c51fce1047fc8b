"""Two models side by side, as one system of non-negative matrices.

A row vector x runs over the states of both. It observes a letter c as ``x * letters[:, c]`` and
moves as ``x @ step``. The models are equivalent if, after every word, each pair of columns
(2k, 2k + 1) of ``outputs`` gives x the same sum twice. The even column holds the first model's
positive values and the second's negative ones, so that no sum ever cancels.
"""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from sparsered._support import Array, entry_rows, from_parts, one_per_row, row_sums
from sparsered.equivalence._align import Observed, stacked
from sparsered.equivalence._numbers import slack
from sparsered.equivalence._uniform import uniformised
from sparsered.equivalence._verdict import Witness
from sparsered.errors import LimitError
from sparsered.model import Model, valuation

# Room on the diagonal of a uniformised chain, so that it loses few digits.
_RATE_MARGIN = 1.25


@dataclass
class Pair:
    """The joint system. In single-time there is one letter, which every state shows."""

    a: Model
    b: Model
    seen: Observed
    multi: bool
    rtol: float
    #: The two models' starts, and which row of each makes up each joint start.
    own_starts: tuple[csr_array, csr_array]
    partners: tuple[Array, Array] = field(init=False)

    def __post_init__(self) -> None:
        self.n_states = self.a.n_states + self.b.n_states
        self.continuous = self.a.continuous
        self.slack = slack(self.rtol)
        self.transition = stacked(self.a.transition, self.b.transition, self.a.n_states)
        self.rate = None
        if self.continuous:
            self.rate = _RATE_MARGIN * float(row_sums(self.transition).max()) or 1.0
        self._set_letters()
        self._set_outputs()

    def pair_starts(self, first: Array, second: Array) -> None:
        """Compare start ``first[k]`` of a with start ``second[k]`` of b."""
        self.partners = first, second
        both = stacked(*self.own_starts, self.a.n_states)
        rows = np.column_stack([first, second + self.own_starts[0].shape[0]]).ravel()
        if len(rows) > 2 or both.shape[0] > 2:
            both = both[rows]
        self.starts = _matrix(both.indptr[::2], both.indices, both.data, self.n_states)

    def paired_starts(self) -> tuple[csr_array, csr_array]:
        """Each model's part of the joint starts."""
        return self.own_starts[0][self.partners[0]], self.own_starts[1][self.partners[1]]

    def allowance(self, steps: float) -> float:
        """The relative difference that the tolerance explains after that many steps."""
        return -float(np.expm1(-self.slack * (steps + 2)))

    def _set_letters(self) -> None:
        seen, n_states = self.seen, self.n_states
        symbols = seen.emission if self.multi else None
        if symbols is None:
            symbols = one_per_row(np.zeros(n_states), 1)
        codes = np.zeros(n_states, dtype=np.int64)
        for holds in seen.labels.values() if self.multi else ():
            codes = 2 * codes + holds
            if codes.max() > n_states:
                codes = np.unique(codes, return_inverse=True)[1]
        rows = entry_rows(symbols)
        keys = codes[rows] * symbols.shape[1] + symbols.indices
        if keys.max() > len(keys):
            keys = np.unique(keys, return_inverse=True)[1]
        else:
            keys = (np.cumsum(np.bincount(keys) > 0) - 1)[keys]
        self.letters = _matrix(symbols.indptr, keys, symbols.data, keys.max() + 1)
        entries = np.empty(keys.max() + 1, dtype=np.int64)
        entries[keys] = np.arange(len(keys))
        self._symbol_of, self._state_showing = symbols.indices[entries], rows[entries]

    def _set_outputs(self) -> None:
        seen = self.seen
        plain = None if self.multi else seen.emission
        if plain is None:
            plain = one_per_row(np.zeros(self.n_states), 1)
        self._named = [*(() if self.multi else seen.labels.items()), *seen.rewards.items()]
        self._n_plain = plain.shape[1]
        # Powers of two bring each reward below 1 without rounding it.
        self.exponents = np.zeros(self._n_plain + len(self._named), dtype=np.int64)
        entries = [(entry_rows(plain), plain.indices, plain.data)]
        for column, (_, values) in enumerate(self._named, self._n_plain):
            rows = np.flatnonzero(values)
            values = values[rows].astype(np.float64)
            self.exponents[column] = np.frexp(np.abs(values).max(initial=0))[1]
            values = np.ldexp(values, -self.exponents[column])
            entries.append((rows, np.full(len(rows), column), values))
        rows, columns, values = map(np.concatenate, zip(*entries, strict=True))
        columns = 2 * columns.astype(np.int64) + ((rows >= self.a.n_states) ^ (values < 0))
        order = np.argsort(rows, kind="stable")
        indptr = np.append(0, np.cumsum(np.bincount(rows, minlength=self.n_states)))
        width = 2 * len(self.exponents)
        self.outputs = _matrix(indptr, columns[order], np.abs(values[order]), width)

    @cached_property
    def tests(self) -> csr_array:
        """The outputs jointly with each letter: test ``c * n_outputs + k`` is a pair of columns."""
        letters, outputs = self.letters, self.outputs
        if not self.multi:
            return outputs
        rows = entry_rows(letters)
        counts = np.diff(outputs.indptr)[rows].astype(np.int64)
        ends = np.append(0, np.cumsum(counts))
        width = letters.shape[1] * outputs.shape[1]
        if max(ends[-1], width) >= 2**31:
            raise LimitError("there are too many symbols and rewards to compare; observe fewer")
        picked = np.arange(ends[-1]) + np.repeat(outputs.indptr[rows] - ends[:-1], counts)
        columns = np.repeat(letters.indices, counts) * outputs.shape[1] + outputs.indices[picked]
        values = np.repeat(letters.data, counts) * outputs.data[picked]
        return _matrix(ends[letters.indptr], columns, values, width)

    @cached_property
    def step(self) -> csr_array:
        """The transition probabilities, of the uniformised chains for CTMCs."""
        if self.rate is None:
            return self.transition
        return uniformised(self.transition, self.rate)

    def witness(
        self,
        start: int,
        word: list[int],
        test: int,
        times: tuple[float, ...],
        values: tuple[tuple[float, float], tuple[float, float]],
        rate: float | None = None,
    ) -> Witness:
        """Name the letters and the test. ``values`` has a (sign, logarithm) for each model."""
        seen = self.seen
        last, output = divmod(test, len(self.exponents))
        name, vector = (
            self._named[output - self._n_plain] if output >= self._n_plain else ("", None)
        )
        is_label = vector is not None and vector.dtype == bool
        numbers: list[Any] = [output] if vector is None else []
        labels: tuple[tuple[str, ...], ...] = ((name,),) if is_label else ()
        if self.multi:
            numbers = self._symbol_of[[*word, last]].tolist()
            states = self._state_showing[[*word, last]] if seen.labels else ()
            labels = tuple(tuple(k for k, v in seen.labels.items() if v[s]) for s in states)
        if seen.symbol_names is not None:
            numbers = [seen.symbol_names[number] for number in numbers]
        signs, logarithms = np.array(values).T
        logarithms = logarithms + self.exponents[output] * np.log(2)
        return Witness(
            start=int(self.partners[0][start]),
            start_b=int(self.partners[1][start]),
            times=times,
            symbols=() if seen.emission is None else tuple(numbers),
            labels=labels,
            reward=None if vector is None or is_label else name,
            probabilities=tuple((signs * np.exp(logarithms)).tolist()),
            log_probabilities=tuple(logarithms.tolist()),
            rate=rate,
            start_variables=(self._start_variables(0, start), self._start_variables(1, start)),
        )

    def _start_variables(self, side: int, start: int) -> str:
        states = self.own_starts[side][[self.partners[side][start]]].indices
        return valuation((self.a, self.b)[side].variables, states[0]) if len(states) == 1 else ""


def _matrix(indptr: Array, indices: Array, data: Array, n_columns: Any) -> csr_array:
    return from_parts(indptr.astype(np.int32), indices.astype(np.int32), data, n_columns)
