import os

import pytest

import sparsered as sr


def assert_refused(done, cause):
    assert (done.status, done.out) == (2, "")
    (error,) = [line for line in done.err.splitlines() if not line.startswith("Notice: ")]
    assert error.startswith("Error: ")
    assert cause in error


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("reduce absent.umb", "absent.umb: No such file"),
        ("reduce cut.umb", "cut.umb"),
        ("reduce .", "'.'"),
        ("reduce", "FILE"),
        ("reduce oz.npz --observe wet", "'wet'"),
        ("reduce oz.npz --initial fog", "fog"),
        ("reduce oz.npz --labels absent.csv", "absent.csv"),
        ("reduce oz.npz --method best", "--method"),
        ("reduce oz.npz --budget -1", "--budget"),
        ("reduce oz.npz --budget nan", "--budget"),
        ("reduce oz.npz --rtol 1", "--rtol"),
        ("reduce oz.npz --threads 0", "--threads"),
        ("reduce oz.npz --format drn", "--input-format"),
        ("reduce oz.npz --fast", "--fast"),
        ("shrink oz.npz", "shrink"),
        ("info columns.csv", "transposed"),
        ("convert oz.npz", "TARGET"),
        ("convert oz.npz a.npz -o b.npz", "once"),
        ("convert oz.npz a.mtx", "cannot hold labels"),
        ("generate nor -o a.umb", "nand"),
        ("generate nand", "--output"),
        ("generate nand --gates 0 -o a.umb", "gates"),
        ("generate nand --gates x -o a.umb", "--gates"),
        ("generate hypercube --dimension 60 -o a.umb", "limit"),
        ("verify oz.npz absent.npz", "absent.npz"),
        ("verify oz.npz cut.umb", "cut.umb"),
        ("check oz.npz", "partition"),
        ("check oz.npz -b rain,snow -b nice,snow", "'snow') more than once"),
        ("check oz.npz -b rain,snow -b fog", "'fog'"),
        ("explain oz.npz rain 3", "no state 3"),
        ("explain oz.npz rain snow --result oz.npz", "Reduction"),
        ("batch oz.npz -o rows.txt", ".jsonl"),
        ("batch oz.npz -o absent/rows.csv", "absent/rows.csv"),
    ],
)
def test_one_message_and_no_file(cli, tmp_path, line, cause):
    (tmp_path / "cut.umb").write_bytes((tmp_path / "cube.umb").read_bytes()[:1500])
    (tmp_path / "columns.csv").write_text(",a,b\na,0.5,0.25\nb,0.5,0.75\n")
    before = sorted(os.listdir())
    assert_refused(cli(line), cause)
    assert sorted(os.listdir()) == before


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("reduce oz.npz -o absent/small.npz", "folder does not exist"),
        ("reduce oz.npz -o oz.npz/small.npz", "Not a directory"),
        ("reduce oz.npz -o .", "folder"),
        ("reduce oz.npz -o small.txt", "cannot tell a format"),
        ("reduce oz.npz -o small.mtx", "cannot hold labels"),
        ("reduce bare.npz -o small.umb", "cannot hold an emission"),
        ("reduce oz.npz -o ./oz.npz", "also an input"),
        ("reduce oz.npz -o a.npz --map a.npz", "also another output"),
        ("reduce oz.npz --map absent/map.csv", "folder does not exist"),
        ("lump oz.npz --report absent/page.html", "folder does not exist"),
        ("generate nand -o absent/nand.umb", "folder does not exist"),
    ],
)
def test_an_output_is_refused_before_the_work(cli, monkeypatch, line, cause):
    def nand():
        pytest.fail("the work began")

    monkeypatch.setattr(sr.gallery, "nand", nand)
    for name in ("reduce", "lump"):
        monkeypatch.setattr(sr, name, lambda *_, **__: nand())
    assert_refused(cli(line), cause)


def test_labels_that_are_not_observed_need_no_place(cli):
    assert cli("lump oz.npz -o small.mtx --observe", "").status == 0


def test_running_out_of_memory(cli, monkeypatch):
    def exhaust(*_, **__):
        raise MemoryError

    monkeypatch.setattr(sr, "reduce", exhaust)
    assert_refused(cli("reduce oz.npz"), "out of memory")
