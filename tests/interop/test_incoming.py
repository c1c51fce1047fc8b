import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.sparse import csr_matrix

import sparsered as sr
from sparsered.interop import from_deeptime, from_quantecon

ROWS = np.array([[0.5, 0.25, 0.25], [0.5, 0, 0.5], [0.25, 0.25, 0.5]])


@pytest.fixture
def quantecon():
    return pytest.importorskip("quantecon")


@pytest.fixture
def markov():
    return pytest.importorskip("deeptime.markov")


@pytest.mark.parametrize("storage", [np.array, csr_matrix])
@pytest.mark.parametrize(
    ("values", "names"),
    [
        (None, None),
        (["rain", "nice", "snow"], ("rain", "nice", "snow")),
        ([-0.5, 0.0, 0.5], ("-0.5", "0", "0.5")),
        ([[0, 0], [0, 1], [1, 0]], ("(0, 0)", "(0, 1)", "(1, 0)")),
        ([1, 2, 1], None),
    ],
)
def test_quantecon_chains(quantecon, storage, values, names):
    model = from_quantecon(quantecon.MarkovChain(storage(ROWS), state_values=values))
    assert_array_equal(model.transition.toarray(), ROWS)
    assert (model.state_names, model.initial) == (names, None)


def test_a_symmetric_autoregression_folds_in_half(quantecon):
    chain = quantecon.MarkovChain(quantecon.markov.tauchen(7, 0.5, 1.0, n_std=2).P)
    model = from_quantecon(chain).replace(labels={"calm": np.arange(7) == 3})
    assert sr.lump(model, rtol=1e-9).blocks.tolist() == [0, 1, 2, 3, 2, 1, 0]


@pytest.mark.parametrize("storage", [np.array, csr_matrix])
def test_deeptime_finds_the_stationary_law_that_we_do(markov, storage):
    theirs = markov.msm.MarkovStateModel(storage(ROWS))
    late = from_deeptime(theirs).marginals([50], initial=1)[0]
    assert_allclose(late, theirs.stationary_distribution)


def test_an_estimated_chain_names_its_states_as_the_data_does(markov):
    visits = np.random.default_rng(0).choice([2, 5, 7], size=200)
    estimator = markov.msm.MaximumLikelihoodMSM(lagtime=1).fit(visits)
    with pytest.raises(sr.SparseredError, match="fetch_model"):
        from_deeptime(estimator)
    model = from_deeptime(estimator.fetch_model())
    assert model.state_names == ("2", "5", "7")
    assert_allclose(model.transition.toarray(), estimator.fetch_model().transition_matrix)


def test_deeptime_finds_the_likelihood_that_we_do(markov):
    emission = np.array([[0.9, 0.1], [0.2, 0.8], [0.9, 0.1]])
    theirs = markov.hmm.HiddenMarkovModel(ROWS, emission, np.array([0.5, 0.25, 0.25]))
    symbols = np.random.default_rng(0).integers(2, size=40)
    reduced = sr.reduce(from_deeptime(theirs)).model
    assert reduced.n_states == 2
    likelihood = theirs.compute_observation_likelihood(symbols)
    assert reduced.log_likelihood(symbols) == pytest.approx(likelihood, rel=1e-12)


def test_an_estimated_hmm_keeps_the_symbols_of_the_data(markov):
    symbols = np.repeat(np.random.default_rng(0).choice([1, 2, 4], size=100), 4)
    guess = markov.hmm.init.discrete.metastable_from_data(symbols, 2, lagtime=1)
    theirs = markov.hmm.MaximumLikelihoodHMM(guess, lagtime=1, maxit=3).fit_fetch(symbols)
    likelihood = theirs.compute_observation_likelihood(symbols[:30])
    assert from_deeptime(theirs).log_likelihood(symbols[:30]) == pytest.approx(likelihood)
    assert from_deeptime(theirs.submodel(obs=np.array([1, 2, 4]))).symbol_names == ("1", "2", "4")


def test_gaussian_outputs_are_refused(markov):
    outputs = markov.hmm.GaussianOutputModel(3, means=np.arange(3.0), sigmas=np.ones(3))
    with pytest.raises(sr.SparseredError, match="has a GaussianOutputModel"):
        from_deeptime(markov.hmm.HiddenMarkovModel(ROWS, outputs))
