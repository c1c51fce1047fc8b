"""Knowing when Numba compiles, which happens once and says nothing about the model at hand."""

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any


def _listener(report: Callable[[bool], object]) -> Any:
    """Calls ``report(True)`` when the first of some overlapping events begins, False at the end."""
    from numba.core import event

    class Watcher(event.Listener):
        depth, lock = 0, threading.Lock()

        def on_start(self, _: object) -> None:
            with self.lock:
                self.depth += 1
                if self.depth == 1:
                    report(True)

        def on_end(self, _: object) -> None:
            with self.lock:
                if self.depth == 1:
                    report(False)
                self.depth = max(self.depth - 1, 0)

    return Watcher()


@contextmanager
def watch_compiler(report: Callable[[bool], object]) -> Iterator[None]:
    """Call ``report(True)`` when a compile begins, and ``report(False)`` when it ends."""
    from numba.core import event

    with event.install_listener("numba:compile", _listener(report)):
        yield


class _Clock:
    def __init__(self) -> None:
        from numba.core import event

        # The seconds left out so far, and when the present pause began.
        self._state: tuple[float, float | None] = 0.0, None
        # This lock is also held while a kernel is read from the cache.
        event.register("numba:compiler_lock", _listener(self._pause))

    def _pause(self, pausing: bool) -> None:
        now = time.perf_counter()
        self._state = (self._state[0], now) if pausing else (now - self.read(), None)

    def read(self) -> float:
        left_out, paused_at = self._state
        return (time.perf_counter() if paused_at is None else paused_at) - left_out


_shared_clock = cache(_Clock)


def clock() -> float:
    """Seconds on a clock that stands still while kernels compile or load."""
    return _shared_clock().read()
