"""What each way of approximating hands back."""

from dataclasses import dataclass

from sparsered._support import Array


@dataclass(frozen=True)
class Fit:
    """A partition and weights, with the proven error of the model that they assemble to."""

    #: The block of each state, as int32.
    blocks: Array
    #: A weight for each state, as float64. Their sum is positive in each block.
    weights: Array
    error: float
    #: The time up to which the error holds.
    horizon: float
    #: The size and the error of each model that was measured.
    trials: tuple[tuple[int, float], ...]
