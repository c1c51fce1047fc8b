"""Batches on a real Dask cluster, which the tests start on the loopback interface."""

import os
import signal
import socket
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

import sparsered as sr
from sparsered.batching._cluster import run_on_cluster
from sparsered.batching._job import Job

dask = pytest.importorskip("dask")
distributed = pytest.importorskip("distributed")
psutil = pytest.importorskip("psutil")

SIZES = ("file", "status", "states", "transitions", "reduced_states", "reduced_transitions")


def start_cluster(**options):
    return distributed.LocalCluster(
        host="127.0.0.1",
        protocol="tcp://",
        scheduler_port=0,
        threads_per_worker=1,
        dashboard_address="127.0.0.1:0",  # Its HTTP server would else listen everywhere.
        scheduler_kwargs={"dashboard": False},
        silence_logs=50,
        **options,
    )


@pytest.fixture(scope="module")
def cluster():
    with start_cluster(n_workers=2) as started:
        pids = [os.getpid(), *(nanny.pid for nanny in started.workers.values())]
        sockets = [found for pid in pids for found in psutil.Process(pid).net_connections()]
        assert {found.laddr.ip for found in sockets if found.status == "LISTEN"} == {"127.0.0.1"}
        yield started


def kill_the_busy_worker(cluster):
    busy = [name for name, state in cluster.scheduler.workers.items() if state.processing]
    (nanny,) = [nanny for nanny in cluster.workers.values() if nanny.worker_address in busy]
    os.kill(nanny.pid, signal.SIGKILL)


@pytest.mark.slow
def test_the_samples_give_the_same_rows_as_locally(cluster, models, shared):
    samples = shared / "formats" / "samples"
    paths = [models, samples / "refuse", samples / "umb", samples / "prism-old"]
    local = sr.batch(paths, "local.csv", workers=1)
    remote = sr.batch(paths, "dask.csv", scheduler=cluster.scheduler_address)
    assert [[row[k] for k in SIZES] for row in remote] == [[row[k] for k in SIZES] for row in local]
    assert [row["reduced_states"] for row in remote[:3]] == [3, 4, 5]
    refused = [row for row in remote if "refuse" in row["file"]]
    assert [(row["status"], "MDP" in row["error"]) for row in refused] == [("error", True)] * 2


def test_a_cluster_approximates(cluster, models):
    sr.save(sr.gallery.tandem(7), "queue.umb")
    asked = {"error": 0.01, "horizon": 0.5}
    (row,) = sr.batch("queue.umb", "rows.csv", scheduler=cluster.scheduler_address, **asked)
    alone = sr.approximate(sr.load("queue.umb"), **asked)
    assert (row["error_bound"], row["horizon"], row["approximate"]) == (alone.error, 0.5, True)


@pytest.mark.slow
def test_a_worker_killed_midway_loses_no_model(cluster, models, gate):
    def when_the_rest_are_done(text):
        if text.startswith("3 of 4"):
            writer = gate.hold()
            os.replace("spare.umb", gate.path)  # The next worker finds a plain model.
            kill_the_busy_worker(cluster)
            gate.wait_until_left(writer)

    sr.save(sr.gallery.hypercube(5), "spare.umb")
    rows = sr.batch(
        [models, gate.path],
        "rows.csv",
        scheduler=cluster.scheduler_address,
        progress=when_the_rest_are_done,
    )
    assert [row["reduced_states"] for row in rows] == [3, 4, 5, 6]


@pytest.mark.slow
def test_a_model_that_outlives_its_workers_gets_an_error_row(cluster, gate, monkeypatch):
    monkeypatch.setattr(cluster.scheduler, "allowed_failures", 0)
    with ThreadPoolExecutor() as threads:
        batch = threads.submit(sr.batch, gate.path, "rows.csv", scheduler=cluster.scheduler_address)
        with gate.hold():
            kill_the_busy_worker(cluster)
            (row,) = batch.result()
    assert row["status"] == "killed"


def test_a_timeout_on_the_cluster(cluster, gate):
    (row,) = sr.batch(gate.path, "rows.csv", scheduler=cluster.scheduler_address, timeout=0.1)
    assert row["status"] == "timeout"


def test_a_lost_scheduler_is_an_error_and_no_row(models):
    cluster = start_cluster(n_workers=0)
    with ThreadPoolExecutor() as threads, dask.config.set({"distributed.comm.timeouts.connect": 1}):
        with cluster:
            batch = threads.submit(
                sr.batch, models, "rows.jsonl", scheduler=cluster.scheduler_address
            )
            while len(cluster.scheduler.tasks) < 3:
                with pytest.raises(TimeoutError):
                    batch.result(0.05)
        with pytest.raises(sr.SparseredError, match="resumes"):
            batch.result(120)
    assert os.path.getsize("rows.jsonl") == 0


def test_no_scheduler_at_the_address(models):
    with socket.socket() as ours, dask.config.set({"distributed.comm.timeouts.connect": 0.2}):
        ours.bind(("127.0.0.1", 0))  # Bound and not listening, so nobody else can answer.
        with pytest.raises(sr.SparseredError, match="cannot reach"):
            sr.batch(models, "rows.csv", scheduler=f"tcp://127.0.0.1:{ours.getsockname()[1]}")


def test_without_dask_the_message_names_the_extra(models, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(sr.SparseredError, match=r"\[dask\]"):
        sr.batch(models, "rows.csv", scheduler="unused")


def test_a_cluster_without_workers_is_waited_for_until_the_timeout(models):
    told = []
    with (
        start_cluster(n_workers=0) as empty,
        pytest.warns(sr.Notice, match="no workers; waiting for one, for at most 0.2 s"),
        pytest.raises(sr.SparseredError, match=r"no workers for the timeout.*resumes"),
    ):
        address = empty.scheduler_address
        sr.batch(models, "rows.jsonl", scheduler=address, timeout=0.2, progress=told.append)
    assert told[-1] == "0 of 3 models done, waiting for a worker"
    assert os.path.getsize("rows.jsonl") == 0


@pytest.mark.slow
def test_a_worker_that_comes_late_and_leaves_midway(models, gate):
    def on_wait(waiting):
        waits.append(waiting)
        if waits == [True]:
            cluster.scale(1)
            cluster.wait_for_workers(1)

    waits = []
    jobs = [Job(path, os.getcwd(), {}, {}, None) for path in ("models/cube2.umb", gate.path)]
    with start_cluster(n_workers=0) as cluster:
        finished = run_on_cluster(jobs, cluster.scheduler_address, 0.2, on_wait)
        assert next(finished)[1]["reduced_states"] == 3
        with gate.hold():
            cluster.scale(0)
            with pytest.raises(sr.SparseredError, match="no workers for the timeout"):
                next(finished)
    assert waits == [True, False, True]
