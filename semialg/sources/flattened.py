"""A cloud or a parametrised set that lies in an affine subspace, in that subspace's coordinates.

Its moments then number as those of the subspace do, whatever the number of the user's variables.
"""

from dataclasses import dataclass, replace

import numpy as np
import sympy as sp

from semialg.algebra import monomials
from semialg.algebra.arrays import Floats, Mask
from semialg.algebra.expressions.symbols import Variables
from semialg.carrier.linear_forms import chi_squared_bound
from semialg.carrier.scatter import CLEAR_GAP, WIDEST_TUBE, enough_points
from semialg.carrier.sharp import are_alike
from semialg.geometry.flats import Subspace
from semialg.sources import samples
from semialg.sources.atomic import Atomic
from semialg.sources.moments import Moments
from semialg.sources.parametric import Parametric
from semialg.sources.source import Source

# In fewer variables the moments are cheap, and the carrier finds linear equations better.
_LEAST_FOR_CLOUDS, _LEAST_FOR_MAPS = 4, 7
_KINKS = sp.Piecewise, sp.Abs, sp.Max, sp.Min, sp.sign, sp.Heaviside, sp.floor, sp.ceiling
_SLAB = 2.4  # a kurtosis halfway from a slab's to a bell's
_LOOKED_AT = 20_000
_MOST_TESTS, _POINTS_PER_TEST = 220, 5
_SHAPE_SHARE = 0.02  # of the variance across the subspace, which may be shape rather than scatter
_ARITHMETIC = 20  # units in the last place by which exact points may be off
_OFF_THE_SUBSPACE = 7.0  # times the median distance, as for any equation


@dataclass(frozen=True, eq=False)
class Flattened:
    """`source` is in the coordinates of the `subspace`, which are named after its free variables.

    `tilt` is the standard error of the subspace's slopes, and `reach` the size of the coordinates. Points lie
    off it with the standard deviation `scatter` along each normal, and the support by at most `error`.
    """

    source: Source
    subspace: Subspace
    reach: float
    tilt: float
    scatter: float = 0.0
    error: float = 0.0

    @property
    def variables(self) -> Variables:
        return self.source.variables


@dataclass(frozen=True, eq=False)
class Projected(Source):
    """A projected cloud, with what its own coordinates no longer show.

    That is the `step` of decimal rounding, how much `coarser` binary rounding was, and the points `trimmed`.
    """

    cloud: Atomic
    variables: Variables
    step: float | None
    coarser: float
    trimmed: int

    @property
    def _is_sample(self) -> bool:
        return True

    def _moments(self, degree: int) -> Moments:
        found = self.cloud._moments(degree)
        sequence, sample = found._sequence, found._sequence.sample
        assert sample is not None
        steps = sample.steps if self.step is None else (self.step,) * sequence.n
        sample = replace(sample, steps=steps, trimmed=sample.trimmed + self.trimmed)
        sequence = replace(sequence, noise=self.coarser * sequence.noise, sample=sample)
        return Moments._computed(sequence, self.variables, found.method, None)


def flattened(source: Source) -> Flattened | None:
    """The source in the least affine subspace from which only scatter parts it, if there is one."""
    if isinstance(source, Atomic) and source._is_sample and len(source.variables) >= _LEAST_FOR_CLOUDS:
        return _of_cloud(source)
    if isinstance(source, Parametric) and len(source.variables) >= _LEAST_FOR_MAPS:
        return _of_map(source)
    return None


def _of_map(source: Parametric) -> Flattened | None:
    """From the values of the map at random parameters, which must lie in the subspace to rounding."""
    parameters, *ends = zip(*source.domain, strict=True)
    shape = 20 * len(source.variables) + 2000, len(parameters)
    low, high = np.array(ends, dtype=float)
    nodes = np.random.default_rng(0).uniform(low, high, shape)
    with np.errstate(all="ignore"):
        columns = sp.lambdify(parameters, list(source.point), ["scipy", "numpy"])(*nodes.T)
    points = np.column_stack([np.broadcast_to(column, len(nodes)) for column in columns])
    # A piece too short to hold a node could leave the subspace unseen.
    if np.iscomplexobj(points) or not np.isfinite(points).all() or sp.Tuple(*source.point).has(*_KINKS):
        return None
    rounding = _ARITHMETIC * float(np.finfo(float).eps * np.abs(points).max())
    if (subspace := _least_subspace(points.astype(float), rounding, may_scatter=False)) is None:
        return None
    point = [source.point[axis] for axis in subspace.free]
    if not subspace.is_aligned:
        point = [
            sp.expand_mul(sp.Matrix(source.point).dot(axis.tolist()), deep=False) for axis in subspace.axes.T
        ]
    inner = Parametric(
        point, source.domain, [source.variables[axis] for axis in subspace.free], source.density
    )
    return Flattened(inner, subspace, *_reach_and_tilt(points, subspace, rounding / _ARITHMETIC))


def _of_cloud(source: Atomic) -> Flattened | None:
    given = np.array(source.points, dtype=float) if isinstance(source.points, tuple) else source.points
    weights = np.ones(len(given)) if source.weights is None else np.asarray(source.weights, dtype=float)
    most = int(source.outliers * len(given))
    points, weights = given[weights > 0].astype(float, copy=False), weights[weights > 0]
    rounding = _ARITHMETIC * float(np.finfo(given.dtype).eps * np.abs(points).max())
    kept = samples.without_loneliest(points, most)
    subspace = _least_subspace(points[kept], rounding)
    if subspace and most:
        kept = _near(subspace, points, most, rounding)
        subspace = _least_subspace(points[kept], rounding)
    if subspace is None:
        return None
    points, trimmed, step = points[kept], int((~kept).sum()), max(samples.rounding_steps(given))
    inner, variables = points @ subspace.axes, tuple(source.variables[axis] for axis in subspace.free)
    outliers = (most - trimmed + 0.5) / len(points) if most else 0
    cloud = Atomic(
        inner.astype(given.dtype), variables, None if source.weights is None else weights[kept], outliers
    )
    if subspace.is_aligned:
        projected = Projected(cloud, variables, None, 1.0, trimmed)
    else:
        coarser = 2 * float(np.abs(points).max() / np.abs(inner).max(axis=0).min())
        projected = Projected(cloud, variables, step, coarser, trimmed)
    scatter, error = _width(points, subspace, step)
    slip = scatter / np.sqrt(len(points)) + rounding / _ARITHMETIC
    return Flattened(projected, subspace, *_reach_and_tilt(points, subspace, slip), scatter, error)


def _width(points: Floats, subspace: Subspace, step: float) -> tuple[float, float]:
    """The largest standard deviation across the subspace, and how far the support may be from it."""
    some, (n, m) = samples.some(points, _LOOKED_AT), subspace.axes.shape
    across = some - subspace.lift(some @ subspace.axes)
    scatter = float(np.linalg.norm(across, ord=2) / np.sqrt(len(some)))
    # Unless it is rounding or has a bell's profile, the width may be the support's own.
    is_slab = (
        scatter > step and (across**4).mean(axis=0).sum() < _SLAB * ((across**2).mean(axis=0) ** 2).sum()
    )
    return scatter, scatter * float(2 * is_slab + 3 * np.sqrt((m + 1) * (n - m) / len(points)))


def _reach_and_tilt(points: Floats, subspace: Subspace, slip: float) -> tuple[float, float]:
    """`slip` is the error of the subspace's position where the points are."""
    inner = samples.some(points) @ subspace.axes
    narrowest = np.linalg.svd(inner - inner.mean(axis=0), compute_uv=False)[-1] / np.sqrt(len(inner))
    return float(np.linalg.norm(samples.some(points), axis=1).max()), float(slip / narrowest)


def _near(subspace: Subspace, points: Floats, most: int, rounding: float) -> Mask:
    """All but the farthest of the points that are off the subspace, up to this number."""
    distances = np.linalg.norm(points - subspace.lift(points @ subspace.axes), axis=1)
    return samples.without_worst(distances, most, _OFF_THE_SUBSPACE * np.median(distances) + rounding)


def _least_subspace(points: Floats, rounding: float, may_scatter: bool = True) -> Subspace | None:
    mean, n = points.mean(axis=0), points.shape[1]
    if not enough_points(len(points), n + 1):
        return None
    mean += (points - mean).mean(axis=0)
    _, sizes, axes = np.linalg.svd(np.linalg.qr(points - mean, mode="r"))
    deviations, some = sizes / np.sqrt(len(points)), (samples.some(points, _LOOKED_AT) - mean) @ axes.T
    is_apart = False
    for m in range(1, n):
        # Past a clear gap a slight bend may take up further directions, with no gap of their own.
        is_apart |= deviations[m] <= min(WIDEST_TUBE * deviations[0], deviations[m - 1] / CLEAR_GAP)
        across = deviations[m:] > rounding
        if not is_apart or deviations[m - 1] <= rounding:
            continue
        if not across.any() or (
            may_scatter
            and are_alike(deviations[m:][across])
            and _is_scatter(some[:, :m] / deviations[:m], some[:, m:][:, across])
        ):
            return Subspace.through(mean, axes[:m].T)
        if not are_alike(deviations[m:][across]):
            is_apart = False
    return None


def _is_scatter(along: Floats, across: Floats) -> bool:
    """Whether polynomials of the position explain no more of any normal coordinate than chance does."""
    count, m = along.shape
    most = min(_MOST_TESTS, count / _POINTS_PER_TEST)
    degree = max((k for k in range(2, 7) if monomials.count(m, k) <= most), default=2)
    tests = monomials.evaluate(monomials.exponents(m, degree), along)
    if tests.shape[1] > count / 2:
        return False
    sizes, vectors = np.linalg.eigh(tests.T @ tests)
    clear = sizes > 1e-12 * sizes[-1]
    shares = ((across.T @ tests @ vectors[:, clear]) ** 2 / sizes[clear]).sum(axis=1) / (across**2).sum(
        axis=0
    )
    return bool(shares.max() <= _SHAPE_SHARE + chi_squared_bound(clear.sum()) / count)
