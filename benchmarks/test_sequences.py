"""Compressed speech and language models: the divergence on sampled sequences, and the time."""

from functools import cache, partial
from pathlib import Path

import numpy as np
import pytest
from scipy.sparse import csr_array

import sparsered as sr
from sparsered._support import Workers
from sparsered.approximation.sequences import approximate_sequences
from tests.approximation import twins
from tests.approximation.noisy import with_noise

HMMS = Path(__file__).resolve().parents[2] / "shared" / "hmms"
LENGTH = 30
fit = partial(twins.fit, approximate_sequences, workers=Workers(2), horizon=LENGTH)


@cache
def load(name):
    if not HMMS.is_dir():
        pytest.skip("the third-party models are absent")
    parts = np.load(HMMS / f"{name}.npz")
    n = len(parts["initial"])
    transition = csr_array((parts["data"], parts["indices"], parts["indptr"]), shape=(n, n))
    emission = (parts["e_data"], parts["e_indices"], parts["e_indptr"])
    emission = csr_array(emission, shape=(n, int(parts["n_symbols"])))
    return sr.Model(transition, emission=emission, initial=parts["initial"])


def sample(model, count):
    random = np.random.default_rng(0)

    def draw(matrix, rows):
        first, last = matrix.indptr[rows], matrix.indptr[rows + 1] - 1
        ends = np.cumsum(matrix.data)
        points = ends[first] - matrix.data[first] + random.random(count)
        return matrix.indices[np.clip(np.searchsorted(ends, points), first, last)]

    states, symbols = draw(model.initial, np.zeros(count, int)), []
    for _ in range(LENGTH):
        symbols.append(draw(model.emission, states))
        states = draw(model.transition, states)
    return np.transpose(symbols)


def log_likelihoods(model, words):
    """The forward algorithm on all the words at once, with sparse distributions."""
    mass, total = model.initial[np.zeros(len(words), int)], 0
    by_symbol = csr_array(model.emission.T)
    for symbols in words.T:
        mass = mass.multiply(by_symbol[symbols])
        chances = mass.sum(axis=1)
        mass, total = csr_array(mass / chances[:, None]) @ model.transition, total + np.log(chances)
    return total


def sampled_divergences(model, fits, count):
    """Nats per symbol for each fit, with the standard error."""
    words = sample(model, count)
    own = log_likelihoods(model, words)
    gaps = [(own - log_likelihoods(twins.quotient(model, f), words)) / LENGTH for f in fits]
    return [(gap.mean(), gap.std() / count**0.5) for gap in gaps]


def keeping_the_heaviest(found, states):
    blocks = np.minimum(np.argsort(np.argsort(-found.weights)), states - 1)
    return type(found)(blocks.astype(np.int32), found.weights, np.inf, LENGTH, ())


def compare(watch, name, model, states, count):
    seconds, found = watch.once(lambda: fit(model, states=states))
    fits = found, keeping_the_heaviest(found, states)
    (ours, spread), (heaviest, _) = sampled_divergences(model, fits, count)
    watch.record(
        note=f"sequences, {name}: {model.n_states:,} -> {states:,} states in {seconds:.1f} s; "
        f"bound {found.error:.3g}, sampled {ours:.4f} +- {spread:.4f}, "
        f"keeping the heaviest {heaviest:.4f}"
    )
    assert found.blocks.max() < states and ours < heaviest and ours - 3 * spread <= found.error
    return seconds, ours


@pytest.mark.parametrize(
    ("name", "states", "target"),
    [
        ("jieba_posseg", 32, 0.072),
        ("jieba_posseg", 64, 0.024),
        ("pinyin2hanzi", 300, 0.83),
        ("pinyin2hanzi", 1000, 0.17),
    ],
)
def test_language_models(watch, name, states, target):
    assert compare(watch, name, sr.reduce(load(name)).model, states, 2000)[1] <= 1.05 * target


def test_a_speech_model(watch):
    exact, core = watch.beside(partial(sr.reduce, load("sphinx_wordloop")), 2)
    seconds, _ = compare(watch, "sphinx_wordloop", core.model, 20_000, 200)
    assert exact + seconds <= 100 * exact


def test_a_noisy_planted_model(watch):
    model = with_noise(sr.gallery.planted())
    seconds, found = watch.once(lambda: fit(model, error=1e-3))
    size = found.blocks.max() + 1
    watch.record(
        note=f"sequences, planted with 1% noise: {model.n_states:,} -> {size:,} states in "
        f"{seconds:.1f} s; bound {found.error:.1e}"
    )
    assert size == 1000
