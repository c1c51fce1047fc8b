"""Ways to follow a stream on a few states, at less than the price of all.

What a state holds at the last step depends only on the states that lie near enough to it. And a
state holds 0 until the stream has come there from a seed.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from sparsered._support import Array, from_parts, parts
from sparsered.kernels.graph import distances
from sparsered.kernels.modular import Plan
from sparsered.krylov._exact import plan_of
from sparsered.krylov._side import Side
from sparsered.model import derive

# At an end of the model, a few states are watched for each step, and some more.
_SPARE_STATES, _LAST_STATES_PER_STEP = 48, 8
_SPREAD_STATES = 512
# A view that saves less than this factor is not worth a try.
_SAVING, _BAND_SAVING = 3, 2


class View(NamedTuple):
    """A side whose stream, run by the plan, is right on the watched states up to a given step."""

    side: Side
    plan: Plan

    @property
    def work(self) -> int:
        """How many states are renewed, in all steps together."""
        return int(np.diff(self.plan.spans).sum())


def spread(side: Side) -> View:
    """All states, of which a sample is watched."""
    states = np.arange(side.n_states, dtype=np.uint32)
    return View(side, plan_of(states, states[:: side.n_states // _SPREAD_STATES | 1]))


def near_start(side: Side, steps: int, saving: float = _SAVING) -> View | None:
    """Backward, the first states. Little lies ahead of them if a search has numbered the model."""
    model, done, sizes = side.model, 0, [size := steps + _SPARE_STATES]
    if side.forward or size > side.n_states:
        return None
    indptr, indices = (transition := model.transition).indptr, transition.indices
    for _ in range(steps):
        done, size = size, 1 + int(indices[indptr[done] : indptr[size]].max(initial=size - 1))
        sizes.insert(0, size)
        if saving * sum(sizes) > (steps + 1) * side.n_states:
            return None

    def first_rows(matrix: csr_array, filled: int, n_columns: int) -> csr_array:
        stop = matrix.indptr[filled]
        bounds = np.minimum(matrix.indptr[: size + 1], stop)
        return from_parts(bounds, matrix.indices[:stop], matrix.data[:stop], n_columns)

    emission = model.emission
    part = derive(
        model,
        transition=first_rows(transition, done, size),
        emission=None if emission is None else first_rows(emission, size, emission.shape[1]),
        initial=None,
        state_names=None,
        **{
            field: {name: values[:size] for name, values in getattr(model, field).items()}
            for field in ("labels", "rewards", "transition_rewards")
        },
    )
    states, spans = np.arange(size, dtype=np.uint32), [(0, stop) for stop in sizes]
    return View(replace(side, model=part), plan_of(states, states[: sizes[-1]], spans))


def near_end(side: Side, steps: int) -> View | None:
    """Backward, the last states. In a long chain of like stages, only they see where it ends."""
    if side.forward:
        return None
    last = np.zeros(side.n_states, bool)
    last[-(_LAST_STATES_PER_STEP * steps + _SPARE_STATES) :] = True
    order, ends = _by_level(distances(parts(side.model.transition), last), steps)
    return _if_cheap(
        side, order, order[: ends[0]], np.column_stack([np.zeros_like(ends), ends[::-1]])
    )


def far_end(side: Side, steps: int) -> View | None:
    """The states that the stream comes to last.

    If that is k steps before the end, every state matters for only k + 1 steps.
    """
    levels, output = side.deepest
    if output is not None:
        side = replace(side, conditioned=False, output=output)
    if _SAVING * (late := steps - int(levels.max())) > steps:
        return None
    order, ends = _by_level(levels, steps)
    watched = order[-(2 * max(late, 0) + _SPARE_STATES // 2) :]
    oldest = np.arange(steps + 1) - steps + levels[watched[0]]
    starts = np.append(0, ends)[np.maximum(oldest, 0)]
    return _if_cheap(side, order, watched, np.column_stack([starts, ends]))


def _by_level(levels: Array, most: int) -> tuple[Array, Array]:
    """The states of the levels from 0 to ``most`` in that order, and where each level ends."""
    states = np.flatnonzero(levels.view(np.uint32) <= most)
    keys = levels[states].astype(np.min_scalar_type(most))  # Narrow keys get a radix sort.
    return states[np.argsort(keys, kind="stable")], np.bincount(keys, minlength=most + 1).cumsum()


def _if_cheap(side: Side, order: Array, watched: Array, spans: Array) -> View | None:
    if _BAND_SAVING * np.diff(spans).mean() > side.n_states:
        return None
    return View(side, plan_of(order, watched, spans))
