"""From a parsed property to the model that it needs, and the modes that keep its value.

Storm's formula objects give the kind of operator and path. They do not hand out the operands of
every connective, so those are taken from Storm's printed form, in which each has its brackets.
A shape that is not recognised gets the mode that keeps the most.
"""

import re
from collections.abc import Iterable, Mapping
from dataclasses import replace
from decimal import Decimal
from fractions import Fraction
from itertools import count

import numpy as np

from sparsered._support import Array
from sparsered.errors import SparseredError
from sparsered.io.draft import starts_in
from sparsered.io.sources._question import ORDINARY, Question
from sparsered.io.sources._storm import Parsed
from sparsered.model import Model, derive

_UNTIMED = ("untimed", "multi-time")
_SINGLE = ("single-time", "multi-time")
_MULTI = ("multi-time",)
_ATOM = r"@\d+"
_REWARD = r'\{"([^"]*)"\}'
_COUNTED = r"\[((?:steps|time|exit|, )*)\]"
_KEYWORDS = {*"PRSTFGUXWCI", "LRA", "min", "max", "steps", "time", "exit", "rew"}
_FILTERS = {
    "values": "",
    "the min": "min",
    "the max": "max",
    "for all": "forall",
    "exists": "exists",
    "average": "avg",
    "sum": "sum",
    "number": "count",
}


def pose(model: Model, parsed: Parsed) -> tuple[Model, Question]:
    """The model with only what the property observes, stopped where that is decided."""
    conditions = _Conditions(model, parsed.expressions)
    text = conditions.fold(parsed.formula)
    if parsed.states is not None:
        model = derive(model, initial=conditions.starts(parsed.states))
    wrap = _filter(model, parsed.filter)
    model, text = _without_accumulations(model, text)
    text, rewards = _named_rewards(
        model, _plain_bounds(text, model.continuous), parsed.first_reward
    )
    _refuse_unkept(model, parsed, text, rewards)
    text, stop, plan = _plan(parsed, text, conditions, model.continuous)
    if always := conditions.atom_of("true"):  # Some of Storm's methods need it spelled out.
        text = text.replace(f"{always} U", "true U")
    if parsed.operator == "RewardOperator":  # Storm prints these brackets, but does not read them.
        text = re.sub(rf"\[\((F {_ATOM})\) \|\| \((F {_ATOM})\)\]", r"[\1 || \2]", text)

    names = conditions.names(re.findall(_ATOM, text), taken=rewards)
    model = derive(
        model,
        emission=None,
        symbol_names=None,
        labels={name: conditions.holds[atom] for atom, name in names.items()},
        rewards=_picked(model.rewards, rewards),
        transition_rewards=_picked(model.transition_rewards, rewards),
    )
    if parsed.path == "InstantaneousReward" and model.rewards:
        model = derive(model, transition_rewards={})
    if stop is not None:
        stopped = derive(model, labels={"stop": conditions.holds[stop]}).stopped_at('"stop"')
        model = derive(stopped, labels=dict(model.labels))

    def spelled(form: str) -> str:
        form = re.sub(_ATOM, lambda atom: f'"{names[atom[0]]}"', form)
        return wrap.format(_readable(form))

    meanings = {name: conditions.meanings[atom] for atom, name in names.items()}
    meanings |= {name: f'"{own}"' for name, own in rewards.items() if name != own}
    return model, replace(
        plan,
        text=spelled(text),
        observe=tuple(dict.fromkeys([*names.values(), *rewards])),
        new_labels={k: _readable(v) for k, v in meanings.items() if v != f'"{k}"'},
        stopped=stop and _readable(conditions.meanings[stop]),
        as_reward=plan.as_reward and spelled(plan.as_reward),
    )


class _Conditions:
    """The conditions on a state that a formula has, each under an atom: ``@0``, ``@1``, ..."""

    def __init__(self, model: Model, expressions: list[str]) -> None:
        self._model = model
        self.holds: dict[str, Array] = {}
        self.meanings: dict[str, str] = {}
        # Storm gives a boolean variable and a label of the same name just one label.
        self._twins = {
            name
            for name in model.labels.keys() & model.variables.keys()
            if model.variables[name].dtype == bool
        }
        expressions = [*expressions, *self._twins]
        found = [rf"(?<!\w){re.escape(text)}(?!\w)" for text in sorted(expressions, key=len)[::-1]]
        self._leaf = re.compile("|".join([_REWARD, '"[^"]*"', *found, r"\b(?:true|false)\b"]))

    def atom_of(self, meaning: str) -> str | None:
        return next((atom for atom, known in self.meanings.items() if known == meaning), None)

    def add(self, meaning: str, holds: Array) -> str:
        atom = self.atom_of(meaning) or f"@{len(self.holds)}"
        self.meanings[atom], self.holds[atom] = meaning, holds
        return atom

    def negation(self, atom: str) -> str:
        meaning = self.meanings[atom]
        return self.add(meaning[1:] if meaning[0] == "!" else f"!{meaning}", ~self.holds[atom])

    def joined(self, left: str, connective: str, right: str) -> str:
        join = np.logical_and if connective == "&" else np.logical_or
        meaning = f"({self.meanings[left]} {connective} {self.meanings[right]})"
        return self.add(meaning, join(self.holds[left], self.holds[right]))

    def fold(self, formula: str) -> str:
        """The formula with one atom for each largest condition, which is all that it observes."""
        text, before = self._leaf.sub(self._atom, formula), None
        for name in self._twins:
            if {name, f'"{name}"'} <= {*self.meanings.values()}:
                raise SparseredError(f"Storm confuses the variable {name} and the label {name!r}")
        pair = rf"(?:^|(?<=[(\[]))({_ATOM}) ([&|]) ({_ATOM})(?=[)\]]|$)"
        while text != before:
            before = text
            text = re.sub(rf"\(({_ATOM})\)", r"\1", text)
            text = re.sub(rf"!({_ATOM})", lambda found: self.negation(found[1]), text)
            text = re.sub(pair, lambda found: self.joined(*found.groups()), text)
        return text

    def starts(self, formula: str) -> object:
        if (atom := self.fold(formula)) not in self.holds:
            raise SparseredError(f"the states of a filter must be a plain condition, not {formula}")
        if not self.holds[atom].any():
            raise SparseredError(f"no state satisfies the filter's {_readable(formula)}")
        return starts_in(self.holds[atom])

    def names(self, atoms: list[str], taken: Iterable[str]) -> dict[str, str]:
        """A label's own name, and a new one for anything else."""
        own = {atom: re.fullmatch(r'"([A-Za-z_]\w*)"', self.meanings[atom], re.A) for atom in atoms}
        kept = {k: v[1] for k, v in own.items() if v and v[1] not in ("init", "deadlock")}
        used = {*taken, *re.findall(r'"(\w+)"', " ".join(self.meanings.values()))}
        stem = "goal" if len(own) == 1 else "condition"
        offers = (f"{stem}{'' if number == 1 and len(own) == 1 else number}" for number in count(1))
        fresh = (name for name in offers if name not in used)
        return {atom: kept.get(atom) or next(fresh) for atom in own}

    def _atom(self, found: re.Match[str]) -> str:
        text, model = found[0], self._model
        if text.startswith("{"):
            return text
        if text in ("true", "false"):
            holds = np.full(model.n_states, text == "true")
        elif text == '"init"':
            holds = np.full(model.n_states, model.initial is None)
            holds[[] if model.initial is None else model.initial.indices] = True
        elif text in model.variables:
            holds = model.variables[text].astype(bool)
        elif text.strip('"') in model.labels:
            holds = model.labels[text.strip('"')]
        elif text.startswith('"'):
            raise _unknown("label", text, model.labels)
        else:
            holds = model.where(_readable(text))
        return self.add(text, holds)


def _unknown(what: str, name: str, known: Iterable[str]) -> SparseredError:
    offer = ", ".join(map(repr, known)) or "none"
    return SparseredError(f"the property needs the {what} {name}; the model's {what}s are: {offer}")


def _filter(model: Model, words: str) -> str:
    """The filter as a template, over the starts of the result."""
    name = next((name for key, name in _FILTERS.items() if key in words), None)
    n_starts = model.n_states if model.initial is None else model.initial.shape[0]
    if name is None or (name in ("avg", "sum", "count") and n_starts > 1):
        raise SparseredError(
            f"a filter that takes {words.removesuffix(' of')} of states changes when they merge; "
            "min, max, forall and exists do not"
        )
    return f'filter({name}, {{}}, "init")' if name else "{}"


def _plain_bounds(text: str, continuous: bool) -> str:
    """JANI's step bounds and open intervals, as the time bounds that PRISM's syntax has."""

    def closed(found: re.Match[str]) -> str:
        if continuous:  # No jump falls on a given moment.
            return f"U[{found[2]}, {found[3]}] "
        low = f"({found[2]} + 1)" if found[1] == "(" else found[2]
        high = f"({found[3]} - 1)" if found[4] == ")" else found[3]
        return f"U[{low}, {high}] "

    if not continuous:
        text = re.sub(r"\b([UC])(?:steps|time)\b", r"\1", text)
    end = r"([^@,<>=\[\]]*)"
    return re.sub(rf"\bU([(\[]){end}, {end}([)\]]) ", closed, text)


def _without_accumulations(model: Model, text: str) -> tuple[Model, str]:
    """JANI can count only a reward's steps, or only its states. Each such part becomes a reward."""
    on_states, on_steps = dict(model.rewards), dict(model.transition_rewards)

    def part(name: str, counted: str) -> str:
        if model.continuous and "exit" in counted and name in model.rewards:
            raise SparseredError(
                f"{name!r} is earned on each exit from a state of a CTMC, which Storm cannot count"
            )
        new, in_state = f"{name}[{counted}]", "time" if model.continuous else "exit"
        if in_state in counted and name in model.rewards:
            on_states[new] = model.rewards[name]
        if "steps" in counted and name in model.transition_rewards:
            on_steps[new] = model.transition_rewards[name]
        if new not in on_steps:
            on_states.setdefault(new, np.zeros(model.n_states))
        return f'{{"{new}"}}'

    operator = rf"\bR{_REWARD}([^\[]* \[(?:F |C|LRA)){_COUNTED}"
    text = re.sub(operator, lambda found: f"R{part(found[1], found[3])}{found[2]}", text)
    return derive(model, rewards=on_states, transition_rewards=on_steps), text


def _named_rewards(model: Model, text: str, first: str | None) -> tuple[str, dict[str, str]]:
    """The text with each reward named, and the model's own name for each of those names."""
    known = list(dict.fromkeys([*model.rewards, *model.transition_rewards]))
    bare = r"\bR(?=(?:min|max)?[=<>])"
    if re.search(bare, text):
        if len(known) != 1 and first is None:
            raise _unknown("reward", 'to be named, as in R{"name"}', known)
        # Storm exports a reward without a name under one of its own.
        meant = known[0] if len(known) == 1 else first or "default"
        text = re.sub(bare, lambda _: f'R{{"{meant}"}}', text)
    rewards = {}
    for number, own in enumerate(dict.fromkeys(re.findall(_REWARD, text)), 1):
        if own not in known:
            raise _unknown("reward", f'"{own}"', known)
        name = own if own.isascii() and own.isidentifier() else f"reward{number}"
        text, rewards[name] = text.replace(f'{{"{own}"}}', f'{{"{name}"}}'), own
    return text, rewards


def _picked(vectors: Mapping[str, Array], names: dict[str, str]) -> dict[str, Array]:
    return {name: vectors[own] for name, own in names.items() if own in vectors}


def _refuse_unkept(model: Model, parsed: Parsed, text: str, rewards: dict[str, str]) -> None:
    bare = re.sub(_REWARD, "", text)
    words = set(re.findall(r"[A-Za-z_]\w*", bare))
    fault = None
    if words & {"multi", "quantile", "HOA"} or "<<" in bare:
        fault = "is none of the operators P, R, S and T over a path formula"
    elif varying := sorted(words & model.variables.keys() - _KEYWORDS):
        fault = f"has the variable {varying[0]} in a bound"
    elif re.search(_COUNTED, bare):
        fault = "has an accumulation that Storm ignores, in a bound or of the constant 1"
    elif re.search(r"rew(\(|\[[^\]@]*\) )", bare):
        fault = "bounds a reward by an open interval"
    elif model.continuous and ("X" in words or "steps" in bare):
        fault = "counts the jumps of a CTMC, and those inside a block disappear"
    for name in re.findall(f"rew{_REWARD}", text):
        if rewards[name] in model.transition_rewards:
            fault = f"bounds the transition reward {name!r}, of which only the mean is kept"
    if fault:
        raise SparseredError(f"no reduction is known to keep {parsed.formula}: it {fault}")


def _plan(
    parsed: Parsed, text: str, conditions: _Conditions, continuous: bool
) -> tuple[str, str | None, Question]:
    """The formula on the stopped model, the atom at which to stop, and the modes."""

    def kept(modes: tuple[str, ...], reason: str, as_reward: str | None = None) -> Question:
        # Storm 2.0 can answer R=? [I=t] on a CTMC with the value at a multiple of t.
        keep_label = continuous and "[I=" in (as_reward or "")
        return Question(text, modes, reason, (), {}, None, as_reward, keep_label)

    in_order = "it depends on the order of events, and not only on each time"
    clocked = "it depends on the time"
    if text in conditions.holds:
        return text, None, kept(_UNTIMED, in_order)
    whole = re.fullmatch(r"([A-Z]+)([^\[]*) \[(.*)\]", text)
    if not whole or not parsed.operator.endswith("Operator") or " [" in whole[3]:
        return text, None, kept((ORDINARY,), "a nested operator needs a value in every state")
    letter, rest, path = whole.groups()
    if "rew{" in path:
        return text, None, kept((ORDINARY,), "a reward bound needs the reward's distribution")
    if parsed.operator == "LongRunAverageOperator" and path in conditions.holds:
        return text, None, kept(_SINGLE, clocked, f"R{{{path}}}{rest} [LRA]")
    eventually = re.fullmatch(rf"F ({_ATOM})", path)
    if parsed.operator == "RewardOperator" and eventually:
        return text, eventually[1], kept(_UNTIMED, in_order)
    if parsed.operator == "TimeOperator" and eventually:
        return text, eventually[1], kept(_MULTI, "it depends on the time until an event")
    if parsed.operator == "RewardOperator" and re.fullmatch(r"C|LRA|(C<=?|I=)[^@]*", path):
        return text, None, kept(_SINGLE, clocked)
    if parsed.operator != "ProbabilityOperator":
        return text, None, kept((ORDINARY,), "no other mode is known to keep it")

    both = "it depends on both the order and the times of events"
    if globally := re.fullmatch(rf"G ({_ATOM})", path):
        return text, conditions.negation(globally[1]), kept(_UNTIMED, in_order)
    until = re.fullmatch(rf"(?:F|({_ATOM}) U([^@^]*)) ({_ATOM})", path)
    if not until:
        untimed = set(re.findall(r"[^\s()!&|]+", re.sub(_ATOM, "", path))) <= {"F", "G", "U"}
        return text, None, kept(_UNTIMED, in_order) if untimed else kept(_MULTI, both)
    left, bound, goal = until[1], until[2] or "", until[3]
    failed = None if left is None or conditions.holds[left].all() else conditions.negation(left)
    reaching = f"{letter}{rest} [F{bound} {goal}]"
    if not bound or bound.startswith("<"):
        # Once the chain stops where the left side fails, only the goal has to be observed.
        stop = goal if failed is None else conditions.joined(goal, "|", failed)
        if not bound:
            return reaching, stop, kept(_UNTIMED, in_order)
        if not bound.startswith("<="):
            return reaching, stop, kept(_MULTI, both)
        question = kept(_SINGLE, clocked, f"R{{{goal}}}{rest} [I={bound[2:]}]")
        # With the goal absorbing, single-time gains only by mixing it with other states.
        modes = _SINGLE[::-1] if question.keep_label else _SINGLE
        return reaching, stop, replace(question, modes=modes)
    if failed is not None:
        return text, failed, kept(_MULTI, both)
    if instant := re.fullmatch(r"\[(.*), \1\]", bound):
        return reaching, None, kept(_SINGLE, clocked, f"R{{{goal}}}{rest} [I={instant[1]}]")
    return reaching if bound[0] in "[>" else text, None, kept(_MULTI, both)


def _readable(text: str) -> str:
    """Storm's form in the spelling that PRISM reads too."""

    def number(found: re.Match[str]) -> str:
        if found[0][0] == '"':
            return found[0]
        value = Fraction(found[0])
        decimal = Decimal(value.numerator) / value.denominator
        return f"{decimal:f}" if decimal == value else f"({found[0]})"

    text = re.sub(r'"[^"]*"|\b\d+/\d+', number, text)
    spelling = r'"[^"]*"|\bLRA(?=\]|(?:min|max)?[=<>])'
    return re.sub(spelling, lambda found: "S" if found[0] == "LRA" else found[0], text)
