"""Lowering the bound from the bottom up: the cheapest blocks merge, and then single states move.

The moves are the exchange method of word clustering (Kneser and Ney, 1993), with the bound itself
as the objective. An item tries only a few blocks: those that share its successors or its symbols.
"""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array, diags_array, hstack

from sparsered._support import Array, Workers, one_per_row, parts, row_sums
from sparsered.approximation.sequences._bound import Bound
from sparsered.kernels import exchange as kernels
from sparsered.reduction import by_first_appearance


@dataclass(frozen=True)
class Items:
    """States, or groups of them. ``features`` has the symbols, then the flow from each state."""

    flows: csr_array
    features: csr_array
    masses: Array
    classes: Array

    def merged(self, blocks: Array) -> "Items":
        spread = one_per_row(blocks, int(blocks.max()) + 1)
        gather = csr_array(spread.T)
        classes = np.empty(spread.shape[1], np.int32)
        classes[blocks] = self.classes
        flows = gather @ self.flows @ spread
        return Items(flows, gather @ self.features, gather @ self.masses, classes)


class Exchange:
    """Rounds of merges and of moves, within the classes.

    The bound charges for all that a state reveals about the next block, though no observer sees the
    state. ``pooling`` waives that share of it. At 1 the objective is the mutual information between
    successive blocks. In between, the true divergence of a coarse model tends to be lower.
    """

    def __init__(self, bound: Bound, classes: Array, workers: Workers, pooling: float) -> None:
        emission, weights = bound.model.emission, bound.weights
        flows = csr_array(bound.step.multiply(weights[:, None]))
        symbols, masses = csr_array((len(weights), 0)), weights
        if emission is not None:
            symbols = csr_array(emission.multiply(bound.symbol_rate * weights[:, None]))
            masses = (1 + bound.symbol_rate) * weights
        pooled = pooling * csr_array((flows - diags_array(flows.diagonal())).T)
        senders = [csr_array(flows.T) - pooled, csr_array(row_sums(pooled)[:, None])]
        features = csr_array(hstack([symbols, *senders], format="csr"))
        self._states = Items(flows, features, masses, classes)
        self._n_symbols, self._workers = symbols.shape[1], workers
        self._random = np.random.default_rng(0)

    def merge(self, blocks: Array, fewest: int, share: float) -> Array:
        """Let that share of the blocks, the cheapest, merge. At least ``fewest`` are left."""
        items = self._states.merged(blocks)
        size = len(items.masses)
        merged, _ = self._sweep(items, np.arange(size, dtype=np.int32), size - fewest, share)
        return by_first_appearance(merged[blocks])[0]

    def improve(self, blocks: Array) -> tuple[Array, float]:
        """One round of moves, and about how much it took off the bound for each step."""
        blocks, price = self._sweep(self._states, blocks, 0, 1.0)
        return by_first_appearance(blocks)[0], -price

    def _sweep(self, items: Items, blocks: Array, merges: int, share: float) -> tuple[Array, float]:
        classes = np.empty(int(blocks.max()) + 1, np.int32)
        classes[blocks] = items.classes
        ranking = np.lexsort((-np.bincount(blocks, items.masses), classes))
        blocks = np.argsort(ranking).astype(np.int32)[blocks]
        sums = items.merged(blocks)
        ends = np.concatenate([[0], np.cumsum(np.bincount(classes))])
        first, stop = ends[items.classes], ends[items.classes + 1]
        pivots = blocks if merges else self._random.integers(first, stop)
        shared = hstack([sums.flows, sums.features[:, : self._n_symbols]], format="csr")

        n_cells = sums.flows.nnz + sums.features.nnz
        longest = sum(int(np.diff(m.indptr).max()) for m in (items.flows, items.features))
        room = n_cells + 4 * min(len(classes), longest) + 2 * longest + 1024
        cells = np.zeros(1 << (5 * (n_cells + room) // 4).bit_length(), kernels.CELL)
        kernels.fill(cells, parts(sums.flows), 0)
        kernels.fill(cells, parts(sums.features), len(classes))
        matrices = map(parts, (items.flows, csr_array(items.flows.T), items.features))
        rows, table = (*matrices, items.masses, self._n_symbols), (cells, sums.masses, blocks)

        targets, prices = np.empty(len(blocks), np.int32), np.empty(len(blocks))
        arguments = rows, table, parts(csr_array(shared.T)), np.column_stack([first, pivots, stop])
        self._workers.over_ranges(kernels.propose, arguments, len(blocks), targets, prices)
        order = np.argsort(prices, kind="stable")[: np.count_nonzero(prices < np.inf)]
        if merges:
            order = order[: int(share * len(order)) + 1]
            limit = float(prices[order[-1]])
        else:
            order, limit = order[prices[order] < 0], 0.0
        room = 4 * len(cells) // 5 - n_cells
        price = kernels.move(rows, table, np.bincount(blocks), order, targets, limit, merges, room)
        return blocks, price
