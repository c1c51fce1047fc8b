"""Which row of a table is which column, and which files hold more than one table."""

from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import sparsered as sr
from sparsered._support import collect_notices
from sparsered.model import without_affixes

SHAPES = Path(__file__).parent / "shapes"
BANDS = [[0.62, 0.31, 0.07], [0.14, 0.58, 0.28], [0.09, 0.26, 0.65]]


@pytest.fixture
def load(tmp_path):
    def from_text(text, **options):
        (tmp_path / "t.csv").write_text(text, encoding="utf-8")
        return sr.load(tmp_path / "t.csv", **options)

    return from_text


def table(rows, columns, values=BANDS):
    lines = [
        ["", *columns],
        *([name, *map(str, row)] for name, row in zip(rows, values, strict=True)),
    ]
    return "".join(",".join(line) + "\n" for line in lines)


@pytest.mark.parametrize(
    "name", ["prefix-underscore", "prefix-columns-only", "prefix-other-words", "two-name-columns"]
)
def test_ordinary_headings(name):
    model = sr.load(SHAPES / f"{name}.csv")
    assert model.state_names == ("Low", "Mid", "High")
    assert model.transition.toarray().tolist() == BANDS


@pytest.mark.parametrize("names", [("Low", "Mid", "High"), ("s1", "s2", "s3"), ("AAA", "AA", "A")])
@pytest.mark.parametrize(
    ("row", "column"),
    [
        ("{} (t)", "{} (t+1)"),
        ("{}_2019", "{}_2020"),
        ("from{}", "to{}"),
        ("{}", "next.{}"),
        ("von {} aus", "nach {} hin"),
        ("{} ->", "-> {}"),
        ("{}", "P({})"),
    ],
)
def test_affixes_go_and_the_columns_may_have_any_order(load, names, row, column):
    order = [2, 0, 1]
    columns = [column.format(names[k]) for k in order]
    with pytest.warns(sr.Notice, match="were taken for the state"):
        model = load(table(map(row.format, names), columns, np.array(BANDS)[:, order]))
    assert model.state_names == names
    assert model.transition.toarray().tolist() == BANDS


@given(
    st.lists(st.text("abc", min_size=1, max_size=3), min_size=2, max_size=5, unique=True),
    st.lists(st.text("XY_ ", max_size=3), min_size=4, max_size=4),
    st.randoms(),
)
def test_affixes_never_change_which_row_is_which_column(names, affixes, random):
    shuffled = random.sample(names, len(names))
    rows, columns = without_affixes(
        [affixes[0] + name + affixes[1] for name in names],
        [affixes[2] + name + affixes[3] for name in shuffled],
    )
    assert [rows.index(column) for column in columns] == [names.index(n) for n in shuffled]


def test_short_column_names_are_refused_until_the_caller_chooses():
    path = SHAPES / "short-column-names.csv"
    with pytest.raises(
        sr.FormatError, match=r"'Larva', 'Pupa', 'Adult'.*'L', 'P'.*--match position"
    ):
        sr.load(path)
    model = sr.load(path, match="position")
    assert model.state_names == ("Egg", "Larva", "Pupa", "Adult")
    assert model.transition[3, 0] == 0.15
    assert sr.load(path, match="name").n_states == 7


def test_a_typo_is_named(load):
    with pytest.raises(sr.FormatError, match=r"'rainy'.*'rain'"):
        sr.load(SHAPES / "row-typo.csv")
    with pytest.raises(sr.FormatError, match=r"'Hihg'.*'High'"):
        load(table(["Low", "Mid", "Hihg"], ["High", "Low", "Mid"]))


def test_a_square_table_grows_only_with_a_notice_that_names_the_states(load):
    with collect_notices() as notices:
        model = load(table(["visit", "cart", "pay"], ["cart", "pay", "done"]))
    assert model.state_names == ("visit", "cart", "pay", "done")
    assert "3 rows make 4 states" in notices[0] and "state 'done'" in notices[1]


def test_a_code_beside_the_name_is_set_aside(load):
    model = load("code,name,L,M\nL,Low,0.5,0.5\nM,Mid,0.1,0.9\n")
    assert (model.state_names, model.transition[1, 0]) == (("L", "M"), 0.1)


def test_look_alike_states_get_a_notice(load):
    with pytest.warns(sr.Notice, match="Unicode spelling"):
        assert load("from,to,p\ncaf\u00e9,b,1\nb,cafe\u0301,1\n").n_states == 3


def test_two_tables_are_named_and_one_can_be_picked(load):
    with pytest.raises(sr.FormatError, match=r"holds two tables.*--table"):
        sr.load(SHAPES / "two-tables.csv")
    assert sr.load(SHAPES / "two-tables.csv", table="2").transition.toarray().tolist() == BANDS
    one = table("abc", "abc")
    beside = "".join(f"{line},,{line}\n" for line in one.splitlines())
    for text in (f"Men\n{one}\nWomen\n{one}", one + one, beside):
        with pytest.raises(sr.FormatError, match="two tables"):
            load(text)


def test_a_typo_below_an_empty_row_is_no_second_table(load):
    with pytest.raises(sr.FormatError, match=r"line 5.*0.x"):
        load("from,to,p\na,a,0.5\na,b,0.5\n\nb,a,0.x5\nb,b,0.5\n")


@pytest.mark.parametrize(
    "text",
    [
        ",TO_B,TO_A\nfrom_a,0.25,0.75\nfrom_b,1,0\n",
        ",a,b,Remarks\na,0.75,0.25,checked\nb,0,1,\n",
        ",,To,\n,,a,b\nFrom,a,0.75,0.25\n,b,0,1\n",
    ],
)
def test_spreadsheet_habits(load, text):
    model = load(text)
    assert model.state_names == ("a", "b")
    assert model.transition.toarray().tolist() == [[0.75, 0.25], [0, 1]]


def test_a_bad_cell_does_not_cost_its_column(load):
    with pytest.raises(sr.FormatError, match="'6o' is not a number"):
        load(",a,b,c\na,6o,31,7\nb,14,58,28\nc,9,26,65\n", counts=True)


def test_margins_that_count_from_0_and_from_1(load):
    with pytest.raises(sr.FormatError, match="position"):
        load(table("012", "123"))
    assert load(table("012", "123"), match="position").transition.toarray().tolist() == BANDS


COUNTS = np.array([[124, 62, 14], [7, 29, 14], [9, 26, 65]])
STATES = ["Low", "Mid", "High"]


def with_totals(values, row, column, first=False):
    rows, columns = STATES + [row] * bool(row), STATES + [column] * bool(column)
    if column:
        values = np.c_[values, values.sum(axis=1)]
    if row:
        values = np.r_[values, [values.sum(axis=0)]]
    if first:
        rows, columns = np.roll(rows, bool(row)), np.roll(columns, bool(column))
        values = np.roll(values, (bool(row), bool(column)), axis=(0, 1))
    return table(rows, columns, values)


@pytest.mark.parametrize("first", [False, True])
@pytest.mark.parametrize(
    "names", [("Total", "Total"), ("Column total", "row_sum"), ("Summe", "Summe"), ("", "n")]
)
def test_totals_are_no_states(load, names, first):
    with pytest.warns(sr.Notice, match="holds totals"):
        model = load(with_totals(COUNTS, *names, first), counts=True)
    assert model.state_names == tuple(STATES)
    assert model.transition.toarray().tolist() == BANDS


@pytest.mark.parametrize("last", [[1, 1, 1], [200, 50, 100]])
@pytest.mark.parametrize("mean", [[], [[0.4, 0.33, 0.27, 1]]])
def test_totals_beside_shares_need_not_be_sums(load, last, mean):
    values = [*np.c_[BANDS, last], *mean]
    model = load(table(STATES + ["Total"] * len(mean), [*STATES, "Total"], values))
    assert model.transition.toarray().tolist() == BANDS


def test_sums_under_another_name_get_a_notice(load):
    with pytest.warns(sr.Notice, match="'Razem' is the sum of the others"):
        assert load(with_totals(COUNTS, "Razem", "Razem"), counts=True).n_states == 4


@pytest.mark.parametrize("name", ["all", "N", "other"])
def test_a_state_that_gets_half_of_each_row_is_no_total(load, name):
    values = [[0.2, 0.3, 0.5], [0.4, 0.1, 0.5], [0.25, 0.25, 0.5]]
    with collect_notices() as said:
        model = load(table(["a", "b", name], ["a", "b", name], values))
    assert model.transition.toarray().tolist() == values and not said


def test_the_cells_of_a_table_as_a_list_of_edges(load):
    cells = [
        f"from_{a},to_{b},{BANDS[i][k]}\n"
        for k, b in enumerate(STATES)
        for i, a in enumerate(STATES)
    ]
    text = "".join(["source,target,probability\n", *cells])
    with pytest.warns(sr.Notice, match="taken for the state 'Low'"):
        assert load(text).transition.toarray().tolist() == BANDS
    assert load(text, match="name").n_states == 6
    with pytest.warns(sr.Notice, match="'a' and 'a_done' are two states"):
        assert load("source,target\na,a_done\nb,b_done\n").n_states == 4


def test_the_name_of_the_rows_on_a_line_of_its_own(load):
    heading, *lines = table(STATES, STATES).splitlines()
    model = load("\n".join([f"next{heading}", "now,,,", *lines]))
    assert model.transition.toarray().tolist() == BANDS
