"""Models of any size, each in the shape that is worst for some part of the engine."""

import numpy as np
from scipy.sparse import coo_array

import sparsered as sr
from sparsered import gallery


def _matrix(size, *edges):
    flat = [[part.ravel() for part in np.broadcast_arrays(*edge)] for edge in edges]
    sources, targets, values = map(np.concatenate, zip(*flat, strict=True))
    return coo_array((values, (sources, targets)), shape=(size, size))


def ring(size):
    """One way round, with one marked state: each split peels off a single state."""
    states = np.arange(size)
    matrix = _matrix(size, (states, (states + 1) % size, 1.0))
    return sr.Model(matrix, labels={"marked": states == 0}, initial=np.full(size, 1 / size))


def queue(size):
    """So long that the masses of first arrival underflow many times over."""
    return gallery.birth_death(size, 0.1, 0.6)


def hub(size):
    """One state leads to all others, which fall into a thousand kinds."""
    spokes, random = np.arange(2, size), np.random.default_rng(0)
    out, back = random.random(size - 2), (1 + spokes % 1000) / 1001
    edges = (0, spokes, out / out.sum()), (spokes, 0, back), (spokes, 1, 1 - back), (1, 0, 1.0)
    return sr.Model(_matrix(size, *edges), emission=np.minimum(np.arange(size), 2), initial=0)


def many_starts(size):
    """A tenth of the states are initial, each as a start of its own."""
    count = size // 10
    starts = coo_array((np.ones(count), (np.arange(count), np.arange(count))), (count, size))
    return gallery.planted(size).replace(initial=starts)


def many_symbols(size):
    """A symbol for every hundred states, and two symbols in each state."""
    count, model = size // 100, gallery.planted(size)
    symbols = np.random.default_rng(0).integers(count, size=size)
    emission = _matrix(size, (np.arange(size)[:, None], np.c_[symbols, (symbols + 1) % count], 0.5))
    return model.replace(emission=emission.tocsr()[:, :count])


def staircase(size):
    """Each lumping makes room for one merge on the other side, so n states need n alternations.

    Two starts feed each state of a crowd in the ratio q, and it moves to two ends in the ratio p.
    States with one p merge and average their q, and states with one q merge and average their p.
    Every state shares just one of the two with the average of all those before it.
    """
    count = size - 4
    masses = np.append(count, np.ones(count - 1))  # A heavy first state keeps the averages low.
    turns = np.arange(count) % 2
    rises = 0.3 * np.array([turns, 1 - turns]) * (np.arange(count) > 0)
    means = 0.3 + np.cumsum(rises / masses.cumsum(), axis=1, dtype=np.longdouble).astype(float)
    q, p = np.c_[[0.3, 0.3], means[:, :-1]] + rises
    crowd, feeds = 4 + np.arange(count), np.array([q, 1 - q]) * masses
    edges = [(source, crowd, feed / feed.sum()) for source, feed in enumerate(feeds)]
    edges += [(crowd, 2, p), (crowd, 3, 1 - p), (np.array([2, 3]), np.array([2, 3]), 1.0)]
    start = np.append(feeds.sum(axis=1) / masses.sum(), np.zeros(size - 2))
    return sr.Model(_matrix(size, *edges), emission=np.minimum(np.arange(size), 4), initial=start)


SHAPES = {
    "planted": gallery.planted,
    "ring": ring,
    "queue": queue,
    "hub": hub,
    "many starts": many_starts,
    "many symbols": many_symbols,
    "staircase": staircase,
}
