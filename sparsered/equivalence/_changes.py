"""Two small models without a clock: each becomes the chain of its changes of labels.

The models agree on untimed questions if those chains agree on sequences. Silent steps are
eliminated without a subtraction.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, hstack

from sparsered._support import Array
from sparsered.equivalence._align import Observed
from sparsered.equivalence._chain import Chain, Starts, chains
from sparsered.equivalence._numbers import Numbers
from sparsered.equivalence._weak import leads_to
from sparsered.errors import LimitError
from sparsered.model import Model

_MOST_STATES = 1500
_END = "no further change"


class Changes(NamedTuple):
    model: Model
    #: Whether a reward that is earned for ever was left out where others with those labels leave.
    partial: bool


def as_changes(a: Model, b: Model, seen: Observed, starts: Starts, rtol: float) -> list[Changes]:
    if max(a.n_states, b.n_states) > _MOST_STATES:
        raise LimitError(
            f"without a certificate, an untimed comparison takes at most {_MOST_STATES:,} states; "
            "compare the model with its Reduction (.npz), or reduce both models first"
        )
    precision = float(max(a.precision, b.precision))
    return [_changes(chain, precision) for chain in chains(a, b, seen, starts, Numbers(rtol))]


def _changes(chain: Chain, precision: float) -> Changes:
    n_states, labels = chain.n_states, dict(chain.labels)
    if (blocks := chain.emission) is not None:
        labels = {f"block {k}": blocks.indices == k for k in range(blocks.shape[1])}
    shown = np.column_stack([np.zeros(n_states, bool), *labels.values()])
    classes = np.unique(shown, axis=0, return_inverse=True)[1].ravel()
    moves, same = chain.transition.toarray(), classes[:, None] == classes
    may_leave = leads_to(chain.transition, (moves * ~same).any(axis=1))
    rewards = np.column_stack([np.zeros((n_states, 0)), *chain.rewards.values()])
    lost = ~may_leave & rewards.any(axis=1)
    rewards = rewards * may_leave[:, None]
    table = np.column_stack(
        [moves * same, moves * ~same, np.zeros(n_states), rewards, np.abs(rewards)]
    )
    _eliminate(table, n_states)
    earned, sizes = np.hsplit(table[:, 2 * n_states + 1 :], 2)
    earned[np.abs(earned) <= chain.numbers.slack * sizes] = 0.0
    end = np.arange(n_states + 1) == n_states
    assert chain.starts is not None
    model = Model(
        np.vstack([table[:, n_states : 2 * n_states + 1], end]),
        initial=hstack([chain.starts, csr_array((chain.starts.shape[0], 1))], format="csr"),
        labels={_END: end} | {name: np.append(holds, False) for name, holds in labels.items()},
        rewards={k: np.append(v, 0.0) for k, v in zip(chain.rewards, earned.T, strict=True)},
        precision=precision,
    )
    return Changes(model, bool(np.isin(classes[lost], classes[may_leave]).any()))


def _eliminate(table: Array, n_states: int) -> None:
    """Columns: silent moves, changes, no further change, then what is earned on the way."""
    for state in range(n_states):
        row = table[state]
        row[state] = 0.0
        if not (total := row[: 2 * n_states + 1].sum()):
            row[2 * n_states] = total = 1.0
        row /= total
        senders, used = np.flatnonzero(table[:, state]), np.flatnonzero(row)
        table[np.ix_(senders, used)] += np.outer(table[senders, state], row[used])
        table[senders, state] = 0.0
