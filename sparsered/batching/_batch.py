"""``batch``: which models still need to run, and where their rows go."""

import inspect
import json
import numbers
import os
import threading
from collections.abc import Iterable, Mapping
from contextlib import closing
from typing import Any, TypeAlias

from sparsered._support import Progress, announcer
from sparsered.batching._cluster import run_on_cluster
from sparsered.batching._discovery import identity, model_files, stamps
from sparsered.batching._job import Job, Row
from sparsered.batching._journal import Journal, complete, printable
from sparsered.batching._local import run_locally
from sparsered.errors import SparseredError, check_choice, checked_budget, notice
from sparsered.io import load
from sparsered.model import Observe, tolerance
from sparsered.pipeline import METHODS
from sparsered.reduction import PRESERVE

PathLike: TypeAlias = str | os.PathLike[str]


def batch(
    paths: PathLike | Iterable[PathLike],
    output: PathLike,
    *,
    preserve: str = "multi-time",
    method: str = "auto",
    observe: Observe = None,
    rtol: float | None = None,
    budget: float | None = None,
    load_options: Mapping[str, Any] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    timeout: float | None = None,
    retry: bool = False,
    progress: Progress | None = None,
) -> list[Row]:
    """Reduce many files, and return one row for each, in their order.

    A model that fails, runs out of time or kills its process gets an error row, and the rest go
    on. A model that already has its row in ``output`` is not run again unless its files changed.
    An ``output`` that another batch is writing to is refused.

    Parameters
    ----------
    paths : model files, and folders to search for them
    output : path ending in ``.csv`` or ``.jsonl``
    preserve, method, observe, rtol, budget
        As for ``reduce``.
    load_options : arguments of ``load``, as texts, paths, numbers and flags
    workers : int
        Local processes, by default one for each core.
    scheduler : str
        Address of a Dask scheduler to run on instead. Its workers must see the same files.
    timeout : float
        Seconds allowed for reading and reducing one model, without the one-time compile. It is
        also the longest wait for a cluster that has no workers, after which the batch raises.
    retry : bool
        Run again the models that have an error row.
    progress : function of one text
    """
    _check_running(workers, scheduler, timeout)
    reducing = _reduce_options(preserve, method, observe, rtol, budget)
    loading = _load_options(load_options or {})
    settings = json.dumps(reducing | loading, sort_keys=True)
    journal = Journal(_text(output))
    shared = [loading[k] for k in ("emission", "labels", "initial") if k in loading]
    shared = [path for path in shared if isinstance(path, str) and os.path.isfile(path)]
    named = [paths] if isinstance(paths, str) or not isinstance(paths, Iterable) else paths
    files = model_files(map(_text, named), exclude=[_text(output), str(journal.lock_path), *shared])
    if not files:
        raise SparseredError("there is no model file among the paths")
    stamp_of = stamps(files, shared)

    with journal.claimed():
        rows = _earlier_rows(journal, settings)
        waiting = [
            path for path in files if not _stands(rows.get(identity(path)), stamp_of[path], retry)
        ]
        if len(waiting) < len(files):
            notice(f"{output} has {len(files) - len(waiting):,} of the {len(files):,} rows already")
        for path in waiting:
            rows.pop(identity(path), None)
        journal.rewrite(rows.values())

        if waiting:
            limit = None if timeout is None else float(timeout)
            jobs = [Job(path, os.getcwd(), reducing, loading, limit) for path in waiting]
            tally = _Tally(announcer(progress), len(files), len(files) - len(jobs))
            if scheduler is None:
                finished = run_locally(jobs, workers, tally.set_compiling)
            else:
                finished = run_on_cluster(jobs, scheduler, limit, tally.set_waiting)
            with closing(finished):
                for job, found in finished:
                    known = {"file": printable(job.path), "settings": settings}
                    row = complete(found | known | {"stamp": stamp_of[job.path]})
                    journal.append(row)
                    rows[identity(job.path)] = row
                    tally.count()
        ours = [rows.pop(identity(path)) for path in files]
        journal.rewrite([*rows.values(), *ours])
    return ours


class _Tally:
    """Tells ``progress`` how far the batch is."""

    def __init__(self, announce: Progress, total: int, done: int) -> None:
        self._announce, self._total, self._done, self._compiling = announce, total, done, 0
        self._waiting = False
        self._lock = threading.Lock()
        self._change()

    def count(self) -> None:
        self._change(done=1)

    def set_compiling(self, compiling: bool) -> None:
        self._change(compiling=1 if compiling else -1)

    def set_waiting(self, waiting: bool) -> None:
        self._waiting = waiting
        self._change()

    def _change(self, done: int = 0, compiling: int = 0) -> None:
        with self._lock:
            self._done += done
            self._compiling += compiling
            aside = ", compiling kernels (first use only)" if self._compiling else ""
            aside += ", waiting for a worker" if self._waiting else ""
            self._announce(f"{self._done:,} of {self._total:,} models done{aside}")


def _earlier_rows(journal: Journal, settings: str) -> dict[str, Row]:
    rows = journal.read()
    for row in rows:
        # An error row stands in nobody's way: the new settings may be the cure.
        if row["status"] == "ok" and row["settings"] != settings:
            raise SparseredError(
                f"{journal.path} holds results for the settings {row['settings']}, not "
                f"{settings}; remove it or name another"
            )
    return {identity(row["file"]): row for row in rows if row["settings"] == settings}


def _stands(row: Row | None, stamp: str, retry: bool) -> bool:
    return row is not None and row["stamp"] == stamp and (row["status"] == "ok" or not retry)


def _text(path: Any) -> str:
    if not isinstance(path, str | os.PathLike) or "\0" in os.fsdecode(path) or path == "":
        raise SparseredError(f"expected the path of a file or folder, not {path!r}")
    return os.fsdecode(path)


def _check_running(workers: Any, scheduler: Any, timeout: Any) -> None:
    if workers is not None and not (isinstance(workers, numbers.Integral) and int(workers) > 0):
        raise SparseredError(f"workers must be a whole number from 1, not {workers!r}")
    if timeout is not None and not (isinstance(timeout, numbers.Real) and float(timeout) > 0):
        raise SparseredError(f"timeout must be a positive number of seconds, not {timeout!r}")
    if scheduler is not None and not (isinstance(scheduler, str) and scheduler):
        raise SparseredError(f"scheduler must be a Dask scheduler's address, not {scheduler!r}")
    if scheduler is not None and workers is not None:
        raise SparseredError("a cluster has its own workers, so give either scheduler or workers")


def _reduce_options(
    preserve: str, method: str, observe: Any, rtol: float | None, budget: Any
) -> dict[str, Any]:
    """Checked here, so that one mistake does not become an error row for every model."""
    check_choice("preserve", preserve, PRESERVE)
    check_choice("method", method, METHODS)
    options: dict[str, Any] = {"preserve": preserve, "method": method}
    if observe is not None:
        single = isinstance(observe, str) or not isinstance(observe, Iterable)
        names = [observe] if single else list(observe)
        if not all(isinstance(name, str) for name in names):
            raise SparseredError(f"observe must be a name or a list of names, not {observe!r}")
        options["observe"] = sorted(set(names))
    if rtol is not None:
        options["rtol"] = tolerance(0.0, rtol)
    if budget is not None:
        options["budget"] = checked_budget(budget)
    return options


def _load_options(given: Mapping[str, Any]) -> dict[str, Any]:
    """Those that differ from the defaults, in JSON's types."""
    parameters = dict(list(inspect.signature(load).parameters.items())[1:])
    options = {}
    for name, value in given.items():
        check_choice("each key of load_options", name, parameters)
        if isinstance(value, os.PathLike):
            value = os.fspath(value)
        if not isinstance(value, str | int | None):
            raise SparseredError(
                f"in a batch, {name} must be a text, a path, a whole number or a flag, "
                f"not {type(value).__name__}"
            )
        if value is not parameters[name].default:
            options[name] = value
    return options
