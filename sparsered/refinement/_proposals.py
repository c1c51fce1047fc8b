"""Passes over the whole chain, which do most of a refinement at a fraction of the splitters' cost.

A *round* splits by the product of the matrix with a random vector that is constant on blocks. It
is cheap and parallel, but sees only a few steps ahead. A *sweep* goes outward from small blocks,
layer by layer, and so carries a difference through a deep chain at once. A chain without cycles
is *peeled* from its end, in one pass. All of these part only states that the final partition parts
too, so their order decides the speed and never the result.
"""

from collections.abc import Callable

import numpy as np

from sparsered._support import Array, Workers
from sparsered.kernels import signatures
from sparsered.refinement._blocks import Blocks
from sparsered.refinement._flow import Flow

# Sums of at most LONG_ROW terms are not compensated, and can be off by this much.
_SUM_ROUNDING = 1e-13
# A round costs as much as the splitters that hold about this share of the states.
_ROUND_SHARE = 1 / 8
# Entries per row. Below the first, a product costs less than the split that follows it. From the
# second, the chain is shallow, and rounds are cheap next to the transpose that they may save.
_NARROW, _WIDE = 3, 16
_NOTHING = np.empty(0)
_PRODUCTS, _MOST_SWEEPS, _MOST_FREE_ROUNDS = 4, 2, 8
# A round that multiplies the blocks by less than the first may be the last. Below the second, the
# next likely is, and then no transpose is ever needed.
_SLOWING, _SETTLING = 1.125, 1.001
# Rescaled masses above this could overflow in a power.
_HEAVY = 1e50
# With so many blocks, a sweep has enough to go by. Seeds should hold at most this share of states.
_RICH, _SEED_SHARE = 32, 1 / 16
# Even then, rows of more entries than this get a round first, which may save the transpose.
_SWEPT_AT_ONCE = 9


class Proposals:
    """Refines ``blocks`` for as long as that beats the splitters."""

    def __init__(self, blocks: Blocks, flow: Flow, rtol: float, workers: Workers) -> None:
        self.blocks, self._flow, self._rtol, self._workers = blocks, flow, float(rtol), workers
        #: A coarser partition, into whose blocks the states of a block send the same. None stands
        #: for the whole chain as one block, which is so only for a forward flow.
        self.stable: Blocks | None = None
        self._n_rounds = self._n_sweeps = 0
        self._per_row = flow.n_entries / flow.n_states

    def run(self, is_final: Callable[[Blocks], bool], seeds: Array | None = None) -> bool:
        """Says whether ``is_final`` accepted the end.

        ``seeds`` are states for the first sweep. An empty array says that it would split little.
        """
        n_states, flow = self._flow.n_states, self._flow
        if self._peel() and (self.blocks.discrete or is_final(self.blocks)):
            return True
        rich = len(self.blocks) >= _RICH and not (flow.skip_own and flow.reverse)
        sweep_next = self._per_row < min(_SWEPT_AT_ONCE if rich else _NARROW, _WIDE)
        if seeds is not None and not len(seeds):
            sweep_next, seeds, self._n_sweeps = False, None, 1

        def ends_early() -> bool:
            """The check is quick to fail while blocks are few, and saves an idle last round."""
            return self.blocks.discrete or (
                8 * len(self.blocks) < n_states and is_final(self.blocks)
            )

        go_on = True
        while go_on and not self.blocks.discrete:
            if sweep_next:
                n_reached, seeds = self._sweep(seeds), None
                if ends_early():
                    return True
                # The splitters, too, never look at the states that the sweep did not reach.
                if 2 * n_reached < n_states and not (self._n_rounds or flow.reverse):
                    return False
            before = len(self.blocks)
            if not self._round():
                return is_final(self.blocks)
            if (growth := len(self.blocks) / before) < _SLOWING and ends_early():
                return True
            go_on, sweep_next = self._after_round(growth)
        return self.blocks.discrete

    def _after_round(self, growth: float) -> tuple[bool, bool]:
        """Whether another round is worth its price, and whether a sweep should come before it."""
        blocks, n_states, free = (
            self.blocks,
            self._flow.n_states,
            self._n_rounds < _MOST_FREE_ROUNDS,
        )
        # A state lies in a smaller part O(log n) times, which bounds the number of rounds.
        busy = blocks.sizes[blocks.smaller_parts(self.stable)].sum() > _ROUND_SHARE * n_states
        if self._per_row >= _WIDE:
            return busy or free, False
        if self._per_row < _NARROW:
            sweep = self._n_sweeps < _MOST_SWEEPS
        else:
            left = self._n_sweeps < (_MOST_SWEEPS if busy and self._n_rounds > 3 else 1)
            sweep = self._n_rounds > 1 and left and 2 * len(blocks) < n_states
            busy = busy or self._n_rounds == 1
        return busy or sweep or (growth < _SETTLING and free and not self._n_sweeps), sweep

    def _peel(self) -> bool:
        """Says whether the chain had no cycle."""
        if self._flow.skip_own or self._flow.reverse or self.blocks.discrete:
            return False
        peeled = self.blocks.peeled(self._flow.rows, self._rtol)
        self.blocks = peeled or self.blocks
        return peeled is not None

    def _sweep(self, seeds: Array | None) -> int:
        blocks, sizes = self.blocks, self.blocks.sizes
        chosen = blocks.smaller_parts(self.stable)
        if seeds is not None:
            chosen = np.zeros(len(blocks), bool)
            chosen[blocks.of_state[seeds]] = True
        elif self._n_rounds or sizes[chosen].sum() > _SEED_SHARE * self._flow.n_states:
            smallest = np.flatnonzero(chosen & (sizes <= 2 * sizes[chosen].min()))
            chosen = np.zeros(len(blocks), bool)
            chosen[smallest if self._per_row < _NARROW else smallest[sizes[smallest].argmin()]] = (
                True
            )
        self.blocks, n_reached = blocks.swept(self._flow.columns, chosen, self._rtol)
        self._n_sweeps += 1
        return n_reached

    def _round(self) -> bool:
        """Says whether a block split."""
        blocks, flow, states = self.blocks, self._flow, self.blocks.sharing
        if flow.reverse:
            flow.prepare(states)
        sweeping = self._per_row < _NARROW and (self._n_sweeps < _MOST_SWEEPS or self._n_rounds < 2)
        n_products = _PRODUCTS if self._n_rounds and self._per_row < _WIDE and not sweeping else 1
        if n_products > 1 and flow.reverse and not flow.skip_own and flow.heaviest_row > _HEAVY:
            n_products = 1
        vector = signatures.block_noise(blocks.of_state, self._n_rounds, np.empty(flow.n_states))
        self._n_rounds, self.stable = self._n_rounds + 1, blocks
        step = (_NOTHING, float(not flow.skip_own))
        if flow.skip_own and n_products > 1:
            step = flow.uniformised
        values = vector.copy()  # A state that is alone keeps its entry.
        # A product is over so soon that it takes several times the usual size to repay a thread.
        workers = self._workers.for_work(int(len(states) * self._per_row) // 4)
        for done in range(1, n_products + 1):
            vector, values = values, vector
            workers.over_ranges(
                signatures.signatures, (states, flow.rows, vector, *step), len(states), values
            )
            tolerance = done * (self._rtol + _SUM_ROUNDING)
            if done == 1 and blocks.spread(values, 2 * tolerance) < np.inf:
                return False
        del vector
        self.blocks = blocks.regrouped(values, tolerance)
        return len(self.blocks) > len(blocks)
