"""A reduction: a partition and a weight per state, the maps R and J, and the reduced model."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from operator import itemgetter
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from sparsered._support import Array, by_block, html_table, read_only
from sparsered.errors import SparseredError, notice
from sparsered.model import Model, Validator, Variables, derive, numeric
from sparsered.reduction._cancellation import FULL_CANCELLATION, MOST_CANCELLATION
from sparsered.reduction._foreign import foreign_part, foreign_untimed
from sparsered.reduction._guarantee import RULES, Guarantee, Lines, Merge
from sparsered.reduction._starts import as_mixture, close, same_rows


@dataclass(frozen=True)
class Step:
    """One stage of a reduction.

    ``side`` says why its merges are sound: ``"observable"`` (from every start), ``"reachable"``
    (the states of a block stay in a fixed ratio), ``"both"``, ``"effective"`` (only the
    observations from the model's starts are kept) or ``"given"`` (the caller's partition).
    ``residual`` is the largest relative difference that was taken for equality. ``finished``
    is false if the step gave up and merged nothing: with ``too_large`` at a limit on memory, and
    otherwise as the work budget ran out. A step is only a record: see ``Reduction.guarantee``.
    """

    name: str
    side: str
    states_before: int
    states_after: int
    seconds: float
    residual: float
    finished: bool = True
    too_large: bool = False

    @property
    def remark(self) -> str:
        return "" if self.finished else "too large" if self.too_large else "out of budget"


@dataclass(frozen=True, eq=False, repr=False, init=False)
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
    guarantee : Guarantee
        What is kept, from which starts, and which ways back hold. ``preserve``, ``approximate``
        and ``error_lines`` are read from it.
    certificate : tuple of Merge, or None
        What ``equivalent`` needs to prove the result step by step.
    lower_bound : int or None
        No equivalent model has fewer states.
    original_names, original_initial, original_variables
        ``state_names``, ``initial`` and ``variables`` of the model that was reduced.
    trials : tuple of (int, float)
        Each size that ``approximate`` tried, with its error.
    """

    model: Model
    blocks: Array
    weights: Array
    steps: tuple[Step, ...]
    guarantee: Guarantee
    certificate: tuple[Merge, ...] | None
    lower_bound: int | None
    original_names: tuple[str, ...] | None
    original_initial: csr_array | None
    original_variables: Variables
    trials: tuple[tuple[int, float], ...]
    # How far the terms of a reward's means outweigh them. A later reduction cannot see this.
    _cancellation: float

    def __init__(
        self,
        *,
        model: Model,
        blocks: Array,
        weights: Array,
        steps: tuple[Step, ...],
        preserve: str | None = None,
        lower_bound: int | None = None,
        original_names: tuple[str, ...] | None = None,
        original_initial: csr_array | None = None,
        original_variables: Variables | None = None,
        error_lines: Lines | None = None,
        guarantee: Guarantee | None = None,
        certificate: tuple[Merge, ...] | None = None,
        trials: tuple[tuple[int, float], ...] = (),
        _cancellation: float = 1.0,
    ) -> None:
        if guarantee is None:
            guarantee = _unstated(steps, preserve, model.initial is not None)
        if preserve is not None:
            guarantee = replace(guarantee, preserve=preserve)
        if error_lines is not None:
            guarantee = replace(guarantee, error_lines=tuple(error_lines))
        vars(self).update(
            model=model,
            blocks=read_only(blocks),
            weights=read_only(weights),
            steps=steps,
            guarantee=guarantee,
            certificate=certificate,
            lower_bound=lower_bound,
            original_names=original_names,
            original_initial=original_initial,
            original_variables={k: read_only(v) for k, v in (original_variables or {}).items()},
            trials=trials,
            _cancellation=_cancellation,
        )

    def __setstate__(self, fields: dict[str, Any]) -> None:
        fields.pop("members", None)
        Reduction.__init__(self, **fields)

    @property
    def preserve(self) -> str:
        return self.guarantee.preserve

    @property
    def error_lines(self) -> Lines:
        """Empty if the reduction is exact; else the lines in t whose minimum is ``error_bound``."""
        return self.guarantee.error_lines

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
        """True if states were merged that are not exactly alike."""
        return not self.guarantee.exact

    @property
    def error(self) -> float:
        """The proven bound, in the units of ``approximate``'s ``error``; 0 if exact.

        For other approximate results it is ``error_bound`` at the horizon.
        """
        if self.guarantee.measured or self.guarantee.exact:
            return self.guarantee.error
        return self.error_bound(self.horizon)

    @property
    def horizon(self) -> float:
        """The time up to which ``error`` holds."""
        return self.guarantee.horizon

    @property
    def minimal(self) -> bool:
        """True only when the size is proven to be the smallest possible."""
        return self.lower_bound == self.model.n_states and not self.approximate

    @property
    def _short_of_budget(self) -> list[str]:
        """The steps that a larger budget could take to a smaller model."""
        short = (step.name for step in self.steps if not (step.finished or step.too_large))
        return [] if self.minimal else list(dict.fromkeys(short))

    def error_bound(self, time: float) -> float:
        """Bound on the total variation error of the observation at that time; 0 if exact."""
        self._require_clock("bound the error at a time")
        if not time >= 0:
            raise SparseredError(f"time must not be negative, but it is {time}")
        if time > self.horizon:
            return 1.0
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
        """Compose with a reduction of ``self.model``: R and J are multiplied.

        If ``later`` was made for other starts, the composition holds from those, spread by ``J``.
        """
        if not isinstance(later, Reduction):
            raise SparseredError(f"then takes a Reduction, not {type(later).__name__}")
        if len(later.blocks) != self.model.n_states:
            raise SparseredError(
                f"the second reduction starts from {len(later.blocks):,} states, "
                f"but the first ends at {self.model.n_states:,}"
            )
        slack = 1e-9 + 4 * sum(step.residual for step in later.steps)
        if later.guarantee.timed:
            part = foreign_part(self.model, later.model, later.R, later.J, later.guarantee, slack)
        else:
            part = foreign_untimed(self.model, later.model, later.blocks, later.certificate, slack)
        if part:
            raise SparseredError(
                f"the second reduction is of a model with other {part} than the first one's result"
            )
        if self.guarantee.measure in ("curves", "divergence") and (
            new := _outputs(later.model) - _outputs(self.model)
        ):
            raise SparseredError(
                f"the second reduction observes {min(new)}, which the first one's error does not "
                "cover; observe it in approximate"
            )
        both, starts = compose(self, later), later.original_initial
        if same_rows(self.model.initial, starts):
            return both
        both = replace(both, certificate=None)
        if starts is not None:
            return replace(both, original_initial=self._starts_behind(starts))
        if not later.guarantee.gives(starts="all"):
            for start in self.model.initial:  # type: ignore[union-attr]
                later.reduce_distribution(start.toarray())
        initial = csr_array(self.model.initial @ later.R.T).sorted_indices()
        guarantee = both.guarantee & Guarantee(lifts="nothing")
        return replace(
            both, model=derive(both.model, initial=initial), guarantee=guarantee, lower_bound=None
        )

    def _starts_behind(self, starts: csr_array) -> csr_array:
        """Starts of the original from which this reduction holds, and that it takes to these."""
        if self.guarantee.exact and self.guarantee.gives(starts="spread"):
            return csr_array(starts @ self.J.T).sorted_indices()
        rows = [as_mixture(self.model.initial, start.toarray().ravel()) for start in starts]
        if any(row is None or row.min() < 0 for row in rows):
            raise SparseredError(
                "the second reduction is for other starts, from which the first does not hold; "
                "give the original model those starts and reduce it again"
            )
        return csr_array(csr_array(np.array(rows)) @ self.original_initial).sorted_indices()

    def _require(self, holds: bool, what: str, why: str, remedy: str) -> None:
        """Refuse what the guarantee does not give, and never let an approximation pass as exact."""
        if not holds:
            why = why if self.guarantee.gives(starts="own") else "the reduction is approximate"
            raise SparseredError(f"cannot {what} exactly: {why}; {remedy}")
        self._remark()

    def _require_clock(self, what: str) -> None:
        if not self.guarantee.timed:
            raise SparseredError(
                f"cannot {what}: an untimed reduction keeps the order in which labels change, but "
                'no clock; use lump(model), or reduce with preserve="multi-time"'
            )

    def _remark(self, time: float = 0.0, covered: bool = True) -> None:
        """Say so if what is computed for that time is approximate, or not what was measured."""
        if time > self.horizon or not covered:
            notice(f"no error bound holds for this answer: the result is {self.guarantee.caveat}")
        elif self.approximate:
            notice(f"this answer is not exact: the result is {self.guarantee.caveat}")

    def reduce_distribution(self, distribution: Any) -> Array:
        """The reduced start that gives the same observations as a new start of the original.

        Exact after merges on the observable side, and otherwise for a mixture of the model's own
        starts, or after reachable lumping for a start that is spread as the weights are.
        """
        start = Validator(len(self.blocks), self.original_names).initial(distribution)
        if start.shape[0] != 1:
            raise SparseredError("reduce_distribution takes one state or one distribution")
        mass, gives = start.toarray()[0], self.guarantee.gives
        reduced = self.R @ mass
        self._require(
            gives(starts="all")
            or (gives(starts="spread") and close(self.J @ reduced, mass))
            or (gives(starts="own") and as_mixture(self.original_initial, mass) is not None),
            "reduce this distribution",
            "the reduction holds only from the model's own starts",
            'reduce with method="observable", or add the distribution to the model\'s initial',
        )
        return reduced

    def lift_distribution(self, distribution: Any) -> Array:
        """The original's state distribution, from the reduced model's at the same time."""
        self._require_clock("lift a distribution")
        self._require(
            self.guarantee.gives(lifts="distributions"),
            "lift a distribution",
            "states were merged whose probabilities are in no fixed ratio",
            'give the model its starts and reduce with method="reachable"',
        )
        return self._per_block(distribution, "distribution")[..., self.blocks] * self.weights

    def lift_values(self, values: Any) -> Array:
        """Each state's answer, such as a reachability probability, from its block's."""
        self._require(
            self.guarantee.values,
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
        marks = [self.guarantee.caveat if self.approximate else self.preserve]
        if self.lower_bound is not None:
            marks.append("minimal" if self.minimal else f"lower bound {self.lower_bound:,}")
        if self._short_of_budget:
            marks.append("budget ran out, minimality unproven")
        return f"{len(self.blocks):,} -> {self.model.n_states:,} states ({', '.join(marks)})"

    def __repr__(self) -> str:
        return f"<Reduction {self._headline()}>"

    def _repr_html_(self) -> str:
        header = ("step", "states before", "states after", "seconds", "residual")
        rows = [
            (
                step.name + (step.remark and f" ({step.remark})"),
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


def _outputs(model: Model) -> set[str]:
    names = set(map(repr, [*model.labels, *model.rewards, *model.transition_rewards]))
    return names if model.emission is None else names | {"an emission"}


def _shares(result: Reduction) -> tuple[Array, Array]:
    return (
        read_only(np.ascontiguousarray(result.blocks, np.int32)),
        read_only(np.ascontiguousarray(result.weights, np.float64)),
    )


def compose(first: Reduction, later: Reduction) -> Reduction:
    """``first.then(later)``, where ``later`` is known to be a reduction of ``first.model``."""
    blocks, weights = first.blocks, first.weights
    if len(blocks) == first.model.n_states:
        blocks, weights = later.blocks, later.weights
    elif len(later.blocks) != later.model.n_states:
        from sparsered.kernels import quotient  # Reading a result does not need Numba.

        blocks, weights = np.empty(len(blocks), np.int32), np.empty(len(blocks))
        quotient.chain(_shares(first), _shares(later), (blocks, weights))
    guarantee, certificate = first.guarantee & later.guarantee, None
    if guarantee.measure == "groups" and first.approximate:  # Merged groups add their errors.
        most = int(np.bincount(later.blocks + 1)[1:].max())
        lines = tuple((most * offset, most * slope) for offset, slope in guarantee.error_lines)
        guarantee = replace(guarantee, error=min(most * guarantee.error, 1.0), error_lines=lines)
    if first.certificate is not None and later.certificate is not None:
        added = list(later.certificate)
        if first.certificate and added and RULES[added[0].rule].krylov:
            added[0] = replace(added[0], source=first.model)
        certificate = (*first.certificate, *added)
    # A bound on models that keep more says nothing about those that keep less.
    bounded = guarantee.exact and guarantee.preserve == later.preserve
    bounded &= first.original_initial is not None or guarantee.gives(starts="all")
    cancellation = min(first._cancellation * later._cancellation, FULL_CANCELLATION)
    if guarantee.timed and first._cancellation > 1:  # An untimed bound counts labels alone.
        bounded &= cancellation <= MOST_CANCELLATION
    return replace(
        first,
        model=later.model,
        blocks=blocks,
        weights=weights,
        steps=first.steps + later.steps,
        guarantee=guarantee,
        certificate=certificate,
        lower_bound=later.lower_bound if bounded else None,
        trials=(later.trials or first.trials) if guarantee.measured else (),
        _cancellation=cancellation,
    )


def _unstated(steps: tuple[Step, ...], preserve: str | None, has_starts: bool) -> Guarantee:
    """The guarantee of a result that states none, as in a version 1 file.

    That version had nothing but its steps to tell a lumping from a Krylov step.
    """
    lumpings = {"observable": "ordinary", "reachable": "weighted", "effective": "pairs"}
    guarantee = Guarantee()
    for step in steps:
        if step.states_after < step.states_before:
            rule = "strict" if step.side == "both" else step.side
            rule = lumpings.get(rule, rule) if "lumping" in step.name else rule
            guarantee &= RULES.get(rule, RULES["given"]).guarantee
            if rule == "observable" and preserve == "single-time":
                guarantee &= Guarantee(values=False)
            if rule == "strict" and not has_starts:
                guarantee &= Guarantee(lifts="spread starts")
    return guarantee
