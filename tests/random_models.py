"""Seeded small HMMs in fractions, with enough coincidences for states to merge."""

from fractions import Fraction

import numpy as np
from hypothesis import strategies as st

from tests.twins import Exact


def _rows(rng, n_rows, n_columns, units):
    counts = [
        np.bincount(rng.integers(n_columns, size=rng.choice(units)), minlength=n_columns)
        for _ in range(n_rows)
    ]
    return np.array(
        [[Fraction(int(c), int(row.sum())) for c in row] for row in counts], dtype=object
    )


def _split_state(rng, hmm):
    """Copy one state, so that the copy merges back on the observable or the reachable side."""
    state = int(rng.integers(hmm.n))
    order = [*range(hmm.n), state]
    transition, initial = hmm.transition[np.ix_(order, order)], hmm.initial[:, order]
    same_ratio = rng.random() < 0.5
    share = Fraction(int(rng.integers(1, 5)), 5)
    for row in (*transition, *initial):
        part = share if same_ratio else Fraction(int(rng.integers(4)), 3)
        row[state], row[-1] = row[state] * part, row[state] * (1 - part)
    targets = [t for t in range(hmm.n) if t != state and transition[state, t]]
    if same_ratio and len(targets) > 1:
        moved = min(transition[state, targets[:2]]) * share * (1 - share)
        transition[state, targets[:2]] += np.array([moved, -moved]) / share
        transition[-1, targets[:2]] -= np.array([moved, -moved]) / (1 - share)
    return Exact(transition, hmm.emission[order], initial)


def random_hmm(seed, most_states=5, most_copies=3, continuous=False):
    rng = np.random.default_rng(seed)
    n = int(rng.integers(2, most_states + 1))
    hmm = Exact(
        _rows(rng, n, n, [1, 2, 2, 3, 4]),
        _rows(rng, n, int(rng.choice([2, 2, 2, 3])), [1] if rng.random() < 0.7 else [1, 2]),
        _rows(rng, int(rng.choice([1, 1, 2])), n, [1, 2, 3]),
    )
    for _ in range(rng.integers(most_copies + 1)):
        hmm = _split_state(rng, hmm)
    if continuous:
        rates = 3 * (hmm.transition - np.eye(hmm.n, dtype=int))
        hmm = Exact(rates, hmm.emission, hmm.initial, True)
    return hmm.permuted(rng.permutation(hmm.n))


def hmms(most_states=5, most_copies=3):
    seeds = st.integers(0, 2**32)
    return st.builds(random_hmm, seeds, st.just(most_states), st.just(most_copies), st.booleans())
