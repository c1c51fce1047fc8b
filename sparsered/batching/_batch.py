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
from sparsered.approximation import checked_request
from sparsered.batching._cluster import run_on_cluster
from sparsered.batching._discovery import entries, key_of, stamps
from sparsered.batching._job import Job, Row, approximates
from sparsered.batching._journal import Journal, complete, printable
from sparsered.batching._local import run_locally
from sparsered.batching._manifest import Entry, one_line
from sparsered.errors import SparseredError, check_choice, checked_budget, notice
from sparsered.io import checked_constants, load
from sparsered.model import Observe, requested, tolerance
from sparsered.pipeline import METHODS
from sparsered.reduction import PRESERVE

PathLike: TypeAlias = str | os.PathLike[str]


def batch(
    paths: PathLike | Iterable[PathLike],
    output: PathLike,
    *,
    preserve: str | None = None,
    method: str = "auto",
    observe: Observe = None,
    rtol: float | None = None,
    budget: float | None = None,
    error: float | None = None,
    states: int | None = None,
    horizon: float | None = None,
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
    paths : model files, folders to search for them, and manifests
        A manifest is a CSV with the columns ``file``, ``constants`` and ``property``.
    output : path ending in ``.csv`` or ``.jsonl``
    preserve, method, observe, rtol, budget
        As for ``reduce``. By default ``preserve`` is multi-time, or what a property needs.
    error, states, horizon
        With these the models are approximated, and ``preserve`` and ``observe`` too are as for
        ``approximate``. By default a property's time bound is the horizon.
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
    if any(limit is not None for limit in (error, states, horizon)):
        reducing = _approximate_options(reducing, checked_request(error, states, horizon))
    loading = _load_options(load_options or {})
    constants, property = (one_line(loading.pop(key, None)) for key in ("constants", "property"))
    defaults = {} if approximates(reducing) else {"preserve": "multi-time"}
    settings = json.dumps(defaults | reducing | loading, sort_keys=True)
    journal = Journal(_text(output))
    shared = [loading[k] for k in ("emission", "labels", "rewards", "initial") if k in loading]
    shared = [path for path in shared if isinstance(path, str) and os.path.isfile(path)]
    named = [paths] if isinstance(paths, str) or not isinstance(paths, Iterable) else paths
    excluded = [_text(output), str(journal.lock_path), *shared]
    models = entries(map(_text, named), excluded, constants, property)
    if not models:
        raise SparseredError("there is no model file among the paths")
    of_file = stamps({entry.path for entry in models}, shared)
    # The settings read alike whether multi-time was asked for or is the default.
    stamp_of = {e: of_file[e.path] + "p" * bool(e.property and preserve) for e in models}

    with journal.claimed():
        rows = _earlier_rows(journal, settings)
        waiting = [e for e in models if not _stands(rows.get(key_of(e)), stamp_of[e], retry)]
        if done := len(models) - len(waiting):
            notice(f"{output} has {done:,} of the {len(models):,} rows already")
        for entry in waiting:
            rows.pop(key_of(entry), None)
        journal.rewrite(rows.values())

        if waiting:
            limit = None if timeout is None else float(timeout)
            jobs = [
                Job(entry.path, os.getcwd(), reducing, loading | _asked(entry), limit, number)
                for number, entry in enumerate(waiting)
            ]
            tally = _Tally(announcer(progress), len(models), done)
            if scheduler is None:
                finished = run_locally(jobs, workers, tally.set_compiling)
            else:
                finished = run_on_cluster(jobs, scheduler, limit, tally.set_waiting)
            with closing(finished):
                for job, found in finished:
                    entry = waiting[job.number]
                    known = {"file": printable(entry.path), "name": entry.name, **_asked(entry)}
                    row = complete(found | known | {"settings": settings, "stamp": stamp_of[entry]})
                    journal.append(row)
                    rows[key_of(entry)] = row
                    tally.count()
        ours = [rows.pop(key_of(entry)) for entry in models]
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


def _asked(entry: Entry) -> dict[str, str | None]:
    return {"constants": entry.constants, "property": entry.property}


def _earlier_rows(journal: Journal, settings: str) -> dict[object, Row]:
    rows = journal.read()
    for row in rows:
        # An error row stands in nobody's way: the new settings may be the cure.
        if row["status"] == "ok" and row["settings"] != settings:
            raise SparseredError(
                f"{journal.path} holds results for the settings {row['settings']}, not "
                f"{settings}; remove it or name another"
            )
    return {
        key_of(Entry(row["file"], row["constants"], row["property"])): row
        for row in rows
        if row["settings"] == settings
    }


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
    preserve: str | None, method: str, observe: Any, rtol: float | None, budget: Any
) -> dict[str, Any]:
    """Checked here, so that one mistake does not become an error row for every model."""
    check_choice("method", method, METHODS)
    options: dict[str, Any] = {"method": method}
    if preserve is not None:
        check_choice("preserve", preserve, PRESERVE)
        options["preserve"] = preserve
    if (wanted := requested(observe)) is not None:
        options["observe"] = [k if k == v else {k: v} for k, v in sorted(wanted.items())]
    if rtol is not None:
        options["rtol"] = tolerance(0.0, rtol)
    if budget is not None:
        options["budget"] = checked_budget(budget)
    return options


def _approximate_options(reducing: dict[str, Any], request: dict[str, Any]) -> dict[str, Any]:
    options = {key: value for key, value in reducing.items() if (key, value) != ("method", "auto")}
    for name, value in options.items():
        if name in ("method", "rtol", "budget") or value == "untimed":
            raise SparseredError(
                f"{name}={value!r} (--{name}) is for exact reduction; leave out either that, or "
                "the error and the states"
            )
    return options | {key: value for key, value in request.items() if value is not None}


def _load_options(given: Mapping[str, Any]) -> dict[str, Any]:
    """Those that differ from the defaults, in JSON's types."""
    parameters = dict(list(inspect.signature(load).parameters.items())[1:])
    options = {}
    for name, value in given.items():
        check_choice("each key of load_options", name, parameters)
        if isinstance(value, os.PathLike):
            value = os.fspath(value)
        if name == "constants":
            value = ",".join(map("=".join, checked_constants(value).items())) or None
        if name == "property" and not isinstance(value, str | None):
            raise SparseredError(f"property must be a text, not {type(value).__name__}")
        if not isinstance(value, str | int | None):
            raise SparseredError(
                f"in a batch, {name} must be a text, a path, a whole number or a flag, "
                f"not {type(value).__name__}"
            )
        if value is not parameters[name].default:
            options[name] = value
    return options
