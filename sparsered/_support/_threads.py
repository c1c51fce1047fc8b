"""Running nogil kernels side by side. No result depends on the number of threads."""

import numbers
import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import Any, TypeVar

from sparsered._support._helpers import side_by_side
from sparsered.errors import SparseredError

T = TypeVar("T")

# Below this many transitions, a thread costs more than it saves.
_WORTH_A_THREAD = 50_000


@dataclass(frozen=True)
class Workers:
    """A number of threads."""

    count: int

    @staticmethod
    def for_size(threads: int | None, n_transitions: int) -> "Workers":
        if threads is None:
            affinity = getattr(os, "sched_getaffinity", None)
            threads = len(affinity(0)) if affinity else os.cpu_count() or 1
        elif not isinstance(threads, numbers.Integral) or int(threads) < 1:
            raise SparseredError(f"threads must be a whole number from 1, not {threads!r}")
        return Workers(int(threads)).for_work(n_transitions)

    def for_work(self, n_transitions: int) -> "Workers":
        """As many of the threads as one pass over so many transitions keeps busy."""
        return self.at_most(n_transitions // _WORTH_A_THREAD)

    def at_most(self, count: int) -> "Workers":
        return self if count >= self.count else Workers(max(1, count))

    def run(self, jobs: Sequence[Callable[[], T]]) -> list[T]:
        """The results of the jobs, in their order."""
        if self.count == 1 or len(jobs) < 2:
            return [job() for job in jobs]
        return side_by_side(jobs, min(self.count, len(jobs)) - 1)

    def over_ranges(
        self, kernel: Callable[..., T], arguments: tuple[Any, ...], size: int, *out: Any
    ) -> list[T]:
        """Call ``kernel(*arguments, first, stop, *out)`` on one range of ``size`` per thread."""
        bounds = [size * index // self.count for index in range(self.count + 1)]
        return self.run([partial(kernel, *arguments, *span, *out) for span in pairwise(bounds)])


SERIAL = Workers(1)
