"""The replay of a certificate: each step by its rule, then the result and what it claims."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from sparsered._support import Array
from sparsered.equivalence._chain import (
    Chain,
    Contradicted,
    Quotient,
    Undecided,
    check_same,
    close,
    require,
)
from sparsered.equivalence._numbers import Numbers, frozen
from sparsered.equivalence._rules import RULES, Terms, given_shares
from sparsered.model import Model
from sparsered.reduction import Guarantee, Merge, Reduction


def replay(
    chain: Chain,
    merges: Sequence[Merge],
    last: Chain | None,
    terms: Terms,
    read: Callable[[Model], Chain] | None = None,
) -> Chain:
    """Check every step, and return the last chain, which must be the given one.

    ``read`` makes a chain of the input that a step carries, which then replaces the replayed one.
    A step that is Undecided does not hide a later contradiction.
    """
    undecided = None
    for number, given in enumerate(merges, 1):
        where = f"in step {number} ({given.rule}), "
        try:
            merge = well_formed(given, chain.n_states, chain.numbers)
            if (rule := RULES.get(merge.rule)) is None:
                raise Contradicted("there is no such rule")
            if merge.source is not None and read is not None:
                check_same(chain, source := read(merge.source), "its recorded input")
                chain = replace(source, sizes=chain.sizes)
            weigh = rule.weigh if chain.numbers.prime else given_shares
            shares = frozen(weigh(chain, merge, terms))
            step = Quotient(chain, merge.blocks, shares, rule.representative)
            rule.check(step, merge, terms)
        except Contradicted as fault:
            raise Contradicted(where + str(fault)) from None
        except Undecided as fault:
            undecided = undecided or Undecided(where + str(fault))
        chain = RULES[merge.rule].finish(step.after)
    if last is not None:
        check_same(chain, last, "the reduced model")
    if undecided:
        raise undecided
    return chain


def well_formed(merge: Merge, n_states: int, numbers: Numbers) -> Merge:
    """The step with arrays that the kernels may trust."""
    blocks = checked_blocks(merge.blocks, n_states, n_states)
    if not np.bincount(blocks + 1)[1:].all():
        raise Contradicted("a block has no state")
    if merge.weights is None:
        return replace(merge, blocks=blocks)
    if np.shape(merge.weights) != (n_states,):
        raise Contradicted("the weights are not one for each state")
    weights = frozen(merge.weights)
    require((weights >= 0) & ((blocks >= 0) | (weights == 0)), "the weight of state {} is no share")
    if not numbers.prime:
        sums = numbers.totals(blocks, weights, int(blocks.max()) + 1)
        require(close(sums, np.ones(1), numbers.slack), "the weights of block {} do not sum to 1")
    return replace(merge, blocks=blocks, weights=weights)


def checked_blocks(blocks: Array, n_states: int, n_blocks: int) -> Array:
    if np.shape(blocks) != (n_states,) or (blocks := np.asarray(blocks)).dtype.kind not in "iu":
        raise Contradicted(f"the blocks are not a whole number for each of {n_states:,} states")
    if blocks.min() < -1 or not 0 <= blocks.max() < n_blocks:
        raise Contradicted("a block's number is out of range")
    return frozen(blocks, np.int32)


def check_maps(result: Reduction, merges: Sequence[Merge], numbers: Numbers) -> None:
    """The steps, which are well formed, must compose to the result's blocks and weights."""
    blocks, weights = np.arange(result.model.n_states), np.ones(result.model.n_states)
    for merge in reversed(merges):  # From the small end, each step costs only its own size.
        own, shares = np.asarray(merge.blocks), merge.weights
        if shares is None:
            shares = numbers.shares(own, np.ones(len(own)))
        blocks, weights = np.append(blocks, -1)[own], np.append(weights, 0.0)[own] * shares
    require(blocks == result.blocks, "the steps put state {} in another block than the result does")
    if np.shape(result.weights) != weights.shape:
        raise Contradicted("the result's weights are not one for each state")
    fault = "the steps give state {} another weight than the result does"
    require(close(weights, result.weights, numbers.slack), fault)


def granted(merges: Sequence[Merge], multi: bool) -> Guarantee:
    """The most that the rules give."""
    total = Guarantee(preserve="multi-time" if multi else "single-time")
    for merge in merges:
        rule = RULES[merge.rule]
        total &= rule.gives
        if rule.values_need_sequences and not multi:
            total &= Guarantee(values=False)
    return total


def check_claims(result: Reduction, most: Guarantee) -> None:
    claimed = replace(result.guarantee, error_lines=())
    for name, value in vars(claimed & most).items():
        if (claim := getattr(claimed, name)) != value:
            raise Contradicted(f"the result claims {name}={claim!r}, but its steps give {value!r}")
    if (result.lower_bound or 0) > result.model.n_states:
        raise Contradicted("the result is smaller than its own lower bound")
