"""The tasks from a source to its carrier, survey and refined set. Only the first sees the source."""

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING

import networkx as nx

from semialg import limits
from semialg.algebra.arrays import Floats
from semialg.algebra.moments import MomentSequence
from semialg.boundary.refine import refine
from semialg.boundary.selection.carriers import carrier_of_clusters, choose_carrier, settle_carrier
from semialg.carrier.analysis import Analysis
from semialg.carrier.carrier import Carrier
from semialg.carrier.choice import find_carrier
from semialg.carrier.degrees import carrier_of_sample, first_degree, sample_degree
from semialg.carrier.inflated import with_higher_equations
from semialg.carrier.robust import plainer_carrier
from semialg.engine.tasks import Ref, add_task
from semialg.errors import SemialgError
from semialg.noise.solver import trusted_degree
from semialg.noise.units import axis_factors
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
    task, source = partial(add_task, graph), recipe.source
    given, reader = add_moments(graph, recipe), compared_carrier
    if recipe.degree is None and not needs_rounds(recipe):
        reader = sample_carrier if source._highest_degree is None else highest_carrier
    found = task("carrier", reader, given, recipe.rank, recipe.dimension, recipe.slicer)
    survey = task("survey", survey_carrier, found, recipe.slicer)
    refinement = task("refine", refine, survey, source.variables) if recipe.refine else None
    return FirstNodes(given, survey, refinement)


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


def compared_carrier(given: Given, rank: float | None, dimension: int | None, slicer: str) -> Carrier:
    """The best of the exact, fitted and near carriers at the given degree, less any that are inflated."""
    degree = given.degree if rank else min(given.degree, trusted_degree(given.sequence))
    if degree == given.degree:
        return choose_carrier(given.sequence, degree, rank, dimension, slicer)
    # They are a solver's, then, and any stated noise is not all of their error.
    sequence = replace(given.sequence, noise_known=False)
    found = with_higher_equations(choose_carrier(sequence, degree, rank, dimension, slicer), sequence)
    note = f"Degree {degree} was chosen: the higher moments are inflated, as a relaxation's often are."
    return replace(found, remarks=(*found.remarks, note))


def sample_carrier(given: Given, rank: float | None, dimension: int | None, slicer: str) -> Carrier:
    """A cloud's carrier, at the degree that its points support."""
    found = carrier_of_sample(given.sequence, rank)
    if rank is not None:
        return found
    assert given.cloud is not None and given.sequence.sample is not None
    if not dimension and found.dimension == 0 and found.measurement.variances.any():
        with suppress(SemialgError):  # blurred points need not lie in tight clusters
            return carrier_of_clusters(given.sequence, given.cloud)
    if dimension in (None, found.variety.n - 1) and (
        plain := plainer_carrier(found, given.cloud, given.sequence.sample)
    ):
        return plain
    return settle_carrier(Analysis(given.sequence, found.degree), [found], dimension, slicer)


def highest_carrier(given: Given, rank: float | None, dimension: int | None, slicer: str) -> Carrier:
    """The same where no degree was stated, with the note on that."""
    found = compared_carrier(given, rank, dimension, slicer)
    note = f"Degree {found.degree} was chosen: the highest that the given moments allow."
    return replace(found, remarks=(*found.remarks, note)) if found.degree == given.degree else found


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
