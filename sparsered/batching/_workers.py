"""Worker processes, seen from outside. A process can be timed and killed, which a thread cannot.

They are plain subprocesses: ``multiprocessing`` would run the caller's script again, and is not
allowed inside a Dask worker.
"""

import json
import math
import queue
import signal
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from sparsered.batching._job import Job, Row, failure
from sparsered.errors import SparseredError

_START = (
    "import sys; sys.path[:] = sys.argv[1:]; from sparsered.batching._serve import serve; serve()"
)

#: Told when a worker begins and ends the one-time compile.
OnCompile = Callable[[bool], object]


class _Worker:
    """One process, which runs one job at a time."""

    def __init__(self) -> None:
        self._log = tempfile.TemporaryFile()  # noqa: SIM115
        self._process: Any = subprocess.Popen(
            [sys.executable, "-c", _START, *map(str, sys.path)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=self._log,
            # Out of Ctrl-C's reach, which would otherwise be recorded as the model's crash.
            start_new_session=True,
        )
        self._messages: queue.SimpleQueue[dict[str, Any] | None] = queue.SimpleQueue()
        self._ready = False
        threading.Thread(target=self._listen, daemon=True).start()

    @property
    def alive(self) -> bool:
        return self._process.poll() is None

    def _listen(self) -> None:
        with self._process.stdout as lines:
            for line in lines:
                with suppress(ValueError):  # A line cut off by the process's death.
                    self._messages.put(json.loads(line))
        self._messages.put(None)

    def run(self, job: Job, on_compile: OnCompile) -> Row:
        """The job's row. Its time runs only while the process is ready and not compiling."""
        with suppress(OSError):  # The end of its messages tells of a dead process.
            self._process.stdin.write(json.dumps(job).encode() + b"\n")
            self._process.stdin.flush()
        row: Row = {}
        left, compiling = job.timeout or math.inf, False
        while "status" not in row:
            timed, since = self._ready and not compiling, time.monotonic()
            try:
                wait = min(max(left, 0), threading.TIMEOUT_MAX) if timed else None
                message = self._messages.get(timeout=wait)
            except queue.Empty:
                self.kill()
                return row | failure("timeout", f"not finished after {job.timeout:g} s")
            left -= timed * (time.monotonic() - since)
            if message is None:
                if compiling:
                    on_compile(False)
                return row | self._death()
            if "compiling" in message:
                on_compile(compiling := message["compiling"])
            self._ready |= "ready" in message
            row |= message.get("row", {})
        return row

    def _death(self) -> Row:
        status = self._process.wait()
        self._log.seek(0)
        last_words = self._log.read().decode(errors="replace").strip().splitlines()[-1:]
        if status < 0:
            cause = f"was ended by signal {-status} ({signal.strsignal(-status)})"
        else:
            cause = ": ".join([f"exited with status {status}", *last_words])
            if not self._ready:  # No model is to blame, and every other would fare the same.
                raise SparseredError(f"a worker process could not start: it {cause}")
        return failure("killed", f"the worker process {cause}")

    def kill(self) -> None:
        self._process.kill()
        self._process.wait()

    def close(self) -> None:
        self.kill()
        with suppress(OSError):
            self._process.stdin.close()
        self._log.close()


class Pool:
    """Gives each calling thread a worker, and keeps the survivors for the next job."""

    def __init__(self) -> None:
        self._idle: list[_Worker] = []
        self._busy: set[_Worker] = set()
        self._closed = False
        self._lock = threading.Lock()

    def run(self, job: Job, on_compile: OnCompile = lambda _: None) -> Row:
        with self._lock:
            if self._closed:
                raise SparseredError("the batch has ended")
            while self._idle and not self._idle[-1].alive:
                self._idle.pop().close()
            worker = self._idle.pop() if self._idle else _Worker()
            self._busy.add(worker)
        try:
            return worker.run(job, on_compile)
        finally:
            with self._lock:
                self._busy.discard(worker)
                if self._closed:
                    worker.close()
                else:
                    self._idle.append(worker)

    def close(self) -> None:
        """End every process, also those at work."""
        with self._lock:
            self._closed = True
            for worker in self._busy:
                worker.kill()
            while self._idle:
                self._idle.pop().close()
