"""How far equations are looked for unasked, and the degree of kappa for a cloud."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache

from semialg import limits
from semialg.algebra import monomials
from semialg.algebra.moments import MomentSequence, Sample
from semialg.algebra.polynomials import Variety
from semialg.carrier.analysis import Analysis
from semialg.carrier.carrier import Carrier
from semialg.carrier.choice import find_carrier
from semialg.carrier.clouds import PRECISE_SIDE, is_wide, scatter_of
from semialg.carrier.sharp import MANY_VARIABLES, fit_sharp

# The budgets: the side of a moment matrix in the variables that linear equations leave, and that of a cloud
# in many variables, which allows quartics in 8 of them, cubics in 12 and quadrics in 30.
HIGHEST_DEGREE, LARGEST_SIDE, _LARGEST_CLOUD_SIDE = 8, 100, 500
_SAMPLE_MOMENTS = 1_000  # bounds the work of those past twice the degree
_PLAIN_DEGREE = 2  # higher equations are not believed of a cloud with stray points and no scatter
_INEXACT = 1e-6  # surplus equations with this error have multiples that are only nearly dependent
# For a cloud. By trial on the gallery: more gains nothing on the boundary, and costs time.
_SAMPLE_DEGREE, _SAMPLE_RANK, _POINTS_PER_POLYNOMIAL = 6, 30, 15


def first_degree(n: int) -> int:
    """The degree at which equations are first looked for."""
    return 2 if limits.moments_fit(n, 4) else 1


def next_degree(carrier: Carrier, asked: int) -> int | None:
    """Where to look for equations next: as far as is of ordinary cost, then until a degree brings none."""
    goal = max(ceiling(carrier), carrier.variety.equations.degree + 1)
    finished = carrier.degree < asked or carrier.is_finite
    return (
        None if finished or asked >= goal or monomials.count(carrier.variety.n, goal) > PRECISE_SIDE else goal
    )


def ceiling(carrier: Carrier) -> int:
    """The highest degree of ordinary cost, counting only the variables that linear equations leave."""
    return _affordable(carrier.variety.n, carrier.ranks[1] - 1)


def sample_degree(n: int, degree: int | None = None) -> int:
    """The degree of the moments that a cloud gives for kappa of this degree, or for any that may be chosen.

    Those past twice the degree test whether what the equations leave is scatter, and give its covariance.
    """
    if degree is None:
        side = _LARGEST_CLOUD_SIDE if n >= MANY_VARIABLES else PRECISE_SIDE
        fitting = (d for d in range(HIGHEST_DEGREE, 1, -1) if monomials.count(n, d) <= side)
        degree, most = next(fitting, 1), 2 * HIGHEST_DEGREE + 2
    else:
        most = min(2 * degree + 6, 2 * HIGHEST_DEGREE + 2)
    cheap = (k for k in range(most, 0, -1) if monomials.count(n, k) <= _SAMPLE_MOMENTS)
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
    last = carrier_at(_telling_degree(moments)) if is_sharp else _settled(carrier_at, moments.n)
    if moments.sample.suspects and not last.measurement.moments.scatter.any():
        # Equations of a high enough degree pass through every stray point.
        while last.degree > 2 and last.variety.equations.degree > _PLAIN_DEGREE:
            last = carrier_at(last.variety.equations.degree - 1)
    least, ranks = max(last.variety.equations.degree, min(2, last.degree)), last.ranks
    if last.is_finite:
        degree, reason = max(least, ranks.index(ranks[-1])), "the support is finite"
    elif is_sharp and last.variety.error > _INEXACT:
        degree, reason = least, "a higher one would follow the errors of the equations"
    else:
        degree = max(least, supported_degree(moments.sample, ranks))
        reason = "a higher one would mostly follow the chance gaps between the points"
    chosen = last.lowered(degree) if is_sharp and last.variety.error <= _INEXACT else carrier_at(degree)
    if len(chosen.generators) < len(last.generators):
        chosen = last
    note = f"Degree {chosen.degree} was chosen. No new equation appears up to degree {last.degree}, and "
    note += f"{reason}."
    # What there is to say about the equations is said at the highest degree tried.
    return replace(chosen, doubt=last.doubt, remarks=(*last.remarks, note))


def supported_degree(sample: Sample, ranks: Sequence[int]) -> int:
    """The highest degree for whose polynomials a sample has points enough."""
    most = max(min(_SAMPLE_RANK, sample.size / _POINTS_PER_POLYNOMIAL), 1)
    return max(d for d, size in enumerate(ranks[: _SAMPLE_DEGREE + 1]) if size <= most)


def solid_degree(moments: MomentSequence) -> int:
    """That of kappa for a sample with no equation."""
    assert moments.sample is not None
    ranks = [monomials.count(moments.n, d) for d in range(moments.degree // 2 + 1)]
    return max(min(2, moments.degree // 2), supported_degree(moments.sample, ranks))


def _telling_degree(moments: MomentSequence) -> int:
    """The highest of the moments' degrees whose predecessor leaves the points something to show."""
    assert moments.sample is not None
    degrees = range(moments.degree // 2, 2, -1)
    return next((d for d in degrees if monomials.count(moments.n, d - 1) < moments.sample.size), 2)


def _affordable(n: int, free: int) -> int:
    fits = [d for d in range(1, HIGHEST_DEGREE + 1) if monomials.count(free, d) <= LARGEST_SIDE]
    return max([1, *(d for d in fits if monomials.count(n, d) <= PRECISE_SIDE)])


def _settled(carrier_at: Callable[[int], Carrier], n: int) -> Carrier:
    degree = first_degree(n)
    while (following := next_degree(carrier_at(degree), degree)) is not None:
        degree = following
    return carrier_at(degree)
