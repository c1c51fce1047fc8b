"""Why states may merge: for each rule, the function that checks it and what it then gives.

A check returns if the rule holds for the step, and raises Contradicted or Undecided otherwise.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from sparsered._support import Array, by_block, entry_rows, parts
from sparsered.equivalence._chain import (
    Chain,
    Contradicted,
    Quotient,
    Undecided,
    check_emission,
    check_labels,
    check_rewards,
    check_rows,
    close,
    each,
    require,
    singly,
)
from sparsered.equivalence._closure import closed_dimension, settles
from sparsered.equivalence._numbers import Numbers, frozen
from sparsered.equivalence._system import System, holds_exactly, linked
from sparsered.equivalence._weak import check_weak, jump_chain
from sparsered.kernels import proof_blocks, proof_cuts, proof_pairs
from sparsered.model import identity_emission
from sparsered.reduction import Guarantee, Merge

_UNLIKE = "state {} differs from its block"
# Below this, a product loses digits.
_FAINTEST = 1e-305
# Weights that come out of a factorisation are read as simple fractions within this distance.
_WEIGHT_ROUNDING = 1e-12


@dataclass(frozen=True)
class Terms:
    """What a replay is to show, and with what means."""

    multi: bool
    #: Operations for each closure.
    budget: float
    #: How far from a simple fraction a Krylov step reads a number as that fraction.
    rounding: float
    #: Whether the clock is to be kept.
    timed: bool = True


Check = Callable[[Quotient, Merge, Terms], None]
Weigh = Callable[[Chain, Merge, Terms], Array]


def given_shares(chain: Chain, merge: Merge, _: Terms) -> Array:
    """The certificate's own weights, in the chain's arithmetic."""
    numbers = chain.numbers
    if merge.weights is None:
        return numbers.shares(merge.blocks, np.ones(chain.n_states))
    if not numbers.prime:
        return merge.weights
    return numbers.shares(merge.blocks, numbers.read(merge.weights, _WEIGHT_ROUNDING)[0])


def _arrival_shares(chain: Chain, merge: Merge, terms: Terms) -> Array:
    """Shares that hold for all time hold at first arrival. Other blocks keep their given ones."""
    given, blocks = given_shares(chain, merge, terms), merge.blocks
    if chain.starts is None:
        return given
    masses, exponents = chain.arrivals()
    reached, top = masses > 0, np.full(blocks.max() + 2, -(2**62))
    np.maximum.at(top, blocks[reached], exponents[reached])
    masses = np.ldexp(masses, np.clip(exponents - top[blocks], -2000, 0).astype(np.int32))
    return np.where(top[blocks] > -(2**62), chain.numbers.shares(blocks, masses), given)


def _letters(step: Quotient, terms: Terms) -> None:
    """Sequences need the states of a block to look alike. A label that is kept always does."""
    check_labels(step.before, step.blocks, step.after, _UNLIKE)
    if terms.multi:
        check_emission(step.before, step.blocks, step.after, _UNLIKE)


def _ordinary(step: Quotient, _: Merge, terms: Terms) -> None:
    before, blocks, after = step.before, step.blocks, step.after
    require(blocks >= 0, "state {} is dropped")
    for check in (check_labels, check_emission, check_rewards):
        check(before, blocks, after, _UNLIKE)
    fault, loops = f"{_UNLIKE} in what it sends to the blocks", not before.continuous
    check_rows(before.numbers, before.transition, blocks, after.transition, fault, blocks, loops)


def _weak(step: Quotient, _: Merge, terms: Terms) -> None:
    if terms.timed:
        raise Contradicted("the clock is lost, but the result claims to keep it")
    check_weak(step)


def _weighted(step: Quotient, _: Merge, terms: Terms) -> None:
    before, blocks, shares, after = step.before, step.blocks, step.shares, step.after
    numbers, matrix, quotient = before.numbers, parts(before.transition), parts(after.transition)
    arithmetic = numbers.slack, numbers.prime
    _letters(step, terms)
    if before.starts is None or after.starts is None:
        require(blocks >= 0, "state {} is dropped, although it is a start")
    else:
        count = before.starts.shape[0]
        rows = parts(before.starts), singly(each(count)), frozen(np.ones(count))
        start = proof_blocks.first_uneven(
            *rows, blocks, shares, parts(after.starts), True, *arithmetic
        )
        if start >= 0:
            raise Contradicted(f"start {start:,} is not spread as the weights are")
    if not numbers.prime and _underflows(before, shares):
        raise Undecided("a weight times a transition leaves the range of floats")
    block = proof_blocks.first_uneven(
        matrix, step.groups, shares, blocks, shares, quotient, not before.continuous, *arithmetic
    )
    if block >= 0:
        raise Contradicted(f"what block {block:,} sends is not spread as the weights are")
    _balance(step)


def _underflows(chain: Chain, shares: Array) -> bool:
    matrix = chain.transition
    if shares[shares > 0].min() * matrix.data.min(initial=1.0) >= _FAINTEST:
        return False
    weights = shares[entry_rows(matrix)]
    return bool(np.any((weights > 0) & (weights < 1) & (weights * matrix.data < _FAINTEST)))


def _balance(step: Quotient) -> None:
    """Within a block, each state must lose mass at the same pace, on every time scale."""
    numbers, blocks, shares, n_blocks = step.before.numbers, step.blocks, step.shares, step.n_blocks
    matrix, quotient = parts(step.before.transition), step.after.transition
    inflow, outflow, extremes = proof_blocks.flows(matrix, blocks, shares, n_blocks, numbers.prime)
    inflow, outflow = inflow[:, 0] + inflow[:, 1], outflow[:, 0] + outflow[:, 1]
    rows = entry_rows(quotient)
    leaving = numbers.totals(np.where(rows == quotient.indices, -1, rows), quotient.data, n_blocks)
    due = numbers.plus(inflow, numbers.times(shares, leaving[blocks]))
    sizes = due + outflow
    sizes += shares * np.bincount(blocks + 1, sizes)[blocks + 1]
    require(np.abs(due - outflow) <= numbers.slack * sizes, "state {} does not keep its share")
    suspect = extremes[:, 1] <= proof_cuts.FIRST_THRESHOLD * extremes[:, 0]
    suspect &= np.diff(step.groups[0]) > 1
    if numbers.prime or not suspect.any():
        return
    suspect &= np.bincount(blocks[_on_cycles(step.before)] + 1, minlength=n_blocks + 1)[1:] > 0
    block = proof_cuts.first_unbalanced(
        matrix, step.groups, blocks, shares, parts(quotient), np.flatnonzero(suspect), numbers.rtol
    )
    if block >= 0:
        raise Contradicted(f"slow moves shift the shares of block {block:,} over time")


def _on_cycles(chain: Chain) -> Array:
    from scipy.sparse.csgraph import connected_components  # Slow to import, and rarely needed.

    classes = connected_components(chain.transition.copy(), connection="strong")[1]
    return np.bincount(classes)[classes] > 1


def _strict(step: Quotient, merge: Merge, terms: Terms) -> None:
    _ordinary(step, merge, terms)
    _weighted(replace(step, representative=False), merge, terms)


def _paired(chain: Chain, merge: Merge, terms: Terms) -> tuple[Array, Array]:
    """Each state's survivor and share, after the listed merges of two states at a time."""
    pairs, numbers, n_states = merge.pairs, chain.numbers, chain.n_states
    if chain.starts is None:
        raise Contradicted("pairs merge only from given starts")
    if pairs is None or pairs.dtype.kind not in "iu" or pairs.shape[1:] != (3,):
        raise Contradicted("the pairs are missing")
    if np.any((pairs < 0) | (pairs >= [n_states, n_states, 2])):
        raise Contradicted("a pair's state or side is out of range")
    n_nodes = n_states + chain.starts.shape[0]
    matrices = [(chain.transition, 0, 0), (chain.starts, n_states, 0)]
    if chain.emission is not None and not terms.multi:
        matrices.append((chain.emission, 0, n_nodes))
        n_nodes += chain.emission.shape[1]
    ends = [np.array([entry_rows(m) + down, m.indices + right]) for m, down, right in matrices]
    fault, survivors, shares = proof_pairs.replay_pairs(
        frozen(pairs, np.int32),
        np.concatenate(ends, axis=1, dtype=np.int32),
        np.concatenate([matrix.data for matrix, _, _ in matrices]),
        n_nodes,
        *(np.column_stack([np.zeros(n_states), *v.values()]) for v in (chain.rewards, chain.sizes)),
        numbers.row_sums(chain.transition) if chain.continuous else np.ones(n_states),
        numbers.slack,
        numbers.prime,
    )
    if fault >= 0:
        first, second, side = pairs[fault].tolist()
        how = "receive in proportion" if side else "move alike"
        raise Contradicted(f"states {first:,} and {second:,} do not {how}")
    return survivors, shares


def _pairs(step: Quotient, merge: Merge, terms: Terms) -> None:
    survivors, shares = _paired(step.before, merge, terms)
    blocks, numbers = step.blocks, step.before.numbers
    same = (blocks == blocks[survivors]) & (survivors == survivors[step.firsts][blocks])
    require(same & (blocks >= 0), "the pairs put state {} in another block")
    # A share is a product of one factor for each merge.
    slack = numbers.slack and numbers.slack + 1e-15 * np.sqrt(len(blocks))
    require(close(shares, step.shares, slack), "the pairs give state {} another weight")
    _letters(step, terms)


def _closes(
    step: Quotient,
    merge: Merge,
    terms: Terms,
    systems: Callable[[Quotient], list[System]],
    fault: str,
) -> None:
    """One of the systems must pass its probes: exactly, or in floats if the chains settle."""
    _letters(step, terms)
    exact, refuted = step, False
    if not step.before.numbers.prime:
        chain = step.before.as_residues(Numbers.exact(), terms.rounding)
        exact = Quotient(chain, step.blocks, frozen(RULES[merge.rule].weigh(chain, merge, terms)))
    for system in systems(exact):
        try:
            if holds_exactly(system, terms.budget):
                return
            refuted = True
            break
        except Undecided:
            continue
    if exact is step:
        if refuted and merge.rule != "effective":
            raise Contradicted(fault)
        raise Undecided("its weights are no simple fractions" if refuted else "the budget ran out")
    if any(closed_dimension(system, terms.budget) is not None for system in systems(step)):
        from_starts = merge.rule != "observable" and step.before.starts is not None
        if settles(step.before, from_starts) and settles(step.after, from_starts):
            return
        raise Undecided("it holds in floats only, and the chain settles too slowly for those")
    raise Contradicted(fault) if refuted else Undecided("the budget ran out")


def _observable(step: Quotient, merge: Merge, terms: Terms) -> None:
    def systems(step: Quotient) -> list[System]:
        copies = by_block(step.blocks, np.ones(len(step.blocks)), step.n_blocks)
        return [linked(step.before, step.after, terms.multi, False, copies)]

    require(step.blocks >= 0, "state {} is dropped")
    _closes(step, merge, terms, systems, "the states of a block have different futures")


def _reachable(step: Quotient, merge: Merge, terms: Terms) -> None:
    def systems(step: Quotient) -> list[System]:
        spread = by_block(step.blocks, step.shares, step.n_blocks)
        return [linked(step.before, step.after, terms.multi, True, spread)]

    if step.before.starts is None:
        raise Contradicted("the reachable side needs starts")
    shares, slack = _arrival_shares(step.before, merge, terms), step.before.numbers.slack
    require(close(shares, step.shares, slack), "state {} is not first reached with its weight")
    _closes(step, merge, terms, systems, "the states of a block do not keep their shares")


def _effective(step: Quotient, merge: Merge, terms: Terms) -> None:
    def systems(step: Quotient) -> list[System]:
        if step.before.starts is None:
            every = identity_emission(step.before.n_states)
            step = replace(step, before=replace(step.before, starts=every))
        return [System(step.before, step.after, terms.multi, way) for way in (True, False)]

    _closes(step, merge, terms, systems, "the merged model is observed differently")


class Rule(NamedTuple):
    check: Check
    #: The most that may be claimed after it.
    gives: Guarantee
    #: The shares in exact arithmetic, of which the certificate's weights are roundings.
    weigh: Weigh = given_shares
    #: Whether a block takes the row of its first state.
    representative: bool = False
    #: Whether a state's values are its block's only if sequences are kept.
    values_need_sequences: bool = False
    #: What becomes of the quotient.
    finish: Callable[[Chain], Chain] = lambda chain: chain


_OWN = Guarantee(starts="own", values=False, lifts="nothing")
RULES = {
    "ordinary": Rule(_ordinary, Guarantee(lifts="nothing"), representative=True),
    "strict": Rule(_strict, Guarantee(), _arrival_shares, representative=True),
    "weak": Rule(
        _weak, Guarantee(preserve="untimed", block_masses=False, lifts="nothing"), finish=jump_chain
    ),
    "weighted": Rule(_weighted, Guarantee(starts="spread", values=False), _arrival_shares),
    "pairs": Rule(_pairs, _OWN, lambda *step: _paired(*step)[1]),
    "observable": Rule(
        _observable, Guarantee(block_masses=False, lifts="nothing"), values_need_sequences=True
    ),
    "reachable": Rule(_reachable, replace(_OWN, lifts="distributions"), _arrival_shares),
    "effective": Rule(_effective, replace(_OWN, block_masses=False)),
}
