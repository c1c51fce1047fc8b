"""Exact reduction of large sparse Markov chains and hidden Markov models.

The public API is what ``__all__`` lists here and in ``sparsered.gallery``.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from sparsered import gallery
    from sparsered.errors import FormatError, LimitError, ModelError, Notice, SparseredError
    from sparsered.lumping import lump
    from sparsered.model import Model
    from sparsered.pipeline import reduce
    from sparsered.reduction import Reduction, Step

__version__ = "0.1.0"

__all__ = [
    "FormatError",
    "LimitError",
    "Model",
    "ModelError",
    "Notice",
    "Reduction",
    "SparseredError",
    "Step",
    "gallery",
    "lump",
    "reduce",
]

# Names load on first use, so that `sparsered --help` does not wait for Numba and SciPy.
_HOMES = {
    "errors": "FormatError LimitError ModelError Notice SparseredError",
    "model": "Model",
    "reduction": "Reduction Step",
    "lumping": "lump",
    "pipeline": "reduce",
}


def __getattr__(name: str) -> Any:
    if name == "gallery":
        return import_module("sparsered.gallery")
    for home, names in _HOMES.items():
        if name in names.split():
            globals()[name] = getattr(import_module(f"sparsered.{home}"), name)
            return globals()[name]
    raise AttributeError(f"module 'sparsered' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
