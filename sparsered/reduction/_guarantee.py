"""What a reduction promises. Each step states its own, and a composition takes the weaker."""

import math
from dataclasses import dataclass
from decimal import ROUND_CEILING, Context
from typing import NamedTuple

from sparsered._support import Array
from sparsered.errors import SparseredError, check_choice
from sparsered.model import Model

# What each mode keeps: the clock, the order of the observations, or both.
_KEEPS = {"multi-time": {"clock", "order"}, "single-time": {"clock"}, "untimed": {"order"}}
PRESERVE = tuple(_KEEPS)
# Each scale runs from the strongest promise to the weakest.
_STARTS = ("all", "spread", "own", "none")
_LIFTS = ("distributions", "long run", "spread starts", "nothing")
_SCALES = {"starts": _STARTS, "lifts": _LIFTS}
_MOST_LINES = 16
#: What ``error`` can measure, in words. The first is for results that have only their lines.
MEASURES = {
    "variation": "total variation error of the observation",
    "curves": "error of each output's expectation, relative to its largest",
    "divergence": "divergence of the observed sequences, in nats per step or unit of time",
    "groups": "error of each group's probability",
}

Lines = tuple[tuple[float, float], ...]


@dataclass(frozen=True, kw_only=True)
class Guarantee:
    """What holds between a model and its reduction. By default, all: nothing merged.

    Attributes
    ----------
    preserve : str
        ``"multi-time"`` for sequences of observations, ``"single-time"`` for one at a time, and
        ``"untimed"`` for the order in which labels change. Neither of the last two gives the other.
    starts : str
        From where: ``"all"``; ``"spread"``, the model's own and any that is spread over each block
        as the weights are; ``"own"``, the model's own and their mixtures; or ``"none"``.
    values : bool
        Whether each state's answer is that of its block.
    block_masses : bool
        Whether the reduced model gives the probability of each block.
    lifts : str
        What ``J`` carries back: the state ``"distributions"`` from the model's starts, only the
        one law of the ``"long run"``, only those from ``"spread starts"``, or ``"nothing"``.
    error_lines : tuple of (offset, slope)
        Empty if all this is exact. Otherwise each line in t bounds the observation's error.
    measure, error, horizon
        What ``approximate`` measured, a key of ``MEASURES``; the bound that it proved; and the
        time up to which that and the lines hold.
    """

    preserve: str = "multi-time"
    starts: str = "all"
    values: bool = True
    block_masses: bool = True
    lifts: str = "distributions"
    error_lines: Lines = ()
    measure: str = "variation"
    error: float = 0.0
    horizon: float = math.inf

    def __post_init__(self) -> None:
        check_choice("preserve", self.preserve, PRESERVE)
        for name, scale in _SCALES.items():
            check_choice(name, getattr(self, name), scale)
        check_choice("measure", self.measure, MEASURES)

    @property
    def exact(self) -> bool:
        return not self.error_lines

    @property
    def timed(self) -> bool:
        """Whether a step or a unit of time means the same in both models."""
        return "clock" in _KEEPS[self.preserve]

    @property
    def ordered(self) -> bool:
        """Whether the order of the observations is kept, and with it questions about paths."""
        return "order" in _KEEPS[self.preserve]

    @property
    def measured(self) -> bool:
        return self.measure != "variation"

    @property
    def meaning(self) -> str:
        return MEASURES[self.measure]

    @property
    def caveat(self) -> str:
        """How an approximate result is marked, wherever it is shown."""
        if not self.measured:
            return "approximate"
        return f"approximate: error at most {_rounded_up(self.error)} up to time {self.horizon:.6g}"

    def gives(self, **least: str) -> bool:
        """Whether each named field is at least as strong as the given value."""
        wanted = _KEEPS[least.pop("preserve", self.preserve)]
        return _KEEPS[self.preserve] >= wanted and all(
            _SCALES[name].index(getattr(self, name)) <= _SCALES[name].index(value)
            for name, value in least.items()
        )

    def __and__(self, other: "Guarantee") -> "Guarantee":
        def weaker(name: str) -> str:
            return max(getattr(self, name), getattr(other, name), key=_SCALES[name].index)

        inexact = [part for part in (self, other) if not part.exact]
        common = _KEEPS[self.preserve] & _KEEPS[other.preserve]
        preserve = next((mode for mode, keeps in _KEEPS.items() if keeps == common), None)
        if preserve is None or (inexact and "clock" not in common):
            raise SparseredError(
                "these reductions keep nothing together: an untimed one drops the clock, which a "
                "single-time or an approximate one needs"
            )
        # A measured error outlives exact steps that keep what it speaks of, and no others.
        kept = len(inexact) == 1 and inexact[0].preserve == preserve
        if kept and inexact[0].measure == "groups":
            kept = self.block_masses and other.block_masses
        return Guarantee(
            measure=inexact[0].measure if kept else "variation",
            error=inexact[0].error if kept else 0.0,
            horizon=min(self.horizon, other.horizon),
            preserve=preserve,
            starts=weaker("starts"),
            lifts=weaker("lifts"),
            values=self.values and other.values,
            block_masses=self.block_masses and other.block_masses,
            error_lines=_added(self.error_lines, other.error_lines),
        )


def _rounded_up(bound: float) -> str:
    """Three digits, and never less than the bound."""
    return f"{float(Context(3, ROUND_CEILING).create_decimal(repr(bound))):.3g}"


def _added(first: Lines, second: Lines) -> Lines:
    """Errors add up. Any line may be left out, so only a few that others do not beat stay."""
    if not first or not second:
        return first or second
    kept: list[tuple[float, float]] = []
    for offset, slope in sorted((a + c, b + d) for a, b in first for c, d in second):
        if not kept or slope < kept[-1][1]:
            kept.append((offset, slope))
    return tuple(kept[:: len(kept) // _MOST_LINES + 1])


class Rule(NamedTuple):
    """A reason for which states may merge."""

    name: str
    side: str
    guarantee: Guarantee
    #: Whether the evidence is a space that the dynamics keep, and not the partition alone.
    krylov: bool = False


_FUTURES = Guarantee(lifts="nothing")
_RATIOS = Guarantee(starts="own", values=False)
_OUTPUTS = _FUTURES & Guarantee(block_masses=False)
_NOTHING = _OUTPUTS & Guarantee(preserve="single-time", starts="none", values=False)
RULES = {
    "ordinary": Rule("ordinary lumping", "observable", _FUTURES),
    "strict": Rule("strict lumping", "both", Guarantee()),
    "weak": Rule("weak lumping", "observable", _OUTPUTS & Guarantee(preserve="untimed")),
    "weighted": Rule("weighted lumping", "reachable", Guarantee(starts="spread", values=False)),
    "pairs": Rule("local lumping", "effective", _FUTURES & _RATIOS),
    "observable": Rule("observable algebra", "observable", _OUTPUTS, krylov=True),
    "reachable": Rule("reachable algebra", "reachable", _RATIOS, krylov=True),
    "effective": Rule("effective subspace", "effective", _OUTPUTS & _RATIOS, krylov=True),
    "given": Rule("quotient", "given", _NOTHING),
}


@dataclass(frozen=True, eq=False, repr=False)
class Merge:
    """What a checker needs to confirm one step that merged.

    Attributes
    ----------
    rule : str
        A key of ``RULES``.
    blocks, weights
        For each state before the step, as in a Reduction. None stands for equal weights.
    source : Model or None
        The input of a Krylov step that is not the first merge: exact arithmetic needs its bits.
    pairs : (k, 3) int32 or None
        For local lumping: a state, the state that it absorbed and the side, in order.
    """

    rule: str
    blocks: Array
    weights: Array | None
    source: Model | None = None
    pairs: Array | None = None
