"""Von Neumann's NAND multiplexing.

A logical signal is a bundle of wires. A unit pairs the wires of its two input bundles at random
and sends each pair through a NAND gate that sometimes inverts its answer. One unit computes, and
each restorative stage adds two more, each fed twice with the bundle before it. The chain takes the
gates one at a time, in four steps each, as do Norman, Parker, Kwiatkowska and Shukla, "Evaluating
the reliability of NAND multiplexing with PRISM" (2005).
"""

from typing import Any

import numpy as np
from scipy.sparse import csr_array

from sparsered._support import Array
from sparsered.errors import LimitError
from sparsered.gallery._building import check_size, whole
from sparsered.model import Model

_FAULT = 0.02
_STIMULATED = 0.9
_MOST_STAGES = 1000


class _Layers:
    """An acyclic chain that grows by one layer of states at a time.

    A state is a whole number, its key, which has a meaning only within its layer.
    """

    def __init__(self) -> None:
        self.keys = np.zeros(1, dtype=np.int64)
        self.n_states = 1
        self._degrees: list[Array] = []
        self._targets: list[Array] = []
        self._chances: list[Array] = []

    def advance(self, *branches: tuple[Array, Any]) -> None:
        """Add the next layer. A branch is a next key and a probability for each current state."""
        keys = np.stack([key for key, _ in branches], axis=1)
        chances = np.stack([np.broadcast_to(p, len(keys)) for _, p in branches], axis=1)
        possible = chances > 0
        self.keys, places = np.unique(keys[possible], return_inverse=True)
        self._degrees.append(possible.sum(axis=1, dtype=np.int32))
        self._targets.append((self.n_states + places).astype(np.int32))
        self._chances.append(chances[possible])
        self.n_states += len(self.keys)

    def matrix(self) -> csr_array:
        """The transitions, with the last layer absorbing."""
        last = np.arange(self.n_states - len(self.keys), self.n_states, dtype=np.int32)
        degrees = np.concatenate([[0], *self._degrees, np.ones_like(last)], dtype=np.int32)
        targets = np.concatenate([*self._targets, last])
        chances = np.concatenate([*self._chances, np.ones(len(last))])
        indptr = np.cumsum(degrees, dtype=np.int32)
        return csr_array((chances, targets, indptr), shape=(self.n_states, self.n_states))


def nand(gates: int = 40, stages: int = 1) -> Model:
    """Von Neumann's NAND multiplexing, a DTMC that is mostly redundant from its one start.

    Each input wire is stimulated with probability 0.9, and each gate fails with probability 0.02.
    The label ``goal`` holds once the last unit is done and under a tenth of its outputs are
    stimulated, that is, wrong. The defaults give 1,004,862 states.

    Parameters
    ----------
    gates : int
        Gates in a unit, and wires in a bundle. The size grows with its fourth power.
    stages : int
        Restorative stages, at most 1,000.

    Examples
    --------
    >>> nand(gates=20).n_states
    78332
    """
    gates, stages = whole("gates", gates, 1), whole("stages", stages, 0)
    if stages > _MOST_STAGES:
        raise LimitError(f"stages={stages} passes the limit of {_MOST_STAGES:,}")
    n_transitions = 8 * gates**2 + 3 * stages * (gates + 1) ** 4 // 5
    check_size(n_transitions, 64, gates=gates, stages=stages)
    # A key's digits, from the lowest: the gate's two inputs, the stimulated wires that are left in
    # the second and in the first input bundle, and the stimulated outputs so far.
    wires = gates + 1
    first_input, second_input, second_left = 1, 2, 4
    first_left = second_left * wires
    output = first_left * wires
    chain = _Layers()
    for unit in range(2 * stages + 1):
        for gate in range(gates):
            keys = chain.keys
            if unit and not gate:
                keys = keys // output * (first_left + second_left)
            chain.advance((keys, 1.0))
            if unit == 0:
                for wire in (first_input, second_input):
                    chain.advance((chain.keys, 1 - _STIMULATED), (chain.keys + wire, _STIMULATED))
            else:
                # Shuffling one bundle pairs them at random, so the first is read in order.
                keys = chain.keys
                chain.advance(
                    (keys + (keys % output >= first_left) * (first_input - first_left), 1)
                )
                keys, left = chain.keys, gates - gate
                stimulated = keys % first_left // second_left
                chain.advance(
                    (keys, (left - stimulated) / left),
                    (keys + second_input - second_left, stimulated / left),
                )
            inputs = chain.keys % second_left
            keys, both = chain.keys - inputs, inputs == first_input + second_input
            chain.advance((keys + ~both * output, 1 - _FAULT), (keys + both * output, _FAULT))
    chain.advance((chain.keys // output, 1.0))
    goal = np.zeros(chain.n_states, dtype=bool)
    goal[-len(chain.keys) :] = 10 * chain.keys < gates
    return Model(chain.matrix(), initial=0, labels={"goal": goal})
