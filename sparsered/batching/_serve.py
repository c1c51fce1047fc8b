"""The inside of a worker process: jobs come in on stdin and messages leave on stdout, as JSON.

A message is ``{"ready": true}``, ``{"compiling": bool}``, or ``{"row": columns}``, in which the
``status`` column ends the job.
"""

import json
import math
import os
import queue
import sys
import threading
from collections.abc import Callable
from typing import Any

from sparsered._support import clock, collect_notices, describe_error, watch_compiler
from sparsered.batching._job import Job, Row, approximates, failure
from sparsered.errors import SparseredError
from sparsered.io import approximate_for, load_with_question
from sparsered.model import Model
from sparsered.pipeline import reduce


def serve() -> None:
    channel = os.fdopen(os.dup(1), "w")
    os.dup2(2, 1)  # What a library prints must not pass for a message.
    jobs: queue.SimpleQueue[Job] = queue.SimpleQueue()

    def send(**message: Any) -> None:
        channel.write(json.dumps(message) + "\n")
        channel.flush()

    def listen() -> None:
        for line in sys.stdin:
            jobs.put(Job(*json.loads(line)))
        os._exit(0)  # The batch is gone, however it ended, so stop even in the middle of a kernel.

    threading.Thread(target=listen, daemon=True).start()
    with watch_compiler(lambda compiling: send(compiling=compiling)):
        # Numba's set-up would otherwise be charged to the first model.
        reduce(Model([[0.5, 0.5], [0.5, 0.5]], emission=[0, 0], initial=0), budget=0)
        send(ready=True)
        while True:
            job = jobs.get()
            with collect_notices() as notices:
                try:
                    row = _run(job, lambda columns: send(row=columns))
                except Exception as error:  # Even a fault of ours costs only this model's row.
                    row = failure("error", describe_error(error))
            send(row=row | {"notices": "; ".join(notices) or None})


def _run(job: Job, send_early: Callable[[Row], None]) -> Row:
    path = job.path
    try:
        os.chdir(job.folder)
    except OSError:  # A cluster's machine may share the models' folder and not this one.
        path = os.path.join(job.folder, path)
    started = clock()
    model, question = load_with_question(path, **job.load_options)
    loaded = clock()
    send_early(  # The size is worth having even if the reduction never ends.
        {
            "type": model._kind(),
            "states": model.n_states,
            "transitions": model.n_transitions,
            "load_seconds": round(loaded - started, 6),
        }
    )
    options = dict(job.reduce_options)
    if question is not None and "observe" in options:
        raise SparseredError("the property chooses what is observed, so leave out --observe")
    if approximates(options):
        result = approximate_for(question, model, threads=1, **options)
        mode = "macrostates" if result.guarantee.measure == "groups" else result.preserve
    elif question is None:
        mode = options.setdefault("preserve", "multi-time")
        result = reduce(model, threads=1, **options)
    else:
        mode, result = question.reduce(model, threads=1, **options)
    return {
        "status": "ok",
        "reduced_states": result.model.n_states,
        "reduced_transitions": result.model.n_transitions,
        "lower_bound": None if result.lower_bound is None else int(result.lower_bound),
        "minimal": bool(result.minimal),
        "out_of_budget": not all(step.finished for step in result.steps),
        "residual": float(max((step.residual for step in result.steps), default=0.0)),
        "reduce_seconds": round(clock() - loaded, 6),
        "approximate": bool(result.approximate),
        "mode": mode,
        "reduced_property": question and question.on(result.model),
        "error_bound": float(result.error),
        "horizon": None if result.horizon == math.inf else float(result.horizon),
    }
