"""Whole runs on clouds in many variables, in CPU time, each in a process of its own.

    python benchmarks/many_variables.py sets --data FOLDER --baseline CHECKOUT
    python benchmarks/many_variables.py growth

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
from pathlib import Path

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
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    print(json.dumps([seconds, peak, found.dimension, [int(sp.total_degree(e)) for e in found.equations]]))


def measured(points, checkout=ROOT):
    """Seconds, peak bytes, the dimension, the equations' degrees, and the recovered points."""
    with tempfile.TemporaryDirectory() as folder:
        np.save(file := Path(folder, "points.npy"), points)
        environment = os.environ | {"PYTHONPATH": str(checkout), "OPENBLAS_NUM_THREADS": "1"}
        output = subprocess.check_output([sys.executable, __file__, "child", "--data", file], env=environment)
        return *json.loads(output), np.load(file)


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
    """The grid has the spacing of the recovered points, in the least box around the torus."""
    print(f"{'variables':>9}{'seconds':>9}{'of first':>9}{'GB':>6}{'distance':>10}{'grid points':>13}")
    times, missed = [], False
    for n in (3, 6, 12, 24, 48):
        points, truth = torus(n)
        seconds, peak, dimension, _, found = measured(points)
        times.append(seconds)
        grid = np.prod(np.ptp(truth, axis=0) / np.sqrt(AREA / len(found)))
        missed |= peak > 4e9 or dimension != 2 or seconds > times[0] * (n / 3) ** 2
        print(
            f"{n:9}{seconds:9.1f}{seconds / times[0]:9.1f}{peak / 1e9:6.2f}"
            f"{max(distances(found, truth)):10.1%}{grid:13.0e}",
            flush=True,
        )
    return missed


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("part", choices=["sets", "growth", "child"])
    parser.add_argument("--data", type=Path)
    parser.add_argument("--baseline", type=Path)
    given = parser.parse_args()
    if given.part == "sets" and not (given.data and given.baseline):
        parser.error("sets needs --data and --baseline")
    if given.part == "child":
        recover(given.data)
    else:
        sys.exit(int(growth() if given.part == "growth" else sets(given.data, given.baseline)))
