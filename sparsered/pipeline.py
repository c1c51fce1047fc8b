"""``reduce``: which step runs when."""

from dataclasses import replace
from typing import Any

from sparsered._observation import Observe
from sparsered._precision import tolerance
from sparsered._request import Progress, announcer, check_mixable, observed
from sparsered._threads import Workers
from sparsered.errors import check_choice
from sparsered.lumping import alternate, ordinary_lumping, weighted_lumping
from sparsered.model import Model
from sparsered.reduction import PRESERVE, Reduction

METHODS = ("auto", "observable", "reachable", "effective")


def reduce(
    model: Model,
    preserve: str = "multi-time",
    method: str = "auto",
    observe: Observe = None,
    rtol: float | None = None,
    threads: int | None = None,
    progress: Progress | None = None,
    *,
    budget: float | None = None,
    weights: Any = None,
    complement: Any = None,
) -> Reduction:
    """The smallest equivalent model that the chosen method finds."""
    check_choice("preserve", preserve, PRESERVE)
    check_choice("method", method, METHODS)
    model = observed(model, observe)
    multi_time = preserve == "multi-time"
    if not multi_time:
        check_mixable(model)
    rtol = tolerance(model.precision, rtol)
    workers = Workers.for_size(threads, model.n_transitions)
    if method == "observable":
        result = ordinary_lumping(model, rtol, workers=workers)
    elif method == "reachable":
        result = weighted_lumping(model, rtol, multi_time, workers=workers)
    else:
        result = alternate(model, rtol, multi_time, workers, announcer(progress))[0]
    return replace(result, preserve=preserve)
