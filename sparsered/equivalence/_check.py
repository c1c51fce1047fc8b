"""``equivalent``: which proof and which search runs when."""

from __future__ import annotations

import math
import numbers
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from sparsered.equivalence import _align
from sparsered.equivalence._chain import Starts
from sparsered.equivalence._changes import as_changes
from sparsered.equivalence._late import late_difference
from sparsered.equivalence._measured import check_measured
from sparsered.equivalence._pair import Pair
from sparsered.equivalence._proofs import Findings, Prover, malformed
from sparsered.equivalence._verdict import Equivalence
from sparsered.errors import LimitError, SparseredError, check_choice, checked_budget, notice
from sparsered.model import (
    Inferred,
    Model,
    Observe,
    check_model,
    exact_tolerance,
    requested,
    tolerance,
)
from sparsered.reduction import PRESERVE, Guarantee, Reduction

if TYPE_CHECKING:
    from sparsered.equivalence._search import Difference
    from sparsered.equivalence._walk import Walk

DEFAULT_BUDGET = 6e8
# In exact arithmetic a difference shows within n steps. In floats it may need time to grow.
_STEPS_PER_STATE = 4
_MOST_MATCHINGS = 64


def equivalent(
    a: Model,
    b: Model | Reduction,
    preserve: str = "multi-time",
    *,
    observe: Observe = None,
    rtol: float | None = None,
    horizon: int | None = None,
    budget: float | None = None,
    match_starts: bool | None = None,
    exact: bool = False,
) -> Equivalence:
    """Whether two models give the same observations from their starts.

    Parameters
    ----------
    a, b : Model
        Start k of one is compared with start k of the other. ``b`` may be a Reduction of ``a``.
        Its certificate is then replayed, and the verdict is false if anything contradicts it.
        For a result of ``approximate``, the verdict is whether its stated error holds.
    preserve : "multi-time", "single-time" or "untimed"
    observe : names of labels and rewards, or conditions, as for ``reduce``
        By default those that both models have, but for ``deadlock``.
    rtol : float
        Relative tolerance per step. By default 1e-12, or what the models' precision needs.
        A wider one loosens the search for a difference, but never a proof.
    horizon : int
        Look for differences in this many steps, however long it takes unless ``budget`` is given.
    budget : float
        Bound on the operations spent looking. ``math.inf`` lifts it.
    match_starts : bool
        Compare the starts as sets: each needs an equivalent one in the other model. This is the
        default when their numbers differ.
    exact : bool
        Accept only a proof in exact arithmetic. The numbers must be simple fractions.

    Examples
    --------
    >>> coin = Model([[1.0]], emission=[[0.5, 0.5]], initial=0)
    >>> flips = Model([[0.5, 0.5], [0.5, 0.5]], emission=[0, 1], initial=[0.5, 0.5])
    >>> equivalent(coin, flips).proved
    True
    >>> sticky = flips.replace(transition=[[0.75, 0.25], [0.25, 0.75]])
    >>> bool(equivalent(coin, sticky, "single-time")), bool(equivalent(coin, sticky))
    (True, False)
    >>> equivalent(coin, sticky).witness.numbers
    ('0.25', '0.125')
    """
    check_choice("preserve", preserve, PRESERVE)
    _check_limits(horizon, budget)
    result = b if isinstance(b, Reduction) else None
    second = b.model if isinstance(b, Reduction) else b
    asked = Guarantee(preserve=preserve)
    _check_models(a, second, result, asked.timed)
    observe = requested(observe)
    if result is not None and result.guarantee.measured:
        if exact:
            raise SparseredError(
                "exact arithmetic cannot confirm this result, which is approximate"
            )
        return check_measured(a, result, observe)
    # A result cannot widen the tolerance of its own certificate by merely stating a precision.
    stated = (
        result and result.certificate is not None and not isinstance(second.precision, Inferred)
    )
    precision = a.precision if exact or stated else max(a.precision, second.precision)
    rtol = tolerance(precision, rtol)
    facts: Findings = {"preserve": preserve, "rtol": rtol}
    if result is not None and (findings := malformed(result)):
        return _verdict(facts | findings)
    blocks, multi = None if result is None else result.blocks, asked.ordered
    seen = _align.observed(a, second, blocks, observe, multi)
    if not asked.timed and seen.emission is not None and not seen.of_blocks:
        raise SparseredError(
            "an untimed comparison needs labels or rewards in both models, and no emission"
        )
    strictest = min(rtol, exact_tolerance(precision))
    prover = Prover(a, second, result, observe, seen, multi, strictest, exact, budget)
    facts |= {"ignored": seen.ignored} | prover.by_certificate()
    if "proof" in facts:
        return _verdict(facts)
    loose = replace(prover, rtol=rtol, exact=False)
    if (
        "reason" in facts
        and rtol > strictest
        and not exact
        and "reason" not in loose.by_certificate()
    ):
        del facts["reason"]  # The caller's tolerance covers the gap, though it proves nothing.
    try:
        starts = _align.starts(a, second, blocks)
        if not asked.timed:
            limits = {"horizon": horizon, "budget": budget, "match_starts": match_starts}
            return _verdict(facts | _untimed(prover, starts, "reason" in facts, rtol, limits))
        pair = Pair(a, second, seen, multi, rtol, starts)
        check = _Check(pair, None if "reason" in facts else prover, horizon, budget)
        facts |= {"rate": pair.rate} | check.run_on_starts(match_starts)
    except SparseredError:
        if "reason" not in facts:
            raise
    if "proof" in facts and result is not None and result.certificate is None:
        facts["proof"] += " (without a certificate, only the two models are compared)"
    return _verdict(facts)


def _untimed(
    prover: Prover, starts: Starts, refuted: bool, rtol: float, limits: dict[str, Any]
) -> Findings:
    """Without a clock or a certificate that helps, the chains of changes are compared."""
    if not refuted and not limits["match_starts"] and (findings := prover.by_one_step(starts)):
        return findings
    if prover.exact:
        raise SparseredError("an untimed proof in exact arithmetic needs a certificate")
    first, second = as_changes(prover.a, prover.b, prover.seen, starts, rtol)
    found = equivalent(first.model, second.model, rtol=rtol, **limits)
    if (witness := found.witness) is not None:
        if witness.reward is not None and (first.partial or second.partial):
            raise SparseredError(
                f"{witness.reward!r} is earned for ever on some silent runs and not on others, so "
                "it cannot be compared without a certificate; leave it out of observe"
            )
        return {"witness": replace(witness, untimed=True)}
    if found.proved and not refuted:
        return {"proof": f"with the silent steps taken out, {found.proof}", "rtol": found.rtol}
    return {"horizon": found.horizon}


def _verdict(facts: Findings) -> Equivalence:
    holds = "witness" not in facts and "reason" not in facts
    return Equivalence(equivalent=holds, proved="proof" in facts, **facts)


def _check_limits(horizon: Any, budget: Any) -> None:
    if horizon is not None and not (isinstance(horizon, numbers.Integral) and int(horizon) >= 0):
        raise SparseredError(f"horizon must be a whole number of steps from 0, not {horizon!r}")
    if budget is not None:
        checked_budget(budget)


def _check_models(a: Model, b: Model, result: Reduction | None, timed: bool) -> None:
    check_model(a)
    check_model(b)
    if timed and result is not None:
        result._require_clock('compare it at given times (pass preserve="untimed")')
    if not timed and result is not None and result.guarantee.measured:
        raise SparseredError("an approximate result has no bound on untimed questions")
    if timed and a.continuous != b.continuous:
        raise SparseredError("one model is in continuous time and the other in discrete time")
    if result is not None and len(result.blocks) != a.n_states:
        raise SparseredError(
            f"the reduction is of a model with {len(result.blocks):,} states, "
            f"but the first model has {a.n_states:,}"
        )


class _Check:
    """One comparison. The streams get half of the budget, and each other stage a part.

    Without a prover, it only looks for a difference.
    """

    def __init__(
        self, pair: Pair, prover: Prover | None, horizon: int | None, budget: float | None
    ) -> None:
        self.pair, self.prover, self.horizon = pair, prover, horizon
        self.budget = DEFAULT_BUDGET if budget is None else budget
        self.stream_budget = math.inf if budget is None and horizon else self.budget / 2
        self.found: Difference | None = None
        self._walk: Walk | None = None

    @property
    def walk(self) -> Walk:
        from sparsered.equivalence._walk import Walk  # A proof needs none of its kernels.

        self._walk = self._walk or Walk(self.pair)
        return self._walk

    def run_on_starts(self, match_starts: bool | None) -> Findings:
        counts = [starts.shape[0] for starts in self.pair.own_starts]
        if counts[0] == counts[1] and not match_starts:
            self.pair.pair_starts(np.arange(counts[0]), np.arange(counts[0]))
            return self.run()
        mismatch = f"the models have {counts[0]:,} and {counts[1]:,} starts"
        if match_starts is None:
            notice(f"{mismatch}, so each is compared with the one most like it in the other model")
        elif not match_starts:
            raise SparseredError(f"{mismatch}, so they cannot be paired in order")
        return self.run_on_sets()

    def run(self) -> Findings:
        prover, starts, self.found = self.prover, self.pair.paired_starts(), None
        findings: Findings = {}
        if prover is not None:
            share = self.budget if prover.exact else self.budget / 8
            findings = prover.by_one_step(starts) or prover.by_exact_closure(starts, share)
            if "proof" in findings:
                return findings
        findings |= self._search()
        if "witness" in findings:
            return findings
        if late := late_difference(self.pair, self.budget / 2):
            return (
                findings | {"witness": late, "horizon": None} if self.horizon is None else findings
            )
        return (prover and prover.by_float_closure(starts, self.budget / 4)) or findings

    def run_on_sets(self) -> Findings:
        """A difference counts once the two starts stay partners in spite of it."""
        from sparsered.equivalence._matching import Matcher

        matcher = Matcher(self.walk, self.budget / 4)
        self.pair.pair_starts(*matcher.partners())
        for _ in range(_MOST_MATCHINGS):
            findings = self.run()
            if self.found is None:
                return findings
            matcher.learn(self.found)
            first, second = matcher.partners()
            witness = findings["witness"]
            if np.any((first == witness.start) & (second == witness.start_b)):
                return findings
            self.pair.pair_starts(first, second)
        raise LimitError(
            "too many starts look alike to be matched; give both models their starts in the same "
            "order, or compare the model with its Reduction"
        )

    def _search(self) -> Findings:
        from sparsered.equivalence._search import Search
        from sparsered.equivalence._timing import as_witness

        horizon = self.horizon
        search = Search(
            self.walk, _STEPS_PER_STATE * self.pair.n_states if horizon is None else horizon
        )
        covered = search.streams(self.stream_budget)
        search.steer(self.budget / 4)
        self.found = search.found
        if search.found is None:
            return {"horizon": covered}
        return {"witness": as_witness(self.walk, search.found, self.budget / 2)}
