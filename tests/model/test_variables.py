"""State variables: how a model holds them, and what becomes of them in a reduction."""

import pickle

import numpy as np
import pytest

import sparsered as sr
from sparsered.model import shared_by_blocks


def fork(**changes):
    """States 1 and 2 are alike. They share ``depth`` and ``done``, but not ``side``."""
    return sr.Model(
        [[0, 0.5, 0.5, 0], [0, 0, 0, 1], [0, 0, 0, 1], [0, 0, 0, 1]],
        initial=0,
        labels={"end": [0, 0, 0, 1]},
        variables={
            "depth": [0, 1, 1, 2],
            "side": [0, -0.5, 0.5, 0],
            "done": [False, False, False, True],
        },
    ).replace(**changes)


def as_lists(variables):
    return {name: values.tolist() for name, values in variables.items()}


@pytest.mark.parametrize(
    ("values", "dtype"),
    [
        ([True, False], "bool"),
        ([-128, 127], "int8"),
        (np.array([0, 128], dtype=np.uint8), "int16"),
        ([-32769, 0], "int32"),
        ([0, 2**63 - 1], "int64"),
        (np.array([0.5, 1], dtype=np.float32), "float64"),
    ],
)
def test_variables_are_compact_copies_that_cannot_change(values, dtype):
    given = np.array(values)
    held = sr.Model(np.eye(2), variables={"x": given}).variables["x"]
    assert (held.dtype, held.tolist()) == (dtype, given.tolist())
    assert not held.flags.writeable
    assert not np.shares_memory(held, given)


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ([1], "one value for each of 2 states"),
        (["a", "b"], "real numbers"),
        ([0, np.nan], "is nan at state 1"),
        (np.array([0, 2**63], dtype=np.uint64), "64-bit"),
    ],
)
def test_bad_variables_are_refused(values, message):
    with pytest.raises(sr.ModelError, match=f"variable 'x'.*{message}"):
        sr.Model(np.eye(2), variables={"x": values})


def test_replace_keeps_variables_while_the_states_stay():
    assert as_lists(fork(transition=np.eye(4)).variables) == as_lists(fork().variables)
    assert not fork(transition=np.eye(2), initial=0, labels=None).variables
    assert not fork(variables=None).variables


@pytest.mark.parametrize("shrink", [sr.lump, sr.reduce])
def test_a_result_keeps_what_its_blocks_share_and_remembers_the_rest(shrink):
    result = shrink(fork())
    assert as_lists(result.model.variables) == {"depth": [0, 1, 2], "done": [False, False, True]}
    twice = result.then(sr.lump(result.model, observe=[]))
    assert not twice.model.variables
    for each in (result, twice, pickle.loads(pickle.dumps(twice))):
        assert as_lists(each.original_variables) == as_lists(fork().variables)


def test_one_odd_state_among_many_drops_a_variable_unless_it_is_dropped_itself():
    blocks = np.arange(10_000) % 2
    odd = blocks.copy()
    odd[5_000] = 7
    assert list(shared_by_blocks({"odd": odd, "even": blocks}, blocks, np.arange(2))) == ["even"]
    blocks[5_000] = -1
    assert as_lists(shared_by_blocks({"odd": odd}, blocks, np.arange(2))) == {"odd": [0, 1]}


@pytest.mark.parametrize("name", ["model.npz", "model.json"])
def test_files_keep_values_and_types(tmp_path, name):
    model = fork(variables={**fork().variables, "big": [0, 1, 2, 2**63 - 1], "one": [1.0] * 4})
    sr.save(model, tmp_path / name)
    found = sr.load(tmp_path / name).variables
    assert as_lists(found) == as_lists(model.variables)
    assert [v.dtype for v in found.values()] == [v.dtype for v in model.variables.values()]


def test_a_saved_result_keeps_the_originals_variables_and_its_conditions(tmp_path):
    sr.save(sr.lump(fork(), observe={"deep": "depth=2"}), tmp_path / "result.npz")
    result = sr.load_reduction(tmp_path / "result.npz")
    assert as_lists(result.original_variables) == as_lists(fork().variables)
    verdict = sr.equivalent(fork(), result)
    assert (verdict.proved, verdict.ignored) == (True, ("end",))


def test_the_map_has_a_column_for_each_variable(tmp_path):
    model = fork(variables={**fork().variables, "block": [3, 2, 1, 0], "=a,b": [0] * 4})
    sr.io.save_map(sr.lump(model), path := tmp_path / "map.csv")
    lines = path.read_text().splitlines()
    assert lines[0] == 'state,block,weight,depth,side,done,block (variable),"\'=a,b"'
    assert lines[2] == "1,1,0.5,1,-0.5,false,2,0"
    assert sr.io.load_partition(path, model).tolist() == [0, 1, 1, 2]


def test_states_are_named_with_their_variables():
    model, shown = fork(), "0 (depth=0, side=0.0, done=false)"
    assert shown in str(sr.explain(model, 0, 1))
    assert shown in str(sr.check_lumpability(model, [0, 0, 0, 1]).witness)
    assert shown in str(sr.equivalent(model, fork(initial=1)).witness)


def test_the_report_shows_variables_and_new_labels(tmp_path):
    pytest.importorskip("matplotlib")
    sr.write_report(fork(), sr.lump(fork(), observe={"deep": "depth=2"}), tmp_path / "page.html")
    assert "1 (depth=1, side=-0.5, done=false)" in (tmp_path / "page.html").read_text("utf-8")
