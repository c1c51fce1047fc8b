"""Passes over the whole chain, which do most of a refinement at a fraction of the splitters' cost.

A *round* splits by the product of the matrix with a random vector that is constant on blocks. It
is cheap and parallel, but sees only a few steps ahead. A *sweep* goes outward from small blocks,
layer by layer, and so carries a difference through a deep chain at once. A chain without cycles
is *peeled* from its end, in one pass. All of these part only states that the final partition parts
too, so their order decides only the speed, and how runs of close values are cut at the end. That
holds for a short run of the splitters as well, which can *lead in* to a sweep.
"""

from collections.abc import Callable

import numpy as np

from sparsered._support import Array, Workers
from sparsered.kernels import signatures
from sparsered.refinement._blocks import Blocks
from sparsered.refinement._flow import Flow
from sparsered.refinement._splitters import Splitters

# Sums of at most LONG_ROW terms are not compensated, and can be off by this much.
_SUM_ROUNDING = 1e-13
# A round costs as much as the splitters that hold about this share of the states.
_ROUND_SHARE = 1 / 8
# Entries per row. Below the first, a product costs less than the split that follows it. From the
# second, most chains are shallow, and rounds are cheap next to the transpose that they may save.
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
# Beside those of a rare label, the splitters that lead into a sweep hold this share of the states.
_LEAD_SHARE = 1 / 32
# Once a sweep has left blocks of fewer states on average, a round splits few of them.
_SMALL_BLOCK = 32


class Proposals:
    """Refines ``blocks`` for as long as that beats the splitters."""

    def __init__(self, blocks: Blocks, flow: Flow, rtol: float, workers: Workers) -> None:
        self.blocks, self._flow, self._rtol, self._workers = blocks, flow, float(rtol), workers
        #: A coarser partition, into whose blocks the states of a block send the same. None stands
        #: for the whole chain as one block, which is so only for a forward flow.
        self.stable: Blocks | None = None
        self._n_rounds = self._n_sweeps = 0
        self._per_row = flow.n_entries / flow.n_states
        self._rich = len(blocks) >= _RICH
        self._leads_in = _NARROW <= self._per_row < _WIDE and not (self._rich or flow.reverse)

    def run(self, is_final: Callable[[Blocks], bool], seeds: Array | None = None) -> bool:
        """Says whether ``is_final`` accepted the end.

        ``seeds`` are states for the first sweep. An empty array says that it would split little.
        """
        n_states, flow = self._flow.n_states, self._flow
        if self._peel() and (self.blocks.discrete or is_final(self.blocks)):
            return True
        sweep_next = self._sweeps_first()
        if seeds is not None and not len(seeds):
            sweep_next, seeds, self._n_sweeps = False, None, 1

        def ends_early() -> bool:
            """The check is quick to fail while blocks are few, and saves an idle last round."""
            return self.blocks.discrete or (
                8 * len(self.blocks) < n_states and is_final(self.blocks)
            )

        go_on = True
        while go_on and not self.blocks.discrete:
            led = sweep_next and self._leads_in and not self._n_sweeps
            if led and self._lead_in():
                return self.blocks.discrete or is_final(self.blocks)
            if sweep_next:
                n_reached, seeds = self._sweep(seeds), None
                # The splitters, too, never look at the states that the sweep did not reach.
                if 2 * n_reached < n_states and not (self._n_rounds or flow.reverse):
                    return self.blocks.discrete
                if self.blocks.discrete or (not led and ends_early()):
                    return True
            before = len(self.blocks)
            if not self._round(single=led):
                # Masses of very different sizes can hide from a round what a sweep sees.
                if (final := is_final(self.blocks)) or seeds is None:
                    return final
                sweep_next = True
                continue
            go_on, sweep_next = self._after_round(growth := len(self.blocks) / before)
            # After a lead-in, the splitters have so little left that a check can wait for them.
            if growth < _SLOWING and (go_on or not led) and ends_early():
                return True
        return self.blocks.discrete

    def _sweeps_first(self) -> bool:
        if self._leads_in:  # Rounds would pass over all states to part the few near a rare label.
            return bool(self.blocks.sizes.max() >= (1 - _SEED_SHARE) * self._flow.n_states)
        return self._per_row < min(_SWEPT_AT_ONCE if self._rich else _NARROW, _WIDE)

    def _after_round(self, growth: float) -> tuple[bool, bool]:
        """Whether another round is worth its price, and whether a sweep should come before it."""
        blocks, n_states = self.blocks, self._flow.n_states
        free = self._n_rounds < _MOST_FREE_ROUNDS
        # A state lies in a smaller part O(log n) times, which bounds the number of rounds.
        busy = blocks.sizes[blocks.smaller_parts(self.stable)].sum() > _ROUND_SHARE * n_states
        if self._per_row >= _WIDE:
            sweep = self._n_rounds > 1 and not self._n_sweeps and self._spreads_slowly()
            return busy or sweep or (free and not self._n_sweeps), sweep
        if self._per_row < _NARROW:
            sweep = self._n_sweeps < _MOST_SWEEPS
        else:
            left = self._n_sweeps < (_MOST_SWEEPS if busy and self._n_rounds > 3 else 1)
            sweep = self._n_rounds > 1 and left and 2 * len(blocks) < n_states
            busy = busy or (self._n_rounds == 1 and not (self._leads_in and self._n_sweeps))
        return busy or sweep or (growth < _SETTLING and free and not self._n_sweeps), sweep

    def _spreads_slowly(self) -> bool:
        """Whether the few states outside the largest block multiply far less than in a tree."""
        assert self.stable is not None
        n_states = self._flow.n_states
        now, before = (n_states - int(blocks.sizes.max()) for blocks in (self.blocks, self.stable))
        return now < min(_SEED_SHARE * n_states, before * self._per_row / 2)

    def _peel(self) -> bool:
        """Says whether the chain had no cycle."""
        if self._flow.skip_own or self._flow.reverse or self.blocks.discrete:
            return False
        peeled = self.blocks.peeled(self._flow.rows, self._rtol)
        self.blocks = peeled or self.blocks
        return peeled is not None

    def _lead_in(self) -> bool:
        """Let the splitters part the states around the small blocks. Says if they are done.

        A sweep from there then carries these differences through the whole chain.
        """
        queued = self.blocks.smaller_parts(self.stable)
        most = int(_LEAD_SHARE * self._flow.n_states)
        most += 0 if self._n_rounds else int(self.blocks.sizes[queued].sum())
        splitters = Splitters(self.blocks, queued)
        splitters.by_queue(self._flow, self._rtol, strict=False, most_states=most)
        self.blocks = splitters.blocks()
        if not splitters.n_queued:
            self.stable = self.blocks
        return self.blocks.discrete or not splitters.n_queued

    def _sweep(self, seeds: Array | None) -> int:
        blocks, sizes = self.blocks, self.blocks.sizes
        chosen, refined = blocks.smaller_parts(self.stable), self._n_rounds or self._leads_in
        if seeds is not None:
            chosen = np.zeros(len(blocks), bool)
            chosen[blocks.of_state[seeds]] = True
        elif refined or sizes[chosen].sum() > _SEED_SHARE * self._flow.n_states:
            smallest = np.flatnonzero(chosen & (sizes <= 2 * sizes[chosen].min()))
            if self._per_row >= _NARROW:
                smallest = smallest[sizes[smallest].argmin()]
            chosen = np.zeros(len(blocks), bool)
            chosen[smallest] = True
        self.blocks, n_reached = blocks.swept(self._flow.columns, chosen, self._rtol)
        self._n_sweeps += 1
        return n_reached

    def _round(self, single: bool) -> bool:
        """Says whether a block split."""
        blocks, flow, states = self.blocks, self._flow, self.blocks.sharing
        if flow.reverse:
            flow.prepare(states)
        sweeping = self._per_row < _NARROW and (self._n_sweeps < _MOST_SWEEPS or self._n_rounds < 2)
        single = single or sweeping or not self._n_rounds or self._per_row >= _WIDE
        n_products = 1 if single else _PRODUCTS
        if n_products > 1 and flow.reverse and not flow.skip_own and flow.heaviest_row > _HEAVY:
            n_products = 1
        vector = signatures.block_noise(blocks.of_state, self._n_rounds, np.empty(flow.n_states))
        self._n_rounds, self.stable = self._n_rounds + 1, blocks
        step = (_NOTHING, float(not flow.skip_own))
        if flow.skip_own and n_products > 1:
            step = flow.uniformised
        values = vector.copy()  # A state that is alone keeps its entry.
        # A product is over so soon that it takes twice the usual size to repay a thread.
        workers = self._workers.for_work(int(len(states) * self._per_row) // 2)
        for done in range(1, n_products + 1):
            vector, values = values, vector
            workers.over_ranges(
                signatures.signatures, (states, flow.rows, vector, *step), len(states), values
            )
            tolerance = done * (self._rtol + _SUM_ROUNDING)
            if done == 1 and blocks.spread(values, 2 * tolerance) < np.inf:
                return False
        del vector
        late = self._n_sweeps > 0 and _SMALL_BLOCK * len(blocks) > flow.n_states
        self.blocks = blocks.regrouped(values, tolerance, mostly_even=late)
        return len(self.blocks) > len(blocks)
