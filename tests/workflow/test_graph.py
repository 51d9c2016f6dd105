"""The graph, its schedulers, its cache and streaming."""

import pickle
import subprocess
import sys
import threading
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import networkx as nx
import numpy as np
import pytest
import sympy as sp
from threadpoolctl import threadpool_info, threadpool_limits

import semialg as sa
from semialg.algorithm import estimate_support, recover_support
from semialg.engine import cache as cache_module
from semialg.engine import execution, progress
from semialg.engine.cores import cores_to_dask
from semialg.sources.source import Source
from semialg.workflow import analysis, runner, thresholding

x, y = sp.symbols("x y", real=True)
ARC = sa.Measure(sp.Eq(x**2 + y**2, 1) & (y >= 0), (x, y))
RECIPE = sa.Recipe(ARC, degree=2, samples=40_000, seed=3)
QUICK = sa.Recipe(ARC, degree=2, samples=1000, refine=False)


@pytest.fixture(scope="module")
def reference():
    return RECIPE.run("synchronous")


def stages_of(graph, keys):
    return Counter(graph.nodes[key]["stage"] for key in keys)


def test_the_graph_has_a_node_for_each_stage_and_chunk():
    graph = RECIPE.graph()
    assert nx.is_directed_acyclic_graph(graph)
    counts = stages_of(graph, graph)
    assert [counts[s] for s in ("moments", "survey", "threshold", "result")] == [1, 1, 1, 1]
    assert counts["sample"] == counts["kappa"] == counts["accept"] == 3
    assert stages_of(graph, (key for key in graph if not graph.out_degree(key))) == {"result": 1}


@pytest.mark.parametrize("degree", [2, None])
def test_only_the_moments_task_sees_the_source(degree):
    graph = replace(RECIPE, degree=degree).graph()
    seeing = [
        key for key, job in graph.nodes(data="job") if any(isinstance(a, Source) for a in job.arguments)
    ]
    assert stages_of(graph, seeing) == {"moments": 1}


def test_keys_follow_the_content():
    graph = RECIPE.graph()
    assert set(pickle.loads(pickle.dumps(RECIPE)).graph()) == set(graph)

    def shared(**change):
        return set(stages_of(graph, set(graph) & set(replace(RECIPE, **change).graph())))

    assert {"moments", "carrier", "refine", "sample", "kappa"} <= shared(threshold=9)
    assert not {"threshold", "accept"} & shared(threshold=9)
    assert "carrier" in shared(seed=4)
    assert "sample" not in shared(seed=4)
    assert not shared(source=replace(ARC, density=2 + x))


@pytest.mark.parametrize("scheduler", ["threads", "processes"])
def test_one_seed_gives_the_same_points_on_every_scheduler(scheduler, reference):
    found = RECIPE.run(scheduler)
    assert found.tau == reference.tau
    assert np.array_equal(found.points, reference.points)
    assert np.array_equal(found.refined.points, reference.refined.points)


def test_another_seed_gives_other_points():
    assert not np.isin(QUICK.run().candidates[:, 0], replace(QUICK, seed=1).run().candidates[:, 0]).any()


def test_runs_from_several_threads_do_not_disturb_each_other():
    recipes = [replace(QUICK, degree=d) for d in (2, 3, 4)]
    with ThreadPoolExecutor(3) as pool:
        together = list(pool.map(sa.Recipe.run, recipes))
    assert [found.tau for found in together] == [recipe.run().tau for recipe in recipes]


def spy(monkeypatch, name, action):
    module = analysis if hasattr(analysis, name) else thresholding
    original = getattr(module, name)
    monkeypatch.setattr(module, name, lambda *arguments: (action(), original(*arguments))[1])


def test_shared_tasks_run_once_and_a_failure_loses_nothing_else(monkeypatch):
    calls = []
    spy(monkeypatch, "propose", lambda: calls.append(1))
    unbounded = replace(QUICK, source=sa.Measure(sp.Eq(y, x**2), (x, y)))
    with pytest.warns(UserWarning, match="index 1"):
        low, failure, high = sa.run([replace(QUICK, threshold=5), unbounded, replace(QUICK, threshold=9)])
    assert len(calls) == 1
    assert len(low.points) < len(high.points)
    assert isinstance(failure, sa.SemialgError)
    assert "moments stage" in str(failure)


def test_an_unexpected_error_names_its_stage(monkeypatch):
    spy(monkeypatch, "propose", lambda: 1 / 0)
    with pytest.raises(sa.SemialgError, match=r"carrier stage .* ZeroDivisionError"):
        QUICK.run()


def test_blas_has_one_thread_in_a_task_and_gets_the_others_back(monkeypatch):
    def threads():
        return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}

    seen = []
    spy(monkeypatch, "propose", lambda: seen.append(threads()))
    with threadpool_limits(2):
        before = threads()
        QUICK.run()
        assert threads() == before
    # Solvers that other tests import bring their own BLAS, which is not ours to limit.
    assert 1 in seen[0]


def test_blas_stays_on_one_thread_until_the_last_of_overlapping_tasks_ends():
    def threads():
        return [pool["num_threads"] for pool in threadpool_info() if "numpy" in pool["filepath"]]

    first, second = cores_to_dask(), cores_to_dask()
    with threadpool_limits(2):
        before, interval = threads(), sys.getswitchinterval()
        first.__enter__()
        with second:
            first.__exit__(None, None, None)
            assert threads() == [1] * len(before)
        assert (threads(), sys.getswitchinterval()) == (before, interval)


def test_a_new_threshold_reuses_moments_and_samples(tmp_path, reference):
    assert np.array_equal(RECIPE.run(cache=tmp_path).points, reference.points)
    assert RECIPE.run(cache=tmp_path).times == {}
    other = replace(RECIPE, threshold=9)
    found = other.run(cache=tmp_path)
    assert set(found.times) == {"threshold", "accept", "check", "components", "summary", "result"}
    assert np.array_equal(found.points, reference.candidates[reference.kappa_values <= 9])


@pytest.mark.parametrize("source", [ARC.moments(4), sa.Minimizers(x**2, [y**2 <= 1], (x, y))], ids=str)
def test_every_stage_survives_the_cache(tmp_path, source):
    recipe = sa.Recipe(source, samples=500)
    first = recipe.run(cache=tmp_path)
    for entry in tmp_path.glob("*/*"):
        if entry.name.startswith(("result", "summary", "fill", "sample", "refine", "components")):
            entry.unlink()
    again = recipe.run(cache=tmp_path)
    assert "carrier" not in again.times
    assert (again.set, again.refined.set) == (first.set, first.refined.set)
    assert np.array_equal(again.refined.points, first.refined.points)


def test_an_interrupted_run_resumes(tmp_path, monkeypatch):
    def interrupt():
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        spy(patch, "sensitivity", interrupt)
        QUICK.run("synchronous", tmp_path)
    assert not {"moments", "sample"} & set(QUICK.run(cache=tmp_path).times)


@pytest.mark.parametrize(
    "damage", [lambda b: b[: len(b) // 2], lambda b: b[:100] + bytes([b[100] ^ 1]) + b[101:]]
)
def test_damaged_entries_are_recomputed(tmp_path, damage):
    first = QUICK.run(cache=tmp_path)
    for entry in tmp_path.glob("*/*"):
        entry.write_bytes(damage(entry.read_bytes()))
    again = QUICK.run(cache=tmp_path)
    assert "moments" in again.times
    assert np.array_equal(again.points, first.points)
    assert QUICK.run(cache=tmp_path).times == {}


def test_other_code_does_not_read_the_entries(tmp_path, monkeypatch):
    QUICK.run(cache=tmp_path)
    monkeypatch.setattr(cache_module, "code_version", lambda: "other")
    assert "moments" in QUICK.run(cache=tmp_path).times


def test_two_runs_share_a_cache(tmp_path):
    with ThreadPoolExecutor(2) as pool:
        first, second = pool.map(lambda _: QUICK.run(cache=tmp_path), range(2))
    assert np.array_equal(first.points, second.points)
    assert {entry.suffix for entry in tmp_path.glob("*/*")} == {".zip"}


def test_streamed_points_are_those_kept_in_memory(tmp_path, monkeypatch, reference):
    monkeypatch.setattr(runner, "STREAMED_SAMPLES", 1000)
    monkeypatch.setattr(runner, "_WAVE_COORDINATES", 1)
    found = RECIPE.run(out=tmp_path / "big")
    assert len(found.candidates) < RECIPE.samples
    for streamed in (found, sa.load(tmp_path / "big")):
        assert np.array_equal(streamed.points, reference.points)
        assert np.array_equal(streamed.refined.points, reference.refined.points)
    assert [path.name for path in tmp_path.iterdir()] == ["big"]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"source": np.eye(3)}, "from_matrix"),
        ({"degree": 0}, "degree"),
        ({"degree": 2.5}, "degree"),
        ({"degree": 500}, "limits"),
        ({"samples": 10**13}, "limit"),
        ({"samples": 10**9}, "output folder"),
        ({"delta": float("nan")}, "delta"),
        ({"threshold": "atuo"}, "Did you mean 'auto'"),
        ({"threshold": "feasible"}, "Minimizers"),
        ({"threshold": -1}, "positive"),
        ({"box": [(0, 1)]}, "2 variables"),
        ({"box": [(1, 0), (0, 1)]}, "low < high"),
        ({"seed": -1}, "seed"),
        ({"source": ARC.moments(3)}, "missing"),
    ],
)
def test_bad_settings_name_their_cause(options, cause):
    with pytest.raises(sa.SemialgError, match=cause):
        replace(QUICK, **options).run()


def test_an_unknown_scheduler_and_a_bad_quantile():
    with pytest.raises(sa.SemialgError, match="threads, processes"):
        QUICK.run("thread")
    with pytest.raises(sa.SemialgError, match="quantile"):
        sa.Quantile(90)


@pytest.mark.slow
def test_keys_are_the_same_in_another_process():
    script = "import pickle, sys; print(sorted(pickle.loads(sys.stdin.buffer.read()).graph()))"
    child = subprocess.run([sys.executable, "-c", script], input=pickle.dumps(RECIPE), capture_output=True)
    assert child.stdout.decode().strip() == str(sorted(RECIPE.graph()))


def test_algorithm_1_gives_what_the_graph_gives():
    box = [(-1.5, 1.5), (-1.5, 1.5)]
    found = replace(QUICK, box=box, threshold=9, seed=5).run()
    carrier, points = recover_support(ARC.moments(4)._sequence, 2, 1000, 9, np.array(box), seed=5)
    assert carrier.equations((x, y)) == found.equations == (x**2 + y**2 - 1,)
    assert len(points) == pytest.approx(len(found.points), abs=3)
    assert sa.hausdorff(points, found.points) < 3 * 2 * np.pi / 1000


def test_the_estimator_on_one_page_gives_what_the_graph_gives():
    exact = ARC.moments(8)
    noise = np.random.default_rng(0).normal(scale=1e-5, size=45)
    powers = [(i, j) for i in range(9) for j in range(9 - i)]
    given = sa.Moments({k: float(exact[k]) + e * any(k) for k, e in zip(powers, noise, strict=True)}, (x, y))
    found = sa.Recipe(given, degree=4, samples=500).run()
    carrier, refined = estimate_support(given._sequence, 4, (x, y))
    assert carrier.equations((x, y)) == found.equations
    assert refined.region.inequalities == found.refined.inequalities


def test_choosing_the_degree_runs_as_tasks_that_are_cached_and_shared(tmp_path):
    recipe = replace(QUICK, degree=None, refine=True)
    found = recipe.run(cache=tmp_path)
    stored = Counter(path.name.partition("-")[0] for path in tmp_path.rglob("*.zip"))
    assert stored["carrier"] > 1
    assert min(found.times[stage] for stage in ("carrier", "survey", "refine", "degree")) > 0
    other = replace(recipe, seed=1).run(cache=tmp_path)
    assert other.degree == found.degree
    assert not {"moments", "carrier", "survey", "refine", "degree"} & set(other.times)


def test_no_later_round_sees_the_source(monkeypatch):
    seeing, original = set(), execution.perform

    def perform(job, *rest):
        seeing.update(job.stage for argument in job.arguments if isinstance(argument, Source))
        return original(job, *rest)

    monkeypatch.setattr(execution, "perform", perform)
    replace(QUICK, degree=None).run()
    assert seeing == {"moments"}


def test_a_long_run_says_where_it_is(monkeypatch, caplog):
    monkeypatch.setattr(progress, "_QUIET", 0.0)
    said = threading.Event()
    caplog.handler.addFilter(lambda record: "carrier stage" not in record.getMessage() or not said.set())
    spy(monkeypatch, "propose", lambda: said.wait(30))
    QUICK.run()
    assert "at the carrier stage; 2 of" in caplog.text
