import math
import pickle

import numpy as np
import pytest
from hypothesis import given
from scipy.linalg import expm
from scipy.sparse import coo_array, csr_array

import sparsered as sr
from tests import twins
from tests.random_models import hmms

COIN = [[0.5, 0.5], [0.25, 0.75]]


@pytest.mark.parametrize(
    ("transition", "options", "message"),
    [
        ([[1, 0, 0], [0, 1, 0]], {}, "square"),
        ([[1, 0], [1.5, -0.5]], {}, "state 1 has a negative"),
        ([[1, 0], [math.nan, 1]], {}, "state 1.*NaN"),
        ([[0, math.inf], [1, 0]], {"continuous": True}, "state 0.*infinite"),
        ([[1, 0], [0.5, 0.4]], {"state_names": ["a", "b"]}, "'b'.*sums to 0.9"),
        ([[0.5, 1], [0.5, 0]], {}, "transposed"),
        (COIN, {"emission": [0, 1, 0]}, "emission"),
        (COIN, {"initial": [0.5, 0.2]}, "initial.*0.7"),
        (COIN, {"initial": 2}, "0 to 1, not 2"),
        (COIN, {"labels": {"up": [True]}}, "'up'"),
        (COIN, {"rewards": {"r": [1, math.nan]}}, "'r'.*state 1"),
        (COIN, {"state_names": ["a", "a"]}, "'a'"),
    ],
)
def test_bad_input_names_its_cause(transition, options, message):
    with pytest.raises(sr.ModelError, match=message):
        sr.Model(transition, **options)


def test_an_unknown_name_in_observe():
    with pytest.raises(sr.SparseredError, match=r"'dwn'.*'down'"):
        sr.reduce(sr.Model(COIN, labels={"down": [0, 1]}), observe=["dwn"])


def test_untidy_input_is_ordinary_and_stays_as_it_was():
    arrays = np.float32([0.25, 0.5, 0.25, 0, 1]), np.int64([1, 0, 1, 0, 1]), np.int64([0, 3, 5])
    matrix = csr_array((2, 2))
    matrix.data, matrix.indices, matrix.indptr = (array.copy() for array in arrays)
    model = sr.Model(matrix, emission=[0, 1], initial=0)
    sr.reduce(model)
    assert model.transition.toarray().tolist() == [[0.5, 0.5], [0, 1]]
    assert model.n_transitions == 3
    assert all(map(np.array_equal, arrays, (matrix.data, matrix.indices, matrix.indptr)))


def test_a_model_is_immutable():
    model = pickle.loads(pickle.dumps(sr.Model(coo_array(COIN), rewards={"r": [1, 2]})))
    with pytest.raises(AttributeError, match="immutable"):
        model.continuous = True
    for array in (model.transition.data, model.rewards["r"]):
        with pytest.raises(ValueError, match="read-only"):
            array[0] = 0


def test_a_chain_with_nothing_to_observe_does_not_collapse():
    with pytest.warns(sr.Notice, match="state itself is observed"):
        assert sr.reduce(sr.Model(COIN)).model.n_states == 2


@given(hmms())
def test_marginals_and_likelihoods_against_dense_matrices(hmm):
    model = hmm.model(initial=hmm.initial[0].astype(float))
    step, emission, (start,) = twins.dense(model)
    times = [0, 0.5, 4] if hmm.continuous else [0, 1, 7]
    powers = [expm(t * step) if hmm.continuous else np.linalg.matrix_power(step, t) for t in times]
    expected = [start @ power @ emission for power in powers]
    np.testing.assert_allclose(model.marginals(times), expected, atol=1e-12)
    unit = expm(step) if hmm.continuous else step
    chance = ((start * emission[:, 0]) @ unit * emission[:, 1]) @ unit @ emission[:, 0]
    found = model.log_likelihood([0, 1, 0], times=[0, 1, 2] if hmm.continuous else None)
    assert math.exp(found) == pytest.approx(chance, abs=1e-12)


def test_a_long_sequence_does_not_underflow():
    model = sr.Model(COIN, emission=[0, 1], initial=0)
    assert model.log_likelihood([0] * 5001) == pytest.approx(5000 * math.log(0.5), rel=1e-13)
