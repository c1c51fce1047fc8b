"""Models as hmmlearn fits them: with unused states, and with Gaussian densities."""

import numpy as np
import pytest

import sparsered as sr
from sparsered.interop import from_hmmlearn, to_hmmlearn

hmm = pytest.importorskip("hmmlearn.hmm")

KINDS = ["spherical", "diag", "full", "tied"]
ROWS = np.array([[0.2, 0.4, 0.4], [0.5, 0.25, 0.25], [0.5, 0.1, 0.4]])
UNUSED = np.array([[0.6, 0.4, 0], [0.3, 0.7, 0], [0.2, 0.3, 0.5]])
POINTS = np.random.default_rng(0).normal(1, 2, (40, 2))


def covariances(kind, *shape):
    rng = np.random.default_rng(1)
    if kind in ("spherical", "diag"):
        return rng.uniform(0.5, 2, shape + (2,) * (kind == "diag"))
    roots = rng.normal(size=(*shape[: -1 if kind == "tied" else None], 2, 2))
    return roots @ roots.swapaxes(-1, -2) + np.eye(2)


def gaussian(kind="diag", densities=(0, 1, 1), rows=ROWS):
    theirs = hmm.GaussianHMM(3, covariance_type=kind, init_params="", n_iter=1)
    theirs.startprob_, theirs.transmat_ = np.array([1.0, 0, 0]), rows
    theirs.means_ = np.array([[0.1, -1], [3, 1 / 3], [2, 2]])[list(densities)]
    spreads = covariances(kind, 3)
    theirs.covars_ = spreads if kind == "tied" else spreads[list(densities)]
    return theirs


def test_a_fit_with_an_unused_state_loads():
    theirs = hmm.CategoricalHMM(3, init_params="", n_iter=5)
    theirs.startprob_, theirs.transmat_ = np.array([1.0, 0, 0]), UNUSED
    theirs.emissionprob_ = np.array([[0.9, 0.1], [0.2, 0.8], [0.5, 0.5]])
    symbols = np.random.default_rng(0).integers(0, 2, (60, 1))
    theirs.fit(symbols)
    with pytest.warns(sr.Notice, match="1 state unused.*state 2"):
        model = from_hmmlearn(theirs)
    assert not theirs.transmat_[2].any() and not theirs.emissionprob_[2].any()
    result = sr.reduce(model)
    assert result.blocks.tolist() == [0, 1, -1]
    theirs.transmat_[2, 0] = theirs.emissionprob_[2, 1] = 1  # Or hmmlearn would not score it.
    assert to_hmmlearn(result).score(symbols) == pytest.approx(theirs.score(symbols), rel=1e-12)


@pytest.mark.parametrize("kind", ["spherical", "diag", "full"])
def test_an_unused_gaussian_state_has_no_mean(kind):
    with np.errstate(invalid="ignore"):
        theirs = gaussian(kind, (0, 1, 2), UNUSED).fit(POINTS)
    assert np.isnan(theirs.means_[2]).all()
    with pytest.warns(sr.Notice, match="unused"):
        back = to_hmmlearn(sr.reduce(from_hmmlearn(theirs)))
    assert back.covariance_type == kind and np.array_equal(back.means_, theirs.means_[:2])


def test_empty_rows_of_a_state_that_is_reached():
    theirs = gaussian(rows=ROWS * [[1], [1], [0]])
    with pytest.warns(sr.Notice, match="absorbing; the first is state 2"):
        assert from_hmmlearn(theirs).transition[2, 2] == 1
    theirs.means_[1] = np.nan
    with pytest.raises(sr.ModelError, match="state 1 can be reached, but its emission"):
        from_hmmlearn(theirs)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("ending", ["npz", "json"])
def test_states_of_one_density_merge_and_the_score_stays(kind, ending, tmp_path):
    theirs = gaussian(kind)
    model = from_hmmlearn(theirs)
    assert model.emission.toarray().tolist() == [[1, 0], [0, 1], [0, 1]]
    sr.save(sr.reduce(model).model, tmp_path / f"small.{ending}")
    back = to_hmmlearn(sr.load(tmp_path / f"small.{ending}"))
    assert (type(back), back.n_components, back.covariance_type) == (hmm.GaussianHMM, 2, kind)
    assert back.score(POINTS) == pytest.approx(theirs.score(POINTS), rel=1e-12)


@pytest.mark.parametrize("kind", KINDS)
def test_fitted_gaussians_come_back_to_the_last_digit(kind):
    theirs = gaussian(kind, (0, 1, 2)).fit(POINTS)
    back = to_hmmlearn(from_hmmlearn(theirs))
    assert back.covariance_type == kind and np.array_equal(back.means_, theirs.means_)
    assert back.score(POINTS) == pytest.approx(theirs.score(POINTS), rel=1e-12)


def test_equal_means_alone_do_not_merge():
    theirs = gaussian()
    theirs.covars_ = [[1, 1], [1, 1], [1, 1 + 1e-15]]
    assert from_hmmlearn(theirs).emission.shape == (3, 3)


@pytest.mark.parametrize("kind", KINDS)
def test_a_state_that_mixes_densities_becomes_a_mixture(kind):
    theirs = gaussian(kind, (0, 1, 2), np.array([[0.2, 0.2, 0.6], [1, 0, 0], [1, 0, 0]]))
    result = sr.reduce(from_hmmlearn(theirs), "single-time")
    with pytest.warns(sr.Notice, match="single-time"):
        back = to_hmmlearn(result)
    assert (type(back), back.n_components, back.covariance_type) == (hmm.GMMHMM, 2, kind)
    assert back.weights_ == pytest.approx(np.array([[0.5, 0.5], [0.25, 0.75]]))
    # The two states have the same future, so here even whole sequences keep their score.
    assert back.score(POINTS) == pytest.approx(theirs.score(POINTS), rel=1e-12)


def test_an_approximate_result_says_so():
    rough = sr.quotient(from_hmmlearn(gaussian(densities=(0, 1, 2))), [0, 0, 1])
    with pytest.warns(sr.Notice) as heard:
        assert type(to_hmmlearn(rough)) is hmm.GMMHMM
    assert any("approximate" in str(remark.message) for remark in heard)


@pytest.mark.parametrize("kind", KINDS)
def test_mixtures_go_in_and_come_back(kind):
    theirs = hmm.GMMHMM(3, n_mix=2, covariance_type=kind)
    theirs.startprob_, theirs.transmat_ = np.array([1.0, 0, 0]), ROWS
    theirs.weights_ = np.array([[0.3, 0.7], [0.6, 0.4], [0.6, 0.4]])
    theirs.means_ = POINTS[:4].reshape(2, 2, 2)[[0, 1, 1]]
    theirs.covars_ = covariances(kind, 2, 2)[[0, 1, 1]]
    back = to_hmmlearn(sr.reduce(from_hmmlearn(theirs)))
    assert (back.n_components, back.covariance_type) == (2, kind)
    assert back.score(POINTS) == pytest.approx(theirs.score(POINTS), rel=1e-12)


def test_means_of_another_shape_are_refused():
    theirs = gaussian()
    theirs.means_ = np.zeros((3, 5))
    with pytest.raises(sr.ModelError, match="do not fit 3 states"):
        from_hmmlearn(theirs)
