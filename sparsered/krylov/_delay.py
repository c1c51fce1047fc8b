"""A lower bound from the graph alone: an output that takes k steps to appear needs k + 1 states.

Its expectation is 0 at the first k steps and then is not, which no shorter recurrence gives. If the
chain can also come to a state from which it never shows that output, a model that keeps sequences
needs such a state too, and it is none of the k + 1 on the way to the output.
"""

import numpy as np

from sparsered._support import Array, entry_rows, parts
from sparsered.kernels.graph import distances
from sparsered.krylov._side import Side
from sparsered.model import Model
from sparsered.reduction import has_one_sign
from sparsered.refinement import transposed

_MOST_BACKWARD_SEARCHES = 4
# On more states, one more in the bound is worth a transpose only if it proves the model minimal.
_FEW_STATES = 10_000


def delay_bound(forward: Side) -> int:
    model, multi_time, depths = forward.model, forward.conditioned, forward.depths
    starts, n_states = model.initial, model.n_states
    outputs = sorted(_outputs(model, depths), key=lambda output: -output[0])
    bound = 1 + max((delay for delay, _, _ in outputs), default=0)
    one_more = multi_time and (n_states <= _FEW_STATES or bound + 1 == n_states)
    if starts is not None and starts.shape[0] == 1 and not one_more:
        return bound
    backward = transposed(parts(model.transition), n_states)
    for _, shown, in_sequences in outputs[:_MOST_BACKWARD_SEARCHES]:
        delays = to_go = distances(backward, shown)
        if starts is not None:  # As unsigned, the -1 of a state without a path is the largest.
            nearest = np.minimum.reduceat(to_go[starts.indices].view(np.uint32), starts.indptr[:-1])
            delays = nearest.view(np.int32)
        dead_end = multi_time and in_sequences and bool(np.any((to_go < 0) & (depths >= 0)))
        bound = max(bound, int(delays.max()) + 1 + dead_end)
    return bound


def _outputs(model: Model, depths: Array) -> list[tuple[int, Array, bool]]:
    """The delay of each output that can appear, where it shows, and whether sequences hold it."""
    masks = [(mask, True) for holds in model.labels.values() for mask in (holds, ~holds)]
    for values in (*model.rewards.values(), *model.transition_rewards.values()):
        if has_one_sign(values):
            masks.append((values != 0, False))
    if (emission := model.emission) is not None:
        states = entry_rows(emission)
        delays = np.full(emission.shape[1], np.iinfo(np.uint32).max, np.uint32)
        np.minimum.at(delays, emission.indices, depths[states].view(np.uint32))
        latest = np.zeros(model.n_states, bool)
        latest[states[emission.indices == np.argmax(delays.view(np.int32))]] = True
        masks.append((latest, True))
    reached = depths >= 0
    return [
        (int(depths[seen].min()), mask, in_sequences)
        for mask, in_sequences in masks
        if (seen := mask & reached).any()
    ]
