"""The partition, and the conditions by which the lumpings, Krylov steps and checks split it."""

from sparsered.refinement._backward import arrivals, first_arrival, refine_backward, split_by_starts
from sparsered.refinement._balance import Balance
from sparsered.refinement._flow import transposed
from sparsered.refinement._forward import (
    by_outputs,
    label_classes,
    near_miss_ranks,
    refine_forward,
    split_by_symbols,
    stable_forward,
)
from sparsered.refinement._partition import Partition
from sparsered.refinement._weak import stable_weakly, with_purses
