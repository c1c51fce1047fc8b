"""Slow, obvious twins of the engine, dense and in exact fractions."""

from dataclasses import dataclass, replace
from fractions import Fraction
from itertools import product

import numpy as np

import sparsered as sr


def fractions(rows):
    """An object array of Fractions, from nested numbers or from rows such as "1/2 0 1/2"."""
    rows = [row.split() if isinstance(row, str) else row for row in rows]
    return np.array([[Fraction(entry) for entry in row] for row in rows], dtype=object)


@dataclass(frozen=True)
class Exact:
    """An HMM in fractions. For a CTMC, ``transition`` is the generator."""

    transition: np.ndarray
    emission: np.ndarray
    initial: np.ndarray
    continuous: bool = False

    @property
    def n(self):
        return len(self.transition)

    def model(self, **changes):
        arguments = {
            "emission": self.emission.astype(float),
            "initial": self.initial.astype(float),
            "continuous": self.continuous,
        }
        return sr.Model(self.transition.astype(float), **(arguments | changes))

    def permuted(self, order):
        return replace(
            self,
            transition=self.transition[np.ix_(order, order)],
            emission=self.emission[order],
            initial=self.initial[:, order],
        )


def numbered(keys):
    """Blocks by first appearance; the key None is a dropped state."""
    numbers = {}
    return [-1 if key is None else numbers.setdefault(key, len(numbers)) for key in keys]


def indicator(blocks):
    return np.array([[int(b == c) for c in range(max(blocks) + 1)] for b in blocks], dtype=object)


def refine(keys, *matrices):
    """Split until, in each matrix, the rows of a block have the same sum over every block."""
    blocks = numbered(keys)
    while True:
        sums = np.hstack([matrix @ indicator(blocks) for matrix in matrices])
        finer = numbered([None if b < 0 else (b, *sums[i]) for i, b in enumerate(blocks)])
        if finer == blocks:
            return blocks
        blocks = finer


def first_arrival(hmm):
    mass = hmm.initial.sum(axis=0)
    depth, weight = [None] * hmm.n, [Fraction(0)] * hmm.n
    for step in range(hmm.n):
        for state in range(hmm.n):
            if depth[state] is None and mass[state]:
                depth[state], weight[state] = step, mass[state]
        mass = mass @ hmm.transition
    return depth, np.array(weight, dtype=object)


def lumping(hmm, kind, multi_time=True):
    """The blocks of the coarsest lumping of a kind."""
    looks = [tuple(row) if multi_time else () for row in hmm.emission]
    if kind == "ordinary":
        return refine(looks, hmm.transition)
    if kind != "weighted":
        keys = [(looks[i], *hmm.initial[:, i]) for i in range(hmm.n)]
        return refine(keys, hmm.transition.T, *([hmm.transition] if kind == "strict" else []))
    depth, weight = first_arrival(hmm)
    inverse = np.array([1 / w if w else 0 for w in weight], dtype=object)
    keys = [
        (depth[i], looks[i], *(hmm.initial[:, i] * inverse[i])) if weight[i] else None
        for i in range(hmm.n)
    ]
    return refine(keys, (weight[:, None] * hmm.transition * inverse).T)


def eliminate(basis, vector):
    """What is left of a vector after the pivots of an echelon basis are cleared."""
    for row in basis:
        pivot = next(i for i, entry in enumerate(row) if entry)
        vector = vector - row * (Fraction(vector[pivot]) / row[pivot])
    return vector


def closure(seeds, maps=()):
    """An echelon basis of the smallest space that holds the seeds and that the maps keep."""
    basis, waiting = [], list(seeds)
    while waiting:
        rest = eliminate(basis, waiting.pop(0))
        if any(rest):
            basis.append(rest)
            waiting += [rest @ matrix for matrix in maps]
    return basis


def _space(hmm, seeds, step, conditioned):
    """The span of seed D step D ... step D over all letters D. A CTMC may skip a step."""
    letters = [np.diag(c) for c in hmm.emission.T] if conditioned else [np.eye(hmm.n, dtype=int)]
    maps = [step @ letter for letter in letters] + (letters if hmm.continuous else [])
    return closure([seed @ letter for seed in seeds for letter in letters], maps)


def reachable(hmm, conditioned):
    return _space(hmm, hmm.initial, hmm.transition, conditioned)


def observable(hmm, conditioned):
    seeds = [hmm.emission.sum(axis=1)] if conditioned else hmm.emission.T
    return _space(hmm, seeds, hmm.transition.T, conditioned)


def hankel_rank(hmm, conditioned):
    """The rank of the table of probabilities, by past and by future."""
    pasts = reachable(hmm, conditioned)
    if not hmm.continuous:
        pasts = [*hmm.initial, *(past @ hmm.transition for past in pasts)]
    return len(closure(np.array(pasts) @ np.array(observable(hmm, conditioned)).T))


def orthogonalised(vectors):
    basis = []
    for vector in vectors:
        vector = vector - projection(basis, vector)
        if any(vector):
            basis.append(vector)
    return basis


def projection(orthogonal, vector):
    return sum((row * (Fraction(row @ vector) / (row @ row)) for row in orthogonal), 0 * vector)


def effective(hmm, conditioned):
    """The orthogonal effective subspace, which is the observable space projected onto R."""
    space = orthogonalised(reachable(hmm, conditioned))
    return orthogonalised([projection(space, row) for row in observable(hmm, conditioned)])


def ray_blocks(basis):
    """Blocks of the minimal algebra with optimal weights: states with proportional columns."""
    keys = []
    for column in np.array(basis, dtype=object).T:
        lead = next((entry for entry in column if entry), None)
        keys.append(None if lead is None else tuple(Fraction(entry) / lead for entry in column))
    return numbered(keys)


def published_size(hmm, multi_time):
    """States after the paper's algorithm, with the reachable algebra where it cannot go on."""
    space, small = reachable(hmm, multi_time), effective(hmm, multi_time)
    fallback = max(ray_blocks(space)) + 1
    blocks = ray_blocks(small)
    weights = np.array([Fraction(0)] * hmm.n, dtype=object)
    for row in small:
        fresh = np.array([row[i] if not weights[i] else 0 for i in range(hmm.n)], dtype=object)
        weights = weights + fresh
    totals = weights @ indicator(blocks)
    if any(b >= 0 and weights[i] * totals[b] <= 0 for i, b in enumerate(blocks)):
        return fallback
    projector = indicator(blocks) @ (indicator(blocks) * weights[:, None] / totals).T
    hidden = closure([row - projection(small, row) for row in space])
    if any(any(eliminate(hidden, row @ projector)) for row in hidden):
        return fallback
    return len(totals)


def dense(model):
    """Transition matrix or generator, emission and starts, as float arrays."""
    transition = model.transition.toarray()
    if model.continuous:
        transition -= np.diag(transition.sum(axis=1))
    return transition, model.emission.toarray(), model.initial.toarray()


def behaviour(model, multi_time, horizon):
    """Probabilities of all short sequences, or of each symbol at each time, from every start."""
    step, emission, starts = dense(model)
    if model.continuous:
        from scipy.linalg import expm

        step = expm(0.37 * step).clip(0)
    if not multi_time:
        return np.array([starts @ np.linalg.matrix_power(step, t) @ emission for t in range(20)])
    values = []
    for word in product(range(emission.shape[1]), repeat=horizon):
        mass = starts
        for symbol in word:
            mass = (mass * emission[:, symbol]) @ step
        values.append(mass.sum(axis=1))
    return np.array(values)


def assert_faithful(model, result, multi_time=True):
    """The promise: a stochastic model, J.T P R.T, with the same probabilities from each start."""
    small = result.model
    step, emission, starts = dense(small)
    for matrix in (small.transition, small.emission, small.initial, result.J):
        assert matrix.nnz == 0 or matrix.data.min() >= 0
    np.testing.assert_allclose(step.sum(axis=1), 0 if small.continuous else 1, atol=1e-12)
    np.testing.assert_allclose(emission.sum(axis=1), 1, rtol=1e-12)
    np.testing.assert_allclose(starts.sum(axis=1), 1, rtol=1e-12)
    np.testing.assert_allclose((result.R @ result.J).toarray(), np.eye(small.n_states), atol=1e-14)
    np.testing.assert_allclose(step, result.J.T @ dense(model)[0] @ result.R.T, atol=1e-11)
    np.testing.assert_allclose(
        behaviour(small, multi_time, 5),
        behaviour(model, multi_time, 5),
        rtol=1e-10,
        atol=1e-14 if model.continuous else 0,
    )
