"""A generator's estimate of its memory is near the truth, and is made before the work."""

import tracemalloc

import pytest

import sparsered as sr
from sparsered import gallery
from sparsered._support import _memory
from sparsered.gallery import _nand


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "arguments"),
    [
        ("birth_death", [100_000]),
        ("herman", [13]),
        ("hypercube", [15]),
        ("level_chain", [50_000]),
        ("level_chain", [50_000, 21, "reversed"]),
        ("level_chain", [50_000, 21, "multi-time"]),
        ("lexicon", [10_000]),
        ("lexicon", [1, 300_000]),
        ("lifted_ring", [100_000]),
        ("machines", [10]),
        ("nand", [30]),
        ("nand", [20, 4]),
        ("planted", [200_000, 10, 2]),
        ("planted", [100_000, 100_000, 10]),
        ("planted", [1000, 10, 500]),
        ("tandem", [200]),
    ],
)
def test_what_fits_is_built_and_what_does_not_is_refused(name, arguments, monkeypatch):
    def peak_with(available):
        monkeypatch.setattr(_memory, "available_memory", lambda: available)
        tracemalloc.start()
        try:
            getattr(gallery, name)(*arguments)
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    monkeypatch.setattr(_memory, "SMALL", 0)
    peak = peak_with(10**12)
    peak_with(1.5 * peak)
    with pytest.raises(sr.LimitError, match="GB of memory"):
        peak_with(0.9 * peak)


def test_a_nand_of_a_hundred_million_states_is_begun_with_16_gb(monkeypatch):
    def begin():
        raise InterruptedError

    monkeypatch.setattr(_memory, "available_memory", lambda: 16e9)
    monkeypatch.setattr(_nand, "_Layers", begin)
    with pytest.raises(InterruptedError):
        gallery.nand(130)
