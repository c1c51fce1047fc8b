"""Every rule is proved, and no tampered result is."""

from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import sparsered as sr
from benchmarks.shapes import staircase
from sparsered import gallery
from sparsered.equivalence import check_bound
from sparsered.lumping._cascade import local_lumping
from sparsered.model import derive
from sparsered.reduction import RULES, Guarantee
from sparsered.reduction._assembly import Attempt
from tests import twins
from tests.random_models import hmms, random_hmm

PRESERVE = ("multi-time", "single-time")
OZ = [[0.5, 0.25, 0.25], [0.5, 0, 0.5], [0.25, 0.25, 0.5]]


def dressed(hmm):
    """The model with a label and a signed reward that follow its emission."""
    shows = hmm.emission[:, 0].astype(float)
    return hmm.model(labels={"up": shows > 0}, rewards={"gain": 3 * shows - 1})


def results(model):
    for kind in ("ordinary", "exact", "strict", "weighted"):
        yield sr.lump(model, kind)
    for preserve in PRESERVE:
        for method in ("auto", "observable", "reachable", "effective"):
            yield sr.reduce(model, preserve, method)
        reached = sr.lump(model, "weighted", partition=np.arange(model.n_states))
        yield reached.then(local_lumping(reached.model, 1e-12, preserve == "multi-time"))


def verdict_on(model, result, **options):
    return sr.equivalent(model, result, result.preserve, **options)


def by_certificate(verdict):
    return verdict.proved and ("certificate" in verdict.proof or "nothing" in verdict.proof)


def rules_of(result):
    return {merge.rule for merge in result.certificate}


@pytest.fixture(scope="module")
def examples():
    """For each rule, a few results that use it."""
    found = {rule: [] for rule in RULES if rule != "given"}
    models = [dressed(random_hmm(seed, continuous=seed % 3 == 0)) for seed in range(24)]
    models.append(sr.Model(OZ, emission=[0, 1, 0], initial=1))
    fair = [[1, 0, 0, 0], [0, 1, 0, 0], [0.5, 0, 0, 0.5], [0, 0, 0, 1]]
    models.append(sr.Model(fair, emission=[[1, 0], [0.5, 0.5], [0.5, 0.5], [0, 1]], initial=2))
    # States 1 and 2 always hold as much as each other, although they get it from other states.
    even = np.array([[3, 0, 1, 0], [0, 2, 2, 0], [1, 2, 0, 1], [0, 0, 1, 3]]) / 4
    models.append(sr.Model(even, emission=[0, 1, 1, 0], initial=[0.5, 0.25, 0.25, 0]))
    pairs = [(model, result) for model in models for result in results(model)]
    for variant in ("plain", "reversed", "multi-time"):
        model = gallery.level_chain(150, 5, variant)
        pairs.append((model, sr.reduce(model, PRESERVE[variant != "multi-time"])))
    pairs.append((model := staircase(400), sr.reduce(model)))
    pairs.append((model := gallery.hypercube(2), sr.lump(model, "weak")))
    for model, result in reversed(pairs):
        for rule in rules_of(result):
            found[rule].append((model, result))
    return found


@pytest.mark.slow
def test_every_rule_is_proved(examples):
    for rule, pairs in examples.items():
        assert pairs, rule
        for model, result in pairs:
            assert by_certificate(verdict := verdict_on(model, result)), (rule, str(verdict))


def test_a_saved_result_is_proved(examples, tmp_path):
    for pairs in examples.values():
        model, result = pairs[0]
        sr.save(result, tmp_path / "result.npz")
        assert by_certificate(verdict_on(model, sr.load_reduction(tmp_path / "result.npz")))


@given(hmms(), st.sampled_from(PRESERVE))
def test_random_reductions_are_proved_in_exact_arithmetic(hmm, preserve):
    model = dressed(hmm)
    result = sr.reduce(model, preserve)
    verdict = verdict_on(model, result, exact="effective" not in rules_of(result))
    assert by_certificate(verdict)
    assert (
        verdict.exact == ("exact arithmetic" in str(verdict)) != ("effective" in rules_of(result))
    )


def test_each_rule_has_an_exact_form(examples):
    for rule, pairs in examples.items():
        if rule != "effective":  # Its weights need not be simple fractions.
            model, result = next(p for p in pairs[::-1] if "effective" not in rules_of(p[1]))
            assert verdict_on(model, result, exact=True).exact


@pytest.mark.parametrize("preserve", PRESERVE)
def test_the_staircase_is_proved(preserve):
    model = staircase(20_000)
    result = sr.reduce(model, preserve)
    assert "pairs" in rules_of(result) or preserve == "single-time"
    assert by_certificate(verdict_on(model, result))


def nudged(values, random):
    values = np.array(values, dtype=float)
    values[random.choice(np.flatnonzero(values))] *= 1 + 1e-9
    return values


def moved(blocks, random):
    blocks, state = blocks.copy(), random.integers(len(blocks))
    blocks[state] = random.choice([b for b in range(-1, blocks.max() + 2) if b != blocks[state]])
    return blocks


def tampered_models(model, random):
    for name in ("transition", "emission", "initial"):
        if (matrix := getattr(model, name)) is not None and matrix.nnz:
            matrix = matrix.copy()
            matrix.data = nudged(matrix.data, random)
            yield name, derive(model, **{name: matrix})
    for name, holds in model.labels.items():
        flipped = holds ^ (np.arange(len(holds)) == random.integers(len(holds)))
        yield name, derive(model, labels={**model.labels, name: flipped})
    for name, values in model.rewards.items():
        raised = values + 1e-9 * (np.arange(len(values)) == random.integers(len(values)))
        yield name, derive(model, rewards={**model.rewards, name: raised})


def tampered_merges(merge, random):
    yield "blocks", replace(merge, blocks=moved(merge.blocks, random))
    yield "short blocks", replace(merge, blocks=merge.blocks[:-1])
    yield "wild blocks", replace(merge, blocks=merge.blocks + 2**30)
    yield "rule", replace(merge, rule="given")
    if merge.weights is not None:
        yield "weights", replace(merge, weights=nudged(merge.weights, random))
        yield "NaN", replace(merge, weights=merge.weights * np.nan)
    if merge.pairs is not None:
        for pairs in (None, merge.pairs[:-1], merge.pairs + 2**30, merge.pairs[:, [0, 0, 2]]):
            yield "pairs", replace(merge, pairs=pairs)
    if merge.source is not None:
        for name, source in tampered_models(merge.source, random):
            yield f"source's {name}", replace(merge, source=source)


def tampered_results(result, random):
    for name, model in tampered_models(result.model, random):
        yield name, replace(result, model=model)
    yield "blocks", replace(result, blocks=moved(result.blocks, random))
    yield "weights", replace(result, weights=nudged(result.weights, random))
    yield "lower bound", replace(result, lower_bound=result.model.n_states + 1)
    merges = result.certificate
    for k in {0, len(merges) - 1}:
        yield "missing step", replace(result, certificate=merges[:k] + merges[k + 1 :])
        for name, merge in tampered_merges(merges[k], random):
            yield (
                f"step's {name}",
                replace(result, certificate=(*merges[:k], merge, *merges[k + 1 :])),
            )
    for name in ("starts", "values", "block_masses", "lifts"):
        if getattr(result.guarantee, name) != (best := getattr(Guarantee(), name)):
            yield name, replace(result, guarantee=replace(result.guarantee, **{name: best}))


@pytest.mark.slow
def test_no_tampered_result_passes(examples):
    random = np.random.default_rng(0)
    for rule, pairs in examples.items():
        for model, result in pairs[:2] + pairs[-1:]:
            for part, tampered in tampered_results(result, random):
                verdict = verdict_on(model, tampered, budget=1e6, horizon=0)
                assert not verdict and not verdict.proved and verdict.reason, (rule, part)
                assert verdict.reason in str(verdict)


@given(hmms(), st.integers(0, 999), st.sampled_from(sorted(RULES.keys() - {"given", "weak"})))
def test_no_rule_proves_a_quotient_that_differs(hmm, seed, rule):
    """A forged certificate that is consistent in all but its rule. Weak ones have their own."""
    random, model = np.random.default_rng(seed), hmm.model()
    blocks = np.array(twins.numbered(np.minimum(random.permutation(hmm.n), hmm.n - 2)), np.int32)
    pair = np.flatnonzero(np.bincount(blocks)[blocks] > 1)
    pairs = np.array([[*pair, seed % 2]], np.int32)
    result = Attempt(model, rule, seed % 3 > 0).merge(blocks, None, pairs=pairs)
    if by_certificate(verdict_on(model, result, horizon=0)):
        twins.assert_faithful(model, result, seed % 3 > 0)
        assert sr.equivalent(model, result.model, result.preserve)


def test_a_claim_of_sequences_is_checked():
    sticky = sr.Model([[0.75, 0.25], [0.25, 0.75]], emission=[0, 1], initial=[0.5, 0.5])
    result = sr.reduce(sticky, "single-time")
    honest = sr.equivalent(sticky, result, "multi-time")
    assert honest.witness and honest.reason is None
    forged = replace(result, guarantee=replace(result.guarantee, preserve="multi-time"))
    verdict = sr.equivalent(sticky, forged, "multi-time")
    assert verdict.witness and "emission" in verdict.reason
    assert not sr.equivalent(sticky, forged, "single-time")


def test_a_question_beyond_the_certificate_is_answered_afresh():
    model = sr.Model(OZ, emission=[0, 1, 0])
    result = sr.lump(model)
    assert sr.equivalent(model.replace(initial=2), result).proved
    assert sr.equivalent(model, replace(result, certificate=None)).proved
    even = sr.Model([[0, 0, 1], [0.5, 0.5, 0], [0.5, 0.5, 0]], emission=[0, 0, 1])
    spread = sr.lump(even, "exact")
    assert spread.model.n_states == 2
    assert sr.equivalent(even.replace(initial=[0.5, 0.5, 0]), spread).proved
    for other in (even, even.replace(initial=0)):
        verdict = sr.equivalent(other, spread)
        assert verdict.witness and verdict.reason is None


def off_by(error):
    rates = np.array([[0, 0, 1], [0, 0, 1 + error], [1, 2, 0]]) * np.pi
    return sr.Model(rates, emission=[0, 0, 1], continuous=True)


def test_a_tighter_tolerance_contradicts_nothing():
    model = off_by(5e-13)
    result = sr.lump(model)
    assert result.model.n_states == 2 and sr.equivalent(model, result).proved
    tight = sr.equivalent(model, result, rtol=1e-16)
    assert not tight.proved and tight.reason is None


def test_a_loose_tolerance_proves_nothing():
    loose = sr.equivalent(off_by(0), off_by(1e-3), rtol=0.1)
    assert loose and not loose.proved
    assert sr.equivalent(off_by(0), off_by(0), rtol=0.1).rtol == 1e-12


def test_a_result_cannot_widen_its_own_tolerance():
    result = sr.lump(off_by(1e-8).replace(precision=1e-7))
    assert result.model.n_states == 2 and not sr.equivalent(off_by(1e-8), result).proved


def test_exact_arithmetic_refuses_other_numbers():
    with pytest.raises(sr.SparseredError, match=r"simple fractions, and 3\.14159"):
        sr.equivalent(off_by(0), sr.lump(off_by(0)), exact=True)
    with pytest.raises(sr.SparseredError, match="simple fractions"):
        sr.equivalent(off_by(0), off_by(0), exact=True)


def test_exact_arithmetic_sees_what_a_tolerance_does_not():
    rates = np.zeros((4, 4))
    rates[:2, 2], rates[0, 3] = 1, 1e-13
    model = sr.Model(rates, emission=[0, 0, 1, 1], continuous=True)
    result = sr.lump(model)
    assert result.model.n_states == 2 and sr.equivalent(model, result).proved
    verdict = sr.equivalent(model, result, exact=True)
    assert not verdict and "not exactly" in verdict.reason


def test_typed_decimals_and_their_remainders_are_simple():
    rare = float(Fraction(3, 10**13))
    model = sr.Model([[1 - rare, 0, rare], [0, 1 - rare, rare], [0, 0, 1]], emission=[0, 0, 1])
    assert sr.equivalent(model, sr.lump(model), exact=True).exact


@pytest.mark.parametrize("continuous", [False, True])
def test_an_error_bound_is_checked(continuous):
    model = sr.Model(OZ, emission=[0, 0, 1], rewards={"r": [5, 5, -1]}, continuous=continuous)
    result = sr.quotient(model, [0, 0, 1])
    verdict = check_bound(model, result)
    assert verdict.within_bound and not verdict.proved and "proved" not in str(verdict)
    boast = replace(result.guarantee, error_lines=((1e-3, 0.0),))
    assert check_bound(model, replace(result, guarantee=boast)).within_bound is False


def test_a_reward_that_only_the_result_earns_is_a_contradiction():
    model = sr.Model([[0, 0, 1], [0, 0, 1], [1, 0, 0]], rewards={"r": [1, 1, 2]}, initial=0)
    result = sr.lump(model)
    forged = replace(result, model=result.model.replace(transition_rewards={"r": [100, 100]}))
    assert "earns 'r'" in sr.equivalent(model, forged).reason


def test_a_tolerance_that_covers_the_gap_neither_proves_nor_refutes():
    model = sr.Model([[0.2, 0.3, 0.5], [0.3, 0.2, 0.5], [0.1, 0.2, 0.7]], emission=[0, 0, 1])
    noisy = model.replace(transition=model.transition.toarray() + np.array([[1, 0, -1]]) * 1e-9)
    verdict = sr.equivalent(noisy, sr.lump(model), rtol=1e-6)
    assert verdict and not verdict.proved
    narrow = model.replace(transition=model.transition.astype(np.float32))
    assert sr.equivalent(model, sr.lump(narrow)).proved
