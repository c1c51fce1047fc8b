"""Tzeng's closure in floats, for numbers whose rounding hides their equalities.

Each equation is checked entry by entry, relative to the magnitudes of its own terms. That bounds
the error of one step, so it is a proof only for chains that settle within a known number of them.
"""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from scipy.sparse import csr_array, hstack

from sparsered._support import Array, entry_rows, row_sums
from sparsered.equivalence._chain import Chain
from sparsered.equivalence._system import MOST_ENTRIES, System

_DENSE_STATES = 128
# Elimination magnifies the rounding of the input.
_ELIMINATION_SLACK = 16
_MOST_SETTLING_STEPS = 4096
_STEPS_BETWEEN_LOOKS = 16
_SETTLED = _RAREST = 1e-9
_MOST_SINGLE_SEEDS = 16

#: Values, and for each the sum of the magnitudes of its terms.
Rows = tuple[Array, Array]


def settles(chain: Chain, from_starts: bool) -> bool:
    """Whether the chain has no slow time scale, on all its states or on those that it reaches.

    Under the lazy uniformised chain, a random vector must soon be constant on each closed class,
    and the mass of the other states must be gone.
    """
    from scipy.sparse.csgraph import connected_components  # Slow to import, and rarely needed.

    matrix = chain.transition.copy()
    if from_starts:
        reached = np.flatnonzero(chain.arrivals()[0])
        matrix = matrix[reached][:, reached]
    n_classes, classes = connected_components(matrix, connection="strong")
    sources, is_open = classes[entry_rows(matrix)], np.zeros(n_classes, bool)
    is_open[sources[sources != classes[matrix.indices]]] = True
    transient, sample = is_open[classes], np.empty(n_classes, np.int64)
    sample[classes] = np.arange(len(classes))
    exits = row_sums(matrix)
    rate = 2 * float(exits.max()) or 1.0
    matrix, stay = matrix / rate, 1 - exits / rate
    # One vector serves both tests: the part of a closed class never sees the other states.
    vector = np.where(transient, 1.0, np.random.default_rng(0).random(len(classes)))
    matrix.data[transient[entry_rows(matrix)] & ~transient[matrix.indices]] = 0
    for _ in range(_MOST_SETTLING_STEPS // _STEPS_BETWEEN_LOOKS):
        for _ in range(_STEPS_BETWEEN_LOOKS):
            vector = matrix @ vector + stay * vector
        if np.abs(vector - np.where(transient, 0, vector[sample[classes]])).max() <= _SETTLED:
            return True
    return False


class _Span:
    """A subspace in reduced echelon form, grown within a budget."""

    def __init__(self, n_states: int, slack: float, budget: float) -> None:
        self.basis = np.empty((0, n_states))
        self.pivots: list[int] = []
        self.slack, self.budget = slack, budget

    def spend(self, operations: float) -> bool:
        self.budget -= operations
        return self.budget >= 0

    def absorb(self, rows: Rows) -> bool:
        """Widen the space to hold the rows. False if the budget or the memory runs out."""
        values, sizes = rows
        if not self.spend(values.size * (4 + len(self.pivots) / 8)):
            return False
        values = values - values[:, self.pivots] @ self.basis
        sizes = sizes + sizes[:, self.pivots] @ np.abs(self.basis)
        while True:
            magnitudes = np.abs(values)
            live = magnitudes > self.slack * sizes
            if not live.any():
                return True
            if self.basis.size > MOST_ENTRIES or not self.spend(4 * values.size + self.basis.size):
                return False
            # The row that lost the fewest digits, and its largest entry.
            magnitudes *= live
            row = np.argmax(magnitudes.max(axis=1) / np.maximum(sizes.max(axis=1), 1e-300))
            pivot = int(np.argmax(magnitudes[row]))
            new = values[row] * live[row] / values[row, pivot]
            taken = self.basis[:, pivot, None] * new
            kept = self.basis - taken
            kept[np.abs(kept) <= self.slack * np.abs(taken)] = 0
            self.basis = np.concatenate([kept, new[None]])
            self.pivots.append(pivot)
            sizes = sizes + sizes[:, pivot, None] * np.abs(new)
            values = values - values[:, pivot, None] * new
            values[row] = 0


def closed_dimension(system: System, budget: float) -> int | None:
    """The dimension of a space that holds the system's vectors and passes its probes, if found."""
    n_states, (first, second) = system.n_states, system.probes
    n_letters = system.letters.shape[0]
    if max(system.seeds.shape[0], n_letters + 2) * n_states > MOST_ENTRIES:
        return None
    probes = csr_array(hstack([first, -second], format="csr"))
    slack = _ELIMINATION_SLACK * system.numbers.slack
    if system.multi:  # One sequence can hinge on one rare entry, which a signed basis drowns.
        if (rarest := _rarest(system)) < _RAREST:
            return None
        slack = min(slack, max(1e-3, 16 * system.numbers.rtol**0.5) * rarest)
    span = _Span(n_states, slack, budget)
    seeds, letters = system.seeds.toarray(), system.letters.toarray()
    if len(seeds) * letters.size > MOST_ENTRIES:
        return None
    seeds = (seeds[:, None] * letters).reshape(-1, n_states)
    try:
        # An underflow could erase the one path that tells the models apart.
        with np.errstate(all="raise"):
            if not _closed(span, (seeds, np.abs(seeds)), _images(system, letters), probes):
                return None
    except FloatingPointError:
        return None
    dimension = len(span.pivots)
    n_seeds = system.seeds.shape[0]
    mixes = np.random.default_rng(0).uniform(0.1, 1, (1, n_seeds))
    mixes = np.eye(n_seeds) if n_seeds <= _MOST_SINGLE_SEEDS else mixes
    agree = all(_rare_events_agree(system, probes, mix, 2 * dimension + 8) for mix in mixes)
    return dimension if agree else None


def _rarest(system: System) -> float:
    """The smallest entry next to the largest of its matrix. A linked chain holds only means."""
    both = (system.first,) if system.links else (system.first, system.second)
    matrices = (m for chain in both for m in (chain.transition, chain.emission, chain.starts))
    return min(
        (m.data.min() / m.data.max() for m in matrices if m is not None and m.nnz), default=1
    )


def _rare_events_agree(system: System, probes: csr_array, mix: Array, n_steps: int) -> bool:
    """Follow one positive mix of letters, in which no signed basis can drown a rare event."""
    random, sizes = np.random.default_rng(0), abs(probes)
    matrix = system.transition.T if system.forward else system.transition
    stay = np.zeros(system.n_states)
    if system.first.continuous:
        rate = 2 * float(system.exits.max()) or 1.0
        matrix, stay = matrix / rate, 1 - system.exits / rate
    both = np.column_stack([mix @ system.seeds, mix @ abs(system.seeds)])
    for count in range(n_steps):
        both *= (random.uniform(0.1, 1, system.letters.shape[0]) @ system.letters)[:, None]
        both /= both[:, 1].max() or 1.0
        room = (_ELIMINATION_SLACK + count) * system.numbers.slack * (sizes @ both[:, 1])
        if np.any(np.abs(probes @ both[:, 0]) > room + 1e-300):
            return False
        both = matrix @ both + stay[:, None] * both
    return True


def _closed(
    span: _Span, seeds: Rows, images: Callable[[Array], Iterator[Rows]], probes: Any
) -> bool:
    if not span.absorb(seeds):
        return False
    done, probe_sizes = 0, abs(probes)
    while True:
        basis, dimension = span.basis, len(span.pivots)
        if dimension * probes.shape[0] > MOST_ENTRIES:
            return False
        if np.any(np.abs(probes @ basis.T) > span.slack * (probe_sizes @ np.abs(basis).T)):
            return False
        if np.any((basis != 0) & (np.abs(basis) < 1e-150)):
            return False
        # New rows alone grow the space. The proof is a last round over the finished basis.
        whole = done in (0, dimension)
        for rows in images(basis if whole else basis[done:]):
            if not span.absorb(rows):
                return False
        if whole and not span.absorb(seeds):
            return False
        if whole and len(span.pivots) == dimension:
            return True
        done = dimension


def _images(system: System, letters: Array) -> Callable[[Array], Iterator[Rows]]:
    """The maps under which the space must be closed, applied to rows in batches."""
    n_states, step = system.n_states, system.transition
    step = step.toarray() if n_states <= _DENSE_STATES else step
    step = step if system.forward else step.T
    batch = max(1, MOST_ENTRIES // 16 // letters.size)

    def image(rows: Array, sign: float) -> Array:
        moved = rows @ step
        if not system.first.continuous:
            return (moved[:, None] * letters).reshape(-1, n_states)
        seen = (rows[:, None] * letters).reshape(-1, n_states)
        return np.concatenate([moved + sign * system.exits * rows, seen])

    def images(rows: Array) -> Iterator[Rows]:
        for first in range(0, len(rows), batch):
            some = rows[first : first + batch]
            yield image(some, -1.0), image(np.abs(some), 1.0)

    return images
