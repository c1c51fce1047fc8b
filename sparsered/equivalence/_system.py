"""Two chains as one linear system, and the exact proof that it stays within given equations.

Forward, the system's vectors are ``s D P D ... P D`` for each start s and letters D. Backward they
are ``D P ... D P D o`` for each output o. A letter is the diagonal matrix of one symbol together
with one combination of labels; in single-time it is the identity. A CTMC may also skip the step.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array, hstack, vstack

from sparsered._support import Array, entry_rows
from sparsered.equivalence._align import stacked
from sparsered.equivalence._chain import Chain, Undecided
from sparsered.equivalence._numbers import ROUNDING, Numbers
from sparsered.kernels import proof_numbers as kernels
from sparsered.model import identity_emission

#: The most entries of a dense basis.
MOST_ENTRIES = 2**24
_CALL_COST = 2000

#: Rows over the states of the first chain, and as many over those of the second.
Rows = tuple[csr_array, csr_array]


@dataclass(frozen=True)
class System:
    """Each vector must give the two rows of each probe the same value."""

    first: Chain
    second: Chain
    multi: bool
    forward: bool
    #: By default the outputs (forward) or the starts (backward). If given, the probes make a
    #: vector's first part follow from its second.
    links: Rows | None = None

    @property
    def numbers(self) -> Numbers:
        return self.first.numbers

    @property
    def n_states(self) -> int:
        return self.first.n_states + self.second.n_states

    @cached_property
    def transition(self) -> csr_array:
        return stacked(self.first.transition, self.second.transition, self.first.n_states)

    @cached_property
    def exits(self) -> Array:
        return self.numbers.row_sums(self.transition)

    @cached_property
    def symbols(self) -> csr_array | None:
        """The emission, if it conditions."""
        if not self.multi or self.first.emission is None or self.second.emission is None:
            return None
        return stacked(self.first.emission, self.second.emission)

    @cached_property
    def classes(self) -> Array:
        """A number for each combination of the labels that condition."""
        codes = np.zeros(self.n_states, np.int64)
        for name, holds in self.first.labels.items() if self.multi else ():
            codes = 2 * codes + np.append(holds, self.second.labels[name])
            codes = (np.cumsum(np.bincount(codes) > 0) - 1)[codes]
        return codes

    @cached_property
    def letters(self) -> csr_array:
        """The diagonal of each letter, as a row."""
        symbols = csr_array(np.ones((self.n_states, 1))) if self.symbols is None else self.symbols
        states = entry_rows(symbols)
        keys = self.classes[states] * symbols.shape[1] + symbols.indices
        rows = np.unique(keys, return_inverse=True)[1]
        return csr_array((symbols.data, (rows, states)), shape=(rows.max() + 1, self.n_states))

    def _rows(self, starts: bool) -> Rows:
        first, second = (self._starts(c) if starts else self._outputs(c) for c in self.chains)
        return first, second

    @property
    def chains(self) -> tuple[Chain, Chain]:
        return self.first, self.second

    def _starts(self, chain: Chain) -> csr_array:
        assert chain.starts is not None
        return chain.starts

    def _outputs(self, chain: Chain) -> csr_array:
        vectors = [np.ones(chain.n_states), *(() if self.multi else chain.labels.values())]
        for name, values in chain.rewards.items():
            cancelled = np.abs(values) < ROUNDING * chain.sizes[name]
            vectors.append(values if self.numbers.prime else np.where(cancelled, 0.0, values))
        rows = csr_array(np.array(vectors, dtype=np.float64))
        if self.multi or chain.emission is None:
            return rows
        return csr_array(vstack([rows, csr_array(chain.emission.T)], format="csr"))

    @cached_property
    def seeds(self) -> csr_array:
        return csr_array(hstack(self._rows(self.forward), format="csr"))

    @cached_property
    def probes(self) -> Rows:
        return self.links or self._rows(not self.forward)

    @property
    def step_cost(self) -> int:
        matrices = (self.transition, self.seeds, *self.probes, self.symbols)
        return sum(m.nnz for m in matrices if m is not None) + 4 * self.n_states + _CALL_COST


def linked(first: Chain, second: Chain, multi: bool, forward: bool, spread: csr_array) -> System:
    """The system in which a vector's first part must be ``spread`` times its second."""
    return System(first, second, multi, forward, (identity_emission(first.n_states), spread))


def holds_exactly(system: System, budget: float) -> bool:
    """Whether every vector passes the probes, modulo the prime. Undecided past the budget.

    One random combination stands for all letters, seeds and vectors. It fails to show what they
    would with a chance of at most a few times (steps taken) / prime, by Schwartz and Zippel.
    """
    numbers, n_states, n_first = system.numbers, system.n_states, system.first.n_states
    random, cost = np.random.default_rng(), system.step_cost

    def draw(count: int) -> Array:
        return random.integers(1, int(numbers.prime), count).astype(np.float64)

    def advance(vector: Array) -> Array:
        image = numbers.apply(system.transition, vector, system.forward)
        if system.first.continuous:
            stay = (draw(1) - system.exits) % numbers.prime
            image = numbers.plus(image, numbers.times(stay, vector))
        image = numbers.plus(image, numbers.apply(system.seeds, draw(system.seeds.shape[0]), True))
        if (symbols := system.symbols) is not None:
            image = numbers.times(image, numbers.apply(symbols, draw(symbols.shape[1])))
        return numbers.times(image, draw(system.classes.max() + 1)[system.classes])

    def passes(vector: Array) -> bool:
        first, second = map(numbers.apply, system.probes, (vector[:n_first], vector[n_first:]))
        return np.array_equal(first, second)

    # The space grows with every step until it is closed, and cannot outgrow its width.
    n_steps = 1 + (system.second.n_states if system.links else n_states)
    # A basis shows an earlier end, for as long as it is the cheaper way.
    room = min(budget, n_steps * cost)
    most = int(min(math.sqrt(room / n_states), room / cost, MOST_ENTRIES / n_states))
    rows, pivots = np.zeros((most + 1, n_states)), np.empty(most + 1, np.int64)
    for rank in range(most):
        for generic in (False, True):
            newest = rows[max(rank - 1, 0)]
            vector = kernels.combination(rows, draw(rank), numbers.prime) if generic else newest
            rows[rank] = advance(vector)
            if not passes(rows[rank]):
                return False
            if kernels.widen(rows, pivots, rank, numbers.prime):
                break
        else:
            return True
    if n_steps * cost > budget:
        raise Undecided("the budget ran out before the space was closed")
    vector = np.zeros(n_states)
    return all(passes(vector := advance(vector)) for _ in range(n_steps))
