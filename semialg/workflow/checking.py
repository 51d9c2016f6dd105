"""The task that checks a finished set against the input, and the other sets to try if it fails."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING

import networkx as nx
import numpy as np
import sympy as sp

from semialg.algebra.arrays import Floats
from semialg.check.clouds import against_cloud
from semialg.check.moments import against_moments
from semialg.engine.tasks import add_task
from semialg.errors import SemialgError
from semialg.sampling.sampler import Sampler
from semialg.selection.proposals import Proposals, of_dimension
from semialg.support.locate import Survey
from semialg.support.shapes import Refinement, Shape, Sublevel, gather
from semialg.workflow.analysis import FirstNodes, Given, add_estimator
from semialg.workflow.stages import Kept
from semialg.workflow.thresholding import Threshold

if TYPE_CHECKING:
    from semialg.optimization.routes import Relaxed
    from semialg.workflow.recipe import Recipe

_ENOUGH_POINTS = 1000  # with fewer at hand, their spacing would hide too much
# These bound the variables: for rivals on other carriers, and for one within a problem's constraints.
_MOST_VARIABLES, _MOST_CONSTRAINED = 4, 30
# A rival that passes with an error over this many times that of the set that failed passes for being vague.
_VAGUER = 3.0
_NEARER = 2.0  # the step between the radii that the check tries
_REMEDY = "Give more data or more precise data, state dimension=, or correct the recipe's options."


@dataclass(frozen=True)
class Verdict:
    """What the check made of the best set: a `warning` if it failed, and a `least_error` for it.

    `error` is its own, raised to that. A problem's set `is_feasible` if it was drawn within the constraints.
    """

    dimension: int
    error: float
    least_error: float = 0.0
    warning: str | None = None
    is_feasible: bool = False
    is_refined: bool = False
    is_too_large: bool = False


def preferred(failed: Verdict, others: Sequence[Verdict | None]) -> int | None:
    """Which rival takes the place of a set that failed: the plainest that passes and is not far vaguer.

    If none passes, it is one that fails by far less.
    """
    sound = [
        (own.dimension, own.error, index)
        for index, own in enumerate(others)
        if own and (own.is_feasible or (own.warning is None and own.error <= _VAGUER * failed.error))
    ]
    nearer = [
        (own.least_error, index)
        for index, own in enumerate(others)
        if own and _NEARER * own.least_error < failed.least_error < np.inf and own.warning
    ]
    return min(sound)[-1] if sound else min(nearer)[-1] if nearer else None


def check(
    given: Given,
    relaxed: "Relaxed | None",
    survey: Survey,
    refinement: Refinement | None,
    window: Sampler | None,
    cut: Threshold,
    dimension: int | None,
    accepted: Kept | None,
    refined: Kept | None,
) -> Verdict:
    """The points at hand and the `window` are left out where the user's box may cut them."""
    region = refinement.region if refinement else None
    shape: Shape = region or Sublevel(survey.carrier.basis, cut.tau, window or survey.sampler)
    error, found = region.error if region else cut.error, shape.sampler.dimension
    if relaxed is None:
        verdict = _of_points(given, _points_of(shape, refined if region else accepted), found, error)
    elif region is None and (relaxed.doubt or refinement):
        # Minimizers are checked on the problem itself.
        warning = _warning("it could not be shown to be the set of minimizers", "The notes say why.")
        verdict = Verdict(found, np.inf, np.inf, warning, shape.sampler.stated is not None)
    else:
        verdict = Verdict(found, error)
    if verdict.warning is None and dimension not in (None, found):
        reason = f"it has dimension {found}, and the recipe states {dimension}"
        verdict = replace(
            verdict, warning=_warning(reason, "Correct dimension=, or leave it or rank= unset.")
        )
    return replace(verdict, is_refined=region is not None)


def _points_of(shape: Shape, at_hand: Kept | None) -> Floats:
    if at_hand is not None and not 0 < len(at_hand.points) < _ENOUGH_POINTS:
        return at_hand.points
    return gather(shape, _ENOUGH_POINTS, 0).points


def _of_points(given: Given, points: Floats, dimension: int, error: float) -> Verdict:
    if not len(points):
        return Verdict(dimension, np.inf, np.inf, _warning("it has no points", _REMEDY))
    if given.cloud is None:
        found = against_moments(given.sequence, points, dimension)
    else:
        found = against_cloud(given.cloud, points, dimension)
    least = max(found.distance, found.unseen)
    warning = _warning(found.described(), _REMEDY) if found.is_failure else None
    return Verdict(dimension, max(error, least), least, warning, is_too_large=found.is_excess)


def _warning(reason: str, remedy: str) -> str:
    return f"Do not rely on this set. It failed the check against the input: {reason}. {remedy}"


def rivals(
    graph: nx.DiGraph, recipe: "Recipe", first: FirstNodes, failed: Verdict
) -> Iterator[tuple["Recipe", FirstNodes]]:
    """The other analyses that the recipe leaves open, each with the recipe that is to finish it."""
    task, source = partial(add_task, graph), recipe.source
    if source._is_problem:
        if len(source.variables) <= _MOST_CONSTRAINED and source._feasible_set is not sp.true:
            with suppress(SemialgError):  # a region has stricter limits than a problem
                stated = source._feasible_set & (sp.true if recipe.within is None else recipe.within)
                yield replace(recipe, within=stated), first
        return
    if failed.is_refined:
        yield recipe, replace(first, refinement=None)
    if recipe.rank is not None or recipe.threshold != "auto":  # both are meant for the first carrier
        return
    n = len(source.variables)
    thin = range(min(n, 3)) if n <= _MOST_VARIABLES else ()
    # A solid would only blur the hole in a set that is too large.
    solid = [n] if failed.dimension < n <= _MOST_VARIABLES and not failed.is_too_large else []
    for dimension in (k for k in (*thin, *solid) if recipe.dimension in (None, k)):
        proposed = task("carrier", rival_proposals, first.moments, first.survey, dimension, recipe.degree)
        yield recipe, add_estimator(graph, recipe, first.moments, proposed)


def rival_proposals(given: Given, failed: Survey, dimension: int, degree: int | None) -> Proposals:
    """The nearest carriers of a dimension."""
    return of_dimension(given.sequence, given.cloud, failed.carrier, dimension, degree)
