"""The validated, immutable Model: a DTMC or CTMC, with what is observed of it and its starts."""

from __future__ import annotations

import dataclasses
import numbers
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from scipy.sparse import csr_array, issparse

from sparsered._support import Array, html_table, row_sums
from sparsered.errors import ModelError, notice
from sparsered.model import _dynamics
from sparsered.model._given import Given, Part
from sparsered.model._objects import in_state_order, transition_and_names
from sparsered.model._observation import Observe, outputs
from sparsered.model._parts import ModelParts
from sparsered.model._precision import DEFAULT_RTOL, Inferred
from sparsered.model._validation import Validator, as_matrix, checked_names, named_items, numeric
from sparsered.model._variables import checked_variable
from sparsered.model._where import where
from sparsered.solvers import with_diagonal

_MATRICES = ("transition", "emission", "initial")
_VECTORS = ("labels", "rewards", "transition_rewards", "variables")
_PLAIN = ("continuous", "state_names", "symbol_names", "precision")


class Model(ModelParts):
    """A Markov chain or hidden Markov model. Rows are source states. Inputs are copied.

    Parameters
    ----------
    transition : (n, n) sparse or dense
        Probabilities; for a CTMC, rates or a generator. A CTMC's self-loops are dropped.
        A DataFrame goes by its names, which become the states'.
    emission : (n, m) probabilities, or n symbol numbers
    initial : a state, a distribution, or (k, n) with a distribution in each row
        The starts from which a reduction must hold. None stands for every start.
    labels : {name: n booleans}
    rewards : {name: n floats}
        Earned in a state, per step or per unit of time.
    transition_rewards : {name: (n, n) rewards per jump, or n floats}
        Kept as n floats: the expected value per step or per unit of time.
    variables : {name: n booleans, integers or floats}
        They describe the states, and are not observed unless ``observe`` asks for them.
    continuous : bool
        True for a CTMC.
    state_names, symbol_names : sequences of distinct names
    precision : float
        Relative rounding error of the numbers, 0 if they are exact. By default, what they show.
        A stated precision applies to every number, rewards too.

    Examples
    --------
    >>> model = Model([[0.5, 0.5], [0.25, 0.75]], emission=[0, 1], initial=0)
    >>> model.marginals([0, 1, 2]).tolist()
    [[1.0, 0.0], [0.5, 0.5], [0.375, 0.625]]
    """

    __slots__ = ()

    def __init__(
        self,
        transition: Any,
        *,
        emission: Any = None,
        initial: Any = None,
        labels: Mapping[str, Any] | None = None,
        rewards: Mapping[str, Any] | None = None,
        transition_rewards: Mapping[str, Any] | None = None,
        variables: Mapping[str, Any] | None = None,
        continuous: bool = False,
        state_names: Iterable[Any] | None = None,
        symbol_names: Iterable[Any] | None = None,
        precision: float | None = None,
    ) -> None:
        transition, state_names = transition_and_names(transition, state_names)
        matrix = as_matrix(transition, "transition")
        n_states = matrix.shape[0]
        if matrix.shape[1] != n_states:
            raise ModelError(f"transition must be square, but its shape is {matrix.shape}")
        if n_states == 0:
            raise ModelError("a model needs at least one state")
        if precision is not None and not (
            isinstance(precision, numbers.Real) and 0 <= precision < 1
        ):
            raise ModelError(f"precision must be a number from 0 to below 1, not {precision!r}")
        state_names = checked_names(state_names, n_states, "state_names")
        emission, initial, labels, rewards, transition_rewards, variables = (
            in_state_order(part, state_names)
            for part in (emission, initial, labels, rewards, transition_rewards, variables)
        )
        check = Validator(n_states, state_names, precision)
        if continuous:
            float32 = getattr(transition, "dtype", None) == np.float32
            matrix = check.rates(matrix, float32=float32)
        else:
            matrix = check.probabilities(matrix)
        earned = dict(named_items(transition_rewards, "transition_rewards"))
        expected = {k: check.transition_reward(k, v, matrix) for k, v in earned.items()}
        # Only now: a self-loop can earn a transition reward.
        dropped_loops = check.drop_self_loops(matrix) if continuous else None
        if emission is not None:
            if isinstance(symbol_names, Iterable) and not isinstance(symbol_names, str):
                symbol_names = tuple(symbol_names)
            n_names = len(symbol_names) if isinstance(symbol_names, tuple) else 0
            emission = check.emission(emission, n_names)
            symbol_names = checked_names(symbol_names, emission.shape[1], "symbol_names")
        elif symbol_names is not None:
            raise ModelError("symbol_names needs an emission")
        fields = {
            "transition": matrix,
            "emission": emission,
            "initial": None if initial is None else check.initial(initial),
            "labels": {k: check.label(k, v) for k, v in named_items(labels, "labels")},
            "rewards": {k: check.reward(k, v) for k, v in named_items(rewards, "rewards")},
            "transition_rewards": expected,
            "variables": {
                k: checked_variable(check, k, v) for k, v in named_items(variables, "variables")
            },
            "continuous": bool(continuous),
            "state_names": state_names,
            "symbol_names": symbol_names,
            "precision": float(precision or 0.0),
        }
        self.__setstate__(fields)
        self.__setstate__(with_rounding(self, check.rounded, _per_jump(earned))._fields)
        if dropped_loops:
            notice(dropped_loops)

    def replace(self, **changes: Any) -> Model:
        """A new model with some of the constructor's arguments changed."""
        names = (*_MATRICES, *_VECTORS, *_PLAIN)
        arguments: dict[str, Any] = {name: getattr(self, name) for name in names}
        if "emission" in changes:
            arguments["symbol_names"] = None
        if self.variables and "transition" in changes:
            matrix = changes["transition"]
            shape = (matrix if issparse(matrix) else numeric(matrix, "transition")).shape
            if shape != self.transition.shape:
                arguments["variables"] = None
        if "precision" in changes:
            return Model(**(arguments | changes))
        # Stating the old precision would hide what the new numbers show.
        arguments["precision"] = None
        changed = Model(**(arguments | changes))
        old, new, parts = given_numbers(self), given_numbers(changed), _numbers(changed)
        found = {k: v for k, v in new.items() if changes.get(_field(k)) is not None}
        for part, values in _numbers(self).items():
            if part not in old or part not in parts:
                continue
            if _field(part) not in changes or np.isin(parts[part], values).all():
                found[part] = old[part]
            elif old[part].precision and not (part in found and found[part].precision):
                # They may have been computed from the old numbers.
                found[part] = Given.of(parts[part], old[part].precision)
        per_jump = _per_jump(changes.get("transition_rewards"))
        return with_rounding(derive(changed, precision=self.precision, given={}), found, per_jump)

    def where(self, expression: str) -> Array:
        """n booleans: where a condition on labels, variables and state names holds.

        The syntax is PRISM's, and ``==``, ``and``, ``or`` and ``not`` are read too.

        >>> model = Model(np.eye(3), labels={"down": [0, 0, 1]}, variables={"s": [4, 5, 5]})
        >>> model.where("s=5 & !down").tolist()
        [False, True, False]
        """
        return where(self, expression)

    def stopped_at(self, expression: str) -> Model:
        """The model that stays put, and earns nothing more, once the condition holds.

        All states remain, with their labels, variables and emission.
        """
        stops = where(self, expression, "stop at")
        earned = {
            field: {k: np.where(stops, 0.0, v) for k, v in self._fields[field].items()}
            for field in ("rewards", "transition_rewards")
        }
        transition = _dynamics.stopped(self.transition, self.continuous, stops)
        return derive(self, transition=transition, given=given_numbers(self), **earned)

    def marginals(self, times: Any, *, initial: Any = None, observe: Observe = None) -> Array:
        """The expected observation at each time, as (times, outputs).

        The columns are those of ``output_names``. With k > 1 starts the shape is
        (k, times, outputs). ``initial`` stands in for the model's own starts.
        """
        _, matrix = outputs(self, observe)
        starts = self._starts(initial)
        values = _dynamics.marginals(self.transition, self.continuous, starts, times, matrix)
        return values[0] if len(values) == 1 else values

    def output_names(self, observe: Observe = None) -> list[str]:
        """The columns of ``marginals``.

        Symbols come first, then labels and rewards sorted by name, then transition rewards.
        With none of these, the columns are the states.
        """
        return list(outputs(self, observe)[0])

    def log_likelihood(
        self, symbols: Sequence[Any] | Array, *, times: Any = None, initial: Any = None
    ) -> Any:
        """Natural logarithm of the probability of a sequence of symbol numbers or names.

        A float, or an array of k with k > 1 starts. The first symbol comes from the initial
        state. A CTMC needs the ``times`` of the observations.
        """
        values = _dynamics.log_likelihood(self, self._starts(initial), symbols, times)
        return float(values[0]) if len(values) == 1 else values

    def _starts(self, initial: Any) -> csr_array:
        if initial is not None:
            return Validator(self.n_states, self.state_names).initial(initial)
        if (own := self.initial) is None:
            raise ModelError("the model has no initial distribution; pass initial=")
        return own

    def _summary(self) -> list[tuple[str, str]]:
        rows = [("states", f"{self.n_states:,}"), ("transitions", f"{self.n_transitions:,}")]
        if (emission := self.emission) is not None:
            rows.append(("symbols", f"{emission.shape[1]:,}"))
        initial = self.initial
        rows.append(("starts", "any" if initial is None else f"{initial.shape[0]:,}"))
        for field in _VECTORS:
            if names := list(self._fields[field]):
                rows.append((field, repr(names[:8]) + (" ..." if len(names) > 8 else "")))
        return rows

    def _kind(self) -> str:
        if self._fields["emission"] is None:
            return "CTMC" if self.continuous else "DTMC"
        return "hidden CTMC" if self.continuous else "HMM"

    def __repr__(self) -> str:
        return f"<Model {self._kind()}: {'; '.join(f'{k} {v}' for k, v in self._summary())}>"

    def _repr_html_(self) -> str:
        return html_table(f"Model: {self._kind()}", (), self._summary())


def derive(model: Model, **fields: Any) -> Model:
    """A model with some fields replaced by values that are valid and canonical already.

    Nothing is copied or checked, so this is for the engine's own results only.
    """
    given = given_numbers(model)
    if given and "transition" in fields and not given["transition"].precision:
        # A quotient's rows are averaged with weights that come from the starts.
        inherited = given.get("initial", Given()).precision
        transition = dataclasses.replace(given["transition"], precision=inherited)
        fields = {"given": {**given, "transition": transition}} | fields
    if "transition" in fields and fields["transition"].shape[0] != model.n_states:
        fields = {"variables": {}} | fields
    derived = object.__new__(Model)
    derived.__setstate__(model._fields | fields)
    return derived


def given_numbers(model: Model) -> Mapping[Part, Given]:
    """The record of each part. It is empty if the model is exact, or its precision was stated."""
    return model._fields.get("given", {})


def with_rounding(model: Model, found: Mapping[Part, Given], per_jump: Mapping[str, Any]) -> Model:
    """The model with the rounding that was found in some parts; the rest count as given.

    ``per_jump`` has the rewards per jump from which transition rewards were computed.
    """
    given = {**given_numbers(model), **found}
    precision = max([model.precision, *(part.precision for part in given.values())])
    if not precision:
        return model
    if model.precision and not isinstance(model.precision, Inferred):
        return derive(model, precision=float(precision))
    rounded_weights = given.get("transition", Given()).precision
    for part, values in _numbers(model).items():
        if isinstance(part, tuple) and part[0] == "transition_rewards" and part[1] in per_jump:
            if own := given.get(part, Given()).precision:
                given[part] = Given(own)
            elif rounded_weights:
                given[part] = Given.of(values[_unweighted(model, values, per_jump[part[1]])])
        if part not in given:
            given[part] = Given.of(values)
    return derive(model, precision=Inferred(precision), given=given)


def _per_jump(transition_rewards: Any) -> dict[str, Any]:
    pairs = named_items(transition_rewards, "transition_rewards")
    return {name: value for name, value in pairs if issparse(value) or np.ndim(value) == 2}


def _unweighted(model: Model, expected: Array, per_jump: Any) -> Array:
    """Where an expected reward is just the one amount that all of a state's jumps earn."""
    if model.continuous or not (issparse(per_jump) or np.ndim(per_jump) == 2):
        return np.full(model.n_states, not model.continuous)
    largest = abs(as_matrix(per_jump, "a transition reward")).max(axis=1).toarray().ravel()
    return np.abs(np.abs(expected) - largest) <= DEFAULT_RTOL * largest


def _numbers(model: Model) -> dict[Part, Array]:
    fields = model._fields
    parts: dict[Part, Array] = {k: fields[k].data for k in _MATRICES if fields[k] is not None}
    for field in ("rewards", "transition_rewards"):
        parts |= {(field, name): values for name, values in fields[field].items()}
    return parts


def _field(part: Part) -> str:
    return part if isinstance(part, str) else part[0]


def generator(model: Model) -> csr_array:
    """The matrix that drives the model: P, or a CTMC's rates with the diagonal filled in."""
    if not model.continuous:
        return model.transition
    return with_diagonal(model.transition, -row_sums(model.transition))


def state_index(model: Model, state: Any) -> int:
    """The number of a state that is given by number or by name."""
    if isinstance(state, str) and model.state_names and state in model.state_names:
        return model.state_names.index(state)
    if isinstance(state, int | np.integer) and 0 <= state < model.n_states:
        return int(state)
    raise ModelError(f"the model has no state {state!r}; it has {model.n_states:,}, from 0")
