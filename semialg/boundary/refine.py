"""Search, check and describe; or say why the moments do not settle the support's inequalities."""

import numpy as np

from semialg.algebra.arrays import Floats
from semialg.algebra.expressions.symbols import Variables
from semialg.algebra.polynomials import Polynomials
from semialg.boundary.evidence import MAX_DIMENSION, far_points, gather
from semialg.boundary.fit.search import Search
from semialg.boundary.inequalities.describe import Description, describe
from semialg.boundary.local_variety import LocalVariety
from semialg.boundary.stokes import whole_residual
from semialg.carrier.carrier import Carrier
from semialg.sampling.sampler import restrict
from semialg.support.atoms import finite_refinement
from semialg.support.locate import Survey
from semialg.support.shapes import Refinement, Region

_NOTICEABLE_NOISE = 1e-7
_ENOUGH_POINTS = 500
_MODERATE_KAPPA = 30


def fit_boundary(carrier: Carrier, survey: Survey, variables: Variables, seed: int) -> Refinement:
    """The carrier cut down by inequalities that explain its moments, if those pin the set down."""
    if carrier.degree < 2:
        return Refinement.declined(_too_few(carrier))
    scattered = far_points(carrier.variety, seed)
    found = _whole(carrier, survey, scattered) or _fitted(carrier, survey, scattered, variables, seed)
    if isinstance(found, str):
        return Refinement.declined(found)
    region = Region(
        equations=carrier.equations(variables),
        inequalities=found.inequalities,
        variety=carrier.variety,
        walls=found.walls,
        slack=found.slack,
        sampler=restrict(survey.sampler, found.box),
        residual=found.residual,
    )
    return Refinement(region)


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
    margin = 0.05 * np.ptp(scattered, axis=0).max()
    box = frame.to_user(np.array([scattered.min(axis=0) - margin, scattered.max(axis=0) + margin])).T
    return Description((), Polynomials.from_dense(np.zeros((0, 1)), 0, frame), 0.0, box, residual)


def _fitted(
    carrier: Carrier, survey: Survey, scattered: Floats, variables: Variables, seed: int
) -> Description | str:
    """The description, or the reason why there is none."""
    if survey.sampler.dimension > MAX_DIMENSION:
        return (
            f"the carrier has dimension {survey.sampler.dimension}, and boundaries are fitted up to "
            f"dimension {MAX_DIMENSION}. If the support is thinner than that, raise the degree."
        )
    evidence, drawn = gather(carrier, survey, seed)
    if not any(sheet.dimension for sheet in evidence.sheets):
        return (
            "the carrier could not be integrated over where kappa is small. Check that the box holds the "
            "support, give more precise moments, or raise the degree."
        )
    search = Search.of(evidence)
    search.run()
    if search.best is None or not search.best.doubt <= 1:
        return _shortcoming(carrier, search)
    return describe(search.best, evidence, np.vstack([drawn, scattered]), variables) or (
        "a set was found that explains the moments, but no few inequalities of moderate degree hold on "
        "just that part of the carrier. If the support is a union, recover its parts one by one."
    )


def _too_few(carrier: Carrier) -> str:
    return (
        f"the moments up to degree {2 * carrier.degree} are too few to fit a boundary and also check it. "
        "Raise the degree."
    )


def _shortcoming(carrier: Carrier, search: Search) -> str:
    remedy = "Raise the degree"
    if search.tests.noise > _NOTICEABLE_NOISE and carrier.moments.noise.max() > _NOTICEABLE_NOISE:
        remedy = "Give more precise moments, or raise the degree"
    if search.leader is None:
        return _too_few(carrier)
    if search.best is None:
        return (
            f"no boundary with a smooth density explains the moments up to degree {2 * carrier.degree} "
            f"(the best residual is {search.leader.residual:.1g}). {remedy} to allow richer models."
        )
    return (
        f"the best model leaves a residual of {search.best.residual:.1g}, but the moments up to degree "
        f"{2 * carrier.degree} do not pin its boundary down: other sets could explain them as well. {remedy}."
    )


def refine(survey: Survey, variables: Variables) -> Refinement:
    if survey.weighing is not None:
        return finite_refinement(survey.carrier, survey.sampler, survey.weighing, variables)
    return fit_boundary(survey.carrier, survey, variables, 0)
