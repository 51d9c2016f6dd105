"""Search, check and describe; or say why the moments do not settle the support's inequalities."""

import numpy as np

from semialg.algebra.symbols import Variables
from semialg.carrier.analysis import Carrier
from semialg.sampling.sampler import restrict
from semialg.support.boundary.description import describe
from semialg.support.boundary.evidence import MAX_DIMENSION, far_points, gather
from semialg.support.boundary.search import Search
from semialg.support.region import Refinement, Region
from semialg.support.survey import Survey

_NOTICEABLE_NOISE = 1e-7


def refine(carrier: Carrier, survey: Survey, variables: Variables, seed: int) -> Refinement:
    """The carrier cut down by inequalities that explain its moments, if those pin the set down."""
    if survey.sampler.dimension > MAX_DIMENSION:
        return _declined(
            f"the carrier has dimension {survey.sampler.dimension}, and boundaries are fitted up to dimension "
            f"{MAX_DIMENSION}. If the support is thinner than that, raise the degree."
        )
    if carrier.degree < 2:
        return _declined(_too_few(carrier))
    evidence, drawn = gather(carrier, survey, seed)
    if not any(sheet.dimension for sheet in evidence.sheets):
        return _declined(
            "the carrier could not be integrated over where kappa is small. Check that the box holds the "
            "support, or give more precise moments."
        )
    search = Search.of(evidence)
    search.run()
    if search.best is None or not search.best.doubt <= 1:
        return _declined(_shortcoming(carrier, search))
    probes = np.vstack([drawn, far_points(carrier.variety, seed)])
    found = describe(search.best, evidence, probes, variables)
    if found is None:
        return _declined(
            "a set was found that explains the moments, but no few inequalities of moderate degree hold on "
            "just that part of the carrier. If the support is a union, recover its parts one by one."
        )
    region = Region(
        equations=carrier.equations(variables),
        inequalities=found.inequalities,
        variety=carrier.variety,
        walls=found.walls,
        slack=found.slack,
        sampler=restrict(survey.sampler, found.box),
        residual=search.best.residual,
    )
    return Refinement(region)


def _declined(reason: str) -> Refinement:
    return Refinement(None, (f"No refined set: {reason}",))


def _too_few(carrier: Carrier) -> str:
    return (
        f"the moments up to degree {2 * carrier.degree} are too few to fit a boundary and also check it. "
        "Raise the degree."
    )


def _shortcoming(carrier: Carrier, search: Search) -> str:
    remedy = "Raise the degree"
    if search.gauge.noise > _NOTICEABLE_NOISE and carrier.moments.noise.max() > _NOTICEABLE_NOISE:
        remedy = "Give more precise moments, or raise the degree"
    if search.leader is None:
        return _too_few(carrier)
    if search.best is None:
        return (
            f"no boundary with a smooth density explains the moments up to degree {2 * carrier.degree} (the best "
            f"residual is {search.leader.residual:.1g}). {remedy} to make room for richer models."
        )
    return (
        f"the best model leaves a residual of {search.best.residual:.1g}, but the moments up to degree "
        f"{2 * carrier.degree} do not pin its boundary down: other sets could explain them as well. {remedy}."
    )
