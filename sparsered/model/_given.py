"""Which numbers of a rounded model are as they were given.

Rounding is a function, so two given numbers that differ did differ before it. They are recorded
by value, which lets every later step recognise those that it has only copied.
"""

from dataclasses import dataclass, field
from typing import TypeAlias

import numpy as np

from sparsered._support import Array
from sparsered.model._precision import DEFAULT_RTOL, WIDEST_AUTOMATIC_RTOL

#: A matrix of a Model, such as "emission", or a reward, such as ("rewards", "cost").
Part: TypeAlias = str | tuple[str, str]

# What an average of equal numbers can lose.
_COPY_RTOL = 2e-15


@dataclass(frozen=True, eq=False)
class Given:
    """One part's rounding, and those of its given numbers that lie close to another.

    ``stored`` holds these as the model does, sorted. ``printed`` holds them as they came, before
    their rows were renormalised.
    """

    precision: float = 0.0
    stored: Array = field(default_factory=lambda: np.empty(0))
    printed: Array = field(default_factory=lambda: np.empty(0))

    @classmethod
    def of(cls, printed: Array, precision: float = 0.0, stored: Array | None = None) -> "Given":
        distinct = np.unique(printed[np.isfinite(printed)])
        with np.errstate(over="ignore"):
            gaps, sizes = np.diff(distinct), np.abs(distinct[1:])
        close = gaps <= 2 * WIDEST_AUTOMATIC_RTOL * sizes
        if not np.any(close & (gaps > DEFAULT_RTOL * sizes)):
            return cls(precision)
        near = distinct[np.append(close, False) | np.append(False, close)]
        if stored is None:
            return cls(precision, near, near)
        if 8 * len(near) < len(distinct):  # Otherwise the search costs more than it saves.
            kept = np.isin(printed, near)
            stored, printed = stored[kept], printed[kept]
        stored, firsts = np.unique(stored, return_index=True)
        return cls(precision, stored, printed[firsts])

    def __len__(self) -> int:
        return len(self.stored)

    def as_printed(self, values: Array) -> Array:
        """Each value as it came; NaN if it is derived, or if no other is close to it."""
        room = _COPY_RTOL * np.abs(values)
        places = np.minimum(np.searchsorted(self.stored, values - room), len(self) - 1)
        return np.where(np.abs(self.stored[places] - values) <= room, self.printed[places], np.nan)
