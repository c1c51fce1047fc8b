"""Each generator that has no seed, against its definition."""

import json
from fractions import Fraction

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import sparsered as sr
from sparsered import gallery
from tests.gallery import twins


@pytest.mark.parametrize(("gates", "stages"), [(1, 0), (1, 2), (2, 1), (4, 0), (5, 2), (11, 1)])
def test_nand_is_its_definition_up_to_numbering(gates, stages):
    states, weights = twins.nand(gates, stages)
    model = gallery.nand(gates, stages)
    assert (model.n_states, model.n_transitions) == (len(states), len(weights))

    # Equal probabilities of each state at each time, sorted, do not depend on the numbering.
    ours, theirs = model.initial.toarray()[0], {states[0]: 1.0}
    successors = {state: [] for state in states}
    for (source, target), weight in weights.items():
        successors[source].append((target, float(weight)))
    for _ in range(4 * gates * (2 * stages + 1) + 2):
        ours, before, theirs = ours @ model.transition, theirs, {}
        for source, mass in before.items():
            for target, weight in successors[source]:
                theirs[target] = theirs.get(target, 0) + mass * weight
        assert_allclose(np.sort(ours[ours > 0]), sorted(theirs.values()), rtol=1e-12)
    assert all(state[0] == "end" for state in theirs)
    goal = sum(mass for state, mass in theirs.items() if state[3] / gates < 0.1)
    assert ours @ model.labels["goal"] == pytest.approx(goal, rel=1e-12, abs=0)


@pytest.mark.parametrize("processes", [3, 5, 7])
def test_herman(processes):
    states, weights = twins.herman(processes)
    model = gallery.herman(processes)
    stable = np.array([sum(twins.tokens(bits)) == 1 for bits in states])
    assert_array_equal(model.transition.toarray(), twins.dense(states, weights))
    assert_array_equal(model.labels["stable"], stable)
    assert_array_equal(model.rewards["steps"], ~stable)
    assert_array_equal(model.initial.toarray(), np.eye(len(states)))


@pytest.mark.parametrize("capacity", [1, 2, 6])
def test_tandem(capacity):
    states, weights = twins.tandem(capacity)
    states.sort()
    model = gallery.tandem(capacity)
    assert model.continuous
    assert_array_equal(model.transition.toarray(), twins.dense(states, weights))
    assert model.rewards["customers"].tolist() == [first + second for first, _, second in states]


@pytest.mark.parametrize(("n_machines", "repairers"), [(1, 1), (3, 1), (4, 2), (3, 10**30)])
def test_machines(n_machines, repairers):
    states, weights = twins.machines(n_machines, repairers)
    states.sort(key=lambda state: state[::-1])
    model = gallery.machines(n_machines, repairers)
    assert model.continuous
    assert_allclose(model.transition.toarray(), twins.dense(states, weights), rtol=1e-15)
    assert model.labels["outage"].tolist() == [s.count(2) > n_machines / 2 for s in states]
    assert model.rewards["output"].tolist() == [s.count(0) + 0.75 * s.count(1) for s in states]
    assert sr.lump(model).model.n_states == (n_machines + 1) * (n_machines + 2) // 2


@pytest.mark.parametrize("dimension", [1, 2, 5])
def test_hypercube(dimension):
    corners = range(2**dimension)
    chance = {0: 0.5, 1: 0.5 / dimension}
    expected = [[chance.get((i ^ j).bit_count(), 0) for j in corners] for i in corners]
    model = gallery.hypercube(dimension)
    assert_array_equal(model.transition.toarray(), expected)
    assert model.labels["opposite"].tolist() == [i.bit_count() == dimension for i in corners]
    assert sr.lump(model).model.n_states == dimension + 1


def test_birth_death():
    model = gallery.birth_death(3, birth=0.25, death=0.5)
    assert model.transition.toarray().tolist() == [
        [0.75, 0.25, 0],
        [0.5, 0.25, 0.25],
        [0, 0.5, 0.5],
    ]
    assert model.marginals([1, 2])[:, 0].tolist() == [0, 0.25**2]
    assert gallery.birth_death(5, birth=0.7, death=0.3).n_transitions == 10


@pytest.mark.parametrize("n", [3, 4, 9])
def test_lifted_ring(n):
    def rule(state):
        position, facing = state
        yield ((position + facing) % n, facing), 1 - 1 / n
        yield ((position - facing) % n, -facing), 1 / n

    states, weights = twins.explore([(i, facing) for i in range(n) for facing in (1, -1)], rule)
    model = gallery.lifted_ring(n)
    assert_array_equal(model.transition.toarray(), twins.dense(states, weights))
    assert model.emission.indices.tolist() == [position for position, _ in states]
    assert model.initial.toarray()[0].tolist() == [0.5 * (position == 0) for position, _ in states]


@pytest.mark.parametrize("number", [1, 3, 4])
def test_paper_examples_match_the_worked_cases(shared, number):
    cases = json.loads((shared / "cases.json").read_text())
    (case,) = (case for case in cases if case["name"] == f"example-{number}-multi")
    for part in ("transition", "emission", "initial"):
        expected = [[float(Fraction(x)) for x in row.split()] for row in case[part]]
        assert getattr(gallery.paper_example(number), part).toarray().tolist() == expected


def test_nand_has_the_size_and_value_of_the_prism_benchmark():
    model = gallery.nand()
    assert (model.n_states, model.n_transitions) == (1_004_862, 1_581_422)
    small = sr.lump(model, kind="weighted").model
    assert small.marginals([500])[0, 0] == pytest.approx(0.28648730828561797, rel=1e-12)


def test_herman_has_the_size_and_value_of_the_prism_benchmark():
    model = gallery.herman()
    assert (model.n_states, model.n_transitions) == (8192, 1_594_298)
    small = sr.lump(model).model
    assert small.n_states == 190
    running = ~small.labels["stable"]
    within = small.transition.toarray()[np.ix_(running, running)]
    steps = np.linalg.solve(np.eye(len(within)) - within, small.rewards["steps"][running])
    assert steps.max() == pytest.approx(24.615385884120315, rel=1e-6)


@pytest.mark.slow
def test_tandem_has_the_size_and_value_of_the_prism_benchmark():
    model = gallery.tandem()
    assert (model.n_states, model.n_transitions) == (523_776, 1_829_379)
    assert model.marginals([0.2])[0, 0] == pytest.approx(408.697155547202, rel=1e-6)
