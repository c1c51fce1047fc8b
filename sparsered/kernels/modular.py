"""Arithmetic modulo a large prime, in which equality and rank need no tolerance.

Residues are int64 in Montgomery's form: the array holds ``x * 2**64 % PRIME`` for x.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import int64, types
from numba.extending import intrinsic

from sparsered._support import Array, Parts
from sparsered.kernels._jit import helper, kernel

#: A safe prime of no special form. Modulo 2**61 - 1, a probability of 2**-61 would equal 1.
PRIME = 4123456789987662563
ONE = 2**64 % PRIME
_ONE_SQUARED = 2**128 % PRIME
_PRIME_INVERSE = pow(PRIME, -1, 2**64)
_CACHE_BITS = 10
_CACHE_MASK = 2**_CACHE_BITS - 1


class System(NamedTuple):
    """One side of a model, in residues. Each matrix has a row for each state, or else is empty."""

    #: What a state's next entry is made of. Forward, that is the transpose.
    transition: Parts
    #: The diagonal of a CTMC's generator.
    diagonal: Array
    seeds: Parts
    emission: Parts
    #: A number for the labels of each state.
    classes: Array
    #: Where the random numbers of a step for symbols, classes and seeds end.
    ends: tuple[int, int, int]
    #: Gives the two sides different random numbers.
    salt: int
    #: Whether a symbol conditions before the step, and not after it.
    predictive: bool


class Plan(NamedTuple):
    """Which states a stream computes, and which it hands out."""

    order: Array
    #: For each step, the range of ``order`` that it renews. Without rows, that is all of it.
    spans: Array
    watched: Array


@intrinsic
def _reduced_product(_: Any, first: Any, second: Any) -> Any:
    """``first * second / 2**64`` modulo the prime, between -PRIME and PRIME."""

    def emit(_: Any, builder: Any, __: Any, arguments: Any) -> Any:
        narrow, wide = ir.IntType(64), ir.IntType(128)
        product = builder.mul(*(builder.sext(argument, wide) for argument in arguments))
        multiple = builder.mul(builder.trunc(product, narrow), narrow(_PRIME_INVERSE))
        # The low halves of the two products are equal, so only the high ones are subtracted.
        high, excess = (
            builder.trunc(builder.ashr(value, wide(64)), narrow)
            for value in (product, builder.mul(builder.sext(multiple, wide), wide(PRIME)))
        )
        # Empty assembly keeps LLVM from vectorising around a product that no vector unit has.
        same = ir.FunctionType(narrow, [narrow])
        return builder.asm(same, "", "=r,0", [builder.sub(high, excess)], False)

    return int64(int64, int64), emit


@intrinsic
def _wide_sum(_: Any, high: Any, low: Any, first: Any, second: Any) -> Any:
    """The halves of ``high * 2**64 + low + first * second``, where all are read as unsigned."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        narrow, wide = ir.IntType(64), ir.IntType(128)
        high, low, first, second = (builder.zext(argument, wide) for argument in arguments)
        total = builder.or_(builder.shl(high, wide(64)), low)
        total = builder.add(total, builder.mul(first, second))
        halves = [builder.trunc(part, narrow) for part in (builder.lshr(total, wide(64)), total)]
        return context.make_tuple(builder, signature.return_type, halves)

    return types.UniTuple(int64, 2)(int64, int64, int64, int64), emit


@helper
def _times(first: int, second: int) -> int:
    product: int = _reduced_product(first, second)  # type: ignore[call-arg]
    return product + (PRIME & (product >> 63))


@helper
def _plus(first: int, second: int) -> int:
    total = first + second - PRIME
    return total + (PRIME & (total >> 63))


@helper
def _add_term(high: int, low: int, first: int, second: int) -> tuple[int, int]:
    """Add a product to a sum of two words, which ``_total`` reduces only once.

    The sum that has ``high`` and a ``low`` of 0 stands for the residue ``high``.
    """
    high, low = _wide_sum(high, low, first, second)  # type: ignore[call-arg]
    return _plus(high, np.int64(0)), low


@helper
def _total(high: int, low: int) -> int:
    return _plus(_plus(high, np.int64(low < 0)), _times(low, np.int64(1)))


@helper
def _power(base: int, exponent: int) -> int:
    result = ONE
    while exponent:
        if exponent & 1:
            result = _times(result, base)
        base, exponent = _times(base, base), exponent >> 1
    return result


@helper
def _draw(key: int, index: int) -> int:
    """Entry ``index`` of the random sequence ``key``: 61 bits from the mixer of SplitMix64."""
    bits = np.uint64(key) + np.uint64(index + 1) * np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return np.int64((bits ^ (bits >> np.uint64(31))) >> np.uint64(3))  # type: ignore[return-value]


@helper
def _emit(emission: Parts, draws: Array, states: Array, vector: Array) -> None:
    """Multiply by a mix of the symbols."""
    indptr, indices, data = emission
    for state in states[: len(indptr) - 1]:
        high = low = np.int64(0)
        for k in range(indptr[state], indptr[state + 1]):
            high, low = _add_term(high, low, data[k], draws[indices[k]])
        vector[state] = _times(vector[state], _total(high, low))


@kernel
def fractions(
    values: Array, rtol: float, most: float, which: Array, above: Array, below: Array
) -> tuple[int, bool]:
    """List the values as fractions, most of them only once. Value k is entry ``which[k]``.

    A value is simple if it is within ``rtol`` of a fraction a/b with ``a * b <= most``. Any other
    stands for the binary fraction that it is. Returns the list's length, and if all are simple.
    Where ``which`` is empty, nothing is listed.
    """
    recent, numbers = np.zeros(_CACHE_MASK + 1, np.int64), np.zeros(_CACHE_MASK + 1, np.int64)
    bits = values.view(np.int64)
    n_listed, all_simple = 0, True
    for k in range(len(values)):
        slot = (bits[k] * 0x2545F4914F6CDD1D >> (64 - _CACHE_BITS)) & _CACHE_MASK
        if recent[slot] == bits[k] and numbers[slot]:
            if len(which):
                which[k] = numbers[slot] - 1
            continue
        value = rest = abs(values[k])
        a, b, earlier_a, earlier_b = 1.0, 0.0, 0.0, 1.0
        while True:
            whole = np.floor(rest)
            a, b, earlier_a, earlier_b = whole * a + earlier_a, whole * b + earlier_b, a, b
            simple = a * b <= most
            if not simple or abs(a / b - value) <= rtol * value:
                break
            rest = 1 / (rest - whole)
        if not len(which):
            if not simple:
                return 0, False
            recent[slot], numbers[slot] = bits[k], 1
            continue
        if simple:
            top, bottom = _times(np.int64(a), _ONE_SQUARED), _times(np.int64(b), _ONE_SQUARED)
        else:
            all_simple = False
            mantissa, exponent = math.frexp(value)
            top, bottom = _times(np.int64(mantissa * 2.0**53), _ONE_SQUARED), ONE
            scale = _power(2 * ONE % PRIME, abs(np.int64(exponent) - 53))
            top, bottom = (_times(top, scale), bottom) if exponent > 53 else (top, scale)
        above[n_listed], below[n_listed] = PRIME - top if values[k] < 0 else top, bottom
        which[k] = n_listed
        n_listed += 1
        recent[slot], numbers[slot] = bits[k], n_listed
    return n_listed, all_simple


@kernel
def divide(above: Array, below: Array, out: Array) -> None:
    """Write ``above / below``, or 0 where ``below`` is 0, at the price of one inversion."""
    running = ONE
    for k in range(len(below)):
        out[k] = running
        if below[k]:
            running = _times(running, below[k])
    running = _power(running, PRIME - 2)
    for k in range(len(below) - 1, -1, -1):
        if below[k]:
            out[k] = _times(_times(out[k], running), above[k])
            running = _times(running, below[k])
        else:
            out[k] = 0


@kernel
def add_products(matrix: Parts, vectors: Array, from_left: bool, out: Array) -> None:
    """Add ``matrix @ vector``, or ``vector @ matrix``, to a row of ``out`` for each vector."""
    indptr, indices, data = matrix
    for index in range(len(vectors)):
        vector, sums = vectors[index], out[index]
        for row in range(len(indptr) - 1):
            if not from_left:
                high, low = sums[row], np.int64(0)
                for k in range(indptr[row], indptr[row + 1]):
                    high, low = _add_term(high, low, data[k], vector[indices[k]])
                sums[row] = _total(high, low)
            elif vector[row]:
                for k in range(indptr[row], indptr[row + 1]):
                    sums[indices[k]] = _plus(sums[indices[k]], _times(data[k], vector[row]))


@kernel
def advance(system: System, first: int, fixed: bool, plan: Plan, state: Array, out: Array) -> None:
    """Take the steps of a stream from ``first`` on, and write what is watched to ``out``.

    Each vector is a random letter times the sum of the last one's image and a random seed.
    ``state[0]`` is that last vector, and each further row gains a random multiple of every new one.
    With ``fixed``, all steps take the same letter and only step 0 adds a seed.
    """
    order, spans, watched = plan
    (indptr, indices, data), diagonal, seeds, emission, classes, ends, salt, predictive = system
    seed_indptr, seed_indices, seed_data = seeds
    draws = np.empty(ends[2] + len(state), np.int64)
    for_classes, for_seeds, for_mixes = draws[ends[0] :], draws[ends[1] :], draws[ends[2] :]
    vector, new = state[0], np.zeros(state.shape[1], np.int64)
    for row in range(len(out)):
        step = first + row
        renewed = order[spans[step, 0] : spans[step, 1]] if len(spans) else order
        if not (fixed and row):
            key = _draw(salt, 0 if fixed else step)
            for k in range(len(draws)):
                draws[k] = _draw(key, k)
        if predictive:
            _emit(emission, draws, renewed, vector)
        seeded, pause = not (fixed and step), for_mixes[0]
        for place in renewed:
            high = low = np.int64(0)
            for k in range(indptr[place], indptr[place + 1]):
                high, low = _add_term(high, low, data[k], vector[indices[k]])
            if seeded:
                for k in range(seed_indptr[place], seed_indptr[place + 1]):
                    high, low = _add_term(high, low, seed_data[k], for_seeds[seed_indices[k]])
            if len(diagonal):
                high, low = _add_term(high, low, _plus(diagonal[place], pause), vector[place])
            value = _total(high, low)
            if len(classes):
                value = _times(value, for_classes[np.uint32(classes[place])])
            new[place] = value
        if not predictive:
            _emit(emission, draws, renewed, new)
        for place in renewed:
            vector[place] = new[place]
        for mix in range(1, len(state)):
            sums, factor = state[mix], for_mixes[mix]
            for place in renewed:
                sums[place] = _plus(sums[place], _times(factor, new[place]))
        for k in range(len(watched)):
            out[row, k] = vector[watched[k]]


@kernel
def eliminate(columns: Array, order: Array, rank: int, vectors: Array, raised: Array) -> int:
    """Extend a basis of ``rank`` vectors by more, while there is room. Returns the new rank.

    Column j of the basis has a 1 in place ``order[j]``, and is 0 in the places before that in
    ``order``, which lists all places. A new column is a multiple of what is left of a vector once
    those pivots are cleared. ``raised``, which is zeroed, marks the vectors that gave one.
    """
    width, room = columns.shape
    factors = np.empty(room, np.int64)
    for index in range(len(vectors)):
        if rank == room:
            break
        inverse, pivot = 0, 0
        for position in range(width):
            entries = columns[order[position]]
            high, low = vectors[index, order[position]], np.int64(0)
            for k in range(min(position, rank)):
                high, low = _add_term(high, low, factors[k], entries[k])
            rest = _total(high, low)
            if position < rank:
                factors[position], rest = PRIME - rest, 0
            elif rest and not inverse:
                inverse, pivot = _power(rest, PRIME - 2), position
            entries[rank] = _times(rest, inverse)
        if inverse:
            order[rank], order[pivot], raised[index] = order[pivot], order[rank], True
            rank += 1
    return rank


@kernel
def shortest_recurrence(sequence: Array, work: Array) -> int:
    """The order of the shortest linear recurrence of a sequence, by Berlekamp and Massey.

    ``work`` is zeroed, and has three rows that are each one longer than the sequence.
    """
    current, earlier, spare = work[0], work[1], work[2]
    current[0] = earlier[0] = inverse = ONE
    order, earlier_order, gap = 0, 0, 0
    for index in range(len(sequence)):
        high, low, gap = sequence[index], np.int64(0), gap + 1
        for k in range(1, order + 1):
            high, low = _add_term(high, low, current[np.uint32(k)], sequence[np.uint32(index - k)])
        miss = _total(high, low)
        if not miss:
            continue
        grows = 2 * order <= index
        for k in range((order + 1) * grows):
            spare[k] = current[k]
        factor = PRIME - _times(miss, inverse)
        for k in range(earlier_order + 1):
            place = np.uint32(k + gap)
            current[place] = _plus(current[place], _times(factor, earlier[k]))
        if grows:
            earlier, spare, inverse = spare, earlier, _power(miss, PRIME - 2)
            order, earlier_order, gap = index + 1 - order, order, 0
    return order
