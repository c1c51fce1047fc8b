"""Models to and from the objects of other packages.

Each package is an optional extra, imported only when its function is called. A ``to_`` function
takes a ``Model``, or a ``Reduction`` for its reduced model, and refuses a model that its target
cannot hold.
"""

from sparsered.interop._hmmlearn import from_hmmlearn, to_hmmlearn
from sparsered.interop._incoming import from_deeptime, from_quantecon
from sparsered.interop._networkx import from_networkx, to_networkx
from sparsered.interop._pandas import from_pandas, to_pandas
from sparsered.interop._stormpy import from_stormpy, to_stormpy

__all__ = [
    "from_deeptime",
    "from_hmmlearn",
    "from_networkx",
    "from_pandas",
    "from_quantecon",
    "from_stormpy",
    "to_hmmlearn",
    "to_networkx",
    "to_pandas",
    "to_stormpy",
]
