"""Generators of well-known models, for examples, tests and benchmarks.

Each returns a ``Model`` and has a default for every argument. The same arguments give the same
model. One of more than about 5e8 transitions, or that would not fit in the memory still available,
is refused with a ``LimitError`` before it is built.
"""

from sparsered.gallery._herman import herman
from sparsered.gallery._level_chain import level_chain
from sparsered.gallery._lexicon import lexicon
from sparsered.gallery._nand import nand
from sparsered.gallery._paper import paper_example
from sparsered.gallery._planted import planted
from sparsered.gallery._queues import machines, tandem
from sparsered.gallery._walks import birth_death, hypercube, lifted_ring

__all__ = [
    "birth_death",
    "herman",
    "hypercube",
    "level_chain",
    "lexicon",
    "lifted_ring",
    "machines",
    "nand",
    "paper_example",
    "planted",
    "tandem",
]
