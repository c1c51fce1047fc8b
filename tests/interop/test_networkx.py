import numpy as np
import pytest
from hypothesis import given
from numpy.testing import assert_allclose

import sparsered as sr
from sparsered import gallery
from sparsered.interop import _networkx, from_networkx, to_networkx
from tests.interop.models import assert_same, models

nx = pytest.importorskip("networkx")


@given(models)
def test_round_trip(model):
    assert_same(from_networkx(to_networkx(model)), model)


@pytest.mark.parametrize("model", [gallery.machines(2), gallery.paper_example(4)])
def test_the_graph_survives_graphml(model, tmp_path):
    nx.write_graphml(to_networkx(model), tmp_path / "model.graphml")
    assert_same(from_networkx(nx.read_graphml(tmp_path / "model.graphml")), model)


def test_networkx_finds_the_stationary_law_of_a_reduction():
    ranks = nx.pagerank(to_networkx(sr.lump(gallery.hypercube(3))), alpha=1, tol=1e-12)
    assert list(ranks.values()) == pytest.approx([1 / 8, 3 / 8, 3 / 8, 1 / 8])


def test_the_walk_on_the_petersen_graph_reduces_to_the_distance():
    graph = nx.petersen_graph()
    graph.nodes[0]["home"] = True
    result = sr.lump(from_networkx(graph, counts=True, labels="home"))
    distance = nx.shortest_path_length(graph, 0)
    assert result.blocks.tolist() == [distance[node] for node in range(10)]


def test_weights_match_those_of_networkx():
    graph = nx.MultiGraph()
    graph.add_weighted_edges_from([("a", "b", 1), ("a", "b", 2), ("b", "c", 4), ("c", "c", 5)], "w")
    adjacency = nx.to_numpy_array(graph, weight="w")
    model = from_networkx(graph, weight="w", counts=True)
    assert model.state_names == ("a", "b", "c")
    assert_allclose(model.transition.toarray(), adjacency / adjacency.sum(axis=1, keepdims=True))
    assert from_networkx(graph, weight="w", continuous=True).transition[1, 0] == 3


def test_numbered_nodes_keep_their_numbers():
    model = from_networkx(nx.DiGraph([(2, 0), (0, 1), (1, 2)]), initial=2)
    assert model.state_names is None
    assert model.transition.indices.tolist() == [1, 2, 0]
    assert model.initial.indices.tolist() == [2]


def test_node_attributes_become_observations():
    graph = nx.grid_2d_graph(1, 3)
    nx.set_node_attributes(graph, dict(zip(graph, ["red", "blue", "red"], strict=True)), "colour")
    graph.nodes[0, 2].update(toll=2.5, position=(1.0, 2.0))
    model = from_networkx(
        graph,
        counts=True,
        emission="colour",
        rewards=["toll"],
        initial={(0, 0): 0.25, (0, 1): 0.75},
    )
    assert model.state_names == ("(0, 0)", "(0, 1)", "(0, 2)")
    assert model.output_names() == ["blue", "red", "toll"]
    assert model.marginals([1]).tolist() == [[0.25, 0.75, 0.375 * 2.5]]


def test_a_node_without_edges_becomes_absorbing():
    with pytest.warns(sr.Notice, match="absorbing, the first being 'end'"):
        assert from_networkx(nx.DiGraph([("start", "end")])).transition[1, 1] == 1


def weighted(*weights):
    return nx.DiGraph([("a", k, {"weight": w}) for k, w in zip("bc", weights, strict=False)])


@pytest.mark.parametrize(
    ("graph", "options", "message"),
    [
        (nx.DiGraph(), {}, "at least one state"),
        (nx.DiGraph([(1, "1")]), {}, "two nodes read '1'"),
        (weighted(2, 3), {}, "pass counts=True"),
        (weighted(1, None), {}, "'a' to 'c' has no attribute 'weight'"),
        (weighted(2, -1), {}, "has the weight -1"),
        (weighted("1"), {}, "has the weight '1'"),
        (weighted(np.nan), {"counts": True}, "count from 'a' to 'b' is nan"),
        (weighted(1), {"weight": "p"}, "no attribute 'p'"),
        (weighted(1), {"labels": "goal"}, "no attribute or column 'goal'"),
        (weighted(1), {"labels": {"goal": [0, 1]}}, "must name an attribute"),
        (weighted(1), {"initial": "z"}, "'z' is no state"),
        (weighted(1), {"counts": True, "continuous": True}, "cannot go with"),
    ],
)
def test_bad_graphs_are_refused(graph, options, message):
    with pytest.raises(sr.SparseredError, match=message):
        from_networkx(graph, **options)


def test_a_huge_graph_is_refused(monkeypatch):
    monkeypatch.setattr(_networkx, "MAX_GRAPH_SIZE", 39)
    with pytest.raises(sr.LimitError, match="40 nodes and edges"):
        to_networkx(gallery.hypercube(3))


@pytest.mark.parametrize(
    ("name", "continuous"), [("rate", True), ("Rates", True), ("probability", False), ("p", False)]
)
def test_a_known_attribute_stands_in_for_weight(name, continuous):
    graph = nx.DiGraph([(0, 0, {name: 0.25}), (0, 1, {name: 0.75}), (1, 0, {name: 1, "km": 3})])
    with pytest.warns(sr.Notice, match=f"attribute '{name}' was used"):
        model = from_networkx(graph)
    assert (model.continuous, model.transition[0, 1]) == (continuous, 0.75)


def test_other_edge_attributes_are_never_passed_over_in_silence():
    with pytest.warns(sr.Notice, match=r"each weighs 1.*'speed'"):
        model = from_networkx(nx.DiGraph([(0, 1, {"speed": 9})]), continuous=True)
    assert model.transition[0, 1] == 1
    with pytest.raises(sr.ModelError, match="choose one with weight="):
        from_networkx(nx.DiGraph([(0, 1, {"rate": 9, "count": 2})]))
    with pytest.raises(sr.ModelError, match="1 to 0 has no attribute 'rate'"):
        from_networkx(nx.DiGraph([(0, 1, {"rate": 9}), (1, 0)]))


def test_variables_are_node_attributes():
    graph = to_networkx(sr.Model(np.eye(2), variables={"x": [3, -1]}))
    assert graph.nodes[1]["variable:x"] == -1
    assert from_networkx(graph).variables["x"].tolist() == [3, -1]
