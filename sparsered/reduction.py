"""A reduction: a partition and a weight per state, the maps R and J, and the reduced model."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from operator import itemgetter
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from sparsered._arrays import Array, by_block, read_only
from sparsered._summary import html_table
from sparsered._validation import Checker, numeric
from sparsered.errors import SparseredError
from sparsered.model import Model

PRESERVE = ("multi-time", "single-time")


@dataclass(frozen=True)
class Step:
    """One stage of a reduction.

    ``side`` says why its merges are sound: ``"observable"`` (from every start), ``"reachable"``
    (the states of a block stay in a fixed ratio), ``"both"``, ``"effective"`` (only the
    observations from the model's starts are kept) or ``"given"`` (the caller's partition).
    ``residual`` is the largest relative difference that was taken for equality. ``finished``
    is false if the work budget ran out, in which case the step merged nothing.
    """

    name: str
    side: str
    states_before: int
    states_after: int
    seconds: float
    residual: float
    finished: bool = True


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Reduction:
    """The result of ``reduce``, ``lump`` or ``quotient``.

    Attributes
    ----------
    model : Model
        The reduced model. Row k of its ``initial`` is the image of row k of the original's.
    blocks : (n,) int32
        Block of each state, numbered by first appearance; -1 for a dropped state.
    weights : (n,) float64
        Share of each state in its block.
    steps : tuple of Step
    preserve : str
    lower_bound : int or None
        No equivalent model has fewer states.
    original_names, original_initial
        ``state_names`` and ``initial`` of the model that was reduced.
    error_lines : tuple of (offset, slope)
        Empty if the reduction is exact; else the lines in t whose minimum is ``error_bound``.
    """

    model: Model
    blocks: Array
    weights: Array
    steps: tuple[Step, ...]
    preserve: str = "multi-time"
    lower_bound: int | None = None
    original_names: tuple[str, ...] | None = None
    original_initial: csr_array | None = None
    error_lines: tuple[tuple[float, float], ...] = ()

    def __post_init__(self) -> None:
        object.__setattr__(self, "blocks", read_only(self.blocks))
        object.__setattr__(self, "weights", read_only(self.weights))

    @property
    def R(self) -> csr_array:
        """(d, n) matrix that sums each block: ``R @ p`` reduces a distribution."""
        return csr_array(by_block(self.blocks, np.ones(len(self.blocks)), self.model.n_states).T)

    @property
    def J(self) -> csr_array:
        """(n, d) matrix that spreads each block by weight. ``R @ J`` is the identity."""
        return by_block(self.blocks, self.weights, self.model.n_states)

    @property
    def approximate(self) -> bool:
        """True for the quotient by a partition that is not lumpable."""
        return bool(self.error_lines)

    @property
    def minimal(self) -> bool:
        """True only when the size is proven to be the smallest possible."""
        return self.lower_bound == self.model.n_states

    def error_bound(self, time: float) -> float:
        """Bound on the total variation error of the observation at that time; 0 if exact."""
        if not time >= 0:
            raise SparseredError(f"time must not be negative, but it is {time}")
        lines = (offset + (slope * time if slope else 0.0) for offset, slope in self.error_lines)
        return min(1.0, min(lines, default=0.0))

    @cached_property
    def members(self) -> tuple[tuple[Any, ...], ...]:
        """The states of each block, by name where they have names."""
        grouped = self.R
        states: Any = tuple(grouped.indices.tolist())
        if self.original_names is not None:
            states = pick(self.original_names, grouped.indices)
        bounds = grouped.indptr.tolist()
        return tuple(map(states.__getitem__, map(slice, bounds, bounds[1:])))

    def then(self, later: Reduction) -> Reduction:
        """Compose with a reduction of ``self.model``: R and J are multiplied."""
        if len(later.blocks) != self.model.n_states:
            raise SparseredError(
                f"the second reduction starts from {len(later.blocks):,} states, "
                f"but the first ends at {self.model.n_states:,}"
            )
        blocks, weights = self.blocks, self.weights
        if len(blocks) == self.model.n_states:
            blocks, weights = later.blocks, later.weights
        elif len(later.blocks) != later.model.n_states:
            # The appended entry is the one that the -1 of a dropped state selects.
            weights = weights * np.append(later.weights, 0.0)[blocks]
            blocks = np.append(later.blocks, np.int32(-1))[blocks]
        lines = self.error_lines or later.error_lines
        if self.error_lines and later.error_lines:
            lines = tuple((a + c, b + d) for a, b in self.error_lines for c, d in later.error_lines)
        single = "single-time" in (self.preserve, later.preserve)
        return replace(
            self,
            model=later.model,
            blocks=blocks,
            weights=weights,
            steps=self.steps + later.steps,
            preserve="single-time" if single else "multi-time",
            lower_bound=None if lines else later.lower_bound,
            error_lines=lines,
        )

    def _only(self, side: str) -> bool:
        merging = [step for step in self.steps if step.states_after < step.states_before]
        return not self.approximate and all(step.side in (side, "both") for step in merging)

    @property
    def _lumped(self) -> bool:
        """Whether lumpings made every merge, so that the blocks are invariant."""
        return all("lumping" in s.name for s in self.steps if s.states_after < s.states_before)

    def _refusal(self, what: str, why: str, remedy: str) -> SparseredError:
        why = "the reduction is approximate" if self.approximate else why
        return SparseredError(f"cannot {what} exactly: {why}; {remedy}")

    def reduce_distribution(self, distribution: Any) -> Array:
        """The reduced start that gives the same observations as a new start of the original.

        Exact after merges on the observable side, and otherwise for a mixture of the model's own
        starts, or after reachable lumping for a start that is spread as the weights are.
        """
        start = Checker(len(self.blocks), self.original_names).initial(distribution)
        if start.shape[0] != 1:
            raise SparseredError("reduce_distribution takes one state or one distribution")
        mass = start.toarray()[0]
        reduced = self.R @ mass
        if (
            self._only("observable")
            or (self._only("reachable") and self._lumped and _close(self.J @ reduced, mass))
            or (not self.approximate and _in_row_space(self.original_initial, mass))
        ):
            return reduced
        raise self._refusal(
            "reduce this distribution",
            "the reduction holds only from the model's own starts",
            'reduce with method="observable", or add the distribution to the model\'s initial',
        )

    def lift_distribution(self, distribution: Any) -> Array:
        """The original's state distribution, from the reduced model's at the same time."""
        if not self._only("reachable"):
            raise self._refusal(
                "lift a distribution",
                "states were merged whose probabilities are in no fixed ratio",
                'reduce with method="reachable"',
            )
        return self._per_block(distribution, "distribution")[..., self.blocks] * self.weights

    def lift_values(self, values: Any) -> Array:
        """Each state's answer, such as a reachability probability, from its block's."""
        if not self._only("observable") or not (self._lumped or self.preserve == "multi-time"):
            raise self._refusal(
                "lift per-state values",
                "states were dropped, or merged although their futures differ",
                'use lump(model), or reduce multi-time with method="observable"',
            )
        return self._per_block(values, "values")[..., self.blocks]

    def _per_block(self, values: Any, what: str) -> Array:
        array = numeric(values, what)
        if array.shape[-1:] != (self.model.n_states,):
            raise SparseredError(
                f"{what} needs one entry for each of {self.model.n_states} blocks, "
                f"but its shape is {array.shape}"
            )
        return array

    def _headline(self) -> str:
        marks = ["approximate" if self.approximate else self.preserve]
        if self.lower_bound is not None:
            marks.append("minimal" if self.minimal else f"lower bound {self.lower_bound:,}")
        if not all(step.finished for step in self.steps):
            marks.append("budget ran out, minimality unproven")
        return f"{len(self.blocks):,} -> {self.model.n_states:,} states ({', '.join(marks)})"

    def __repr__(self) -> str:
        return f"<Reduction {self._headline()}>"

    def _repr_html_(self) -> str:
        header = ("step", "states before", "states after", "seconds", "residual")
        rows = [
            (
                step.name + ("" if step.finished else " (out of budget)"),
                f"{step.states_before:,}",
                f"{step.states_after:,}",
                f"{step.seconds:.3f}",
                f"{step.residual:.1e}",
            )
            for step in self.steps
        ]
        return html_table(f"Reduction: {self._headline()}", header, rows)


def pick(names: tuple[str, ...], positions: Array) -> tuple[str, ...]:
    """The names at those positions."""
    if len(positions) == 1:
        return (names[positions[0]],)
    return itemgetter(*positions.tolist())(names)


def _close(first: Array, second: Array) -> bool:
    return bool(np.allclose(first, second, rtol=1e-12, atol=0))


def _in_row_space(rows: csr_array | None, target: Array) -> bool:
    """Whether a combination of the rows matches every entry of the target, however small."""
    from scipy.sparse.linalg import lsqr  # Slow to import, and rarely needed.

    if rows is None:
        return False
    # A row with mass where the target has none takes no part in a mixture.
    rows = rows[np.flatnonzero(rows @ (target == 0).astype(np.float64) == 0)]
    if not rows.shape[0]:
        return False
    support = np.flatnonzero(target)
    relative = csr_array(rows[:, support].multiply(1 / target[support]))
    relative = csr_array(relative.multiply(1 / relative.max(axis=1).toarray().reshape(-1, 1))).T
    ones = np.ones(len(support))
    return _close(relative @ lsqr(relative, ones, atol=0, btol=0, iter_lim=200)[0], ones)
