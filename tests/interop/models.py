"""Random models with every optional part, and a comparison that spares none."""

import numpy as np
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import sparsered as sr

AWKWARD_NAMES = ["NA", "007", "a,b", 'say "x"', "two\nlines", "=1+1", "", "é", "1.0", "label:x"]


def stochastic(random, n_rows, n_columns):
    weights = random.random((n_rows, n_columns)) * (random.random((n_rows, n_columns)) < 0.5)
    weights[np.arange(n_rows), random.integers(n_columns, size=n_rows)] += 0.1
    return weights / weights.sum(axis=1, keepdims=True)


def random_model(seed):
    random = np.random.default_rng(seed)
    n, n_symbols = int(random.integers(1, 8)), int(random.integers(1, 5))

    def perhaps(value):
        return value if random.random() < 0.6 else None

    continuous = random.random() < 0.4
    emission = perhaps(stochastic(random, n, n_symbols))
    symbol_names = perhaps(random.permutation(AWKWARD_NAMES)[:n_symbols])
    return sr.Model(
        stochastic(random, n, n) * (7 if continuous else 1),
        continuous=continuous,
        emission=emission,
        symbol_names=None if emission is None else symbol_names,
        initial=perhaps(stochastic(random, int(random.choice([1, 2, 12])), n)),
        labels=perhaps({"goal": random.random(n) < 0.5, "never": np.zeros(n, dtype=bool)}),
        rewards=perhaps({"cost": random.normal(size=n)}),
        transition_rewards=perhaps({"cost": random.random(n)}),
        state_names=perhaps(random.permutation(AWKWARD_NAMES)[:n]),
    )


models = st.builds(random_model, st.integers(0, 2**32))


def assert_same(got, expected, rtol=0.0):
    for field in ("continuous", "state_names", "symbol_names"):
        assert getattr(got, field) == getattr(expected, field), field
    for field in ("transition", "emission", "initial"):
        ours, theirs = getattr(got, field), getattr(expected, field)
        assert (ours is None) == (theirs is None), field
        if ours is not None:
            assert_allclose(ours.toarray(), theirs.toarray(), rtol=rtol, strict=True, err_msg=field)
    for field in ("labels", "rewards", "transition_rewards"):
        ours, theirs = getattr(got, field), getattr(expected, field)
        assert set(ours) == set(theirs), field
        for name in ours:
            assert_allclose(ours[name], theirs[name], rtol=rtol, strict=True, err_msg=name)
