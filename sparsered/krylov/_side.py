"""One side of a model as a linear system: seeds, a step, and the letters that condition it.

The reachable side runs forward from the starts, and the observable side backward from the outputs.
Either space is the smallest that holds ``D s`` for every seed s, and that ``x -> D step(x)`` keeps,
for every letter D. A letter is the diagonal matrix of one symbol together with one combination of
labels. Without conditioning, the only letter is the identity. A CTMC may also skip the step.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse import csr_array, vstack

from sparsered._support import Array, entry_rows, from_parts, parts, row_sums
from sparsered.kernels.graph import distances
from sparsered.model import Model, identity_emission
from sparsered.reduction import has_one_sign
from sparsered.refinement import first_arrival, label_classes, transposed

#: What a kernel gets in place of an emission, or of label classes, that do not condition.
NO_ROWS, NO_CLASSES = parts(csr_array((0, 1))), np.empty(0, np.int32)
# The operations that a call of a kernel is worth, at the start and later, and its most steps.
_FIRST_BATCH, _LATER_BATCH, _MOST_BATCHED = 20_000, 100_000, 64
_MOST_SEARCHES = 2


@dataclass(frozen=True, eq=False)
class Side:
    """``model`` holds only what is observed."""

    model: Model
    forward: bool
    conditioned: bool
    #: Backward, one output to take for the only seed. That gives a part of the space.
    output: Array | None = None

    @property
    def n_states(self) -> int:
        return self.model.n_states

    @cached_property
    def cost(self) -> int:
        """Operations in one step."""
        conditioning = 0 if self.emission is None else self.emission.nnz
        return self.model.n_transitions + self.n_states + conditioning

    @cached_property
    def arrival(self) -> tuple[Array, Array, int]:
        """The layer and the first-arrival mass of each state, and the number of depths."""
        return first_arrival(self.model)

    @cached_property
    def depths(self) -> Array:
        """The fewest steps from a start to each state, or -1 if there is no path."""
        if (starts := self.model.initial) is None:
            return np.zeros(self.n_states, np.int32)
        sources = np.zeros(self.n_states, bool)
        sources[starts.indices] = True
        return distances(parts(self.model.transition), sources)

    @cached_property
    def deepest(self) -> tuple[Array, Array | None]:
        """The step at which a stream comes to each state, or -1. Each such step adds a direction.

        Backward, the stream is that of one rare output, which comes second.
        """
        if self.forward:
            return self.depths, None
        best: tuple[Array, Array | None] = np.zeros(self.n_states, np.int32), None
        outputs = [mask for holds in self.model.labels.values() for mask in (holds, ~holds)]
        outputs += filter(has_one_sign, self.rewards)
        if outputs := sorted(filter(np.any, outputs), key=np.count_nonzero)[:_MOST_SEARCHES]:
            backward = transposed(parts(self.model.transition), self.n_states)
            for output in outputs:
                if (levels := distances(backward, output != 0)).max() > best[0].max():
                    best = levels, output
        return best

    @cached_property
    def everywhere(self) -> bool:
        """Whether this side runs forward, and each state is a start of its own."""
        if not self.forward or (starts := self.model.initial) is None:
            return self.forward
        if starts.shape[0] < self.n_states:
            return False
        alone = starts.indices[starts.indptr[:-1][np.diff(starts.indptr) == 1]]
        return bool(np.bincount(alone, minlength=self.n_states).all())

    @cached_property
    def converted(self) -> dict[float, Any]:
        """The side in exact arithmetic, by the rounding that was allowed for."""
        return {}

    @cached_property
    def rational(self) -> dict[float, bool]:
        """Whether all numbers are simple fractions, likewise."""
        return {}

    @cached_property
    def least_dimension(self) -> int:
        """What the graph alone shows: each depth of a search adds a direction."""
        if not self.forward:
            return 1
        return self.n_states if self.everywhere else int(self.depths.max()) + 1

    @cached_property
    def emission(self) -> csr_array | None:
        """The emission, if it conditions."""
        return self.model.emission if self.conditioned else None

    @cached_property
    def label_classes(self) -> Array | None:
        """A number below n for the labels of each state, if they condition."""
        return label_classes(self.model) if self.conditioned and self.model.labels else None

    @property
    def invariant(self) -> bool:
        """Whether letters keep the space. With noisy emissions, only a step between them does."""
        emission = self.emission
        return self.model.continuous or emission is None or emission.nnz == self.n_states

    @cached_property
    def letters(self) -> csr_array:
        """The diagonal of each letter, as the rows of a matrix."""
        n_states = self.n_states
        if (emission := self.emission) is None:
            states, data = np.arange(n_states, dtype=np.int32), np.ones(n_states)
            keys, n_symbols = np.zeros(n_states, np.int64), 1
        else:
            states, data = entry_rows(emission), emission.data
            keys, n_symbols = emission.indices.astype(np.int64), emission.shape[1]
        if self.label_classes is not None:
            keys += self.label_classes[states] * np.int64(n_symbols)
        order = np.argsort(keys, kind="stable")
        indptr = np.append(np.flatnonzero(np.diff(keys[order], prepend=-1)), len(keys))
        return from_parts(indptr.astype(np.int32), states[order], data[order], n_states)

    @cached_property
    def seeds(self) -> csr_array:
        """As rows: the starts, or else the total mass and the outputs that are no letters."""
        model = self.model
        if self.forward:
            return identity_emission(self.n_states) if model.initial is None else model.initial
        vectors = [np.ones(self.n_states), *self.rewards]
        if self.output is not None:
            vectors = [self.output]
        elif not self.conditioned:
            vectors += model.labels.values()
        states = [np.flatnonzero(vector != 0) for vector in vectors]
        rows = from_parts(
            np.cumsum([0, *map(len, states)]).astype(np.int32),
            np.concatenate(states, dtype=np.int32),
            np.concatenate([v[s] for v, s in zip(vectors, states, strict=True)], dtype=np.float64),
            self.n_states,
        )
        if self.conditioned or model.emission is None or self.output is not None:
            return rows
        return csr_array(vstack([rows, csr_array(model.emission.T)], format="csr"))

    def mix_of_seeds(self, factors: Array) -> Array:
        seeds = self.seeds
        return np.bincount(seeds.indices, seeds.data * factors[entry_rows(seeds)], self.n_states)

    @property
    def rewards(self) -> list[Array]:
        return [*self.model.rewards.values(), *self.model.transition_rewards.values()]

    @cached_property
    def exits(self) -> Array:
        return row_sums(self.model.transition)

    @cached_property
    def rate(self) -> float:
        """A rate well above every exit rate of a CTMC."""
        return (1.5 * float(self.exits.max()) if self.model.continuous else 0.0) or 1.0

    @cached_property
    def _matrix(self) -> csr_array:
        return self.model.transition.T if self.forward else self.model.transition

    @cached_property
    def _moves(self) -> csr_array:
        if not self.model.continuous:
            return self._matrix
        indptr, indices, data = parts(self.model.transition)
        moves = from_parts(indptr, indices, data / self.rate, self.n_states)
        return moves.T if self.forward else moves

    @cached_property
    def staying(self) -> Array:
        """The chance that a CTMC stays where it is, in a step at that rate."""
        return 1 - self.exits / self.rate

    def step(self, vector: Array) -> Array:
        """One step. A CTMC's is uniformised, so that no term is negative."""
        moved = self._moves @ vector
        return moved + self.staying * vector if self.model.continuous else moved

    def image(self, vector: Array, sizes: Array) -> tuple[Array, Array]:
        """The vector under P or the generator, and the magnitudes of its terms likewise."""
        values, terms = self._matrix @ vector, self._matrix @ sizes
        if not self.model.continuous:
            return values, terms
        return values - self.exits * vector, terms + self.exits * sizes

    @property
    def may_stay(self) -> bool:
        """Whether one letter can follow another with no step between them."""
        return self.model.continuous and self.conditioned

    def mixes_of_letters(self, random: np.random.Generator, count: int) -> tuple[Array, Array]:
        """That many random mixes of the labels, and of the symbols, as rows."""
        labels = symbols = np.ones((count, 1))
        if (classes := self.label_classes) is not None:
            labels = random.uniform(0.1, 1, (count, classes.max() + 1))[:, classes]
        if (emission := self.emission) is not None:
            symbols = (emission @ random.uniform(0.1, 1, (emission.shape[1], count))).T
        return labels, symbols


def batch_size(cost: int, done: int) -> int:
    """How many steps to take at once. It grows with those done, so that few are taken in vain."""
    wanted = max(4, _FIRST_BATCH // cost, done // 2)
    return max(1, min(wanted, _LATER_BATCH // cost, _MOST_BATCHED))


def dense_rows(matrix: csr_array, chosen: Array | None = None) -> Iterator[Array]:
    """One at a time, the rows where ``chosen`` is not zero; by default those that are not empty."""
    for row in np.flatnonzero(np.diff(matrix.indptr) if chosen is None else chosen):
        span = slice(matrix.indptr[row], matrix.indptr[row + 1])
        vector = np.zeros(matrix.shape[1])
        vector[matrix.indices[span]] = matrix.data[span]
        yield vector
