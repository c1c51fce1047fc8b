import inspect

import numpy as np
import pytest

import sparsered as sr
from sparsered import gallery

PARAMETERS = [
    pytest.param(getattr(gallery, name), parameter, id=f"{name}-{parameter.name}")
    for name in gallery.__all__
    for parameter in inspect.signature(getattr(gallery, name)).parameters.values()
]
WRONG = {
    int: [-1, 2.5, "3", None, True],
    float: [-0.1, 0, 1.5, float("nan"), "0.1", None],
    str: ["other", 1, None],
}


@pytest.mark.parametrize(("generator", "parameter"), PARAMETERS)
def test_each_argument_has_a_plain_default_and_is_checked(generator, parameter):
    assert type(parameter.default) is parameter.annotation
    for value in WRONG[parameter.annotation]:
        with pytest.raises(sr.SparseredError, match=f"^{parameter.name} must be"):
            generator(**{parameter.name: value})


@pytest.mark.parametrize("size", [10**9 + 1, np.int64(2**62 + 1), 10**40 + 1])
@pytest.mark.parametrize(
    ("name", "argument"),
    [
        ("birth_death", "n_states"),
        ("herman", "processes"),
        ("hypercube", "dimension"),
        ("level_chain", "n_states"),
        ("lexicon", "n_words"),
        ("lexicon", "n_phones"),
        ("lifted_ring", "n_positions"),
        ("machines", "n_machines"),
        ("nand", "gates"),
        ("nand", "stages"),
        ("planted", "n_states"),
        ("planted", "successors"),
        ("planted", "n_symbols"),
        ("tandem", "capacity"),
    ],
)
def test_absurd_sizes_are_refused(name, argument, size):
    with pytest.raises(sr.LimitError, match=f"{argument}={size}"):
        getattr(gallery, name)(**{argument: size})


@pytest.mark.parametrize(
    ("name", "arguments", "message"),
    [
        ("herman", (4,), "must be odd"),
        ("paper_example", (2,), "only a pair of spaces"),
        ("paper_example", (5,), "1, 3 or 4, not 5$"),
        ("planted", (5, 6), "must not exceed"),
        ("birth_death", (5, 0.6, 0.5), "at most 1"),
        ("level_chain", (30, 21, "multi-time"), "at least 42"),
    ],
)
def test_impossible_models_are_refused(name, arguments, message):
    with pytest.raises(sr.SparseredError, match=message):
        getattr(gallery, name)(*arguments)
