"""Metropolis walks on a square grid, in a landscape of several wells."""

import numpy as np
from scipy.sparse import coo_array, diags_array

import sparsered as sr


def wells(side, n_wells=4, depth=6.0, seed=0, swirl=0.0):
    """The walk, and the bottom state of each well. With ``swirl`` it is not reversible."""
    random = np.random.default_rng(seed)
    x, y = (axis.ravel() for axis in np.meshgrid(*[np.linspace(-1, 1, side)] * 2, indexing="ij"))
    angles = 2 * np.pi * (np.arange(n_wells) + random.uniform(-0.15, 0.15, n_wells)) / n_wells
    width = 0.3 * np.sin(np.pi / n_wells)
    energy, bottoms = np.zeros(side * side), []
    for angle in angles:
        squares = (x - 0.65 * np.cos(angle)) ** 2 + (y - 0.65 * np.sin(angle)) ** 2
        energy -= depth * random.uniform(0.85, 1.15) * np.exp(-squares / (2 * width**2))
        bottoms.append(squares.argmin())
    grid = np.arange(side * side).reshape(side, side)
    ends = np.hstack(
        [[grid[:-1].ravel(), grid[1:].ravel()], [grid[:, :-1].ravel(), grid[:, 1:].ravel()]]
    )
    sources, targets = np.hstack([ends, ends[::-1]])
    turning = np.sign(x[sources] * y[targets] - y[sources] * x[targets])
    chances = np.exp(np.minimum(energy[sources] - energy[targets], 0)) * (1 + swirl * turning)
    moves = coo_array((chances / (4 + 4 * swirl), (sources, targets))).tocsr()
    return sr.Model(moves + diags_array(np.maximum(1 - moves.sum(axis=1), 0))), bottoms


def leaving(model, blocks, weights):
    """The chance that each group is left in a step."""
    moves = model.transition.tocoo()
    flows = weights[moves.row] * moves.data * (blocks[moves.row] != blocks[moves.col])
    return np.bincount(blocks[moves.row], flows) / np.bincount(blocks, weights)
