"""Which symbols, labels, rewards and starts of two models correspond."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import csr_array

from sparsered._support import Array, from_parts, one_per_row
from sparsered.errors import SparseredError, notice
from sparsered.model import (
    Model,
    Observe,
    identity_emission,
    labelled_alike,
    observes_state,
    selected,
)


@dataclass(frozen=True)
class Observed:
    """What both models show. Rows and entries run over the states of a, then those of b."""

    emission: csr_array | None
    symbol_names: tuple[str, ...] | None
    labels: dict[str, Array]
    rewards: dict[str, Array]
    ignored: tuple[str, ...]
    #: Names that are a label in one model and a reward in the other.
    mixed: tuple[str, ...]
    #: Whether the emission is the block of a reduction, for want of any other observation.
    of_blocks: bool

    def without_blocks(self) -> "Observed":
        return replace(self, emission=None) if self.of_blocks else self


def stacked(top: csr_array, bottom: csr_array, offset: int = 0) -> csr_array:
    """One matrix above the other, with the lower one's columns moved right by ``offset``."""
    return from_parts(
        np.concatenate([top.indptr, bottom.indptr[1:] + top.indptr[-1]], dtype=np.int32),
        np.concatenate([top.indices, bottom.indices + offset], dtype=np.int32),
        np.concatenate([top.data, bottom.data]),
        max(top.shape[1], bottom.shape[1] + offset),
    )


def observed(a: Model, b: Model, blocks: Array | None, observe: Observe, multi: bool) -> Observed:
    """The observations that the models have in common. ``blocks`` is given if b reduces a."""
    both = labelled_alike(a, b, observe, b_reduces_a=blocks is not None)
    first, second = (_named(*each) for each in both)
    labels, rewards, mixed = {}, {}, []
    for key in sorted(first.keys() & second.keys()):
        name, values = key[0], np.concatenate([first[key], second[key]])
        if values.dtype == bool:
            labels[name] = values
            continue
        rewards[name] = values
        if first[key].dtype != second[key].dtype:
            mixed.append(name)
    if multi and mixed:
        raise SparseredError(
            f"{mixed[0]!r} is a label in one model and a reward in the other, as after a "
            'single-time reduction; compare them with preserve="single-time"'
        )
    ignored = tuple(sorted({name for name, _ in first.keys() ^ second.keys()}))
    emission, names, of_blocks = None, None, False
    if a.emission is not None or b.emission is not None:
        emission, names = _common_symbols(a, b)
    elif not labels and not rewards and blocks is not None:
        # Nothing else is left to see, so the blocks are observed. Dropped states form one more.
        symbols, of_blocks = np.where(blocks < 0, b.n_states, blocks), True
        emission = stacked(one_per_row(symbols, b.n_states + 1), identity_emission(b.n_states))
    elif not labels and not rewards and observe is None:
        emission, names = _common_symbols(a, b)
    if ignored and blocks is None:
        notice(f"only one model has {', '.join(map(repr, ignored))}, which is not compared")
    return Observed(emission, names, labels, rewards, ignored, tuple(mixed), of_blocks)


def _named(model: Model, observe: Observe) -> dict[tuple[str, bool], Array]:
    """Labels and rewards under one kind of key, unless a label and a reward share a name."""
    kept = selected(model, observe)
    named = {(name, False): values for name, values in kept["rewards"].items()}
    named |= {(name, name in kept["rewards"]): v for name, v in kept["labels"].items()}
    return named | {(f"{k} (transitions)", False): v for k, v in kept["transition_rewards"].items()}


def _symbols(model: Model, which: str) -> tuple[csr_array, tuple[str, ...] | None]:
    if (emission := model.emission) is not None:
        return emission, model.symbol_names
    if observes_state(model, None):
        return identity_emission(model.n_states), model.state_names
    raise SparseredError(
        f"the models are not observed alike: the {which} has no emission, only "
        f"{', '.join(map(repr, model.output_names()))}; give both the same emission or labels"
    )


def _common_symbols(a: Model, b: Model) -> tuple[csr_array, tuple[str, ...] | None]:
    """Symbols correspond by name if both models name them, and otherwise by number."""
    (first, names), (second, other_names) = _symbols(a, "first"), _symbols(b, "second")
    if names and other_names and names != other_names:
        names = tuple(dict.fromkeys(names + other_names))
        number_of = {name: number for number, name in enumerate(names)}
        columns = np.fromiter(map(number_of.__getitem__, other_names), np.int32)
        second = csr_array(second @ one_per_row(columns, len(names))).sorted_indices()
    emission, names = stacked(first, second), names or other_names
    return emission, names if names and len(names) == emission.shape[1] else None


def starts(a: Model, b: Model, blocks: Array | None) -> tuple[csr_array, csr_array]:
    """The starts of each model, with every state as a start where it names none."""
    first, second = a.initial, b.initial
    if first is not None and second is not None:
        return first, second
    if blocks is not None:
        first = identity_emission(a.n_states) if first is None else first
        if np.any(blocks[first.indices] < 0):
            raise SparseredError(
                "the reduction dropped states that the model can start in; give the model the "
                "initial that it was reduced with"
            )
        return first, csr_array(first @ one_per_row(np.maximum(blocks, 0), b.n_states))
    if a.n_states == b.n_states:
        given = first if first is not None else second
        given = identity_emission(a.n_states) if given is None else given
        return given, given
    return (
        identity_emission(a.n_states) if first is None else first,
        identity_emission(b.n_states) if second is None else second,
    )
