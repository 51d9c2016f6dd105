"""Recover every support of the gallery from its moments alone, and print how well.

    python benchmarks/gallery.py [--seeds FIRST COUNT] [--no-refine] [NAME ...]

With --seeds, each support is first given a random rigid motion and a random smooth density, which on odd
seeds is outside the fitted families. Distances are given as the median and the worst.
"""

import argparse
import sys
import time
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import sympy as sp

sys.path.insert(0, str(Path(__file__).parents[1]))

import semialg as sa
from benchmarks.supports import GALLERY, ripple


def line(*cells):
    return "| " + " | ".join(map(str, cells)) + " |"


def header(*titles):
    return line(*titles) + "\n" + "|---" * len(titles) + "|"


@dataclass(frozen=True)
class Score:
    """Distances are in percent of the support's diameter."""

    carrier_is_right: bool
    points: float
    refined: float
    target: float


def diameter(points):
    end = points[np.argmax(np.linalg.norm(points - points.mean(axis=0), axis=1))]
    return np.linalg.norm(points - end, axis=1).max()


def score(support, found):
    truth, (nodes, _) = support.truth(), support.nodes()
    percent = 100 / diameter(truth)
    equations = [sp.Poly(e, *found.variables) for e in found.equations]
    vanish = all(_relative_size(e, nodes[::7]) < 1e-7 for e in equations)
    degrees = tuple(sorted(e.total_degree() for e in equations))
    return Score(
        carrier_is_right=vanish and (degrees, found.dimension) == (support.generators, support.dimension),
        points=percent * sa.hausdorff(found.points, truth),
        refined=percent * sa.hausdorff(found.refined.points, truth) if found.refined else np.nan,
        target=0.3 if support.dimension < 2 else percent * 2 * _spacing(support, found.recipe.samples),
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


def table(names, seeds=(None,), refine=True):
    """The lines of the table, one at a time. The seed None leaves a support where it is, and uniform."""
    yield header(
        "support", "d", "carrier right", "`.points`", "declined", "`.refined.points`", "target", "seconds"
    )
    for index, (name, support) in enumerate(GALLERY.items()):
        if name in names or not names:
            results = [_scored(_placed(support, index, seed), refine) for seed in seeds]
            yield _summary(name, support, [result for result in results if result], len(results))


def _placed(support, index, seed):
    if seed is None:
        return support
    return replace(support.moved([seed, index], density=True), profile=ripple if seed % 2 else np.exp)


def _scored(support, refine):
    recipe, start = sa.Recipe(support.moments(), support.degree, refine=refine), time.process_time()
    try:
        found = recipe.run("synchronous")
    except sa.SemialgError:
        return None
    return time.process_time() - start, score(support, found)


def _summary(name, support, results, count):
    if not results:
        return line(name, support.degree, "every run failed")
    seconds, scores = zip(*results, strict=True)
    refined = [own.refined for own in scores if not np.isnan(own.refined)]
    return line(
        name,
        support.degree,
        f"{sum(own.carrier_is_right for own in scores)} of {count}",
        _median_and_worst([own.points for own in scores]),
        count - len(refined),
        _median_and_worst(refined),
        f"{scores[0].target:.2f}",
        f"{np.median(seconds):.1f}",
    )


def _median_and_worst(values):
    return f"{np.median(values):.2f}; {max(values):.2f}" if values else ""


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*")
    parser.add_argument("--seeds", type=int, nargs=2, metavar=("FIRST", "COUNT"))
    parser.add_argument("--no-refine", action="store_true")
    arguments = parser.parse_args()
    chosen = range(arguments.seeds[0], sum(arguments.seeds)) if arguments.seeds else (None,)
    for row in table(arguments.names, chosen, not arguments.no_refine):
        print(row, flush=True)
