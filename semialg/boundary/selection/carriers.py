"""The carrier of given moments: exact equations if there are any, else those of a thin set nearby.

What counts as an equation depends on the error that the moments have, so clouds, precise moments and noisy
ones each have their own rule.
"""

from dataclasses import replace

import numpy as np

from semialg.algebra.arrays import Floats
from semialg.algebra.ideals import Ideal
from semialg.algebra.moments import MomentSequence
from semialg.boundary.precise_sets import fitted_points
from semialg.boundary.selection.clouds import redrawn
from semialg.boundary.selection.comparison import best_carrier, best_curve
from semialg.carrier.analysis import Analysis
from semialg.carrier.carrier import Carrier
from semialg.carrier.choice import noisy_proposals, propose_carriers
from semialg.carrier.clouds import with_suspects
from semialg.carrier.degrees import solid_degree
from semialg.carrier.finite import finite_carrier
from semialg.carrier.near import THIN, as_approximate, distances, farthest_equation
from semialg.carrier.nearby import MOST_MOMENTS, Nearby
from semialg.carrier.scatter import AS_NEAR
from semialg.carrier.sharp import MANY_VARIABLES
from semialg.errors import SemialgError
from semialg.geometry.points import hausdorff
from semialg.models.atoms import cluster_atoms, flat_atoms
from semialg.models.curves.constrained import SLACK
from semialg.noise.moments import NoisyMoments
from semialg.noise.solver import may_be_pseudo_moments
from semialg.noise.spectral import with_spectral_noise
from semialg.support.locate import survey

# From this degree on, errors can swallow the distance from a transcendental curve to a polynomial; it is
# suspected if the degree before comes this close. By trial on spirals, helices and limit cycles.
_ROUNDING_DEGREE, _FAINT = 4, 3e-3
_SAME_CURVE = 0.02  # in standard deviations of the measure, besides the drawn curve's error
_FEWEST_POINTS = 100  # that a curve is drawn to
_PSEUDO_MOMENTS = (
    "If these are the pseudo-moments of a relaxation, the set is that of the solver's measure, which may be "
    "less than the problem's solutions: a low order or a first-order solver often gives a few atoms. Raise "
    "the order and use an interior-point solver, or state dimension=."
)
_OFFSETS = 6  # three times the drawn curve's error, which is twice its offset


def choose_carrier(
    moments: MomentSequence, degree: int, rank: float | None, dimension: int | None, slicer: str
) -> Carrier:
    """The carrier at a stated degree. `dimension` is the support's, where the user has stated it."""
    analysis = Analysis(moments, degree)
    if rank is None and (finite := _of_flat_matrix(analysis)):
        if not dimension:
            return _with_warning(finite)
        # A few atoms lie on many varieties, of which the kernel cannot prefer one.
        if near := Nearby(analysis, dimension).carrier:
            return near
    proposals = propose_carriers(analysis, rank)
    return proposals[0] if rank is not None else settle_carrier(analysis, proposals, dimension, slicer)


def _of_flat_matrix(analysis: Analysis) -> Carrier | None:
    """Fitted atoms, unless the moments are so precise that their equations can be read off."""
    if not may_be_pseudo_moments(analysis.source):
        return None
    noisy = with_spectral_noise(analysis.source.truncated(2 * analysis.degree))
    if (atoms := flat_atoms(noisy)) is None:
        return None
    reading = analysis.reading
    is_read = analysis.is_precise and reading.rank >= len(atoms.points) and not len(reading.blocks[-1].kept)
    return None if is_read else finite_carrier(atoms, noisy)


def carrier_of_dimension(
    moments: MomentSequence, failed: Carrier, dimension: int, degree: int | None
) -> Carrier:
    """The nearest carrier of this dimension, in place of one whose set failed its check."""
    is_solid_cloud = moments.sample and dimension == moments.n
    degree = degree or (solid_degree(moments) if is_solid_cloud else failed.degree)
    scatter = failed.measurement.variances if moments.sample else None
    if (found := Nearby(Analysis(moments, degree), dimension, scatter).carrier) is None:
        raise _no_set(degree, dimension)
    return with_suspects(found, moments.sample) if moments.sample else replace(found, doubt=failed.doubt)


def carrier_of_clusters(moments: MomentSequence, points: Floats) -> Carrier:
    """The atoms about which a cloud's points gather."""
    local = Analysis(moments, 2).local
    if (atoms := cluster_atoms(local.to_local(points))) is None:
        raise _no_set(moments.degree // 2, 0)
    # So many points in any position have a flat matrix by this degree.
    degree = min(len(atoms.points), moments.degree // 2)
    return finite_carrier(atoms, NoisyMoments(moments.truncated(2 * degree), local))


def _no_set(degree: int, dimension: int | None) -> SemialgError:
    return SemialgError(
        f"The moments up to degree {2 * degree} show no set of dimension {dimension}. Raise the degree, "
        "or leave dimension unset."
    )


def settle_carrier(
    analysis: Analysis, proposals: list[Carrier], dimension: int | None, slicer: str
) -> Carrier:
    """The best of the proposals if it can be believed, else a near-carrier if there is one."""
    moments, degree = analysis.source, analysis.degree
    nearby, first = Nearby(analysis, dimension), proposals[0]
    fitting = [carrier for carrier in proposals if dimension in (None, carrier.dimension)]
    is_read = not any(carrier.measurement.ideal.degrees for carrier in proposals)
    if moments.sample:
        found = _of_cloud(replace(nearby, scatter=first.measurement.variances), first)
    elif analysis.is_precise and (is_read or (first.dimension != 1 and _may_be_rounding(analysis, first))):
        found = _of_precise(nearby, fitting, slicer) if fitting else nearby.carrier
    else:
        found = _of_noisy(nearby, fitting, slicer)
    if found is None:
        raise _no_set(degree, dimension)
    # Atoms from moments of unknown origin, with an error such as a solver leaves.
    is_suspect = not moments.noise_known and not moments.sample and found.noise > 1e-13
    return _with_warning(found) if found.dimension == 0 and is_suspect else found


def _of_cloud(nearby: Nearby, found: Carrier) -> Carrier | None:
    """Within the scatter, a transcendental curve has equations too: many, and of high degree."""
    top, is_allowed = found.variety.equations.degree, nearby.dimension in (None, found.dimension)
    is_surplus = len(found.generators) > found.variety.n - max(found.dimension, 1)
    is_plain = 0 < top < _ROUNDING_DEGREE or (top == _ROUNDING_DEGREE and not is_surplus)
    sample = nearby.analysis.source.sample
    assert sample is not None
    is_atomic = found.dimension == 0 and not found.measurement.variances.any()
    if is_allowed and (is_atomic or sample.suspects or sample.size < _FEWEST_POINTS):
        return found
    if is_allowed and is_plain and not _holds_a_curve(found):
        return redrawn(found, nearby.analysis)
    if not is_allowed:
        return nearby.carrier
    # In many variables, two solid clusters are as near to a pair of planes as a surface is to its equation.
    is_better = nearby.free_curve or is_surplus or not (found.generators or found.variety.n >= MANY_VARIABLES)
    return (nearby.carrier or found) if is_better else found


def _holds_a_curve(surface: Carrier) -> bool:
    """Whether a further equation passes as near to a cloud as those of a surface do."""
    known = surface.measurement
    if surface.dimension != 2 or not known.ideal.degrees or known.moments.degree < 2 * surface.degree:
        return False
    scatter = np.sqrt(known.variances.max() + known.offset**2)
    return bool(distances(known.moments, known.ideal, surface.degree)[0] < AS_NEAR * scatter)


def _of_noisy(nearby: Nearby, fitting: list[Carrier], slicer: str) -> Carrier | None:
    """A drawn curve or approximate equations if the moments plainly ask for those; else by the ranking."""
    analysis, degrees = nearby.analysis, [own.variety.equations.degree for own in fitting if own.generators]
    is_plain = any(
        c.generators and not c.doubt and c.variety.equations.degree < _ROUNDING_DEGREE for c in fitting
    )
    if not is_plain and analysis.is_positive:
        if nearby.free_curve:
            return best_curve(fitting, nearby.free_curve) or nearby.carrier
        # Nothing shows noise, so the equation of least degree that is near will do. It has the fewest sheets.
        near = nearby.carrier if analysis.is_precise else None
        if near and near.dimension > 1 and near.variety.equations.degree < min(degrees, default=0):
            return near
    found, is_explained = _by_ranking(nearby, fitting, slicer)
    if found is None or nearby.dimension is not None:
        return found
    if found.dimension == 0 and not is_explained:
        found = Nearby(analysis, analysis.n - 1).carrier or found
    return found


def _by_ranking(nearby: Nearby, fitting: list[Carrier], slicer: str) -> tuple[Carrier | None, bool]:
    """The winner if a measure on it explains the moments, else a near-carrier; and whether one does."""
    found, is_explained = best_carrier(fitting, slicer) if fitting else (None, False)
    if found is None or not (is_explained and found.generators):
        return nearby.carrier or found, is_explained
    if found.doubt and not found.measurement.is_drawn and nearby.free_curve:
        return nearby.carrier, True
    if nearby.analysis.is_precise and found.dimension > 1:
        # The matrix is positive, so what the equations leave may be shape as well as noise.
        offset = farthest_equation(nearby.analysis.noisy, found.measurement.ideal)
        found = as_approximate(replace(found, measurement=replace(found.measurement, offset=offset)), offset)
    return found, True


def _of_precise(nearby: Nearby, fitting: list[Carrier], slicer: str) -> Carrier:
    """The exact reading, unless no measure on it has the moments and a thinner or plainer set is near."""
    analysis, exact = nearby.analysis, fitting[0]
    if exact.measurement.ideal.degrees:
        # Even the rounding had to be stretched for these equations, so they are no better than near ones.
        return nearby.carrier or max(fitting, key=lambda carrier: carrier.dimension > 0)
    is_high = exact.dimension > 0 and (bool(exact.doubt) or _may_be_rounding(analysis, exact))
    may_be_thinner = exact.dimension > 1 and nearby.dimension is None
    if not is_high and not (
        may_be_thinner and _least_distance(analysis, exact, analysis.degree + 1, analysis.degree) <= THIN
    ):
        return exact
    if (near := nearby.carrier) is None or (not is_high and near.dimension >= exact.dimension):
        return exact
    if _explains(exact, near, slicer):
        return exact
    may_have_noise = near.dimension == 1 and not analysis.source.noise_known
    if may_have_noise and not (nearby.free_curve and nearby.free_curve.misfit < SLACK):
        return best_curve(noisy_proposals(analysis), nearby.free_curve) or near
    return near


def _may_be_rounding(analysis: Analysis, exact: Carrier) -> bool:
    """Whether the last equation may only be where the distances of a transcendental set met the rounding."""
    top = exact.variety.equations.degree
    return top >= _ROUNDING_DEGREE and _least_distance(analysis, exact, top, top - 1) < _FAINT


def _least_distance(analysis: Analysis, carrier: Carrier, below: int, degree: int) -> float:
    """To the zeros of a polynomial of the degree, along the carrier's equations of degree below another."""
    equations, lower = carrier.variety.equations, Ideal.empty(analysis.n)
    if len(analysis.stated.values) > MOST_MOMENTS:
        return np.inf
    for k in sorted({own for own in equations.degrees if own < below}):
        lower = lower.joined(equations.dense(k)[equations.degrees == k], k)
    return float(distances(analysis.noisy, lower, degree)[0])


def _explains(exact: Carrier, near: Carrier, slicer: str) -> bool:
    """Whether a measure on the exact reading has the moments, and lies on the drawn curve if there is one."""
    curve = near.measurement.fitted_support
    is_surplus = exact.dimension == 1 and len(exact.generators) >= exact.variety.n
    if curve is not None and (is_surplus or exact.variety.error > SLACK):
        return False
    try:
        points = fitted_points(survey(exact, slicer=slicer))
    except SemialgError:
        return False
    if points is None or curve is None or exact.dimension > 1:
        return points is not None
    return hausdorff(points, curve) < _SAME_CURVE + _OFFSETS * near.measurement.offset


def _with_warning(carrier: Carrier) -> Carrier:
    return replace(carrier, remarks=(*carrier.remarks, _PSEUDO_MOMENTS))
