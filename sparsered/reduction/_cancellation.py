"""How much of a reward is lost when its values of both signs cancel in a block's mean.

The means stay as they were computed, since a small one may be true. But its rounding could pass for
an output, so no lower bound may rest on it.
"""

from collections.abc import Iterator

import numpy as np

from sparsered._support import Array
from sparsered.model import Model

#: Terms that outweigh their mean by more have cost it more digits than the bounds allow for.
MOST_CANCELLATION = 1e3
#: No digit is left.
FULL_CANCELLATION = 1e16


def has_one_sign(values: Array) -> bool:
    """Values of both signs can cancel: in a block's mean, or in every expectation for ever."""
    return bool(values.min() >= 0 or values.max() <= 0)


def cancellations(
    original: Model, small: Model, blocks: Array, weights: Array
) -> Iterator[tuple[str, str, float]]:
    """The field and name of each reward of both signs, and how far its terms outweigh a mean.

    A mean of 0 may be rounding too. That matters only beside other means, so the least stands in.
    """
    for field in ("rewards", "transition_rewards"):
        for name, values in getattr(original, field).items():
            if has_one_sign(values) or not (means := np.abs(getattr(small, field)[name])).any():
                continue
            terms = np.bincount(blocks + 1, weights * np.abs(values))[1:]
            with np.errstate(over="ignore"):
                ratios = terms / np.maximum(means, means[means > 0].min())
            yield field, name, min(float(ratios.max()), FULL_CANCELLATION)
