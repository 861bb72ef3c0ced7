"""Codebooks and cell tables on a real Dask cluster, against the same work done locally."""

import json
import os
import socket
import sys

import distributed
import numpy as np
import pytest

from controller.tests.bench.lab import BENCH_FILE, until
from controller.tests.cli.cluster import Cluster
from controller.tests.cli.test_codebook import NOTCHED, solutions
from reflectra_controller.bench.store.codebook import CodebookStore
from reflectra_synthesis.cells.printed.solver import CellSolver
from reflectra_synthesis.workers import cluster as dask_pool
from reflectra_synthesis.workers import pool
from synthesis.tests.printed_cells import printed


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    cluster = Cluster(tmp_path_factory.mktemp("dask"))
    yield cluster
    cluster.close()


@pytest.fixture(scope="module")
def watcher(cluster):
    with distributed.Client(cluster.address, set_as_default=False) as client:
        yield client


@pytest.fixture
def make(reflectra, tmp_path):
    (tmp_path / "lab.toml").write_text(BENCH_FILE + NOTCHED)

    def run(folder, *more, theta="0"):
        words = ("--theta", theta, "--data", tmp_path / folder, "--json", *more)
        return reflectra("codebook", tmp_path / "lab.toml", *words)

    return run


def test_a_scheduler_with_no_workers_is_given_up(make, cluster, monkeypatch):
    monkeypatch.setattr(dask_pool, "NO_WORKERS_S", 0.9)
    done = make("data", "--scheduler", cluster.address)
    assert done.status == 1
    assert "has had no workers" in done.err


def test_a_worker_killed_midway_changes_nothing(make, cluster, watcher, tmp_path, monkeypatch):
    doomed = cluster.add_worker()
    cluster.add_worker()
    watcher.wait_for_workers(2, timeout=90)
    pids = watcher.run(os.getpid)
    (address,) = (address for address, pid in pids.items() if pid == doomed.pid)
    stored, at_death, add = [], [], CodebookStore.add

    def add_and_kill(store, entries):
        add(store, entries)
        stored.extend(entries)
        if len(stored) >= 4 and not at_death and watcher.processing()[address]:
            doomed.kill()
            at_death.append(len(stored))

    more = ("--phi", "60:300:30", "--like", "notched")
    with monkeypatch.context() as patch:
        patch.setattr(CodebookStore, "add", add_and_kill)
        far = make("far", *more, "--scheduler", cluster.address, theta="0:25:5")
    near = make("near", *more, theta="25:0:5")
    assert at_death[0] < len(stored) == json.loads(far.out)["synthesized"] == 54
    assert until(lambda: len(watcher.nthreads()) == 1)
    assert far.status == near.status
    assert solutions(tmp_path / "far") == solutions(tmp_path / "near")


@pytest.fixture
def staffed(cluster, watcher):
    if not watcher.nthreads():
        cluster.add_worker()
        watcher.wait_for_workers(1, timeout=90)
    return cluster.address


def test_a_cell_table_is_the_same_from_the_cluster(staffed, tmp_path, monkeypatch):
    calls, solve = [], CellSolver.solve
    monkeypatch.setattr(CellSolver, "solve", lambda *given: calls.append(1) or solve(*given))

    def table(cache):
        calls.clear()
        monkeypatch.setenv("REFLECTRA_CACHE", str(tmp_path / cache))
        made = printed([3.0, 4.0], [(3.0, 2.2, 0.001)]).approximation(0.2, lambda fraction: None)
        return made.at(np.array([0.03, 0.17]), np.array([0.4, 2.9]))(np.array([[3.2e-3, 3.9e-3]]))

    near = table("near")
    assert len(calls) == 1 + 4 * 7  # to place the sizes, and then at each θ and φ
    monkeypatch.setenv("REFLECTRA_SCHEDULER", staffed)
    far = table("far")
    assert len(calls) == 1
    assert all(map(np.array_equal, far, near))


def test_a_worker_of_another_version_is_refused(make, staffed, tmp_path, monkeypatch):
    monkeypatch.setattr(pool, "own_version", lambda: "99.0")
    done = make("data", "--scheduler", staffed)
    assert done.status == 1
    assert "this command has 99.0" in done.err
    assert not solutions(tmp_path / "data")


def test_a_scheduler_that_cannot_be_reached(make, monkeypatch):
    monkeypatch.setattr(dask_pool, "CONNECT_S", 0.3)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{deaf.getsockname()[1]}"
        done = make("data", "--scheduler", address)
        assert done.status == 1
        assert f"cannot reach the Dask scheduler at {address}" in done.err
        monkeypatch.setitem(sys.modules, "distributed", None)
        assert "reflectra[cluster]" in make("data", "--scheduler", address).err
