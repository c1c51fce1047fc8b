"""From a partition and weights to the quotient ``J.T @ P @ R.T`` and its Reduction."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from sparsered._support import Array, clock, from_parts, parts, read_only
from sparsered.kernels import quotient as kernels
from sparsered.model import Model, derive, shared_by_blocks
from sparsered.reduction._cancellation import cancellations
from sparsered.reduction._guarantee import RULES, Guarantee, Merge
from sparsered.reduction._result import Reduction, Step, pick

_UNCOUNTED = np.empty(0, np.int32)


def unchanged(model: Model, *steps: Step) -> Reduction:
    """The reduction that merges nothing."""
    return Reduction(
        model=model,
        blocks=np.arange(model.n_states, dtype=np.int32),
        weights=np.ones(model.n_states),
        steps=steps,
        guarantee=Guarantee(),
        certificate=(),
        original_names=model.state_names,
        original_initial=model.initial,
        original_variables=model.variables,
    )


def by_first_appearance(blocks: Array) -> tuple[Array, Array]:
    """Blocks renumbered in order of appearance, and the first state of each. -1 stays."""
    return kernels.renumber(read_only(np.ascontiguousarray(blocks, dtype=np.int32)))


@dataclass
class Attempt:
    """One step on a model, timed from when it is made. It ends as ``idle`` or with a ``merge``.

    ``rule`` says why states may merge, and ``multi_time`` whether it is applied to sequences.
    """

    model: Model
    rule: str
    multi_time: bool = True
    name: str | None = None
    started: float = field(default_factory=clock)

    def step(self, size: int, residual: float, **outcome: bool) -> Step:
        name, side, _, _ = RULES[self.rule]
        seconds, before = clock() - self.started, self.model.n_states
        return Step(self.name or name, side, before, size, seconds, residual, **outcome)

    def idle(self, residual: float = 0.0, **outcome: bool) -> Reduction:
        return unchanged(self.model, self.step(self.model.n_states, residual, **outcome))

    def merge(
        self,
        blocks: Array,
        weights: Array | None,
        residual: float = 0.0,
        *,
        transition: csr_array | None = None,
        pairs: Array | None = None,
        firsts: Array | None = None,
        sizes: Array = _UNCOUNTED,
    ) -> Reduction:
        """The reduction by a partition: numbers below n, and -1 for a dropped state.

        ``weights`` need only be proportional within a block; None stands for equal ones.
        ``transition`` is the quotient's matrix, if the caller has it, and ``pairs`` is evidence.
        With ``firsts``, the blocks are already as ``by_first_appearance`` gives them, and
        ``sizes`` saves counting their states.
        """
        model, guarantee = self.model, RULES[self.rule].guarantee
        if firsts is None:
            blocks, firsts = by_first_appearance(blocks)
        if (n_blocks := len(firsts)) == model.n_states:
            return self.idle(residual)
        if weights is None:
            shares = kernels.equal_shares(blocks, n_blocks, sizes, np.empty(len(blocks)))
        else:
            weights = np.ascontiguousarray(weights, dtype=np.float64)
            shares = kernels.shares(blocks, n_blocks, read_only(weights))
        alike = self.rule in ("ordinary", "strict")
        if not self.multi_time:
            guarantee = replace(guarantee, preserve="single-time", values=alike)
        merge = Merge(self.rule, blocks, None if weights is None else shares, pairs=pairs)
        small = _quotient(model, blocks, firsts, shares, alike, transition)
        # Other steps keep only what is observed, so a question on a variable could go wrong.
        if model.variables and self.rule in ("ordinary", "strict", "weak", "weighted", "given"):
            small = derive(small, variables=shared_by_blocks(model.variables, blocks, firsts))
        cancelled = () if alike else cancellations(model, small, blocks, shares)
        return Reduction(
            model=small,
            blocks=blocks,
            weights=shares,
            steps=(self.step(n_blocks, residual),),
            guarantee=guarantee,
            certificate=None if self.rule == "given" else (merge,),
            original_names=model.state_names,
            original_initial=model.initial,
            original_variables=model.variables,
            _cancellation=max((ratio for _, _, ratio in cancelled), default=1.0),
        )


def _quotient(
    model: Model, blocks: Array, firsts: Array, shares: Array, alike: bool, transition: Any
) -> Model:
    """A block takes the mean of its states' rows, or if they are ``alike`` that of the first.

    A label that differs within a block becomes a reward: the probability that it holds.
    """
    n_blocks = len(firsts)
    if alike:
        groups = np.arange(n_blocks + 1, dtype=np.uint32), firsts.view(np.uint32)
    else:
        groups = kernels.group(blocks, n_blocks)

    def average_rows(matrix: csr_array, columns: Array, n_columns: int, loops: bool) -> csr_array:
        return combine(matrix, groups, None if alike else shares, columns, n_columns, loops)

    def average(values: Array) -> Array:
        if alike:
            return values[firsts]
        return kernels.average(groups, shares, read_only(values.astype(np.float64, copy=False)))

    if transition is None:
        transition = average_rows(model.transition, blocks, n_blocks, not model.continuous)
    fields: dict[str, Any] = {
        "transition": transition,
        "labels": {},
        "rewards": {key: average(values) for key, values in model.rewards.items()},
        "transition_rewards": {key: average(v) for key, v in model.transition_rewards.items()},
    }
    for key, holds in model.labels.items():
        label = holds[firsts]
        if alike or kernels.is_constant(blocks, label, holds):
            fields["labels"][key] = label
        else:
            fields["rewards"][key] = average(holds)
    if (emission := model.emission) is not None:
        symbols = np.arange(emission.shape[1], dtype=np.int32)
        fields["emission"] = average_rows(emission, symbols, len(symbols), True)
    if (initial := model.initial) is not None:
        rows = np.arange(initial.shape[0] + 1, dtype=np.uint32)
        fields["initial"] = combine(initial, (rows, rows[:-1]), None, blocks, n_blocks, True)
    if model.state_names is not None:
        fields["state_names"] = pick(model.state_names, firsts)
    return derive(model, **fields)


def combine(
    matrix: csr_array,
    groups: tuple[Array, Array],
    shares: Array | None,
    columns: Array,
    n_columns: int,
    loops: bool,
) -> csr_array:
    """Each group's rows added up by ``shares``, with column j moved to ``columns[j]``."""
    shares = np.empty(0) if shares is None else shares
    indptr, indices, data, ordered = kernels.combine_rows(
        parts(matrix), groups, shares, columns, n_columns, loops
    )
    if 2 * indptr[-1] < len(data):  # Let go of the unused room.
        indices, data = indices[: indptr[-1]].copy(), data[: indptr[-1]].copy()
    combined = from_parts(indptr, indices[: indptr[-1]], data[: indptr[-1]], n_columns)
    if not ordered:
        combined.has_sorted_indices = False
        combined.sort_indices()
    return combined
