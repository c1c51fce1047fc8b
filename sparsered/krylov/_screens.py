"""Cheap signs that a Krylov step would merge nothing, so that it need not run.

A step ends once its space has closed. A stream that still gains a direction on a few states has not
closed on all of them. A screen only ever keeps states apart, and no lower bound rests on one.
"""

from enum import Enum, auto

import numpy as np

from sparsered._support import Array
from sparsered.kernels import streams
from sparsered.krylov import _views
from sparsered.krylov._basis import TooWide
from sparsered.krylov._budget import Budget
from sparsered.krylov._exact import (
    ExactSide,
    Stream,
    all_differ,
    is_rational,
    products,
    quotients,
    sparse,
)
from sparsered.krylov._floats import FloatStream
from sparsered.krylov._rank import Rank, basis_of
from sparsered.krylov._rarity import safe_tolerance
from sparsered.krylov._side import Side, batch_size
from sparsered.krylov._views import View

# A direction in floats counts if it stands this far above rounding, and above the tolerance.
_CLEAR, _CLEAR_TOLERANCES = 1e-8, 1e3
_UNDERFLOW = 1e-100
# A space that closes mostly does so within this many steps, and then the rest are saved.
_FIRST_LOOK = 6
# Floats take each step on the whole of a part, and have no cheaper view to turn to.
_FLOAT_SAVING = 1.5
# What a search in the graph costs, in steps.
_SEARCH_PRICE = 4


class Finding(Enum):
    #: The space has more dimensions than were asked about.
    WIDE = auto()
    #: The space tells all states apart.
    APART = auto()


def least_dimension(side: Side) -> int:
    """A lower bound on the dimension, from the depths, the labels and the symbols alone."""
    bound, classes = side.least_dimension, side.label_classes if side.forward else None
    # Each combination of labels has a part of the space to itself, with its own depths.
    if classes is not None and (n_classes := int(classes.max()) + 1) * bound <= side.n_states:
        pairs = np.bincount((side.depths + 1) * n_classes + classes)
        bound = max(bound, int(np.count_nonzero(pairs[n_classes:])))
    if (emission := side.emission if side.forward else side.model.emission) is None:
        return bound
    # States whose first symbols differ are independent.
    symbols = emission.indices[emission.indptr[:-1]]
    shown = np.bincount(symbols[side.depths >= 0] if side.forward else symbols)
    return max(bound, int(np.count_nonzero(shown)))


def screen(
    side: Side, rtol: float, steps: tuple[int, int], known: int, proving: Side, apart: bool = False
) -> Finding | None:
    """WIDE if the space is still growing after some steps: exact ones, and in floats.

    Floats count only if the numbers are no simple fractions, and if a proof on the side
    ``proving`` may use them. ``known`` is a lower bound on the dimension. With ``apart``, the
    search may end early with APART.
    """
    exact_steps, float_steps = steps
    if known > max(exact_steps, float_steps):
        return Finding.WIDE
    if not is_rational(side, rtol) and known <= float_steps:
        near = _views.near_start(side, float_steps, _FLOAT_SAVING)
        grows = (
            _is_deep(side, float_steps, near)
            or (near and _grows_in_floats(near, float_steps, rtol, known))
            or _is_deep(side, float_steps, None)
            or _grows_in_floats(_views.spread(side), float_steps, rtol, known)
        )
        if not grows and safe_tolerance(proving, rtol):
            return None
    if known > exact_steps:
        return Finding.WIDE
    near = _views.near_start(side, exact_steps)
    if (
        _is_deep(side, exact_steps, near)
        or _grows(near, exact_steps, rtol)
        or _is_deep(side, exact_steps, None)
        or _grows(_views.far_end(side, exact_steps), exact_steps, rtol)
        # Only a model that is thin at its start is likely to be so at its end.
        or (near and _grows(_views.near_end(side, exact_steps), exact_steps, rtol))
    ):
        return Finding.WIDE
    return _follow(_views.spread(side), exact_steps, rtol, apart)


def _is_deep(side: Side, steps: int, rival: View | None) -> bool:
    """Whether the graph alone outlasts the steps. False too if the rival is the cheaper try."""
    if rival and rival.work < _SEARCH_PRICE * side.n_states:
        return False
    return bool(side.deepest[0].max() >= steps)


def _grows(view: View | None, steps: int, rtol: float) -> bool:
    return view is not None and _follow(view, steps, rtol, apart=False) is Finding.WIDE


def _follow(view: View, steps: int, rtol: float, apart: bool) -> Finding | None:
    """Run an exact stream to that step, and see if its last vector is new on the watched states."""
    exact, n_states = ExactSide(view.side, rtol, Budget()), view.side.n_states
    stream, seen = Stream(exact, apart * (1 + view.side.forward), plan=view.plan), []
    # Forward, no stream tells states apart before it has reached them.
    due = max(_FIRST_LOOK, view.side.least_dimension) if apart else steps + 1
    while stream.steps <= steps:
        seen.append(stream.take(min(due, steps + 1) - stream.steps))
        if apart and stream.n_blocks() == n_states:
            return Finding.APART
        due += 2 + due // 5
    vectors = np.concatenate(seen)
    try:
        grows = Rank.sketched(vectors.shape[1], steps + 1, exact.budget).add(vectors)[-1]
    except TooWide:  # The sketch has missed a direction, so it shows nothing.
        return None
    return Finding.WIDE if grows else None


def _grows_in_floats(view: View, steps: int, rtol: float, known: int) -> bool:
    side, watched = view.side, view.plan.watched
    if steps >= len(watched):
        return False
    stream = FloatStream(side, n_watched=int(watched[-1]) + 1)
    seen, clear = stream.first[None, watched], max(_CLEAR, _CLEAR_TOLERANCES * rtol)
    for stop in (min(known + _FIRST_LOOK, steps), steps):
        while len(seen) <= stop:
            count = min(batch_size(side.cost, steps), stop + 1 - len(seen))
            seen = np.concatenate([seen, stream.take(count)[:, watched]])
        rests = streams.rests(np.array(seen.T, order="C"))
        idle = ~(rests > np.maximum(clear * np.linalg.norm(seen, axis=1), _UNDERFLOW))
        # Once the space has closed, rounding alone can make later vectors look new.
        if (idle[1:] & idle[:-1])[known:].any():
            return False
    return not idle[-1]


def effective_is_idle(forward: ExactSide, backward: ExactSide, most: int, known: int) -> bool:
    """Whether the effective subspace is all that is reachable, or else tells all states apart.

    ``known`` is a lower bound on its dimension.
    """
    rows, n_states = basis_of(forward, most), forward.side.n_states
    if (dim := len(rows)) <= known:
        return True
    stream = Stream(backward, n_mixes=2)
    for _ in stream.until(dim + 1):
        pass
    first, second = stream.mixes if dim == n_states else _projected(stream.mixes, rows, forward)
    return first is not None and second is not None and _apart(first, second)


def _apart(first: Array, second: Array) -> bool:
    return bool(second.all()) and all_differ(quotients(first, second))


def _projected(vectors: Array, rows: Array, exact: ExactSide) -> list[Array | None]:
    """Multiples of the orthogonal projections of the vectors onto the span of the rows.

    Clearing ``[rows @ v, 0]`` by the rows of ``[rows @ rows.T, rows]`` leaves that of v.
    """
    matrix, (dim, length) = sparse(rows), rows.shape
    exact.budget.spend(dim * len(matrix[2]))
    rank = Rank(dim + length, dim, exact.budget)
    rank.add(np.hstack([products(matrix, rows, dim), rows]))
    padded = np.hstack([products(matrix, vectors, dim), np.zeros_like(vectors)])
    rests = (rank.rest(row[None]) for row in padded)
    return [None if rest is None or rest[:dim].any() else rest[dim:] for rest in rests]
