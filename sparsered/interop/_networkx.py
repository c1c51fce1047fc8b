"""NetworkX graphs: a node for each state, and a weighted edge for each transition."""

import json
import numbers
import re
from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.sparse import coo_array

from sparsered._support import entry_rows
from sparsered.errors import LimitError, ModelError, SparseredError, notice
from sparsered.interop._attributes import Attribute, attributes_of, fields_of, symbols_of
from sparsered.interop._common import as_model, from_weights, numbered_first, require
from sparsered.model import Model, name_text
from sparsered.reduction import Reduction

#: The most nodes and edges of a graph that is handed out. Each takes a few hundred bytes.
MAX_GRAPH_SIZE = 20_000_000
_WEIGHT_NAME = re.compile(r"p|prob|probability|(weight|rate|count)s?", re.IGNORECASE)


def from_networkx(
    graph: Any,
    *,
    weight: str | None = "weight",
    continuous: bool | None = None,
    counts: bool = False,
    emission: str | None = None,
    initial: Any = None,
    labels: str | Sequence[str] | None = None,
    rewards: str | Sequence[str] | None = None,
) -> Model:
    """The Model of a NetworkX graph, with all that ``to_networkx`` puts into one.

    Nodes become named states in the graph's order; the nodes 0 to n - 1 keep their numbers. An
    undirected edge leads both ways, and parallel edges add up.

    Parameters
    ----------
    weight : str or None
        The edge attribute with the probability, rate or count. If no edge has the default one,
        it is the one named ``probability``, ``rate`` or ``count``. Without any, or with None, each
        edge weighs 1.
    continuous : bool
        Whether the weights are rates. By default, the graph's attribute of that name, or else
        whether ``rate`` was taken for the default ``weight``.
    counts : bool
        Divide the weights out of each node by their sum, which gives the random walk.
    emission : str
        The node attribute with each state's symbol.
    initial : a node, or {node: probability}
    labels, rewards : names of node attributes
        A node without the attribute gets false or 0.
    """
    if not isinstance(graph, require("networkx", "networkx").Graph):
        raise SparseredError(f"expected a NetworkX graph, not {type(graph).__name__}")
    names = numbered_first(list(map(name_text, graph)))
    number_of_name = {name: number for number, name in enumerate(names)}
    if len(number_of_name) < len(names):
        raise ModelError(f"two nodes read {Counter(names).most_common(1)[0][0]!r} as text")
    number_of = {node: number_of_name[name_text(node)] for node in graph}

    # A symbol that no state emits is on no node, so the graph lists them all.
    attributes = {f"emission:{symbol}": Attribute([], []) for symbol in _listed_symbols(graph)}
    for node, held in graph.nodes(data=True):
        for key, value in held.items():
            if value is not None:
                attribute = attributes.setdefault(key, Attribute([], []))
                attribute.states.append(number_of[node])
                attribute.values.append(value)
    fields = fields_of(
        attributes, names, emission=emission, initial=initial, labels=labels, rewards=rewards
    )
    found = _weight_attribute(graph) if weight == "weight" else weight
    if continuous is None:
        rates = found != weight and str(found).lower() in ("rate", "rates")
        continuous = not counts and bool(graph.graph.get("continuous", rates))
    return from_weights(_weights(graph, found, number_of), names, continuous, counts, fields)


def _weight_attribute(graph: Any) -> str | None:
    """The attribute that stands in for ``weight``, if any."""
    held = (pair for *_, attributes in graph.edges(data=True) for pair in attributes.items())
    keys = dict.fromkeys(key for key, value in held if value is not None)
    if "weight" in keys:
        return "weight"
    known = [key for key in keys if _WEIGHT_NAME.fullmatch(str(key))]
    if len(known) > 1:
        raise ModelError(f"the edges have the attributes {known}; choose one with weight=")
    if known:
        notice(f"no edge has a 'weight', so the attribute {known[0]!r} was used")
        return known[0]
    if keys:
        notice(
            f"no edge has a 'weight', so each weighs 1; weight= chooses among {list(keys)[:20]}, "
            "and None confirms this"
        )
    return None


def _listed_symbols(graph: Any) -> list[Any]:
    listed = graph.graph.get("emission:symbols", "[]")
    try:
        return list(json.loads(listed))
    except (TypeError, ValueError):
        raise ModelError("the graph's attribute 'emission:symbols' is no JSON list") from None


def _weights(graph: Any, weight: str | None, number_of: dict[Any, int]) -> coo_array:
    edges = [(u, v, held.get(weight)) for u, v, held in graph.edges(data=True)]
    if weight is None:
        edges = [(u, v, 1) for u, v, _ in edges]
    for u, v, value in edges:
        if value is None:
            raise ModelError(f"the edge from {u!r} to {v!r} has no attribute {weight!r}")
        # A generator's diagonal is the one place for a negative number.
        if not isinstance(value, float | int | numbers.Real) or (value < 0 and u != v):
            raise ModelError(f"the edge from {u!r} to {v!r} has the weight {value!r}")
    if not graph.is_directed():
        edges += [(v, u, value) for u, v, value in edges if u != v]
    sources = np.array([number_of[u] for u, _, _ in edges], dtype=np.int32)
    targets = np.array([number_of[v] for _, v, _ in edges], dtype=np.int32)
    values = np.array([value for *_, value in edges], dtype=np.float64)
    return coo_array((values, (sources, targets)), shape=(len(number_of),) * 2)


def to_networkx(model: Model | Reduction) -> Any:
    """A ``networkx.DiGraph`` that holds the whole model, up to 2e7 nodes and edges.

    Nodes are the state names or numbers, and an edge's ``weight`` is its probability or rate. The
    node attributes are ``label:NAME``, ``reward:NAME``, ``transition_reward:NAME``,
    ``variable:NAME`` and, where not 0, ``emission:SYMBOL`` and ``initial:K``. The graph's attribute
    ``continuous`` marks a CTMC.
    """
    model = as_model(model)
    networkx = require("networkx", "networkx")
    if (size := model.n_states + model.n_transitions) > MAX_GRAPH_SIZE:
        raise LimitError(
            f"a graph of {size:,} nodes and edges passes the limit of {MAX_GRAPH_SIZE:,}; "
            "reduce the model first"
        )
    graph = networkx.DiGraph(continuous=model.continuous)
    if model.emission is not None:
        graph.graph["emission:symbols"] = json.dumps(symbols_of(model))
    nodes = np.array(model.state_names or range(model.n_states), dtype=object)
    graph.add_nodes_from(nodes)
    for key, (states, values) in attributes_of(model):
        by_node = dict(zip(nodes[states], values.tolist(), strict=True))
        networkx.set_node_attributes(graph, by_node, key)
    matrix = model.transition
    graph.add_weighted_edges_from(
        zip(nodes[entry_rows(matrix)], nodes[matrix.indices], matrix.data.tolist(), strict=True)
    )
    return graph
