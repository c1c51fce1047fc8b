"""What is observed of a model: the choice that ``observe`` makes, and its output matrix."""

from collections.abc import Iterable, Iterator, Mapping
from itertools import chain
from typing import Any, TypeAlias

import numpy as np
from scipy.sparse import csr_array, hstack

from sparsered._support import Array, one_per_row
from sparsered.errors import SparseredError
from sparsered.model._parts import ModelParts
from sparsered.model._where import where

Observe: TypeAlias = str | Mapping[str, str] | Iterable[str | Mapping[str, str]] | None


def requested(observe: Observe) -> dict[str, str] | None:
    """Any form of ``observe`` as ``{name: condition}``. A text alone is its own name."""
    if observe is None:
        return None
    single = isinstance(observe, str | Mapping) or not isinstance(observe, Iterable)
    items: Any = [observe] if single else observe
    wanted: dict[str, str] = {}
    for item in items:
        for name, condition in item.items() if isinstance(item, Mapping) else [(item, item)]:
            if not (isinstance(name, str) and isinstance(condition, str)):
                raise SparseredError(
                    "observe must be a name or a list of names, of conditions, or "
                    f"{{new label: condition}}, not {item!r:.80}"
                )
            if wanted.setdefault(str(name), str(condition)) != condition:
                raise SparseredError(f"observe gives the name {name!r} two meanings")
    return wanted


def own_names(model: ModelParts) -> set[str]:
    return {*model.labels, *model.rewards, *model.transition_rewards}


def definitions(model: ModelParts) -> Mapping[str, str]:
    """The condition behind each label that ``observe`` made, on the way to this model."""
    return model._fields.get("definitions", {})


def selected(model: ModelParts, observe: Observe) -> dict[str, dict[str, Array]]:
    """The model's ``labels``, ``rewards`` and ``transition_rewards`` that ``observe`` keeps.

    A condition becomes a label.
    """
    fields = {
        "labels": model.labels,
        "rewards": model.rewards,
        "transition_rewards": model.transition_rewards,
    }
    if (wanted := requested(observe)) is None:
        kept = {field: dict(vectors) for field, vectors in fields.items()}
        kept["labels"].pop("deadlock", None)
        return kept
    kept = {
        field: {name: values for name, values in vectors.items() if name in wanted}
        for field, vectors in fields.items()
    }
    own = own_names(model)
    for name, condition in wanted.items():
        if name in own and condition in (name, definitions(model).get(name)):
            continue
        holds = where(model, condition, "observe")
        if name in own and not (name in model.labels and np.array_equal(holds, model.labels[name])):
            raise SparseredError(
                f"cannot observe {condition!r:.80} as {name!r}: the model has another label or "
                "reward of that name"
            )
        kept["labels"][name] = holds
    return kept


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
