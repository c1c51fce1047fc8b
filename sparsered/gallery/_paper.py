"""The examples of Grigoletto and Ticozzi, "Algebraic Reduction of Hidden Markov Models"."""

from sparsered.errors import SparseredError
from sparsered.gallery._building import whole
from sparsered.model import Model


def paper_example(number: int = 1) -> Model:
    """An HMM from Grigoletto and Ticozzi's paper, transposed so that rows are sources.

    Parameters
    ----------
    number : int
        1: three states, started in equilibrium. 3: five states, started in equilibrium.
        4: four states with noisy emissions and two starts. Example 2 is not a model.

    Examples
    --------
    >>> paper_example(1).marginals([0, 5]).round(12).tolist()
    [[0.4, 0.6], [0.4, 0.6]]
    """
    number = whole("number", number, 1)
    if number == 1:
        return Model(
            [[2 / 5, 0, 3 / 5], [0, 2 / 5, 3 / 5], [1 / 5, 1 / 5, 3 / 5]],
            emission=[0, 0, 1],
            initial=[1 / 5, 1 / 5, 3 / 5],
        )
    if number == 3:
        return Model(
            [
                [1 / 3, 1 / 6, 1 / 3, 1 / 6, 0],
                [1 / 6, 1 / 3, 1 / 6, 1 / 6, 1 / 6],
                [1 / 4, 0, 1 / 4, 1 / 6, 1 / 3],
                [1 / 4, 1 / 4, 1 / 4, 0, 1 / 4],
                [0, 1 / 4, 0, 1 / 2, 1 / 4],
            ],
            emission=[0, 0, 0, 1, 2],
            initial=[1 / 5] * 5,
        )
    if number == 4:
        return Model(
            [
                [1 / 2, 0, 1 / 2, 0],
                [0, 1 / 3, 0, 2 / 3],
                [1 / 3, 1 / 3, 1 / 3, 0],
                [1 / 4, 1 / 4, 0, 1 / 2],
            ],
            emission=[[1 / 4, 3 / 4], [1 / 4, 3 / 4], [1 / 2, 1 / 2], [7 / 16, 9 / 16]],
            initial=[[1, 0, 0, 0], [0, 1, 0, 0]],
        )
    reason = ": the paper's Example 2 is only a pair of spaces, not a model" if number == 2 else ""
    raise SparseredError(f"number must be 1, 3 or 4, not {number}{reason}")
