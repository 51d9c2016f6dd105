"""The refined set within a stated region: all of the carrier in it, or the fitted set cut by it."""

from dataclasses import replace

import numpy as np
import sympy as sp

from semialg.algebra.arrays import Floats, Mask
from semialg.algebra.expressions.symbols import Variables
from semialg.algebra.inequalities import Walls
from semialg.algebra.polynomials import Polynomials
from semialg.boundary.discretisation import far_points
from semialg.boundary.inequalities.labelled_points import Marks
from semialg.boundary.inequalities.separation import Inequality, Separator
from semialg.boundary.inequalities.stray_parts import rim_points
from semialg.boundary.inequalities.written_form import write
from semialg.carrier.carrier import Carrier
from semialg.geometry import boxes
from semialg.geometry.points import farthest, quick_tree
from semialg.geometry.stated_region import StatedRegion
from semialg.noise.frames import are_precise
from semialg.sampling.sampler import Sampler, draw, keep_to, restrict
from semialg.support.components import partition
from semialg.support.localising import localise
from semialg.support.locate import Survey
from semialg.support.shapes import Refinement, Region, Sublevel, gather

# How far kappa may pass its bound at the analytic centre, for a measure and for a solver's output.
# By trial: Clarabel and CVXOPT mostly stay under 2, and reach 6 where they stop far from the central path.
_OFF_CENTRE, _FAR_OFF_CENTRE = 2.5, 7.0
# Standard deviations by which a smooth density may overshoot the heavy ends of a solver's measure. By trial.
_OVERSHOOT = 0.2
_VAGUEST = 0.1  # the largest error of the carrier, as a share of the set's size
_ON_WALL = 1e-6
_ERRORS = 3  # a fitted wall this many of its errors from a stated one is that one
_POINTS = 3000
_MOST_FENCES = 6
_MARGIN = 0.06
_WHOLE = (
    "The refined set is all of the carrier within the stated region, since kappa is as small on it as an "
    "interior-point solution leaves it. Its error allows for a region that is not tight."
)


def refine_within(survey: Survey, fitted: Refinement, variables: Variables) -> Refinement:
    """`fitted` knows nothing of the region that the survey's sampler keeps to."""
    if survey.sampler.dimension == 0:
        return cut_refinement(survey, fitted)
    probes = _probes(survey)
    whole = _whole_cut(survey, probes, variables)
    if fitted.region is None:
        return fitted if whole is None else Refinement(whole, (_WHOLE,))
    own = _without_idle_walls(fitted.region, probes, survey)
    cut = _cut(survey, fitted, own)
    if whole is None or not _overrules(whole, own, probes, survey):
        return cut
    if cut.region is not None and not own.inequalities and cut.region.error < whole.error:
        return Refinement(cut.region)
    return Refinement(whole, (_WHOLE,))


def _is_inexact(carrier: Carrier) -> bool:
    return not (carrier.moments.sample or are_precise(carrier.measurement.moments.given))


def _overrules(whole: Region, fitted: Region, probes: Floats, survey: Survey) -> bool:
    """A solver's measure has no smooth density, and a fit mimics its dips by gaps.

    So only a fit that stops short of the stated walls, or leaves out high values of kappa, knows better.
    """
    carrier, lost = survey.carrier, probes[whole.within_walls(probes) & ~fitted.within_walls(probes)]
    at_walls = (_stated(survey).walls.margins(lost) <= _ON_WALL).any()
    is_dip = carrier.basis.kappa(lost).max(initial=0) <= _OFF_CENTRE * carrier.mean_kappa
    return bool(is_dip and not at_walls and _is_inexact(carrier))


def cut_refinement(survey: Survey, fitted: Refinement) -> Refinement:
    """The set, less what lies outside the region."""
    return fitted if fitted.region is None else _cut(survey, fitted, fitted.region)


def _stated(survey: Survey) -> StatedRegion:
    assert survey.sampler.stated is not None
    return survey.sampler.stated


def _cut(survey: Survey, fitted: Refinement, own: Region) -> Refinement:
    """`own` is the fitted region, perhaps with fewer walls."""
    assert fitted.region is not None
    stated = _stated(survey)
    points = gather(fitted.region, _POINTS, 0).points
    moved, kept = stated.admit(points) if own.sampler.dimension else stated.admit_isolated(points)
    if not kept.any():
        return Refinement.declined("the set that explains the moments lies outside within. Correct within.")
    beyond, notes = farthest(quick_tree(moved[kept]), points[~kept]), fitted.notes
    leeway = _OVERSHOOT * survey.carrier.moments.frame.scale[0] * _is_inexact(survey.carrier)
    excused = _ERRORS * own.error + stated.reach + _spacing(moved[kept])
    if beyond > excused + leeway:
        notes += (
            f"The moments contradict within: the set that explains them reaches {beyond:.2g} outside it, and "
            "that part is left out. Correct within.",
        )
    error = max(own.error, beyond if beyond > excused else 0.0, stated.excess)
    walls = own.cut.select([i for i, g in enumerate(own.inequalities) if not _is_among(g, stated.walls)])
    variety = replace(own.variety, error=max(own.variety.error, own.variety.residual(moved[kept]).max() / 5))
    region = replace(
        own,
        variety=variety,
        sampler=keep_to(own.sampler, stated),
        error=error,
    )
    return Refinement(region.with_walls(walls & stated.walls), notes)


def _spacing(points: Floats) -> float:
    return float(quick_tree(points).query(points, [2])[0].max()) if len(points) > _POINTS / 10 else 0.0


def _is_among(inequality: sp.Expr, walls: Walls) -> bool:
    return any(sp.expand(inequality - g) == 0 for g in walls.inequalities if not isinstance(g, sp.Max))


def _probes(survey: Survey) -> Floats:
    """Points of the carrier in the region: near the support, around it, far away and on the walls."""
    sampler, variety, stated = survey.sampler.free, survey.carrier.variety, _stated(survey)
    frame, wide = variety.equations.frame, restrict(sampler, boxes.padded(sampler.box, 1.0))
    drawn = np.vstack([draw(own, _POINTS, 0).points for own in (sampler, wide)])
    starts = np.vstack([frame.to_local(drawn), far_points(variety)])
    rims = rim_points(variety, stated.walls.rows, starts, min(sampler.dimension, 3))
    others, kept = stated.admit(frame.to_user(np.vstack([starts[len(drawn) :], rims])))
    return np.vstack([drawn, others[kept]])


def _without_idle_walls(region: Region, probes: Floats, survey: Survey) -> Region:
    """Less the walls whose work the stated ones do, to within the fit's error. Values are about distances."""
    depths = -region.cut.margins(probes)
    allowed = region.slack + _ERRORS * region.error / survey.carrier.moments.frame.scale[0]
    kept = list(range(len(region.inequalities)))
    for index in kept[::-1]:
        others = [i for i in kept if i != index]
        if depths[(depths[:, others] <= region.slack).all(axis=1)].max(initial=0) <= allowed:
            kept = others
    held = (depths[:, kept] <= region.slack).all(axis=1)
    gained = depths[held].max(initial=0) * survey.carrier.moments.frame.scale[0]
    box = (
        boxes.hull(region.sampler.box, boxes.around(probes[held], 0.01)) if held.any() else region.sampler.box
    )
    wider = replace(region, sampler=restrict(region.sampler, box), error=max(region.error, gained))
    return wider.with_walls(region.cut.select(kept))


def _whole_cut(survey: Survey, probes: Floats, variables: Variables) -> Region | None:
    """The components of the cut carrier that hold mass, if the moments support all of each.

    An interior-point method ends near the analytic centre of the optimal face. There kappa is, at every
    minimizer, at most the sum of the ranks of the moment matrix and the localising matrices.
    """
    carrier, stated = survey.carrier, _stated(survey)
    plain = stated.walls.without_choices().rows
    bounds, heights, kappa = localise(carrier, plain), plain(probes), carrier.basis.kappa(probes)
    is_low = kappa <= _OFF_CENTRE * (carrier.mean_kappa + sum(own.rank for own in bounds))
    # Walls that are far from the support could be stated in any number, so they count as one.
    is_met = (heights[is_low] <= _ON_WALL).any(axis=0)
    ranks = np.array([own.rank for own in bounds])
    unions = len(stated.walls.inequalities) - len(plain)
    levels = kappa / (carrier.mean_kappa * (1 + unions) + ranks[is_met].sum() + ranks[~is_met].max(initial=0))
    if not (levels <= 1).any():
        return None
    most = _FAR_OFF_CENTRE if _is_inexact(carrier) else _OFF_CENTRE
    sampler = restrict(survey.sampler.free, boxes.around(probes[levels <= most], _MARGIN))
    held = _in_parts_with_mass(carrier, sampler, probes, levels)
    if levels[held].max() > most:
        return None
    if (fences := _fences(carrier, probes[held], probes[~held], variables)) is None:
        return None
    # The moments show mass no nearer to a wall than the least eigenvalue of its localising matrix.
    nearest = np.array([own.least - own.error if np.isfinite(own.least) else 0 for own in bounds])
    depths = (heights - nearest)[:, is_met].min(axis=1, initial=0) + _ON_WALL
    shown = held & (levels <= 1) & (depths >= min(0, depths[held & (levels <= 1)].max()))
    doubt = farthest(quick_tree(probes[shown]), probes[held & ~shown])
    if (displacement := carrier.displacement(probes[held])) > _VAGUEST * np.linalg.norm(
        np.ptp(probes[held], axis=0)
    ):
        return None
    error = max(float(np.hypot(doubt, displacement)), stated.excess)
    walls = fences & stated.walls
    region = Region(
        carrier.equations(variables), (), carrier.variety, walls.rows, 0.0, sampler, np.nan, error
    )
    return region.with_walls(walls)


def _in_parts_with_mass(carrier: Carrier, window: Sampler, probes: Floats, levels: Floats) -> Mask:
    """Which probes lie in a connected part of the window on which the level is somewhere low."""
    held = boxes.inside(window.box, probes)
    labels = partition(Sublevel(carrier.basis, np.inf, window)).label(probes[held])
    held[held] = np.isin(labels, labels[levels[held] <= _OFF_CENTRE])
    return held


def _fences(carrier: Carrier, inside: Floats, outside: Floats, variables: Variables) -> Walls | None:
    """Inequalities that keep out the parts without mass; None if a few simple ones do not."""
    frame = carrier.moments.frame
    marks = Marks(frame.to_local(inside), frame.to_local(outside), (), 0.0)
    separator = Separator([marks], marks.outside, 1e-6, 1e-6 + 100 * carrier.variety.error)
    written: list[tuple[sp.Expr, Inequality]] = []
    while len(spurious := separator.let_through([own for _, own in written])):
        if len(written) == _MOST_FENCES or (fence := separator.shut_out(spurious)) is None:
            return None
        written.append(write(fence, separator, frame, variables))
    expressions = tuple(expression for expression, _ in written)
    rows = Polynomials.from_sympy(expressions, variables, frame).normalized()
    return Walls(expressions, rows, carrier.variety.tolerance - 10 * carrier.variety.error)
