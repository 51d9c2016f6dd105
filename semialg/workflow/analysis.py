"""The tasks from a source to its carrier, survey and refined set. Only the first sees the source."""

from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING

import networkx as nx

from semialg import limits
from semialg.algebra.arrays import Floats
from semialg.algebra.moments import MomentSequence
from semialg.carrier.carrier import Carrier
from semialg.carrier.choice import find_carrier
from semialg.carrier.degrees import first_degree, sample_degree
from semialg.engine.tasks import Ref, add_task
from semialg.errors import SemialgError
from semialg.noise.units import axis_factors
from semialg.selection.candidates import attempt
from semialg.selection.proposals import WAVES, WIDTH, Proposals, propose
from semialg.selection.winner import refinement, surveyed, winner
from semialg.sources.source import Source
from semialg.support import locate
from semialg.support.locate import Survey

if TYPE_CHECKING:
    from semialg.workflow.recipe import Recipe


@dataclass(frozen=True, eq=False)
class Given:
    """Moments up to twice `degree`, and how they were obtained. `cloud` has some of a sample's points."""

    sequence: MomentSequence
    degree: int
    method: str
    notes: tuple[str, ...] = ()
    cloud: Floats | None = None


@dataclass(frozen=True)
class FirstNodes:
    """The nodes that sampling starts from. `relaxed` is there for an optimization problem."""

    moments: Ref
    survey: Ref
    refinement: Ref | None
    relaxed: Ref | None = None


def needs_rounds(recipe: "Recipe") -> bool:
    """Whether the degree has to be found by trying one after another."""
    source = recipe.source
    return (
        recipe.degree is None
        and source._highest_degree is None
        and not (source._is_sample or source._is_problem)
    )


def add_moments(graph: nx.DiGraph, recipe: "Recipe") -> Ref:
    """The first moments that the recipe needs."""
    degree, source = recipe.degree, recipe.source
    if needs_rounds(recipe):
        degree = first_degree(len(source.variables))
    elif degree is None and source._highest_degree is not None:
        degree = _degree_allowed(source)
    return add_task(graph, "moments", moments, source, degree)


def add_analysis(graph: nx.DiGraph, recipe: "Recipe") -> FirstNodes:
    """For a recipe that `needs_rounds`, these are the tasks of the first degree that is tried."""
    given = add_moments(graph, recipe)
    is_stated = recipe.degree is not None or needs_rounds(recipe)
    proposed = add_task(graph, "carrier", proposals, given, is_stated, recipe.rank, recipe.dimension)
    return add_estimator(graph, recipe, given, proposed)


def add_estimator(graph: nx.DiGraph, recipe: "Recipe", given: Ref, proposed: Ref) -> FirstNodes:
    """The fits of the proposals in their waves, the winner, and what is read from it."""
    task, variables, fits = partial(add_task, graph), recipe.source.variables, list[Ref]()
    for wave in range(WAVES):
        fits += [
            task("fit", attempt, proposed, wave, slot, variables, recipe.slicer, *fits)
            for slot in range(WIDTH)
        ]
    best = task("carrier", winner, proposed, *fits)
    survey = task("survey", surveyed, best, recipe.slicer)
    return FirstNodes(
        given, survey, task("refine", refinement, best, survey, variables) if recipe.refine else None
    )


def moments(source: Source, degree: int | None) -> Given:
    """The moments for kappa of this degree. A cloud gives more, and with no degree all that it may need."""
    n = len(source.variables)
    computed = source.moments(2 * degree if degree and not source._is_sample else sample_degree(n, degree))
    return Given(
        computed._sequence, degree or computed.degree // 2, computed.method, (), source._some_points()
    )


def units(given: Given) -> Floats | None:
    """The factors that give the axes like sizes, if they need any."""
    return axis_factors(given.sequence, given.cloud)


def carrier(given: Given, rank: float | None, degree: int | None = None) -> Carrier:
    """The carrier that the rank rule reads, with no rivals, at this degree or the given one."""
    degree = degree or given.degree
    return find_carrier(given.sequence.truncated(2 * degree), degree, rank)


def proposals(given: Given, is_stated: bool, rank: float | None, dimension: int | None) -> Proposals:
    """Unless the degree `is_stated`, it is the highest that the moments allow, or that a cloud supports."""
    degree = given.degree if is_stated or given.cloud is None else None
    found = propose(given.sequence, given.cloud, degree, rank, dimension)
    if is_stated or degree != found.degree:
        return found
    return replace(found, remarks=(f"Degree {degree} was chosen: the highest that the given moments allow.",))


def survey_carrier(found: Carrier, slicer: str) -> Survey:
    return locate.survey(found, slicer=slicer)


def _degree_allowed(source: Source) -> int:
    highest = source._highest_degree or 0
    if highest < 2:
        raise SemialgError(
            f"The moments of degree 2 are missing: these end at degree {highest}. Supply them."
        )
    fitting = [d for d in range(1, highest // 2 + 1) if limits.moments_fit(len(source.variables), 2 * d)]
    return max(fitting, default=1)
