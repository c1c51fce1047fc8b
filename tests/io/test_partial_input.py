"""Files that leave something out, which is then read rightly or refused."""

import numpy as np
import pytest

import sparsered as sr
from tests.io.models import umb_files, write_umb


def rate_earned(folder, transitions, rewards):
    for suffix, lines in ((".tra", [*transitions, "1 0 1"]), (".trew", rewards)):
        (folder / f"m{suffix}").write_text("\n".join([f"2 {len(lines)}", *lines, ""]))
    return sr.load(folder / "m.tra", continuous=True).transition_rewards[""][0]


@pytest.mark.parametrize(
    ("transitions", "rewards", "expected"),
    [
        (["0 1 2 a", "0 1 3 c"], ["0 1 10", "0 1 1"], 23),
        (["0 1 2 a", "0 1 2 c"], ["0 1 10"], 20),
        (["0 1 2 a", "0 1 2 b", "0 1 2"], ["0 1 10", "0 1 1"], 22),
        (["0 1 2", "0 1 3"], ["0 1 10"], 50),
        (["0 1 2 a", "0 1 3 c"], ["0 1 0"], 0),
    ],
)
def test_rewards_of_a_pair_with_several_actions(tmp_path, transitions, rewards, expected):
    assert rate_earned(tmp_path, transitions, rewards) == pytest.approx(expected)


@pytest.mark.parametrize("second", ["0 1 3 c", "0 1 3"])
def test_a_reward_that_either_action_could_earn_is_refused(tmp_path, second):
    with pytest.raises(sr.FormatError, match=r"from state 0 to state 1.*their actions"):
        rate_earned(tmp_path, ["0 1 2 a", second], ["0 1 10"])


@pytest.fixture
def foreign_umb(tmp_path):
    ones = {"one": [1, 1]}
    model = sr.Model(np.eye(2), initial=0, labels=ones, transition_rewards=ones, variables=ones)
    sr.save(model, tmp_path / "m.umb", format="umb-storm")
    files = umb_files(tmp_path / "m.umb")
    del files["index.json"]["file-data"]
    return files


@pytest.mark.parametrize(
    ("part", "field"),
    [("/aps/", "labels"), ("/rewards/", "transition_rewards"), ("valuations", "variables")],
)
def test_an_absent_umb_file_means_zeros(tmp_path, foreign_umb, part, field):
    files = {name: data for name, data in foreign_umb.items() if part not in name}
    with pytest.warns(sr.Notice, match="0 or false everywhere"):
        model = sr.load(write_umb(tmp_path / "m.umb", files))
    assert getattr(model, field)["one"].tolist() == [0, 0]


@pytest.mark.parametrize("part", ["target", "probability", "initial"])
def test_a_umb_file_without_its_chain_is_refused(tmp_path, foreign_umb, part):
    files = {name: data for name, data in foreign_umb.items() if part not in name}
    with pytest.raises(sr.FormatError, match=f"{part}.bin is missing"):
        sr.load(write_umb(tmp_path / "m.umb", files))


def test_a_cut_between_the_files_of_a_umb_is_no_omission(tmp_path, foreign_umb):
    whole = write_umb(path := tmp_path / "m.umb", foreign_umb).read_bytes()
    for size in range(512, len(whole) - 1024 - 512, 256):
        path.write_bytes(whole[:size])
        with pytest.raises(sr.FormatError):
            sr.load(path)
