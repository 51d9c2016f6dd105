"""The refined set when the moments have errors: the best scoring fit, or the curve drawn to them."""

from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from semialg.algebra.arrays import Floats
from semialg.algebra.expressions.symbols import Variables
from semialg.boundary.discretisation import Discretisation
from semialg.boundary.drawn_arcs import OPENED, arcs_along
from semialg.boundary.enclosure import enclose
from semialg.boundary.fit.densities import Family
from semialg.boundary.fit.error_bound import Verdict, model_points
from semialg.boundary.fit.model import Fit, Model
from semialg.boundary.fit.noisy_search import NoisySearch
from semialg.boundary.fit.noisy_verdict import boundary_error, ending_at
from semialg.boundary.inequalities.describe import Description, describe
from semialg.carrier.carrier import Carrier
from semialg.geometry import boxes
from semialg.geometry.points import farthest, hausdorff, quick_tree
from semialg.geometry.projection import project
from semialg.sampling.sampler import draw, restrict
from semialg.support.entropy import least_tau
from semialg.support.locate import Survey
from semialg.support.shapes import Refinement

_PROBES = 8_000  # points of the carrier that an enclosure is tested on; this bounds the work
_VAGUEST = 0.15  # the largest error of a refined set, as a share of its size
_VAGUE = "the errors of the moments leave the boundary open: other sets explain them as well."
NO_INEQUALITIES = (
    "a set was found that explains the moments, but no few inequalities of moderate degree hold on "
    "just that part of the carrier. Recover its parts one by one."
)
_LOOSE_DRIFT, _CLOSE_DRIFT = 0.02, 2e-3  # the most that a wall moves to be simple; by trial on the gallery
# By trial on solvers' matrices: a local length; and the shares of the tests that a fit may take and be above
# suspicion, or must take to be suspect for that alone.
_FALSE_GAP, _LEAN, _RICH = 0.03, 0.2, 0.6
_SURELY_INSIDE = 1.3  # times the least threshold; under the lower of `ROUGH_FACTORS`


def remedy_for(carrier: Carrier) -> str:
    return "Give more points" if carrier.moments.sample else "Give more precise moments, or more of them"


def describe_drawn(survey: Survey, scattered: Floats, variables: Variables) -> Description | Refinement:
    """The part of the carrier that follows a curve drawn to the moments."""
    carrier = survey.carrier
    frame, known = carrier.moments.frame, carrier.measurement
    assert known.fitted_support is not None and known.drawn_error is not None
    curve, error = known.fitted_support, known.drawn_error + known.ambiguity
    if error > _VAGUEST * np.linalg.norm(np.ptp(curve, axis=0)):
        return Refinement.declined(
            "no curve explains the moments well enough to tell where it ends. Give more of them."
        )
    discretised = Discretisation.of(survey) if not known.offset and survey.sampler.dimension == 1 else None
    if discretised and (pieces := arcs_along(discretised.sheets, curve)):
        model = Model(pieces, np.ones(len(pieces)), Family(), np.zeros(0))
        probes = np.vstack([discretised.drawn, scattered])
        found = _simply_described(model, error, known.drawn_error, discretised, probes, variables)
        if found and (apart := hausdorff(model_points(model), curve)) < error + OPENED:
            return replace(found, error=float(np.hypot(error, apart) * frame.scale[0]))
    feet = frame.to_local(project(carrier.variety, frame.to_user(curve)))
    return _enclosed(survey, feet, scattered, error, variables)


def _enclosed(
    survey: Survey, kept: Floats, scattered: Floats, error: float, variables: Variables
) -> Description:
    frame = survey.carrier.moments.frame
    around = restrict(survey.sampler, boxes.around(frame.to_user(kept), 0.15))
    probes = np.vstack([frame.to_local(draw(around, _PROBES, 0).points), scattered])
    spacing = np.quantile(KDTree(kept).query(kept, [2])[0], 0.99)
    found = enclose(kept, probes, 0.01 + spacing + error / 2, frame, variables)
    overshoot = max(found.error - spacing / 2, 0)
    return replace(found, residual=error, error=float((error + overshoot) * frame.scale[0]))


def describe_noisy(search: NoisySearch, probes: Floats, variables: Variables) -> Description | Refinement:
    """The leader of the search as inequalities, unless the moments leave it open."""
    discretised, carrier = search.discretised, search.discretised.carrier
    remedy = remedy_for(carrier)
    if (found := search.leader) is None:
        return Refinement.declined(
            f"the errors of the moments leave too few of them to fit a boundary and check it. {remedy}."
        )
    if not search.explains(found) or (carrier.may_be_a_solvers and _is_overfitted(search, found)):
        return Refinement.declined(
            "no boundary with a smooth density explains the moments to within their errors. The threshold "
            "set makes no such assumption."
        )
    error = boundary_error(search, found)
    size = np.linalg.norm(np.ptp(model_points(found.model), axis=0))
    if not error <= _VAGUEST * size:
        return replace(Refinement.declined(f"{_VAGUE} {remedy}."), is_vague=True)
    if description := _simply_described(found.model, found.residual, error, discretised, probes, variables):
        return with_error(description, carrier, found.model, error)
    kept = model_points(found.model)
    across = carrier.displacement(carrier.moments.frame.to_user(kept)) / carrier.moments.frame.scale[0]
    enclosed = _enclosed(discretised.survey, kept, probes, float(np.hypot(error, across)), variables)
    return (
        enclosed
        if enclosed.error <= _VAGUEST * size * carrier.moments.frame.scale[0]
        else Refinement.declined(NO_INEQUALITIES)
    )


def _simply_described(
    model: Model,
    residual: float,
    error: float,
    discretised: Discretisation,
    probes: Floats,
    variables: Variables,
) -> Description | None:
    """Walls may move within the error to be simple; failing that, they follow the model closely."""
    crossings = np.array([own.point for own in discretised.carrier.measurement.ideal.singular])
    model = ending_at(model, crossings, 2 * error)
    for drift in (min(error, _LOOSE_DRIFT), min(error / 5, _CLOSE_DRIFT)):
        description = describe(Verdict(model, residual, drift, 0.0), discretised, probes, variables)
        if description and _follows(description, model_points(model), probes, error):
            return description
    return None


def _follows(description: Description, kept: Floats, probes: Floats, error: float) -> bool:
    """Whether the inequalities, which had the error to play with, still give the fitted set."""
    frame = description.walls.frame
    both = np.vstack([kept, probes])
    passed = both[np.all(description.walls(frame.to_user(both)) >= -description.slack, axis=1)]
    spacing = np.quantile(KDTree(kept).query(kept, [2])[0], 0.99) if len(kept) > 1 else 0.0
    return bool(len(passed)) and hausdorff(passed, kept) <= error + 3 * spacing + _LOOSE_DRIFT


def _is_overfitted(search: NoisySearch, found: Fit) -> bool:
    """Whether the fit only mimics a solver's uneven measure: it is rich, or has gaps where kappa is low."""
    discretised, sheets = search.discretised, search.discretised.sheets
    if discretised.carrier.measurement.shows_noise or found.freedom < _LEAN * search.tests.size:
        return False
    points, tau = discretised.nodes[0], least_tau(discretised.carrier, *discretised.nodes)
    sure = discretised.moments.frame.to_local(
        points[discretised.carrier.basis.kappa(points) <= _SURELY_INSIDE * tau]
    )
    spacing = max(getattr(sheet, "spacing", 0.0) for sheet in sheets)
    has_gaps = farthest(quick_tree(model_points(found.model)), sure) > _FALSE_GAP + 2 * spacing
    return has_gaps or found.model.unknowns > _RICH * search.tests.size


def with_error(description: Description, carrier: Carrier, model: Model, error: float) -> Description:
    """With the error of the edges, in local units, joined to that of the carrier."""
    frame = carrier.moments.frame
    across = carrier.displacement(frame.to_user(model_points(model)))
    return replace(description, error=float(np.hypot(error * frame.scale[0], across)))
