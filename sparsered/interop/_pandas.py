"""pandas frames: a matrix or an edge list of the transitions, and a table of the states."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.sparse import coo_array

from sparsered._support import entry_rows
from sparsered.errors import SparseredError, check_choice, notice
from sparsered.interop import _frames
from sparsered.interop._attributes import attributes_of, count_attributes, fields_of
from sparsered.interop._common import as_model, check_dense, from_weights, require
from sparsered.model import MATCHES, Model, generator
from sparsered.reduction import Reduction


def from_pandas(
    frame: Any,
    *,
    layout: str | None = None,
    columns: Sequence[Any] | None = None,
    match: str | None = None,
    continuous: bool | None = None,
    counts: bool = False,
    states: Any = None,
    emission: str | None = None,
    initial: Any = None,
    labels: str | Sequence[str] | None = None,
    rewards: str | Sequence[str] | None = None,
) -> Model:
    """The Model of a ``pandas.DataFrame`` of transitions. States are matched by name.

    Parameters
    ----------
    layout : "matrix" or "edges"
        By default an edge list if ``columns`` is given, or the frame has the columns source and
        target, from and to, or src and dst. A matrix has its sources in the index.
    columns : (source, target) or (source, target, weight)
        The columns of an edge list. Without a weight each row weighs 1. Repeated pairs add up.
    match : "name" or "position"
        How a matrix's columns pair up with its rows, where their names leave doubt.
    continuous : bool
        Whether the weights are rates. By default they are if their column is named ``rate``, or
        the diagonal is negative.
    counts : bool
        Divide the weights out of each state by their sum.
    states : DataFrame
        A row for each state, indexed by name, as from ``to_pandas(model, layout="states")``.
    emission : str
        The column of ``states`` with each state's symbol.
    initial : a state, or {state: probability} as a mapping or Series
    labels, rewards : names of columns of ``states``
    """
    pandas = require("pandas", "pandas")
    if not isinstance(frame, pandas.DataFrame):
        raise SparseredError(f"expected a pandas DataFrame, not {type(frame).__name__}")
    if not isinstance(states, pandas.DataFrame | None):
        raise SparseredError(f"states must be a pandas DataFrame, not {type(states).__name__}")
    if states is None and any(option is not None for option in (emission, labels, rewards)):
        raise SparseredError("emission, labels and rewards name columns of states=; pass that too")
    if layout is None:
        layout = "edges" if columns is not None else _frames.layout_of(frame)
    check_choice("layout", layout, ("matrix", "edges"))
    if match is not None:
        check_choice("match", match, MATCHES)
    if layout == "edges":
        columns = _frames.edge_columns(frame, columns)
        names, weights = _frames.read_edges(frame, columns)
        rates = [str(name).lower() for name in columns[2:]] == ["rate"]
    elif columns is not None:
        raise SparseredError('columns= describes an edge list, so it cannot go with "matrix"')
    else:
        names, weights = _frames.read_matrix(frame, match)
        rates = False
    if continuous is None:
        continuous = not counts and bool(rates or np.any(weights.diagonal() < 0))
    attributes = {} if states is None else _frames.read_states(states, names)
    fields = fields_of(
        attributes, names, emission=emission, initial=initial, labels=labels, rewards=rewards
    )
    return from_weights(weights, names, continuous, counts, fields)


def to_pandas(model: Model | Reduction, *, layout: str = "edges") -> Any:
    """One table of the model, as a ``pandas.DataFrame``.

    Parameters
    ----------
    layout : str
        ``"edges"``: the columns ``source``, ``target`` and ``probability``, or ``rate`` for a CTMC.
        ``"matrix"``: the transition matrix, or a CTMC's generator.
        ``"states"``: all else, with a row for each state and the columns ``label:NAME``,
        ``reward:NAME``, ``transition_reward:NAME``, ``emission:SYMBOL`` and ``initial:K``.
        The last two layouts are dense, and may have at most 1e8 entries.
    """
    model = as_model(model)
    check_choice("layout", layout, ("edges", "matrix", "states"))
    pandas = require("pandas", "pandas")
    n_states, n_attributes = model.n_states, count_attributes(model)
    index = pandas.Index(model.state_names or range(n_states))
    if layout == "states":
        check_dense("the table of states", n_states, n_attributes, "reduce the model first")
        table = {key: attribute.dense(n_states, key) for key, attribute in attributes_of(model)}
        return pandas.DataFrame(table, index=index)
    if layout == "matrix":
        check_dense("a matrix frame", n_states, n_states, 'pass layout="edges"')
        frame = pandas.DataFrame(generator(model).toarray(), index=index, columns=index, copy=False)
    else:
        edges = _edges(model)
        ends = {"source": edges.row, "target": edges.col}
        if model.state_names:
            ends = {k: pandas.Categorical.from_codes(v, categories=index) for k, v in ends.items()}
        frame = pandas.DataFrame(ends | {"rate" if model.continuous else "probability": edges.data})
    if n_attributes:
        notice('this frame holds only the transitions; layout="states" gives the rest of the model')
    return frame


def _edges(model: Model) -> coo_array:
    """The transitions, and a loop of rate 0 for each state without any, so that all are listed."""
    matrix = model.transition
    stuck = np.flatnonzero(np.diff(matrix.indptr) == 0)
    places = matrix.indptr[stuck]
    sources = np.insert(entry_rows(matrix), places, stuck)
    targets = np.insert(matrix.indices, places, stuck)
    return coo_array((np.insert(matrix.data, places, 0), (sources, targets)), shape=matrix.shape)
