"""Weak bisimulation and untimed answers from their definitions, dense and in exact fractions."""

import random
from fractions import Fraction
from typing import NamedTuple

import numpy as np

import sparsered as sr


class Exact(NamedTuple):
    moves: list  # Probabilities or rates.
    colours: list
    reward: list
    continuous: bool

    def model(self, initial=0):
        colours = np.array(self.colours)
        moves = np.array(self.moves, dtype=float)
        if self.continuous:
            np.fill_diagonal(moves, 0)
        return sr.Model(
            moves,
            labels={"goal": colours == 1, "bad": colours == 2},
            rewards={"cost": np.array(self.reward, dtype=float)},
            continuous=self.continuous,
            initial=initial,
            precision=0,
        )


def random_chain(seed, stiff=False):
    """A small chain whose states are blown up into groups with silent cycles, then perturbed."""
    rng = random.Random(seed)
    n_groups = rng.randint(2, 6)
    groups = [g for g in range(n_groups) for _ in range(rng.randint(1, 4))]
    rng.shuffle(groups)
    members = [[s for s, own in enumerate(groups) if own == g] for g in range(n_groups)]
    colours = [rng.choice([0, 0, 0, 1, 2]) for _ in members]
    costs = [rng.choice([0, 0, 0, 1, 2, -1]) if seed % 2 else 0 for _ in members]
    scales = [1, 2, 3, *([Fraction(1, 2**60), Fraction(1, 2**130)] if stiff else [])]
    exits = [
        {h: rng.choice(scales) for h in rng.sample(range(n_groups), rng.randint(0, 2)) if h != g}
        for g in range(n_groups)
    ]
    continuous, moves, reward = rng.random() < 0.4, [], []
    for state, group in enumerate(groups):
        row, pace = [Fraction(0)] * len(groups), rng.choice([0, *scales])
        for other, mass in exits[group].items():
            row[rng.choice(members[other])] += pace * mass
        for _ in range(rng.randint(0, 2)):
            row[rng.choice(members[group])] += rng.choice(scales)
        if rng.random() < 0.08:
            row[rng.choice([s for s in range(len(row)) if not row[s]] or [0])] += 1
        row[state] += not any(row)
        total = 1 if continuous else sum(row)
        moves.append([mass / total for mass in row])
        reward.append(Fraction(pace * costs[group]) / total)
    return Exact(moves, [colours[g] for g in groups], reward, continuous)


def totals(moves, inside, gains):
    """The expected sum of ``gains`` over the stay in ``inside``, which every state can leave."""
    rows = {s: [-moves[s][t] for t in inside] + list(gains[s]) for s in inside}
    for place, state in enumerate(inside):
        rows[state][place] = sum(moves[state]) - moves[state][state]
    for place, state in enumerate(inside):
        pivot = rows[state] = [value / rows[state][place] for value in rows[state]]
        for other in inside:
            if other != state and (factor := rows[other][place]):
                rows[other] = [a - factor * b for a, b in zip(rows[other], pivot, strict=True)]
    return {state: row[len(inside) :] for state, row in rows.items()}


def leading_to(moves, targets, through):
    found = set(targets)
    while more := {s for s in through if s not in found and any(moves[s][t] for t in found)}:
        found |= more
    return found


def coarsest(chain):
    """Split by the law of the first event that is seen: a move out of the block, or a reward.

    It is taken from the silent states by solving for it, as the definition has it.
    """
    moves, states = chain.moves, range(len(chain.moves))
    blocks = list(chain.colours)
    while True:
        events = {}
        for s in states:
            sent = [
                sum(moves[s][t] for t in states if blocks[t] == b != blocks[s])
                for b in sorted(set(blocks))
            ]
            sent += [max(chain.reward[s], 0), max(-chain.reward[s], 0)]
            if any(sent):
                events[s] = [Fraction(mass) / sum(sent) for mass in sent]
        silent = sorted(leading_to(moves, events, states) - set(events))
        width = len(set(blocks)) + 2
        gains = {
            s: [sum(moves[s][t] * law[k] for t, law in events.items()) for k in range(width)]
            for s in silent
        }
        laws = events | totals(moves, silent, gains)
        keys = [(blocks[s], *laws.get(s, ())) for s in states]
        numbers = {key: number for number, key in enumerate(dict.fromkeys(keys))}
        if len(numbers) == len(set(blocks)):
            return [numbers[key] for key in keys]
        blocks = [numbers[key] for key in keys]


def exact(model):
    """A model's floats as they are."""
    colours = model.labels["goal"] + 2 * model.labels["bad"]
    moves = [[Fraction(mass) for mass in row] for row in model.transition.toarray()]
    return Exact(moves, colours.tolist(), list(map(Fraction, model.rewards["cost"])), False)


def answers(chain):
    """For each state: the chance of the goal before "bad", and the cost until the goal."""
    moves, states = chain.moves, range(len(chain.moves))
    goals = [s for s in states if chain.colours[s] == 1]
    others = [s for s in states if s not in goals]
    free = [s for s in others if chain.colours[s] == 0]
    hopeful = sorted(leading_to(moves, goals, free) - set(goals))
    chance = totals(moves, hopeful, {s: [sum(moves[s][t] for t in goals)] for s in hopeful})
    unsure = leading_to(moves, set(states) - leading_to(moves, goals, others), others)
    sure = [s for s in others if s not in unsure]
    cost = totals(moves, sure, {s: [chain.reward[s], abs(chain.reward[s])] for s in sure})
    return np.array(
        [
            [1, 0, 0] if s in goals else [*chance.get(s, [0]), *cost.get(s, [np.inf, 0])]
            for s in states
        ],
        dtype=float,
    )
