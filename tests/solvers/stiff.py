"""Chains whose rates span 30 orders of magnitude, and their answers by textbook formulas."""

from decimal import MAX_EMAX, MIN_EMIN, Context, Decimal, localcontext
from fractions import Fraction

import numpy as np
from scipy.sparse import csr_array, diags_array, kronsum


def stiff_rates(seed, size, ring=False):
    """No diagonal, and row sums below 1, so that they serve a DTMC too."""
    rng = np.random.default_rng(seed)
    moves = rng.random((size, size)) < 2 / size
    if ring:
        moves |= np.roll(np.eye(size, dtype=bool), 1, axis=1)
    np.fill_diagonal(moves, False)
    scales = rng.choice([0, 0, 0, *rng.uniform(0, 30, 3), 30], moves.shape)
    return moves * rng.uniform(0.1, 1, moves.shape) * 10.0**-scales / size


def transition(rates, continuous):
    return csr_array(rates if continuous else rates + np.diag(1 - rates.sum(axis=1)))


def generator(rates, number):
    matrix = np.vectorize(number, otypes=[object])(rates)
    return matrix - np.diag(matrix.sum(axis=1))


def solve(matrix, right):
    table = np.hstack([matrix, right]) + Fraction(0)
    for k in range(len(matrix)):
        pivot = next(row for row in range(k, len(matrix)) if table[row, k])
        table[[k, pivot]] = table[[pivot, k]]
        row = table[k] / table[k, k]
        table -= np.outer(table[:, k], row)
        table[k] = row
    return table[:, len(matrix) :]


def many_digits():
    return localcontext(Context(prec=150, Emin=MIN_EMIN, Emax=MAX_EMAX))


def after(matrix, continuous, time):
    """exp(time * matrix), or (I + matrix) ** time, in Decimals."""
    total = term = np.eye(len(matrix), dtype=int).astype(object) + Decimal(0)
    if not continuous:
        return np.linalg.matrix_power(total + matrix, int(time)) + Decimal(0)
    halvings = int(time).bit_length() + 20
    for count in range(1, 25):
        term = term @ matrix * (Decimal(time) / 2**halvings / count)
        total = total + term
    return np.linalg.matrix_power(total, 2**halvings)


def side_by_side(*lines):
    """Independent birth-death chains, each as (births, deaths): the rates and the law."""
    rates, law = csr_array((1, 1)), np.ones(1)
    for births, deaths in lines:
        masses = np.append(1, np.cumprod(births / deaths))
        rates = kronsum(rates, diags_array([births, deaths], offsets=[1, -1]))
        law = np.kron(masses / masses.sum(), law)
    return csr_array(rates), law
