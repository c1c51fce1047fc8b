"""The commands that take a user's own groups, and what the summary says of lost states."""

from pathlib import Path

import pytest

import sparsered as sr

JOIN = ",p,q,r,s\np,0.6,0.3,0.1,0\nq,0.2,0.2,0.5,0.1\nr,0,0.1,0.8,0.1\ns,0.7,0,0,0.3\n"


@pytest.fixture(autouse=True)
def join(cli):
    Path("join.csv").write_text(JOIN)


def test_an_unlumpable_group_gives_a_table_that_is_marked_approximate(cli):
    done = cli("quotient join.csv -b r,s --weights stationary -o small.csv --verify")
    assert done.status == 0 and "4 -> 3 states" in done.out
    assert "within its error bound" in done.out and "approximate" in done.err
    assert sr.stationary_distribution(sr.load("small.csv"))[2] == pytest.approx(0.6025, abs=5e-5)
    assert cli("quotient join.csv -b r,s --json").facts["approximate"]


def test_a_lumpable_group_is_exact_and_keeps_its_name(cli):
    done = cli("quotient bare.npz --group wet=rain,snow -o small.csv --verify --json")
    assert (done.facts["approximate"], done.facts["verification"]["proved"]) == (False, True)
    assert sr.load("small.csv").state_names == ("wet", "nice")


def test_a_state_whose_name_has_an_equals_sign_names_no_group(cli):
    sr.save(sr.load("bare.npz").replace(state_names=["x=0", "x=1", "x=2"]), "x.npz")
    for block, name in ("x=0,x=2", "x=0"), ("even=x=0,x=2", "even"), ("even:=0,2", "even"):
        assert cli("quotient x.npz -o small.npz -b", block).status == 0
        assert sr.load("small.npz").state_names == (name, "x=1")


@pytest.mark.parametrize(
    ("text", "name"),
    [
        ("r,s\n", "r"),
        ("2 3\n", "r"),
        ("p\nr,s\n", "r"),
        ("far,r,s\n", "far"),
        ("far: r s\n", "far"),
        ("far,r\nfar,s\n", "far"),
        ("r,far\ns,far\n", "far"),
        ("r,s\ns,s\n", "s"),
        ("r,0\ns,0\n", "r"),
        ("p,\nq,\nr,0\ns,0\n", "r"),
        ("state,group\nr,far\ns,far\n", "far"),
        ("group;state\nfar;r\nfar;s\n", "far"),
        ("state,group\np,\nq,\nr,far\ns,far\n", "far"),
        ("state,block,weight\nr,7,1\ns,7,1\n", "r"),
        ("0\n1\n2\n2\n", "r"),
        ("0,1,2,2\n", "r"),
        ('[["r", "s"]]', "r"),
        ('{"far": ["r", "s"]}', "far"),
        ('{"0": ["r", "s"]}', "r"),
        ('{"r": "far", "s": "far"}', "far"),
    ],
)
def test_every_form_of_a_file_of_groups(cli, text, name):
    Path("groups.txt").write_text(text)
    assert cli("quotient join.csv groups.txt -o small.npz").status == 0
    result = sr.load_reduction("small.npz")
    assert (result.blocks.tolist(), result.model.state_names) == ([0, 1, 2, 2], ("p", "q", name))
    done = cli("check join.csv groups.txt --json")
    assert (done.status, done.facts["blocks"]) == (1, 3)


@pytest.mark.parametrize(
    "text",
    [
        "r,1\ns,3\n",
        "state,weight\ns,0.75\nr,0.25\np,0\n",
        "state;block;weight\nr;2;0,25\ns;2;0,75\n",
        "5\n5\n1\n3\n",
        "weight\n5\n5\n1\n3\n",
        "0.5,0.5,0.1,0.3\n",
        "[0.5, 0.5, 0.1, 0.3]",
        '{"s": 3, "r": 1}',
    ],
)
def test_every_form_of_a_file_of_weights(cli, text):
    Path("weights.txt").write_text(text)
    assert cli("quotient join.csv -b r,s --weights weights.txt -o small.npz").status == 0
    assert sr.load_reduction("small.npz").weights == pytest.approx([1, 1, 0.25, 0.75])


@pytest.mark.parametrize("saved", ["map.csv", "first.npz"])
def test_a_saved_result_gives_its_groups_and_weights_again(cli, saved):
    cli("quotient join.csv -b r,s --weights stationary -o first.npz --map map.csv")
    assert cli(f"quotient join.csv {saved} --weights {saved} -o again.npz").status == 0
    first, again = (sr.load(f"{name}.npz").transition.toarray() for name in ("first", "again"))
    assert again == pytest.approx(first)


@pytest.mark.parametrize(
    ("arguments", "text", "message"),
    [
        ("", "", "partition once"),
        ("-b far=", "", "lists no state"),
        ("-b r,t", "", "'t'"),
        ("-b r,s --weights steady", "", "equal, stationary or a file"),
        (
            "-b r,s --weights in.csv",
            "r,1\nq,1\n",
            "in.csv: state 3 ('s') is in a group, but has no",
        ),
        ("-b r,s --weights in.csv", "r,1\ns,much\n", "much"),
        ("-b r,s --weights in.csv", "[1, 2]", "2 weight(s) for 4 states"),
        ("-b r,s --weights in.csv -o in.csv", "r,1\ns,1\n", "also an input"),
        ("in.csv", "state,group\nr,far\nt,far\n", "'t' is no state"),
        ("in.csv", "r,s\ns\n", "more than once"),
        ("in.csv", "r\ns\n", "2 row(s) for 4 states"),
        ("in.csv", "r,t\n", "'t' is no state"),
        ("in.csv", "state\nq\nr\ns\n", "neither a group for each state"),
        ("in.csv", "far,r,s,t\n", "neither a group for each state"),
        ("in.csv", "r,t,s\n", "in.csv"),
    ],
)
def test_bad_groups_and_weights(cli, arguments, text, message):
    Path("in.csv").write_text(text)
    done = cli(f"quotient join.csv {arguments}")
    assert done.status == 2 and message in done.err


def test_groups_and_weights_from_a_workbook(cli):
    book = pytest.importorskip("openpyxl").Workbook()
    for row in ("state", "group", "weight"), ("r", "far", 1), ("s", "far", 3):
        book.active.append(row)
    book.save("groups.xlsx")
    assert cli("quotient join.csv groups.xlsx --weights groups.xlsx -o small.npz").status == 0
    result = sr.load_reduction("small.npz")
    assert (result.model.state_names[2], result.weights[3]) == ("far", 0.75)


def test_groups_whose_names_look_alike_get_a_notice(cli):
    Path("groups.csv").write_text("state,group\nr,far\ns,Far\n")
    assert "'far' and 'Far' differ only in case" in cli("quotient join.csv groups.csv").err


def test_check_leaves_unlisted_states_alone(cli):
    assert cli("check oz.npz -b rain,snow").status == 0
    assert cli("check bare.npz -b rain,snow --kind weighted --weights stationary").status == 0


def test_the_summary_counts_dropped_states_apart_from_merged_ones(cli):
    rows = [[0.5, 0.5, 0, 0], [0.3, 0.7, 0, 0], [0.1, 0, 0.4, 0.5], [0, 1, 0, 0]]
    model = sr.Model(rows, initial=0, labels={"a": [0, 1, 0, 0]})
    sr.save(model, "unreachable.json")
    assert "2 unreachable states were dropped, and none" in cli("reduce unreachable.json").out
    for arguments, counts in [
        ("reduce unreachable.json", (2, 0)),
        ("reduce oz.npz", (0, 1)),
        ("lump unreachable.json --kind weighted", (2, 0)),
    ]:
        facts = cli(f"{arguments} --json").facts
        assert (facts["dropped"], facts["merged"]) == counts
    Path("groups.json").write_text("[0, 0, -1, -1]")
    assert "dropped, and merging removed 1 more" in cli("quotient unreachable.json groups.json").out
    assert "dropped" not in cli("reduce oz.npz").out
