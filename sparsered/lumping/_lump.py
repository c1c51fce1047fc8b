"""``lump``: one lumping of a chosen kind."""

from dataclasses import replace
from typing import Any

from sparsered._support import Array, Progress, Workers, announcer
from sparsered.errors import check_choice, notice
from sparsered.lumping._ordinary import ordinary_lumping
from sparsered.lumping._weak import observed_untimed, untimed_tolerance, weak_lumping
from sparsered.lumping._weighted import weighted_lumping
from sparsered.model import Model, Observe, observed, tolerance
from sparsered.reduction import Attempt, Guarantee, Reduction, as_blocks, at_tolerance
from sparsered.refinement import (
    Partition,
    by_outputs,
    refine_backward,
    refine_forward,
    split_by_starts,
    split_by_symbols,
)
from sparsered.solvers import closed_classes

KINDS = ("ordinary", "exact", "strict", "weighted", "weak")


def lump(
    model: Model,
    kind: str = "ordinary",
    partition: Any = None,
    observe: Observe = None,
    rtol: float | None = None,
    *,
    threads: int | None = None,
    progress: Progress | None = None,
) -> Reduction:
    """The coarsest lumping of one kind that keeps the observations.

    Parameters
    ----------
    kind : str
        ``"ordinary"``: the states of a block send the same mass into every block. This holds from
        every start, and keeps per-state answers. ``"exact"``: they receive the same mass from
        every block, and each start weighs them equally. ``"strict"``: both. ``"weighted"``: they
        receive in a fixed ratio from the model's starts; unreachable states are dropped.
        ``"weak"``: they go the same way once they leave the block, and earn the same until then.
        This holds from every start, but keeps no clock, and the result is a DTMC.
    partition : a block per state, or lists of states or names
        Where to start: states in different blocks stay apart.
    observe, rtol, threads, progress
        As for ``reduce``.

    Examples
    --------
    >>> import sparsered as sr
    >>> oz = sr.Model([[0.5, 0.25, 0.25], [0.5, 0, 0.5], [0.25, 0.25, 0.5]], emission=[0, 1, 0])
    >>> sr.lump(oz).blocks.tolist()
    [0, 1, 0]
    """
    check_choice("kind", kind, KINDS)
    if weak := kind == "weak":
        model = observed_untimed(model, observe, partitioned=partition is not None)
    else:
        model = observed(model, observe, state_by_default=partition is None)
    start = None if partition is None else as_blocks(model, partition)
    rtol = untimed_tolerance(model, rtol) if weak else tolerance(model.precision, rtol)
    workers = Workers.for_size(threads, model.n_transitions)
    announcer(progress)(f"{kind} lumping of {model.n_states:,} states")
    if model.initial is None and kind == "weighted":
        notice("weighted lumping merges nothing when every start is allowed; pass initial=")

    def run(rtol: float) -> Reduction:
        if weak:
            return weak_lumping(model, rtol, start, workers)
        if kind == "ordinary":
            return ordinary_lumping(model, rtol, start, workers)
        if kind == "weighted":
            return weighted_lumping(model, rtol, True, start, workers)
        return _unweighted(model, kind, rtol, start, workers)

    return at_tolerance(model, rtol, run)


def _unweighted(
    model: Model, kind: str, rtol: float, start: Array | None, workers: Workers
) -> Reduction:
    strict = kind == "strict"
    attempt = Attempt(model, "strict" if strict else "weighted", name=f"{kind} lumping")
    if strict:
        partition = by_outputs(model, rtol, start)
    else:
        partition = Partition(model.n_states, rtol, start)
        split_by_symbols(partition, model)
    if (starts := model.initial) is not None:
        split_by_starts(partition, starts, None)
    refine_backward(partition, model, None, workers)
    while strict:
        before = partition.n_blocks
        refine_forward(partition, model, workers)
        if partition.n_blocks == before:
            break
        refine_backward(partition, model, None, workers)
    if starts is None and not strict and not partition.discrete:
        notice(
            "the model has no initial distribution, and an exact lumping holds only from starts "
            "that weigh the states of each block equally"
        )
    result = attempt.merge(partition.blocks(), None, partition.residual)
    if not strict or starts is not None or partition.discrete:
        return result
    # It holds from every start, but most of these are not spread as the weights are.
    lifts = "long run" if closed_classes(model.transition).max() == 0 else "spread starts"
    return replace(result, guarantee=result.guarantee & Guarantee(lifts=lifts))
