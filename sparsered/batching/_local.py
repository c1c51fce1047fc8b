"""Running jobs in processes on this machine."""

import os
from collections.abc import Generator, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed

from sparsered.batching._job import Job, Row
from sparsered.batching._workers import OnCompile, Pool


def run_locally(
    jobs: Sequence[Job], workers: int | None, on_compile: OnCompile
) -> Generator[tuple[Job, Row]]:
    """Each job with its row, as they finish."""
    if workers is None:
        affinity = getattr(os, "sched_getaffinity", None)
        workers = len(affinity(0)) if affinity else os.cpu_count() or 1
    pool, threads = Pool(), ThreadPoolExecutor(workers)
    try:
        futures = {threads.submit(pool.run, job, on_compile): job for job in jobs}
        for future in as_completed(futures):
            yield futures[future], future.result()
    finally:
        pool.close()
        threads.shutdown(cancel_futures=True)
