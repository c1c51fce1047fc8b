"""What the graph of a chain alone says."""

import numpy as np
from scipy.sparse import csr_array

from sparsered._support import Array, entry_rows, parts
from sparsered.kernels import graph


def closed_classes(transition: csr_array) -> Array:
    """The closed class of each state, numbered from 0, or -1 for a transient state."""
    components = graph.strong_components(parts(transition))[0]
    sources = components[entry_rows(transition)]
    closed = np.ones(components.max() + 1, bool)
    closed[sources[sources != components[transition.indices]]] = False
    return np.where(closed, np.cumsum(closed) - 1, -1)[components]
