"""Knowing when Numba compiles, which happens once and says nothing about the model at hand."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager


@contextmanager
def watch_compiler(report: Callable[[bool], object]) -> Iterator[None]:
    """Call ``report(True)`` when a compile begins, and ``report(False)`` when it ends."""
    from numba.core import event

    class Watcher(event.Listener):
        depth = 0  # Helpers compile inside their kernel's compile, all under Numba's one lock.

        def on_start(self, _: object) -> None:
            self.depth += 1
            if self.depth == 1:
                report(True)

        def on_end(self, _: object) -> None:
            self.depth -= 1
            if self.depth == 0:
                report(False)

    with event.install_listener("numba:compile", Watcher()):
        yield
