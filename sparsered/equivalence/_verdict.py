"""What ``equivalent`` answers."""

import math
from dataclasses import dataclass

_SHOWN = 6


@dataclass(frozen=True, kw_only=True)
class Witness:
    """Observations on which two models differ.

    Attributes
    ----------
    start, start_b : int
        The row of ``initial`` in each model, or the state when every state is a start.
    times : tuple
        The time of each observation.
    symbols : tuple
        The symbol at each time, by name where it has one; empty if no symbol is observed.
    labels : tuple of tuple of str
        The labels that hold at each time; empty if no label is observed. In a sequence the other
        labels do not hold. At a single time they are free.
    reward : str or None
        If given, ``probabilities`` holds this reward's expectation at the last time, counted
        only on the runs that show the observations.
    probabilities, log_probabilities : (float, float)
        In each model. The natural logarithms, of the absolute values, do not underflow.
    rate : float or None
        If given, ``times`` count the steps of two CTMCs uniformised at this rate.
    untimed : bool
        If true, ``times`` count the changes of the labels, and a reward is the total until one.
    start_variables : (str, str)
        In each model, the variables of a start that is one state, as text.
    """

    start: int
    start_b: int
    times: tuple[float, ...]
    symbols: tuple[int | str, ...]
    labels: tuple[tuple[str, ...], ...]
    reward: str | None
    probabilities: tuple[float, float]
    log_probabilities: tuple[float, float]
    rate: float | None = None
    untimed: bool = False
    start_variables: tuple[str, str] = ("", "")

    @property
    def event(self) -> str:
        """In words, what the two numbers measure."""
        count = max(len(self.symbols), len(self.labels))
        shown = [*range(count)[:_SHOWN], *range(count)[_SHOWN:][-_SHOWN:]]
        seen = [self._observation(position) for position in shown]
        if count > len(shown):
            seen.insert(_SHOWN, "...")
        if self.untimed:
            order = f"{', then '.join(seen)}"
            if self.reward is None:
                return f"the probability of observing {order}"
            return f"the expected total of {self.reward!r} in the last of {order}"
        first, last = (f"{t:,}" if isinstance(t, int) else f"{t:.6g}" for t in self._span())
        unit = "time" if self.rate is None else "step"
        when = f"at {unit}s {first} to {last}" if count > 1 else f"at {unit} {last}"
        if self.rate is not None:
            when += f" of uniformisation at rate {self.rate:.6g}"
        if self.reward is None:
            return f"the probability of observing {', '.join(seen)} {when}"
        if not count:
            return f"the expectation of {self.reward!r} {when}"
        return f"the expectation of {self.reward!r} at the end of {', '.join(seen)} {when}"

    @property
    def numbers(self) -> tuple[str, str]:
        """The two values as text, right also where they underflow."""
        first, second = map(_number, self.probabilities, self.log_probabilities)
        return first, second

    def _span(self) -> tuple[float, float]:
        return self.times[0], self.times[-1]

    def _observation(self, position: int) -> str:
        symbol = repr(self.symbols[position]) if self.symbols else ""
        return symbol + ("{" + ", ".join(self.labels[position]) + "}" if self.labels else "")

    def __str__(self) -> str:
        own, other = self.start_variables
        start = f"start {self.start}{own}"
        if self.start_b != self.start:
            start += f" of the first model and start {self.start_b}{other} of the second"
        first, second = self.numbers
        return f"from {start}, {self.event} is {first} in the first and {second} in the second"


@dataclass(frozen=True, kw_only=True)
class Equivalence:
    """True if no difference was found, and no certificate was contradicted.

    Attributes
    ----------
    witness : Witness or None
    proved : bool
        Whether equivalence was proved for all time. False after a difference.
    horizon : int or None
        Without a proof or a difference, the number of steps that were checked.
    proof : str or None
        What the proof rests on.
    exact : bool
        Whether the proof is in exact arithmetic, on numbers that are all simple fractions.
    reason : str or None
        What contradicts a result's certificate, or what the check of an error bound showed.
    within_bound : bool or None
        For an approximate result: whether its error bound held where checked.
    preserve, rtol
        What was compared, and the relative tolerance per step of the proof or else the search.
    rate : float or None
        For CTMCs, the rate of the uniformisation whose steps ``horizon`` counts.
    ignored : tuple of str
        Labels and rewards that only one model has.
    """

    equivalent: bool
    witness: Witness | None = None
    proved: bool = False
    horizon: int | None = None
    proof: str | None = None
    exact: bool = False
    reason: str | None = None
    within_bound: bool | None = None
    preserve: str
    rtol: float
    rate: float | None = None
    ignored: tuple[str, ...] = ()

    def __bool__(self) -> bool:
        return self.equivalent

    def __str__(self) -> str:
        scope = f"{self.preserve}, rtol {self.rtol:.2g} per step"
        if self.within_bound:
            text = f"Approximate, and within its error bound where checked: {self.reason}."
        elif self.within_bound is not None:
            text = f"Approximate, and its error bound is wrong: {self.reason}."
        elif self.witness is not None:
            text = f"Not equivalent ({scope}): {self.witness}."
            text += f" The check fails because {self.reason}." if self.reason else ""
        elif self.reason:
            text = f"Not confirmed ({scope}). The check fails because {self.reason}."
        elif self.exact:
            text = (
                f"Equivalent ({self.preserve}), proved for all time in exact arithmetic, modulo a "
                f"large random prime: {self.proof}."
            )
        elif self.proved:
            text = f"Equivalent ({scope}), proved for all time: {self.proof}."
        else:
            steps = f"{self.horizon:,} steps"
            if self.rate is not None:
                steps += f" of uniformisation at rate {self.rate:.6g}"
            text = f"No difference found ({scope}) up to a horizon of {steps}. This is not a proof."
        if self.ignored:
            text += f" Not compared, as one model lacks them: {', '.join(map(repr, self.ignored))}."
        return text


def _number(value: float, logarithm: float) -> str:
    if logarithm > -700 or logarithm == -math.inf:
        return f"{value:.13g}"
    exponent, fraction = divmod(logarithm / math.log(10), 1)
    return f"{math.copysign(10**fraction, value):.10g}e{exponent:.0f}"
