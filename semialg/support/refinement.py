"""The refined set from the moments alone, and the threshold that comes nearest to it."""

import numpy as np

from semialg.algebra.arrays import Floats
from semialg.algebra.symbols import Variables
from semialg.sampling.sampler import Sampler, draw
from semialg.support.atoms import finite_refinement
from semialg.support.fill import fill
from semialg.support.region import Refinement, Region
from semialg.support.survey import Survey
from semialg.support.threshold import nearest_tau

_TARGET_POINTS = 6000
_LEAST_CANDIDATES = 4000


def refine(survey: Survey, variables: Variables) -> Refinement:
    if survey.weighing is not None:
        return finite_refinement(survey.carrier, survey.sampler, survey.weighing, variables)
    from semialg.support import boundary

    return boundary.refine(survey.carrier, survey, variables, 0)


def automatic_tau(
    survey: Survey, region: Region | None, window: Sampler, candidates: Floats
) -> tuple[float, float]:
    """tau, and the Hausdorff distance from its set to the region (NaN where that is not measured)."""
    if region is None or window.dimension < 1:
        return survey.tau, np.nan
    if len(candidates) < _LEAST_CANDIDATES:
        candidates = draw(window, _LEAST_CANDIDATES, 0).points
    target, kappa = fill(region, _TARGET_POINTS, 0), survey.carrier.basis.kappa
    if not len(target):
        return survey.tau, np.nan
    return nearest_tau(candidates, kappa(candidates), region.within_walls(candidates), target, kappa(target))
