"""The word loop of a speech recogniser, over a made-up vocabulary."""

import numpy as np
from scipy.sparse import coo_array

from sparsered.gallery._building import check_size, seeded, whole
from sparsered.model import Model

_STATES_PER_PHONE = 3
_SHORTEST, _LONGEST = 2, 10
_SILENCE_HOLDS = 0.5


def lexicon(n_words: int = 50_000, n_phones: int = 40, seed: int = 0) -> Model:
    """A pronunciation-lexicon HMM, whose words share prefixes and suffixes once it is reduced.

    State 0 is silence: it is the start, emits symbol 0, and leads into each word. A word is a
    random string of 2 to 10 phones that ends in silence again. Words and phones follow Zipf's law.
    Phone p is three states in a row, which emit 3p + 1, 3p + 2 and 3p + 3; each holds with a
    probability that depends on its symbol alone.

    Parameters
    ----------
    n_words : int
        A word has 18 states on average.
    n_phones : int
    seed : int
    """
    n_words, n_phones = whole("n_words", n_words, 1), whole("n_phones", n_phones, 1)
    check_size(n_words * (_STATES_PER_PHONE * (_SHORTEST + _LONGEST) + 1), 72, n_words=n_words)
    check_size(_STATES_PER_PHONE * n_phones, 17, n_phones=n_phones)
    random = seeded(seed)
    lengths = _SHORTEST + random.binomial(_LONGEST - _SHORTEST, 0.5, size=n_words)
    phones = random.choice(n_phones, size=lengths.sum(), p=_zipf(n_phones))
    spoken = _STATES_PER_PHONE * phones[:, None] + np.arange(1, _STATES_PER_PHONE + 1)
    symbols = np.concatenate([[0], spoken.ravel()], dtype=np.int32)
    holds = np.append(_SILENCE_HOLDS, random.uniform(0.3, 0.8, _STATES_PER_PHONE * n_phones))

    states = np.arange(len(symbols), dtype=np.int32)
    lasts = np.cumsum(_STATES_PER_PHONE * lengths, dtype=np.int32)
    firsts = np.concatenate([[1], lasts[:-1] + 1], dtype=np.int32)
    following = states + 1
    following[lasts] = 0
    sources = np.concatenate([states, states[1:], np.zeros_like(firsts)])
    targets = np.concatenate([states, following[1:], firsts])
    entering = (1 - _SILENCE_HOLDS) * _zipf(n_words)
    chances = np.concatenate([holds[symbols], 1 - holds[symbols[1:]], entering])
    emission = coo_array((np.ones(len(states)), (states, symbols)), shape=(len(states), len(holds)))
    return Model(coo_array((chances, (sources, targets))), emission=emission, initial=0)


def _zipf(count: int) -> np.ndarray:
    weights = 1 / np.arange(1, count + 1)
    return weights / weights.sum()
