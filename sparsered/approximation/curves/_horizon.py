"""How far to run: the limits of work, and when a model has settled."""

import numpy as np

from sparsered._arrays import parts
from sparsered.approximation.curves._curves import Chain
from sparsered.approximation.curves._walk import Tick, stretch_length
from sparsered.errors import LimitError
from sparsered.kernels import passes as kernels

MOST_STEPS, MOST_WORK, MOST_CURVES = 2e7, 1e12, 2**27
#: Of those limits, the share for which a model is given to settle.
_SETTLING_SHARE = 0.1
_SETTLED, _UNSEEN, _FLOOR = 1e-4, 1e-15, 1e-30


def most_steps(chain: Chain) -> float:
    n_starts, n_outputs = chain.starts.shape[0], chain.outputs.shape[1]
    if n_starts * n_outputs > MOST_CURVES:
        raise LimitError(
            f"{n_starts:,} starts and {n_outputs:,} outputs make more curves than the limit of "
            f"{MOST_CURVES:,}; give the model fewer starts (initial=), or observe less"
        )
    return min(MOST_STEPS, MOST_WORK / (chain.step.nnz * min(n_starts, n_outputs)))


def check_work(chain: Chain, horizon: float) -> None:
    if not chain.rate * horizon <= most_steps(chain):
        raise LimitError(
            f"the horizon {horizon:g} takes {chain.rate * horizon:.1e} steps, past the limit of "
            f"{MOST_STEPS:.0e} steps or {MOST_WORK:.0e} operations; for this model the horizon "
            f"can be about {most_steps(chain) / chain.rate:.2g} at most"
        )


def settling_time(chain: Chain, tick: Tick) -> float:
    """A time by which no state's probability grows any more, or all of them only repeat.

    The distribution at a step c is compared with those from 1.25 c to 2 c, and c then doubles. The
    test is relative to each probability, so a slow leak into a rare state counts as growth. Starts
    are mixed at random, since their plain mean can be stationary where none of them is.
    """
    mixture = np.random.default_rng(0).exponential(size=chain.starts.shape[0])
    vector = (mixture / mixture.sum()) @ chain.starts
    vectors = np.stack([vector, np.zeros(len(vector))])
    step, length = parts(chain.step), stretch_length(chain.step)
    limit, done = int(_SETTLING_SHARE * most_steps(chain)), 0
    never = np.full(len(vector), -1.0)
    while done < limit:
        ceiling, gap = (1 + _SETTLED) * vectors[0] + _UNSEEN * (done > 0), done // 4
        for n_steps, target in ((gap, never), (max(done - gap, 1), ceiling)):
            end = min(done + n_steps, limit)
            while done < end:
                count = min(length, end - done)
                taken = kernels.advance_until_below(step, vectors, _FLOOR, count, target)
                if taken >= 0:
                    return (done + taken) / chain.rate
                done += count
                tick(count / limit)
    raise LimitError(
        f"the model has not settled by time {limit / chain.rate:.3g}, after {limit:,} steps; "
        "give a horizon"
    )
