"""Rounded exports reduce as the clean model does, and given numbers that differ stay apart."""

import pickle
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse import csr_array, save_npz

import sparsered as sr
from tests import twins
from tests.random_models import random_hmm

WAYS = ["float32", "upcast", "scipy", "drn 10", "storm 10", "prism 12", "csv float32"]
WAYS += [f"csv {digits}" for digits in range(6, 13)]


def exported(model, way, folder):
    """The model, with its transitions passed through one kind of export."""
    rest = {"emission": model.emission, "initial": model.initial, "continuous": model.continuous}
    narrow, n = model.transition.astype(np.float32), model.n_states
    if way in ("float32", "upcast"):
        return sr.Model(narrow if way == "float32" else narrow.astype(float), **rest)
    if way == "scipy":
        save_npz(folder / "m.npz", narrow)
        return sr.load(folder / "m.npz", **rest)
    format, digits = way.split()
    edges = model.transition.tocoo()
    texts = [str(np.float32(v)) if digits == "float32" else f"{v:.{digits}g}" for v in edges.data]
    triples = list(zip(edges.row, edges.col, texts, strict=True))
    kind = "ctmc" if model.continuous else "dtmc"
    if format == "csv":
        cells = np.full((n, n), "0", dtype=object)
        cells[edges.row, edges.col] = texts
        lines, rest["layout"] = map(",".join, cells), "matrix"
    elif format == "drn":
        lines = [f"@type: {kind.upper()}\n@parameters\n\n@reward_models\n\n@nr_states\n{n}\n@model"]
        for state, total in enumerate(model.transition.sum(axis=1)):
            lines += [f"state {state}" + f" !{total:.10g}" * model.continuous, "\taction 0"]
            lines += [f"\t\t{j} : {text}" for i, j, text in triples if i == state]
    else:
        lines = [kind if format == "storm" else f"{n} {len(triples)}"]
        lines += [f"{i} {j} {text}" for i, j, text in triples]
        if format == "storm" and not model.transition[[n - 1]].nnz:
            lines.append(f"{n - 1} {n - 1} 1")
    path = folder / f"m.{format if format in ('csv', 'drn') else 'tra'}"
    path.write_text("\n".join(lines) + "\n")
    return sr.load(path, **rest)


def from_csv(rows, folder, **options):
    (folder / "typed.csv").write_text("".join(",".join(map(str, row)) + "\n" for row in rows))
    return sr.load(folder / "typed.csv", layout="matrix", **options)


def blocks(result):
    return result.blocks.tolist()


@pytest.mark.slow
@pytest.mark.parametrize("continuous", [False, True])
@pytest.mark.parametrize("way", WAYS)
def test_a_rounded_planted_model_gives_the_clean_blocks(way, continuous, tmp_path):
    for seed in range(2):
        clean = sr.gallery.planted(120, 8, seed=seed).replace(continuous=continuous)
        rounded = exported(clean, way, tmp_path)
        assert rounded.precision > 0
        assert blocks(sr.lump(rounded)) == blocks(sr.reduce(rounded)) == blocks(sr.lump(clean))


@pytest.mark.slow
@pytest.mark.parametrize("continuous", [False, True])
@pytest.mark.parametrize("way", WAYS)
def test_small_rounded_models_give_the_clean_blocks(way, continuous, tmp_path):
    for seed in range(12):
        clean = random_hmm(seed, continuous=continuous).model()
        rounded = exported(clean, way, tmp_path)
        for kind in ("ordinary", "weighted"):
            assert blocks(sr.lump(rounded, kind)) == blocks(sr.lump(clean, kind)), (seed, kind)


@pytest.mark.slow
@pytest.mark.parametrize("continuous", [False, True])
@pytest.mark.parametrize("form", ["binary", "decimal"])
def test_exact_near_misses_never_merge(form, continuous, tmp_path):
    random = np.random.default_rng(0)
    for width in range(8, 40) if form == "binary" else [*range(6, 12)] * 4:
        unit = 2**width if form == "binary" else 10**width
        a, b = (int(k) for k in random.integers(unit // 8, unit // 3, size=2))
        rows = [[0, 0, 0, a + k, b, unit - a - b - k] for k in (0, 1, 0)]
        rows[2][3:5] = b, a
        rows += [[unit, 0, 0, 0, 0, 0]] * 3
        exact = twins.fractions(rows) * Fraction(1, unit)
        options = {"emission": [0, 0, 0, 1, 1, 2], "continuous": continuous}
        if form == "binary":
            model = sr.Model(exact.astype(float), **options)
        else:
            model = from_csv(exact.astype(float), tmp_path, **options)
        assert model.precision == 0
        assert blocks(sr.reduce(model)) == twins.refine(options["emission"], exact)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("width", range(16, 25))
def test_binary_fractions_are_exact_in_every_part(width, dtype, tmp_path):
    e = 2.0**-width
    rows = np.array([[1 - e, e], [0.5 + e, 0.5 - e]], dtype)
    assert sr.Model(rows, emission=rows, initial=rows).precision == 0
    save_npz(tmp_path / "m.npz", csr_array(rows))
    for continuous in (False, True):
        assert sr.Model(rows, continuous=continuous).precision == 0
        assert sr.load(tmp_path / "m.npz", continuous=continuous).precision == 0


def test_many_binary_rates_of_one_unit_are_exact():
    rates = np.random.default_rng(0).integers(2**24, size=(30, 30)) / 2**24
    assert sr.Model(rates, continuous=True).precision == 0


def near_miss_rows(first, second):
    """States 0 and 1 differ in given numbers. 4 and 5 are alike, and their rows are rounded."""
    third, sixth = 0.3333333, 0.1666667
    return [
        [0, 0, first, round(1 - first, 7), 0, 0, 0],
        [0, 0, second, round(1 - second, 7), 0, 0, 0],
        [0, 0, 1, 0, 0, 0, 0],
        [0, 0, 0, 1, 0, 0, 0],
        [0, 0, third, third, third, 0, 0],
        [0, 0, third, third, sixth, sixth, 0],
        [0, 0, 0, 0, 0, 0, 1],
    ]


@pytest.mark.parametrize("continuous", [False, True])
@pytest.mark.parametrize("method", ["lump", "auto", "observable", "effective"])
def test_single_entries_of_a_rounded_model_stay_apart(method, continuous, tmp_path):
    rows = near_miss_rows(0.1234567, 0.1234568)
    model = from_csv(rows, tmp_path, emission=[0, 0, 1, 2, 3, 3, 4], continuous=continuous)
    assert model.precision > 0
    result = sr.lump(model) if method == "lump" else sr.reduce(model, method=method)
    assert blocks(result) == [0, 1, 2, 3, 4, 4, 5]
    assert not sr.explain(model, 0, 1).merged


@given(st.integers(0, 2**32))
def test_single_entries_against_fractions(seed):
    """With one jump from each state there are no sums, so the exact blocks are the right ones."""
    random, n = np.random.default_rng(seed), 14
    rates = np.zeros((n, n), np.float32)
    near = np.float32(1 / 3) + np.float32(2.0**-25) * np.arange(3, dtype=np.float32)
    targets = (np.arange(n) + random.integers(1, n, size=n)) % n
    rates[np.arange(n), targets] = random.choice(near, size=n, p=[0.7, 0.2, 0.1])
    symbols, exact = random.integers(2, size=n), twins.fractions(rates.tolist())
    model = sr.Model(rates, emission=symbols, continuous=True)
    assert model.precision > 0
    assert blocks(sr.lump(model)) == twins.refine(symbols, exact - np.diag(exact.sum(axis=1)))


def test_the_callers_word_covers_single_numbers():
    rows, symbols = near_miss_rows(0.1234567, 0.1234568), [0, 0, 1, 2, 3, 3, 4]
    model, merged = sr.Model(rows, emission=symbols), [0, 0, 1, 2, 3, 3, 4]
    assert blocks(sr.lump(model, rtol=1e-6)) == merged
    stated = sr.Model(rows, emission=symbols, precision=model.precision)
    for same in (stated, stated.replace(initial=0), model.replace(precision=5e-7)):
        assert blocks(sr.lump(same)) == merged
    for same in (model, pickle.loads(pickle.dumps(model)), model.replace(initial=0)):
        assert blocks(sr.lump(same)) == [0, 1, 2, 3, 4, 4, 5]


def test_saving_says_that_single_numbers_lose_their_standing(tmp_path):
    with pytest.warns(sr.Notice, match="one precision .* for all numbers"):
        sr.save(sr.Model(near_miss_rows(0.1234567, 0.1234568)), tmp_path / "m.json")


def test_a_sum_goes_with_the_nearest_single_number(tmp_path):
    rates = np.zeros((6, 6))
    rates[0, 3], rates[1, 3], rates[2, 3:5] = 0.3333332, 0.3333335, (0.1666667, 0.1666667)
    rates[3:5, 5], rates[5, 0] = 0.6666667, 0.1428571
    model = from_csv(rates, tmp_path, emission=[0, 0, 0, 1, 1, 2], continuous=True)
    assert blocks(sr.lump(model)) == [0, 1, 1, 2, 2, 3]


def test_renormalising_neither_parts_nor_joins_printed_numbers(tmp_path):
    rows = [
        [0, 0, 0, 0.333333, 0.333333, 0.333333],
        [0, 0, 0, 0.333333, 0.666667, 0],
        [0, 0, 0, 0.333335, 0.333333, 0.333333],
    ]
    model = from_csv([*rows, *np.eye(6)[3:]], tmp_path, emission=[0, 0, 0, 1, 2, 2])
    assert blocks(sr.lump(model)) == [0, 0, 1, 2, 3, 3]


def test_rows_that_were_normalised_in_float32_count_as_derived():
    random = np.random.default_rng(0)
    rows = np.zeros((43, 43), np.float32)
    rows[:, 40:] = random.uniform(1, 2, size=(43, 1)) * [0.2, 0.35, 0.45]
    rows /= rows.sum(axis=1, keepdims=True)
    off = np.flatnonzero(rows[:40].astype(float).sum(axis=1) != 1)
    found = sr.lump(sr.Model(rows, emission=[0] * 40 + [1, 2, 3])).blocks
    assert len(np.unique(rows[off], axis=0)) > 1 == len(set(found[off]))


@pytest.mark.parametrize("kind", ["ordinary", "weighted"])
def test_single_emissions_of_a_rounded_model_stay_apart(kind):
    emission = [[0.1234567, 0.8765433], [0.1234568, 0.8765432], [0.1234567, 0.8765433]]
    model = sr.Model(np.full((3, 3), 1 / 3, np.float32), emission=emission, initial=[1 / 3] * 3)
    assert blocks(sr.lump(model, kind)) == [0, 1, 0]


def test_rounded_starts_are_no_evidence_about_the_transitions():
    rows = [[0, 0, 0.1, 0.1 + miss, 0.8 - miss] for miss in (0, 1e-8)] + [[0, 0, 0, 0, 1]] * 3
    model = sr.Model(rows, emission=[0, 0, 1, 1, 2], initial=np.float32([1, 1, 1, 0, 0]) / 3)
    assert model.precision > 0
    assert blocks(sr.lump(model)) == [0, 1, 2, 2, 3]


@pytest.mark.parametrize("field", ["rewards", "transition_rewards"])
def test_a_rounded_matrix_is_no_evidence_about_rewards(field):
    rows = np.zeros((7, 7), np.float32)
    rows[:2, 4:], rows[2, 0], rows[3, 1], rows[4:, 4] = 1 / 3, 1, 1, 1
    cost = {field: {"cost": [5_000_001, 5_000_002, 0, 0, 0, 0, 0]}}
    for model in (sr.Model(rows, **cost), sr.Model(rows).replace(**cost)):
        assert blocks(sr.lump(model)) == blocks(sr.reduce(model)) == [0, 1, 2, 3, 4, 4, 4]


def test_rewards_weighted_by_rounded_probabilities_merge():
    rows, earned = np.zeros((6, 6), np.float32), np.zeros((6, 6))
    rows[0, 4:], rows[1, 4:], rows[2:, 5] = (1 / 3, 2 / 3), (1 / 7, 6 / 7), 1
    earned[0, 4], earned[1, 4], earned[2:4, 5] = 3, 7, (5_000_001, 5_000_002)
    model = sr.Model(rows, transition_rewards={"r": earned})
    assert model.transition_rewards["r"][0] != model.transition_rewards["r"][1]
    assert blocks(sr.lump(model)) == blocks(sr.lump(model.replace(initial=0))) == [0, 0, 1, 2, 3, 3]


def test_rewards_averaged_with_rounded_weights_merge():
    rows = np.zeros((7, 7))
    rows[0, 2:4], rows[1, 4:6], rows[2:, 6] = (1 / 3, 2 / 3), (1 / 7, 6 / 7), 1
    rest = {"rewards": {"r": [0, 0, 3, 0, 7, 0, 0]}, "initial": np.eye(7)[:2]}
    averaged = sr.lump(sr.Model(rows.astype(np.float32), **rest), "weighted").model
    assert averaged.rewards["r"][2] != averaged.rewards["r"][3]
    assert blocks(sr.lump(averaged)) == [0, 0, 1, 1, 2]


def test_storm_rounds_the_action_rewards_of_a_ctmc(tmp_path):
    states = [(0, {1: 1, 2: 1}), (0.3333333333, {2: 2, 3: 1}), (0.1428571429, {1: 6, 3: 1})]
    text = "@type: CTMC\n@parameters\n\n@reward_models\nr \n@nr_states\n4\n@model\n"
    for state, (reward, row) in enumerate([*states, (0, {0: 1})]):
        text += f"state {state} !{sum(row.values())} [0]\n\taction 0 [{reward}]\n"
        text += "".join(f"\t\t{target} : {rate}\n" for target, rate in row.items())
    (tmp_path / "m.drn").write_text(text)
    assert blocks(sr.lump(sr.load(tmp_path / "m.drn"))) == [0, 1, 1, 2]


LOOPS = [[2, 0, 0], [1, 3, 0], [1, 1, 4]]
LOOP_NOTICE = r"self-loop of 2 state\(s\).*first being state 1.*only the next operator"


@pytest.mark.parametrize("way", ["model", "csv", "drn", "storm", "prism", "scipy", "networkx"])
def test_a_dropped_self_loop_gives_one_notice(way, tmp_path):
    networkx = pytest.importorskip("networkx") if way == "networkx" else None
    looping = sr.model.derive(
        sr.Model(np.eye(3), continuous=True), transition=csr_array(LOOPS) * 1.0
    )
    with pytest.warns(sr.Notice, match=LOOP_NOTICE) as seen:
        if way == "model":
            model = sr.Model(LOOPS, continuous=True)
        elif networkx:
            model = sr.interop.from_networkx(networkx.DiGraph(np.array(LOOPS)), continuous=True)
        else:
            model = exported(looping, way if way == "scipy" else f"{way} 10", tmp_path)
        result = sr.reduce(model.replace(emission=[0, 1, 1], initial=2))
        sr.save(result, tmp_path / "small.npz")
        sr.load(tmp_path / "small.npz").replace(initial=0)
    assert sum("self-loop" in str(warning.message) for warning in seen) == 1


@pytest.mark.filterwarnings("error")
def test_a_generators_diagonal_and_an_absorbing_loop_give_no_notice():
    assert sr.Model([[-1, 1], [0, 0]], continuous=True).n_transitions == 1
    assert sr.Model([[0, 1], [0, 5]], continuous=True).n_transitions == 1


def test_given_numbers_outlive_the_native_file_and_count_in_checks(tmp_path):
    thirds = np.full((3, 3), 1 / 3, dtype=np.float32)
    sr.save(sr.Model(thirds, rewards={"r": [5_000_001, 5_000_002, 5_000_001]}), tmp_path / "m.npz")
    model = sr.load(tmp_path / "m.npz")
    assert sr.lump(model).blocks.tolist() == [0, 1, 0]
    assert sr.check_lumpability(model, [0, 1, 0])
    assert sr.check_lumpability(model, [0, 0, 0]).witness.masses == (5_000_001, 5_000_002)
    assert sr.quotient(model, [0, 0, 0]).approximate


def ring_of(texts, folder):
    lines = [f"{k} {(k + 1) % len(texts)} {text}\n" for k, text in enumerate(texts)]
    (folder / "ring.tra").write_text(f"{len(texts)} {len(texts)}\n" + "".join(lines))
    return sr.load(folder / "ring.tra", continuous=True)


@pytest.mark.parametrize("count", [14, 200])
@pytest.mark.parametrize("decades", [(5, 6), (3, 7), (5, 7.1)])
def test_rates_in_cents_are_exact(count, decades, tmp_path):
    for seed in range(5):
        cents = 10 ** np.random.default_rng(seed).uniform(*decades, count)
        assert ring_of([f"{x / 100:.2f}" for x in cents], tmp_path).precision == 0


def test_sums_of_cents_stay_apart_with_a_notice(tmp_path):
    rates = np.diag([0, 0, *(round(1000.37 + 311.13 * k, 2) for k in range(13))], 1)
    rates[:2, 2:4] = [4000, 4000.11], [4000.07, 4000.14]
    rates[2, 3:5] = 0, rates[3, 4]
    with pytest.warns(sr.Notice, match=r"count as exact.*precision=5e-06"):
        model = from_csv(rates, tmp_path, continuous=True, emission=[0] * 15 + [1])
    assert blocks(sr.lump(model))[:4] == [0, 1, 2, 2]


def test_exact_powers_and_multiples_are_exact(tmp_path):
    multiples = [k * x for x in (1.23457e-5, 2.71829e-2) for k in range(1, 30)]
    for rates in (1.1 ** np.arange(1, 13), multiples[:29], multiples):
        assert ring_of([f"{rate:.12g}" for rate in rates], tmp_path).precision == 0


@pytest.mark.parametrize("digits", range(6, 11))
@pytest.mark.parametrize("x", [1 / 8760, 1 / 730, 1 / 168, 2**0.5])
def test_rounded_multiples_of_one_rate_give_the_clean_blocks(x, digits, tmp_path):
    """Three parts that fail one by one, beside the chain that counts them."""
    rates = np.zeros((12, 12))
    for state, bit in np.ndindex(8, 3):
        rates[state, state ^ 1 << bit] = 1 if state >> bit & 1 else x
    rates[8:, 8:] = np.diag([3 * x, 2 * x, x], 1) + np.diag([1, 2, 3], -1)
    clean = sr.Model(rates, continuous=True, emission=np.isin(np.arange(12), [7, 11]) * 1)
    assert blocks(sr.lump(exported(clean, f"csv {digits}", tmp_path))) == blocks(sr.lump(clean))
