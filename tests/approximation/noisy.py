"""Planted models with noise on each entry."""

import numpy as np
from scipy.sparse import csr_array

import sparsered as sr


def with_noise(model, size=0.01, seed=0):
    """Each entry times 1 + size * a standard normal, with probabilities scaled to sum to 1."""
    random = np.random.default_rng(seed)

    def shaken(matrix, rates=False):
        matrix = matrix.copy()
        matrix.data *= 1 + size * random.standard_normal(matrix.nnz)
        return matrix if rates else csr_array(matrix / matrix.sum(axis=1)[:, None])

    changes = {"transition": shaken(model.transition, model.continuous)}
    if model.emission is not None:
        changes["emission"] = shaken(model.emission)
    return model.replace(**changes)


def dense_planted(n_states, n_blocks, seed=0, continuous=False, labelled=False):
    """Every state leads to every other, in random shares of its block's masses. Any start."""
    random = np.random.default_rng(seed)
    blocks = random.permutation(n_states) % n_blocks
    shares = random.exponential(size=(n_states, n_states))
    shares /= (shares @ (blocks[:, None] == np.arange(n_blocks)))[:, blocks]
    transition = shares * random.dirichlet(np.ones(n_blocks), n_blocks)[np.ix_(blocks, blocks)]
    if continuous:
        transition *= 10 ** random.uniform(-1, 1, n_blocks)[blocks, None]
    if labelled:
        return sr.Model(transition, labels={"odd": blocks % 2 == 1}, continuous=continuous)
    emission = random.dirichlet(np.ones(3), n_blocks)[blocks]
    return sr.Model(transition, emission=emission, continuous=continuous)
