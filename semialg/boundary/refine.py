"""The refined set, by the method that suits the moments; or the reason why they do not settle it."""

from dataclasses import replace

import numpy as np

from semialg.algebra.arrays import Floats
from semialg.algebra.expressions.symbols import Variables
from semialg.boundary.discretisation import MAX_DIMENSION, Discretisation, far_points
from semialg.boundary.fit.moves import sinks
from semialg.boundary.fit.noisy_search import best_scoring
from semialg.boundary.fit.noisy_verdict import deepest_dip
from semialg.boundary.fit.precise_search import PreciseSearch
from semialg.boundary.inequalities.describe import Description
from semialg.boundary.noisy_sets import describe_drawn, describe_noisy, remedy_for
from semialg.boundary.precise_sets import describe_precise, describe_whole, too_few
from semialg.noise.frames import are_precise
from semialg.sampling.sampler import restrict
from semialg.support.atoms import finite_refinement
from semialg.support.locate import Survey
from semialg.support.shapes import Refinement, Region

_NOTICEABLE_NOISE = 1e-7  # under it, a fit is checked as for precise moments; by trial on the gallery
_QUADRATURE = 1e-3  # of the variance that a random sample would have
_WORTH_A_NOTE = 0.05  # an error, as a share of the set's size
_LARGEST_HOLE = 0.02  # of the set's size; by trial on rippled densities, against annuli
# By dimension. Beyond, a fit takes many times the rest of the run, and sampling error leaves it vague.
_MOST_CLOUD_VARIABLES = {1: 12, 2: 10, 3: 6}


def refine(survey: Survey, variables: Variables, is_last_try: bool = True) -> Refinement:
    """The atoms of a finite carrier, or else the carrier within inequalities that explain its moments.

    Until the last try, precise moments must be fitted precisely: a higher degree may yet allow that.
    """
    carrier = survey.carrier
    if survey.weighing is not None:
        return finite_refinement(carrier, survey.sampler, survey.weighing, variables)
    if carrier.degree < 2:
        return Refinement.declined(too_few(carrier))
    scattered = far_points(carrier.variety)
    if carrier.measurement.is_drawn:
        found = describe_drawn(survey, scattered, variables)
    else:
        found = describe_whole(survey, scattered) or _fitted(survey, scattered, variables, is_last_try)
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
    share = found.error / _size(found)
    caution = f"The refined set may be off by {share:.0%} of its size. {remedy_for(carrier)}."
    return Refinement(region, (caution,) if share > _WORTH_A_NOTE else ())


def _size(found: Description) -> float:
    return float(np.linalg.norm(np.ptp(found.box, axis=1)))


def _fitted(
    survey: Survey, scattered: Floats, variables: Variables, is_last_try: bool
) -> Description | Refinement:
    """The description, or the reason why there is none."""
    carrier, known = survey.carrier, survey.carrier.measurement
    if isinstance(discretised := _discretised(survey), str):
        return Refinement.declined(discretised)
    probes, search = np.vstack([discretised.drawn, scattered]), PreciseSearch.of(discretised)
    is_precise = are_precise(known.moments.given) and not known.variances.any()
    is_noisy = not is_precise and search.tests.noise > _NOTICEABLE_NOISE + discretised.resolution
    if not (carrier.moments.sample or is_noisy or known.offset):
        found = describe_precise(search, probes, variables)
        if isinstance(found, Description) or not is_last_try or carrier.may_be_a_solvers:
            return found
        return _with_smooth_density(discretised, probes, variables) or found
    noisy = best_scoring(discretised)
    # The nodes of a quadrature are a cloud too, but have next to no sampling error.
    is_quadrature = noisy.leader and noisy.misfit(noisy.leader)[0] < _QUADRATURE * noisy.leader.spare
    if (
        is_precise
        and is_quadrature
        and isinstance(found := describe_precise(search, probes, variables), Description)
    ):
        return found
    return describe_noisy(noisy, probes, variables)


def _discretised(survey: Survey) -> Discretisation | str:
    """What the searches need, or the reason why there can be none."""
    n, dimension = survey.carrier.variety.n, survey.sampler.dimension
    if dimension > MAX_DIMENSION:
        return (
            f"the carrier has dimension {dimension}, and boundaries are fitted up to "
            f"dimension {MAX_DIMENSION}. If the support is thinner than that, raise the degree."
        )
    if survey.carrier.moments.sample and n > _MOST_CLOUD_VARIABLES.get(dimension, n):
        return (
            f"for a cloud of dimension {dimension}, boundaries are fitted in up to "
            f"{_MOST_CLOUD_VARIABLES[dimension]} free variables, and this one has {n}."
        )
    return Discretisation.of(survey) or (
        "the carrier could not be integrated over where kappa is small. Check that the box holds the "
        "support, give more precise moments, or raise the degree."
    )


def _with_smooth_density(
    discretised: Discretisation, probes: Floats, variables: Variables
) -> Description | None:
    """For precise moments whose density is in no family: its departure from one counts as their error.

    Such a density can stand in for a hole or an edge, so the set has to be sure and the density fairly even.
    """
    search = best_scoring(discretised)
    found = describe_noisy(search, probes, variables)
    if search.leader is None or isinstance(found, Refinement) or sinks(search.tests, search.leader.model):
        return None
    hole = deepest_dip(search.tests, search.leader.model) * discretised.moments.frame.scale[0]
    is_sure = found.error <= _WORTH_A_NOTE * _size(found) and hole <= _LARGEST_HOLE * _size(found)
    return replace(found, error=max(found.error, hole)) if is_sure else None
