"""Running jobs on a Dask cluster.

A Dask worker hands each job to a process of its own, so that timeouts and crashes give the same
rows as on one machine. Dask itself moves the jobs of a lost worker to another.
"""

import queue
import secrets
import threading
import time
from collections import defaultdict
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import CancelledError
from contextlib import suppress
from typing import Any, TypeAlias

from sparsered.batching._job import Job, Row, failure
from sparsered.batching._workers import Pool
from sparsered.errors import SparseredError, notice

#: Told when a wait for workers begins and ends.
OnWait: TypeAlias = Callable[[bool], object]
_Arrivals: TypeAlias = queue.SimpleQueue[tuple[Job, Row] | BaseException]

_LOOK_SECONDS = 0.5
_RESUMES = "the finished rows are kept, and the same call resumes"

# In a Dask worker: the processes of each batch that it serves.
_pools: defaultdict[str, Pool] = defaultdict(Pool)
_pools_lock = threading.Lock()


def _run_job(batch: str, job: Job) -> Row:
    with _pools_lock:
        pool = _pools[batch]
    return pool.run(job)


def _end_batch(batch: str) -> None:
    with _pools_lock:
        pool = _pools[batch]  # It stays, closed, to turn away a job that was already on its way.
    pool.close()


class _WorkerWatch:
    """Tells when the cluster has no workers, and ends a wait that outlasts the timeout."""

    def __init__(self, client: Any, address: str, timeout: float | None, on_wait: OnWait) -> None:
        self._client, self._address = client, address
        self._timeout, self._on_wait = timeout, on_wait
        self._empty_since: float | None = None

    def look(self) -> None:
        if self._client.status != "running":  # Its futures will tell of a lost scheduler.
            return
        if self._client.nthreads():
            self.end_wait()
        elif self._empty_since is None:
            self._empty_since = time.monotonic()
            limit = "" if self._timeout is None else f", for at most {self._timeout:g} s"
            notice(f"the Dask cluster at {self._address} has no workers; waiting for one{limit}")
            self._on_wait(True)
        elif self._timeout is not None and time.monotonic() - self._empty_since >= self._timeout:
            # No model is to blame, so none gets an error row that would keep it from a rerun.
            raise SparseredError(
                f"the Dask cluster at {self._address} has had no workers for the timeout of "
                f"{self._timeout:g} s; {_RESUMES}"
            )

    def end_wait(self) -> None:
        if self._empty_since is not None:
            self._empty_since = None
            self._on_wait(False)


def _collect(client: Any, futures: dict[Any, Job], arrivals: _Arrivals) -> None:
    from distributed import KilledWorker, as_completed

    try:
        for future in as_completed(list(futures), loop=client.loop):
            try:
                row = future.result()
            except KilledWorker:
                row = failure("killed", "every Dask worker that took this model died")
            # A result that is still held would be computed again if its worker died.
            job = futures.pop(future)
            future.release()
            arrivals.put((job, row))
    except BaseException as error:
        arrivals.put(error)


def _next_arrival(arrivals: _Arrivals, watch: _WorkerWatch) -> tuple[Job, Row]:
    while True:
        with suppress(queue.Empty):
            arrival = arrivals.get(timeout=_LOOK_SECONDS)
            break
        watch.look()
    if isinstance(arrival, BaseException):
        raise arrival
    watch.end_wait()
    return arrival


def run_on_cluster(
    jobs: Sequence[Job], address: str, timeout: float | None, on_wait: OnWait
) -> Generator[tuple[Job, Row]]:
    """Each job with its row, as they finish. ``timeout`` bounds each wait for a first worker."""
    try:
        from distributed import Client
    except ImportError:
        raise SparseredError('a scheduler needs Dask: pip install ".[dask]"') from None
    try:
        client = Client(address, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise SparseredError(f"cannot reach a Dask scheduler at {address}: {error}") from None
    batch = secrets.token_hex(8)
    with client:
        futures: dict[Any, Job] = {}
        arrivals: _Arrivals = queue.SimpleQueue()
        watch = _WorkerWatch(client, address, timeout, on_wait)
        try:
            for number, job in enumerate(jobs):
                futures[client.submit(_run_job, batch, job, key=f"sparsered-{batch}-{number}")] = (
                    job
                )
            # Dask's calls wait for ever without workers, even to fetch a finished result.
            threading.Thread(target=_collect, args=(client, futures, arrivals), daemon=True).start()
            for _ in jobs:
                yield _next_arrival(arrivals, watch)
        except (CancelledError, OSError, ImportError, RuntimeError) as error:
            raise SparseredError(
                f"the Dask cluster at {address} failed ({type(error).__name__}: {error}); "
                + _RESUMES
            ) from None
        finally:
            if client.status == "running":
                with suppress(CancelledError, OSError, ImportError):
                    client.cancel(list(futures))
                    client.run(_end_batch, batch, on_error="ignore")
