"""Other packages' objects as arguments of Model."""

import pytest

import sparsered as sr

pd = pytest.importorskip("pandas")
NAMES = ["rain", "nice", "snow"]
REVERSED = [[0.25, 0.25, 0.5], [0.5, 0, 0.5], [0.5, 0.25, 0.25]]


@pytest.mark.parametrize("column", ["{}", "to {}"])
def test_a_frame_goes_by_its_names(column):
    frame = pd.DataFrame(REVERSED, index=NAMES, columns=list(map(column.format, NAMES[::-1])))
    for model in sr.Model(frame), sr.interop.from_pandas(frame):
        assert model.state_names == tuple(NAMES)
        assert model.transition.toarray().tolist() == [row[::-1] for row in REVERSED]


def test_a_series_goes_by_its_names():
    frame = pd.DataFrame(REVERSED, index=NAMES, columns=NAMES)
    given = pd.Series({"snow": 0.75, "rain": 0.25, "nice": 0})
    model = sr.Model(frame, initial=given, rewards={"cost": given})
    assert model.initial.toarray()[0].tolist() == model.rewards["cost"].tolist() == [0.25, 0, 0.75]


def test_a_mistyped_name_makes_no_new_state():
    frame = pd.DataFrame(REVERSED, index=["rainy", "nice", "snow"], columns=NAMES)
    with pytest.raises(sr.ModelError, match=r"'rainy'.*'rain'.*position"):
        sr.interop.from_pandas(frame)
    assert sr.interop.from_pandas(frame, match="position").n_states == 3
    with pytest.warns(sr.Notice, match="matched by position"):
        assert sr.Model(frame).n_states == 3


def test_a_crosstab_may_have_a_start_and_an_end():
    visits = pd.Series(["start", "a", "b", "a", "stop"])
    table = pd.crosstab(visits[:-1].to_numpy(), visits[1:].to_numpy())
    assert sr.interop.from_pandas(table, counts=True).state_names == ("a", "b", "start", "stop")


def test_other_objects_are_pointed_to_their_converter():
    with pytest.raises(sr.ModelError, match="from_pandas"):
        sr.Model(pd.DataFrame({"source": ["a"], "target": ["a"], "p": [1.0]}))
    with pytest.raises(sr.ModelError, match=r"sparsered\.load"):
        sr.Model("weather.csv")
    with pytest.raises(sr.ModelError, match="from_networkx"):
        sr.Model(pytest.importorskip("networkx").DiGraph([(0, 0)]))


def test_rows_without_names_take_those_of_the_columns():
    assert sr.Model(pd.DataFrame(REVERSED, columns=["s0", "s1", "s2"])).state_names[1] == "s1"
