"""The reachable, observable and effective spaces, plain and conditioned.

A space lies inside its side's lumping, so its basis is built on that core and then lifted. Its
dimension comes from exact arithmetic if the model's numbers are simple fractions. Otherwise it
comes from floats for as long as these can be trusted, and beyond that from the floats taken as
exact.
"""

import numbers
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sparsered._support import Array, read_only
from sparsered.errors import LimitError, SparseredError, notice
from sparsered.krylov import _basis
from sparsered.krylov._basis import MOST_TRUSTED, Basis, Computed, TooWide
from sparsered.krylov._budget import Budget
from sparsered.krylov._exact import ExactSide, is_rational
from sparsered.krylov._rank import dimension, pairing_rank
from sparsered.krylov._side import Side, dense_rows
from sparsered.lumping import ordinary_lumping, weighted_lumping
from sparsered.model import Model, Observe, observed, tolerance

#: The most bytes that a basis may take, unless the caller says otherwise.
MEMORY = 2**30
#: What is taken for rounding in an orthonormal basis.
NOISE = 1e-9
_MOST_NOISE = 1e-2
# Elimination takes the cube of the dimension, whatever the memory.
_MOST_ELIMINATED = 2048


@dataclass(frozen=True, eq=False, repr=False)
class Space:
    """A subspace of R^n. ``basis`` is (n, dim), with orthonormal columns."""

    basis: Array

    @property
    def dim(self) -> int:
        return self.basis.shape[1]

    def __repr__(self) -> str:
        return f"<Space of dimension {self.dim:,} in R^{len(self.basis)}>"


def reachable_space(
    model: Model,
    conditioned: bool = False,
    *,
    observe: Observe = None,
    rtol: float | None = None,
    memory: float = MEMORY,
) -> Space:
    """The span of the state distributions at all times, from all starts: the paper's R.

    Parameters
    ----------
    conditioned : bool
        Condition on every sequence of observations too, as multi-time reduction must.
    observe, rtol
        As for ``reduce``.
    memory : float
        The most bytes for the basis, 1 GiB by default. A larger space raises ``LimitError``.

    Examples
    --------
    >>> from sparsered import gallery
    >>> reachable_space(gallery.hypercube(10)).dim
    11
    """
    return _space(Spaces.reachable, model, conditioned, observe, rtol, memory)


def observable_space(
    model: Model,
    conditioned: bool = False,
    *,
    observe: Observe = None,
    rtol: float | None = None,
    memory: float = MEMORY,
) -> Space:
    """The span of the outputs' expectations at all times, as functions of the start.

    It is the orthogonal complement of the paper's N. The total mass always counts as an output.
    The parameters are those of ``reachable_space``.
    """
    return _space(Spaces.observable, model, conditioned, observe, rtol, memory)


def effective_space(
    model: Model,
    conditioned: bool = False,
    *,
    observe: Observe = None,
    rtol: float | None = None,
    memory: float = MEMORY,
) -> Space:
    """The part of the reachable space that is orthogonal to all in it that cannot be observed.

    The parameters are those of ``reachable_space``.
    """
    return _space(Spaces.effective, model, conditioned, observe, rtol, memory)


def _space(
    build: Callable[["Spaces"], Array],
    model: Model,
    conditioned: bool,
    observe: Observe,
    rtol: float | None,
    memory: Any,
) -> Space:
    if not (isinstance(memory, numbers.Real) and float(memory) >= 0):
        raise SparseredError(f"memory must be a number of bytes, not {memory!r}")
    model = observed(model, observe)
    forward = Side(model, True, bool(conditioned))
    sides = forward, replace(forward, forward=False)
    spaces = Spaces(sides, tolerance(model.precision, rtol), Budget(), float(memory))
    try:
        space = Space(read_only(build(spaces).T))
    except TooWide:
        raise spaces.refusal() from None
    if spaces.residual > 1e3 * spaces.noise:
        notice(f"the dimension is exact, but the basis has errors of {spaces.residual:.0e}")
    return space


class Spaces:
    """The spaces of one model, as orthonormal rows. Methods raise ``TooWide`` past the memory."""

    def __init__(
        self, sides: tuple[Side, Side], rtol: float, budget: Budget, memory: float = MEMORY
    ) -> None:
        self.forward, self.backward = sides
        self.rtol, self.budget, self.memory = rtol, budget, memory
        self.noise = min(max(NOISE, 16 * rtol), _MOST_NOISE)
        self.most = int(min(self.forward.n_states, memory / (8 * self.forward.n_states)))
        self.most_exact = min(self.most, _MOST_ELIMINATED)
        #: How far a basis is from being invariant.
        self.residual = 0.0

    def refusal(self) -> LimitError:
        limit = f"would take more than {self.memory / 2**20:,.0f} MiB (memory= raises the limit)"
        if self.most > _MOST_ELIMINATED:
            limit += f", or has more than {_MOST_ELIMINATED:,} dimensions that need elimination"
        return LimitError(
            f"a basis for {self.forward.n_states:,} states {limit}; work on reduce(model).model, "
            'or reduce with method="reachable" or "observable", which store no basis'
        )

    def require_room(self) -> None:
        if self.forward.least_dimension > self.most:
            raise TooWide

    def reachable(self) -> Array:
        self.require_room()
        return self._on_core(self.forward)

    def observable(self) -> Array:
        return self._on_core(self.backward)

    def effective(self, reachable: Array | None = None) -> Array:
        """The observable space, projected onto the reachable one."""
        if self.forward.model.initial is None:
            return self.observable()
        rows = self.reachable() if reachable is None else reachable

        def projected(vectors: Iterator[Computed]) -> Iterator[Computed]:
            for values, sizes in vectors:
                self.budget.spend(rows.size)
                yield rows @ values, np.full(len(rows), np.linalg.norm(sizes))

        def close(basis: Basis) -> None:
            if not self.forward.invariant:
                basis.close(projected(map(_basis.exactly, self.observable())), lambda _: ())
                return
            # The reachable space is invariant, so the closure runs in its own coordinates.
            seeds, images = self._system(self.backward)
            basis.close(projected(seeds), lambda vector: projected(images(vector @ rows)))

        def exact_dimension(streams: list[ExactSide]) -> int:
            return pairing_rank(streams[0], streams[1], self.most_exact)

        sides = [self.forward, self.backward]
        return self._closure(sides, len(rows), close, exact_dimension) @ rows

    def _system(
        self, side: Side
    ) -> tuple[Iterator[Computed], Callable[[Array], Iterator[Computed]]]:
        def images(vector: Array) -> Iterator[Computed]:
            self.budget.spend(2 * side.cost)
            own = _basis.rounded(vector)
            return _basis.under_letters(side.letters, [side.image(*own), *[own] * side.may_stay])

        return _basis.under_letters(
            side.letters, map(_basis.exactly, dense_rows(side.seeds))
        ), images

    def _on_core(self, side: Side) -> Array:
        self.budget.spend(8 * side.cost)
        if side.forward:
            lumped = weighted_lumping(side.model, self.rtol, side.conditioned)
        else:
            lumped = ordinary_lumping(side.model, self.rtol)
        core = replace(side, model=lumped.model)
        size = core.n_states

        def exact_dimension(streams: list[ExactSide]) -> int:
            return dimension(streams[0], self.most_exact)

        if side.least_dimension >= size:
            self.budget.spend(size * side.n_states)
            rows = np.eye(size)
        else:
            rows = self._closure(
                [side], size, lambda basis: basis.close(*self._system(core)), exact_dimension
            )
        # Blocks do not overlap, so the lift is orthonormal once their norms are accounted for.
        kept = lumped.blocks >= 0
        weights = lumped.weights if side.forward else np.ones(side.n_states)
        norms = np.sqrt(np.bincount(lumped.blocks[kept], weights[kept] ** 2))
        if len(rows) < size:
            rows = np.linalg.qr((rows * norms).T)[0].T
        lifted = (rows / norms)[:, lumped.blocks]
        lifted *= weights
        return lifted

    def _closure(
        self,
        sides: list[Side],
        length: int,
        close: Callable[[Basis], None],
        exact_dimension: Callable[[list[ExactSide]], int],
    ) -> Array:
        """Orthonormal rows of that length, as many as the best way to count them gives."""
        if not all(is_rational(side, self.rtol) for side in sides):
            with suppress(TooWide):
                basis = Basis(length, self.noise, min(self.most, MOST_TRUSTED), self.budget)
                close(basis)
                return basis.rows
        streams = [ExactSide(side, self.rtol, self.budget) for side in sides]
        dim = min(length, exact_dimension(streams))
        if dim == length:
            return np.eye(length)
        for threshold in (self.noise, 1e-13, 0.0):
            basis = Basis(length, threshold, dim, self.budget)
            with suppress(TooWide):
                close(basis)
            if basis.dim == dim:
                self.residual = max(self.residual, basis.residual)
                return basis.rows
        raise LimitError(
            f"the space has dimension {dim:,}, but some of its directions are too faint for "
            "a basis in floats"
        )
