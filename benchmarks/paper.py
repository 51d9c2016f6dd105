"""The paper's table beside ours and the grid's, and growth with dimension.

    python benchmarks/paper.py [table] [ours] [growth]

Every figure is a Hausdorff distance to the true support, or a number of points.
"""

import sys
from dataclasses import dataclass, replace
from itertools import product
from pathlib import Path

import numpy as np
import sympy as sp
from numpy import cos, cosh, pi, sin, sinh
from scipy.spatial import KDTree

sys.path.insert(0, str(Path(__file__).parents[1]))

import semialg as sa
from benchmarks import grid
from benchmarks.markdown import header, line
from benchmarks.supports import GALLERY, circle, curve, segment, surface
from semialg.cli.batch import read_batch

RECIPES = Path(__file__).parents[1] / "recipes"


class Dense:
    """A support given by parametrised pieces, against which distances are measured on a fine mesh."""

    def __init__(self, *pieces):
        self.points = np.vstack([piece.dense() for piece in pieces])
        self._tree = KDTree(self.points, compact_nodes=False)

    def distances(self, points, eps=0.0):
        return self._tree.query(points, eps=eps)[0]


class Segments:
    """The product of copies of {x = y, |x| <= 1/2}: exact distances to it, and a mesh with its corners."""

    def __init__(self, copies):
        ticks = np.linspace(-0.5, 0.5, {1: 20_001, 2: 301, 3: 41, 4: 17, 5: 11}[copies])
        mesh = np.array(list(product(ticks, repeat=copies)))
        # A mesh could fall in step with a net; random points cannot.
        mesh = np.vstack([mesh, np.random.default_rng(0).uniform(-0.5, 0.5, (len(mesh) // 4, copies))])
        self.points = np.repeat(mesh, 2, axis=1)

    def distances(self, points, eps=0.0):
        feet = np.repeat(((points[:, ::2] + points[:, 1::2]) / 2).clip(-0.5, 0.5), 2, axis=1)
        return np.linalg.norm(points - feet, axis=1)


def distance(points, truth):
    return max(truth.distances(points).max(), KDTree(points).query(truth.points)[0].max())


@dataclass(frozen=True)
class Row:
    recipe: str
    truth: object
    paper: float
    paper_grid: float
    grid_degree: int
    grid_points: int = 10**6


ARCOSH_2 = np.arccosh(2)
ROWS = {
    "parabola": Row("parabola", lambda: Dense(curve(lambda t: (t, t * t), 0, 1)), 0.014, 0.095, 4),
    "hyperbola": Row("hyperbola", lambda: Dense(curve(lambda t: (t, 1 / t), 0.5, 1)), 0.002, 0.114, 4),
    "hyperbola 2": Row(
        "hyperbola2", lambda: Dense(curve(lambda t: (cosh(t), sinh(t)), -ARCOSH_2, ARCOSH_2)), 0.003, 0.096, 4
    ),
    "cone": Row("cone", lambda: Dense(*GALLERY["two bands of a cone"].pieces), 0.090, 0.240, 8),
    "cylinder": Row("cylinder", lambda: Dense(*GALLERY["cylinder"].pieces), 0.058, 0.982, 8),
    "segment": Row("segment", lambda: Dense(segment((-0.5, -0.5), (0.5, 0.5))), 0.002, 0.003, 2),
    "semicircle": Row("semicircle_minimizers", lambda: Dense(circle(high=pi)), 0.050, 0.270, 4),
    "10D": Row("five_segments", lambda: Segments(5), 0.53, 1.32, 2, 5**10),
    "4D": Row(
        "semicircle_times_segment",
        lambda: Dense(surface(lambda a, t: (cos(a), sin(a), t, t), (0, pi), (-0.5, 0.5))),
        0.10,
        0.246,
        4,
        50**4,
    ),
}


def recipe_of(row):
    (entry,) = read_batch([RECIPES / f"{row.recipe}.toml"], {})
    return entry.recipe


def grid_moments(source, degree):
    if isinstance(source, sa.Minimizers):
        source = replace(source, order=max(source.order, degree))
    return source.moments(2 * degree)


def table(with_grid=True):
    ours, grids = ("`.points`", "`.refined.points`"), ("grid, pseudoinverse", "grid, regularised")
    yield header("support", "d", "samples", "paper", *ours, "paper's grid", *grids)
    for name, row in ROWS.items():
        recipe, truth = recipe_of(row), row.truth()
        found = recipe.run()
        mark = " (uses the constraints)" if isinstance(recipe.source, sa.Minimizers) else ""
        refined = f"{distance(found.refined.points, truth):.2g}{mark}" if found.refined else "none"
        grids = ["-", "-"]
        if with_grid:
            moments = grid_moments(recipe.source, row.grid_degree)
            grids = [f"{d:.2g}" for d in grid.best_distances(moments, row.grid_points, truth)]
        ours = f"{distance(found.points, truth):.2g}", refined
        yield line(name, found.degree, f"{recipe.samples:,}", row.paper, *ours, row.paper_grid, *grids)


def growth(targets=(1.0, 0.6), most=2 * 10**6):
    """The fewest evaluations, of those tried, that bring a product of segments within each target."""
    yield header("variables", *(f"{who}, under {t}" for t in targets for who in ("carrier", "grid")))
    for copies in range(1, 6):
        x = sp.symbols(f"x1:{2 * copies + 1}", real=True)
        objective = sum((a - b) ** 2 for a, b in zip(x[::2], x[1::2], strict=True))
        bounds = [relation for v in x for relation in (2 * v >= -1, 2 * v <= 1)]
        source, truth = sa.Minimizers(objective, bounds, x, order=2), Segments(copies)
        found = sa.Recipe(source, degree=1, samples=2**17).run()
        accepted = found.kappa_values <= found.tau
        carrier = (
            (n, distance(found.candidates[:n][accepted[:n]], truth))
            for n in 2 ** np.arange(1, 18)
            if accepted[:n].any()
        )
        moments = grid_moments(source, 3 if copies < 4 else 2)
        sizes = [m ** len(x) for m in (2, 3, 4, 5, 6, 8, 11, 16, 23, 32) if m ** len(x) <= most]
        grids = ((n, grid.best_distances(moments, n, truth)[0]) for n in sizes)
        firsts = [_first_under(trials, targets) for trials in (carrier, grids)]
        cells = [
            first.get(t, f"over {limit:,}")
            for t in targets
            for first, limit in zip(firsts, (2**17, sizes[-1]), strict=True)
        ]
        yield line(len(x), *cells)


def _first_under(trials, targets):
    first = {}
    for count, reached in trials:
        first = {t: f"{count:,}" for t in targets if reached < t} | first
        if len(first) == len(targets):
            break
    return first


if __name__ == "__main__":
    parts = {
        "table": table,
        "ours": lambda: table(with_grid=False),
        "growth": growth,
    }
    for part in sys.argv[1:] or ["table", "growth"]:
        for text in parts[part]():
            print(text, flush=True)
        print()
