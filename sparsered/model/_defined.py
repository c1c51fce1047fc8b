"""Labels that ``observe`` made from conditions, made again on the model that lacks them."""

import re
from contextlib import suppress

from sparsered.errors import SparseredError
from sparsered.model._model import Model, derive
from sparsered.model._observation import Observe, definitions, own_names, requested
from sparsered.model._where import where

_OPERATOR = re.compile("[=<>&|!]")


def with_labels_of(model: Model, other: Model) -> Model:
    """The model, with each label that the other one got from a condition on it.

    Most files do not record the conditions. There a name counts as one if it has an operator, or
    if the two models would otherwise have nothing to compare.
    """
    own, theirs = own_names(model), [*other.labels, *other.rewards]
    if own.issuperset(theirs):
        return model
    unrelated = model.emission is None and not own.intersection(own_names(other)) - {"deadlock"}
    conditions = dict(definitions(other))
    for name in theirs:
        if unrelated or _OPERATOR.search(name):
            conditions.setdefault(name, name)
    # In order, as a condition may read a label that an earlier reduction made.
    for name, condition in conditions.items():
        if name not in own:
            with suppress(SparseredError):
                model = derive(model, labels={**model.labels, name: where(model, condition)})
    return derive(model, labels={k: v for k, v in model.labels.items() if k in own or k in theirs})


def labelled_alike(
    a: Model, b: Model, observe: Observe, *, b_reduces_a: bool
) -> list[tuple[Model, Observe]]:
    """Two models to compare, each with what to observe of it."""
    first, second = with_labels_of(a, b), b
    if b_reduces_a:
        # A block bears the name of its first state, but is not that state.
        second = derive(b, state_names=())
    elif b.n_states >= a.n_states:
        second = with_labels_of(b, a)
        first = first if a.n_states == b.n_states else a
    if (wanted := requested(observe)) is None:
        return [(first, None), (second, None)]

    def asked(given: Model, model: Model, other: Model) -> tuple[Model, Observe]:
        # A label that only this one has is what the condition became in a reduction.
        made = own_names(given) - own_names(other)
        conditions = {name: name if name in made else text for name, text in wanted.items()}
        # A condition that the caller spells out counts, and not the one on record.
        labels = {k: v for k, v in model.labels.items() if k in given.labels or wanted.get(k) == k}
        return derive(model, labels=labels), conditions

    return [asked(a, first, b), asked(b, second, a)]
