"""Whole runs on clouds in many variables, and `sample` on hypersurfaces, in CPU time and a process each.

    python benchmarks/many_variables.py sets --data FOLDER --baseline CHECKOUT
    python benchmarks/many_variables.py growth
    python benchmarks/many_variables.py hypersurfaces --baseline CHECKOUT

FOLDER holds so3.csv, rank_one_2x3.csv, hyperdeterminant.csv and cyclooctane.csv: the data sets of "Learning
Algebraic Varieties from Samples" by Breiding, Kalisnik, Sturmfels and Weinstein, a point to a line. CHECKOUT
is the repository at commit 83e1d56, whose time on SO(3) is the unit T. Exits with 1 if a target is missed.
"""

import argparse
import json
import os
import resource
import subprocess
import sys
import tempfile
import time
from collections import Counter
from math import comb
from pathlib import Path
from types import SimpleNamespace

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.distance import pdist

ROOT = Path(__file__).parents[1]
# The dimension, the number of equations of each degree, and the share of T that is allowed.
SETS = {
    "so3": (3, {2: 20}, 0.1),
    "rank_one_2x3": (4, {2: 3}, 0.5),
    "hyperdeterminant": (6, {1: 1, 4: 1}, 0.5),
    "cyclooctane": (2, {1: 6, 2: 16}, 0.5),
    "torus in 20": (2, {1: 17, 4: 1}, 0.5),
}
RADII, SCATTER, DIAMETER = (2, 0.7), 0.002, 5.4
AREA = 4 * np.pi**2 * RADII[0] * RADII[1]
GRID_BUDGET, QUARTIC = 4 * 10**6, 4
# Each with the number of its variables. They are sampled in the cube of side 2.
HYPERSURFACES = {
    "circle": ("a**2 + b**2 - 0.8", 2),
    "cone": ("a**2 + b**2 - c**2", 3),
    "torus": ("(a**2 + b**2 + c**2 + 0.4275)**2 - 1.96*(a**2 + b**2)", 3),
    "Cayley's cubic": ("4*(a**2 + b**2 + c**2) + 16*a*b*c - 1", 3),
    "sextic": ("a**6 + b**6 + c**6 + a*b*c - 0.5", 3),
    "sphere in 5": ("a**2 + b**2 + c**2 + d**2 + e**2 - 0.8", 5),
}
HYPERSURFACE_POINTS, TIMING_NOISE = 500_000, 0.1


def torus(n, count=5000):
    """Points with scatter of a torus that is turned and moved in n variables, and many without."""
    rng = np.random.default_rng(n)
    a, b = rng.uniform(0, 2 * np.pi, (2, 40 * count))
    ring = RADII[0] + RADII[1] * np.cos(b)
    points = np.column_stack([ring * np.cos(a), ring * np.sin(a), RADII[1] * np.sin(b)])
    points = points @ np.linalg.qr(rng.normal(size=(n, n)))[0][:3] + rng.normal(size=n)
    return points[:count] + SCATTER * DIAMETER * rng.normal(size=(count, n)), points


def recover(file):
    """In the child: the second of two runs, so that imports and kernels are loaded."""
    import sympy as sp

    import semialg as sa

    points = np.load(file)
    for _ in range(2):
        start = time.process_time()
        found = sa.Recipe(sa.Atomic(points, sp.symbols(f"x:{points.shape[1]}"))).run("synchronous")
        seconds = time.process_time() - start
    np.save(file, (found.refined or found).points)
    return seconds, peak(), found.dimension, [int(sp.total_degree(e)) for e in found.equations]


def on_grid(n, budget):
    """In the child: the paper's baseline on this many grid points, with the best threshold."""
    import semialg as sa
    from benchmarks.grid import best_distances

    points, truth = torus(int(n))
    points, truth = points - truth.mean(axis=0), truth - truth.mean(axis=0)
    tree, start = KDTree(truth), time.process_time()
    moments = sa.Atomic(points, [f"x{i}" for i in range(int(n))]).moments(2 * QUARTIC)
    known = SimpleNamespace(points=truth, distances=lambda queries, eps: tree.query(queries, eps=eps)[0])
    distance = min(best_distances(moments, float(budget), known))
    return time.process_time() - start, peak(), distance / DIAMETER


def sample_times():
    """In the child: the times for five seeds and each hypersurface, after a run that loads the kernels."""
    import sympy as sp

    import semialg as sa

    times = np.empty((6, len(HYPERSURFACES)))
    for seed, row in enumerate(times):
        for index, (text, n) in enumerate(HYPERSURFACES.values()):
            equation, start = sp.sympify(text), time.process_time()
            sa.sample(equation, sp.symbols("a:e")[:n], HYPERSURFACE_POINTS, [(-1, 1)] * n, seed)
            row[index] = time.process_time() - start
    return times[1:].tolist()


def peak():
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)


def in_child(function, *arguments, checkout=ROOT):
    environment = os.environ | {"PYTHONPATH": str(checkout), "OPENBLAS_NUM_THREADS": "1"}
    command = [sys.executable, __file__, "child", function.__name__, *map(str, arguments)]
    return json.loads(subprocess.check_output(command, env=environment))


def measured(points, checkout=ROOT):
    """Seconds, peak bytes, the dimension, the equations' degrees, and the recovered points."""
    with tempfile.TemporaryDirectory() as folder:
        np.save(file := Path(folder, "points.npy"), points)
        return *in_child(recover, file, checkout=checkout), np.load(file)


def distances(found, truth):
    """From the recovered points to the others and back, over the diameter."""
    diameter = pdist(truth[:: 1 + len(truth) // 3000]).max()
    return [KDTree(a).query(b)[0].max() / diameter for a, b in ((truth, found), (found, truth))]


def sets(data, baseline):
    unit, missed = measured(np.loadtxt(data / "so3.csv", delimiter=","), baseline)[0], False
    print(f"T = {unit:.1f} s\n{'':18}{'seconds':>8}{'of T':>7}{'target':>7}{'to data':>9}{'from it':>9}")
    for name, (dimension, degrees, allowed) in SETS.items():
        points = torus(20)[0] if "torus" in name else np.loadtxt(data / f"{name}.csv", delimiter=",")
        seconds, _, own, found_degrees, found = measured(points)
        is_right = (own, Counter(found_degrees)) == (dimension, degrees)
        there, back = distances(found, points)
        missed |= (
            seconds > allowed * unit or not is_right or (name == "cyclooctane" and max(there, back) > 0.1)
        )
        print(
            f"{name:18}{seconds:8.1f}{seconds / unit:7.2f}{allowed:7}{there:9.1%}{back:9.1%}  "
            f"dimension {own}, equations {dict(Counter(found_degrees))}{'' if is_right else ': WRONG'}",
            flush=True,
        )
    return missed


def growth():
    """A grid with the spacing of the recovered points is run if the budget allows, and else a coarser one."""
    from semialg import limits

    print(
        f"{'variables':>9}{'seconds':>9}{'of first':>9}{'GB':>6}{'distance':>10}{'equal grid':>12}  grid run"
    )
    times, missed = [], False
    for n in (3, 6, 12, 24, 48):
        points, truth = torus(n)
        seconds, memory, dimension, _, found = measured(points)
        times.append(seconds)
        equal = np.prod(np.ptp(truth, axis=0) / np.sqrt(AREA / len(found)))
        missed |= memory > 4e9 or dimension != 2 or seconds > times[0] * (n / 3) ** 2
        grid = f"none: its moment matrix would have side {comb(n + QUARTIC, n):,}"
        if limits.moments_fit(n, 2 * QUARTIC):
            size = int(min(equal, GRID_BUDGET) ** (1 / n)) ** n
            spent, used, distance = in_child(on_grid, n, size)
            grid = f"{size:.0e} points, {spent:.1f} s, {used / 1e9:.2f} GB, distance {distance:.1%}"
        print(
            f"{n:9}{seconds:9.1f}{seconds / times[0]:9.1f}{memory / 1e9:6.2f}"
            f"{max(distances(found, truth)):10.1%}{equal:12.0e}  {grid}",
            flush=True,
        )
    return missed


def hypersurfaces(baseline):
    """The two checkouts take turns, so that a slow spell hits both."""
    turns = [[in_child(sample_times, checkout=own) for own in (baseline, ROOT)] for _ in range(3)]
    before, now = np.min(turns, axis=0).mean(axis=1)
    print(f"{'':16}{'points a second':>16}{'over the baseline':>19}")
    for name, old, new in zip(HYPERSURFACES, before, now, strict=True):
        print(f"{name:16}{HYPERSURFACE_POINTS / new:16,.0f}{old / new:19.2f}")
    return (before / now).min() < 1 - TIMING_NOISE


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("part", choices=["sets", "growth", "hypersurfaces"])
    parser.add_argument("--data", type=Path)
    parser.add_argument("--baseline", type=Path)
    given = parser.parse_args()
    if given.part == "growth":
        return growth()
    if not given.baseline or (given.part == "sets" and not given.data):
        parser.error("sets needs --data and --baseline, and hypersurfaces needs --baseline")
    return sets(given.data, given.baseline) if given.part == "sets" else hypersurfaces(given.baseline)


if __name__ == "__main__":
    if sys.argv[1:2] == ["child"]:
        print(json.dumps(globals()[sys.argv[2]](*sys.argv[3:])))
    else:
        sys.exit(int(main()))
