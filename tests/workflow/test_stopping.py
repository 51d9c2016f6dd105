"""Timeouts, and workers that die: each stops its own recipes and no others."""

import logging
import pickle
import threading
import time
from dataclasses import replace

import dask
import networkx as nx
import pytest
from distributed import Client, LocalCluster

import semialg as sa
from semialg.engine import cluster
from semialg.engine.deadline import Deadline, TimeUp
from semialg.engine.tasks import add_task
from semialg.workflow import stages
from tests.workflow.stages_that_fail import die, double, outcomes, spin

QUICK = sa.Recipe(sa.Measure("x^2 + y^2 = 1", "x y"), degree=2, samples=200, refine=False)


def threaded_cluster(workers):
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": logging.CRITICAL}
    options |= {"scheduler_kwargs": {"dashboard": False}, "protocol": "tcp"}
    return LocalCluster(n_workers=workers, threads_per_worker=2, processes=False, **options)


def text_of(path):
    for _ in range(2000):
        if path.exists() and path.read_text():
            break
        time.sleep(0.02)
    return path.read_text()


def check_that_the_work_stops(scheduler, trace):
    graph = nx.DiGraph()
    quick = add_task(graph, "quick", double, 4)
    slow = add_task(graph, "later", double, add_task(graph, "slow", spin, str(trace)))
    (last,) = outcomes(graph, [slow], scheduler, timeout=1)
    assert "timeout ran out at the slow stage" in last.error
    assert text_of(trace) == "stopped"
    assert outcomes(graph, [quick], scheduler, timeout=1e300)[0].value == 8


@pytest.mark.parametrize("scheduler", ["threads", "synchronous"])
def test_a_timeout_stops_the_task_and_names_its_stage(scheduler, tmp_path):
    check_that_the_work_stops(scheduler, tmp_path / "trace")


def test_a_timeout_stops_the_task_on_a_cluster(tmp_path):
    with threaded_cluster(1) as local, Client(local, set_as_default=False) as client:
        check_that_the_work_stops(client, tmp_path / "trace")


def test_a_timeout_keeps_finished_recipes_and_tasks(tmp_path, monkeypatch):
    QUICK.run()  # so that nothing is compiled against the clock
    released, accept = threading.Event(), stages.accept

    def held(*arguments):
        # One long call, as into compiled code, which no exception can break into.
        released.wait(60 * (arguments[-1].tau == 7))
        return accept(*arguments)

    recipes = [replace(QUICK, threshold=7), replace(QUICK, threshold=9)]
    with monkeypatch.context() as patch, dask.config.set(num_workers=2):
        patch.setattr(held, "__module__", accept.__module__)
        patch.setattr(held, "__name__", accept.__name__)
        patch.setattr(stages, "accept", held)
        with pytest.warns(UserWarning, match="index 0.*timeout ran out at the accept stage"):
            late, found = sa.run(recipes, cache=tmp_path, timeout=3)
        released.set()
    assert isinstance(late, sa.SemialgError) and found.tau == 9
    assert not {"moments", "sample", "threshold"} & set(recipes[0].run(cache=tmp_path).times)


def test_a_timeout_leaves_no_output(tmp_path):
    with pytest.raises(sa.SemialgError, match="timeout ran out at the moments stage"):
        QUICK.run(out=tmp_path / "out", timeout=1e-9)
    assert not any(tmp_path.iterdir())


@pytest.mark.parametrize("timeout", [0, -1, float("nan"), "10s", True])
def test_a_bad_timeout(timeout):
    with pytest.raises(sa.SemialgError, match="timeout, in seconds, must be a positive"):
        QUICK.run(timeout=timeout)


def test_a_deadline_travels_as_the_time_left(monkeypatch):
    sent = pickle.dumps([Deadline(1000), Deadline(), Deadline(-1)])
    now = time.monotonic()
    monkeypatch.setattr(time, "monotonic", lambda: now + 1e6)  # another machine's clock
    far, never, past = pickle.loads(sent)
    assert 900 < far.left <= 1000.001 and never.left is None
    with pytest.raises(TimeUp):
        past.call(double, 1)


def check_that_a_killer_stops_only_its_own(scheduler):
    graph = nx.DiGraph()
    doomed = add_task(graph, "later", double, add_task(graph, "fatal", die))
    others = [add_task(graph, "later", double, add_task(graph, "first", double, k)) for k in range(3)]
    dead, *alive = outcomes(graph, [doomed, *others], scheduler, timeout=200)
    assert "died in the fatal stage" in dead.error
    assert [outcome.value for outcome in alive] == [0, 4, 8]


@pytest.mark.slow
def test_a_task_that_kills_its_process_stops_no_other():
    with dask.config.set(num_workers=2):
        check_that_a_killer_stops_only_its_own("processes")


@pytest.mark.slow
def test_a_task_that_kills_its_workers_stops_no_other():
    settings = {"distributed.scheduler.allowed-failures": 0, "distributed.comm.timeouts.connect": "4s"}
    with dask.config.set(settings), cluster.local_cluster(1) as client:
        check_that_a_killer_stops_only_its_own(client)


def test_a_cluster_is_waited_on_only_if_it_will_start_workers(monkeypatch):
    monkeypatch.setattr(cluster, "NO_WORKER_SECONDS", 0)
    graph = nx.DiGraph()
    task = add_task(graph, "quick", double, 4)
    with threaded_cluster(0) as local, Client(local, set_as_default=False) as client:
        with pytest.raises(sa.SemialgError, match=r"no workers.*cluster\.scale"):
            outcomes(graph, [task], client, timeout=60)
        local.adapt(minimum=0, maximum=1, interval="1500ms")
        assert outcomes(graph, [task], client, timeout=60)[0].value == 8
