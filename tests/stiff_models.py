"""Seeded stiff chains, and their hitting times and long-run laws in exact fractions."""

from fractions import Fraction

import numpy as np

import sparsered as sr

FLAWS = ("none", "scaled", "added", "moved", "opposed", "detour")


def _base(rng):
    """Fast cycles joined by slow moves. The last two states are the goal and a trap."""
    lengths = rng.integers(1, 4, size=rng.integers(1, 4))
    firsts = np.append(0, np.cumsum(lengths))
    n, orders = firsts[-1], rng.choice([3, 8, 14, 20, 30])
    scales = 10.0 ** -rng.uniform(2, orders, size=rng.integers(1, 4))

    def number(scale):
        return scale * (rng.integers(1, 5) / 16 if simple else rng.uniform(0.05, 0.25))

    simple, rates = rng.random() < 0.5, np.zeros((n + 2, n + 2))
    for first, length in zip(firsts, lengths, strict=False):
        cycle = first + np.arange(length)
        rates[cycle, np.roll(cycle, -1)] = [number(1) for _ in cycle]
        rates[rng.choice(cycle), first + length] += number(rng.choice(scales))
        for _ in range(rng.integers(3)):
            rates[rng.choice(cycle), rng.integers(n + 2)] += number(rng.choice(scales)) / 4
    if rng.random() < 0.5:  # Repairs make the chain recurrent.
        rates[n:, 0] = number(rng.choice(scales))
    np.fill_diagonal(rates, 0)
    return rates, scales


def stiff_chain(seed, flaw, continuous):
    """Lanes that are copies of one base chain but for the flaw. Also gives the base's size."""
    rng = np.random.default_rng(seed)
    base, scales = _base(rng)
    n, n_lanes = len(base) - 2, int(rng.integers(2, 4))
    shares = rng.choice([1, 1, 2, 3, rng.random(), 1e-7], size=n_lanes)
    shares /= shares.sum()
    size = n * n_lanes + 2 + 8 * (flaw == "detour")
    rates, start = np.zeros((size, size)), np.zeros(size)
    for lane, share in enumerate(shares):
        own = slice(lane * n, lane * n + n)
        rates[own, own], rates[own, -2:] = base[:n, :n], base[:n, n:]
        rates[-2:, own], start[lane * n] = share * base[n:, :n], share
    slow, factor = rng.choice(scales) / 16, rng.choice([2, 1 + 1e-3, 1 + 1e-6])
    here, there = int(rng.integers(n)), n + int(rng.integers(n))
    source, target = np.argwhere(rates[:n] == rates[:n][rates[:n] > 0].min())[0]
    if flaw == "scaled":
        rates[source, target] *= factor
    elif flaw == "added":
        rates[here, there] += slow
    elif flaw == "moved":
        rates[source, there] += rates[source, target]
        rates[source, target] = 0
    elif flaw == "opposed":
        rates[here, there] += slow * shares[1]
        rates[there, here] += slow * shares[0] * factor
    elif flaw == "detour":  # A slow move that has no small entry.
        path = np.arange(n * n_lanes, size - 2)
        rates[path[:-1], path[1:]], rates[path, here] = 0.002, 0.25
        rates[here, path[0]], rates[path[-1], there] = 0.002, 0.002
    if not continuous:
        np.fill_diagonal(rates, 1 - rates.sum(axis=1))
    by_lane = np.resize(np.repeat(rng.integers(1, 4, size=n_lanes), n), size)
    model = sr.Model(
        rates * (rng.choice([1, 1e4]) if continuous else 1),
        continuous=continuous,
        initial=start,
        labels={"goal": np.arange(size) == size - 2, "end": np.arange(size) >= size - 2},
        rewards={"cost": by_lane if rng.random() < 0.7 else np.ones(size)},
    )
    return model, n + 2


def _absorbed(model, stops, earned):
    """The mass that ends in each of the stops, and the reward on the way, by state elimination."""
    n = model.n_states
    rows = [[Fraction(x) for x in row] for row in model.transition.toarray()]
    rows = [[*row, Fraction(float(value))] for row, value in zip(rows, earned, strict=True)]
    rows.append([*map(Fraction, model.initial.toarray()[0]), Fraction(0)])
    for state in np.flatnonzero(~stops):
        row, rows[state] = rows[state], [0] * (n + 1)
        row[state] = 0
        for other in rows:
            if other[state]:
                if not any(row[:n]):
                    return None, None
                part, other[state] = other[state] / sum(row[:n]), 0
                other[:] = [mine + part * theirs for mine, theirs in zip(other, row, strict=True)]
    return np.array(rows[n][:n], dtype=object), rows[n][n]


def _long_run(model, values):
    """The expectation at a time far beyond every time scale, as a discounted mean."""
    n, ending = model.n_states, 2.0**-700
    rates = np.zeros((n + 1, n + 1))
    rates[:n, :n], rates[:n, n] = model.transition.toarray(), ending
    np.fill_diagonal(rates, 0)
    killed = sr.Model(rates, continuous=True, initial=np.append(model.initial.toarray(), 0))
    return _absorbed(killed, np.arange(n + 1) == n, np.append(values, 0))[1] * Fraction(ending)


def answers(model, multi_time=True):
    """Long-run expectations, and for multi-time the chance of the goal and the cost to an end."""
    outputs = {**model.labels, **model.rewards}
    values = [_long_run(model, outputs[name]) for name in ("goal", "cost")]
    if multi_time:
        masses, cost = _absorbed(model, model.labels["end"], model.rewards["cost"])
        values += [np.inf] * 2 if masses is None else [masses[model.labels["goal"]].sum(), cost]
    return np.array(values, dtype=float)
