"""Search, check and describe; or say why the moments do not settle the support's inequalities."""

import numpy as np

from semialg.algebra.arrays import Floats
from semialg.algebra.expressions.symbols import Variables
from semialg.algebra.polynomials import Polynomials
from semialg.boundary.evidence import MAX_DIMENSION, far_points, gather
from semialg.boundary.fit.error_bound import model_points
from semialg.boundary.fit.noisy_search import best_supported
from semialg.boundary.fit.precise_search import PreciseSearch
from semialg.boundary.inequalities.describe import Description, box_around, describe
from semialg.boundary.local_variety import LocalVariety
from semialg.boundary.noisy_sets import (
    NO_INEQUALITIES,
    describe_drawn,
    describe_noisy,
    remedy_for,
    with_error,
)
from semialg.boundary.stokes import whole_residual
from semialg.carrier.carrier import Carrier
from semialg.carrier.frames import are_precise
from semialg.sampling.sampler import restrict
from semialg.support.atoms import finite_refinement
from semialg.support.locate import Survey
from semialg.support.shapes import Refinement, Region

_NOTICEABLE_NOISE = 1e-7  # under it, a fit is checked as for precise moments; by trial on the gallery
_QUADRATURE = 1e-3  # of the variance that a random sample would have
# Times the tolerance. A set that is this sure is still far nearer than the threshold set, at a corner.
_MOST_DOUBT = 4.0
_WORTH_A_NOTE = 0.05  # an error, as a share of the set's size
_ENOUGH_POINTS = 500  # of a carrier, to call it homogeneous
# By dimension. Beyond, a fit takes many times the rest of the run, and sampling error leaves it vague.
_MOST_CLOUD_VARIABLES = {1: 12, 2: 10, 3: 6}
_MODERATE_KAPPA = 30  # times the rank; by trial on the gallery


def fit_boundary(carrier: Carrier, survey: Survey, variables: Variables, seed: int) -> Refinement:
    """The carrier cut down by inequalities that explain its moments, if those pin the set down."""
    if carrier.degree < 2:
        return Refinement.declined(_too_few(carrier))
    scattered = far_points(carrier.variety, seed)
    if carrier.measurement.is_drawn:
        found = describe_drawn(carrier, survey, scattered, variables, seed)
    else:
        found = _whole(carrier, survey, scattered) or _fitted(carrier, survey, scattered, variables, seed)
    if isinstance(found, Refinement):
        return found
    region = Region(
        equations=carrier.equations(variables),
        inequalities=found.inequalities,
        variety=carrier.variety,
        walls=found.walls,
        slack=found.slack,
        sampler=restrict(survey.sampler.free, found.box),
        residual=found.residual,
        error=found.error,
        choices=found.choices,
    )
    share = found.error / float(np.linalg.norm(np.ptp(found.box, axis=1)))
    caution = f"The refined set may be off by {share:.0%} of its size. {remedy_for(carrier)}."
    return Refinement(region, (caution,) if share > _WORTH_A_NOTE else ())


def _whole(carrier: Carrier, survey: Survey, scattered: Floats) -> Description | None:
    """All of a homogeneous carrier. kappa has to be moderate everywhere, or a component may be empty."""
    frame, dimension = carrier.moments.frame, survey.sampler.dimension
    if dimension < 2 or len(scattered) < _ENOUGH_POINTS:
        return None
    if carrier.basis.kappa(frame.to_user(scattered)).max() > _MODERATE_KAPPA * carrier.rank:
        return None
    residual = whole_residual(
        carrier.moments, LocalVariety.of(carrier.variety, carrier.moments), scattered, dimension
    )
    if residual is None:
        return None
    box = box_around(scattered, 0.05 * np.ptp(scattered, axis=0).max(), frame)
    return Description(
        (),
        Polynomials.from_dense(np.zeros((0, 1)), 0, frame),
        0.0,
        box,
        residual,
        carrier.displacement(frame.to_user(scattered)),
    )


def _fitted(
    carrier: Carrier, survey: Survey, scattered: Floats, variables: Variables, seed: int
) -> Description | Refinement:
    """The description, or the reason why there is none."""
    if survey.sampler.dimension > MAX_DIMENSION:
        return Refinement.declined(
            f"the carrier has dimension {survey.sampler.dimension}, and boundaries are fitted up to "
            f"dimension {MAX_DIMENSION}. If the support is thinner than that, raise the degree."
        )
    n, dimension = carrier.variety.n, survey.sampler.dimension
    if carrier.moments.sample and n > _MOST_CLOUD_VARIABLES.get(dimension, n):
        return Refinement.declined(
            f"for a cloud of dimension {dimension}, boundaries are fitted in up to "
            f"{_MOST_CLOUD_VARIABLES[dimension]} free variables, and this one has {n}."
        )
    evidence, drawn = gather(carrier, survey, seed)
    if not any(sheet.dimension for sheet in evidence.sheets):
        return Refinement.declined(
            "the carrier could not be integrated over where kappa is small. Check that the box holds the "
            "support, give more precise moments, or raise the degree."
        )
    probes, search = np.vstack([drawn, scattered]), PreciseSearch.of(evidence)
    is_precise = are_precise(carrier.measurement.moments.given) and not carrier.measurement.variances.any()
    is_noisy = not is_precise and search.tests.noise > _NOTICEABLE_NOISE + evidence.resolution
    is_noisy |= carrier.measurement.offset > 0
    if not (carrier.moments.sample or is_noisy):
        return _fitted_to_precise(carrier, search, probes, variables)
    noisy = best_supported(evidence, carrier.measurement)
    # The nodes of a quadrature are a cloud too, but have next to no sampling error.
    is_quadrature = noisy.leader and noisy.misfit(noisy.leader)[0] < _QUADRATURE * noisy.leader.spare
    found = _fitted_to_precise(carrier, search, probes, variables) if is_precise and is_quadrature else None
    if isinstance(found, Description):
        return found
    return describe_noisy(carrier, noisy, survey.sampler, probes, variables)


def _fitted_to_precise(
    carrier: Carrier, search: PreciseSearch, probes: Floats, variables: Variables
) -> Description | Refinement:
    evidence = search.evidence
    search.run()
    if (best := search.best) is None or not best.doubt <= _MOST_DOUBT:
        return Refinement.declined(_shortcoming(carrier, search))
    if (found := describe(best, evidence, probes, variables)) is None:
        return Refinement.declined(NO_INEQUALITIES)
    return with_error(found, carrier, best.model, best.drift if best.doubt <= 1 else best.bound)


def fitted_points(survey: Survey) -> Floats | None:
    """Local points of the set that passes the check on precise moments, without its inequalities."""
    carrier = survey.carrier
    if _whole(carrier, survey, scattered := far_points(carrier.variety, 0)):
        return scattered
    if carrier.degree < 2 or not 0 < survey.sampler.dimension <= MAX_DIMENSION:
        return None
    evidence = gather(carrier, survey, 0)[0]
    if not any(sheet.dimension for sheet in evidence.sheets):
        return None
    (search := PreciseSearch.of(evidence)).run()
    return model_points(search.best.model) if search.best and search.best.doubt <= 1 else None


def _too_few(carrier: Carrier) -> str:
    return (
        f"the moments up to degree {2 * carrier.degree} are too few to fit a boundary and also check it. "
        "Raise the degree."
    )


def _shortcoming(carrier: Carrier, search: PreciseSearch) -> str:
    if search.leader is None:
        return _too_few(carrier)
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


def refine(survey: Survey, variables: Variables) -> Refinement:
    """The atoms of a finite carrier, or else the carrier within a fitted boundary."""
    if survey.weighing is not None:
        return finite_refinement(survey.carrier, survey.sampler, survey.weighing, variables)
    return fit_boundary(survey.carrier, survey, variables, 0)
