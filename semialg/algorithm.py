"""Choose the degree of kappa, for a source whose moments can be computed to any."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from semialg import limits
from semialg.algebra import monomials
from semialg.algebra.expressions.symbols import Variables
from semialg.algebra.moments import MomentSequence
from semialg.boundary.refine import refine
from semialg.carrier.carrier import Carrier, find_carrier
from semialg.geometry.points import hausdorff
from semialg.sampling.sampler import draw
from semialg.support.locate import Survey, survey
from semialg.support.shapes import Refinement, Sublevel, fill
from semialg.support.threshold import automatic_tau

HIGHEST_DEGREE = 8
LARGEST_SIDE = 100
_LARGEST_FULL_SIDE = 400
RESOLUTION = 0.02  # of the set's diameter
_REFINEMENT_TRIES = 3
_POINTS = 6000


@dataclass(frozen=True, eq=False)
class Choice:
    degree: int
    carrier: Carrier
    survey: Survey
    refinement: Refinement
    reason: str


def choose_degree(
    moments: Callable[[int], MomentSequence],
    variables: Variables,
    rank: float | None,
    refined: bool,
    slicer: str,
) -> Choice:
    """Raise the degree until the equations stop changing, then until the kappa set is resolved."""

    def carrier_at(degree: int) -> Carrier:
        return find_carrier(moments(2 * degree), degree, rank)

    last, probed = _settle_equations(carrier_at, len(variables))
    first = max(last.variety.equations.degree, 1 if last.ranks[-1] == last.ranks[-2] else 2)
    first = min(first, probed)
    top = max(first, min(_ceiling(last), last.degree if last.degree < probed else HIGHEST_DEGREE))
    refinement, previous = Refinement(None), None
    for degree in range(first, top + 1):
        carrier = carrier_at(degree)
        found = survey(carrier, slicer=slicer)
        changed = refinement.region is not None and len(carrier.generators) != len(
            refinement.region.equations
        )
        if refined and (changed or (refinement.region is None and degree < first + _REFINEMENT_TRIES)):
            refinement = refine(found, variables)
        if found.sampler.dimension == 0:
            reason = "the support is finite"
            break
        if refinement.region is not None:
            points = draw(found.sampler, 2 * _POINTS, 0).points
            distance = automatic_tau(
                carrier.basis, found.tau, refinement.region, found.sampler, points, points[:0]
            )[1]
            settled = "the kappa set is close to the refined set"
        else:
            points = fill(Sublevel(carrier.basis, found.tau, found.sampler), _POINTS, 0)
            distance = np.inf if previous is None else hausdorff(points, previous)
            previous, settled = points, "the set stopped moving"
        spacing = _POINTS ** (-1 / found.sampler.dimension)
        may_still_refine = (
            refined and refinement.region is None and degree + 1 < min(first + _REFINEMENT_TRIES, top + 1)
        )
        if (
            distance <= max(RESOLUTION, spacing) * np.linalg.norm(np.ptp(points, axis=0))
            and not may_still_refine
        ):
            reason = settled
            break
    else:
        reason = "the set is not yet resolved, but the degree is raised no further unasked"
    checked = f"No new equation appears up to degree {max(probed, degree)}"
    return Choice(degree, carrier, found, refinement, f"Degree {degree} was chosen. {checked}, and {reason}.")


def _ceiling(carrier: Carrier) -> int:
    """The highest degree of ordinary cost, counting only the variables that linear equations leave."""
    n, free = carrier.variety.n, carrier.ranks[1] - 1
    fits = [d for d in range(1, HIGHEST_DEGREE + 1) if monomials.count(free, d) <= LARGEST_SIDE]
    return max([1, *(d for d in fits if monomials.count(n, d) <= _LARGEST_FULL_SIDE)])


def _settle_equations(carrier_at: Callable[[int], Carrier], n: int) -> tuple[Carrier, int]:
    """Look for equations as far as is of ordinary cost, and then until a degree brings no new one."""
    degree = 2 if limits.moments_fit(n, 4) else 1
    while True:
        carrier = carrier_at(degree)
        goal = max(_ceiling(carrier), carrier.variety.equations.degree + 1)
        finished = carrier.degree < degree or carrier.ranks[-1] == carrier.ranks[-2]
        if finished or degree >= goal or monomials.count(n, goal) > _LARGEST_FULL_SIDE:
            return carrier, degree
        degree = goal
