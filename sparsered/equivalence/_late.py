"""Marginals at the times 2**k, by squaring: they show drifts too slow for any walk step by step.

Squaring adds only non-negative terms, and scaling each row back to 1 keeps the small entries
accurate, so the error does not grow with the time.
"""

import math

import numpy as np

from sparsered._support import Array
from sparsered.equivalence._pair import Pair
from sparsered.equivalence._verdict import Witness

_MOST_STATES = 2000
_MOST_SQUARINGS = 200
_MOST_ENTRIES = 2**22
# Dense products run this much faster than the sparse operations that the budget counts.
_DENSE_SPEEDUP = 100
# What is flushed to zero cannot add up to a value that is still compared.
_FLUSHED, _COMPARED = 1e-150, 1e-60
_SETTLED_ENTRY = 1e-6
_SERIES_TERMS = 20


def late_difference(pair: Pair, budget: float) -> Witness | None:
    """A difference at a late time, if the models are small enough to look for one."""
    n_first, n_states, tests = pair.a.n_states, pair.n_states, pair.tests
    table = max(n_states, pair.starts.shape[0]) * tests.shape[1]
    cost = (n_first**3 + pair.b.n_states**3 + n_states * table) / _DENSE_SPEEDUP + table
    if n_states > _MOST_STATES or table > _MOST_ENTRIES or 2 * _SERIES_TERMS * cost > budget:
        return None
    joint, columns = pair.step.toarray(), tests.toarray()
    powers = [joint[:n_first, :n_first], joint[n_first:, n_first:]]
    if pair.continuous:
        powers = [_exponential(power) for power in powers]
    for count in range(1, int(min(_MOST_SQUARINGS, budget / cost)) + 1):
        before, powers = powers, [_square(power) for power in powers]
        if 2**count < n_states:
            continue
        values = np.concatenate([powers[0] @ columns[:n_first], powers[1] @ columns[n_first:]])
        if witness := _compare(pair, values, 2**count):
            return witness
        if all(map(_settled, before, powers)):
            break
    return None


def _exponential(step: Array) -> Array:
    """The chain after one mean waiting time of its uniformisation, up to a factor."""
    identity = total = np.eye(len(step))
    for count in range(_SERIES_TERMS, 0, -1):
        total = identity + step @ total / count
    return total


def _square(power: Array) -> Array:
    square = power @ power
    square[square < _FLUSHED] = 0
    return square / square.sum(axis=1, keepdims=True)


def _settled(before: Array, after: Array) -> bool:
    """Whether no slower process is left: no entry is tiny, or none still changes."""
    changing = np.abs(after - before) > 1e-9 * after
    return not changing.any() or after[after > 0].min() > _SETTLED_ENTRY


def _compare(pair: Pair, values: Array, steps: int) -> Witness | None:
    sums = pair.starts @ values
    larger = np.maximum(np.maximum(sums[:, ::2], sums[:, 1::2]), _COMPARED)
    gaps = np.abs(sums[:, ::2] - sums[:, 1::2]) / larger
    # A relative error e in a decay rate moves a probability p by e * log(1 / p).
    excess = gaps / (16 * pair.n_states * pair.slack * (1 + np.abs(np.log(larger))))
    if excess.max() <= 1:
        return None
    start, test = map(int, np.unravel_index(np.argmax(excess), excess.shape))
    terms = pair.starts[[start]].toarray()[0] * (values[:, 2 * test] - values[:, 2 * test + 1])
    first, second = (
        (math.copysign(1, value) if value else 1.0, math.log(abs(value)) if value else -math.inf)
        for value in (terms[: pair.a.n_states].sum(), -terms[pair.a.n_states :].sum())
    )
    time = steps if pair.rate is None else steps / pair.rate
    return pair.witness(start, [], test, (time,), (first, second))
