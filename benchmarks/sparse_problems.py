"""Minimizers of large sparse problems: answers, CPU time against a bare solve, and memory.

python -m benchmarks.sparse_problems
"""

import resource
import time
from itertools import pairwise

import clarabel
import numpy as np
import scipy.sparse
import sympy as sp
from scipy.spatial import KDTree

import semialg as sa


def variables(n):
    return sp.symbols(f"x1:{n + 1}", real=True)


def rosenbrock(n):
    x = variables(n)
    truth = np.ones((2, n))
    truth[0, 0] = -1
    return sa.Minimizers(
        sp.Add(*(100 * (b - a**2) ** 2 + (1 - b) ** 2 for a, b in pairwise(x))), [], x
    ), truth


def parabola(n):
    """Half the variables all equal t in [-1, 1], and each of the others is the square of one of those."""
    x, t = variables(n), np.linspace(-1, 1, 20_001)
    first, second = x[: n // 2], x[n // 2 :]
    squares = [(b - a) ** 2 for a, b in pairwise(first)] + [
        (b - a**2) ** 2 for a, b in zip(first, second, strict=True)
    ]
    return sa.Minimizers(sp.Add(*squares), [x[0] ** 2 <= 1], x), np.repeat(
        np.column_stack([t, t**2]), n // 2, axis=1
    )


def logistic(n):
    """Euler's steps for the logistic equation, from any start in [0.05, 1]: a curve that spans all n axes."""
    x, orbits = variables(n), [np.linspace(0.05, 1, 20_001)]
    while len(orbits) < n:
        orbits.append(orbits[-1] + orbits[-1] * (1 - orbits[-1]) / 20)
    squares = ((b - a - a * (1 - a) / 20) ** 2 for a, b in pairwise(x))
    return sa.Minimizers(sp.Add(*squares), [20 * x[0] >= 1, x[0] <= 1], x), np.column_stack(orbits)


def wells(n):
    """Each variable is 1 or -1. Springs join them into three runs, between which the sign is free."""
    x, run = variables(n), np.arange(n) * 3 // n
    springs = ((a - b if run[k] == run[k + 1] else a**2 - b**2) ** 2 for k, (a, b) in enumerate(pairwise(x)))
    signs = np.array([[1 - 2 * (k >> bit & 1) for bit in range(3)] for k in range(8)])
    return sa.Minimizers(sp.Add(*((a**2 - 1) ** 2 for a in x), *springs), [], x), signs[:, run].astype(float)


def bare_solve(n):
    """CPU seconds for Clarabel alone on Rosenbrock's relaxation of order 2, a 6 by 6 block for each pair."""
    basis, columns, entries, cost = [(0, 0), (1, 0), (0, 1), (2, 0), (1, 1), (0, 2)], {(): 0}, [], {}

    def column(i, p, q):
        return columns.setdefault((i,) * p + (i + 1,) * q, len(columns))

    for i in range(n - 1):
        for k, (p, q) in enumerate(basis):
            for j, (r, s) in enumerate(basis[: k + 1]):
                entries.append((1 if j == k else 2**0.5, len(entries), column(i, p + r, q + s)))
        for c, p, q in ((100, 4, 0), (-200, 2, 1), (101, 0, 2), (-2, 0, 1)):
            cost[column(i, p, q)] = cost.get(column(i, p, q), 0) + c
    values, rows, places = zip(*entries, strict=True)
    forms, count = scipy.sparse.csc_matrix((values, (rows, places))), len(columns) - 1
    linear = (
        np.array([cost.get(k + 1, 0.0) for k in range(count)]),
        -forms[:, 1:],
        forms[:, 0].toarray().ravel(),
    )
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.max_threads = False, 1
    cones, start = [clarabel.PSDTriangleConeT(6)] * (n - 1), time.process_time()
    result = clarabel.DefaultSolver(scipy.sparse.csc_matrix((count, count)), *linear, cones, settings).solve()
    assert abs(result.obj_val + n - 1) < 0.1
    return time.process_time() - start


def measured(family, n):
    source, truth = family(n)
    start = time.process_time()
    found = sa.Recipe(source).run()
    seconds, points = time.process_time() - start, found.refined.points
    # Both sets lie in the truth's few principal directions, in which a tree is quick.
    axes = np.linalg.svd(truth[:: 1 + len(truth) // 100], full_matrices=False)[2][:16].T
    off = np.linalg.norm(points - points @ axes @ axes.T, axis=1).max()
    gaps = (KDTree(a @ axes).query(b @ axes)[0].max() for a, b in ((points, truth), (truth, points)))
    shape = f"dimension {found.refined.dimension}, {len(points):,} points"
    print(f"| {family.__name__} | {n:,} | {shape} | {max(gaps) + off:.1e} | {seconds:.1f} |", flush=True)
    return seconds


def main():
    # Compiles and imports what every run needs.
    for family in (rosenbrock, parabola):
        sa.Recipe(family(20)[0]).run()
    print("| problem | variables | refined set | Hausdorff distance | CPU seconds |\n|---|---|---|---|---|")
    small, large = measured(rosenbrock, 100), measured(rosenbrock, 1000)
    bare = min(bare_solve(1000) for _ in range(2))
    memory = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    measured(parabola, 200)
    measured(logistic, 120)
    measured(wells, 300)
    print(f"\nRosenbrock in 1,000 variables: {large / bare:.1f} times a bare solve ({bare:.1f} s), ", end="")
    print(f"{large / small:.1f} times the run in 100, {memory:.2f} GB at the peak.")
    x, start = variables(500), time.process_time()
    try:
        sa.Recipe(
            sa.Minimizers(sp.Add(*(a * b for a, b in pairwise(x))), [sp.Add(*(a**2 for a in x)) <= 1], x)
        ).run()
    except sa.SemialgError as error:
        print(f"A chain in a ball in 500 variables, after {time.process_time() - start:.1f} s: {error}")


if __name__ == "__main__":
    main()
