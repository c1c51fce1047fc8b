"""``approximate``: reduce exactly, fit the core that is left, and state the error."""

import math
import numbers
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from sparsered._support import Progress, Workers, announcer
from sparsered.approximation._estimate import Estimate
from sparsered.approximation._fit import Fit
from sparsered.approximation.curves import approximate_curves
from sparsered.approximation.macrostates import macrostates
from sparsered.approximation.sequences import approximate_sequences
from sparsered.errors import LimitError, SparseredError, check_choice
from sparsered.model import DEFAULT_RTOL, Model, Observe, check_mixable, observed
from sparsered.pipeline import reduce
from sparsered.reduction import Attempt, Guarantee, Merge, Reduction, compose, unchanged

_PRESERVE = ("multi-time", "single-time")
_FITS: dict[str, Callable[..., Fit]] = {
    "curves": approximate_curves,
    "divergence": approximate_sequences,
    "groups": macrostates,
}
# On more transitions, the Krylov steps cost more than the fit gains from them.
_FEW_TRANSITIONS = 10_000


def approximate(
    model: Model,
    *,
    error: float | None = None,
    states: int | None = None,
    horizon: float | None = None,
    preserve: str | None = None,
    observe: Observe = None,
    threads: int | None = None,
    progress: Progress | None = None,
) -> Reduction:
    """A small stochastic model that follows the given one within a proven error.

    The bound is the result's ``error``, and holds up to its ``horizon``. Where no approximation
    is needed, or none meets the error, the result is exact.

    Parameters
    ----------
    error : float
        Single-time: from each start and at every time, each output's expected value is off by at
        most this share of its largest. Multi-time: the Kullback-Leibler divergence between the
        laws of the observed sequences, in nats per step or unit of time. Macrostates: the largest
        difference in a group's probability.
    states : int
        The most states. With ``error`` too, both are met, or the message says what was reached.
    horizon : float
        In steps or units of time. By default, until the model has settled.
    preserve : "single-time" or "multi-time"
        By default multi-time with an emission, and single-time with only labels or rewards. A
        model with none of these is grouped into its ``states`` slowest macrostates.
    observe, threads, progress
        As for ``reduce``.

    Examples
    --------
    >>> from sparsered import gallery
    >>> result = approximate(gallery.tandem(31), error=1e-3, horizon=1)
    >>> result.model.n_states < len(result.blocks) / 10, result.error <= 1e-3
    (True, True)
    """
    if preserve is not None:
        check_choice("preserve", preserve, _PRESERVE)
    model = observed(model, observe, state_by_default=preserve is not None)
    request = checked_request(error, states, horizon, model.continuous)
    workers, announce = Workers.for_size(threads, model.n_transitions), announcer(progress)
    kept = [*model.labels, *model.rewards, *model.transition_rewards]
    measure = _measure(model, preserve, bool(kept))
    promised = Guarantee(preserve="multi-time" if measure == "divergence" else "single-time")

    def exactly(source: Model, preserve: str, budget: float | None = None) -> Reduction:
        options: dict[str, Any] = {"budget": budget, "threads": threads, "progress": progress}
        # What the wider tolerance of rounded data merges would add an error that nothing measures.
        result = reduce(source, preserve, observe=kept, rtol=DEFAULT_RTOL, **options)
        return replace(result, steps=tuple(step for step in result.steps if step.finished))

    def as_asked(exact: Reduction) -> Reduction:
        bound = exact.lower_bound if exact.preserve == promised.preserve else None
        return replace(exact, guarantee=exact.guarantee & promised, lower_bound=bound)

    few = model.n_transitions <= _FEW_TRANSITIONS
    if measure == "groups":
        first = unchanged(model)
    else:  # Multi-time keeps labels as labels.
        first = exactly(model, "multi-time", None if few else 0)
    core = first.model
    if core.n_states == 1 or (error is None and states is not None and core.n_states <= states):
        return as_asked(first)
    attempt = Attempt(core, "given", name="macrostates" if measure == "groups" else "approximation")
    try:
        fit = _FITS[measure](
            core,
            **request,
            workers=workers.for_work(core.n_transitions),
            progress=Estimate(announce),
        )
    except SparseredError as refusal:
        # What no fit reaches in so few states, the Krylov steps may reach exactly.
        if isinstance(refusal, LimitError) or states is None or measure == "groups":
            raise
        if (exact := exactly(core, promised.preserve)).model.n_states > states:
            raise
        return compose(first, exact)
    step = attempt.merge(fit.blocks, fit.weights)
    most = states if error is None and states else step.model.n_states
    for mode in _untried(core, measure, few, fitted=step.model is not core):
        small = (exact := exactly(core, mode)).model
        if small.n_states <= most and small.labels.keys() >= step.model.labels.keys():
            return as_asked(compose(first, exact))
    if step.model is core:
        return as_asked(first)
    guarantee = replace(
        promised,
        starts=_starts(core, measure),
        values=_starts(core, measure) == "all",
        block_masses=measure == "groups",
        lifts="nothing",
        error_lines=((_variation(core, fit, measure), 0.0),),
        measure=measure,
        error=float(fit.error),
        horizon=float(fit.horizon),
    )
    evidence = (Merge("given", step.blocks, step.weights),)
    return compose(
        first, replace(step, guarantee=guarantee, certificate=evidence, trials=fit.trials)
    )


def checked_request(
    error: Any, states: Any, horizon: Any, continuous: bool = True
) -> dict[str, Any]:
    """The three limits as plain numbers."""

    def is_real(value: Any) -> bool:
        return isinstance(value, numbers.Real) and not isinstance(value, bool)

    def is_size(value: Any) -> bool:
        try:
            return is_real(value) and 0 <= float(value) < math.inf
        except OverflowError:
            return False

    if error is None and states is None:
        raise SparseredError("approximate needs error= (--error), states= (--states) or both")
    if error is not None and not is_size(error):
        raise SparseredError(f"error must be a finite number from 0, not {error!r}")
    if states is not None and not (is_real(states) and states >= 1 and states % 1 == 0):
        raise SparseredError(f"states must be a whole number from 1, not {states!r}")
    if horizon is not None and not is_size(horizon):
        raise SparseredError(
            f"horizon must be a finite time from 0, not {horizon!r}; without one, the model runs "
            "until it has settled"
        )
    if horizon is not None and not continuous and horizon % 1:
        raise SparseredError(
            f"a discrete-time model's horizon counts steps, so it cannot be {horizon}"
        )
    return {
        "error": None if error is None else float(error),
        "states": None if states is None else int(states),
        "horizon": None if horizon is None else float(horizon),
    }


def _measure(model: Model, preserve: str | None, has_outputs: bool) -> str:
    if model.emission is None and not has_outputs:
        return "groups"
    if preserve == "multi-time" or (preserve is None and model.emission is not None):
        return "divergence"
    check_mixable(model)
    return "curves"


def _untried(core: Model, measure: str, few: bool, fitted: bool) -> list[str]:
    """The modes in which an exact reduction of the core may still do better than the fit."""
    if measure == "groups" or (fitted and not few):
        return []
    has_sequences = bool(core.labels) or core.emission is not None
    return ["single-time"] * (measure == "curves" and has_sequences) + ["multi-time"] * (not few)


def _starts(core: Model, measure: str) -> str:
    if core.initial is not None:
        return "own"
    return "spread" if measure == "groups" else "all"


def _variation(core: Model, fit: Fit, measure: str) -> float:
    """What the error implies for ``error_bound``, where a reward is relative to its range."""
    rewards = [*core.rewards.values(), *core.transition_rewards.values()]
    if measure == "groups":
        return fit.error * (int(fit.blocks.max()) + 1) / 2
    if measure == "divergence":  # Pinsker's inequality, which says nothing of rewards.
        return 1.0 if rewards else math.sqrt(fit.error * (fit.horizon or 1) / 2)
    halves = [values / 2 for values in rewards]  # Their range cannot overflow.
    scales = [np.abs(values).max() / np.ptp(values) for values in halves if np.ptp(values)]
    n_symbols = 0 if core.emission is None else core.emission.shape[1]
    return fit.error * float(max(1, n_symbols / 2, *scales))
