"""How far to follow curves: what a step costs, and when even the rarest has settled."""

import numpy as np

from sparsered._support import parts
from sparsered.approximation._stepping import MOST_WORK, most_steps
from sparsered.approximation.curves._curves import Stepped
from sparsered.approximation.curves._walk import Tick, stretch_length
from sparsered.errors import LimitError
from sparsered.kernels import passes as kernels

MOST_CURVES = 2**27
_SETTLING_WORK = MOST_WORK / 10
# Relative changes. The drift in a step is what rows that sum to a little over 1 can cause.
_AT_REST, _DRIFT, _NEARLY = 1e-9, 4e-12, 1e-3
# Probabilities that the test ignores, and those that the pass leaves out.
_UNSEEN, _FLOOR = 1e-20, 1e-35


def step_work(chain: Stepped) -> int:
    n_starts, n_outputs = chain.starts.shape[0], chain.outputs.shape[1]
    if n_starts * n_outputs > MOST_CURVES:
        raise LimitError(
            f"{n_starts:,} starts and {n_outputs:,} outputs make more curves than the limit of "
            f"{MOST_CURVES:,}; give the model fewer starts (initial=), or observe less"
        )
    return chain.step.nnz * min(n_starts, n_outputs)


def settling_time(chain: Stepped, tick: Tick) -> float:
    """A time by which the distribution has stopped changing, or only repeats itself.

    The distribution at a step c is compared with those from 1.25 c to 2 c, and c then doubles. The
    test is strict and relative to each probability, so that a slow leak is not taken for rest.
    Starts are mixed at random, since their plain mean can be stationary where none of them is.
    """
    mixture = np.random.default_rng(0).exponential(size=chain.starts.shape[0])
    vector = (mixture / mixture.sum()) @ chain.starts
    vectors = np.stack([vector, np.zeros(len(vector))])
    step, length = parts(chain.step), stretch_length(chain.step)
    limit, done = int(most_steps(step_work(chain), _SETTLING_WORK)), 0
    never, history = np.full(len(vector), -1.0), []
    while done < limit:
        history.append((done, vectors[0].copy()))
        ceiling, gap = (1 + _AT_REST + _DRIFT * done) * vectors[0] + _UNSEEN, done // 4
        for n_steps, target in ((gap, never), (max(done - gap, 1), ceiling)):
            end = min(done + n_steps, limit)
            while done < end:
                count = min(length, end - done)
                taken = kernels.advance_until_below(step, vectors, _FLOOR, count, target)
                if taken >= 0:
                    # Most of the run may only have confirmed what was nearly reached long before.
                    ceiling = (1 + _NEARLY) * vectors[0] + _UNSEEN
                    far = [then for then, earlier in history if np.any(earlier > ceiling)]
                    return min(done + taken, 4 * max([1, *far])) / chain.rate
                done += count
                tick(count / limit)
    raise LimitError(
        f"the model has not settled by time {limit / chain.rate:.3g}, after {limit:,} steps; "
        "give a horizon"
    )
