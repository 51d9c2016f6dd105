"""The plainest hypersurface that is about as near to a cloud's points as any, by robust distances.

Real scatter is uneven and has heavy tails, and some points stray. Moments put all that down to shape, which
buys a higher degree. Here each degree is fitted by reweighted least squares, and judged by a quantile.
"""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from semialg.algebra import monomials
from semialg.algebra.arrays import Floats
from semialg.algebra.frame import Frame
from semialg.algebra.ideals import Estimate, Ideal
from semialg.algebra.linear_forms import whitening
from semialg.algebra.moments import Sample
from semialg.algebra.polynomials import Variety
from semialg.carrier.carrier import SCATTERS, Carrier, fitted_carrier
from semialg.carrier.clouds import scatter_remark
from semialg.carrier.degrees import HIGHEST_DEGREE, supported_degree
from semialg.carrier.finite import moments_of_points
from semialg.carrier.measured import Measurement
from semialg.carrier.scatter import AS_NEAR, WIDEST_TUBE
from semialg.check.clouds import farthest_with_neighbours
from semialg.check.mismatch import TOLERANCE, diameter_of
from semialg.geometry.projection import project
from semialg.noise.moments import NoisyMoments
from semialg.settings import SETTINGS

# Ratios of scatter. The degree before leaves this much more; the next gains less than this; and twice the
# degree, which can cut the tube into two sheets, less than this.
_GAP, _NEXT_GAIN, _DOUBLE_GAIN = 3.0, 1.25, 2.5
# In standard deviations, in the plane and in space: a gain that is no reason for a higher degree. It is a
# tenth of the error that the boundary of a curve, or of a surface, usually has.
_NEGLIGIBLE = 0.002, 0.006
STRAY = 4.7  # standard deviations from the hypersurface, beyond which a point strays
_POINTS_PER_TERM = 5  # with fewer, a fit follows the scatter
_MOST_TERMS, _FITTED_POINTS, _REWEIGHTINGS = 70, 2000, 12  # these bound the work
_FLATTEST = 0.05  # of the mean squared gradient: a point at a crossing counts as if the slope were this


@dataclass(frozen=True, eq=False)
class Hypersurface:
    """An equation in the `local` frame, and the standard deviation of the points about it."""

    estimate: Estimate
    local: Frame
    scatter: float

    @property
    def variety(self) -> Variety:
        return Variety(self.estimate.ideal.polynomials(self.local), 1e-12)


def plainest_hypersurface(points: Floats, highest: int) -> Hypersurface | None:
    """Of at most this degree. None if the points lie near none, or near a thinner set as well."""
    centre = np.median(points, axis=0)
    size = np.linalg.svd(points - centre, compute_uv=False)[0] / np.sqrt(len(points))
    local, n = Frame.of(centre, size or 1.0), points.shape[1]
    some = local.to_local(points[:: 1 + len(points) // _FITTED_POINTS])
    fitted = cache(lambda degree: _fitted(some, degree))

    def scatter(degree: int) -> float:
        """inf where the points are too few, or the work too much."""
        terms = monomials.count(n, degree)
        return fitted(degree)[1] if terms <= min(_MOST_TERMS, len(some) / _POINTS_PER_TERM) else np.inf

    for degree in range(1, highest + 1):
        own = scatter(degree)
        if own > min(WIDEST_TUBE, scatter(degree - 1) / _GAP if degree > 1 else 1):
            continue
        following = scatter(degree + 1)
        is_as_good = own < max(_NEXT_GAIN * following, following + _NEGLIGIBLE[n > 2]) < np.inf
        if is_as_good and own < _DOUBLE_GAIN * min(following, scatter(2 * degree)):
            return Hypersurface(fitted(degree)[0], local, own)
    return None


def _fitted(points: Floats, degree: int) -> tuple[Estimate, float]:
    """By Sampson's distances under Geman and McClure's loss. The scatter is from their 90% quantile."""
    n = points.shape[1]
    terms = monomials.evaluate(monomials.exponents(n, degree), points)
    derivatives = monomials.derivatives(n, degree)
    weights = (1 + (points**2).sum(axis=1) / 9) ** -(2.0 * degree)
    steps = []
    for _ in range(_REWEIGHTINGS):
        squares = terms.T * weights @ terms
        slopes = (derivatives @ squares @ derivatives.mT).sum(axis=0)
        unit = whitening(squares)
        rows = np.linalg.eigh(unit @ slopes @ unit.T)[1].T[::-1] @ unit
        rows /= np.linalg.norm(rows, axis=1, keepdims=True)
        steepness = ((rows[0] @ derivatives @ terms.T) ** 2).sum(axis=0)
        steepness += _FLATTEST * np.median(steepness) + 1e-300
        distances = np.abs(terms @ rows[0]) / np.sqrt(steepness)
        scatter = float(np.quantile(distances, 0.9)) / 1.645 + 1e-14
        weights = 1 / (1 + (distances / (3 * scatter)) ** 2) ** 2 / steepness
        steps.append((scatter, rows[:1], weights))
    scatter, rows, weights = min(steps, key=lambda step: step[0])
    ideal = Ideal.empty(n).joined(rows, degree)
    jacobian = np.sqrt(weights)[:, None] * terms @ ideal.chart().T / scatter
    return Estimate.from_jacobian(ideal, jacobian, ideal.chart()), scatter


def plainer_carrier(found: Carrier, points: Floats, sample: Sample) -> Carrier | None:
    """A hypersurface of lower degree than the one found, or in place of none, that is about as good.

    The set is then fitted to the feet of the points on it, and what lies off it counts in its error.
    """
    n, top = points.shape[1], found.variety.equations.degree
    highest = HIGHEST_DEGREE if not top or sample.suspects else top - 1
    is_atomic = found.dimension == 0 and not found.measurement.moments.scatter.any()
    if n < 2 or is_atomic or (plain := plainest_hypersurface(points, highest)) is None:
        return None
    ideal, local, feet = plain.estimate.ideal, plain.local, project(plain.variety, points)
    distances = np.nan_to_num(np.linalg.norm(feet - points, axis=1), nan=np.inf)
    is_near = plain.variety.contains(feet) & (distances <= STRAY * plain.scatter * local.scale[0])
    beyond = farthest_with_neighbours(points, distances)
    if beyond > TOLERANCE * diameter_of(points[is_near]) + STRAY * plain.scatter * local.scale[0]:
        return None
    kept = replace(sample, size=min(sample.size * is_near.mean(), is_near.sum()))
    degree = max(ideal.top, 2, supported_degree(kept, [ideal.hilbert(k) for k in range(HIGHEST_DEGREE)]))
    shares = np.full(is_near.sum(), 1 / is_near.sum())
    support = local.to_local(feet[is_near])
    moments = moments_of_points(support, shares, 2 * degree + 2, local)
    noisy = NoisyMoments(replace(moments, sample=kept), local)
    if (
        noisy.spectrum(ideal, min(ideal.top + 2, degree + 1))[0][0]
        < max(AS_NEAR * plain.scatter, 2 * SETTINGS.surely_thin) ** 2
    ):
        return None
    measurement = Measurement(noisy, ideal, plain.estimate, feet=support, unresolved=plain.scatter)
    carrier = fitted_carrier(measurement, degree)
    slope = np.linalg.norm(carrier.variety.equations.jacobian(feet[is_near])[:, 0], axis=1).max()
    remarks = [scatter_remark(np.full(n, plain.scatter * local.scale[0]))]
    if strays := int(np.round((~is_near).mean() * sample.size)):
        remarks.append(
            f"About {strays:,} of the points lie off the set, up to {distances[~is_near].max():.2g} away, "
            "and had no say in it. To set them aside from the start, give outliers=."
        )
    return replace(
        carrier,
        membership_error=carrier.membership_error + SCATTERS * plain.scatter * slope * local.scale[0] / 10,
        noise=found.noise,
        remarks=tuple(remarks),
    )
