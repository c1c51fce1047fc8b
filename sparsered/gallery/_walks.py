"""Random walks on a cube, a line and a ring."""

import numpy as np

from sparsered.errors import SparseredError
from sparsered.gallery._building import chance, check_size, from_moves, power, whole
from sparsered.model import Model


def hypercube(dimension: int = 17) -> Model:
    """The lazy walk on a hypercube, a DTMC that reduces to the distance from its start.

    It starts at corner 0. A step stays put with probability 1/2, and otherwise flips one random
    bit. The label ``opposite`` marks the farthest corner.

    Parameters
    ----------
    dimension : int
        A number d. There are 2^d states, and the reachable space has dimension d + 1.

    Examples
    --------
    >>> hypercube(3)
    <Model DTMC: states 8; transitions 32; starts 1; labels ['opposite']>
    """
    dimension = whole("dimension", dimension, 1)
    check_size((dimension + 1) * power(2, dimension), 33, dimension=dimension)
    states = np.arange(2**dimension, dtype=np.int32)
    flips = [(states ^ 1 << bit, 0.5 / dimension) for bit in range(dimension)]
    transition = from_moves(len(states), [(states, 0.5), *flips])
    return Model(transition, initial=0, labels={"opposite": states == states[-1]})


def birth_death(n_states: int = 500, birth: float = 0.3, death: float = 0.4) -> Model:
    """A walk on a line from one end, a DTMC whose reachable space is everything.

    It starts at state 0, and the label ``full`` marks the other end. A step past an end stays put.

    Parameters
    ----------
    n_states : int
    birth, death : float
        Probabilities of a step up and of a step down.
    """
    n_states = whole("n_states", n_states, 2)
    birth, death = chance("birth", birth), chance("death", death)
    if birth + death > 1:
        raise SparseredError(f"birth and death must sum to at most 1, not {birth + death!r}")
    check_size(3 * n_states, 44, n_states=n_states)
    states = np.arange(n_states, dtype=np.int32)
    moves = [
        (np.maximum(states - 1, 0), death),
        (states, 1 - (birth + death)),
        (np.minimum(states + 1, n_states - 1), birth),
    ]
    return Model(from_moves(n_states, moves), initial=0, labels={"full": states == n_states - 1})


def lifted_ring(n_positions: int = 1000) -> Model:
    """A walk on a ring with a hidden direction, an HMM that emits its position.

    With n positions, the walker turns round with probability 1/n and then takes a step, so it
    mixes in about n steps where the plain walk needs n^2. It starts at position 0, facing either
    way with probability 1/2. State 2i faces up at position i, and state 2i + 1 faces down.

    Parameters
    ----------
    n_positions : int
    """
    n_positions = whole("n_positions", n_positions, 3)
    check_size(4 * n_positions, 65, n_positions=n_positions)
    position = np.arange(2 * n_positions, dtype=np.int32) // 2
    turn = 1 / n_positions
    moves = [
        ((position + 1) % n_positions * 2, np.tile([1 - turn, turn], n_positions)),
        ((position - 1) % n_positions * 2 + 1, np.tile([turn, 1 - turn], n_positions)),
    ]
    transition = from_moves(len(position), moves)
    return Model(transition, emission=position, initial=(position == 0) / 2)
