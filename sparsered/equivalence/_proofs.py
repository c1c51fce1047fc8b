"""The proofs that ``equivalent`` tries. Each returns its findings, which are empty if it fails."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from sparsered.equivalence import _align
from sparsered.equivalence._chain import (
    Chain,
    Contradicted,
    Quotient,
    Starts,
    Undecided,
    chains,
    require,
)
from sparsered.equivalence._closure import closed_dimension, settles
from sparsered.equivalence._numbers import ROUNDING, Numbers, frozen
from sparsered.equivalence._replay import (
    check_claims,
    check_maps,
    checked_blocks,
    granted,
    replay,
    well_formed,
)
from sparsered.equivalence._rules import Terms, given_shares
from sparsered.equivalence._system import System, holds_exactly
from sparsered.errors import SparseredError
from sparsered.model import Model, Observe, exact_tolerance
from sparsered.reduction import Merge, Reduction

Findings = dict[str, Any]

# A certificate's closures may spend several times what the steps that made it can.
_CERTIFICATE_BUDGET = 2e10


def malformed(result: Reduction) -> Findings:
    """The reason if the result's blocks cannot even be used as indices."""
    try:
        checked_blocks(result.blocks, len(result.blocks), result.model.n_states)
    except Contradicted as fault:
        return {"reason": str(fault)}
    return {}


@dataclass(frozen=True)
class Prover:
    """One question. ``rtol`` is no wider than what the models' precision explains."""

    a: Model
    b: Model
    result: Reduction | None
    observe: Observe
    seen: _align.Observed
    multi: bool
    rtol: float
    exact: bool
    budget: float | None

    def _chains(self, starts: Starts, seen: _align.Observed | None = None) -> tuple[Chain, Chain]:
        return chains(self.a, self.b, seen or self.seen, starts, Numbers(self.rtol))

    def _terms(self, multi: bool) -> Terms:
        rounding = min(self.rtol, max(ROUNDING, 2 * self.a.precision))
        budget = _CERTIFICATE_BUDGET if self.budget is None else self.budget
        return Terms(multi, budget, rounding, self.result is None or self.result.guarantee.timed)

    def _proof(self, text: str, exact: bool) -> Findings:
        return {"proof": text, "rtol": self.rtol, "exact": exact}

    def _residues(self, chain: Chain, numbers: Numbers) -> Chain:
        read = chain.as_residues(numbers)
        if self.exact and read.odd_number:
            raise SparseredError(
                f"exact arithmetic needs simple fractions, and {read.odd_number} is none; "
                "leave out exact=True (--exact) for a proof within rtol"
            )
        return read

    def _source(self, model: Model) -> Chain:
        try:
            seen = _align.observed(model, self.b, np.zeros(model.n_states), self.observe, False)
        except SparseredError as error:
            raise Contradicted(f"its recorded input does not fit: {error}") from None
        starts = model.initial, None
        return chains(model, self.b, seen.without_blocks(), starts, Numbers(self.rtol))[0]

    def _exactly(self, first: Chain, merges: Sequence[Merge], multi: bool) -> None:
        """If exact arithmetic is asked for, replay in it too."""
        if self.exact:
            try:
                replay(self._residues(first, Numbers.exact()), merges, None, self._terms(multi))
            except Contradicted as fault:
                raise Contradicted(f"it holds within rtol, but not exactly: {fault}") from None

    def _on_own_terms(self, result: Reduction, merges: Sequence[Merge]) -> None:
        """Replay what the result itself claims: from its own starts, and what it preserves."""
        multi, starts = result.guarantee.ordered, result.original_initial
        if starts is not None and starts.shape[1] != self.a.n_states:
            raise Contradicted("the result's own starts are of another model")
        if multi and self.seen.mixed:
            raise Contradicted(f"sequences are claimed, but {self.seen.mixed[0]!r} is no label")
        own, small = self.a, self.b
        added = small.transition_rewards.keys() - own.transition_rewards.keys()
        added |= small.rewards.keys() & own.transition_rewards.keys() - {*own.rewards, *own.labels}
        if added:
            raise Contradicted(
                f"the reduced model earns {min(added)!r} where the original does not"
            )
        first, last = self._chains((starts, self.b.initial), self.seen.without_blocks())
        undecided = None
        try:
            replay(first, merges, last, self._terms(multi), self._source)
        except Undecided as error:
            undecided = error
        check_maps(result, merges, first.numbers)
        check_claims(result, granted(merges, multi))
        if undecided:
            raise undecided

    def around_approximation(self, result: Reduction) -> tuple[Quotient, Chain]:
        """Replay the exact steps. Returns the approximate merge between them, and its model."""
        merges, terms = result.certificate or (), self._terms(self.multi)
        places = [place for place, merge in enumerate(merges) if merge.rule == "given"]
        if len(places) != 1 or not _identical(self.a.initial, result.original_initial):
            raise Contradicted("its certificate does not lead from this model and its starts")
        if self.multi and self.seen.mixed:
            raise Contradicted(f"sequences are claimed, but {self.seen.mixed[0]!r} is no label")
        first, last = self._chains((self.a.initial, self.b.initial), self.seen.without_blocks())
        core = replay(first, merges[: places[0]], None, terms, self._source)
        merge = well_formed(merges[places[0]], core.n_states, core.numbers)
        require(merge.blocks >= 0, "state {} is dropped")
        step = Quotient(core, merge.blocks, frozen(given_shares(core, merge, terms)))
        replay(step.after, later := merges[places[0] + 1 :], last, terms, self._source)
        check_maps(result, merges, first.numbers)
        return step, step.after if later else last

    def by_certificate(self) -> Findings:
        """A proof, or the reason why the certificate is wrong; nothing if it leaves this open."""
        result = self.result
        if result is None or (merges := result.certificate) is None:
            return {}
        own_multi, own_starts = result.guarantee.ordered, result.original_initial
        try:
            self._on_own_terms(result, merges)
        except Undecided:
            return {}
        except Contradicted as fault:
            widest = exact_tolerance(max(self.a.precision, self.b.precision))
            if self.rtol >= widest:
                return {"reason": str(fault)}
            usual = replace(self, rtol=widest, exact=False).by_certificate()
            return usual if "reason" in usual else {}
        most = granted(merges, own_multi)
        covered = _identical(self.a.initial, own_starts) and own_multi >= self.multi
        covered &= own_starts is not None or most.starts == "all"
        if self.seen.of_blocks:  # Only a lumping is sure to keep the sequence of blocks.
            covered &= {m.rule for m in merges} <= {"ordinary", "strict", "weak", "weighted"}
        steps = Counter(merge.rule for merge in merges)
        listed = ", ".join(rule if n == 1 else f"{rule} {n} times" for rule, n in steps.items())
        text = f"every step of the certificate holds ({listed})" if merges else "nothing changed"
        if not covered:
            starts = _align.starts(self.a, self.b, result.blocks)
            return self._by_steps(starts, merges, text, self._source)
        try:
            first = self._chains((own_starts, None), self.seen.without_blocks())[0]
            self._exactly(first, merges, own_multi)
        except Contradicted as fault:
            return {"reason": str(fault)}
        except Undecided as error:
            raise SparseredError(f"there is no check in exact arithmetic: {error}") from None
        return self._proof(text, self.exact)

    def _by_steps(
        self,
        starts: Starts,
        merges: Sequence[Merge],
        text: str,
        read: Callable[[Model], Chain] | None = None,
    ) -> Findings:
        first, last = self._chains(starts)
        try:
            replay(first, merges, last, self._terms(self.multi), read)
            if self.result is not None:
                self._exactly(first, merges, self.multi)
            elif self.exact:
                numbers = Numbers.exact()
                first, last = self._residues(first, numbers), self._residues(last, numbers)
                replay(first, merges, last, self._terms(self.multi))
        except (Contradicted, Undecided):
            return {}
        return self._proof(text, self.exact)

    def by_one_step(self, starts: Starts) -> Findings:
        """Try the models as they are, or the result's blocks as one lumping."""
        follows = "every state moves and is observed as its counterpart is"
        if (result := self.result) is None:
            return self._by_steps(starts, (), follows)
        if not result.guarantee.timed:
            leaves = "the states of each block go the same way once they leave it"
            return self._by_steps(starts, [Merge("weak", result.blocks, None)], leaves)
        spreads = "the states of each block keep their shares of its probability"
        ordinary = Merge("ordinary", result.blocks, None)
        weighted = Merge("weighted", result.blocks, result.weights)
        return self._by_steps(starts, [ordinary], follows) or self._by_steps(
            starts, [weighted], spreads
        )

    def by_exact_closure(self, starts: Starts, budget: float) -> Findings:
        numbers = Numbers.exact()
        first, second = (self._residues(chain, numbers) for chain in self._chains(starts))
        for forward in (True, False):
            try:
                holds = holds_exactly(System(first, second, self.multi, forward), budget / 2)
            except Undecided:
                continue
            if not holds:
                return {"reason": "they differ in exact arithmetic"} if self.exact else {}
            simple = not (first.odd_number or second.odd_number)
            text = "they agree on a subspace that the dynamics never leave"
            return self._proof(text if simple else f"{text}, modulo a large random prime", simple)
        return {}

    def by_float_closure(self, starts: Starts, budget: float) -> Findings:
        both = self._chains(starts)
        for forward in () if self.exact else (True, False):
            dimension = closed_dimension(System(*both, self.multi, forward), budget / 2)
            if dimension is not None:
                if not all(settles(chain, True) for chain in both):
                    break
                text = f"they agree on a subspace of dimension {dimension} that the dynamics"
                return self._proof(f"{text} never leave", False)
        return {}


def _identical(first: csr_array | None, second: csr_array | None) -> bool:
    if first is None or second is None or first.shape != second.shape:
        return first is second
    names = ("indptr", "indices", "data")
    return all(np.array_equal(getattr(first, name), getattr(second, name)) for name in names)
