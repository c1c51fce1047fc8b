"""A model as a proof sees it, in either arithmetic, with the checker's own quotient."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from sparsered._support import Array, Parts, from_parts, parts
from sparsered.equivalence._align import Observed
from sparsered.equivalence._numbers import Numbers, frozen, with_data
from sparsered.kernels import proof_blocks as kernels
from sparsered.model import Model

Starts = tuple[csr_array | None, csr_array | None]


class Contradicted(Exception):
    """An equation that a proof needs is false. The text says which."""


class Undecided(Exception):
    """An equation could be neither confirmed nor refuted."""


@dataclass(frozen=True)
class Chain:
    """What is compared of a model. Rows of its matrices need not be sorted."""

    numbers: Numbers
    continuous: bool
    transition: csr_array
    emission: csr_array | None
    starts: csr_array | None
    labels: dict[str, Array]
    rewards: dict[str, Array]
    #: For each reward, the magnitudes of the terms of which it is a mean.
    sizes: dict[str, Array]
    #: A number that was read as a residue but is no simple fraction, in words.
    odd_number: str | None = None

    @property
    def n_states(self) -> int:
        return int(self.transition.shape[0])

    def as_residues(self, numbers: Numbers, rounding: float | None = None) -> Chain:
        """The chain in exact arithmetic.

        With ``rounding``, numbers are read as the Krylov steps read them: within that distance of
        a simple fraction or else bit for bit, and only the transitions are scaled to sum to 1.
        """
        odd: list[str] = []

        def noted(values: Array, simple: Array, what: str) -> None:
            if not simple.all():
                odd.append(f"{float(values[np.argmin(simple)])!r} in {what}")

        def vector(values: Array, what: str) -> Array:
            read = (
                numbers.read_typed(values) if rounding is None else numbers.read(values, rounding)
            )
            noted(values, read[1], what)
            return read[0]

        def matrix(given: csr_array, what: str, rates: bool = False) -> csr_array:
            if rates or rounding is not None:
                return with_data(given, vector(given.data, what))
            read, simple = numbers.read_distributions(given)
            noted(given.data, simple, what)
            return read

        transition = matrix(self.transition, "the transitions", self.continuous)
        return replace(
            self,
            numbers=numbers,
            transition=transition if self.continuous else numbers.stochastic(transition),
            emission=None if self.emission is None else matrix(self.emission, "the emission"),
            starts=None if self.starts is None else matrix(self.starts, "the starts"),
            rewards={k: vector(v, repr(k)) for k, v in self.rewards.items()},
            odd_number=next(iter(odd), None),
        )

    def arrivals(self) -> tuple[Array, Array]:
        """The mass with which the starts first reach each state: a mantissa and an exponent."""
        assert self.starts is not None
        start = self.numbers.totals(self.starts.indices, self.starts.data, self.n_states)
        return kernels.arrivals(parts(self.transition), start, self.numbers.prime)


def chains(
    a: Model, b: Model, seen: Observed, starts: Starts, numbers: Numbers
) -> tuple[Chain, Chain]:
    """The two models, with the observations that they have in common."""

    def chain(model: Model, first: int, own_starts: csr_array | None) -> Chain:
        rows, emission = slice(first, first + model.n_states), seen.emission
        if emission is not None:
            ends = emission.indptr[first : rows.stop + 1]
            held = slice(ends[0], ends[-1])
            emission = from_parts(
                ends - ends[0], emission.indices[held], emission.data[held], emission.shape[1]
            )
        labels = {name: holds[rows] for name, holds in seen.labels.items()}
        rewards = {name: values[rows] for name, values in seen.rewards.items()}
        sizes = {name: np.abs(values) for name, values in rewards.items()}
        return Chain(
            numbers,
            model.continuous,
            model.transition,
            emission,
            own_starts,
            labels,
            rewards,
            sizes,
        )

    return chain(a, 0, starts[0]), chain(b, a.n_states, starts[1])


def each(count: int) -> Array:
    return frozen(np.arange(count, dtype=np.int32), np.int32)


def singly(rows: Array) -> tuple[Array, Array]:
    """Groups of one row each."""
    return np.arange(len(rows) + 1, dtype=np.int32), np.array(rows, dtype=np.int32)


@dataclass(frozen=True)
class Quotient:
    """A chain, a partition of its states, their shares, and the chain that results.

    With ``representative`` a block takes the row of its first state, and else the mean by shares.
    """

    before: Chain
    blocks: Array
    shares: Array
    representative: bool = False

    @cached_property
    def n_blocks(self) -> int:
        return int(self.blocks.max()) + 1

    @cached_property
    def groups(self) -> tuple[Array, Array]:
        return kernels.members(self.blocks, self.n_blocks)

    @cached_property
    def firsts(self) -> Array:
        offsets, states = self.groups
        return states[offsets[:-1]]

    @cached_property
    def after(self) -> Chain:
        chain, numbers, blocks = self.before, self.before.numbers, self.blocks
        groups, weights = self.groups, self.shares
        if self.representative:
            groups, weights = singly(self.firsts), frozen(np.ones(len(blocks)))

        def gathered(
            matrix: csr_array, groups: kernels.Groups, weights: Array, columns: Array, loops: bool
        ) -> csr_array:
            arrays: Parts = kernels.gather(
                parts(matrix), groups, weights, columns, loops, numbers.prime
            )
            result = from_parts(*arrays, self.n_blocks if columns is blocks else len(columns))
            result.has_sorted_indices = False
            return result

        def mean(values: Array) -> Array:
            if self.representative:
                return values[self.firsts]
            return numbers.totals(blocks, numbers.times(weights, values), self.n_blocks)

        emission, starts = chain.emission, chain.starts
        if emission is not None:
            emission = gathered(emission, groups, weights, each(emission.shape[1]), True)
        if starts is not None:
            ones = frozen(np.ones(starts.shape[0]))
            starts = gathered(starts, singly(each(len(ones))), ones, blocks, True)
        size: Callable[[Array], Array] = (lambda v: v[self.firsts]) if numbers.prime else mean
        return replace(
            chain,
            transition=gathered(chain.transition, groups, weights, blocks, not chain.continuous),
            emission=emission,
            starts=starts,
            labels={name: holds[self.firsts] for name, holds in chain.labels.items()},
            rewards={name: mean(values) for name, values in chain.rewards.items()},
            sizes={name: size(values) for name, values in chain.sizes.items()},
        )


def require(holds: Array, fault: str) -> None:
    """Contradict at the first entry that is false. ``fault`` has a place for its number."""
    if not holds.all():
        raise Contradicted(fault.replace("{}", f"{np.argmin(holds):,}", 1))


def close(first: Array, second: Array, slack: float) -> Array:
    """Whether the entries, none negative, agree relatively. All below the float range do."""
    return np.abs(first - second) <= slack * np.minimum(first, second) + 1e-300


def check_rows(
    numbers: Numbers,
    matrix: csr_array,
    blocks: Array,
    target: csr_array,
    fault: str,
    columns: Array | None = None,
    loops: bool = True,
) -> None:
    """Row i, with column j moved to ``columns[j]``, must be row ``blocks[i]`` of the target."""
    if columns is None:
        columns = each(max(matrix.shape[1], target.shape[1]))
    state = kernels.first_stray(
        parts(matrix), blocks, columns, parts(target), loops, numbers.slack, numbers.prime
    )
    if state >= 0:
        raise Contradicted(fault.format(f"{state:,}"))


def check_labels(chain: Chain, blocks: Array, target: Chain, fault: str) -> None:
    for name, holds in chain.labels.items():
        same = (holds == target.labels[name][blocks]) | (blocks < 0)
        require(same, f"{fault} in the label {name!r}")


def check_emission(chain: Chain, blocks: Array, target: Chain, fault: str) -> None:
    if chain.emission is not None and target.emission is not None:
        check_rows(
            chain.numbers, chain.emission, blocks, target.emission, f"{fault} in its emission"
        )


def check_rewards(chain: Chain, blocks: Array, target: Chain, fault: str) -> None:
    for name, values in chain.rewards.items():
        room = chain.numbers.slack * np.maximum(chain.sizes[name], target.sizes[name][blocks])
        require(np.abs(values - target.rewards[name][blocks]) <= room, f"{fault} in {name!r}")


def check_same(chain: Chain, other: Chain, what: str) -> None:
    """Entry by entry, ``other`` must be the chain. ``what`` names it."""

    def outline(chain: Chain) -> tuple[object, ...]:
        kinds = chain.continuous, chain.emission is None, set(chain.labels), set(chain.rewards)
        return chain.n_states, *kinds, None if chain.starts is None else chain.starts.shape

    if outline(chain) != outline(other):
        raise Contradicted(f"{what} has other states, starts or observations than the steps give")
    states, numbers = each(chain.n_states), chain.numbers
    fault = f"state {{}} of {what} differs from what the steps give"
    check_rows(numbers, chain.transition, states, other.transition, f"{fault} in its transitions")
    for check in (check_labels, check_emission, check_rewards):
        check(chain, states, other, fault)
    if chain.starts is not None and other.starts is not None:
        fault = f"start {{}} of {what} differs from what the steps give"
        check_rows(numbers, chain.starts, each(chain.starts.shape[0]), other.starts, fault)
