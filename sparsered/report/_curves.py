"""The marginals of a model and of its reduction, for a few outputs and a bounded amount of work.

``Model.marginals`` would compute every output, and uniformise anew for each time. Here each model
makes one pass, and a CTMC's times are all mixed from the steps of that pass.
"""

import math
from dataclasses import dataclass
from itertools import islice

import numpy as np
from scipy.sparse import csr_array, vstack

from sparsered._support import Array, counted, entry_rows
from sparsered.errors import SparseredError
from sparsered.model import Model, identity_emission, with_labels_of
from sparsered.reduction import Reduction
from sparsered.report._phrases import legible, state_name
from sparsered.solvers import poisson_mixtures, uniform_rate, uniformised, walk

_MOST_OUTPUTS = 6
# Multiplications in the two passes together.
_WORK = 2e9
_FEWEST_STEPS, _MOST_STEPS = 30, 2000
_MOST_MEASURED_STEPS = 200_000
_SHORTEST_WINDOW = 10
_MOST_TURNS = 24
_CONTINUOUS_TIMES = 97
# A Poisson count passes mean + 7 sqrt(mean) + 10 with probability below 1e-11.
_DEVIATIONS, _MARGIN = 7, 10


@dataclass(frozen=True)
class Curves:
    """``original`` and ``reduced`` are (times, outputs), for some of ``n_outputs`` outputs."""

    names: list[str]
    n_outputs: int
    start: str
    times: Array
    original: Array
    reduced: Array


@dataclass(frozen=True)
class _Chain:
    """One model as a DTMC: the transposed matrix of a step, and the start."""

    step: csr_array
    start: Array

    def record(self, outputs: csr_array, n_steps: int) -> Array:
        """The outputs at steps 0 to ``n_steps``."""
        masses = islice(walk(self.step, self.start), n_steps + 1)
        return np.array([outputs @ mass for mass in masses])

    def early_visits(self) -> Array:
        masses = islice(walk(self.step, self.start), _SHORTEST_WINDOW + 1)
        return sum(masses, np.zeros(len(self.start)))


def curves(model: Model, result: Reduction) -> Curves:
    """Each model's marginals from the same start, until they settle or the work is spent."""
    models = (model, result.model)
    # With a shared rate, cutting the Poisson tail cannot make equal models differ.
    rate = uniform_rate(*(m.transition for m in models))
    steps = [uniformised(m.transition, m.continuous, rate)[0].T for m in models]
    start, *masses = _starts(model, result)
    large, small = map(_Chain, steps, masses)
    names, n_outputs, large_outputs, small_outputs = _outputs(model, result, small)

    matrices = (large.step, small.step, large_outputs, small_outputs)
    cost = sum(matrix.nnz + matrix.shape[0] for matrix in matrices)
    n_steps = int(np.clip(_WORK / cost, _FEWEST_STEPS, _MOST_STEPS))
    if result.guarantee.measured:  # The whole horizon, which has been run through once already.
        jumps = min(result.horizon * (rate if model.continuous else 1), _MOST_MEASURED_STEPS)
        n_steps = int(jumps + model.continuous * (_DEVIATIONS * math.sqrt(jumps) + _MARGIN + 1))
        both = large.record(large_outputs, n_steps), small.record(small_outputs, n_steps)
        if model.continuous:
            means = np.linspace(0, jumps, _CONTINUOUS_TIMES)
            mixed = (poisson_mixtures(values, means) for values in both)
            return Curves(names, n_outputs, start, means / rate, *mixed)
        shown = np.unique(np.linspace(0, n_steps, _MOST_STEPS).astype(np.int64))
        return Curves(names, n_outputs, start, shown, both[0][shown], both[1][shown])
    reduced = small.record(small_outputs, n_steps)
    if not model.continuous:
        last = _window(reduced)
        original = large.record(large_outputs, last)
        return Curves(names, n_outputs, start, np.arange(last + 1), original, reduced[: last + 1])

    most_jumps = (math.sqrt(n_steps - _MARGIN + _DEVIATIONS**2 / 4) - _DEVIATIONS / 2) ** 2
    # Even in the square root, as a Poisson count resolves no finer.
    trial = np.linspace(0, math.sqrt(most_jumps), _CONTINUOUS_TIMES) ** 2
    jumps = trial[_window(poisson_mixtures(reduced, trial))]
    n_steps = min(n_steps, math.ceil(jumps + _DEVIATIONS * math.sqrt(jumps)) + _MARGIN)
    means = np.linspace(0, jumps, _CONTINUOUS_TIMES)
    original = poisson_mixtures(large.record(large_outputs, n_steps), means)
    reduced = poisson_mixtures(reduced[: n_steps + 1], means)
    return Curves(names, n_outputs, start, means / rate, original, reduced)


def _window(values: Array) -> int:
    """The last row worth drawing: soon after all curves settle, and before they turn to a blur."""
    visible = np.maximum(0.01 * np.ptp(values, axis=0), 1e-9 * np.abs(values).max(axis=0))
    unsettled = np.flatnonzero((np.abs(values - values[-1]) > visible).any(axis=1))
    last = 5 * (unsettled.max(initial=0) + 1) // 4
    for slopes, least in zip(np.diff(values, axis=0).T, visible, strict=True):
        moves = np.flatnonzero(np.abs(slopes) > least)
        turns = moves[1:][np.diff(np.sign(slopes[moves])) != 0]
        if len(turns) > _MOST_TURNS:
            last = min(last, turns[_MOST_TURNS])
    return int(np.clip(last, _SHORTEST_WINDOW, len(values) - 1))


def _starts(model: Model, result: Reduction) -> tuple[str, Array, Array]:
    """A start for which the reduction holds: in words, in the original and in the reduced model."""
    starts, images = result.original_initial, result.model.initial
    if starts is not None and images is not None:
        count = starts.shape[0]
        words = f"an equal mixture of the {counted(count, 'start')}" if count > 1 else "the start"
        return words, starts.sum(axis=0) / count, images.sum(axis=0) / count
    if not result.guarantee.gives(starts="all") and result.guarantee.gives(starts="spread"):
        mass = np.where(result.blocks == 0, result.weights, 0.0)
        return "block 0, spread by its weights", mass, result.R @ mass
    matrix = model.transition
    sources = entry_rows(matrix)
    leaving = sources[sources != matrix.indices]
    state = int(leaving[0]) if len(leaving) else 0
    mass = np.zeros(model.n_states)
    mass[state] = 1
    words = f"state {state_name(result, state)}, as the model has no start of its own"
    return words, mass, result.R @ mass


def _outputs(
    model: Model, result: Reduction, small: _Chain
) -> tuple[list[str], int, csr_array, csr_array]:
    """The names of the outputs to draw, the count of all, and a row for each in both models."""
    vectors = _vectors(with_labels_of(model, result.model), result.model)
    n_outputs, names, rows = len(vectors), [], []
    if result.model.emission is not None or not vectors:
        kind, known, *emissions = _emissions(model, result)
        n_outputs += emissions[1].shape[1]
        room = max(_MOST_OUTPUTS - len(vectors), _MOST_OUTPUTS // 2)
        likeliest = np.argsort(-(small.early_visits() @ emissions[1]), kind="stable")[:room]
        symbols = np.sort(likeliest)
        names += [f"{kind}: {legible(known[symbol]) if known else symbol}" for symbol in symbols]
        rows.append([emission[:, symbols].T for emission in emissions])
    for name, *pair in vectors[: _MOST_OUTPUTS - len(names)]:
        names.append(name)
        rows.append([csr_array(values[None].astype(np.float64)) for values in pair])
    original, reduced = (csr_array(vstack(side)) for side in zip(*rows, strict=True))
    return names, n_outputs, original, reduced


def _vectors(model: Model, reduced: Model) -> list[tuple[str, Array, Array]]:
    """Each label and reward that the reduction kept: its name, and its values in both models."""
    kept = []
    for field in ("labels", "rewards", "transition_rewards"):
        for name, values in getattr(reduced, field).items():
            # Merging can turn a label into a reward of the same name.
            source = "labels" if field == "rewards" and name not in model.rewards else field
            if name not in getattr(model, source):
                raise SparseredError(f"the result is of another model: this one has no {name!r}")
            kind = source[:-1].replace("_", " ").capitalize()
            kept.append((f"{kind}: {legible(name)}", getattr(model, source)[name], values))
    return kept


def _emissions(
    model: Model, result: Reduction
) -> tuple[str, tuple[str, ...] | None, csr_array, csr_array]:
    """What the symbols stand for, their names, and both models' emissions."""
    original, reduced = model.emission, result.model.emission
    if reduced is None:
        return "Block", None, csr_array(result.R.T), identity_emission(result.model.n_states)
    kind = "State" if original is None else "Symbol"
    if original is None:
        original = identity_emission(model.n_states)
    if original.shape[1] != reduced.shape[1]:
        raise SparseredError("the result is of another model: the two emit different symbols")
    return kind, result.model.symbol_names, original, reduced
