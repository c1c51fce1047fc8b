"""A stream of one side's vectors in floats. It shows differences, and proves no equality."""

import numpy as np

from sparsered._support import Array, parts
from sparsered.kernels import streams
from sparsered.krylov._side import NO_CLASSES, NO_ROWS, Side


class FloatStream:
    """Each step multiplies by a random letter, and then by the uniformised matrix.

    With ``n_watched``, the vectors span the same, but are kept apart on that many first states.
    """

    def __init__(self, side: Side, n_watched: int = 0) -> None:
        self._n_watched = n_watched
        self._random = np.random.default_rng(0)
        self._last = np.zeros((streams.EARLIER, side.n_states))
        self._last[-1] = self.first = _first_vector(side, self._random)
        emission, classes = side.emission, side.label_classes
        self._system = (
            parts(side.model.transition),
            1 / side.rate,
            side.staying if side.model.continuous else np.empty(0),
            side.forward,
            NO_ROWS if emission is None else parts(emission),
            NO_CLASSES if classes is None else classes,
        )
        self._n_draws = 0 if emission is None else emission.shape[1]
        self._n_draws += 0 if classes is None else int(classes.max()) + 1

    def take(self, count: int) -> Array:
        """The next vectors as rows, each scaled to a largest entry of 1."""
        vectors = np.zeros((streams.EARLIER + count, len(self.first)))
        vectors[: streams.EARLIER] = self._last
        draws = 0.1 + self._random.random((count, self._n_draws))
        streams.advance(*self._system, draws, self._n_watched, vectors)
        self._last = vectors[-streams.EARLIER :]
        return vectors[streams.EARLIER :]


def _first_vector(side: Side, random: np.random.Generator) -> Array:
    """A random mix of the seeds that has no negative entry."""
    model = side.model
    if side.forward:
        return side.mix_of_seeds(random.uniform(0.1, 1, side.seeds.shape[0]))
    vector = np.full(side.n_states, float(side.conditioned))
    if not side.conditioned and model.emission is not None:
        vector += model.emission @ random.uniform(0.1, 1, model.emission.shape[1])
    for values in side.rewards + ([] if side.conditioned else list(model.labels.values())):
        if largest := float(np.abs(values).max()):
            vector += random.uniform(0.1, 1) * (values / largest + 2 * (values.min() < 0))
    return vector
