"""What tells states apart: what they lead to, and when they are visited.

Backward passes give each state's expected outputs in each window of delays. A forward pass gives
its time in each window, whose sum is its occupation. Nothing here bears on the error's proof.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.sparse import csr_array

from sparsered._arrays import Array
from sparsered._threads import Workers
from sparsered.approximation.curves._clock import Clock
from sparsered.approximation.curves._curves import Curves, Stepped
from sparsered.approximation.curves._reference import Reference
from sparsered.approximation.curves._walk import Tick, Walk

#: More outputs than this are sketched by so many random combinations.
_MOST_BACKWARD = 6
_MOST_KEPT = 2**25
# Squares of the sketch must stay within the range of floats.
_LARGEST = 1e100


@dataclass(frozen=True)
class Sketch:
    """Arrays with a row for each of ``states``: those that the forward pass came to."""

    states: Array
    #: The step transposed, among those states.
    arrivals: csr_array
    occupations: Array
    #: Expected outputs for each window and backward pass, relative to their scales.
    values: Array
    #: A column for each of ``values``, then one for each window of the forward pass.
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

    def sums(step: csr_array, vector: Array) -> Walk:
        nothing = csr_array((len(vector), 0))
        return Walk(step, vector, nothing, clock, floor, lambda x: tick(share * x), True, True)

    curves = Curves(chain, clock, floor, lambda x: tick(share * n_bundles * x), keep)
    forward = curves.walk(0, summed=True) if shared else sums(chain.step, chain.mean_start)
    # While the mass stays on few states, the backward passes can wait, and then keep to those.
    wide = any(4 * forward.spread > n_states for _ in forward)
    backward: list[Walk] = []
    if wide and n_outputs <= _MOST_BACKWARD:

        def back(column: Array) -> Walk:
            return sums(chain.arrivals, column).finish()

        jobs = [partial(back, column) for column in chain.outputs.T.toarray()]
        _, *backward = workers.run([forward.finish, *jobs])
    times = forward.finish().sums
    reference = Reference(curves, workers)
    scales = reference.scales if chain.forward else reference.scales.T
    known = (scales > 0) & (scales < np.inf)
    most, least = scales.max(0, initial=0, where=known), scales.min(0, initial=1, where=known)
    most[most == 0] = np.inf

    occupations = times.sum(axis=0)
    if backward:
        states, arrivals = np.arange(n_states), chain.arrivals
    else:
        states = np.flatnonzero(occupations)
        arrivals = csr_array(chain.step[states][:, states].T)
        times, occupations, columns = times[:, states], occupations[states], chain.outputs[states]
        if n_outputs > _MOST_BACKWARD:
            mixture = np.random.default_rng(0).normal(size=(n_outputs, _MOST_BACKWARD))
            vectors = (columns @ (mixture / most[:, None])).T
            most = least = np.ones(_MOST_BACKWARD)
        else:
            vectors = columns.T.toarray()
        backward = workers.run([sums(arrivals, vector).finish for vector in vectors])

    begins = np.array([begin for begin, _ in clock.windows])
    lengths = np.add.reduceat(clock.shares, begins)
    values = [walk.sums / (lengths[:, None] * s) for walk, s in zip(backward, most, strict=True)]
    values = [np.clip(part, -_LARGEST, _LARGEST, out=part) for part in values]
    rarest = least / most if n_starts > 1 else [None] * len(values)
    occupations = np.maximum(occupations, floor)
    # Delays that the horizon seldom leaves room for count less.
    likelihood = (lengths / np.maximum(np.diff(begins, append=clock.reach), 1))[:, None]
    features = [likelihood * part for part in map(_stretched, values, rarest)]
    features.append(np.sqrt(times / occupations))
    pairs = np.tile((begins[:, None] + begins < clock.reach) * lengths, len(values))
    values_by_state, features_by_state = workers.run(
        [partial(_by_state, values), partial(_by_state, features)]
    )
    occupations /= occupations.sum()
    return reference, Sketch(
        states, arrivals, occupations, values_by_state, features_by_state, pairs
    )


def _stretched(values: Array, rarest: float | None) -> Array:
    """An output's values, on a scale where equal distances do about equal harm."""
    if rarest:  # Each start is held to its own largest value, however small that is.
        peaks = np.abs(values).max(axis=0) + rarest
        return values / peaks + np.log(peaks)
    return values / 2 if values.min() < 0 < values.max() else np.sqrt(np.abs(values))


def _by_state(rows: list[Array]) -> Array:
    columns = np.empty((rows[0].shape[1], sum(map(len, rows))))
    return np.concatenate([part.T for part in rows], axis=1, out=columns)
