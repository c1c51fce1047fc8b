"""Random models that a given format can hold, and a comparison of two models."""

import json
import tarfile

import numpy as np
from scipy.sparse import csr_array

import sparsered as sr
from sparsered.io.formats._table import BY_ENDING, BY_NAME
from sparsered.io.storage import write_tar

AWKWARD = ["NA", "007", "a,b", 'say "hi"', "two\nlines", "=1+1", "é;ü", " pad ", "-x", "#1", "'q"]


def ending(format):
    by_format = {name: suffix for suffix, name in BY_ENDING.items()}
    stem = {"scipy": "npz", "storm": "prism", "mrmc": "prism"}.get(format, format.split("-")[0])
    return by_format[stem]


def _stochastic(random, n_rows, n_columns):
    rows = random.random((n_rows, n_columns)) * (random.random((n_rows, n_columns)) < 0.5)
    rows *= 10.0 ** random.choice([0, 0, 0, -8, -40], rows.shape)
    rows[np.arange(n_rows), random.integers(n_columns, size=n_rows)] += 0.1
    return rows / rows.sum(axis=1, keepdims=True)


def random_model(seed, format, n=None):
    random, holds = np.random.default_rng(seed), BY_NAME[format].holds
    n = n or int(random.integers(1, 10))
    continuous = bool(random.integers(2)) and n > 1
    transition = _stochastic(random, n, n)
    if continuous:
        transition = 7 * transition + np.roll(np.eye(n), 1, axis=1) * random.random()
    fields = {"continuous": continuous}
    if "initial distributions" in holds:
        fields["initial"] = _stochastic(random, 2, n)
        if "an emission" in holds:
            fields["emission"] = _stochastic(random, n, 3)
    elif "initial states" in holds:
        fields["initial"] = np.eye(n)[np.unique(random.integers(n, size=2))]
    if "labels" in holds:
        fields["labels"] = {"up": np.arange(n) == random.integers(n), "odd": np.arange(n) % 2 == 0}
        fields["rewards"] = {"cost": random.random(n)}
        fields["transition_rewards"] = {"cost": random.random(n), "toll": random.random(n)}
    if "state names" in holds and n <= len(AWKWARD) and random.integers(2):
        fields["state_names"] = random.permutation(AWKWARD)[:n].tolist()
        if BY_NAME[format].module == "_prism":
            fields["state_names"] = [f"({state - 1},true)" for state in range(n)]
            fields["variables"] = {"x": np.arange(n) - 1, "up": np.ones(n, bool)}
    if format == "prism-old":  # Its rewards have numbers for names.
        fields["rewards"] = {"1": fields["rewards"]["cost"]}
        fields["transition_rewards"] = dict(zip("12", random.random((2, n)), strict=True))
    return sr.Model(csr_array(transition), **fields)


def assert_same(found, expected, rtol=0.0):
    """Rewards per jump are stored divided by the exit rate, so they may move by a rounding."""
    for name in ("continuous", "state_names", "symbol_names"):
        assert getattr(found, name) == getattr(expected, name)
    for name in ("transition", "emission", "initial"):
        first, second = getattr(found, name), getattr(expected, name)
        assert (first is None) == (second is None)
        if first is not None:
            np.testing.assert_allclose(first.toarray(), second.toarray(), rtol=rtol, atol=0)
    for name, slack in (("labels", 0), ("rewards", rtol), ("transition_rewards", rtol + 1e-15)):
        first, second = getattr(found, name), getattr(expected, name)
        assert first.keys() == second.keys()
        for key, values in first.items():
            np.testing.assert_allclose(values, second[key], rtol=slack, atol=0)
    assert listed(found) == listed(expected)


def listed(model):
    return {name: values.tolist() for name, values in model.variables.items()}


def umb_files(path):
    """The files in a UMB archive, with ``index.json`` parsed."""
    with tarfile.open(path) as tar:
        files = {member.name: tar.extractfile(member).read() for member in tar if member.isreg()}
    return files | {"index.json": json.loads(files["index.json"])}


def write_umb(path, files):
    with open(path, "wb") as stream:
        write_tar(
            stream, (files | {"index.json": json.dumps(files["index.json"]).encode()}).items()
        )
    return path
