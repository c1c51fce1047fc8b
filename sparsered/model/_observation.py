"""What is observed of a model: the choice that ``observe`` makes, and its output matrix."""

from collections.abc import Iterable, Iterator
from itertools import chain
from typing import TypeAlias

import numpy as np
from scipy.sparse import csr_array, hstack

from sparsered._support import Array, one_per_row
from sparsered.errors import SparseredError
from sparsered.model._parts import ModelParts

Observe: TypeAlias = str | Iterable[str] | None


def selected(model: ModelParts, observe: Observe) -> dict[str, dict[str, Array]]:
    """The model's ``labels``, ``rewards`` and ``transition_rewards`` that ``observe`` keeps."""
    fields = {
        "labels": model.labels,
        "rewards": model.rewards,
        "transition_rewards": model.transition_rewards,
    }
    if observe is None:
        kept = {field: dict(vectors) for field, vectors in fields.items()}
        kept["labels"].pop("deadlock", None)
        return kept
    if not isinstance(observe, Iterable):
        raise SparseredError(f"observe must be a name or a list of names, not {observe!r}")
    wanted = [observe] if isinstance(observe, str) else list(observe)
    known = sorted(set(chain(*fields.values())))
    for name in wanted:
        if name not in known:
            offer = ", ".join(map(repr, known)) or "none"
            raise SparseredError(f"cannot observe {name!r}: the labels and rewards are {offer}")
    return {
        field: {name: values for name, values in vectors.items() if name in wanted}
        for field, vectors in fields.items()
    }


def observes_state(model: ModelParts, observe: Observe) -> bool:
    """Whether the state itself is the observation, for want of any other."""
    return observe is None and model.emission is None and not any(selected(model, None).values())


def identity_emission(n_states: int) -> csr_array:
    return one_per_row(np.arange(n_states, dtype=np.int32), n_states)


def outputs(model: ModelParts, observe: Observe) -> tuple[Iterator[str], csr_array]:
    """Names and (n, outputs) matrix of all that is observed.

    Labels and rewards are sorted together, so a label that became a reward keeps its column.
    """
    emission, symbol_names = model.emission, model.symbol_names
    if observes_state(model, observe):
        emission, symbol_names = identity_emission(model.n_states), model.state_names
    if emission is None:
        emission = csr_array((model.n_states, 0))
    kept = selected(model, observe)
    named = sorted([*kept["labels"].items(), *kept["rewards"].items()], key=lambda pair: pair[0])
    named += [(f"{k} (transitions)", v) for k, v in sorted(kept["transition_rewards"].items())]
    columns = [csr_array(values[:, None].astype(np.float64)) for _, values in named]
    names = chain(symbol_names or map(str, range(emission.shape[1])), (name for name, _ in named))
    return names, csr_array(hstack([emission, *columns], format="csr")) if columns else emission
