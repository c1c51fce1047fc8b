"""Sizes and answers on third-party models."""

import numpy as np
import pytest
from scipy.sparse import csr_array

import sparsered as sr
from tests.prism_suite import CASES, QVBS, load_case, storm_value


def proved(model, result):
    assert sr.equivalent(model, result, result.preserve).proved
    return result.model


@pytest.mark.slow
@pytest.mark.parametrize("name", CASES | QVBS)
def test_from_source_to_storms_value(shared, tmp_path, name):
    pytest.importorskip("stormpy")
    case = (CASES | QVBS)[name]
    model, question = load_case(name, shared / ("suite" if name in CASES else "qvbs"))
    assert question.text == case.property
    states, ordinary, multi_time, single_time = case.sizes
    assert (model.n_states, proved(model, sr.lump(model)).n_states) == (states, ordinary)
    mode, chosen = question.reduce(model)
    limits = {"multi-time": multi_time, "single-time": single_time, "untimed": case.untimed}
    assert (mode == "untimed") == (case.untimed is not None)
    for preserve in {mode, "multi-time", "single-time"}:
        result = chosen if preserve == mode else sr.reduce(model, preserve)
        assert proved(model, result).n_states <= limits[preserve]
    assert np.array_equal(chosen.blocks, sr.reduce(model, mode, threads=1).blocks)
    sr.save(chosen.model, path := tmp_path / "small.umb")
    assert storm_value(path, question.on(chosen.model)) == pytest.approx(case.value, rel=1e-5)
    path.unlink()


def sample(model, length, random):
    def draw(matrix, row):
        span = slice(*matrix.indptr[row : row + 2])
        return random.choice(matrix.indices[span], p=matrix.data[span])

    state, symbols = draw(model.initial, 0), []
    for _ in range(length):
        symbols.append(draw(model.emission, state))
        state = draw(model.transition, state)
    return symbols


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "ordinary", "multi_time", "single_time"),
    [
        ("sphinx_wordloop", 659_652, 183_233, 151_663),
        ("pinyin2hanzi", 7_152, 5_451, 5_169),
        ("jieba_posseg", 164, 163, 163),
    ],
)
def test_speech_and_language_models(shared, name, ordinary, multi_time, single_time):
    parts = np.load(shared / "hmms" / f"{name}.npz")
    n = len(parts["initial"])
    transition = csr_array((parts["data"], parts["indices"], parts["indptr"]), shape=(n, n))
    emission = (parts["e_data"], parts["e_indices"], parts["e_indptr"])
    emission = csr_array(emission, shape=(n, int(parts["n_symbols"])))
    model = sr.Model(transition, emission=emission, initial=parts["initial"])
    assert proved(model, sr.lump(model)).n_states == ordinary
    single, small = (proved(model, sr.reduce(model, p)) for p in ("single-time", "multi-time"))
    assert small.n_states <= multi_time and single.n_states <= single_time
    np.testing.assert_allclose(single.marginals(range(12)), model.marginals(range(12)), rtol=1e-9)
    random = np.random.default_rng(0)
    for _ in range(3):
        word = sample(model, 40, random)
        assert small.log_likelihood(word) == pytest.approx(model.log_likelihood(word), rel=1e-11)
