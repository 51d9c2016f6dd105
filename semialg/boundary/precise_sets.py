"""The refined set when the moments are precise: a whole carrier, or a fit that passes the check."""

import numpy as np

from semialg.algebra.arrays import Floats
from semialg.algebra.expressions.symbols import Variables
from semialg.algebra.polynomials import Polynomials
from semialg.boundary.discretisation import Discretisation, far_points
from semialg.boundary.fit.error_bound import model_points
from semialg.boundary.fit.precise_search import PreciseSearch
from semialg.boundary.inequalities.describe import Description, box_around, describe
from semialg.boundary.local_variety import LocalVariety
from semialg.boundary.noisy_sets import NO_INEQUALITIES, with_error
from semialg.boundary.stokes import whole_residual
from semialg.carrier.carrier import Carrier
from semialg.support.locate import Survey
from semialg.support.shapes import Refinement

# Times the tolerance. A set that is this sure is still far nearer than the threshold set, at a corner.
_MOST_DOUBT = 4.0
_ENOUGH_POINTS = 500  # of a carrier, to call it homogeneous
_MODERATE_KAPPA = 30  # times the rank; by trial on the gallery


def describe_whole(survey: Survey, scattered: Floats) -> Description | None:
    """All of a homogeneous carrier. kappa has to be moderate everywhere, or a component may be empty."""
    carrier, dimension = survey.carrier, survey.sampler.dimension
    if dimension < 2 or len(scattered) < _ENOUGH_POINTS:
        return None
    frame = carrier.moments.frame
    if carrier.basis.kappa(frame.to_user(scattered)).max() > _MODERATE_KAPPA * carrier.rank:
        return None
    local_variety = LocalVariety.of(carrier.variety, carrier.moments)
    if (residual := whole_residual(carrier.moments, local_variety, scattered, dimension)) is None:
        return None
    box = box_around(scattered, 0.05 * np.ptp(scattered, axis=0).max(), frame)
    no_walls = Polynomials.from_dense(np.zeros((0, 1)), 0, frame)
    return Description((), no_walls, 0.0, box, residual, carrier.displacement(frame.to_user(scattered)))


def describe_precise(search: PreciseSearch, probes: Floats, variables: Variables) -> Description | Refinement:
    """Run the search, and give its surest set as inequalities, unless the moments leave that open."""
    carrier = search.discretised.carrier
    search.run()
    if (best := search.best) is None or not best.doubt <= _MOST_DOUBT:
        return Refinement.declined(_shortcoming(carrier, search))
    if (found := describe(best, search.discretised, probes, variables)) is None:
        return Refinement.declined(NO_INEQUALITIES)
    return with_error(found, carrier, best.model, best.drift if best.doubt <= 1 else best.bound)


def fitted_points(survey: Survey) -> Floats | None:
    """Local points of the set that passes the check, without its inequalities."""
    if describe_whole(survey, scattered := far_points(survey.carrier.variety)):
        return scattered
    if survey.carrier.degree < 2 or (discretised := Discretisation.of(survey)) is None:
        return None
    (search := PreciseSearch.of(discretised)).explore()
    return model_points(search.best.model) if search.best and search.best.doubt <= 1 else None


def too_few(carrier: Carrier) -> str:
    return (
        f"the moments up to degree {2 * carrier.degree} are too few to fit a boundary and also check it. "
        "Raise the degree."
    )


def _shortcoming(carrier: Carrier, search: PreciseSearch) -> str:
    if search.leader is None:
        return too_few(carrier)
    if search.best is None:
        return (
            f"no boundary with a smooth density explains the moments up to degree {2 * carrier.degree} "
            f"(the best residual is {search.leader.residual:.1g}). Raise the degree to allow richer models."
        )
    return (
        f"the best model leaves a residual of {search.best.residual:.1g}, but the moments up to degree "
        f"{2 * carrier.degree} do not pin its boundary down: other sets could explain them as well. "
        "Raise the degree."
    )
