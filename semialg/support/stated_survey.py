"""The survey of a carrier that is cut by the region which the user states; or why the moments deny it."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import sympy as sp

from semialg.algebra.expressions.symbols import Variables
from semialg.algebra.inequalities import Alternatives, Walls, as_inequality, in_words, numbered
from semialg.algebra.polynomials import Polynomials, Variety
from semialg.carrier.carrier import Carrier
from semialg.errors import SemialgError
from semialg.geometry.points import farthest, quick_tree
from semialg.geometry.stated_region import StatedRegion
from semialg.plain_text import formula, shortened
from semialg.sampling.sampler import draw, keep_to
from semialg.support.atoms import weigh
from semialg.support.localising import Localising, localise
from semialg.support.locate import Survey, survey
from semialg.support.stated_equations import with_stated_equations
from semialg.support.threshold import HEADROOM

# Distances, in standard deviations of the measure, by which its mass lies outside the region: one that is
# worth a note, and one that no misjudged noise explains. By trial on the output of solvers.
_NOTICEABLE, _PLAIN = 1e-3, 0.2
_SCATTERS = 5  # standard deviations of a cloud's scatter
_DISPLACEMENTS = 3
# A solver stops short of an active constraint: by this many errors of the moments, or by its duality gap.
_ACTIVE, _GAP = 100, 1e-6
_PILOT = 1000
_REMEDY = "Correct within, check the order of the variables, or state the error of the moments with noise=."


def survey_within(
    free: Survey,
    equations: Sequence[sp.Expr],
    inequalities: Sequence[Alternatives[sp.Expr]],
    variables: Variables,
    slicer: str,
) -> Survey:
    """The survey with the stated equations added and its sampler kept to the region."""
    frame = free.carrier.moments.frame
    parts, choices = numbered(inequalities)
    equalities, rows = (
        Polynomials.from_sympy(own, variables, frame).normalized() for own in (equations, parts)
    )
    walls = Walls(tuple(map(as_inequality, inequalities)), rows, Variety(rows).tolerance, choices)
    plain = walls.without_choices()
    names = [*(f"{formula(e)} = 0" for e in equations), *(in_words(g, formula) for g in plain.inequalities)]
    bounds = localise(free.carrier, equalities.stacked(plain.rows))
    outside, notes = _contradiction(free.carrier, names, len(equations), bounds)
    # A polynomial that is nowhere negative and has mean 0 vanishes on the support.
    active = [
        g
        for g, own in zip(plain.inequalities, bounds[len(equations) :], strict=True)
        if max(abs(own.mean), own.most) / own.steepness < np.clip(_ACTIVE * own.error, _GAP, _NOTICEABLE)
    ]
    carrier = with_stated_equations(free.carrier, [*equations, *active], parts, variables)
    found = free if carrier is free.carrier else survey(carrier, slicer=slicer)
    pilot = draw(found.sampler, _PILOT + len(found.sampler.isolated), 0).points
    reach = _DISPLACEMENTS * free.carrier.displacement(pilot) + max(outside, _NOTICEABLE) * frame.scale[0]
    stated = StatedRegion(
        tuple(equations), equalities, walls, reach, outside * frame.scale[0], carrier.variety
    )
    sampler, held = keep_to(found.sampler, stated), stated.admit_isolated(found.sampler.isolated)[1]
    if sampler.dimension < 0:
        raise SemialgError(f"within misses the carrier that the moments give. {_REMEDY}")
    # Points that were moved into the region must still count as points of the carrier.
    moved = found.carrier.variety.residual(draw(sampler, _PILOT + len(sampler.isolated), 0).points).max()
    carrier = replace(found.carrier, membership_error=max(found.carrier.membership_error, moved / 5))
    atoms, kept = stated.admit_isolated(found.atoms)
    if not kept.all():
        excess = farthest(quick_tree(draw(sampler, _PILOT, 0).points), found.atoms[~kept])
        sampler = replace(sampler, stated=replace(stated, excess=max(stated.excess, excess)))
        notes.append(
            f"The moments contradict within: {np.sum(~kept)} of their atoms, with "
            f"{found.weights[~kept].sum():.2g} of the mass, lie outside it and are left out. {_REMEDY}"
        )
    found = replace(found, carrier=carrier, sampler=sampler, atoms=atoms[kept], weights=found.weights[kept])
    if found.weighing is not None and found.weighing.weights is None:
        found = _weighed_again(found)
    elif found.weighing is not None and found.weighing.weights is not None:
        found = replace(found, weighing=replace(found.weighing, weights=found.weighing.weights[held]))
    return replace(found, notes=(*found.notes, *notes))


def _weighed_again(found: Survey) -> Survey:
    """The region may leave few enough points for the moments to determine their weights."""
    points = found.sampler.isolated
    weighing = weigh(found.carrier, points)
    if weighing.weights is None:
        return replace(found, weighing=weighing)
    atoms, weights = points[weighing.weights > 0], weighing.weights[weighing.weights > 0]
    tau = HEADROOM * float(found.carrier.basis.kappa(atoms).max())
    return replace(found, weighing=weighing, atoms=atoms, weights=weights, tau=tau)


def _contradiction(
    carrier: Carrier, names: list[str], equations: int, bounds: list[Localising]
) -> tuple[float, list[str]]:
    """How far outside the region some mass must lie, in local units, and a note if that is far.

    The first of the constraints are equations.
    """
    shortfalls = [
        (max(-own.least, own.most if index < equations else 0) - own.error) / own.steepness
        for index, own in enumerate(bounds)
    ]
    worst = max(shortfalls, default=0) - _SCATTERS * float(np.sqrt(carrier.measurement.moments.scatter.max()))
    if worst < _NOTICEABLE:
        return 0.0, []
    distance = worst * carrier.moments.frame.scale[0]
    complaint = (
        f"The moments contradict within: some of their mass lies about {distance:.2g} or more away from "
        f"{shortened(names[int(np.argmax(shortfalls))], 200)}. {_REMEDY}"
    )
    # A cloud may have stray points, which the region is there to cut off.
    if worst > _PLAIN and not carrier.moments.sample:
        raise SemialgError(complaint)
    return worst, [complaint]
