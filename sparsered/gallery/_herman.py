"""Herman's ring, from "Probabilistic self-stabilization" (1990)."""

import numpy as np
from scipy.sparse import csr_array, eye_array

from sparsered.errors import SparseredError
from sparsered.gallery._building import check_size, power, whole
from sparsered.model import Model


def herman(processes: int = 13) -> Model:
    """Herman's self-stabilising token ring, a DTMC in which every state is a start.

    Each process holds a bit, and has a token if its bit equals its left neighbour's. In a step,
    those with a token toss a coin for their next bit, and the others copy that neighbour. The run
    stops when one token is left: such states are absorbing and have the label ``stable``. The
    reward ``steps`` is 1 in all others. Bit i of a state's number is that of process i.

    Parameters
    ----------
    processes : int
        An odd number p. There are 2^p states and about 3^p transitions.
    """
    processes = whole("processes", processes, 3)
    if processes % 2 == 0:
        raise SparseredError(
            f"processes must be odd, not {processes}: an even ring never has exactly one token"
        )
    check_size(power(3, processes), 50, processes=processes)
    n_states = 2**processes
    states = np.arange(n_states, dtype=np.int32)
    neighbours = (states << 1 | states >> (processes - 1)) & (n_states - 1)
    tokens = ~(states ^ neighbours) & (n_states - 1)
    stable = np.bitwise_count(tokens) == 1
    tossing = np.where(stable, 0, tokens)
    degrees = 1 << np.bitwise_count(tossing).astype(np.int32)
    indptr = np.concatenate([[0], np.cumsum(degrees)], dtype=np.int32)

    # The bits of an entry's place within its row are dealt out to the processes that toss.
    tosses = np.arange(indptr[-1], dtype=np.int32) - np.repeat(indptr[:-1], degrees)
    targets = np.repeat(np.where(stable, states, neighbours & ~tokens), degrees)
    tossing = np.repeat(tossing, degrees)
    for process in range(processes):
        has_token = tossing >> process & 1
        targets |= (tosses & has_token) << process
        tosses >>= has_token
    return Model(
        csr_array((np.repeat(1 / degrees, degrees), targets, indptr), shape=(n_states, n_states)),
        initial=eye_array(n_states, format="csr"),
        labels={"stable": stable},
        rewards={"steps": ~stable},
    )
