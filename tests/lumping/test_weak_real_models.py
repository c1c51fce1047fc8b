"""Sizes and answers of the untimed mode on third-party chains."""

import pytest

import sparsered as sr
from tests.prism_suite import CASES, storm_value, write_chain

# The most states after weak lumping, and after untimed reduction.
SIZES = {
    "nand": (312_853, 40),
    "brp": (24_579, 24_579),
    "crowds": (43, 27),
    "egl": (10, 10),
    "leader": (4, 3),
    "herman": (190, 190),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", SIZES)
def test_storm_gives_the_same_value(shared, tmp_path, name):
    pytest.importorskip("stormpy")
    case, (path, _) = CASES[name], write_chain(name, shared / "suite", tmp_path)
    model = sr.load(path)
    results = sr.lump(model, "weak"), sr.reduce(model, "untimed")
    for result, most in zip(results, SIZES[name], strict=True):
        assert result.model.n_states <= most and sr.equivalent(model, result, "untimed").proved
        sr.save(result.model, path)
        assert storm_value(path, case.property) == pytest.approx(case.value, rel=1e-5)
    path.unlink()
