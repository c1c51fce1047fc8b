"""Running jobs on a Dask cluster.

A Dask worker hands each job to a process of its own, so that timeouts and crashes give the same
rows as on one machine. Dask itself moves the jobs of a lost worker to another.
"""

import secrets
import threading
from collections import defaultdict
from collections.abc import Generator, Sequence
from concurrent.futures import CancelledError
from contextlib import suppress

from sparsered.batching._job import Job, Row, failure
from sparsered.batching._workers import Pool
from sparsered.errors import SparseredError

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


def run_on_cluster(jobs: Sequence[Job], address: str) -> Generator[tuple[Job, Row]]:
    """Each job with its row, as they finish."""
    try:
        from distributed import Client, KilledWorker, as_completed
    except ImportError:
        raise SparseredError('a scheduler needs Dask: pip install ".[dask]"') from None
    try:
        client = Client(address, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise SparseredError(f"cannot reach a Dask scheduler at {address}: {error}") from None
    batch = secrets.token_hex(8)
    with client:
        futures = {}
        try:
            for number, job in enumerate(jobs):
                futures[client.submit(_run_job, batch, job, key=f"sparsered-{batch}-{number}")] = (
                    job
                )
            for future in as_completed(futures, loop=client.loop):
                try:
                    row = future.result()
                except KilledWorker:
                    row = failure("killed", "every Dask worker that took this model died")
                # A result that is still held would be computed again if its worker died.
                job = futures.pop(future)
                future.release()
                yield job, row
        except (CancelledError, OSError, ImportError, RuntimeError) as error:
            raise SparseredError(
                f"the Dask cluster at {address} failed ({type(error).__name__}: {error}); "
                "the finished rows are kept, and the same call resumes"
            ) from None
        finally:
            if client.status == "running":
                with suppress(CancelledError, OSError, ImportError):
                    client.cancel(list(futures))
                    client.run(_end_batch, batch, on_error="ignore")
