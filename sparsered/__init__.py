"""Reduction of large sparse Markov chains and HMMs: exact, or within a proven error.

The public API is what ``__all__`` lists here, in ``sparsered.gallery`` and in
``sparsered.interop``. Everything else may change between releases.
"""

from typing import TYPE_CHECKING

from sparsered._support import lazy_names

if TYPE_CHECKING:
    from sparsered import gallery, interop
    from sparsered.analysis import (
        check_lumpability,
        expected_reward,
        explain,
        quotient,
        stationary_distribution,
    )
    from sparsered.approximation import approximate
    from sparsered.batching import batch
    from sparsered.equivalence import equivalent
    from sparsered.errors import FormatError, LimitError, ModelError, Notice, SparseredError
    from sparsered.io import load, load_reduction, save
    from sparsered.krylov import (
        Algebra,
        Space,
        SwitchedReduction,
        effective_space,
        minimal_algebra,
        observable_space,
        reachable_space,
        reduce_switched,
    )
    from sparsered.lumping import lump
    from sparsered.model import Model
    from sparsered.pipeline import reduce
    from sparsered.reduction import Reduction, Step
    from sparsered.report import write_report

__version__ = "0.1.0"

__all__ = [
    "Algebra",
    "FormatError",
    "LimitError",
    "Model",
    "ModelError",
    "Notice",
    "Reduction",
    "Space",
    "SparseredError",
    "Step",
    "SwitchedReduction",
    "approximate",
    "batch",
    "check_lumpability",
    "effective_space",
    "equivalent",
    "expected_reward",
    "explain",
    "gallery",
    "interop",
    "load",
    "load_reduction",
    "lump",
    "minimal_algebra",
    "observable_space",
    "quotient",
    "reachable_space",
    "reduce",
    "reduce_switched",
    "save",
    "stationary_distribution",
    "write_report",
]

__getattr__, _ = lazy_names(__name__)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
