import math
from dataclasses import replace

import sparsered as sr


def test_verify_exits_with_its_verdict(cli):
    cli("lump cube.umb -o small.umb")
    same = cli("verify cube.umb small.umb --json")
    assert (same.status, same.facts["equivalent"], same.facts["witness"]) == (0, True, None)
    sr.save(sr.gallery.hypercube(3), "other.umb")
    differ = cli("verify cube.umb other.umb --json")
    assert differ.status == 1
    first, second = differ.facts["witness"]["probabilities"]
    assert first != second
    assert cli("verify cube.umb other.umb --quiet") == (1, "", "")
    assert "horizon of 2 steps" in cli("verify cube.umb other.umb --horizon 2").out


def test_verify_follows_what_a_saved_result_preserves(cli):
    sticky = sr.Model([[0.75, 0.25], [0.25, 0.75]], emission=[0, 1], initial=[0.5, 0.5])
    sr.save(sticky, "sticky.npz")
    assert "2 -> 1 state " in cli("reduce sticky.npz --preserve single-time -o one.npz").out
    assert cli("verify sticky.npz one.npz").status == 0
    assert cli("verify sticky.npz one.npz --preserve multi-time").status == 1
    assert cli("verify one.npz one.npz").status == 0


def test_verify_reads_the_second_with_the_options_only_if_asked(cli, tmp_path):
    (tmp_path / "a.csv").write_text(",x,y\nx,1,3\ny,2,2\n")
    (tmp_path / "b.csv").write_text(",x,y\nx,2,6\ny,5,5\n")
    assert cli("verify a.csv b.csv --counts --both").status == 0
    assert cli("verify a.csv b.csv --counts").status == 2
    assert cli("verify a.csv b.csv --ctmc").status == 1


def test_check_the_land_of_oz(cli):
    assert cli("check bare.npz -b rain,snow -b nice").status == 0
    done = cli("check bare.npz -b 0,1 -b 2 --json")
    assert (done.status, done.facts["defect"], done.facts["refinement_blocks"]) == (1, 0.25, 3)
    assert done.facts["witness"]["masses"] == [0.75, 0.5]


def test_the_refinement_that_check_offers_is_lumpable(cli):
    done = cli("check oz.npz -b rain,nice,snow --map finer.csv -o finer.npz")
    assert done.status == 1
    assert "2 blocks: {rain, snow} {nice}" in done.out
    assert cli("check oz.npz finer.csv").status == 0
    assert sr.load("finer.npz").n_states == 2


def test_explain(cli):
    merged = cli("explain oz.npz rain snow --json").facts
    assert (merged["merged"], merged["side"]) == (True, "observable")
    apart = cli("explain oz.npz 0 nice")
    assert apart.status == 0
    assert "stay apart" in apart.out
    assert not cli("explain oz.npz 0 nice --json").facts["merged"]


def test_explain_a_saved_result(cli, tmp_path):
    (tmp_path / "blocks.csv").write_text("state,block\nrain,0\nnice,1\nsnow,2\n")
    cli("lump oz.npz --partition blocks.csv -o same.npz")
    assert not cli("explain oz.npz rain snow --result same.npz --json").facts["merged"]


def test_a_name_goes_before_a_number(cli):
    sr.save(sr.load("oz.npz").replace(state_names=["1", "2", "3"]), "named.npz")
    assert cli("explain named.npz 1 3 --json").facts["states"] == [0, 2]


def test_verify_replays_a_saved_certificate(cli):
    assert "certificate holds" in cli("reduce cube.umb -o small.npz --verify").out
    facts = cli("verify cube.umb small.npz --json").facts
    assert (facts["proved"], facts["exact"]) == (True, False)
    result = sr.load_reduction("small.npz")
    sr.save(replace(result, certificate=()), "forged.npz")
    done = cli("verify cube.umb forged.npz")
    assert done.status == 1 and "The check fails because" in done.out


def test_exact_arithmetic_is_offered_for_simple_fractions(cli):
    assert "in exact arithmetic" in cli("lump cube.umb -o small.npz --verify --exact").out
    assert cli("verify cube.umb small.npz --exact --json").facts["exact"]
    sr.save(sr.Model([[0, math.pi], [1, 0]], emission=[0, 1], continuous=True), "pi.npz")
    done = cli("reduce pi.npz --verify --exact")
    assert done.status == 2 and "simple fractions" in done.err


def test_an_approximate_result_is_checked_against_its_bound(cli):
    rows = [[0.5, 0.25, 0.25], [0.5, 0, 0.5], [0.24, 0.26, 0.5]]
    sr.save(sr.Model(rows, labels={"dry": [False, True, False]}), "rough.npz")
    done = cli("reduce rough.npz --rtol 0.1 --verify")
    assert done.status == 0 and "within its error bound" in done.out and "proved" not in done.out
    facts = cli("reduce rough.npz --rtol 0.1 --verify --json").facts["verification"]
    assert (facts["within_bound"], facts["proved"], facts["equivalent"]) == (True, False, False)
    assert cli("reduce rough.npz --rtol 0.1 --verify --exact").status == 2
