"""The last two stages: everything but the points, then the points."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import sympy as sp

from semialg.algebra.arrays import Floats
from semialg.algebra.expressions.symbols import Variables
from semialg.algebra.frame import Frame
from semialg.algebra.polynomials import Variety
from semialg.geometry.stated_region import StatedRegion
from semialg.results import Recovery, Refined
from semialg.sampling.sampler import TOLERATED_LOSS, Draw, Sampler
from semialg.support.components import Partition
from semialg.support.locate import Survey
from semialg.support.shapes import Refinement
from semialg.workflow.analysis import Given
from semialg.workflow.checking import Verdict
from semialg.workflow.thresholding import Threshold

if TYPE_CHECKING:
    from semialg.optimization.routes import Relaxed

_RESIDUAL_POINTS = 4096  # candidates on which the equations' residual is reported


def summary(
    variables: Variables,
    given: Given,
    relaxed: "Relaxed | None",
    survey: Survey,
    refinement: Refinement | None,
    window: Sampler,
    cut: Threshold,
    parts: Partition,
    refined_parts: Partition | None,
    first: Draw,
    first_kappa: Floats,
    verdict: Verdict,
) -> Recovery:
    """The result without points, and with only the first chunk of candidates."""
    variables = variables if relaxed is None else relaxed.variables
    carrier, nothing = survey.carrier, np.empty((0, len(variables)))
    refinement = refinement or Refinement(None, ("No refined set was looked for, as refine is false.",))
    refined = None
    if (region := refinement.region) is not None and refined_parts is not None:
        refined = Refined(
            variables=variables,
            equations=region.equations,
            dimension=max((part.dimension for part in refined_parts.components), default=0),
            points=nothing,
            covering_radius=None,
            error=float(max(region.error, verdict.least_error)),
            _variety=_tolerant(region.variety, carrier.membership_error if relaxed is None else 0.0),
            _partition=refined_parts,
            inequalities=region.inequalities,
            residual=float(region.residual),
            _walls=region.walls,
            _slack=float(region.slack),
            _choices=region.choices,
        )
    bias = given.sequence.errors_in(Frame.identity(len(variables)))[1]
    # The carrier's remarks would mislead about checked minimizers, and all its notes about a reduced problem.
    carrier_notes = replace(carrier, remarks=()).notes if relaxed and refined else carrier.notes
    carrier_notes = () if relaxed and relaxed.reduction else carrier_notes
    notes = (*carrier_notes, *given.notes, *survey.notes, *window.notes, *refinement.notes, *cut.notes)
    # A cloud gives moments of a higher degree than its points can support.
    degree = carrier.degree if given.sequence.sample else given.degree
    found = Recovery(
        variables=variables,
        equations=carrier.equations(variables),
        dimension=max(window.dimension, survey.sampler.dimension),
        points=nothing,
        covering_radius=None,
        error=float(max(cut.error, verdict.least_error)),
        warning=verdict.warning,
        outliers=given.sequence.sample.trimmed if given.sequence.sample else 0,
        _variety=_tolerant(carrier.variety, carrier.membership_error),
        _partition=parts,
        degree=carrier.degree,
        tau=float(cut.tau),
        candidates=first.points,
        kappa_values=first_kappa,
        refined=refined,
        atoms=survey.atoms,
        weights=survey.weights,
        bound=None if relaxed is None else relaxed.bound,
        order=None if relaxed is None else relaxed.order,
        notes=tuple(dict.fromkeys(notes)),
        box=window.box,
        method=given.method,
        noise=float(max(carrier.noise, bias.max())),
        ranks=carrier.ranks,
        spectrum=carrier.spectrum,
        gap=carrier.gap,
        residual=float(carrier.variety.residual(first.points[:_RESIDUAL_POINTS]).max(initial=0)),
        sensitivity=cut.sensitivity,
        _basis=carrier.basis,
        _moments=None if relaxed else given.sequence.truncated(2 * degree),
    )
    return found if window.stated is None else _kept_to(found, window.stated)


def with_equations(
    own: tuple[sp.Expr, ...], stated: Sequence[sp.Expr], variables: Variables
) -> tuple[sp.Expr, ...]:
    """The equations, then the stated ones that are not among them."""
    exact = (e for e in own if stated and not e.has(sp.Float))
    known = {sp.Poly(e, *variables, domain="EX").monic() for e in exact}
    new = (e for e in stated if sp.Poly(e, *variables, domain="EX").monic() not in known)
    return tuple(dict.fromkeys([*own, *new]))


def _kept_to(found: Recovery, stated: StatedRegion) -> Recovery:
    """The result with the region's equations in both sets, and its inequalities in the threshold set."""

    def equations(own: tuple[sp.Expr, ...]) -> tuple[sp.Expr, ...]:
        return with_equations(own, stated.equations, found.variables)

    if (refined := found.refined) is not None:
        cut = refined._cut & stated.two_sided
        walls: dict[str, Any] = {"_walls": cut.rows, "_slack": cut.slack, "_choices": cut.choices}
        refined = replace(refined, equations=equations(refined.equations), **walls)
    return replace(
        found, equations=equations(found.equations), refined=refined, _cut=stated.walls & stated.two_sided
    )


def _tolerant(variety: Variety, error: float) -> Variety:
    return replace(variety, error=max(variety.error, error))


def result(outline: Recovery, chunks: int, accepted: int, *parts: Any) -> Recovery:
    """The outline with its points. `parts` are the chunks, their kappa, and the accepted and refined ones."""
    candidates = np.vstack([chunk.points for chunk in parts[:chunks]])
    values = np.concatenate(parts[chunks : 2 * chunks])
    kept, refined = parts[2 * chunks : 2 * chunks + accepted], parts[2 * chunks + accepted :]
    points = np.vstack([part.points for part in kept])
    if kept[0].radius is not None:
        # The net replaces the accepted samples, so that the points are still the accepted candidates.
        rejected = values > outline.tau
        candidates = np.vstack([points, candidates[rejected]])
        values = np.concatenate([outline._basis.kappa(points), values[rejected]])
    found = replace(outline, candidates=candidates, kappa_values=values, covering_radius=kept[0].radius)
    if found.refined is not None:
        found = replace(found, refined=replace(found.refined, covering_radius=refined[0].radius))
    refined_points = np.vstack([part.points for part in refined]) if found.refined is not None else None
    return with_points(found, points, refined_points, [(chunk.lost, chunk.roots) for chunk in parts[:chunks]])


def with_points(
    found: Recovery, points: Floats, refined_points: Floats | None, losses: Sequence[tuple[int, int]]
) -> Recovery:
    """The result with both sets' points, and a note if path tracking lost too many roots."""
    lost, roots = map(sum, zip(*losses, strict=True))
    notes = found.notes
    if lost > TOLERATED_LOSS * roots:
        notes += (
            f"Path tracking lost {lost:,} of {roots:,} roots, so the candidates may be slightly uneven.",
        )
    if found.covering_radius is not None:
        notes += ("delta is measured to the recovered set, not to the unknown support.",)
    if found.refined is not None and refined_points is not None:
        found = replace(found, refined=replace(found.refined, points=refined_points))
    return replace(found, points=points, lost=lost, notes=notes)
