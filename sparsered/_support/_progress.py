"""Telling the caller which stage runs."""

from collections.abc import Callable
from typing import TypeAlias

from sparsered.errors import SparseredError

#: Called with a few words whenever a stage begins, possibly from a worker thread.
Progress: TypeAlias = Callable[[str], object]


def announcer(progress: Progress | None) -> Progress:
    """The caller's ``progress``, or a function that does nothing."""
    if progress and not callable(progress):
        raise SparseredError("progress must be a function of one text, such as print")
    return progress or (lambda _: None)
