"""What the converters share: optional imports, size limits, and the last steps to a Model."""

from collections.abc import Iterable
from importlib import import_module
from typing import Any

import numpy as np
from scipy.sparse import csr_array, diags_array

from sparsered._support import entry_rows, row_sums
from sparsered.errors import LimitError, ModelError, SparseredError, notice
from sparsered.model import (
    DEFAULT_RTOL,
    Given,
    Model,
    as_matrix,
    check_model,
    derive,
    name_text,
    with_rounding,
)
from sparsered.reduction import Reduction

#: The most entries of a dense matrix that is handed out: 800 MB, or 10,000 states.
MAX_DENSE_ENTRIES = 100_000_000
# hmmlearn and QuantEcon accept a row whose sum passes numpy.allclose.
_THEIR_SLACK = 1.001e-5


def require(module: str, extra: str) -> Any:
    """Import a module of an optional package, or say how to install it."""
    try:
        return import_module(module)
    except ImportError as error:
        raise SparseredError(
            f"this needs {module.partition('.')[0]}, which cannot be imported ({error}); install "
            f'it from the checkout with: pip install ".[{extra}]"'
        ) from error


def as_model(model: Model | Reduction) -> Model:
    if isinstance(model, Reduction):
        if model.approximate:
            notice(f"the converted model does not record that it is {model.guarantee.caveat}")
        return model.model
    check_model(model)
    return model


def notice_single_time(model: Model | Reduction, what: str) -> None:
    """Warn where the target's usual question is one that the reduction does not keep."""
    if isinstance(model, Reduction) and not model.guarantee.ordered:
        notice(f"a single-time reduction keeps the observation at each time, but not {what}")


def check_dense(what: str, n_rows: int, n_columns: int, remedy: str) -> None:
    if n_rows * n_columns > MAX_DENSE_ENTRIES:
        raise LimitError(
            f"{what} is dense, and {n_rows:,} x {n_columns:,} passes the limit of "
            f"{MAX_DENSE_ENTRIES:,} entries; {remedy}"
        )


def names_unless_numbered(names: Iterable[Any]) -> list[str] | None:
    """The names as text, or None if they only count up from 0."""
    texts = list(map(name_text, names))
    return None if texts == list(map(str, range(len(texts)))) else texts


def numbered_first(names: list[str]) -> list[str]:
    """The names in their own order, or in numeric order if they are 0 to n - 1.

    State 3 is then always the state named 3.
    """
    if "0" not in names:
        return names
    numerals = list(map(str, range(len(names))))
    return numerals if names == numerals or set(names) == set(numerals) else names


def from_stochastic(transition: Any, **fields: Any) -> Model:
    """A Model of another package's probabilities, whose rows may miss 1 as far as it allows."""
    try:
        return Model(transition, **fields)
    except ModelError:
        parts = {"transition": transition} | {k: fields.get(k) for k in ("emission", "initial")}
        misses = {
            name: float(np.abs(row_sums(as_matrix(part, "a matrix")) - 1).max(initial=0))
            for name, part in parts.items()
            if part is not None
        }
        if not 0 < (miss := float(np.max(list(misses.values())))) <= _THEIR_SLACK:
            raise
    # The precision is stated only to let the rows pass: it is not the caller's word.
    model = derive(Model(transition, **fields, precision=miss), precision=0.0)
    return with_rounding(model, {k: Given(v) for k, v in misses.items() if v > DEFAULT_RTOL}, {})


def from_weights(
    weights: Any, names: list[str], continuous: bool, counts: bool, fields: dict[str, Any]
) -> Model:
    """A Model of the probabilities, rates or counts that a graph or a table holds."""
    if continuous and counts:
        raise SparseredError("counts=True gives a DTMC, so it cannot go with continuous=True")
    matrix = as_matrix(weights, "transition")
    if counts:
        if not (valid := np.isfinite(matrix.data) & (matrix.data > 0)).all():
            entry = int(np.argmin(valid))
            source, target = names[entry_rows(matrix)[entry]], names[matrix.indices[entry]]
            raise ModelError(f"the count from {source!r} to {target!r} is {matrix.data[entry]:g}")
        matrix.data /= np.repeat(row_sums(matrix), np.diff(matrix.indptr))
    empty = np.diff(matrix.indptr) == 0
    if empty.any() and not continuous:
        notice(
            f"{empty.sum():,} state(s) without transitions became absorbing, the first being "
            f"{names[np.argmax(empty)]!r}"
        )
        matrix = csr_array(matrix + diags_array(empty.astype(np.float64)))
    return Model(matrix, continuous=continuous, state_names=names_unless_numbered(names), **fields)
