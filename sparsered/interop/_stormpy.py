"""stormpy's sparse DTMC and CTMC.

Both ways go through a temporary UMB file, as stormpy hands out its matrices only entry by entry.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from sparsered import io
from sparsered._support import one_per_row
from sparsered.errors import FormatError, SparseredError, notice
from sparsered.interop._common import as_model, notice_single_time, require
from sparsered.model import Model, derive
from sparsered.reduction import Reduction

_OTHER_KINDS = {"MA": "a Markov automaton", "MDP": "an MDP", "POMDP": "a POMDP", "SMG": "a game"}


def from_stormpy(model: Any) -> Model:
    """The Model of a sparse DTMC or CTMC of stormpy, with its labels, rewards and variables.

    Each initial state becomes one start. The fractions of an exact model are rounded to floats.
    """
    stormpy = require("stormpy", "storm")
    if not hasattr(model, "is_sparse_model"):
        raise SparseredError(
            f"expected a model that stormpy has built, not {type(model).__name__}; "
            "see stormpy.build_model"
        )
    kind = None
    if (name := model.model_type.name) not in ("DTMC", "CTMC"):
        kind = _OTHER_KINDS.get(name, name)
    elif not model.is_sparse_model:
        kind = "a symbolic model"
    elif model.supports_parameters:
        kind = "a parametric model"
    elif model.supports_uncertainty:
        kind = "an interval model"
    if kind:
        raise FormatError(f"this is {kind}; only sparse DTMCs and CTMCs of plain numbers convert")
    options = stormpy.io.UmbExportOptions()
    options.compression = stormpy.io.CompressionMode.NO_COMPRESSION
    options.value_type = stormpy.io.UmbExportValueType.DOUBLE
    with _scratch_file() as path:
        stormpy.io.export_to_umb(model, path, options=options)
        return io.load(path, format="umb")


def to_stormpy(model: Model | Reduction) -> Any:
    """A sparse DTMC or CTMC of stormpy, with the model's labels, rewards and variables.

    Storm has no emissions, and each start must be a single state. With ``initial=None`` every
    state is initial.
    """
    notice_single_time(model, "the value of a path property")
    model = as_model(model)
    stormpy = require("stormpy", "storm")
    if model.emission is not None:
        raise FormatError(
            "Storm cannot hold an emission; observe labels or rewards in its place, or drop it "
            "with model.replace(emission=None)"
        )
    if (initial := model.initial) is None:
        model = derive(model, initial=one_per_row(np.arange(model.n_states), model.n_states))
    elif initial.nnz > initial.shape[0]:
        raise FormatError(
            "Storm holds initial states, but the model starts from a distribution over several; "
            "choose states with model.replace(initial=...)"
        )
    if model.state_names is not None:
        notice("Storm has no place for state names, so it only numbers the states")
    options = stormpy.io.UmbImportOptions()
    options.build_state_valuations, options.build_choice_labeling = bool(model.variables), False
    with _scratch_file() as path:
        io.check_writable(model, path)
        with path.open("wb") as stream:  # Not ``save``: in memory, every name stays as it is.
            io.umb_writer(model, {}, on_branches=False)(stream)
        return stormpy.build_model_from_umb(path, options=options)


@contextmanager
def _scratch_file() -> Iterator[Path]:
    """A temporary path, which errors do not name: the caller never saw it."""
    with TemporaryDirectory() as folder:
        path = Path(folder, "model.umb")
        try:
            yield path
        except SparseredError as error:
            raise type(error)(str(error).replace(str(path), "the Storm model")) from None
