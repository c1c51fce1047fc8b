"""Weak lumping, against ordinary lumping and against Storm's weak bisimulation in the same run."""

import numpy as np
import pytest
from scipy.sparse import csr_array

import sparsered as sr
from sparsered import gallery
from tests.prism_suite import CASES, QVBS

MOST_RATIO = 10
# Storm needs over 300 seconds for nand, and most of a minute for brp.
STORM_ROUNDS = {"nand": 0, "brp": 1}


def strip(length, width):
    """A walk with uneven steps between a goal and a trap: one silent cycle that falls apart."""
    states = np.arange(length * width)
    along, across = np.divmod(states, width)
    sideways = states - (across > 0), states + (across < width - 1)
    ends = (along == 0) | (along == length - 1)
    targets = np.where(ends, states, [states - width, states + width, *sideways])
    masses = np.random.default_rng(0).uniform(1, 2, targets.shape)
    entries = (masses / masses.sum(axis=0)).ravel(), (np.tile(states, 4), targets.ravel())
    return sr.Model(csr_array(entries), labels={"goal": along == 0}, initial=len(states) // 2)


SHAPES = {
    "gallery nand": gallery.nand,
    "a silent line": lambda: strip(500_000, 1),
    "a silent strip": lambda: strip(25_000, 20),
    "a silent square": lambda: strip(700, 700),
}


def against_ordinary(watch, name, model):
    weak, result = watch.main(lambda: sr.lump(model, "weak"))
    ordinary, lumped = watch.beside(lambda: sr.lump(model), 4)
    size = result.model.n_states
    note = f"weak lumping of {name}: {size:,} states, {weak:.3f} s, {weak / ordinary:.1f}x ordinary"
    watch.record(note=note)
    assert size <= lumped.model.n_states and weak <= MOST_RATIO * ordinary
    return weak, size, note


@pytest.mark.parametrize("name", SHAPES)
def test_shapes(watch, name):
    against_ordinary(watch, name, SHAPES[name]())


@pytest.mark.parametrize("name", CASES | QVBS)
def test_public_suites(watch, chain, name):
    path, query = chain(name)
    import stormpy
    from stormpy.transformations import BisimulationType, perform_bisimulation

    model, theirs = sr.load(path), stormpy.build_model_from_umb(str(path))
    weak, size, note = against_ordinary(watch, name, model)
    # Storm has no weak bisimulation for the rewards of a CTMC.
    rewarded_ctmc = model.continuous and (model.rewards or model.transition_rewards)
    if rewarded_ctmc or not (rounds := STORM_ROUNDS.get(name, 3)):
        return
    queries, kind = stormpy.parse_properties(query), BisimulationType.WEAK
    storm, quotient = watch.beside(
        lambda: perform_bisimulation(theirs, queries, bisimulation_type=kind), rounds
    )
    watch.record(note=f"{note}; Storm: {quotient.nr_states:,} states, {storm:.3f} s")
    assert size <= quotient.nr_states
    assert weak < storm or model.n_transitions <= 100_000
