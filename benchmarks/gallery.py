"""Recover every support of the gallery from its moments alone, and print how well.

    python benchmarks/gallery.py [--moved SEED] [--no-refine] [NAME ...]

With --moved, each support is first given a random rigid motion and a random smooth density.
"""

import argparse
import sys
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import sympy as sp
from scipy.spatial import KDTree

sys.path.insert(0, str(Path(__file__).parents[1]))

import semialg as sa
from benchmarks.supports import GALLERY


def line(*cells):
    return "| " + " | ".join(map(str, cells)) + " |"


def header(*titles):
    return line(*titles) + "\n" + "|---" * len(titles) + "|"


@dataclass(frozen=True)
class Score:
    """Distances are in percent of the support's diameter."""

    carrier_is_right: bool
    gap: float
    points: float
    refined: float
    target: float
    components: int


def diameter(points):
    end = points[np.argmax(np.linalg.norm(points - points.mean(axis=0), axis=1))]
    return np.linalg.norm(points - end, axis=1).max()


def score(support, found):
    truth, (nodes, _) = support.truth(), support.nodes()
    percent = 100 / diameter(truth)
    equations = [sp.Poly(e, *found.variables) for e in found.equations]
    vanish = all(_relative_size(e, nodes[::7]) < 1e-7 for e in equations)
    degrees = tuple(sorted(e.total_degree() for e in equations))
    best = found.refined or found
    return Score(
        carrier_is_right=vanish and degrees == support.generators and found.dimension == support.dimension,
        gap=percent * KDTree(found.candidates).query(truth[:: 1 + len(truth) // 20_000])[0].max(),
        points=percent * sa.hausdorff(found.points, truth),
        refined=percent * sa.hausdorff(found.refined.points, truth) if found.refined else np.nan,
        target=0.3 if support.dimension < 2 else percent * 2 * _spacing(support, found.recipe.samples),
        components=len(best.components),
    )


def _relative_size(polynomial, points):
    reach = np.abs(points).max()
    terms = [(float(c), np.array(e)) for e, c in polynomial.terms()]
    values = sum(c * np.prod(points**e, axis=1) for c, e in terms)
    return np.abs(values).max() / sum(abs(c) * reach ** e.sum() for c, e in terms)


def _spacing(support, samples):
    top = [piece for piece in support.pieces if len(piece.ranges) == support.dimension]
    volume = sum(piece.quadrature()[1].sum() / piece.weight for piece in top)
    return support.scale * (volume / samples) ** (1 / support.dimension)


def table(names, moved=None, refine=True):
    """The lines of the table, one at a time."""
    yield header(
        "support",
        "d",
        "carrier",
        "largest gap",
        "`.points`",
        "`.refined.points`",
        "target",
        "components",
        "seconds",
    )
    for index, (name, support) in enumerate(GALLERY.items()):
        if names and name not in names:
            continue
        support = support if moved is None else support.moved([moved, index], density=True)
        recipe, start = sa.Recipe(support.moments(), support.degree, refine=refine), time.process_time()
        try:
            found = recipe.run()
        except sa.SemialgError as error:
            yield line(name, support.degree, error)
            continue
        seconds, result = time.process_time() - start, score(support, found)
        refined = "none" if np.isnan(result.refined) else f"{result.refined:.3f}"
        yield line(
            name,
            support.degree,
            "right" if result.carrier_is_right else "WRONG",
            f"{result.gap:.3f}",
            f"{result.points:.3f}",
            refined,
            f"{result.target:.2f}",
            f"{result.components} of {support.components}",
            f"{seconds:.1f}",
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*")
    parser.add_argument("--moved", type=int, metavar="SEED")
    parser.add_argument("--no-refine", action="store_true")
    arguments = parser.parse_args()
    for row in table(arguments.names, arguments.moved, not arguments.no_refine):
        print(row, flush=True)
