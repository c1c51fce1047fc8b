"""``check_lumpability``: whether a given partition is lumpable, and by how much it misses."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from sparsered._support import SERIAL, Array
from sparsered.analysis._conditions import Conditions, Mismatch
from sparsered.analysis._weak import weak_breach
from sparsered.analysis._weights import weights_for
from sparsered.errors import SparseredError, check_choice
from sparsered.lumping import KINDS, lump, observed_untimed
from sparsered.model import Model, Observe, exact_tolerance, observed, tolerance
from sparsered.reduction import Attempt, Reduction, as_groups, at_tolerance
from sparsered.refinement import (
    Partition,
    arrivals,
    first_arrival,
    refine_backward,
    split_by_starts,
    split_by_symbols,
)


@dataclass(frozen=True, kw_only=True)
class Lumpability:
    """True if the partition is lumpable.

    Attributes
    ----------
    defect : float
        The largest absolute difference between two states of a block in the mass that they
        exchange with one block.
    witness : Mismatch or None
        Of the differences beyond ``rtol``, the largest in the transitions, or else one in the
        observations or starts.
    approximate : bool
        True if it is lumpable only under an ``rtol`` wider than the data's precision.
    """

    lumpable: bool
    kind: str
    n_blocks: int
    defect: float
    witness: Mismatch | None
    rtol: float
    _refine: Callable[[], Reduction] = field(repr=False, compare=False)
    approximate: bool = False

    def __bool__(self) -> bool:
        return self.lumpable

    def refinement(self) -> Reduction:
        """The reduction by the coarsest lumpable partition that refines the given one."""
        return self._refine()

    def __str__(self) -> str:
        blocks = f"{self.n_blocks:,} block{'s' * (self.n_blocks != 1)}"
        scope = f"({self.kind}, {blocks}, defect {self.defect:.6g}, rtol {self.rtol:.2g})"
        if self.witness is None:
            return f"{'Only approximately lumpable' if self.approximate else 'Lumpable'} {scope}."
        moving = self.witness.what in ("sends", "receives", "weight", "leak", "silence")
        lead = "" if moving else "the transitions agree, but "
        return f"Not lumpable {scope}: {lead}{self.witness}."


def check_lumpability(
    model: Model,
    blocks: Any,
    kind: str = "ordinary",
    *,
    observe: Observe = None,
    rtol: float | None = None,
    weights: Any = None,
) -> Lumpability:
    """Whether a partition meets the conditions of ``lump``, in O(m).

    Parameters
    ----------
    blocks : a block per state, lists of states or names, or a mapping, as for ``quotient``
        States that are not listed stay alone. For the weighted kind, the block -1 holds the states
        to drop.
    kind : "ordinary", "exact", "strict", "weighted" or "weak"
    observe : names of labels and rewards
        The states of a block must agree in these and in their emission.
    weights : as for ``quotient``
        For the weighted kind. By default, the masses with which the starts first reach each state.

    Examples
    --------
    >>> oz = Model([[0.5, 0.25, 0.25], [0.5, 0, 0.5], [0.25, 0.25, 0.5]])
    >>> bool(check_lumpability(oz, [[0, 2], [1]]))
    True
    >>> verdict = check_lumpability(oz, [[0, 1], [2]])
    >>> verdict.defect, str(verdict.witness)
    (0.25, 'states 0 and 1 send 0.75 and 0.5 into block 0 {0, 1}')
    """
    check_choice("kind", kind, KINDS)
    if kind == "weak":
        model = observed_untimed(model, observe, partitioned=True)
    else:
        model = observed(model, observe, state_by_default=False)
    blocks = as_groups(model, blocks, allow_dropped=kind == "weighted").blocks
    rtol = tolerance(model.precision, rtol)
    # The model holds only what is observed, and all of that is to be kept.
    kept = [*model.labels, *model.rewards, *model.transition_rewards]
    refine = partial(lump, model, kind, blocks, kept, rtol)
    if weights is not None:
        if kind != "weighted":
            raise SparseredError(f'weights are for kind="weighted", not {kind!r}')
        weights = weights_for(model, blocks, weights)
        refine = partial(
            at_tolerance, model, rtol, partial(_refine_with_weights, model, blocks, weights)
        )
    elif kind == "weighted":
        if model.initial is None:
            raise SparseredError(
                "weighted lumpability needs weights, or a model with an initial distribution"
            )
        weights = first_arrival(model)[1]
    if weights is not None and not weights[blocks >= 0].any():
        raise SparseredError("the partition drops every state that has weight")
    conditions = Conditions(model, blocks, rtol, weights)
    witness = _worst(conditions, kind)
    tight = exact_tolerance(model.precision)
    loose = rtol > tight and witness is None
    return Lumpability(
        approximate=loose and _worst(Conditions(model, blocks, tight, weights), kind) is not None,
        lumpable=witness is None,
        kind=kind,
        n_blocks=conditions.n_blocks,
        defect=conditions.defect,
        witness=witness,
        rtol=rtol,
        _refine=refine,
    )


def _worst(conditions: Conditions, kind: str) -> Mismatch | None:
    if kind == "weak":
        return weak_breach(conditions)
    forward, backward = kind in ("ordinary", "strict"), kind != "ordinary"
    found = [conditions.sends()] if forward else []
    if backward:
        found += [conditions.receives(), conditions.unweighted_stay_empty()]
    if breaches := [mismatch for mismatch in found if mismatch]:
        return max(breaches, key=lambda mismatch: abs(mismatch.masses[0] - mismatch.masses[1]))
    return (
        (conditions.leaks() if backward else None)
        or conditions.symbols()
        or (conditions.rewards() or conditions.near_miss() if forward else None)
        or (conditions.starts() if backward else None)
    )


def _refine_with_weights(model: Model, blocks: Array, weights: Array, rtol: float) -> Reduction:
    """As weighted lumping, but with the ratios given. A state that lacks one stands alone."""
    attempt, starts = Attempt(model, "weighted"), model.initial
    weighed = (weights > 0) & (blocks >= 0)
    sources = weighed.copy()
    if starts is not None:
        sources[starts.indices] = True
    reached = arrivals(model.transition, csr_array(sources[None] / sources.sum()))[0] >= 0
    weights = np.where(weighed, weights, reached)
    partition = Partition(model.n_states, rtol)
    partition.separate(np.where(weighed, blocks, -1 - reached * (1 + np.arange(model.n_states))))
    if starts is not None:
        split_by_starts(partition, starts, weights)
    split_by_symbols(partition, model)
    refine_backward(partition, model, weights, SERIAL)
    return attempt.merge(np.where(reached, partition.blocks(), -1), weights, partition.residual)
