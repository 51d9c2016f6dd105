"""Choose the degree of kappa in rounds of tasks, for a source whose moments can be computed to any."""

from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING

import networkx as nx
import numpy as np

from semialg.algebra.arrays import Floats
from semialg.boundary.refine import refine
from semialg.carrier.analysis import Analysis
from semialg.carrier.carrier import Carrier
from semialg.carrier.degrees import HIGHEST_DEGREE, ceiling, first_degree, next_degree
from semialg.engine.rounds import Rounds
from semialg.engine.tasks import add_task
from semialg.geometry.points import hausdorff
from semialg.sampling.sampler import draw
from semialg.selection.proposals import Proposals, with_rivals
from semialg.support.guides import guide
from semialg.support.locate import Survey
from semialg.support.shapes import Refinement, Sublevel, fill
from semialg.support.threshold import nearest_tau
from semialg.workflow.analysis import FirstNodes, Given, add_estimator, carrier, moments, survey_carrier

if TYPE_CHECKING:
    from semialg.workflow.recipe import Recipe

RESOLUTION = 0.02  # of the set's diameter: how close two sets must be for the degree to stop rising
_REFINEMENT_TRIES = 3  # degrees at which a refined set is looked for, which bounds the work
_POINTS = 6000  # on a surface their spacing is just under the resolution


@dataclass(frozen=True, eq=False)
class Resolution:
    """Why a degree is high enough, if it is. Without a refined set, `points` are those of the kappa set."""

    reason: str | None
    is_final: bool
    points: Floats | None = None


def choose_degree(graph: nx.DiGraph, recipe: "Recipe") -> Rounds[FirstNodes]:
    """Raise the degree until the equations stop changing, then until the kappa set is resolved."""
    task, source = partial(add_task, graph), recipe.source
    following: int | None = first_degree(len(source.variables))
    while following is not None:
        known = probed = following
        given = task("moments", moments, source, known)
        probe = task("carrier", carrier, given, recipe.rank, known)
        _, last = yield given, probe
        following = next_degree(last, known)

    if recipe.rank is None:
        proposed = task("carrier", rivals_of_exact, given, probe, recipe.dimension)
        nodes = add_estimator(graph, recipe, given, proposed)
        if (yield (proposed,))[0].waves or recipe.dimension not in (None, last.dimension):
            located, *_ = yield nodes.survey, *filter(None, [nodes.refinement])
            if located.carrier.generators != last.generators:
                note = f"Degree {known} was chosen: the highest that was tried for exact equations."
                return replace(nodes, moments=task("degree", of_degree, given, known, note))

    first = min(max(last.variety.equations.degree, 1 if last.is_finite else 2), probed)
    top = max(first, min(ceiling(last), last.degree if last.degree < probed else HIGHEST_DEGREE))
    tries_end = min(first + _REFINEMENT_TRIES, top + 1) if recipe.refine else first
    refinement = region = judged = None
    reason = "the set is not yet resolved, but the degree is raised no further unasked"
    for degree in range(first, top + 1):
        if degree > known:
            known, given = degree, task("moments", moments, source, degree)
        found = task("carrier", carrier, given, recipe.rank, degree)
        survey = task("survey", survey_carrier, found, recipe.slicer)
        _, own, _ = yield given, found, survey
        is_stale = degree < tries_end if region is None else len(own.generators) != len(region.equations)
        if is_stale:
            refinement = task("refine", refine, survey, source.variables, degree + 1 >= tries_end)
        judged = task("degree", resolution, survey, refinement, judged)
        verdict, *outcome = yield (judged,) if refinement is None else (judged, refinement)
        region = outcome[0].region if outcome else None
        if verdict.is_final or (verdict.reason and degree + 1 >= tries_end):
            reason = verdict.reason
            break
    checked = f"No new equation appears up to degree {max(probed, degree)}"
    note = f"Degree {degree} was chosen. {checked}, and {reason}."
    return FirstNodes(task("degree", of_degree, given, degree, note), survey, refinement)


def rivals_of_exact(given: Given, exact: Carrier, dimension: int | None) -> Proposals:
    """The exact reading, and any thinner or plainer set that is near."""
    return with_rivals(Analysis(given.sequence, given.degree), [exact], dimension)


def resolution(survey: Survey, refinement: Refinement | None, before: Resolution | None) -> Resolution:
    """Compare the kappa set with the refined set, or else with the kappa set of the degree before."""
    sampler, region = survey.sampler, refinement.region if refinement else None
    if sampler.dimension == 0:
        return Resolution("the support is finite", True)
    if region is not None:
        drawn = draw(sampler, 2 * _POINTS, 0)
        points, estimate = drawn.points, guide(survey.carrier, region, sampler, drawn, drawn.points[:0])
        distance = estimate.distance(nearest_tau(estimate)) if estimate else np.inf
    else:
        points = fill(Sublevel(survey.carrier.basis, survey.tau, sampler), _POINTS, 0)
        distance = np.inf if before is None or before.points is None else hausdorff(points, before.points)
    spacing = _POINTS ** (-1 / sampler.dimension)
    is_close = bool(distance <= max(RESOLUTION, spacing) * np.linalg.norm(np.ptp(points, axis=0)))
    if region is not None:
        return Resolution("the kappa set is close to the refined set" if is_close else None, is_close)
    return Resolution("the set stopped moving" if is_close else None, False, points)


def of_degree(given: Given, degree: int, note: str) -> Given:
    """The moments up to twice the chosen degree, with the note that says why it was chosen."""
    return replace(given, sequence=given.sequence.truncated(2 * degree), degree=degree, notes=(note,))
