"""The kernels of exact arithmetic, against Python's own integers."""

from fractions import Fraction

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from sparsered.kernels import modular
from sparsered.kernels.modular import ONE, PRIME
from sparsered.krylov._budget import Budget
from sparsered.krylov._exact import are_simple, products, residues, sparse
from sparsered.krylov._rank import Rank
from tests import twins

seeds = st.integers(0, 2**32)


def as_residues(numbers):
    return (np.array(numbers, dtype=object) * ONE % PRIME).astype(np.int64)


@given(seeds, st.booleans())
def test_products_of_the_largest_and_smallest_residues(seed, from_left):
    random = np.random.default_rng(seed)
    choices = np.append([0, 1, PRIME - 1, PRIME - 2], random.integers(PRIME, size=2))
    matrix, vectors = random.choice(choices, (40, 40)), random.choice(choices, (3, 40))
    expected = vectors.astype(object) @ (matrix if from_left else matrix.T).astype(object)
    found = products(sparse(matrix), vectors, 40, from_left=from_left)
    assert found.tolist() == (expected * pow(ONE, -1, PRIME) % PRIME).tolist()


@given(seeds)
def test_numbers_are_read_as_fractions(seed):
    random = np.random.default_rng(seed)
    pairs = zip(random.integers(-60, 60, 3000), random.integers(1, 60, 3000), strict=True)
    numbers = [Fraction(int(above), int(below)) for above, below in pairs]
    assert are_simple(np.array(numbers, dtype=float), 4e-15)
    numbers.append(Fraction(np.pi))
    found = residues(values := np.array(numbers, dtype=float), 4e-15)
    expected = [f.numerator * pow(f.denominator, -1, PRIME) for f in numbers]
    assert not are_simple(values, 4e-15) and found.tolist() == as_residues(expected).tolist()


@given(seeds, st.sampled_from([6, 200]))
def test_each_vector_that_raises_the_rank(seed, length):
    random = np.random.default_rng(seed)
    factors = random.integers(-1, 2, (5, length)) * (random.random((5, length)) < 0.4)
    vectors = (random.integers(-1, 2, (9, 5)) @ factors).astype(object)
    ranks = [len(twins.closure(vectors[:count])) for count in range(10)]
    rank = Rank.sketched(length, 6, Budget())
    raised = [rank.add(as_residues(batch)) for batch in (vectors[:4], vectors[4:])]
    assert np.concatenate(raised).tolist() == (np.diff(ranks) > 0).tolist()
    assert rank.rest(as_residues([vectors.sum(axis=0)])) is None


@given(seeds)
def test_the_shortest_recurrence_is_the_rank_of_the_hankel_matrix(seed):
    random = np.random.default_rng(seed)
    size = int(random.integers(1, 8))
    step = (random.integers(-2, 3, (size, size)) * (random.random((size, size)) < 0.4)).tolist()
    vector, terms = np.eye(size, dtype=int)[0].astype(object), []
    for _ in range(2 * size):
        terms.append(vector[-1])
        vector = vector @ np.array(step, dtype=object)
    hankel = np.array([terms[first : first + size] for first in range(size)], dtype=object)
    work = np.zeros((3, len(terms) + 1), np.int64)
    assert modular.shortest_recurrence(as_residues(terms), work) == len(twins.closure(hankel))
