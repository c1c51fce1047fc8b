"""Continuous-time models of queues and repair."""

import numpy as np

from sparsered.gallery._building import check_size, from_moves, power, whole
from sparsered.model import Model


def tandem(capacity: int = 511) -> Model:
    """Two queues in series, a CTMC in which nothing merges.

    Customers arrive at rate 4 * capacity. The first server finishes at rate 1.8, or enters at rate
    0.2 a second phase that ends at rate 2; it cannot finish while the second queue is full. The
    second server works at rate 4. Both queues start empty, and the reward ``customers`` counts
    those in the system. The network is that of Hermanns, Meyer-Kayser and Siegle (1999).

    Parameters
    ----------
    capacity : int
        Places c in each queue. There are (2c + 1)(c + 1) states.
    """
    capacity = whole("capacity", capacity, 1)
    stride = capacity + 1
    n_states = (2 * capacity + 1) * stride
    check_size(7 * n_states // 2, 68, capacity=capacity)
    states = np.arange(n_states, dtype=np.int32)
    # The first station is 0 when empty, and 2k - 1 or 2k with k customers in phase one or two.
    station, second = np.divmod(states, stride)
    first, phase_one = (station + 1) // 2, station % 2 == 1
    after_service = np.maximum(2 * first - 3, 0) * stride + second + 1
    can_serve = (first > 0) & (second < capacity)
    moves = [
        (after_service, can_serve * np.where(phase_one, 1.8, 2.0)),
        (states - 1, (second > 0) * 4.0),
        (states + stride, phase_one * 0.2),
        (states + np.where(first > 0, 2, 1) * stride, (first < capacity) * 4.0 * capacity),
    ]
    return Model(
        from_moves(n_states, moves),
        initial=0,
        rewards={"customers": first + second},
        continuous=True,
    )


def machines(n_machines: int = 12, repairers: int = 2) -> Model:
    """Identical machines that wear, fail and are repaired, a CTMC that lumps to their counts.

    A sound machine wears at rate 0.1, and a worn one fails at rate 0.5. The repairers share their
    time among the failed machines, and one who has a machine alone mends it at rate 2. All start
    sound. The label ``outage`` holds while over half have failed. The reward ``output`` is 1 for
    each sound machine and 0.75 for each worn one. Digit i of a state's number in base 3 says
    whether machine i is sound (0), worn (1) or failed (2).

    Parameters
    ----------
    n_machines : int
        A number m. There are 3^m states, which lump to (m + 1)(m + 2) / 2.
    repairers : int
    """
    n_machines, repairers = whole("n_machines", n_machines, 1), whole("repairers", repairers, 1)
    check_size(n_machines * power(3, n_machines), 50, n_machines=n_machines)
    states = np.arange(3**n_machines, dtype=np.int32)
    conditions = [(states // 3**i % 3).astype(np.int8) for i in range(n_machines)]
    sound, worn, failed = (
        np.sum([condition == value for condition in conditions], axis=0) for value in range(3)
    )
    repair = 2.0 * np.minimum(failed, min(repairers, n_machines)) / np.maximum(failed, 1)
    moves = [
        (states + np.where(now == 2, -2, 1).astype(np.int32) * 3**i, now.choose((0.1, 0.5, repair)))
        for i, now in enumerate(conditions)
    ]
    return Model(
        from_moves(len(states), moves),
        initial=0,
        labels={"outage": 2 * failed > n_machines},
        rewards={"output": sound + 0.75 * worn},
        continuous=True,
    )
