import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse import csr_array

import sparsered as sr
from sparsered.lumping import KINDS, weighted_lumping
from sparsered.refinement import _proposals, _splitters
from tests import twins
from tests.random_models import hmms

NO_PASSES = (_proposals.Proposals, "run", lambda *_: False)
STAGES = {
    "rounds": [
        (_proposals, "_WIDE", 0),
        (_proposals, "_SEED_SHARE", 0),
        (_proposals, "_MOST_FREE_ROUNDS", 99),
    ],
    "sweep after rounds": [
        (_proposals, "_WIDE", 0),
        (_proposals.Proposals, "_spreads_slowly", lambda _: True),
    ],
    "repeated products": [(_proposals, "_NARROW", 0), (_proposals, "_ROUND_SHARE", 0)],
    "sweeps": [(_proposals, "_NARROW", 99), (_proposals, "_WIDE", 99)],
    "lead-in": [
        (_proposals, "_NARROW", 0),
        (_proposals, "_SEED_SHARE", 1),
        (_proposals, "_LEAD_SHARE", 1 / 8),
    ],
    "splitters": [NO_PASSES],
    "check": [NO_PASSES, (_splitters.Blocks, "smaller_parts", lambda b, _: b.sizes < 0)],
}


@pytest.mark.slow
@pytest.mark.usefixtures("either_way")
@pytest.mark.parametrize("kind", [kind for kind in KINDS if kind != "weak"])
@given(hmm=hmms(8, 12))
def test_lump_finds_the_coarsest_partition_and_keeps_probabilities(kind, hmm):
    model = hmm.model()
    result = sr.lump(model, kind)
    assert result.blocks.tolist() == twins.lumping(hmm, kind)
    twins.assert_faithful(model, result)
    assert sr.lump(result.model, kind).model.n_states <= result.model.n_states
    assert result.steps[0].residual <= 1e-12


@pytest.mark.usefixtures("either_way")
@given(hmm=hmms(8, 12))
def test_single_time_weighted_lumping(hmm):
    model = hmm.model()
    result = weighted_lumping(model, 1e-12, multi_time=False)
    assert result.blocks.tolist() == twins.lumping(hmm, "weighted", multi_time=False)
    twins.assert_faithful(model, result, multi_time=False)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["ordinary", "weighted"])
@pytest.mark.parametrize("shortcut", STAGES)
@pytest.mark.usefixtures("passes")
@given(hmm=hmms(12, 20))
def test_each_stage_reaches_the_same_partition_alone(kind, shortcut, hmm):
    with pytest.MonkeyPatch.context() as patch:
        for owner, name, value in STAGES[shortcut]:
            patch.setattr(owner, name, value)
        assert sr.lump(hmm.model(), kind).blocks.tolist() == twins.lumping(hmm, kind)


@pytest.mark.parametrize("kind", ["ordinary", "weighted"])
@given(hmm=hmms(8, 12))
def test_lumping_twice_merges_nothing_more(kind, hmm):
    once = sr.lump(hmm.model(), kind).model
    assert sr.lump(once, kind).model.n_states == once.n_states


@pytest.mark.usefixtures("either_way")
@given(hmm=hmms(6, 8), seed=st.integers(0, 99))
def test_a_given_partition_is_refined(hmm, seed):
    start = np.random.default_rng(seed).integers(2, size=hmm.n)
    expected = twins.refine(
        [(b, *row) for b, row in zip(start, hmm.emission, strict=True)], hmm.transition
    )
    assert sr.lump(hmm.model(), partition=start).blocks.tolist() == expected


@given(
    values=st.lists(st.integers(-40, 40) | st.integers(0, 2), min_size=1, max_size=400),
    order=st.sampled_from([list, sorted, lambda values: sorted(values, reverse=True)]),
)
def test_rewards_split_by_value(values, order):
    values = order(values)
    model = sr.Model(csr_array(np.eye(len(values))), rewards={"r": values})
    assert sr.lump(model).blocks.tolist() == twins.numbered(values)
