"""Choose the degree of kappa, for a source whose moments can be computed to any."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from semialg import limits
from semialg.algebra import monomials
from semialg.algebra.expressions.symbols import Variables
from semialg.algebra.moments import MomentSequence
from semialg.algebra.polynomials import Variety
from semialg.boundary.refine import refine
from semialg.carrier.analysis import Analysis
from semialg.carrier.carrier import Carrier
from semialg.carrier.choice import find_carrier
from semialg.carrier.clouds import PRECISE_SIDE, is_wide, scatter_of
from semialg.carrier.sharp import MANY_VARIABLES, fit_sharp
from semialg.geometry.points import hausdorff
from semialg.sampling.sampler import draw
from semialg.support.guides import guide
from semialg.support.locate import Survey, survey
from semialg.support.shapes import Refinement, Sublevel, fill
from semialg.support.threshold import nearest_tau

HIGHEST_DEGREE = 8
LARGEST_SIDE = 100
_LARGEST_CLOUD_SIDE = 500  # in double precision: quartics in 8 variables, cubics in 12, quadrics in 30
RESOLUTION = 0.02  # of the set's diameter
_REFINEMENT_TRIES = 3
_POINTS = 6000
_SAMPLE_MOMENTS = 1_000
_PLAIN_DEGREE = 2
# For a cloud. By trial on the gallery: more gains nothing on the boundary, and costs time.
_SAMPLE_DEGREE, _SAMPLE_RANK, _POINTS_PER_POLYNOMIAL = 6, 30, 15


@dataclass(frozen=True, eq=False)
class Choice:
    degree: int
    carrier: Carrier
    survey: Survey
    refinement: Refinement
    reason: str


def choose_degree(
    moments: Callable[[int], MomentSequence],
    variables: Variables,
    rank: float | None,
    refined: bool,
    slicer: str,
) -> Choice:
    """Raise the degree until the equations stop changing, then until the kappa set is resolved."""

    def carrier_at(degree: int) -> Carrier:
        return find_carrier(moments(2 * degree), degree, rank)

    last, probed = _settle_equations(carrier_at, len(variables))
    first = max(last.variety.equations.degree, 1 if last.ranks[-1] == last.ranks[-2] else 2)
    first = min(first, probed)
    top = max(first, min(_ceiling(last), last.degree if last.degree < probed else HIGHEST_DEGREE))
    refinement, previous = Refinement(None), None
    for degree in range(first, top + 1):
        carrier = carrier_at(degree)
        found = survey(carrier, slicer=slicer)
        changed = refinement.region is not None and len(carrier.generators) != len(
            refinement.region.equations
        )
        if refined and (changed or (refinement.region is None and degree < first + _REFINEMENT_TRIES)):
            refinement = refine(found, variables)
        if found.sampler.dimension == 0:
            reason = "the support is finite"
            break
        if refinement.region is not None:
            drawn = draw(found.sampler, 2 * _POINTS, 0)
            points, estimate = (
                drawn.points,
                guide(carrier, refinement.region, found.sampler, drawn, drawn.points[:0]),
            )
            distance = estimate.distance(nearest_tau(estimate)) if estimate else np.inf
            settled = "the kappa set is close to the refined set"
        else:
            points = fill(Sublevel(carrier.basis, found.tau, found.sampler), _POINTS, 0)
            distance = np.inf if previous is None else hausdorff(points, previous)
            previous, settled = points, "the set stopped moving"
        spacing = _POINTS ** (-1 / found.sampler.dimension)
        may_still_refine = (
            refined and refinement.region is None and degree + 1 < min(first + _REFINEMENT_TRIES, top + 1)
        )
        if (
            distance <= max(RESOLUTION, spacing) * np.linalg.norm(np.ptp(points, axis=0))
            and not may_still_refine
        ):
            reason = settled
            break
    else:
        reason = "the set is not yet resolved, but the degree is raised no further unasked"
    checked = f"No new equation appears up to degree {max(probed, degree)}"
    return Choice(degree, carrier, found, refinement, f"Degree {degree} was chosen. {checked}, and {reason}.")


def sample_degree(n: int, degree: int | None = None) -> int:
    """The degree of the moments that a cloud gives for kappa of this degree, or for any that may be chosen.

    Those past twice the degree test whether what the equations leave is scatter, and give its covariance.
    """
    if degree is None:
        side = _LARGEST_CLOUD_SIDE if n >= MANY_VARIABLES else PRECISE_SIDE
        fitting = (d for d in range(HIGHEST_DEGREE, 1, -1) if monomials.count(n, d) <= side)
        degree, most = next(fitting, 1), 2 * HIGHEST_DEGREE + 2
    else:
        most = 2 * degree + 6
    cheap = (
        k for k in range(min(most, 2 * HIGHEST_DEGREE + 2), 0, -1) if monomials.count(n, k) <= _SAMPLE_MOMENTS
    )
    return max(2 * degree, next(cheap, 0))


def scatter_equations(moments: MomentSequence) -> Variety | None:
    """The variety about which a sample scatters, if there is one of ordinary degree."""
    assert moments.sample is not None
    if moments.n >= MANY_VARIABLES:
        sharp = fit_sharp(moments, moments.degree // 2)
        return Variety(sharp.ideal.polynomials(sharp.local), sharp.error) if sharp.ideal.degrees else None
    local = Analysis(moments, 2).local
    fit = scatter_of(moments, local, moments.sample, _affordable(moments.n, moments.n))
    return Variety(fit.estimate.ideal.polynomials(local), 1e-12) if fit else None


def carrier_of_sample(moments: MomentSequence, rank: float | None) -> Carrier:
    """The equations that the points show, with kappa of as high a degree as their number supports."""
    assert moments.sample is not None
    carrier_at = cache(lambda degree: find_carrier(moments, min(degree, moments.degree // 2), rank))
    is_sharp = rank is None and is_wide(moments)
    last = carrier_at(_telling_degree(moments)) if is_sharp else _settle_equations(carrier_at, moments.n)[0]
    if moments.sample.suspects and not last.measurement.variances.any():
        # Equations of a high enough degree pass through every stray point.
        while last.degree > 2 and last.variety.equations.degree > _PLAIN_DEGREE:
            last = carrier_at(last.variety.equations.degree - 1)
    least, ranks = max(last.variety.equations.degree, min(2, last.degree)), last.ranks
    if ranks[-1] == ranks[-2]:
        degree, reason = max(least, ranks.index(ranks[-1])), "the support is finite"
    else:
        most = min(_SAMPLE_RANK, moments.sample.size / _POINTS_PER_POLYNOMIAL)
        degree = max(
            least, *(d for d, size in enumerate(ranks[: _SAMPLE_DEGREE + 1]) if size <= max(most, 1))
        )
        reason = "a higher one would mostly follow the chance gaps between the points"
    chosen = last.lowered(degree) if is_sharp else carrier_at(degree)
    if len(chosen.generators) < len(last.generators):
        chosen = last
    note = f"Degree {chosen.degree} was chosen. No new equation appears up to degree {last.degree}, and "
    note += f"{reason}."
    # What there is to say about the equations is said at the highest degree tried.
    return replace(chosen, doubt=last.doubt, remarks=(*last.remarks, note))


def _telling_degree(moments: MomentSequence) -> int:
    """The highest of the moments' degrees whose predecessor leaves the points something to show."""
    assert moments.sample is not None
    degrees = range(moments.degree // 2, 2, -1)
    return next((d for d in degrees if monomials.count(moments.n, d - 1) < moments.sample.size), 2)


def _affordable(n: int, free: int) -> int:
    fits = [d for d in range(1, HIGHEST_DEGREE + 1) if monomials.count(free, d) <= LARGEST_SIDE]
    return max([1, *(d for d in fits if monomials.count(n, d) <= PRECISE_SIDE)])


def _ceiling(carrier: Carrier) -> int:
    """The highest degree of ordinary cost, counting only the variables that linear equations leave."""
    return _affordable(carrier.variety.n, carrier.ranks[1] - 1)


def _settle_equations(carrier_at: Callable[[int], Carrier], n: int) -> tuple[Carrier, int]:
    """Look for equations as far as is of ordinary cost, and then until a degree brings no new one."""
    degree = 2 if limits.moments_fit(n, 4) else 1
    while True:
        carrier = carrier_at(degree)
        goal = max(_ceiling(carrier), carrier.variety.equations.degree + 1)
        finished = carrier.degree < degree or carrier.ranks[-1] == carrier.ranks[-2]
        if finished or degree >= goal or monomials.count(n, goal) > PRECISE_SIDE:
            return carrier, degree
        degree = goal
