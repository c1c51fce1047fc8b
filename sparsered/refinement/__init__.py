"""The partition, and the conditions by which the lumpings, Krylov steps and checks split it."""

from typing import TYPE_CHECKING

from sparsered._support import lazy_names

if TYPE_CHECKING:
    from sparsered.refinement._backward import (
        arrivals,
        first_arrival,
        refine_backward,
        split_by_starts,
    )
    from sparsered.refinement._balance import Balance
    from sparsered.refinement._classes import closed_classes
    from sparsered.refinement._flow import Flow, transposed
    from sparsered.refinement._forward import (
        by_outputs,
        label_classes,
        near_miss_ranks,
        refine_forward,
        split_by_symbols,
        stable_forward,
    )
    from sparsered.refinement._near_misses import (
        given_part,
        split_given_entries,
        split_given_transitions,
        split_given_values,
        transition_tolerance,
    )
    from sparsered.refinement._partition import Partition

__getattr__, __all__ = lazy_names(__name__)
