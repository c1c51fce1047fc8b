"""Slow, obvious versions of the gallery's chains: a rule for one state, explored step by step."""

from collections import defaultdict
from fractions import Fraction
from itertools import product

import numpy as np


def explore(starts, rule):
    """The reachable states, in order of discovery, and the weights between them."""
    states, weights = list(starts), defaultdict(int)
    seen = set(states)
    for state in states:
        for target, weight in rule(state):
            if weight:
                weights[state, target] += weight
                if target not in seen:
                    seen.add(target)
                    states.append(target)
    return states, weights


def dense(states, weights):
    number = {state: i for i, state in enumerate(states)}
    matrix = np.zeros((len(states), len(states)))
    for (source, target), weight in weights.items():
        matrix[number[source], number[target]] = weight
    return matrix


def nand(gates, stages):
    """A state is (step, unit, gates done, outputs, left in each input bundle, inputs drawn)."""
    fault, stimulated = Fraction(1, 50), Fraction(9, 10)

    def rule(state):
        step, unit, done, outputs, left, drawn = state
        if step == "end":
            yield state, 1
        elif step == "idle" and done < gates:
            yield ("draw", *state[1:]), 1
        elif step == "idle" and unit < 2 * stages:
            yield ("draw", unit + 1, 0, 0, (outputs, outputs), ()), 1
        elif step == "idle":
            yield ("end", *state[1:]), 1
        elif len(drawn) < 2:
            bundle = len(drawn)
            in_order, shuffled = int(left[0] > 0), Fraction(left[1], gates - done)
            chance = stimulated if unit == 0 else (in_order, shuffled)[bundle]
            for wire, weight in ((0, 1 - chance), (1, chance)):
                rest = tuple(n - (unit > 0 and i == bundle) * wire for i, n in enumerate(left))
                yield ("draw", unit, done, outputs, rest, (*drawn, wire)), weight
        else:
            answer = 1 - drawn[0] * drawn[1]
            for wire, weight in ((answer, 1 - fault), (1 - answer, fault)):
                yield ("idle", unit, done + 1, outputs + wire, left, ()), weight

    return explore([("idle", 0, 0, 0, (0, 0), ())], rule)


def tokens(bits):
    return [bits[i] == bits[i - 1] for i in range(len(bits))]


def herman(processes):
    def rule(bits):
        held = tokens(bits)
        if sum(held) == 1:
            return [(bits, 1)]
        choices = [(0, 1) if held[i] else (bits[i - 1],) for i in range(processes)]
        return [(target, 0.5 ** sum(held)) for target in product(*choices)]

    return explore([bits[::-1] for bits in product((0, 1), repeat=processes)], rule)


def tandem(capacity):
    """A state is (customers at the first server, its phase, customers at the second)."""

    def rule(state):
        first, phase, second = state
        if first < capacity:
            yield (first + 1, phase, second), 4 * capacity
        if first and phase == 1:
            yield (first, 2, second), 0.2
        if first and second < capacity:
            yield (first - 1, 1, second + 1), 1.8 if phase == 1 else 2
        if second:
            yield (first, phase, second - 1), 4

    return explore([(0, 1, 0)], rule)


def machines(n_machines, repairers):
    def rule(state):
        for i, condition in enumerate(state):
            rate = (
                (0.1, 0.5)[condition] if condition < 2 else 2 * min(1, repairers / state.count(2))
            )
            yield (*state[:i], (condition + 1) % 3, *state[i + 1 :]), rate

    return explore([(0,) * n_machines], rule)
