"""From a partition and weights to the quotient ``J.T @ P @ R.T`` and its Reduction."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from sparsered._support import Array, clock, from_parts, parts, read_only
from sparsered.kernels import quotient as kernels
from sparsered.model import Model, derive
from sparsered.reduction._guarantee import RULES, Guarantee, Merge
from sparsered.reduction._result import Reduction, Step, pick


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
    )


def nothing_merged(
    model: Model, name: str, rule: str, started: float, **outcome: bool
) -> Reduction:
    """The same, with one Step timed from ``started``."""
    seconds, size = clock() - started, model.n_states
    return unchanged(model, Step(name, RULES[rule].side, size, size, seconds, 0.0, **outcome))


def by_first_appearance(blocks: Array) -> tuple[Array, Array]:
    """Blocks renumbered in order of appearance, and the first state of each. -1 stays."""
    return kernels.renumber(read_only(np.ascontiguousarray(blocks, dtype=np.int32)))


def assemble(
    model: Model,
    blocks: Array,
    weights: Array | None,
    *,
    name: str,
    rule: str,
    started: float,
    residual: float,
    multi_time: bool = True,
    transition: csr_array | None = None,
    pairs: Array | None = None,
) -> Reduction:
    """The reduction by a partition, with one Step timed from ``started`` (a ``clock()``).

    ``blocks`` holds numbers below n, and -1 for a dropped state. ``weights`` need only be
    proportional within a block; None stands for equal ones. ``rule`` says why the states
    may merge, and ``multi_time`` whether it was applied to sequences. After an ordinary or strict
    lumping, a block takes the row of its first state and not an average. ``transition`` is the
    quotient's matrix, if the caller has it, and ``pairs`` goes into the certificate.
    A label that differs within a block becomes a reward: the probability that it holds.
    """
    n_states, (side, guarantee, _) = model.n_states, RULES[rule]
    representative = rule in ("ordinary", "strict")
    blocks, firsts = by_first_appearance(blocks)
    n_blocks = len(firsts)
    if n_blocks == n_states:
        seconds = clock() - started
        return unchanged(model, Step(name, side, n_states, n_states, seconds, residual))
    if weights is None:
        shares = kernels.equal_shares(blocks, n_blocks)
    else:
        weights = np.ascontiguousarray(weights, dtype=np.float64)
        shares = kernels.shares(blocks, n_blocks, read_only(weights))
    if representative:
        groups = np.arange(n_blocks + 1, dtype=np.uint32), firsts.view(np.uint32)
    else:
        groups = kernels.group(blocks, n_blocks)

    def average_rows(matrix: csr_array, columns: Array, n_columns: int, loops: bool) -> csr_array:
        return combine(
            matrix, groups, None if representative else shares, columns, n_columns, loops
        )

    def average(values: Array) -> Array:
        if representative:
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
        if representative or np.all((label[blocks] == holds) | (blocks < 0)):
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
    if not multi_time:
        guarantee = replace(guarantee, preserve="single-time", values=representative)
    merge = Merge(rule, blocks, None if weights is None else shares, pairs=pairs)
    return Reduction(
        model=derive(model, **fields),
        guarantee=guarantee,
        certificate=None if rule == "given" else (merge,),
        blocks=blocks,
        weights=shares,
        steps=(Step(name, side, n_states, n_blocks, clock() - started, residual),),
        original_names=model.state_names,
        original_initial=initial,
    )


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
