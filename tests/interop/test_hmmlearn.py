import numpy as np
import pytest

import sparsered as sr
from sparsered import gallery
from sparsered.interop import from_hmmlearn, to_hmmlearn
from tests.interop.models import assert_same

hmm = pytest.importorskip("hmmlearn.hmm")

COIN = sr.Model([[0.5, 0.5], [0.25, 0.75]], emission=[[0.9, 0.1], [0.2, 0.8]], initial=0)


@pytest.mark.parametrize(
    "model",
    [gallery.planted(200, 7), gallery.lexicon(15, 3), gallery.paper_example(3)],
    ids=["planted", "lexicon", "paper"],
)
def test_score_is_the_same_on_a_model_and_on_its_reduction(model):
    original = to_hmmlearn(model)
    reduced = to_hmmlearn(sr.reduce(from_hmmlearn(original)))
    assert reduced.n_components < original.n_components
    for seed in range(3):
        symbols, _ = original.sample(60, random_state=seed)
        score = original.score(symbols)
        assert -np.inf < score < 0
        assert reduced.score(symbols) == pytest.approx(score, rel=1e-12)
        assert model.log_likelihood(symbols) == pytest.approx(score, rel=1e-12)


def test_a_fitted_model_comes_in_and_goes_back():
    symbols, _ = to_hmmlearn(COIN).sample(300, random_state=0)
    fitted = hmm.CategoricalHMM(3, n_iter=3, random_state=0).fit(symbols)
    model = from_hmmlearn(fitted)
    assert model.log_likelihood(symbols) == pytest.approx(fitted.score(symbols), rel=1e-12)
    assert_same(from_hmmlearn(to_hmmlearn(model)), model)


def test_fit_goes_on_from_the_model_and_leaves_it_alone():
    theirs = to_hmmlearn(COIN).set_params(n_iter=1)
    symbols, _ = theirs.sample(100, random_state=0)
    theirs.fit(symbols)
    assert theirs.monitor_.history[0] == pytest.approx(COIN.log_likelihood(symbols))
    assert COIN.transition.toarray().tolist() == [[0.5, 0.5], [0.25, 0.75]]


def test_rows_that_hmmlearn_accepts_are_renormalised_but_no_others():
    theirs = to_hmmlearn(COIN)
    theirs.transmat_ = np.array([[0.333333, 0.666666], [0.25, 0.75]])
    assert theirs.score([[0], [1]]) < 0
    with pytest.warns(sr.Notice, match="renormalised"):
        assert from_hmmlearn(theirs).transition[0, 0] == pytest.approx(1 / 3, rel=1e-15)
    assert theirs.transmat_[0, 0] == 0.333333
    theirs.transmat_[0, 0] = 0.33
    with pytest.raises(sr.ModelError, match="row of state 0 sums to"):
        from_hmmlearn(theirs)


@pytest.mark.parametrize(
    ("theirs", "message"),
    [
        (hmm.GaussianHMM(2), "means_ or covars_; fit it first"),
        (hmm.MultinomialHMM(2), "not MultinomialHMM"),
        (hmm.CategoricalHMM(2), "fit it first"),
    ],
)
def test_other_hmms_are_refused(theirs, message):
    with pytest.raises(sr.SparseredError, match=message):
        from_hmmlearn(theirs)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"continuous": True}, "continuous-time"),
        ({"emission": None}, "needs an emission"),
        ({"initial": None}, "has none"),
        ({"initial": np.eye(2)}, "has 2"),
        ({"labels": {"a": [0, 1]}, "rewards": {"b": [1, 2]}}, "labels=None, rewards=None"),
    ],
)
def test_what_hmmlearn_cannot_hold_is_refused(changes, message):
    with pytest.raises(sr.FormatError, match=message):
        to_hmmlearn(COIN.replace(**changes))


def test_names_are_dropped_with_a_notice():
    with pytest.warns(sr.Notice, match="no place for names"):
        to_hmmlearn(COIN.replace(state_names=["fair", "loaded"]))


def test_a_single_time_reduction_warns_that_scores_may_differ():
    with pytest.warns(sr.Notice, match="single-time"):
        to_hmmlearn(sr.reduce(gallery.paper_example(3), "single-time"))


def test_a_large_model_is_never_made_dense():
    with pytest.raises(sr.LimitError, match="reduce it first"):
        to_hmmlearn(gallery.planted(20_000, 5))
