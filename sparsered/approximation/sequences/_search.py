"""Which partitions are tried: near-lumpings first, then merges from there or from the states."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sparsered._support import Array, Workers
from sparsered.approximation._fit import Fit
from sparsered.approximation._stepping import Report, within
from sparsered.approximation.sequences._bound import Bound
from sparsered.approximation.sequences._exchange import Exchange
from sparsered.approximation.sequences._splitting import near_lumpings
from sparsered.errors import SparseredError, notice
from sparsered.model import Model
from sparsered.reduction import by_first_appearance
from sparsered.refinement import label_classes

# The share of the blocks that may merge in a round: far from the goal, near it, and with care.
_FAR, _NEAR, _CAREFUL = 0.4, 0.25, 0.1
# Models of up to this many entries can afford care, unless each bound takes much work.
_SMALL, _CHEAP_BOUND = 200_000, 2e7
# A search lowers the mean over the starts. Each further one leans towards the worst of them.
_SEARCHES, _SEARCHES_IF_SMALL = 2, 4
_MOST_SWEEPS, _WORTH_A_SWEEP = 8, 0.005
# A pooled search lowers the true divergence, so its bound may be this much higher.
_POOLING, _POOLING_ALLOWANCE = 0.5, 1.1
# The model's own groups are kept if they take few more states, and have much less error.
_NATURAL_SIZE, _NATURAL_ERROR = 1.25, 0.5
# Sizes closer than this are not told apart.
_RESOLUTION = 0.02
# Merging goes on until the bound is this many times the error.
_HUMP = 2


@dataclass(frozen=True)
class _Trial:
    blocks: Array
    size: int
    error: float
    bound: Bound


def approximate_sequences(
    model: Model,
    *,
    error: float | None,
    states: int | None,
    horizon: float | None,
    workers: Workers,
    progress: Report,
) -> Fit:
    """A partition whose quotient gives the sequences of symbols and labels nearly the same law.

    The error bounds the Kullback-Leibler divergence from each start, in nats per step or unit of
    time. Labels stay labels. Rewards are averaged, and the error does not cover them.
    """
    if model.emission is None and not model.labels:
        raise SparseredError(
            "sequences are made of symbols and labels, and none is observed; to approximate "
            "rewards, preserve 'single-time'"
        )
    n_states, classes = model.n_states, _classes(model)
    if states is not None and states <= classes.max():
        what = "labels and symbols" if _shows_symbol(model) else "labels"
        raise SparseredError(
            f"the {what} are part of the sequences, and tell {classes.max() + 1:,} kinds of state "
            f"apart, so {states:,} states are too few; ask for more, observe less, or preserve "
            "'single-time'"
        )
    if error is None and (states is None or states >= n_states):
        identity = np.arange(n_states, dtype=np.int32)
        reach = math.inf if horizon is None else float(horizon)
        return Fit(identity, np.ones(n_states), 0.0, reach, ((n_states, 0.0),))
    bound = Bound(model, horizon, workers, within(progress, 0, 0.1))
    several = model.initial is None or model.initial.shape[0] > 1
    n_searches = (_SEARCHES_IF_SMALL if _is_small(bound) else _SEARCHES) if several else 1
    found: list[_Trial] = []
    errors: dict[int, float] = {}
    while len(found) < n_searches:
        report = within(progress, *(0.1 + 0.9 * (len(found) + k) / n_searches for k in (0, 1)))
        search = _Search(bound, classes, errors, workers, report)
        found.append(search.answer(error, states or n_states))
        if not several or not (shifted := bound.towards_worst_starts(found[-1].blocks)):
            break
        bound = shifted
    meeting = [trial for trial in found if error is not None and trial.error <= error]
    best = min(meeting or found, key=lambda trial: (trial.size if meeting else 0, trial.error))
    if error is not None and not meeting:
        enough = min(size for size, reached in errors.items() if reached <= error)
        raise SparseredError(
            f"the best that was found in {states:,} states has an error of {best.error:.3g}, "
            f"not {error:g}; that error takes {enough:,} states"
        )
    if best.size < n_states and (model.rewards or model.transition_rewards):
        notice("rewards are averaged in each block, and the error does not cover them")
    progress("measuring the error", 1.0)
    trials = tuple(sorted((errors | {best.size: best.error}).items()))
    return Fit(best.blocks, best.bound.weights, best.error, best.bound.horizon, trials)


def _is_small(bound: Bound) -> bool:
    emitted = 0 if (emission := bound.model.emission) is None else emission.nnz
    return bound.step.nnz + emitted <= _SMALL and bound.work <= _CHEAP_BOUND


def _shows_symbol(model: Model) -> bool:
    """Whether a CTMC's symbol is a function of its state, and so can be watched like a label."""
    return model.continuous and model.emission is not None and model.emission.nnz == model.n_states


def _classes(model: Model) -> Array:
    """The coarsest partition that keeps what is seen at every moment."""
    classes = label_classes(model)
    if model.emission is not None and _shows_symbol(model):
        keys = model.emission.indices.astype(np.int64) * model.n_states + classes
        classes = np.unique(keys, return_inverse=True)[1]
    return by_first_appearance(classes)[0]


class _Search:
    def __init__(
        self,
        bound: Bound,
        classes: Array,
        errors: dict[int, float],
        workers: Workers,
        report: Report,
    ) -> None:
        """``errors`` is kept up with the least error that was measured at each size."""
        self._bound, self._classes, self._workers, self._report = bound, classes, workers, report
        model, self._done = bound.model, 0.0
        self._identity = _Trial(
            np.arange(model.n_states, dtype=np.int32), model.n_states, 0.0, bound
        )
        self._small, self._errors = _is_small(bound), errors
        errors[model.n_states] = 0.0
        self._coarsest = self._measure(classes)

    def answer(self, error: float | None, states: int) -> _Trial:
        found = None if error is None else self._smallest(error, states)
        if found and found.size <= states:
            return found
        # An error that must be met leaves no room for a higher bound.
        return self._closest(states, _POOLING_ALLOWANCE if error is None else 1.0)

    def _smallest(self, error: float, most: int) -> _Trial:
        """A small partition within the error, and if possible within the size."""
        near = self._near_lumpings(error)
        natural = min(near, key=lambda trial: trial.error)
        # So tight an error is a request for the clear groups themselves.
        tight = natural.error <= error <= self._coarsest.error / 100
        if tight and self._is_clear(natural) and natural.size <= most:
            return natural
        found = self._shrink(next((t for t in near if t.error <= error), natural), error, 0.2)
        if found.error > error or not (found is self._coarsest or self._is_clear(natural)):
            other = self._shrink(self._identity, error, 0.3)
            if found.error > error or other.size < found.size:
                found = other
        affordable = min(_NATURAL_SIZE * found.size, most, self._identity.size / 2)
        if natural.size <= affordable and natural.error < _NATURAL_ERROR * found.error:
            return natural
        return found

    def _closest(self, states: int, allowance: float) -> _Trial:
        """The least error that is found within the size."""
        near = self._near_lumpings(0.0)
        found = [trial for trial in near if trial.size <= states]
        start = min(near, key=lambda trial: trial.error)
        if start.size > states:
            report = within(self._tell, 0.2, 1 if self._is_clear(start) else 0.4)
            found.append(self._merge_to(start, states, allowance, report))
        if states > self._coarsest.size and not self._is_clear(start):
            found.append(
                self._merge_to(self._identity, states, allowance, within(self._tell, 0.4, 1))
            )
        best = min(found, key=lambda trial: trial.error)
        while beyond := self._past_a_hump(best, best.error):
            best = beyond
        return best

    @cached_property
    def _exchange(self) -> Exchange:
        return Exchange(self._bound, self._classes, self._workers, 0.0)

    def _measure(self, blocks: Array) -> _Trial:
        trial = _Trial(blocks, int(blocks.max()) + 1, self._bound(blocks), self._bound)
        self._errors[trial.size] = min(trial.error, self._errors.get(trial.size, math.inf))
        return trial

    def _tell(self, text: str, done: float) -> None:
        self._done = max(self._done, done)
        self._report(text, self._done)

    def _near_lumpings(self, enough: float) -> list[_Trial]:
        """The classes, and each finer partition that improves on those before it."""
        found, model = [self._coarsest], self._bound.model
        most = model.n_states - 1 if self._small else model.n_states // 2
        report = within(self._tell, 0, 0.2)
        if found[0].error > enough:
            for blocks in near_lumpings(model, self._classes, most, self._workers, report):
                if found[-1].error <= enough and blocks.max() >= _NATURAL_SIZE * found[-1].size:
                    break
                if (trial := self._measure(blocks)).error < found[-1].error:
                    found.append(trial)
                if trial.error <= enough and self._is_clear(trial):
                    break
                if trial.error <= 1e-12 * self._bound.rate:  # An exact lumping, but for rounding.
                    break
        return found

    def _is_clear(self, trial: _Trial) -> bool:
        """Whether the structure is so plain that merging a large model's states is wasted work."""
        plain = 10 * trial.size <= self._identity.size and 100 * trial.error <= self._coarsest.error
        return plain and not self._small

    def _shrink(self, best: _Trial, error: float, begin: float) -> _Trial:
        """Merge while the bound falls or stays within the error. A failure halves the stride."""
        first, stride = best.size, best.size // 3 + 1
        while best.size > self._coarsest.size and stride > _RESOLUTION * best.size:
            self._tell("merging states", begin + (0.9 - begin) * (1 - best.size / first))
            trial = self._measure(self._exchange.merge(best.blocks, best.size - stride, _NEAR))
            if trial.error > error or self._small:
                trial = self._polish(trial, self._exchange, error)
            if trial.size < best.size and trial.error <= max(error, best.error):
                best = trial
            else:
                stride = (best.size - trial.size) // 2
        beyond = self._past_a_hump(best, error)
        return self._shrink(beyond, error, self._done) if beyond else best

    def _past_a_hump(self, trial: _Trial, error: float) -> _Trial | None:
        """The bound may rise and fall again, as coarser blocks are easier to predict."""
        while self._coarsest.size < trial.size and trial.error <= _HUMP * error:
            self._tell("merging states", 0)
            blocks = self._exchange.merge(trial.blocks, 1, _NEAR)
            if blocks.max() + 1 == trial.size:
                break
            trial = self._measure(blocks)
            if self._small:
                trial = self._polish(trial, self._exchange, error)
            if trial.error <= error:
                return trial
        return None

    def _merge_to(self, start: _Trial, size: int, allowance: float, report: Report) -> _Trial:
        blocks = start.blocks
        while (now := int(blocks.max()) + 1) > 2 * size:
            report("merging states", 0.5 * (1 - (now - 2 * size) / start.size))
            blocks = self._exchange.merge(blocks, 2 * size, _FAR if now > 8 * size else _NEAR)
            self._measure(blocks)
        if now < start.size:
            blocks = self._exchange.improve(blocks)[0]
        plain = self._finish(blocks, size, self._exchange, within(report, 0.5, 0.75))
        if not self._small:
            return plain
        exchange = Exchange(self._bound, self._classes, self._workers, _POOLING)
        pooled = self._finish(blocks, size, exchange, within(report, 0.75, 1))
        return pooled if pooled.error <= allowance * plain.error else plain

    def _finish(self, blocks: Array, size: int, exchange: Exchange, report: Report) -> _Trial:
        while (now := int(blocks.max()) + 1) > size:
            report("moving states", 2 - now / size)
            blocks = exchange.merge(blocks, size, _CAREFUL if self._small else _NEAR)
            if self._small:
                blocks = exchange.improve(blocks)[0]
        return self._polish(self._measure(blocks), exchange, 0.0)

    def _polish(self, trial: _Trial, exchange: Exchange, enough: float) -> _Trial:
        """Move states until that gains little, or the error is out of its reach."""
        blocks, estimate = trial.blocks, trial.error
        for _ in range(_MOST_SWEEPS):
            self._tell("moving states", 0)
            blocks, gain = exchange.improve(blocks)
            gain *= self._bound.rate
            estimate -= gain
            if gain <= _WORTH_A_SWEEP * estimate or 0 < enough < estimate - 3 * gain:
                break
        return min(self._measure(blocks), trial, key=lambda trial: trial.error)
