"""Real `dask scheduler` and `dask worker` processes on loopback, each in a folder of its own."""

import json
import os
import socket
import subprocess
import sys
import time
from contextlib import contextmanager
from dataclasses import replace

import numpy as np
import pytest
import sympy as sp
from distributed import Client

import semialg as sa
from semialg.cli.batch import read_batch
from semialg.engine import cluster
from semialg.engine.execution import Executor

x, y = sp.symbols("x y", real=True)
RECIPE = sa.Recipe(sa.Measure(sp.Eq(x**2 + y**2, 1) & (y >= 0), (x, y)), 2, samples=300_000, refine=False)
LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


@contextmanager
def dask_process(folder, *arguments):
    folder.mkdir(exist_ok=True)
    command = [sys.executable, "-m", "dask", *arguments, *LOOPBACK]
    # By default the others would wait half a minute for a killed worker to answer.
    environment = os.environ | {
        "DASK_DISTRIBUTED__COMM__TIMEOUTS__CONNECT": "4s",
        "PYTHONPATH": os.pathsep.join([str(folder), os.environ.get("PYTHONPATH", "")]),
    }
    process = subprocess.Popen(command, cwd=folder, env=environment, stderr=subprocess.DEVNULL)
    try:
        yield process
    finally:
        process.kill()
        process.wait()


def wait_until(condition):
    for _ in range(1200):
        if condition():
            return
        time.sleep(0.05)
    raise TimeoutError


@contextmanager
def worker(folder, client):
    before = len(client.nthreads())
    with dask_process(folder, "worker", client.scheduler.address, "--nthreads", "1", "--no-nanny") as process:
        wait_until(lambda: len(client.nthreads()) > before)
        yield process
    wait_until(lambda: len(client.nthreads()) == before)


@pytest.fixture(scope="module")
def scheduler_file(tmp_path_factory):
    folder = tmp_path_factory.mktemp("scheduler")
    path = folder / "scheduler.json"
    with dask_process(folder, "scheduler", "--port", "0", "--scheduler-file", str(path)):
        wait_until(lambda: path.exists() and path.read_text().rstrip().endswith("}"))
        yield path


@pytest.fixture
def client(scheduler_file):
    with Client(json.loads(scheduler_file.read_text())["address"], set_as_default=False) as connected:
        yield connected


def test_points_are_the_same_on_a_cluster_even_if_a_worker_is_killed(
    client, scheduler_file, tmp_path, monkeypatch
):
    expected = RECIPE.run("synchronous").points
    with worker(tmp_path / "lasting", client):
        assert np.array_equal(RECIPE.run(str(scheduler_file), cache=tmp_path / "cache").points, expected)
        assert RECIPE.run(cache=tmp_path / "cache").times == {}

        with worker(tmp_path / "doomed", client) as doomed:
            finished, chunks = Executor._finished, []

            def kill_in_mid_run(self, key, fetch):
                chunks.extend([key] * key.startswith("sample"))
                if len(chunks) == 3:
                    doomed.kill()
                finished(self, key, fetch)

            monkeypatch.setattr(Executor, "_finished", kill_in_mid_run)
            assert np.array_equal(RECIPE.run(client).points, expected)
            assert doomed.poll() is not None

        with pytest.raises(sa.SemialgError, match=r"moments stage.*unbounded"):
            replace(RECIPE, source=sa.Measure(sp.Eq(y, x**2), (x, y))).run(client.scheduler.address)

        # The file is beside the recipe, where no worker looks.
        (tmp_path / "m.csv").write_text("x,value\n0,1\n1,0\n2,1\n3,0\n4,1\n")
        (tmp_path / "r.toml").write_text('variables = ["x"]\n[moments]\nfile = "m.csv"\n')
        (entry,) = read_batch([tmp_path / "r.toml"], {})
        assert entry.recipe.run(client).equations == (x**2 - 1,)


@pytest.mark.parametrize(
    ("package", "cause"), [("raise ImportError", "does not have semialg"), ("__version__ = '0.0.0'", "0.0.0")]
)
def test_a_worker_with_no_package_or_another_is_named(client, tmp_path, package, cause):
    (tmp_path / "semialg").mkdir()
    (tmp_path / "semialg" / "__init__.py").write_text(package)
    with worker(tmp_path, client), pytest.raises(sa.SemialgError, match=f"worker at .*{cause}"):
        RECIPE.run(client)


def test_a_scheduler_without_workers_is_not_waited_on_for_ever(client, monkeypatch):
    monkeypatch.setattr(cluster, "NO_WORKER_SECONDS", 0)
    with pytest.raises(sa.SemialgError, match="no workers"):
        RECIPE.run(client)


def test_an_unreachable_scheduler(monkeypatch):
    monkeypatch.setattr(cluster, "CONNECT_SECONDS", 1)
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        with pytest.raises(sa.SemialgError, match="Cannot reach"):
            RECIPE.run(f"tcp://127.0.0.1:{closed.getsockname()[1]}")


def test_the_local_cluster_listens_on_loopback_only():
    import psutil

    with cluster.local_cluster(1) as local:
        processes = [psutil.Process(pid) for pid in (os.getpid(), *local.run(os.getpid).values())]
        listening = [c for process in processes for c in process.net_connections() if c.status == "LISTEN"]
        assert {connection.laddr.ip for connection in listening} == {"127.0.0.1"}
