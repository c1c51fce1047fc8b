"""One side of a model as a linear system: seeds, a step, and the letters that condition it.

The reachable side runs forward from the starts, and the observable side backward from the outputs.
Either space is the smallest that holds ``D s`` for every seed s, and that ``x -> D step(x)`` keeps,
for every letter D. A letter is the diagonal matrix of one symbol together with one combination of
labels. Without conditioning, the only letter is the identity. A CTMC may also skip the step.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array, vstack

from sparsered._support import Array, entry_rows, row_sums
from sparsered.model import Model, identity_emission
from sparsered.refinement import first_arrival, label_classes
from sparsered.solvers import uniformised


@dataclass(frozen=True, eq=False)
class Side:
    """``model`` holds only what is observed."""

    model: Model
    forward: bool
    conditioned: bool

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

    @property
    def least_dimension(self) -> int:
        """What the graph alone shows: each depth of a search adds a direction."""
        if not self.forward:
            return 1
        return self.n_states if self.model.initial is None else self.arrival[2]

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
        emission = csr_array(np.ones((n_states, 1))) if self.emission is None else self.emission
        states, keys = entry_rows(emission), emission.indices.astype(np.int64)
        if self.label_classes is not None:
            keys += self.label_classes[states] * np.int64(emission.shape[1])
        letters = np.unique(keys, return_inverse=True)[1]
        return csr_array((emission.data, (letters, states)), shape=(letters.max() + 1, n_states))

    @cached_property
    def seeds(self) -> csr_array:
        """As rows: the starts, or else the total mass and the outputs that are no letters."""
        model = self.model
        if self.forward:
            return identity_emission(self.n_states) if model.initial is None else model.initial
        vectors = [np.ones(self.n_states), *self.rewards]
        if not self.conditioned:
            vectors += model.labels.values()
        rows = [csr_array(np.array(vectors, dtype=np.float64))]
        if not self.conditioned and model.emission is not None:
            rows.append(csr_array(model.emission.T))
        return csr_array(vstack(rows, format="csr"))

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
    def _step(self) -> csr_array:
        step = uniformised(self.model.transition, self.model.continuous, self.rate)[0]
        return step.T if self.forward else step

    def step(self, vector: Array) -> Array:
        """One step. A CTMC's is uniformised, so that no term is negative."""
        return self._step @ vector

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

    def mix_of_symbols(self, random: np.random.Generator) -> Array | float:
        emission = self.emission
        return 1.0 if emission is None else emission @ random.uniform(0.1, 1, emission.shape[1])

    def mix_of_labels(self, random: np.random.Generator) -> Array | float:
        classes = self.label_classes
        return 1.0 if classes is None else random.uniform(0.1, 1, classes.max() + 1)[classes]


def dense_rows(matrix: csr_array, chosen: Array | None = None) -> Iterator[Array]:
    """One at a time, the rows where ``chosen`` is not zero; by default those that are not empty."""
    for row in np.flatnonzero(np.diff(matrix.indptr) if chosen is None else chosen):
        span = slice(matrix.indptr[row], matrix.indptr[row + 1])
        vector = np.zeros(matrix.shape[1])
        vector[matrix.indices[span]] = matrix.data[span]
        yield vector
