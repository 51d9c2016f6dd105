"""The refined set from the moments alone, and the threshold that comes nearest to it."""

from collections.abc import Callable

import numpy as np
from scipy.spatial import KDTree

from semialg.algebra.arrays import Floats
from semialg.algebra.symbols import Variables
from semialg.sampling.sampler import Sampler, draw
from semialg.support.atoms import finite_refinement
from semialg.support.fill import fill, step_within, to_walls
from semialg.support.region import Refinement, Region
from semialg.support.survey import Survey
from semialg.support.threshold import nearest_tau
from semialg.support.window import inside

_ENOUGH = 4000
_CLIMBERS = 200
_BEYOND = 5000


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
    values, within = kappa(candidates), region.within_walls(candidates)
    if window.dimension > 1:
        # Spread points stop short of the boundary, which is where the two sets differ.
        beyond = candidates[~within][np.argsort(values[~within])[:_BEYOND]]
        rim = to_walls(region, target[KDTree(target).query(beyond, eps=0.5)[1]], beyond, 6)
        target = np.vstack([target, rim, _corners(region, target, kappa)])
    return nearest_tau(candidates, values, within, target, kappa(target))


def _corners(region: Region, points: Floats, kappa: Callable[[Floats], Floats]) -> Floats:
    """Where kappa peaks on the region. The kappa set misses those places most, and so do spread points."""
    climbers, rng = points[np.argsort(kappa(points))[-_CLIMBERS:]], np.random.default_rng(0)
    for stride in np.geomspace(0.05, 0.003, 80) * np.ptp(points, axis=0).max():
        moved = step_within(region, climbers, stride * rng.normal(size=climbers.shape))
        climbers = np.where((kappa(moved) > kappa(climbers))[:, None], moved, climbers)
    return climbers
