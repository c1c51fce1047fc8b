"""Parts what the tolerance for rounded data let through, but the given numbers tell apart.

That tolerance is for sums and derived values. Where two states of a block each have one given
number for the same thing, those must agree. A state with a sum there goes with the nearest.
"""

import numpy as np
from scipy.sparse import csr_array

from sparsered._support import Array, entry_rows
from sparsered.model import DEFAULT_RTOL, Given, Inferred, Model, Part, given_numbers
from sparsered.reduction import by_first_appearance
from sparsered.refinement._partition import Partition


def given_part(model: Model, part: Part, rtol: float) -> Given | None:
    """What is known of one part's numbers, unless the caller's word overrides it."""
    return given_numbers(model).get(part) if isinstance(rtol, Inferred) else None


def transition_tolerance(model: Model, rtol: float) -> float:
    """The tolerance for sums of transitions, which other parts' rounding does not widen."""
    given = given_part(model, "transition", rtol)
    return DEFAULT_RTOL if given is not None and not given.precision else rtol


def split_given_values(partition: Partition, values: Array, given: Given | None) -> None:
    """Split by the given numbers among one value per state."""
    if given and not partition.discrete:
        states = np.flatnonzero(partition.shared)
        values = values[states]
        _split(partition, partition.blocks()[states], states, values, given.as_printed(values))


def split_given_entries(
    partition: Partition, matrix: csr_array, given: Given | None, *, skip_own: bool = False
) -> None:
    """Split by the given numbers in a matrix in which the rows of a block have one pattern.

    An imaginary part marks a sum. With ``skip_own``, the columns are blocks by first appearance,
    and that of a state's own block does not count.
    """
    if not given or partition.discrete:
        return
    blocks, firsts = by_first_appearance(partition.blocks())
    states = entry_rows(matrix)
    kept = partition.shared[states]
    if skip_own:
        kept &= matrix.indices != blocks[states]
    states, data = states[kept], matrix.data[kept]
    lengths = np.bincount(states, minlength=partition.n_states)
    begins = np.cumsum(lengths) - lengths
    cells = np.arange(len(states)) + (begins[firsts[blocks]] - begins)[states]
    printed, single = np.full(len(data), np.nan), data.imag <= 1
    printed[single] = given.as_printed(data.real[single])
    _split(partition, cells, states, data.real, printed)


def split_given_transitions(partition: Partition, model: Model, given: Given | None) -> bool:
    """Split a stable partition by single transitions into a block. Says whether any block split."""
    if not given or partition.discrete:
        return False
    before, transition = partition.n_blocks, model.transition
    blocks = by_first_appearance(partition.blocks())[0]
    # The imaginary part counts the terms of each sum.
    arrays = transition.data + 1j, blocks[transition.indices], transition.indptr.copy()
    masses = csr_array(arrays, shape=(model.n_states, before))
    masses.sum_duplicates()
    split_given_entries(partition, masses, given, skip_own=model.continuous)
    return partition.n_blocks > before


def _split(
    partition: Partition, cells: Array, states: Array, values: Array, printed: Array
) -> None:
    """A cell holds what the states of one block should agree on; ``printed`` is NaN if derived."""
    low, high = np.full((2, int(cells.max(initial=0)) + 1), np.nan)
    np.fmin.at(low, cells, printed)
    np.fmax.at(high, cells, printed)
    disputed = high - low > DEFAULT_RTOL * np.abs(high)
    if not disputed.any():
        return
    chosen = np.flatnonzero(disputed[cells])
    chosen = chosen[np.lexsort((values[chosen], cells[chosen]))]
    cells, values, printed = cells[chosen], values[chosen], printed[chosen]
    known = np.flatnonzero(~np.isnan(printed))
    after = np.searchsorted(known, np.arange(len(cells)))
    sides = known[np.clip([after - 1, after], 0, len(known) - 1)]
    distances = np.where(cells[sides] == cells, np.abs(values[sides] - values), np.inf)
    nearest = printed[np.where(distances[0] < distances[1], *sides)]
    keys = csr_array((nearest, (cells, states[chosen])), (len(low), partition.n_states))
    wide, partition.rtol = partition.rtol, DEFAULT_RTOL
    partition.split_by_rows(keys, strict=True)
    partition.rtol = wide
