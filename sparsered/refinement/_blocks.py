"""A partition as one number for each state: the cheap form, for splits that touch most states."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sparsered._support import Array, Parts, read_only
from sparsered.kernels import acyclic, grouping

NO_SCALES = np.empty(0)
# A table for so many parts stays in the cache. It gets the first try while the blocks are few.
_FEW_PARTS = 16_384


def _work(n_states: int) -> tuple[Array, Array]:
    # NumPy allocates, since it asks the system for huge pages and Numba does not.
    table = np.empty(1 << (n_states + n_states // 2 + 7).bit_length(), np.int64)
    return table, np.empty(len(table), grouping.PART)


@dataclass(frozen=True)
class Blocks:
    """Each state's block, numbered by first appearance, and each block's first state and size."""

    of_state: Array
    firsts: Array
    sizes: Array

    @staticmethod
    def numbered(parts: Array, n_parts: int, rest: "Blocks | None" = None) -> "Blocks":
        """From numbers below ``n_parts``, which are overwritten; -1 keeps its block in ``rest``."""
        if rest is None and n_parts <= 2 and not parts[0]:  # The commonest start: one label.
            ones = np.count_nonzero(parts)
            firsts, sizes = np.array([[0, parts.argmax()], [len(parts) - ones, ones]], np.int32)
            return Blocks(parts, firsts[: 1 + (ones > 0)], sizes[: 1 + (ones > 0)])
        numbers = np.zeros(n_parts + (0 if rest is None else len(rest)), np.int32)
        blocks = parts if rest is None else rest.of_state
        return Blocks(parts, *grouping.census(parts, n_parts, blocks, numbers))

    def __len__(self) -> int:
        return len(self.sizes)

    @property
    def discrete(self) -> bool:
        return len(self) == len(self.of_state)

    def _members(self, chosen: Array) -> tuple[Array, int]:
        states = np.empty(len(self.of_state) + 1, np.uint32)
        return states, grouping.members(self.of_state, chosen, states)

    @cached_property
    def sharing(self) -> Array:
        """The states that are not alone in their block."""
        if self.sizes.min() > 1:
            return np.arange(len(self.of_state), dtype=np.uint32)
        states, count = self._members(self.sizes > 1)
        return states[:count]

    def spread(self, values: Array, most: float, scales: Array = NO_SCALES) -> float:
        """A bound on the relative spread of the values in a block; infinite if above ``most``."""
        return grouping.disagreement(self.of_state, self.firsts, read_only(values), scales, most)

    def smaller_parts(self, coarser: "Blocks | None") -> Array:
        """Whether each block is other than the largest part of its block in a coarser partition."""
        if coarser is None:
            return np.arange(len(self)) != self.sizes.argmax()
        return grouping.smaller_parts(coarser.of_state[self.firsts], self.sizes, len(coarser))

    def crossed(self, keys: Array) -> "Blocks | None":
        """Split by small whole numbers, which need no hashing. None for other keys."""
        if keys.dtype.kind not in "iu" or keys.min() < 0:
            return None
        if (n_parts := len(self) * (n_keys := int(keys.max()) + 1)) > len(keys):
            return None
        parts = self.of_state * np.int32(n_keys)
        parts += keys.astype(np.int32, copy=False)
        return Blocks.numbered(parts, n_parts)

    def _uneven(self, values: Array, rtol: float) -> Array:
        """The states of the blocks whose values differ by more than ``rtol``."""
        uneven = np.zeros(len(self), bool)
        grouping.mark_uneven(self.of_state, self.firsts, read_only(values), rtol, uneven)
        states, count = self._members(uneven)
        return states[:count]

    def regrouped(self, values: Array, rtol: float, *, mostly_even: bool = False) -> "Blocks":
        """Split where values differ by far more than ``rtol``.

        With ``mostly_even``, a quick pass first picks out the few blocks that can split.
        """
        states = self._uneven(values, rtol) if mostly_even else self.sharing
        parts = np.full(len(self.of_state), -1, np.int32)
        bits = read_only(values.view(np.int64))
        few = len(self) < _FEW_PARTS // 8 and len(states) > 4 * _FEW_PARTS
        for room in (_FEW_PARTS, len(states))[not few :]:
            n_parts = grouping.regroup(states, self.of_state, bits, rtol, _work(room), parts)
            if n_parts >= 0:
                break
        return Blocks.numbered(parts, n_parts, self)

    def peeled(self, rows: Parts, rtol: float, *, weak: bool = False) -> "Blocks | None":
        """Split in one pass if each cycle has a state that is alone. Otherwise None."""
        n_states = len(self.of_state)
        work = np.empty(n_states + len(self), acyclic.PART), np.empty(n_states + 1, np.uint32)
        parts = np.full(n_states, acyclic.UNSEEN, np.int32)
        alone = np.flatnonzero(self.sizes == 1)
        parts[self.firsts[alone]] = alone
        n_parts = acyclic.peel(rows, self.of_state, len(self), rtol, weak, work, parts)
        del work
        return None if n_parts < 0 else Blocks.numbered(parts, n_parts)

    def swept(self, columns: Parts, seeds: Array, rtol: float) -> tuple["Blocks", int]:
        """Split by the shortest ways into the seed blocks. Also counts the states that have one."""
        n_states = len(self.of_state)
        (queue, n_seeds), parts = self._members(seeds), np.full(n_states, -1, np.int32)
        n_reached, n_parts = grouping.sweep(
            columns, self.of_state, n_seeds, rtol, queue, np.zeros(n_states), _work(n_states), parts
        )
        del queue
        if n_reached == n_seeds:
            return self, n_reached
        return Blocks.numbered(parts, n_parts, self), n_reached
