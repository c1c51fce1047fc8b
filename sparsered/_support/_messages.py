"""What callers are told: errors and notices as plain text, progress, and tables for notebooks."""

import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from html import escape
from typing import Any, TypeAlias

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


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


#: Called with a few words whenever a stage begins, possibly from a worker thread.
Progress: TypeAlias = Callable[[str], object]


def announcer(progress: Progress | None) -> Progress:
    """The caller's ``progress``, or a function that does nothing."""
    if progress and not callable(progress):
        raise SparseredError("progress must be a function of one text, such as print")
    return progress or (lambda _: None)


def html_table(caption: str, header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    """A table in which every cell is escaped."""

    def line(tag: str, cells: Sequence[str]) -> str:
        return "<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in cells) + "</tr>"

    head = f"<thead>{line('th', header)}</thead>" if header else ""
    body = "".join(line("td", row) for row in rows)
    return f"<table><caption>{escape(caption)}</caption>{head}<tbody>{body}</tbody></table>"
