"""The model as observed, which every reduction and check starts from."""

from sparsered.errors import SparseredError, notice
from sparsered.model._model import Model, derive
from sparsered.model._observation import (
    Observe,
    definitions,
    identity_emission,
    observes_state,
    own_names,
    requested,
    selected,
)


def check_model(model: object) -> None:
    if not isinstance(model, Model):
        raise SparseredError(
            f"expected a Model, not {type(model).__name__}; build one with sparsered.Model or "
            "sparsered.load, or take the .model of a result"
        )


def observed(model: Model, observe: Observe, *, state_by_default: bool = True) -> Model:
    """The model with only what is observed, so that later steps keep all that they see.

    A chain with nothing to observe gets the identity as its emission.
    """
    check_model(model)
    if state_by_default and observes_state(model, observe):
        notice(
            "the model has no emission, label or reward, so the state itself is observed; for a "
            "smaller model pass emission=, labels= or rewards= (--emission, --labels, "
            "--rewards), name states in observe= (--observe), or give lump a partition"
        )
        emission = identity_emission(model.n_states)
        return derive(model, labels={}, emission=emission, symbol_names=model.state_names)
    wanted, own = requested(observe), own_names(model)
    made = {name: condition for name, condition in (wanted or {}).items() if name not in own}
    return derive(model, **selected(model, wanted), definitions={**definitions(model), **made})


def check_mixable(model: Model) -> None:
    """Refuse a model in which a mixed label could not become a reward of the same name."""
    for name in model.labels:
        if name in model.rewards:
            raise SparseredError(
                f"{name!r} names both a label and a reward, but merging may turn the label into "
                "a reward of that name; rename one of them"
            )
