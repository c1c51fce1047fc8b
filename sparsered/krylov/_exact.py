"""A side of a model in exact arithmetic, modulo a prime.

Every number is read as the simple fraction that it rounds, if there is one, and else as the binary
fraction that it is. What holds for that model holds however rare or late an event is. Vectors are
random combinations, so a test of equality errs with a chance of at most (steps taken) / 2**53.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from sparsered._support import Array, Parts, entry_rows, parts, read_only
from sparsered.kernels import modular
from sparsered.kernels.modular import Plan
from sparsered.krylov._budget import Budget
from sparsered.krylov._side import NO_CLASSES, NO_ROWS, Side, batch_size
from sparsered.refinement import transposed

_ROUNDING = 4e-15
# The chance that a number which rounds no simple fraction is taken for one.
_COINCIDENCE = 1e-4
_NOTHING = np.empty(0, np.int64)
# Probes are numbered from here, so that they share no random number with a step.
_PROBES = 2**40


def _list_fractions(values: Array, rtol: float, out: Array) -> tuple[int, bool]:
    most, values = _COINCIDENCE / max(rtol, _ROUNDING), np.ascontiguousarray(values, np.float64)
    count, simple = modular.fractions(read_only(values), float(rtol), most, *out)
    return count, simple


def residues(values: Array, rtol: float) -> Array:
    """The values modulo the prime."""
    which, above, below = out = np.empty((3, len(values)), np.int64)
    count, _ = _list_fractions(values, rtol, out)
    return quotients(above[:count], below[:count]).take(which)


def are_simple(values: Array, rtol: float) -> bool:
    return _list_fractions(values, rtol, np.empty((3, 0), np.int64))[1]


def _rounding(side: Side, rtol: float) -> float:
    return min(rtol, max(_ROUNDING, 2 * side.model.precision))


def is_rational(side: Side, rtol: float) -> bool:
    """Whether every number is a simple fraction, so that no rounding hides an equality."""
    if (rounding := _rounding(side, rtol)) not in side.rational:
        model, numbers = side.model, [] if side.forward else side.rewards
        others = (side.emission, model.initial) if side.forward else (model.emission,)
        numbers += [matrix.data for matrix in (model.transition, *others) if matrix is not None]
        side.rational[rounding] = all(are_simple(values, rounding) for values in numbers)
    return side.rational[rounding]


def products(matrix: Parts, vectors: Array, length: int, *, from_left: bool = False) -> Array:
    """The matrix times each row of ``vectors``, as rows."""
    out = np.zeros((len(vectors), length), np.int64)
    modular.add_products(matrix, vectors, from_left, out)
    return out


def sparse(rows: Array) -> Parts:
    """A dense matrix of residues, in the form that ``products`` takes."""
    filled, indptr = rows != 0, np.zeros(len(rows) + 1, np.uint32)
    indptr[1:] = np.count_nonzero(filled, axis=1).cumsum()
    columns = np.broadcast_to(np.arange(rows.shape[1], dtype=np.uint32), rows.shape)[filled]
    return read_only(indptr), read_only(columns), rows[filled]


def quotients(above: Array, below: Array) -> Array:
    """``above / below``, and 0 where ``below`` is 0."""
    out = np.empty(len(above), np.int64)
    modular.divide(above, below, out)
    return out


def all_differ(keys: Array) -> bool:
    ordered = np.sort(keys)
    return bool((ordered[1:] != ordered[:-1]).all())


def _system(side: Side, rtol: float) -> modular.System:
    def convert(matrix: Parts) -> Parts:
        return matrix[0], matrix[1], residues(matrix[2], rtol)

    model, n_states = side.model, side.n_states
    emission, classes = side.emission, side.label_classes
    rows = parts(transition := model.transition)
    indptr, indices, data = matrix = convert(transposed(rows, n_states) if side.forward else rows)
    ones = np.full((1, n_states), modular.ONE)
    sums = products(matrix, ones, n_states, from_left=side.forward)[0]
    if not model.continuous and (sums != modular.ONE).any():
        data = quotients(data, sums[indices if side.forward else entry_rows(transition)])
    n_symbols = 0 if emission is None else int(emission.shape[1])
    n_letters = n_symbols + (0 if classes is None else int(classes.max()) + 1)
    return modular.System(
        transition=(indptr, indices, data),
        diagonal=np.where(sums, modular.PRIME - sums, 0) if model.continuous else _NOTHING,
        seeds=convert(transposed(parts(side.seeds), n_states)),
        emission=(*NO_ROWS[:2], _NOTHING) if emission is None else convert(parts(emission)),
        classes=NO_CLASSES if classes is None else classes,
        ends=(n_symbols, n_letters, n_letters + int(side.seeds.shape[0])),
        salt=int(side.forward),
        predictive=False,
    )


class ExactSide:
    """A side in residues. With ``predictive``, a symbol conditions before a step, not after it."""

    #: Bases of the space that have been found, by ``predictive``.
    bases: dict[bool, Array]

    def __init__(self, side: Side, rtol: float, budget: Budget, predictive: bool = False) -> None:
        budget.spend(4 * side.cost)
        self.side, self.budget = side, budget
        self.predictive = predictive and side.emission is not None
        if (rounding := _rounding(side, rtol)) not in side.converted:
            side.converted[rounding] = _system(side, rounding), {}
        system, self.bases = side.converted[rounding]
        self._system = system._replace(predictive=self.predictive)
        #: Operations in one step.
        self.cost = side.cost + side.seeds.nnz + 2 * side.n_states

    def advance(self, state: Array, first: int, count: int, plan: Plan, fixed: bool) -> Array:
        self.budget.spend(count * self.cost)
        out = np.empty((count, len(plan.watched)), np.int64)
        modular.advance(self._system, first, fixed, plan, state, out)
        return out


def plan_of(order: Array, watched: Array, spans: Any = ()) -> Plan:
    spans = np.ascontiguousarray(spans, np.uint32).reshape(-1, 2)
    return Plan(order.astype(np.uint32), spans, watched.astype(np.uint32))


class Stream:
    """Vector number t is a random one among those that t steps can reach.

    ``mixes`` are random vectors in the span of all so far. With ``fixed``, the vectors are instead
    the powers of one random step, applied to one random seed.
    """

    def __init__(
        self, exact: ExactSide, n_mixes: int = 0, fixed: bool = False, plan: Plan | None = None
    ) -> None:
        self._exact, self._fixed, n_states = exact, fixed, exact.side.n_states
        self._plan = plan or plan_of(states := np.arange(n_states, dtype=np.uint32), states)
        self._state = np.zeros((1 + n_mixes, n_states), np.int64)
        self.mixes = self._state[1:]
        self.steps = 0

    def take(self, count: int) -> Array:
        """The next vectors as rows, on the states that are watched."""
        vectors = self._exact.advance(self._state, self.steps, count, self._plan, self._fixed)
        self.steps += count
        return vectors

    def until(self, steps: int) -> Iterator[Array]:
        """The next vectors in batches, up to that many in all."""
        while self.steps < steps:
            yield self.take(min(steps - self.steps, batch_size(self._exact.cost, self.steps)))

    def probe(self) -> Array:
        """The image of the first mix. It lies in the span just when that has closed."""
        mix = self.mixes[:1].copy()
        return self._exact.advance(mix, _PROBES + self.steps, 1, self._plan, False)

    def keys(self) -> Array:
        """Equal for the states that the span cannot tell apart. Forward, that takes two mixes."""
        return (
            quotients(self.mixes[0], self.mixes[1]) if self._exact.side.forward else self.mixes[0]
        )

    def n_blocks(self) -> int:
        """How many states the span tells apart. Forward, only those that it has reached count."""
        keys = np.sort(self.keys())
        unreached = self._exact.side.forward and keys[0] == 0
        return int(np.count_nonzero(keys[1:] != keys[:-1])) + (not unreached)
