"""Threads that wait a moment for more work: starting one takes as long as a small kernel call.

So does handing a job to a ``ThreadPoolExecutor``, which is why there is none here.
"""

import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from queue import Empty, SimpleQueue
from threading import Thread
from typing import Any, TypeVar

T = TypeVar("T")
#: A job's number, and its result or else its error.
Outcome = tuple[int, Any, BaseException | None]
#: The numbered jobs that nobody has taken, last first, and where a helper reports on those it took.
Call = tuple[list[tuple[int, Callable[[], Any]]], SimpleQueue[list[Outcome]]]

# In seconds. It outlasts the serial parts of a small reduction.
_PATIENCE = 0.02
_waiting: list["_Helper"] = []


def side_by_side(jobs: Sequence[Callable[[], T]], n_helpers: int) -> list[T]:
    """The results in the order of the jobs. The calling thread takes the first.

    It also takes those that no helper has, so one that is slow to wake holds nothing up.
    """
    left, reports = call = list(enumerate(jobs))[:0:-1], SimpleQueue[list[Outcome]]()
    try:
        with suppress(RuntimeError):  # The system has no more threads to give.
            for _ in range(n_helpers):
                _Helper.free().calls.put(call)
        results = {0: jobs[0]()} | {number: job() for number, job in _taken(left)}
    finally:
        left.clear()
    while len(results) < len(jobs):
        for number, result, error in reports.get():
            if error is not None:
                raise error
            results[number] = result
    return [results[number] for number in range(len(jobs))]


def _taken(items: list[T]) -> Iterator[T]:
    """Empties a list from its end. Threads that do so at once never get the same item."""
    with suppress(IndexError):
        while True:
            yield items.pop()


def _outcome(number: int, job: Callable[[], Any]) -> Outcome:
    try:
        return number, job(), None
    except BaseException as error:
        return number, None, error


class _Helper(Thread):
    def __init__(self) -> None:
        super().__init__(name="sparsered")
        #: None sends it home.
        self.calls: SimpleQueue[Call | None] = SimpleQueue()

    @staticmethod
    def free() -> "_Helper":
        with suppress(IndexError):
            return _waiting.pop()
        (helper := _Helper()).start()
        return helper

    def run(self) -> None:
        while self._serve(self._next_call()):
            pass

    def _next_call(self) -> Call | None:
        with suppress(Empty):
            return self.calls.get(timeout=_PATIENCE)
        with suppress(ValueError):
            _waiting.remove(self)
            return None
        with suppress(Empty):  # It was taken off the list just now, so a call is on its way.
            return self.calls.get(timeout=_PATIENCE)
        return None

    def _serve(self, call: Call | None) -> bool:
        if call is None:
            return False
        outcomes = [_outcome(*job) for job in _taken(call[0])]
        _waiting.append(self)  # Before the report, or the caller's next step would start another.
        call[1].put(outcomes)
        return True


def _dismiss() -> None:
    for helper in _taken(_waiting):
        helper.calls.put(None)
        helper.join()


if hasattr(os, "register_at_fork"):  # A fork is safe only without other threads.
    os.register_at_fork(before=_dismiss, after_in_child=_waiting.clear)
