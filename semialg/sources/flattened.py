"""A cloud that lies in an affine subspace, in that subspace's coordinates.

Its moments then number as those of the subspace do, whatever the number of the user's variables.
"""

from dataclasses import dataclass, replace

import numpy as np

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
from semialg.sources.source import Source

# In fewer variables the moments are cheap, and the carrier's own fit finds linear equations better.
_LEAST_VARIABLES = 4
_LOOKED_AT = 20_000
_MOST_TESTS, _POINTS_PER_TEST = 220, 5
_SHAPE_SHARE = 0.02  # of the variance across the subspace, which may be shape rather than scatter
_ARITHMETIC = 20  # units in the last place by which exact points may be off
_OFF_THE_SUBSPACE = 7.0  # times the median distance, as for any equation


@dataclass(frozen=True, eq=False)
class Flattened(Source):
    """`cloud` has the points' coordinates in the `subspace`, named after its free variables.

    They lie within a standard deviation of `scatter` from it along each normal. `tilt` is the standard error
    of its slopes, and `error` how far the support may be from it. `step` and `coarseness` keep what the
    original coordinates showed of their decimal and their binary rounding.
    """

    cloud: Atomic
    subspace: Subspace
    scatter: float
    tilt: float
    error: float
    step: float
    coarseness: float
    trimmed: int

    @property
    def variables(self) -> Variables:  # type: ignore[override]
        return self.cloud.variables

    @property
    def _is_sample(self) -> bool:
        return True

    def _moments(self, degree: int) -> Moments:
        found = self.cloud._moments(degree)
        sequence, sample = found._sequence, found._sequence.sample
        assert sample is not None
        steps = sample.steps if self.subspace.is_aligned else (self.step,) * sequence.n
        sample = replace(sample, steps=steps, trimmed=sample.trimmed + self.trimmed)
        sequence = replace(sequence, noise=self.coarseness * sequence.noise, sample=sample)
        return Moments._computed(sequence, self.variables, found.method, None)


def flattened(source: Source) -> Flattened | None:
    """The source in the least affine subspace from which only scatter parts its points, if there is one."""
    if not isinstance(source, Atomic) or not source._is_sample or len(source.variables) < _LEAST_VARIABLES:
        return None
    given = np.array(source.points, dtype=float) if isinstance(source.points, tuple) else source.points
    points = given.astype(float, copy=False)
    weights = None if source.weights is None else np.asarray(source.weights, dtype=float)
    most = int(source.outliers * len(points))
    kept = samples.without_loneliest(points, most) & (True if weights is None else weights > 0)
    rounding = _ARITHMETIC * float(np.finfo(given.dtype).eps * np.abs(points).max())
    if (subspace := _least_subspace(points[kept], rounding)) is None:
        return None
    kept = _near(subspace, points, most, rounding) & (True if weights is None else weights > 0)
    if most and (subspace := _least_subspace(points[kept], rounding)) is None:
        return None
    inner = points[kept] @ subspace.axes
    across = points[kept] - subspace.lift(inner)
    (count, m), n = inner.shape, points.shape[1]
    scatter = float(np.linalg.norm(across, ord=2 if count < _LOOKED_AT else None) / np.sqrt(count))
    deviations = np.linalg.svd(samples.some(inner) - inner.mean(axis=0), compute_uv=False)
    tilt = (
        (scatter / np.sqrt(count) + rounding / _ARITHMETIC)
        / deviations[-1]
        * np.sqrt(len(samples.some(inner)))
    )
    step = max(samples.rounding_steps(given))
    # Unless it is rounding or has a bell's profile, the width may be the support's own.
    kurtosis = (across**4).mean(axis=0).sum() / ((across**2).mean(axis=0) ** 2).sum() if scatter else 3
    width = 2 * scatter if kurtosis < 2.4 and scatter > step else 0.0
    trimmed = int((~kept if weights is None else ~kept & (weights > 0)).sum())
    cloud = Atomic(
        inner.astype(given.dtype),
        [source.variables[axis] for axis in subspace.free],
        None if weights is None else weights[kept],
        max(most - trimmed + 0.5, 0) / count if most else 0,
    )
    error = float(width + 3 * scatter * np.sqrt((m + 1) * (n - m) / count))
    coarseness = (
        1.0 if subspace.is_aligned else 2 * float(np.abs(points).max() / np.abs(inner).max(axis=0).min())
    )
    return Flattened(cloud, subspace, scatter, float(tilt), error, step, coarseness, trimmed)


def _near(subspace: Subspace, points: Floats, most: int, rounding: float) -> Mask:
    """All but the farthest of the points that are off the subspace, up to this number."""
    distances = np.linalg.norm(points - subspace.lift(points @ subspace.axes), axis=1)
    return samples.without_worst(distances, most, _OFF_THE_SUBSPACE * np.median(distances) + rounding)


def _least_subspace(points: Floats, rounding: float) -> Subspace | None:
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
            are_alike(deviations[m:][across])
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
