"""Compare sets from solvers' pseudo-moments with a grid, and measure `predict` and the threshold set alone.

    python benchmarks/solvers.py [PART ...] [--seeds FIRST COUNT] [--matrices INDEX]

The parts are relaxations, predict and fallback. A run is timed against a clean one of the
same size: a support of the gallery with the same dimension, variables and degree.

INDEX is a JSON list of further matrices, each with its `file`, a `truth` file of points, its `constraints`
and the distance that its `grid` baseline reached. Distances are in percent of the diameter.
"""

import argparse
import json
import sys
import time
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1]))

import semialg as sa
from benchmarks import grid, paper
from benchmarks.markdown import header, line
from benchmarks.problems import PROBLEMS, Minimization
from benchmarks.supports import GALLERY, Support, curve
from semialg.check.mismatch import diameter_of
from semialg.geometry.points import quick_tree

ROOM = 1.25  # a box that ended where the support does would tell the grid its ends
FLOOR = 0.5  # on distances, when ratios are formed


class Truth:
    def __init__(self, points):
        self.points, self._tree, self.percent = points, quick_tree(points), 100 / diameter_of(points)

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


@cache
def clean_seconds(n, dimension, degree):
    name = "semicircle" if n == 2 else "twisted cubic" if dimension < 2 else "spherical cap"
    support = GALLERY["disc" if n == dimension == 2 else name].moved(0, density=True)
    truth = Truth(support.nodes()[0])
    return min(truth.scored(sa.Recipe(support.moments(degree)))[2] for _ in range(2))


@dataclass(frozen=True)
class Case:
    name: str
    group: str
    is_interior: bool
    moments: sa.Moments
    truth: Truth
    within: object
    grid: float
    dimension: int


def built_cases():
    for name, problem in PROBLEMS.items():
        truth, is_minimization = Truth(problem.truth.truth()), isinstance(problem, Minimization)
        # The grid's far points are slow to measure against a fine mesh.
        coarse = Truth(np.vstack([piece.dense()[::53] for piece in problem.pieces]))
        first_order = [(problem.orders[0], "SCS")] if is_minimization else []
        for order, solver in [*((order, "CLARABEL") for order in problem.orders), *first_order]:
            moments = problem.moments(order, solver)
            baseline = truth.percent * grid.best_distances(moments, 250_000, coarse, ROOM)[1]
            group = "minimization" if is_minimization else "control and transport"
            yield Case(
                f"{name}, {order}, {solver}",
                group,
                solver != "SCS",
                moments,
                truth,
                problem.within,
                baseline,
                problem.truth.dimension,
            )


def listed_cases(index):
    for entry in json.loads(index.read_text(encoding="utf-8")):
        name, truth = entry["file"], Truth(np.loadtxt(index.parent / entry["truth"], delimiter=","))
        is_interior = not any(solver in name for solver in ("scs", "ncpol"))
        moments = sa.read_moments(index.parent / name)
        yield Case(
            name,
            name.split("_")[0],
            is_interior,
            moments,
            truth,
            entry["constraints"],
            entry["grid"],
            entry["dimension"],
        )


def relaxations(cases):
    yield header("relaxation", "distance", "`.error`", "grid", "with `within`", "time over clean")
    ratios, cut = {}, []
    for case in cases:
        distance, error, seconds = case.truth.scored(sa.Recipe(case.moments))
        seconds /= clean_seconds(len(case.moments.variables), case.dimension, case.moments.degree // 2)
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


def predictions(seeds):
    """The largest error of `predict` at 0.1 or more from a jump, with moments of degree 12."""
    functions = {
        "sines": (lambda t: 0.4 * np.sin(2 * t) - 0.4, lambda t: 0.3 * np.cos(3 * t) + 0.5),
        "exponentials": (lambda t: 0.3 * np.exp(t) + 0.1, lambda t: -np.exp(-t * t) / 2),
        "a line and a root": (lambda t: t / 2, lambda t: np.sqrt(t + 1.2) - 0.3),
    }
    yield header("function", "largest error")
    for index, (name, (left, right)) in enumerate(functions.items()):
        errors = []
        for seed in seeds:
            jump, t = np.random.default_rng([seed, index]).uniform(-0.5, 0.5), np.linspace(-1, 1, 401)
            sides = (left, -1, jump), (right, jump, 1)
            graph = Support(tuple(curve(lambda s, f=f: (s, f(s)), a, b) for f, a, b in sides), (), 6)
            t = t[np.abs(t - jump) >= 0.1]
            found = sa.Recipe(graph.moments()).run().predict({graph.variables[0]: t})
            errors.append(np.abs(found[:, 1] - np.where(t < jump, left(t), right(t))).max())
        yield line(name, f"{max(errors):.1g}")


def fallback():
    """The paper's rows from the moments alone, as plain distances."""
    yield header("support", "paper", "`refine=False`")
    for name, row in paper.ROWS.items():
        recipe = paper.recipe_of(row)
        found = replace(recipe, source=recipe.source.moments(2 * recipe.degree), refine=False).run()
        yield line(name, row.paper, f"{paper.distance(found.points, row.truth()):.2g}")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["relaxations", "predict", "fallback"])
    parser.add_argument("--seeds", type=int, nargs=2, default=(100, 2), metavar=("FIRST", "COUNT"))
    parser.add_argument("--matrices", type=Path, metavar="INDEX")
    arguments = parser.parse_args()
    seeds = range(arguments.seeds[0], sum(arguments.seeds))
    parts = {
        "relaxations": lambda: relaxations(
            listed_cases(arguments.matrices) if arguments.matrices else built_cases()
        ),
        "predict": lambda: predictions(seeds),
        "fallback": fallback,
    }
    for part in arguments.parts:
        for text in parts[part]():
            print(text, flush=True)
        print()


if __name__ == "__main__":
    main()
