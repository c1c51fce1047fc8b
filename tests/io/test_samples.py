"""Files that PRISM, Storm and MRMC wrote, and ours in Storm."""

import numpy as np
import pytest

import sparsered as sr

DICE = 13, 20, False, {"end": 6, "six": 1}
CLUSTER = 276, 1120, True, {"minimum": 132, "premium": 64}
# States, transitions, whether it is a CTMC, and the states with each label. Transitions are counted
# without zeros and a CTMC's self-loops, and with the loops that make a state absorbing.
SAMPLES = {
    "prism-new/dice.pm.tra": DICE,
    "prism-new/dice.pexp.xz": DICE,
    "prism-new/dice.tra.gz": DICE,
    "prism-old/dice.pm.tra": DICE,
    "prism-rows/dice.pm.rows.tra": DICE,
    "mrmc/dice.pm.mrmc.tra": DICE,
    "prism-new/cluster.sm.tra": CLUSTER,
    "prism-new/cluster.sm.exact.tra": CLUSTER,
    "prism-new/cluster.sm.pexp": CLUSTER,
    "prism-old/cluster.sm.tra": CLUSTER,
    "prism-rows/cluster.sm.rows.tra": CLUSTER,
    "drn/cluster2.drn": CLUSTER,
    "mrmc/cluster.sm.mrmc.tra": CLUSTER,
    "prism-new/lec3.pm.tra": (6, 9, False, {}),
    "prism-new/badge.pepa.tra": (72, 240, True, {}),
    "prism-new/dtmc-deadlocks-fixed.tra": (6, 8, False, {"deadlock": 3}),
    "prism-old/dtmc-deadlocks.tra": (6, 8, False, {}),
    "prism-old/poll2.tra": (12, 22, True, {"idle1": 5, "idle12": 2, "serve1": 2}),
    "storm/die.tra": (13, 20, False, {"done": 6, "one": 1, "six": 1}),
    "storm/dtmc_general.tra": (8, 16, False, {"four": 3, "one": 5, "three": 2, "two": 3}),
    "storm/pctl_general.tra": (12, 22, False, {"phi": 3, "psi": 0, "smth": 1}),
    "storm/ctmc.tra": (12, 19, True, {}),
    "drn/brp-16-2.drn.gz": (677, 867, False, {"deadlock": 35}),
    "drn/brp-16-2.drn.xz": (677, 867, False, {"deadlock": 35}),
    "mrmc/dtmrm1.tra": (4, 10, False, {"a": 3, "b": 1, "c": 1}),
    "mrmc/mobile.tra": (9, 24, True, {"callidle": 2, "doze": 1, "notcallidleordoze": 0}),
    "mrmc/bscc02.tra": (7, 9, True, {"a1": 1, "a7": 1}),
    "mrmc/tmr/test.tra": (5, 11, True, {"Sup": 2, "failed": 3, "vdown": 1}),
    "umb/polling2.umb": (12, 22, True, {"target": 4}),
    "umb/simple1.umb": (2, 1, True, {"deadlock": 1}),
    "umb/simple2.umb": (5, 6, True, {}),
}


@pytest.fixture
def samples(shared):
    return shared / "formats" / "samples"


@pytest.mark.parametrize("name", SAMPLES)
def test_contents(samples, name):
    labels = SAMPLES[name][3]
    model = sr.load(samples / name)
    assert (model.n_states, model.n_transitions, model.continuous) == SAMPLES[name][:3]
    assert {label: model.labels[label].sum() for label in labels} == labels


def test_rewards(samples):
    for name in ("prism-new/dice.pm.tra", "prism-rows/dice.pm.rows.tra", "storm/die.tra"):
        model = sr.load(samples / name)
        (flips,) = model.transition_rewards.values()
        only = model.replace(rewards={}, transition_rewards={"flips": flips})
        end = "done" if "done" in model.labels else "end"
        assert sr.expected_reward(only, "flips", until=end) == pytest.approx(11 / 3)
    for name, rewards in (("polling2", {"served", "waiting"}), ("simple2", {"rew1", "rew2"})):
        model = sr.load(samples / "umb" / f"{name}.umb")
        assert {*model.rewards, *model.transition_rewards} == rewards


@pytest.mark.parametrize("name", ["robot.tra", "two_dice.drn"])
def test_mdps_are_refused(samples, name):
    with pytest.raises(sr.FormatError, match=f"{name}.*MDP"):
        sr.load(samples / "refuse" / name)


def test_the_cluster_reduces_alike_from_every_format(samples):
    models = [sr.load(samples / name) for name, known in SAMPLES.items() if known is CLUSTER]
    sizes = {sr.reduce(model, observe=["minimum", "premium"]).model.n_states for model in models}
    assert len(sizes) == 1 and sizes.pop() < 276


@pytest.mark.parametrize("format", ["umb", "umb-gzip", "umb-xz", "drn", "storm"])
@pytest.mark.parametrize("continuous", [False, True])
def test_storm_gets_the_originals_values(tmp_path, format, continuous):
    stormpy = pytest.importorskip("stormpy")
    model = sr.gallery.machines(3, 1) if continuous else sr.gallery.hypercube(4)
    (label,) = model.labels
    gains = np.random.default_rng(0).random((2, model.n_states))
    model = model.replace(rewards={"r": gains[0]}, transition_rewards={"r": gains[1]})
    path = tmp_path / f"m.{'tra' if format == 'storm' else format[:3]}"
    sr.save(model, path, format=format)
    if format == "storm":
        theirs = stormpy.build_model_from_explicit(
            path,
            tmp_path / "m.lab",
            state_rewards=tmp_path / "m.r.state.rew",
            transition_rewards=tmp_path / "m.r.trans.rew",
        )
    else:
        theirs = getattr(stormpy, f"build_model_from_{format[:3]}")(str(path))
    queries = [(f'F "{label}"', {"until": label}), ("C<=3", {"up_to": 3})]
    if continuous and format == "storm":  # Storm 2.0 cannot sum such rewards up to a time.
        queries.pop()
    for query, options in queries:
        answers = stormpy.model_checking(theirs, stormpy.parse_properties(f"R=? [ {query} ]")[0])
        expected = sr.expected_reward(model, "r", **options)
        assert answers.get_value(theirs.initial_states[0]) == pytest.approx(expected, rel=1e-4)
