"""Proofs of equivalence: finitely many equations that imply it for all time.

Each equation is checked entry by entry, relative to the magnitudes of its own terms. A failure
here says only that no proof was found.
"""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from scipy.sparse import csr_array, diags_array, hstack

from sparsered._arrays import Array, by_block, entry_rows, row_sums
from sparsered._observation import identity_emission
from sparsered.equivalence._pair import Pair

_DENSE_STATES = 128
_MOST_ENTRIES = 2**23
# Elimination magnifies the rounding of the input.
_ELIMINATION_SLACK = 16
_FAST_BRANCH = 1e-6
_PLAIN_ENTRY = 1e-3
_PLAIN_STATES = 64

#: Values, and for each the sum of the magnitudes of its terms.
Rows = tuple[Array, Array]


def is_plain(pair: Pair) -> bool:
    """Whether the models are small and have no entry so small that elimination could hide it."""
    matrices = (pair.step, pair.letters, pair.outputs, pair.starts)
    small = pair.n_states <= _PLAIN_STATES
    return small and all(matrix.data.min() >= _PLAIN_ENTRY for matrix in matrices)


def is_stiff(pair: Pair) -> bool:
    """Whether a branch is so rare that the tolerance on its siblings could hide a slow drift."""
    jumps = pair.jumps
    floor = _FAST_BRANCH * row_sums(jumps)[entry_rows(jumps)]
    return bool(np.any((jumps.data > 0) & (jumps.data < floor)))


def _agree(first: csr_array, second: csr_array, slack: float) -> bool:
    return not np.any((abs(first - second) - slack * (first + second)).data > 0)


def _halves(pair: Pair, matrix: csr_array) -> tuple[csr_array, csr_array]:
    return matrix[: pair.a.n_states], matrix[pair.a.n_states :]


def _balanced(pair: Pair, rows: csr_array) -> bool:
    """Whether each row, a vector over both models, passes every test."""
    sums = rows @ pair.tests
    return _agree(sums[:, ::2], sums[:, 1::2], pair.slack)


def _side_by_side(first: csr_array, second: csr_array) -> csr_array:
    return csr_array(hstack([first, second], format="csr"))


def follows_blocks(pair: Pair, blocks: Array) -> bool:
    """Whether each state of a shows what its block in b shows, and moves as that block does."""
    a, b, slack = pair.a, pair.b, pair.slack
    if blocks.min() < 0:
        return False
    merge = by_block(blocks, np.ones(len(blocks)), b.n_states)
    starts = pair.starts
    if not _agree(starts[:, : a.n_states] @ merge, starts[:, a.n_states :], slack):
        return False
    if not _balanced(pair, _side_by_side(identity_emission(a.n_states), merge)):
        return False
    sent = csr_array(a.transition @ merge)
    if pair.continuous:
        sent.data[sent.indices == blocks[entry_rows(sent)]] = 0
    return _agree(sent, b.transition[blocks], slack)


def spreads_blocks(pair: Pair, blocks: Array, weights: Array) -> bool:
    """Whether a's distribution is always b's, spread over each block by the weights."""
    a, b, slack = pair.a, pair.b, pair.slack
    if np.any(weights[blocks >= 0] < 1e-150):  # Products could underflow and seem to agree.
        return False
    spread = csr_array(by_block(blocks, weights, b.n_states).T)
    starts = pair.starts
    if not _agree(starts[:, : a.n_states], starts[:, a.n_states :] @ spread, slack):
        return False
    letters, block_letters = _halves(pair, pair.letters)
    kept = np.flatnonzero(blocks >= 0)
    if not _agree(letters[kept], block_letters[blocks[kept]], slack):
        return False
    if not _balanced(pair, _side_by_side(spread, identity_emission(b.n_states))):
        return False
    if not pair.continuous and not _agree(spread @ a.transition, b.transition @ spread, slack):
        return False
    # The same equation for P - I, with its negative terms moved across.
    jumps, block_jumps = _halves(pair, pair.jumps)
    exits, block_exits = diags_array(row_sums(jumps)), diags_array(row_sums(block_jumps))
    return _agree(
        spread @ jumps[:, : a.n_states] + block_exits @ spread,
        block_jumps[:, a.n_states :] @ spread + spread @ exits,
        slack,
    )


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
            if self.basis.size > _MOST_ENTRIES or not self.spend(4 * values.size + self.basis.size):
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


def closes(pair: Pair, budget: float) -> int | None:
    """The dimension of a subspace that the dynamics keep and on which no test differs.

    This is Tzeng's closure, tried from the starts and from the tests.
    """
    small = pair.n_states <= _DENSE_STATES
    tests = pair.tests
    signs = np.where(tests.indices & 1, -1.0, 1.0)
    signed = csr_array(
        (tests.data * signs, tests.indices >> 1, tests.indptr),
        shape=(pair.n_states, tests.shape[1] // 2),
    ).T
    starts = pair.starts
    if small and max(signed.shape[0], starts.shape[0]) * pair.n_states <= _MOST_ENTRIES:
        signed, starts = signed.toarray(), starts.toarray()
    for seeds, probes, forward in ((starts, signed, True), (signed, starts, False)):
        if max(seeds.shape[0], pair.letters.shape[1] + 2) * pair.n_states > _MOST_ENTRIES:
            continue
        span = _Span(pair.n_states, _ELIMINATION_SLACK * pair.slack, budget / 2)
        seeds = seeds if isinstance(seeds, np.ndarray) else seeds.toarray()
        try:
            # An underflow could erase the one path that tells the models apart.
            with np.errstate(all="raise"):
                if _closed(span, (seeds, np.abs(seeds)), _images(pair, small, forward), probes):
                    return len(span.pivots)
        except FloatingPointError:
            continue
    return None


def _closed(
    span: _Span, seeds: Rows, images: Callable[[Array], Iterator[Rows]], probes: Any
) -> bool:
    if not span.absorb(seeds):
        return False
    done, probe_sizes = 0, abs(probes)
    while True:
        basis, dimension = span.basis, len(span.pivots)
        if dimension * probes.shape[0] > _MOST_ENTRIES:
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


def _images(pair: Pair, small: bool, forward: bool) -> Callable[[Array], Iterator[Rows]]:
    """The maps under which the space must be closed, applied to rows in batches."""
    letters = pair.letters.toarray().T
    exits = row_sums(pair.jumps)
    step, jumps = (m.toarray() if small else m for m in (pair.transition, pair.jumps))
    if not forward:
        step, jumps = step.T, jumps.T
    batch = max(1, _MOST_ENTRIES // 8 // letters.size)

    def image(rows: Array, sign: float) -> Array:
        # P - I shows a slow leak that P itself rounds away. For a CTMC it is the generator.
        flow = rows @ jumps + sign * exits * rows
        if not forward and not pair.continuous:
            rows = rows @ step
        seen = (rows[:, None] * letters).reshape(-1, pair.n_states)
        return np.concatenate([flow, seen @ step if forward and not pair.continuous else seen])

    def images(rows: Array) -> Iterator[Rows]:
        for first in range(0, len(rows), batch):
            some = rows[first : first + batch]
            yield image(some, -1.0), image(np.abs(some), 1.0)

    return images
