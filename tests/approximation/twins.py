"""The true errors of small quotients, by brute force."""

import numpy as np
from scipy.linalg import expm

import sparsered as sr
from sparsered._support import SERIAL
from sparsered.reduction import Attempt


def fit(method, model, *, workers=SERIAL, progress=lambda *_: None, **request):
    request = {"error": None, "states": None, "horizon": None} | request
    return method(model, workers=workers, progress=progress, **request)


def quotient(model, found):
    return Attempt(model, "given").merge(found.blocks, found.weights).model


def random_model(seed, continuous, observed=True):
    """Up to 7 states: often stiff, reducible or periodic, with no start, one or several."""
    random = np.random.default_rng(seed)
    n = int(random.integers(3, 8))

    def rows(n_rows, n_columns, decades):
        values = 10 ** random.uniform(-decades, 0, (n_rows, n_columns))
        values *= random.random(values.shape) < random.choice([0.1, 0.5, 1])
        values[np.arange(n_rows), random.integers(n_columns, size=n_rows)] += 1
        return values / values.sum(axis=1, keepdims=True)

    transition = rows(n, n, random.choice([1, 12]))
    if continuous:
        transition *= 10 ** random.uniform(random.choice([-1, -6]), 2, (n, 1))
    n_starts, seen = random.integers(3), random.integers(4)
    fields = {"initial": rows(n_starts, n, 3) if n_starts else None}
    if observed and seen:
        fields["emission"] = rows(n, 2, 2) if seen < 3 else random.integers(2, size=n)
    if observed and seen < 2 and not (seen and np.count_nonzero(fields["emission"]) == n):
        fields["labels"] = {"up": random.random(n) < 0.5}
    return sr.Model(transition, continuous=continuous, **fields)


def after(model, elapsed):
    matrix = model.transition.toarray()
    if model.continuous:
        return np.maximum(expm(elapsed * (matrix - np.diag(matrix.sum(axis=1)))), 0)
    return np.linalg.matrix_power(matrix, int(elapsed))


def sequence_laws(model, starts, times):
    """The probability of every sequence of symbols and labels at these times, from each start."""
    seen = np.ones((model.n_states, 1)) if model.emission is None else model.emission.toarray()
    for holds in model.labels.values():
        seen = np.hstack([seen * holds[:, None], seen * ~holds[:, None]])
    mass = starts[:, None]
    for elapsed in np.diff(times, prepend=0):
        mass = (mass @ after(model, elapsed))[:, :, None] * seen.T
        mass = mass.reshape(len(starts), -1, model.n_states)
    return mass.sum(axis=2)


def divergence(model, found, times):
    """The Kullback-Leibler divergence of those laws, from the worst start."""
    starts = np.eye(model.n_states) if model.initial is None else model.initial.toarray()
    members = found.blocks[:, None] == np.arange(found.blocks.max() + 1)
    p = sequence_laws(model, starts, times)
    q = sequence_laws(quotient(model, found), starts @ members, times)
    # The matrix exponential is not accurate in its smallest entries.
    kept = p > 1e-14 * model.continuous
    return (p * np.log(np.where(kept, p, 1) / np.where(kept, q, 1))).sum(axis=1).max()


def group_difference(model, found, times):
    """The largest difference in a group's probability at these times."""
    members = 1.0 * (found.blocks[:, None] == np.arange(found.blocks.max() + 1))
    starts = members.T * found.weights if model.initial is None else model.initial.toarray()
    starts, small = starts / starts.sum(axis=1, keepdims=True), quotient(model, found)
    return max(
        np.abs(starts @ (after(model, t) @ members - members @ after(small, t))).max()
        for t in times
    )
