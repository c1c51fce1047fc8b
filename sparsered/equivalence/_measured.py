"""The check of a result of ``approximate``: its error is computed anew, and held against its claim.

The exact steps around the approximate merge are replayed. A DTMC is then compared at every step up
to the horizon, and a CTMC on a grid of times.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import reduce
from itertools import islice
from typing import Any

import numpy as np
from scipy.sparse import csr_array, hstack, vstack

from sparsered._support import Array, by_block, entry_rows, row_sums
from sparsered.equivalence import _align
from sparsered.equivalence._chain import Chain, Contradicted, Quotient, Undecided, require
from sparsered.equivalence._proofs import Prover
from sparsered.equivalence._replay import check_claims, checked_blocks
from sparsered.equivalence._uniform import poisson_weights, uniformised
from sparsered.equivalence._verdict import Equivalence
from sparsered.errors import LimitError
from sparsered.model import Model, Observe, derive, exact_tolerance, identity_emission
from sparsered.reduction import Guarantee, Reduction

_MOST_VECTORS, _FEWEST_VECTORS = 256, 8
_QUICK_WORK, _USUAL_WORK, _MOST_WORK = 5e8, 2e10, 1e13
_MOST_ENTRIES, _MOST_TIMES = 2**26, 2000
_GRID = np.unique(np.append(np.linspace(0, 1, 129), 2.0 ** -np.arange(0, 24, 0.5)))
# What the checker's own rounding may add, relative to the terms.
_ROUNDING = 1e-11
# A curve that stays below this share of its output may owe its size to unlikely numbers of steps.
_RARE = 1e-9


def check_measured(model: Model, result: Reduction, observe: Observe) -> Equivalence:
    guarantee, rtol = result.guarantee, exact_tolerance(model.precision)
    holds, multi, ignored = False, guarantee.measure == "divergence", tuple[str, ...]()
    if guarantee.measure == "groups" and model.emission is None and _shows_state(result.model):
        # An exact step afterwards, for want of anything else, observes the groups themselves.
        result = replace(result, model=derive(result.model, emission=None, symbol_names=None))
    try:
        checked_blocks(result.blocks, model.n_states, result.model.n_states)
        _check_promises(result, model.initial is None)
        seen = _align.observed(model, result.model, result.blocks, observe, False)
        if seen.of_blocks and guarantee.measure != "groups":
            raise Contradicted("the two models have no output in common")
        ignored = seen.ignored
        prover = Prover(model, result.model, result, observe, seen, multi, rtol, False, None)
        step, small = prover.around_approximation(result)
        error, scope = (_divergence if multi else _curves)(step, small, guarantee)
        holds = _within(error, guarantee)
        claim = f"{guarantee.error:.3g} is claimed up to time {guarantee.horizon:.6g}"
        reason = f"the checker finds an error of {error:.3g} ({scope}), and {claim}"
        if holds and not result.error_bound(0) >= _variation(step, guarantee) * (1 - 1e-6):
            holds, reason = False, "its error_bound is lower than its error gives"
    except (Contradicted, Undecided) as fault:
        reason = str(fault)
    return Equivalence(
        equivalent=holds,
        within_bound=holds,
        reason=reason,
        preserve=guarantee.preserve,
        rtol=rtol,
        ignored=ignored,
    )


def _within(error: float, claim: Guarantee) -> bool:
    return bool(error <= claim.error * (1 + 1e-6) + _ROUNDING)


def _shows_state(model: Model) -> bool:
    if model.emission is None or model.emission.shape[1] != model.n_states:
        return False
    return not (model.emission != identity_emission(model.n_states)).nnz


def _check_promises(result: Reduction, every_start: bool) -> None:
    """Answers go by the whole guarantee, so it may promise no more than its error covers."""
    claim, groups = result.guarantee, result.guarantee.measure == "groups"
    if claim.exact or not 0 <= claim.horizon < math.inf:
        raise Contradicted("it has a measured error, but claims to be exact or has no horizon")
    most = Guarantee(
        preserve="multi-time" if claim.measure == "divergence" else "single-time",
        starts=("spread" if groups else "all") if every_start else "own",
        values=every_start and not groups,
        block_masses=groups,
        lifts="nothing",
    )
    check_claims(replace(result, guarantee=replace(claim, measure="variation", error=0.0)), most)


def _variation(step: Quotient, claim: Guarantee) -> float:
    """The total variation error that follows from the claim. A reward counts by its range."""
    first = step.before
    if claim.measure == "groups":
        return min(claim.error * step.after.n_states / 2, 1)
    if claim.measure == "divergence":
        return 1 if first.rewards else min(math.sqrt(claim.error * (claim.horizon or 1) / 2), 1)
    factors = [float(len(first.labels) > 0)]
    factors += [
        np.abs(v / 2).max() / span for v in first.rewards.values() if (span := np.ptp(v / 2))
    ]
    factors += [] if first.emission is None else [first.emission.shape[1] / 2]
    return float(min(claim.error * max(factors), 1))


class _Steps:
    """The steps that make up the horizon, at one rate for the given chains.

    ``closely`` takes in the unlikely numbers of steps.
    """

    def __init__(self, horizon: float, *both: Chain, closely: bool = False) -> None:
        self.horizon, self.continuous, self.rate = horizon, both[0].continuous, 1.0
        if self.continuous:
            self.rate = 1.01 * max(float(row_sums(c.transition).max()) for c in both) or 1.0
        mean = self.rate * horizon
        spare = 38 * math.sqrt(mean) + 200 if closely else 9 * math.sqrt(mean) + 30
        last = mean + spare if self.continuous else horizon
        cost = sum(chain.transition.nnz + chain.n_states + 3000 for chain in both)
        self.work, self.affordable = (last + 1) * cost, max(_QUICK_WORK // cost, 256) / self.rate
        if self.work > _MOST_WORK:
            raise LimitError(f"checking the error up to time {horizon:g} takes {last:.1e} steps")
        self.count = int(last) + 1

    def grid(self, work: float) -> Array:
        """Shares of the horizon. As far as the work allows, no narrow peak fits between two."""
        more = min(10 * math.sqrt(self.rate * self.horizon), _MOST_TIMES, work / self.count)
        return np.union1d(_GRID, np.linspace(0, 1, int(more) * self.continuous) ** 2)

    def run(self, chain: Chain, vectors: Array, forward: bool) -> Iterator[Array]:
        step = uniformised(chain.transition, self.rate) if self.continuous else chain.transition
        step = csr_array(step.T) if forward else step
        for _ in range(self.count):
            yield vectors
            vectors = step @ vectors

    def chances(self, time: float) -> Array:
        """The probability of each number of steps by that time."""
        weights = poisson_weights(self.rate * time) if time else np.ones(1)
        return np.append(weights, np.zeros(self.count))[: self.count]

    def at_times(self, values: Iterator[Array], grid: Array) -> Iterator[Array]:
        if not self.continuous:
            return values
        rows = [csr_array(self.chances(share * self.horizon)[None]) for share in grid]
        mixtures = vstack(rows, format="csr").tocsc()
        total, done = 0.0, 0
        while len(batch := np.array(list(islice(values, 64)))):
            total += np.tensordot(mixtures[:, done : done + len(batch)].toarray(), batch, 1)
            done += len(batch)
        return iter(np.asarray(total))


def _outputs(first: Chain, second: Chain) -> list[csr_array]:
    names = [*first.labels, *first.rewards]
    matrices = []
    for chain in (first, second):
        named = chain.labels | chain.rewards
        columns = [csr_array(named[name][:, None].astype(np.float64)) for name in names]
        columns += [] if chain.emission is None else [chain.emission]
        matrices.append(csr_array(hstack(columns, format="csr")))
    return matrices


def _sample(count: int, most: float) -> Array:
    return np.unique(np.linspace(0, count - 1, int(min(count, max(most, 1)))).astype(np.int64))


def _curves(
    step: Quotient, second: Chain, claim: Guarantee, closely: bool = False
) -> tuple[float, str]:
    """Runs from the starts or from the outputs, whichever are fewer; of many, an even sample."""
    first, groups = step.before, claim.measure == "groups"
    horizon, each = claim.horizon, identity_emission(second.n_states)
    if groups:  # Slow groups outlast any walk, and their error needs no peak of the whole curve.
        horizon = min(horizon, _Steps(0, first, second).affordable)
    steps = _Steps(horizon, first, second, closely=closely)
    merge = by_block(step.blocks, np.ones(first.n_states), second.n_states)
    starts: list[Any] = [first.starts, second.starts]
    if first.starts is None:
        spread = csr_array(by_block(step.blocks, step.shares, second.n_states).T)
        starts = [spread, each] if groups else [identity_emission(first.n_states), merge]
    outputs = [csr_array(m.T) for m in ([merge, each] if groups else _outputs(first, second))]
    forward = starts[0].shape[0] <= outputs[0].shape[0]
    seeds, probes = (starts, outputs) if forward else (outputs, starts)
    most = np.clip(_USUAL_WORK / steps.work, _FEWEST_VECTORS, _MOST_VECTORS)
    run = _sample(seeds[0].shape[0], min(most, _MOST_ENTRIES / first.n_states))
    grid = steps.grid(_QUICK_WORK / (1 if closely else 50 + len(run) * probes[0].shape[0]))
    read = _sample(probes[0].shape[0], _MOST_ENTRIES / len(grid) / len(run))

    def curves(side: int, chain: Chain) -> Iterator[Array]:
        probe, vectors = probes[side][read], seeds[side][run].toarray().T
        return steps.at_times((probe @ moved for moved in steps.run(chain, vectors, forward)), grid)

    gaps = peaks = np.zeros((len(read), len(run)))
    for ours, theirs in zip(curves(0, first), curves(1, second), strict=True):
        gaps, peaks = np.maximum(gaps, np.abs(ours - theirs)), np.maximum(peaks, np.abs(ours))
    if not groups:
        chosen = (read, None) if forward else run
        sizes = abs(outputs[0]).max(axis=1).toarray().ravel()[chosen]
        # Rewards of both signs cancel, and leave the rounding of their terms.
        noise = _ROUNDING * sizes * (outputs[0].min(axis=1).toarray().ravel()[chosen] < 0)
        with np.errstate(divide="ignore", invalid="ignore"):
            # A grid can pass by the very top of a curve.
            gaps = np.where(
                gaps > noise + 1e-290 * sizes, gaps / (peaks * (1 + steps.continuous / 100)), 0
            )
        doubtful = np.any(peaks < _RARE * sizes) or not _within(gaps.max(), claim)
        if doubtful and steps.continuous and not closely:
            return _curves(step, second, claim, closely=True)
    times = f"{len(grid):,} times" if steps.continuous else "every step"
    times += f" up to time {horizon:.6g} only" if horizon < claim.horizon else ""
    pairs = f"{gaps.size:,} of {seeds[0].shape[0] * probes[0].shape[0]:,} curves"
    return float(gaps.max()), f"{pairs}, at {times}"


def _row_divergences(rows: csr_array, theirs: csr_array, blocks: Array) -> Array:
    """The sum of p log(p / q) - p + q, between each row and its block's."""
    states = entry_rows(rows)
    ours, others = rows.data, np.zeros(rows.nnz)
    if rows.nnz:
        others = np.asarray(theirs[blocks[states], rows.indices]).ravel()
    with np.errstate(divide="ignore"):
        terms = ours * np.log(ours / others) - ours
    return np.maximum(np.bincount(states, terms, len(blocks)) + row_sums(theirs)[blocks], 0)


def _divergence(step: Quotient, second: Chain, claim: Guarantee) -> tuple[float, str]:
    """By convexity, at most the expected sum of each visited state's divergence from its block."""
    first, blocks, horizon = step.before, step.blocks, claim.horizon
    steps, costs = _Steps(horizon, first), np.zeros((first.n_states, 2))
    for name, holds in first.labels.items():
        require(holds == second.labels[name][blocks], "state {} lacks its block's labels")
    sent = csr_array(first.transition @ by_block(blocks, np.ones(len(blocks)), second.n_states))
    if first.continuous:
        sent.data[sent.indices == blocks[entry_rows(sent)]] = 0
        sent.eliminate_zeros()
    costs[:, 0] = _row_divergences(sent, second.transition.sorted_indices(), blocks)
    if first.emission is not None and second.emission is not None:
        costs[:, 1] = _row_divergences(first.emission, second.emission.sorted_indices(), blocks)
    starts = identity_emission(first.n_states) if first.starts is None else first.starts
    stays = np.append(np.ones(steps.count - 1), 0)
    if first.continuous:
        stays = np.append(np.cumsum(steps.chances(horizon)[::-1])[-2::-1], 0) / steps.rate
    moving = np.zeros(starts.shape[0])

    def emitting() -> Iterator[Array]:
        for stay, expected in zip(stays, steps.run(first, costs, False), strict=True):
            by_start = starts @ expected
            moving[:] += stay * by_start[:, 0]
            yield by_start[:, 1]

    if first.continuous:  # Its symbols may be read at any times, so each counts as the worst.
        symbols = reduce(np.maximum, steps.at_times(emitting(), _GRID)) * (math.floor(horizon) + 1)
    else:
        symbols = reduce(np.add, emitting())
    return float((moving + symbols).max()) / (horizon or 1), "a bound, from every start"
