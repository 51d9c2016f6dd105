"""The refined set: a fitted set as inequalities on its carrier, or why the moments leave it open."""

from dataclasses import replace

import numpy as np

from semialg.algebra.arrays import Floats
from semialg.algebra.expressions.symbols import Variables
from semialg.boundary.discretisation import MAX_DIMENSION, Discretisation, far_points
from semialg.boundary.drawn_arcs import OPENED, arcs_along
from semialg.boundary.fit.moves import sinks
from semialg.boundary.fit.search import BoundaryFit, fit_boundary
from semialg.boundary.fit.uncertainty import boundary_error, rules_out_holes
from semialg.boundary.inequalities.describe import Description, describe
from semialg.boundary.inequalities.simplest import enclosing, simply_described
from semialg.boundary.quadrature.base import points_of
from semialg.boundary.stokes import whole_carrier
from semialg.carrier.carrier import Carrier
from semialg.fitting.error import SetError
from semialg.geometry.points import hausdorff
from semialg.geometry.projection import project
from semialg.sampling.sampler import restrict
from semialg.settings import SETTINGS
from semialg.support.atoms import finite_refinement
from semialg.support.locate import Survey
from semialg.support.shapes import Refinement, Region

_LEAST_SPARE = 0.4  # of the tests
_WORTH_A_NOTE = 0.05  # an error, as a share of the set's size
# By dimension. Beyond, a fit takes many times the rest of the run, and sampling error leaves it vague.
_MOST_CLOUD_VARIABLES = {1: 12, 2: 10, 3: 6}
_NO_INEQUALITIES = (
    "a set was found that explains the moments, but no few inequalities of moderate degree hold on "
    "just that part of the carrier. Recover its parts one by one."
)


def refine(survey: Survey, variables: Variables, is_last_try: bool = True) -> Refinement:
    """On a carrier without rivals. Until the last try a fit must be exact: a higher degree may allow that."""
    found = fitted(survey, variables)
    return found if isinstance(found, Refinement) else refined(found, variables, is_last_try)


def fitted(survey: Survey, variables: Variables, known: Floats | None = None) -> BoundaryFit | Refinement:
    """The search for a boundary, from any points that are `known`; or the outcome where there can be none."""
    carrier, dimension = survey.carrier, survey.sampler.dimension
    if survey.weighing is not None:
        return finite_refinement(carrier, survey.sampler, survey.weighing, variables)
    if carrier.degree < 2:
        return _too_few(carrier)
    if dimension > 1 and (
        whole := whole_carrier(carrier, dimension, scattered := far_points(carrier.variety))
    ):
        return _region(survey, whole[0], scattered, whole[1], SetError(), variables)
    if dimension > MAX_DIMENSION:
        return Refinement.declined(
            f"the carrier has dimension {dimension}, and boundaries are fitted up to "
            f"dimension {MAX_DIMENSION}. If the support is thinner than that, raise the degree."
        )
    if carrier.moments.sample and (n := carrier.variety.n) > _MOST_CLOUD_VARIABLES.get(dimension, n):
        return Refinement.declined(
            f"for a cloud of dimension {dimension}, boundaries are fitted in up to "
            f"{_MOST_CLOUD_VARIABLES[dimension]} free variables, and this one has {n}."
        )
    if (discretised := Discretisation.of(survey)) is None:
        return Refinement.declined(
            "the carrier could not be integrated over where kappa is small. Check that the box holds the "
            "support, give more precise moments, or raise the degree."
        )
    found = fit_boundary(discretised, known)
    return found if found.best else _too_few(carrier)


def refined(found: BoundaryFit, variables: Variables, is_last_try: bool = True) -> Refinement:
    """The set that passed the worst-case check, or else the best scoring one."""
    discretised, verdict, best = found.discretised, found.verdict, found.search.fits[0]
    survey, carrier = discretised.survey, discretised.carrier
    probes = np.vstack([discretised.drawn, far_points(carrier.variety)])
    is_sure = verdict is not None and verdict.is_sure
    if (
        verdict
        and is_sure
        and (exact := describe(verdict.model.pieces, verdict.drift, discretised, probes, variables))
    ):
        error = SetError(verdict.drift if verdict.excess <= 1 else verdict.bound)
        return _region(survey, exact, verdict.model.support(), verdict.residual, error, variables)
    if not is_last_try or not _is_believable(found):
        return Refinement.declined(
            f"no boundary with a smooth density explains the moments up to degree {2 * carrier.degree} to "
            f"within their errors (the best residual is {best.tests.resolution:.1g}). The threshold set "
            f"makes no such assumption. {_remedy(carrier)}."
        )
    error, points = boundary_error(found), best.model.support()
    # Precise moments that no model fits exactly may have a hole or an edge for which the density stands in.
    strictest = vaguest(points) / (3 if best.tests.is_precise else 1)
    may_hide_hole = best.tests.is_precise and not rules_out_holes(best) and error.hole > 0.4 * strictest
    if not error.fitted <= strictest or may_hide_hole:
        return replace(
            _left_open(carrier), is_vague=found.is_explained and best.spare > _LEAST_SPARE * best.tests.size
        )
    description = simply_described(best.model.pieces, error.fitted, discretised, probes, variables)
    description = description or enclosing(survey, points, probes, error.fitted, variables)
    if error.fitted + description.overshoot > vaguest(points):
        return Refinement.declined(_NO_INEQUALITIES)
    return _region(survey, description, points, best.tests.resolution, error, variables)


def _is_believable(found: BoundaryFit) -> bool:
    """A solver's measure is heavy at its ends, which a smooth one can mimic unless many moments deny it."""
    best, carrier = found.search.fits[0], found.discretised.carrier
    if carrier.may_be_a_solvers and (best.tests.is_precise or not carrier.measurement.shows_noise):
        return found.is_explained and best.spare > _LEAST_SPARE * best.tests.size
    is_checked = len(best.residual) > best.model.unknowns and not (
        best.tests.is_precise and sinks(best.model)
    )
    return (
        is_checked
        and not best.model.is_cut_off
        and best.explains(SETTINGS.tolerated_discrepancy + 2 * found.discretised.noisy.clumping)
    )


def along_curve(
    survey: Survey, curve: Floats, residual: float, error: SetError, variables: Variables
) -> Refinement:
    """The part of the carrier that follows these local points of a fitted curve, which are in order."""
    carrier, frame = survey.carrier, survey.carrier.moments.frame
    if error.total > vaguest(curve):
        return _left_open(carrier)
    scattered = far_points(carrier.variety)
    is_exact = not carrier.measurement.offset and survey.sampler.dimension == 1
    if (
        is_exact
        and (discretised := Discretisation.of(survey))
        and (pieces := arcs_along(discretised.sheets, curve))
    ):
        probes = np.vstack([discretised.drawn, scattered])
        apart = hausdorff(points_of(pieces), curve)
        if apart < error.total / 4 + OPENED and (
            found := simply_described(pieces, error.total, discretised, probes, variables)
        ):
            return _region(survey, found, curve[:0], residual, replace(error, offset=apart), variables)
    feet = frame.to_local(project(carrier.variety, frame.to_user(curve)))
    found = enclosing(survey, feet, scattered, error.total, variables)
    return _region(survey, found, curve[:0], residual, error, variables)


def _region(
    survey: Survey, found: Description, points: Floats, residual: float, error: SetError, variables: Variables
) -> Refinement:
    """The errors of the equations count at these local points of the set."""
    carrier, frame = survey.carrier, survey.carrier.moments.frame
    across = carrier.displacement(frame.to_user(points)) / frame.scale[0] if len(points) else 0.0
    distance = replace(error, offset=error.offset + across + found.overshoot).total * frame.scale[0]
    region = Region(
        equations=carrier.equations(variables),
        inequalities=found.inequalities,
        variety=carrier.variety,
        walls=found.walls,
        slack=found.slack,
        sampler=restrict(survey.sampler.free, found.box),
        residual=residual,
        error=distance,
        choices=found.choices,
    )
    share = distance / np.linalg.norm(np.ptp(found.box, axis=1))
    caution = f"The refined set may be off by {share:.0%} of its size. {_remedy(carrier)}."
    return Refinement(region, (caution,) if share > _WORTH_A_NOTE else ())


def vaguest(points: Floats) -> float:
    """The largest error with which a set through these points is given."""
    return SETTINGS.vaguest * float(np.linalg.norm(np.ptp(points, axis=0)))


def _remedy(carrier: Carrier) -> str:
    return "Give more points" if carrier.moments.sample else "Raise the degree, or give more precise moments"


def _left_open(carrier: Carrier) -> Refinement:
    return Refinement.declined(
        f"the moments leave the boundary open: other sets explain them as well. {_remedy(carrier)}."
    )


def _too_few(carrier: Carrier) -> Refinement:
    return Refinement.declined(
        f"the moments up to degree {2 * carrier.degree} are too few to fit a boundary and also check it. "
        f"{_remedy(carrier)}."
    )
