"""Speed and memory of whole runs, each as a ratio of two things measured in this run.

    python benchmarks/speed.py [kappa] [graph] [rivals] [startup] [first] [scale]

Run it on an idle machine. The rate of sampling is in sampling_speed.py.
"""

import os
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

import dask
import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1]))

import semialg as sa
from benchmarks.corpus.cases import cases
from benchmarks.supports import GALLERY
from semialg.algebra import monomials
from semialg.carrier.choice import find_carrier
from semialg.engine.cores import cores_to_dask
from semialg.engine.progress import COMPILING

RECIPES = Path(__file__).parents[1] / "recipes"
# Support, degree, samples, and the pairs of runs to take.
GRAPH_CASES = [
    ("disc", 2, 10**6, 9),
    ("semicircle", 2, 10**6, 9),
    ("cylinder", 2, 10**6, 9),
    ("torus", 4, 10**6, 7),
    ("two bands of a cone", 6, 10**6, 7),
    ("two bands of a cone", 6, 10**7, 3),
    ("Viviani's curve", 2, 10**6, 7),
]


def fastest(*actions, repeats=5):
    """The least wall time of each, taken in turns so that a slow spell hits all alike."""
    times = np.empty((repeats, len(actions)))
    for row in times:
        for index, action in enumerate(actions):
            start = time.perf_counter()
            action()
            row[index] = time.perf_counter() - start
    return times.min(axis=0)


def kappa():
    """Against (points x side) @ (side x rank), in blocks that fit the cache, into a buffer made before."""
    rng = np.random.default_rng(0)
    cases = {"cone, degree 6": (GALLERY["two bands of a cone"].moments(6), 6)}
    for n, degree in ((3, 6), (3, 8), (6, 3), (10, 3)):
        cloud = sa.Atomic(rng.uniform(-1, 1, (4000, n)), [f"x{i}" for i in range(n)])
        cases[f"cube in {n} variables, degree {degree}"] = cloud.moments(2 * degree), degree
    for name, (moments, degree) in cases.items():
        basis, n = find_carrier(moments._sequence, degree).basis, len(moments.variables)
        side, block, blocks = monomials.count(n, degree), 1024, 128
        points = rng.uniform(-1, 1, (block * blocks, n))
        left, right = rng.normal(size=(block, side)), rng.normal(size=(side, basis.size))
        out = np.empty((block, basis.size))

        def product(left=left, right=right, out=out, blocks=blocks):
            for _ in range(blocks):
                np.matmul(left, right, out=out)

        ours, bare = fastest(lambda basis=basis, points=points: basis.kappa(points), product)
        print(f"kappa over the bare product, {name} (side {side}, rank {basis.size}): {bare / ours:.2f}")


def bare_products(workers):
    """Work that shares nothing, to show what a second thread can give on this machine."""
    matrix = np.random.default_rng(0).normal(size=(300, 300)) / 20
    with ThreadPoolExecutor(workers) as pool:
        list(pool.map(lambda _: np.linalg.matrix_power(matrix, 255), range(20)))


def timed(action, workers):
    start = time.perf_counter()
    with dask.config.set(num_workers=workers):
        outcome = action()
    return time.perf_counter() - start, outcome


def graph():
    """Medians over runs on one thread and on two, taken in turns.

    What the graph adds is the time of a run on one thread that is spent outside its tasks.
    """
    for name, degree, samples, pairs in GRAPH_CASES:
        recipe = sa.Recipe(GALLERY[name].moments(degree), samples=samples)
        replace(recipe, samples=1000).run()
        rows = []
        for _ in range(pairs):
            (one, found), (two, _) = (timed(recipe.run, workers) for workers in (1, 2))
            bare = np.divide(*fastest(lambda: bare_products(1), lambda: bare_products(2), repeats=1))
            rows.append((one, one / sum(found.times.values()) - 1, one / two, bare))
        seconds, added, gain, bare = np.median(rows, axis=0)
        print(
            f"{name}, degree {degree}, {samples:.0e} samples: {seconds:.1f} s; the graph adds "
            f"{added:.1%}; two threads give {gain:.2f} times one (bare matrix products: {bare:.2f})",
            flush=True,
        )


def rivals():
    """What a second thread gives the corpus's runs from noisy moments, at their default size."""
    gains, seconds = [], np.zeros(2)
    for case in (case for case in cases(0) if case.form == "noise 1e-6" and case.group == "random"):
        given = case.build()
        recipe = sa.Recipe(given.source, **given.options)
        if not gains:
            recipe.run()
        one, two = (timed(recipe.run, workers)[0] for workers in (1, 2))
        gains.append(one / two)
        seconds += one, two
    print(
        f"{len(gains)} runs: two threads give {np.median(gains):.2f} times one in the median, "
        f"{max(gains):.2f} at best and {seconds[0] / seconds[1]:.2f} in all"
    )


def command(*arguments):
    """Wall time and peak memory in bytes of a Python process."""
    start = time.perf_counter()
    child = subprocess.Popen([sys.executable, *map(str, arguments)], stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(child.pid, 0)
    if status:
        raise RuntimeError(f"{arguments} failed")
    return time.perf_counter() - start, usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)


def startup():
    imports, run = fastest(
        lambda: command("-c", "import sympy, scipy.linalg, dask, numba"),
        lambda: command("-m", "semialg", "run", RECIPES / "semicircle.toml"),
    )
    print(f"a warm run of the semicircle ({run:.2f} s) over the imports: {run / imports:.2f}")


def first():
    """A run with no compiled kernels, over the next one."""
    for name in ("semicircle", "twisted_cubic"):
        with tempfile.TemporaryDirectory() as folder:
            environment = os.environ | {"NUMBA_CACHE_DIR": folder}
            runs = []
            for _ in range(2):
                before = sum(os.times()[2:4])
                arguments = [sys.executable, "-m", "semialg", "run", RECIPES / f"{name}.toml"]
                said = subprocess.run(arguments, env=environment, capture_output=True, check=True, text=True)
                runs.append((sum(os.times()[2:4]) - before, COMPILING in said.stderr))
        (cold, is_said), (warm, _) = runs
        print(
            f"{name}: {cold:.1f} s of CPU time at first and {warm:.1f} s later, {cold / warm:.1f} times; "
            f"it {'says' if is_said else 'does not say'} that it is compiling"
        )


def scale():
    before = None
    for samples in (10**7, 3 * 10**7, 10**8):
        with tempfile.TemporaryDirectory() as folder:
            seconds, peak = command(
                "-m", "semialg", "run", RECIPES / "cylinder.toml", "--samples", samples, "--out", folder
            )
        growth = f", {seconds / before:.1f} times the run before" if before else ""
        print(f"{samples:.0e} samples, streamed: {seconds:.1f} s{growth}; peak memory {peak / 1e9:.2f} GB")
        before = seconds


if __name__ == "__main__":
    parts = {part.__name__: part for part in (kappa, graph, rivals, startup, first, scale)}
    with cores_to_dask():
        for part in sys.argv[1:] or parts:
            parts[part]()
