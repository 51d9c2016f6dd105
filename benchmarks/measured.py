"""Recover the gallery's curves and surfaces from measured data, with default options, and print how well.

    python benchmarks/measured.py [--seeds FIRST COUNT] [--kinds KIND ...] [--jobs N] [--each] [NAME ...]
    python benchmarks/measured.py [--further | --growth] ...

Every run has a fresh rigid motion and density; odd seeds have a density outside the fitted families. Noisy
moments go one degree past the gallery's, so that the equations are not the last thing that they show. Each
run is timed against one on those same moments without noise. --further takes supports from outside the
gallery, and --growth times clouds of ten and a hundred times the points.
"""

import argparse
import sys
import time
from collections import defaultdict
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import sympy as sp

sys.path.insert(0, str(Path(__file__).parents[1]))

import semialg as sa
from benchmarks.gallery import header, line
from benchmarks.supports import CURVES_AND_SURFACES, FURTHER, ripple
from semialg.geometry.points import quick_tree
from semialg.geometry.projection import project

CONICS = (
    "semicircle",
    "ellipse",
    "two arcs",
    "parabola",
    "two branches of a hyperbola",
    "arc of a tilted circle",
)
QUADRICS = (
    "sphere",
    "spherical cap",
    "octant of a sphere",
    "two bands of a cone",
    "cylinder",
    "saddle over a square",
)
CUBICS_AND_QUARTICS = (
    *("oval of an elliptic curve", "lemniscate", "nodal cubic", "cusp", "two circles"),
    *("edges of a square", "edges of a triangle", "twisted cubic", "Viviani's curve"),
)
SUPPORTS = CURVES_AND_SURFACES | FURTHER
CURVES = tuple(name for name, support in SUPPORTS.items() if support.dimension == 1)
SURFACES = tuple(name for name in SUPPORTS if name not in CURVES)
CONICS += tuple(name for name in FURTHER if name in CURVES and FURTHER[name].generators == (2,))
QUADRICS += tuple(name for name in FURTHER if name in SURFACES)
CUBICS_AND_QUARTICS += tuple(name for name in FURTHER if name not in CONICS + QUADRICS)
GROWING = 500, 5_000, 50_000, 500_000  # the first only warms up


def rounded(support, seed):
    count, decimals = (200, 1000, 5000, 500, 2000)[seed % 5], 3 + seed % 4
    return sa.Atomic(support.cloud(count, seed).round(decimals), support.variables)


def scattered(share):
    return lambda support, seed: sa.Atomic(support.cloud(5000, seed, share), support.variables)


def with_outliers(support, seed):
    return sa.Atomic(support.cloud(5000, seed, 0.003, outliers=0.01), support.variables, outliers=0.03)


def noisy(noise):
    return lambda support, seed: support.moments(support.degree + 1, noise, seed)


# For each kind of data, its source and the targets for groups of supports, in percent of the diameter.
KINDS = {
    "rounded": (rounded, {"curves": (CURVES, np.nan), "surfaces": (SURFACES, np.nan)}),
    "scatter 0.3%": (scattered(0.003), {"curves": (CURVES, 1), "surfaces": (SURFACES, 3)}),
    "scatter 2%": (scattered(0.02), {"curves": (CURVES, 3), "surfaces": (SURFACES, 5)}),
    "outliers": (with_outliers, {"curves": (CURVES, 1.5)}),
    "noise 1e-4": (
        noisy(1e-4),
        {"conics": (CONICS, 1), "quadrics": (QUADRICS, 2.5), "cubics and quartics": (CUBICS_AND_QUARTICS, 3)},
    ),
    "noise 1e-3": (noisy(1e-3), {"conics": (CONICS, 3), "quadrics": (QUADRICS, 5)}),
}


@dataclass(frozen=True)
class Run:
    """Distances are in percent of the diameter. `set_distance` leaves out the spacing of the points."""

    kind: str
    name: str
    seed: int
    is_right: bool = False
    is_refined: bool = False
    distance: float = np.inf
    set_distance: float = np.inf
    error: float = np.inf
    seconds: float = 0.0
    remark: str = ""


def placed(name, seed):
    support = SUPPORTS[name].moved([seed, list(SUPPORTS).index(name)], density=True)
    return replace(support, profile=ripple) if seed % 2 else support


def set_distance(best, support, truth):
    """The Hausdorff distance between the sets: true points go to their feet on the recovered carrier."""
    probes = truth[:: 1 + len(truth) // 5_000]
    feet = project(replace(best._variety, error=1e-12), probes)
    gaps = quick_tree(best.points).query(probes)[0]
    missed = np.where(best.contains(feet), np.fmin(np.linalg.norm(feet - probes, axis=1), gaps), gaps)
    farthest = best.points[np.argsort(quick_tree(truth).query(best.points, eps=0.1)[0])[-300:]]
    return max(missed.max(), support.distances(farthest).max())


def measure(kind, name, seed):
    support = placed(name, seed)
    source, start = KINDS[kind][0](support, seed), time.process_time()
    try:
        found = sa.Recipe(source).run("synchronous")
    except sa.SemialgError as error:
        return Run(kind, name, seed, remark=f"{error} {' '.join(getattr(error, '__notes__', []))[-600:]}")
    seconds, best, percent = time.process_time() - start, found.best, 100 / support.diameter
    degrees = tuple(sp.Poly(equation, *found.variables).total_degree() for equation in best.equations)
    return Run(
        kind,
        name,
        seed,
        is_right=(degrees, best.dimension) == (support.generators, support.dimension),
        is_refined=found.refined is not None,
        distance=percent * sa.hausdorff(best.points, truth := support.truth()),
        set_distance=percent * set_distance(best, support, truth),
        error=percent * best.error,
        seconds=seconds,
        remark=f"{degrees} "
        + " ".join(note[:90] for note in found.notes if "refined set" in note or "doubtful" in note),
    )


def clean_seconds(name):
    support = placed(name, 0)
    return np.median([seconds_of(support.moments(support.degree + 1)) for _ in range(3)])


def seconds_of(source):
    start = time.process_time()
    sa.Recipe(source).run("synchronous")
    return time.process_time() - start


def growth(seed):
    yield header("support", "seconds for 5,000 points", "50,000 over that", "500,000 over 50,000")
    for name in ("semicircle", "nodal cubic", "twisted cubic", "spherical cap", "half a torus"):
        support = placed(name, seed)
        clouds = [sa.Atomic(support.cloud(count, seed, 0.003), support.variables) for count in GROWING]
        _, first, second, third = map(seconds_of, clouds)
        yield line(name, f"{first:.1f}", f"{second / first:.1f}", f"{third / second:.1f}")


def tables(runs, clean):
    yield header(
        "data",
        "supports",
        "runs",
        "equations right",
        "refined",
        "median",
        "worst",
        "target",
        "within it",
        "time over clean",
    )
    for kind, (_, groups) in KINDS.items():
        for group, (names, target) in groups.items():
            if own := [run for run in runs if run.kind == kind and run.name in names]:
                distances = np.array([run.distance for run in own])
                ratios = defaultdict(list)
                for run in own:
                    ratios[run.name].append(run.seconds / clean[run.name])
                medians = [np.median(values) for values in ratios.values()]
                yield line(
                    kind, group, len(own),
                    sum(run.is_right for run in own), sum(run.is_refined for run in own),
                    f"{np.median(distances):.2f}", f"{distances.max():.2f}",
                    *(("", "") if np.isnan(target) else (target, (distances <= target).sum())),
                    f"{np.median(medians):.1f} (at most {max(medians):.1f})",
                )  # fmt: skip
    ratios = np.array([run.error / max(run.set_distance, 1e-9) for run in runs])
    yield f"\nOf {len(runs)} runs, {(ratios < 1 / 3).sum()} are more than 3 times `.error` off."
    yield f"{np.isinf(ratios).sum()} have no finite error."
    yield f"The median of `.error` over the true distance is {np.nanmedian(ratios):.1f}."


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*")
    parser.add_argument("--seeds", type=int, nargs=2, default=(100, 5), metavar=("FIRST", "COUNT"))
    parser.add_argument("--kinds", nargs="+", choices=KINDS, default=list(KINDS))
    parser.add_argument("--jobs", type=int, default=1)
    parser.add_argument("--each", action="store_true", help="print every run")
    parser.add_argument("--further", action="store_true")
    parser.add_argument("--growth", action="store_true")
    arguments = parser.parse_args()
    if arguments.growth:
        print(*growth(arguments.seeds[0]), sep="\n")
        return
    chosen = arguments.names or (FURTHER if arguments.further else CURVES_AND_SURFACES)
    cases = [
        (kind, name, seed)
        for seed in range(arguments.seeds[0], sum(arguments.seeds))
        for kind in arguments.kinds
        for names, _ in KINDS[kind][1].values()
        for name in names
        if name in chosen
    ]
    runs = []
    with ProcessPoolExecutor(arguments.jobs) as pool:
        for run in pool.map(measure, *zip(*cases, strict=True)):
            runs.append(run)
            if arguments.each:
                marks = ("" if run.is_right else "WRONG ") + ("" if run.is_refined else "unrefined ")
                sizes = f"{run.distance:.2f} set {run.set_distance:.2f} error {run.error:.2f}"
                print(
                    f"{run.kind}, {run.name}, {run.seed}: {sizes} {run.seconds:.1f}s {marks}{run.remark}",
                    flush=True,
                )
        names = list(dict.fromkeys(run.name for run in runs))
        clean = dict(zip(names, pool.map(clean_seconds, names), strict=True))
    print(*tables(runs, clean), sep="\n")


if __name__ == "__main__":
    main()
