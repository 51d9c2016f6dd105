"""Run one case, and measure its answer against the true support. Only public names are used."""

import re
import signal
import time
from dataclasses import asdict, dataclass, replace

import numpy as np
import sympy as sp
from scipy.spatial import KDTree

import semialg as sa
from benchmarks.corpus.cases import Case
from benchmarks.supports import Piece

_PROBES, _FARTHEST = 20_000, 300


@dataclass(frozen=True)
class Row(Case):
    """Distances are in percent of the diameter.

    `distance` is the Hausdorff distance of `.best.points`, with every axis in the shape's own unit.
    `set_distance` leaves out the spacing of the points, and is in the user's units, as `error` is.
    `raw` is the distance of a cloud's own points. `has_its_degrees` is for known equations.
    `outcome` is "set", "refused", "crashed", "timed out", or "unsupported" where a release lacks an option.
    """

    outcome: str = "set"
    true_dimension: int = -1
    dimension: int = -1
    distance: float = np.inf
    set_distance: float = np.inf
    error: float = np.inf
    raw: float = np.inf
    has_its_degrees: bool = False
    is_refined: bool = False
    is_warned: bool = False
    seconds: float = 0.0
    check_seconds: float = 0.0
    remark: str = ""

    @property
    def tolerance(self):
        return 2.0 if self.true_dimension <= 1 else 4.0

    @property
    def is_right(self):
        return self.dimension == self.true_dimension and self.distance <= self.tolerance

    @property
    def exceeds_error(self):
        """Below a tenth of a percent the measurement itself is too coarse."""
        return self.outcome == "set" and self.set_distance > max(3 * self.error, 0.1)

    @property
    def is_silently_wrong(self):
        return self.exceeds_error and self.distance > 5 and not self.is_warned


class OutOfTime(BaseException):
    """Not an Exception, so that the package does not take it for a failed task."""


def _stop(*_):
    raise OutOfTime


def run_case(case, seconds=None, keep=None):
    """The case's row. `seconds` limits the processor time, on systems that have such a timer.

    The result is saved under the folder `keep`, if there is one.
    """
    row = Row(**asdict(case))
    try:
        given = case.build()
        recipe = sa.Recipe(given.source, **given.options)
    except TypeError as error:
        return replace(row, outcome="unsupported", remark=str(error))
    row, start = replace(row, true_dimension=given.support.dimension), time.process_time()
    is_timed = seconds and hasattr(signal, "SIGPROF")
    try:
        if is_timed:
            signal.signal(signal.SIGPROF, _stop)
            signal.setitimer(signal.ITIMER_PROF, seconds, 1.0)
        found = recipe.run("synchronous")
    except (OutOfTime, Exception) as error:
        outcome = "refused" if isinstance(error, sa.SemialgError) else "crashed"
        outcome = "timed out" if isinstance(error, OutOfTime) else outcome
        return replace(row, outcome=outcome, seconds=time.process_time() - start, remark=str(error)[:200])
    finally:
        if is_timed:
            signal.setitimer(signal.ITIMER_PROF, 0)
    row = replace(row, seconds=time.process_time() - start)
    if keep:
        found.save(keep / re.sub(r"\W+", "_", case.name))
    return scored(row, given, found)


def run_shaken(case, *options):
    """With each of the package's settings halved or doubled, by the toss of a coin."""
    from semialg.settings import SETTINGS, Settings

    rng = np.random.default_rng(list(case.name.encode()))
    for name, value in asdict(Settings()).items():
        object.__setattr__(SETTINGS, name, value * rng.choice([0.5, 2.0]))
    return run_case(case, *options)


def warm_up():
    """Compile and load the kernels, so that no case is charged for them."""
    for name in ("twisted cubic", "spherical cap"):
        run_case(Case("gallery", name, "float", 0))


def scored(row, given, found):
    support, best = given.support, found.refined or found
    unit = replace(support, scale=1.0)
    distance, set_distance = distances(
        best.points / support.scale,
        unit,
        best.dimension,
        lambda points: best.contains(points * support.scale),
    )
    if np.ndim(support.scale):
        set_distance = distances(best.points, support, best.dimension, best.contains)[1]
    cloud = given.source.points if isinstance(given.source, sa.Atomic) else None
    degrees = tuple(sorted(sp.Poly(equation, *found.variables).total_degree() for equation in best.equations))
    warning = getattr(found, "warning", None)
    return replace(
        row,
        dimension=best.dimension,
        distance=distance,
        set_distance=set_distance,
        error=100 * getattr(best, "error", np.inf) / support.diameter,
        raw=np.inf if cloud is None else distances(np.array(cloud, float) / support.scale, unit, 0)[0],
        has_its_degrees=degrees == support.generators,
        is_refined=found.refined is not None,
        is_warned=warning is not None,
        check_seconds=found.times.get("check", 0.0),
        remark=(warning or "")[:300],
    )


def distances(points, support, dimension, contains=None):
    """The Hausdorff distance from the points to the support; and the same without their spacing."""
    if not len(points):
        return np.inf, np.inf
    pieces = [_in_place(piece, support) for piece in support.pieces]
    truth = np.vstack([_thinned(piece.dense(), _PROBES) for piece in pieces])
    farthest = points[np.argsort(KDTree(truth).query(points, eps=0.2)[0])[-_FARTHEST:]]
    excess = np.min([piece.distances(farthest) for piece in pieces], axis=0).max()
    tree = KDTree(points, balanced_tree=False, compact_nodes=False)
    gaps = tree.query(truth := _thinned(truth, _PROBES), eps=0.02)[0]
    probes = truth[np.argsort(gaps)[-5 * _FARTHEST :]]
    missed = _off_the_set(points, tree, probes, dimension)
    if contains and dimension == points.shape[1]:
        missed = np.minimum(missed, _off_the_solid(points[tree.query(probes)[1]], probes, contains))
    return tuple(100 * float(max(excess, own.max())) / support.diameter for own in (gaps, missed))


def _off_the_set(points, tree, probes, dimension):
    """The distance from each probe to the tangent plane at its nearest point, or past that point's cell."""
    count = min(len(points), 6 * 2**dimension)
    gaps, nearest = tree.query(probes)
    if not dimension or count <= dimension:
        return gaps
    reach, neighbours = tree.query(points[nearest], count)
    patches = points[neighbours] - points[nearest, None]
    normals = np.linalg.svd(patches, full_matrices=count < points.shape[1])[2][:, dimension:]
    across = np.linalg.norm(normals @ (probes - points[nearest])[..., None], axis=(1, 2))
    across -= np.linalg.norm(patches @ normals.mT, axis=2).max(axis=1)  # the set's own bend
    # An isolated point has no cell: its neighbours are those of another piece.
    cell = np.minimum(reach[:, -1], np.median(tree.query(_thinned(points, 500), count)[0][:, -1]) * 2)
    return np.maximum(across, gaps - cell).clip(0)


def _off_the_solid(inner, probes, contains):
    """At most how far each probe is from a solid, by bisection from within. Points miss its corners."""
    outer = probes
    for _ in range(10):
        middle = (inner + outer) / 2
        is_in = contains(middle)[:, None]
        inner, outer = np.where(is_in, middle, inner), np.where(is_in, outer, middle)
    return np.linalg.norm(probes - inner, axis=1)


def _in_place(piece, support):
    return Piece(lambda *parameters: support.place(piece.at(np.array(parameters))).T, piece.ranges)


def _thinned(points, count):
    if len(points) <= count:
        return points
    return points[np.r_[0, -1, np.random.default_rng(0).choice(len(points), count, replace=False)]]
