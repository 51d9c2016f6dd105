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
from semialg.support.window import inside

_ENOUGH = 4000


def refine(survey: Survey, variables: Variables) -> Refinement:
    if survey.weighing is not None:
        return finite_refinement(survey.carrier, survey.sampler, survey.weighing, variables)
    from semialg.support import boundary

    return boundary.refine(survey.carrier, survey, variables, 0)


def automatic_tau(
    survey: Survey, region: Region | None, window: Sampler, candidates: Floats, spread_over_region: Floats
) -> tuple[float, float]:
    """tau, and the Hausdorff distance from its set to the region (NaN where that is not measured).

    Either set of points is drawn anew if it is too sparse to tell.
    """
    if region is None or window.dimension < 1:
        return survey.tau, np.nan
    if len(candidates) < _ENOUGH:
        candidates = draw(window, _ENOUGH, 0).points
    target = spread_over_region if len(spread_over_region) >= _ENOUGH else fill(region, _ENOUGH, 0)
    # A box that hides a part of the set must not push tau up in pursuit of that part.
    target, kappa = target[inside(window.box, target)], survey.carrier.basis.kappa
    if not len(target):
        return survey.tau, np.nan
    return nearest_tau(candidates, kappa(candidates), region.within_walls(candidates), target, kappa(target))
