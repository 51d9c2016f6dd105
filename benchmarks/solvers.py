"""Recover sets from solvers' pseudo-moments, and sets that have no equation, and print how well.

    python benchmarks/solvers.py [relaxations] [transcendental] [fallback] [--seed N] [--matrices INDEX]

INDEX is a JSON list of further matrices, each with its `file`, a `truth` file of points, its `constraints`
and the distance that its `grid` baseline reached. Distances are in percent of the diameter.
"""

import argparse
import json
import sys
import time
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from scipy.spatial import KDTree

sys.path.insert(0, str(Path(__file__).parents[1]))

import semialg as sa
from benchmarks import grid, paper
from benchmarks.gallery import diameter, header, line
from benchmarks.problems import PROBLEMS, Minimization
from benchmarks.supports import transcendental

FLOOR = 0.5  # on distances, when ratios are formed


class Truth:
    def __init__(self, points):
        self.points, self._tree, self.percent = points, KDTree(points), 100 / diameter(points)

    def distances(self, points, eps=0.0):
        return self._tree.query(points, eps=eps)[0]

    def scored(self, recipe):
        """The distance of the best set, its error, and the processor time."""
        start = time.process_time()
        try:
            best = recipe.run("synchronous").best
        except sa.SemialgError:
            return 100.0, np.inf, time.process_time() - start
        seconds = time.process_time() - start
        return self.percent * sa.hausdorff(best.points, self.points), self.percent * best.error, seconds


@dataclass(frozen=True)
class Case:
    name: str
    group: str
    is_interior: bool
    moments: sa.Moments
    truth: Truth
    within: object
    grid: float


def built_cases():
    for name, problem in PROBLEMS.items():
        truth, is_minimization = Truth(problem.truth.truth()), isinstance(problem, Minimization)
        # The grid's far points are slow to measure against a fine mesh.
        coarse = Truth(np.vstack([piece.dense()[::53] for piece in problem.pieces]))
        first_order = [(problem.orders[0], "SCS")] if is_minimization else []
        for order, solver in [*((order, "CLARABEL") for order in problem.orders), *first_order]:
            moments = problem.moments(order, solver)
            baseline = truth.percent * grid.best_distances(moments, 250_000, coarse)[1]
            group = "minimization" if is_minimization else "control and transport"
            yield Case(
                f"{name}, {order}, {solver}", group, solver != "SCS", moments, truth, problem.within, baseline
            )


def listed_cases(index):
    for entry in json.loads(index.read_text(encoding="utf-8")):
        name, truth = entry["file"], Truth(np.loadtxt(index.parent / entry["truth"], delimiter=","))
        is_interior = not any(solver in name for solver in ("scs", "ncpol"))
        moments = sa.read_moments(index.parent / name)
        yield Case(name, name.split("_")[0], is_interior, moments, truth, entry["constraints"], entry["grid"])


def relaxations(cases):
    yield header("relaxation", "distance", "`.error`", "grid", "with `within`", "seconds")
    ratios, cut = {}, []
    for case in cases:
        distance, error, seconds = case.truth.scored(sa.Recipe(case.moments))
        ratios.setdefault(case.group, []).append(
            (max(distance, FLOOR) / max(case.grid, FLOOR), case.is_interior)
        )
        bounded = (
            np.nan
            if case.within is None
            else case.truth.scored(sa.Recipe(case.moments, within=case.within))[0]
        )
        cut += [bounded] if case.is_interior and case.within is not None else []
        yield line(
            case.name, *(f"{value:.2f}" for value in (distance, error, case.grid, bounded)), f"{seconds:.1f}"
        )
    for group, pairs in ratios.items():
        own, is_interior = np.array(pairs).T
        yield f"{group}: {len(own)} cases, {np.exp(np.log(own).mean()):.2f} times the grid, geometric mean."
        yield f"  {(own[is_interior > 0] > 5).sum()} of {is_interior.sum():.0f} interior-point cases over 5."
    yield f"With `within`, {(np.array(cut) <= 2).sum()} of {len(cut)} interior-point cases are within 2%."


def without_equations(seed):
    degrees = {1: (4, 5, 6, 8), 2: (4, 6)}
    yield header("support", *(f"degree {d}" for d in degrees[1]), "longest, seconds")
    for index, (name, support) in enumerate(transcendental().items()):
        cells = {}
        for degree in degrees[support.dimension]:
            moved = support.moved([seed, index, degree], density=True)
            cells[degree] = Truth(moved.truth()).scored(sa.Recipe(moved.moments(degree)))
        distances = (f"{cells[d][0]:.2f}" if d in cells else "" for d in degrees[1])
        yield line(name, *distances, f"{max(cell[2] for cell in cells.values()):.1f}")


def fallback():
    """The paper's rows from the moments alone, as plain distances."""
    yield header("support", "paper", "`refine=False`")
    for name, row in paper.ROWS.items():
        recipe = paper.recipe_of(row)
        found = replace(recipe, source=recipe.source.moments(2 * recipe.degree), refine=False).run()
        yield line(name, row.paper, f"{paper.distance(found.points, row.truth()):.2g}")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["relaxations", "transcendental", "fallback"])
    parser.add_argument("--seed", type=int, default=100)
    parser.add_argument("--matrices", type=Path, metavar="INDEX")
    arguments = parser.parse_args()
    parts = {
        "relaxations": lambda: relaxations(
            listed_cases(arguments.matrices) if arguments.matrices else built_cases()
        ),
        "transcendental": lambda: without_equations(arguments.seed),
        "fallback": fallback,
    }
    for part in arguments.parts:
        for text in parts[part]():
            print(text, flush=True)
        print()


if __name__ == "__main__":
    main()
