"""What tells states apart: what they lead to, and when they are visited.

Backward passes give each state's expected outputs in each window of delays. A forward pass gives
its time in each window, whose sum is its occupation. Nothing here bears on the error's proof.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.sparse import csr_array

from sparsered._support import Array, Workers
from sparsered.approximation.curves._clock import Clock
from sparsered.approximation.curves._curves import Curves, Stepped
from sparsered.approximation.curves._reference import Reference
from sparsered.approximation.curves._walk import Tick, Walk, summing_walk

#: More outputs than this are sketched by so many random combinations.
_MOST_BACKWARD = 6
_MOST_KEPT = 2**25
# Squares of the sketch must stay within the range of floats.
_LARGEST = 1e100
# The occupation of a state that is never reached, so that every block has some weight.
_LEAST_TIME = 1e-280


@dataclass(frozen=True)
class Sketch:
    """Arrays with a row for each of ``states``: those that the forward pass came to."""

    states: Array
    #: The step transposed, among those states.
    arrivals: csr_array
    occupations: Array
    #: Expected outputs for each window and backward pass, relative to their scales.
    values: Array
    #: Columns made from ``values``, then one for each window of the forward pass.
    features: Array
    #: How much time in a window (row) matters together with a column of ``values``.
    pairs: Array


def survey(
    chain: Stepped, clock: Clock, floor: float, workers: Workers, tick: Tick
) -> tuple[Reference, Sketch]:
    """Run all passes over the original."""
    (n_starts, n_states), n_outputs = chain.starts.shape, chain.outputs.shape[1]
    n_bundles, n_backward = min(n_starts, n_outputs), min(n_outputs, _MOST_BACKWARD)
    # Curves that are too many to keep are computed again beside each candidate's.
    keep = clock.n_steps * n_starts * n_outputs + (n_bundles - 1) * n_states <= _MOST_KEPT
    shared = n_starts == 1 and keep
    share = 1 / (n_bundles + n_backward + (not shared))

    def walk(step: csr_array, vector: Array) -> Walk:
        return summing_walk(step, vector, clock, floor, lambda part: tick(share * part))

    curves = Curves(chain, clock, floor, lambda part: tick(share * n_bundles * part), keep)
    forward = curves.walk(0, summed=True) if shared else walk(chain.step, chain.mean_start)
    # While the mass stays on few states, the backward passes can wait, and then keep to those.
    wide = any(4 * forward.spread > n_states for _ in forward)
    backward: list[Walk] = []
    if wide and n_outputs <= _MOST_BACKWARD:
        columns = chain.outputs.T.toarray()
        jobs = [lambda v=vector: walk(chain.arrivals, v).finish() for vector in columns]
        _, *backward = workers.run([forward.finish, *jobs])
    times = forward.finish().sums
    reference = Reference(curves, workers)
    scales = reference.scales if chain.forward else reference.scales.T
    known = (scales > 0) & (scales < np.inf)
    most, least = scales.max(0, initial=0, where=known), scales.min(0, initial=1, where=known)
    most[most == 0] = 1

    if backward:
        states, arrivals = np.arange(n_states), chain.arrivals
    else:
        states = np.flatnonzero(times.any(axis=0))
        times, arrivals = times[:, states], csr_array(chain.step[states][:, states].T)
        mixture = np.eye(n_backward)
        if n_outputs > _MOST_BACKWARD:
            mixture = np.random.default_rng(0).normal(size=(n_outputs, n_backward)) / most[:, None]
            most = least = np.ones(n_backward)
        columns = (chain.outputs[states] @ mixture).T
        backward = workers.run([walk(arrivals, vector).finish for vector in columns])
    sums = [back.sums / scale for back, scale in zip(backward, most, strict=True)]
    rarest = least / most if n_starts > 1 else None
    return reference, Sketch(states, arrivals, *_describe(clock, times, sums, rarest, workers))


def _describe(
    clock: Clock, times: Array, sums: list[Array], rarest: Array | None, workers: Workers
) -> tuple[Array, Array, Array, Array]:
    """Occupations, values, features and pairs, from the passes' (windows, states) sums.

    In the features, equal distances should do about equal harm. With several starts, ``rarest``
    has the smallest scale of each output.
    """
    begins = np.array([begin for begin, _ in clock.windows])
    lengths = np.add.reduceat(clock.shares, begins)
    # Delays that the horizon seldom leaves room for count less.
    likelihood = (lengths / np.maximum(np.diff(begins, append=clock.reach), 1))[:, None]
    values = [np.clip(part / lengths[:, None], -_LARGEST, _LARGEST) for part in sums]
    features = []
    for index, part in enumerate(values):
        sizes = np.abs(part)
        if rarest is not None:  # Each start is held to its own largest value, however small.
            peaks = (likelihood * sizes).max(axis=0, initial=rarest[index])
            features.append(likelihood * part / peaks + np.log(peaks))
        elif part.min() < 0 < part.max():
            features.append(likelihood * part / np.sqrt(1 + sizes))
        else:
            features.append(likelihood * np.sqrt(sizes))
    occupations = np.maximum(times.sum(axis=0), _LEAST_TIME)
    features.append(np.sqrt(times / occupations))
    pairs = np.tile((begins[:, None] + begins < clock.reach) * lengths, len(values))
    by_state = workers.run([partial(_by_state, values), partial(_by_state, features)])
    return occupations / occupations.sum(), by_state[0], by_state[1], pairs


def _by_state(rows: list[Array]) -> Array:
    columns = np.empty((rows[0].shape[1], sum(map(len, rows))))
    return np.concatenate([part.T for part in rows], axis=1, out=columns)
