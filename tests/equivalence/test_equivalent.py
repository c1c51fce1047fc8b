import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import sparsered as sr
from tests import twins
from tests.random_models import hmms, random_hmm

PRESERVE = {True: "multi-time", False: "single-time"}


def differ(first, second, multi_time):
    """The twin: whether the difference of the two starts can be observed in their union."""
    transition = np.zeros((first.n + second.n,) * 2, dtype=object)
    transition[: first.n, : first.n] = first.transition
    transition[first.n :, first.n :] = second.transition
    starts = np.c_[first.initial, -second.initial]
    union = twins.Exact(
        transition, np.r_[first.emission, second.emission], starts, first.continuous
    )
    return np.any(np.array(twins.observable(union, multi_time)) @ starts.T)


@given(hmms(), st.integers(0, 99), st.booleans())
def test_against_the_twin(hmm, seed, multi_time):
    random = np.random.default_rng(seed)
    transition, (row, first, second) = hmm.transition.copy(), random.integers(hmm.n, size=3)
    if not hmm.continuous or row not in (first, second):
        transition[row, [first, second]] = transition[row, [second, first]]
    other = twins.Exact(transition, hmm.emission, hmm.initial, hmm.continuous)
    other = other.permuted(random.permutation(hmm.n))
    verdict = sr.equivalent(hmm.model(), other.model(), PRESERVE[multi_time])
    assert bool(verdict) == verdict.proved == (not differ(hmm, other, multi_time))


@given(st.integers(0, 9999))
def test_a_witness_has_both_true_probabilities(seed):
    hmm = random_hmm(seed)
    first, second = hmm.model(), hmm.model().replace(transition=np.full((hmm.n,) * 2, 1 / hmm.n))
    if (witness := sr.equivalent(first, second).witness) is not None:
        for model, probability in zip((first, second), witness.probabilities, strict=True):
            start = model.initial[[witness.start]]
            truth = np.exp(model.log_likelihood(witness.symbols, initial=start))
            assert probability == pytest.approx(truth, rel=1e-9)
    if (witness := sr.equivalent(first, second, "single-time").witness) is not None:
        truth = first.marginals(witness.times, initial=first.initial[[witness.start]])
        assert witness.probabilities[0] == pytest.approx(truth[0, witness.symbols[0]], rel=1e-9)


@pytest.mark.parametrize("preserve", PRESERVE.values())
def test_one_part_in_a_million_of_one_entry(preserve):
    model = sr.gallery.planted(2000, 20)
    result = sr.reduce(model, preserve)
    assert sr.equivalent(model, result, preserve).proved
    changed = result.model.transition.copy()
    entry = changed.indptr[5]
    changed.data[entry : entry + 2] += np.array([1, -1]) * 1e-6 * changed.data[entry]
    verdict = sr.equivalent(model, result.model.replace(transition=changed), preserve)
    assert not verdict and "Not equivalent" in str(verdict)


@pytest.mark.parametrize("preserve", PRESERVE.values())
@pytest.mark.parametrize("rare", [1e-9, 1e-30])
@pytest.mark.parametrize("continuous", [False, True])
def test_one_part_in_a_million_of_a_rare_branch(preserve, rare, continuous):
    def model(rare):
        rows = [[0.5, 0.5, 0], [0.75 - rare, 0.25, rare], [1, 0, 0]]
        return sr.Model(rows, emission=[0, 1, 2], initial=0, continuous=continuous)

    first, second = sr.equivalent(
        model(rare), model(rare * 1.000001), preserve
    ).witness.probabilities
    assert second / first == pytest.approx(1.000001, rel=1e-9)


@pytest.mark.slow
def test_a_check_up_to_a_horizon_is_not_called_a_proof():
    model = sr.gallery.planted(20_000, 2000)
    verdict = sr.equivalent(model, sr.lump(model).model, horizon=20)
    assert verdict and (verdict.proved, verdict.horizon) == (False, 20)
    assert "not a proof" in str(verdict)
