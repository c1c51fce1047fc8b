import os
import threading
from functools import partial

import numpy as np
import pytest

from sparsered._support import Workers


def helpers():
    return [thread for thread in threading.enumerate() if thread.name == "sparsered"]


def meeting(count):
    """Jobs that end only if all run at once. Each gives its thread."""
    barrier = threading.Barrier(count, timeout=30)

    def job():
        barrier.wait()
        return threading.current_thread()

    return [job] * count


@pytest.mark.parametrize("count", [1, 2, 5])
@pytest.mark.parametrize("n_jobs", [0, 1, 2, 40])
def test_results_come_in_order_also_from_nested_jobs(count, n_jobs):
    workers = Workers(count)
    rows = [partial(workers.run, [partial(pow, a, b) for b in range(3)]) for a in range(n_jobs)]
    assert workers.run(rows) == [[1, a, a * a] for a in range(n_jobs)]


def test_jobs_run_at_once_and_their_threads_end():
    caller, *others = Workers(3).run(meeting(3))
    assert caller is threading.current_thread()
    for thread in others:
        thread.join(30)
        assert not thread.is_alive()


def test_no_more_threads_work_than_were_asked_for():
    Workers(5).run(meeting(5))
    jobs = [lambda: (np.ones(100_000).sum(), threading.current_thread())[1]] * 200
    assert len(set(Workers(2).run(jobs))) <= 2


@pytest.mark.parametrize("failing", [0, 1])
def test_an_error_reaches_the_caller(failing):
    jobs = meeting(2)
    jobs[failing] = lambda job=jobs[failing]: {}[job() and "key"]
    with pytest.raises(KeyError, match="key"):
        Workers(2).run(jobs)
    assert len(set(Workers(2).run(meeting(2)))) == 2


def test_the_caller_does_the_work_if_no_thread_starts(monkeypatch):
    def refuse(_):
        raise RuntimeError("can't start new thread")

    for thread in helpers():
        thread.join(30)
    monkeypatch.setattr(threading.Thread, "start", refuse)
    assert Workers(3).run([threading.current_thread] * 3) == [threading.current_thread()] * 3


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")  # Other tests leave threads.
def test_a_fork_takes_no_helper_along_and_finds_its_own():
    _, helper = Workers(2).run(meeting(2))
    if not (child := os.fork()):
        try:
            os._exit(len(set(Workers(2).run(meeting(2)))))
        finally:
            os._exit(1)
    assert not helper.is_alive()
    assert os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]) == 2
