"""Errors and notices as plain text, for the command line and the rows of a batch."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from sparsered.errors import Notice, SparseredError


def describe_error(error: BaseException) -> str:
    """One message that names the cause."""
    if isinstance(error, SparseredError):
        return str(error)
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename}: {error.strerror}" if error.filename else error.strerror
    if isinstance(error, MemoryError):
        return "out of memory" + (f" ({error})" if str(error) else "")
    return f"{type(error).__name__}: {error}"


@contextmanager
def collect_notices(each: Callable[[str], object] | None = None) -> Iterator[list[str]]:
    """The distinct notices raised in the block, in any thread. Other warnings show as ever."""
    texts: list[str] = []
    with warnings.catch_warnings():
        warnings.simplefilter("always", Notice)
        usual = warnings.showwarning

        def show(message: Any, category: type[Warning], *where: Any, **more: Any) -> None:
            if not issubclass(category, Notice):
                usual(message, category, *where, **more)
            elif str(message) not in texts:
                texts.append(str(message))
                if each:
                    each(str(message))

        warnings.showwarning = show
        yield texts
