"""Find the strata of one factor of a variety, and fit their slices to where its points are."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import prod

import numpy as np
from scipy.spatial import KDTree

from semialg.algebra.arrays import Floats
from semialg.geometry.projection import System, settle
from semialg.sampling.curves import Trace, trace_curve
from semialg.sampling.deflation import Exposed, deflated
from semialg.sampling.homotopy.witness import MAX_SLICE_PATHS, Section, find_section, square_degrees
from semialg.sampling.kronecker import kronecker, random_shift
from semialg.sampling.local.charting import Charted, chart
from semialg.sampling.local.walks import Terrain
from semialg.sampling.polytope import Polytope
from semialg.sampling.real_components import (
    FEW_PLACES,
    MAX_STARTS,
    Landmarks,
    are_multiple,
    distinct,
    find_landmarks,
    near_multiple_zeros,
    on_components,
    on_multiple_components,
    places,
    touch_simple_zeros,
)
from semialg.sampling.strata import (
    Atoms,
    CroftonSlices,
    Ellipsoid,
    Flat,
    ParallelSlices,
    RealStratum,
    Stratum,
)

UNSAMPLED = (
    "Some real solutions in the box cannot be sampled: along them the equations vanish to a high order, as "
    "a sum of squares or a tangency can, and deflation does not mend that. Give equations whose gradients "
    "are independent there, such as the terms of a sum of squares one by one."
)
_UNFINISHED = (
    f"New isolated points still turned up after {MAX_STARTS:,} starting points, so some may be missing. "
    "Search smaller boxes."
)
_BLURRED = (
    "Some points of the variety are listed as isolated although the equations leave them room to move: "
    "the box holds only a sliver of a curve or surface, noise blurs points that lie close together, or the "
    "equations vanish to a high order. In the last case, give the terms of a sum of squares one by one."
)
UNEVEN = (
    "Some random walks on the variety never came back to the part that was charted, so places that are hard "
    "to reach may have too few points. A smaller box, or variables of like scale, can help."
)
# Measured: tracking a path costs as much as this many lifts. From this dimension up lines may nearly all
# miss a hypersurface, and at this rate of hits they cost as much as an atlas.
_PATH_COST = 10
_MANY_DIMENSIONS, _LEAST_HIT_RATE = 4, 1e-3
_WHOLE_HIT_RATE = 0.05  # a window that holds less of an ellipsoid is better filled by slices of its own
_MOST_DEFLATIONS = 6  # each lowers the order of a zero by at least one
_MARKS = 512  # points of a multiple stratum, which resolve where it sticks out
_FLAT_REACH = 0.02  # a zero of order 8 passes the tolerance of 1e-13 from this far
# The work of finding how far a stratum reaches. On over 130 classical surfaces and curves, the first number
# alone left a corner of the box unseen in one run of several hundred.
_SCOUT_PATHS, _CORNER_PATHS = 1 << 12, 1 << 16
_SCOUT_HITS, _SCOUT_ROUNDS, _BARREN_ROUNDS = 48, 24, 5  # the slices double in each round with too few hits
_COVERED = 1e-3  # a singular line this near to simple zeros lies in their surface; chosen, not derived
_CLEARANCE = 0.05  # a stratum is cut by the window unless it could grow by this share


# What a sampler for another window can use again.
Reusable = Section | Charted | Trace


@dataclass(frozen=True, eq=False)
class Stratified:
    """The strata of a factor in a window, and what another window can use again."""

    strata: tuple[Stratum, ...]
    reusable: tuple[Reusable, ...] = ()
    notes: tuple[str, ...] = ()


def stratify(
    system: System | None, window: Polytope, known: Sequence[Reusable], slicer: str, rng: np.random.Generator
) -> Stratified:
    """The strata that meet the window."""
    if system is None:
        return _flat(window, rng)
    marks = find_landmarks(system, window, rng)
    strata: list[Stratum] = []
    reusable, notes = list(known), [] if marks.complete else [_UNFINISHED]
    for dimension in sorted(set(marks.dimensions.tolist()) - {0, system.n}, reverse=True):
        locus = RealStratum(system, dimension, window, None, slicer, not strata)
        found = _cheapest(locus, marks.points[marks.dimensions == dimension], reusable, rng)
        if isinstance(found, Charted):
            notes += [] if found.is_trusted else [UNEVEN]
            strata.append(found.atlas)
        elif found:
            strata.append(found)

    more, isolated, remarks = _unexplained(system, window, marks, [own.dimension for own in strata], rng)
    strata += [*more, Atoms(isolated)] if len(isolated) else more
    return Stratified(tuple(strata), tuple(reusable), (*notes, *remarks))


def _unexplained(
    system: System, window: Polytope, marks: Landmarks, dimensions: list[int], rng: np.random.Generator
) -> tuple[list[Stratum], Floats, list[str]]:
    """The strata, isolated points and notes for the zeros that simple strata of these dimensions leave."""
    isolated, is_alone = marks.isolated, not dimensions and (len(marks.points) or not len(marks.isolated))
    if not system.error:
        zeros = bare = on_multiple_components(system, marks.points, rng)
        # Newton's method crawls to a zero of high order, and few starts arrive.
        if is_alone and len(near := near_multiple_zeros(system, window, rng)) > len(bare) // 2:
            zeros = near
        strata, is_complete = _multiple_strata(system, window, zeros, dimensions, rng)
        if strata and isinstance(sharp := strata[0], Atoms):
            is_other = KDTree(sharp.points).query(isolated)[0] > _FLAT_REACH
            return [], np.vstack([sharp.points, isolated[is_other]]), []
        if strata or len(bare):
            return strata, isolated, [] if is_complete else [UNSAMPLED]
    if dimensions or not len(marks.points):
        return [], isolated, []
    # With no component to lie on, these are points with close neighbours, or where the box grazes one.
    minima = settle(replace(system, error=0.0), marks.points).points
    isolated = distinct(system, np.vstack([isolated, minima[window.contains(minima)]]))
    return [], isolated, [_BLURRED] if marks.dimensions.any() else []


def _cheapest(
    locus: RealStratum, points: Floats, reusable: list[Reusable], rng: np.random.Generator
) -> Stratum | Charted | None:
    """An ellipsoid, lines through a hypersurface, the trace of a curve, an atlas, or slices by homotopy."""
    system, dimension = locus.system, locus.dimension
    if len(system.equations) == 1:
        if not system.error and are_multiple(system, points[:256], rng).all():
            return None  # lines would find only the roots that rounding makes
        whole = Ellipsoid.of(system) if dimension >= _MANY_DIMENSIONS else None
        if whole and _hit_rate(whole, locus.window, rng) > _WHOLE_HIT_RATE:
            return whole
        lines = _scout(locus, points, rng)
        if dimension < _MANY_DIMENSIONS or (lines and _hit_rate(lines, locus.window, rng) > _LEAST_HIT_RATE):
            return lines
        return _charted(locus, points, reusable, rng) or lines
    degrees = square_degrees(system, points, system.n - dimension)
    is_sliceable = prod(degrees) <= MAX_SLICE_PATHS
    # Slices spread a hypersurface more evenly, and only they tell apart the false curves that noise draws
    # on a larger component.
    suits_slices = dimension == system.n - 1 > 1 or (not locus.largest and system.error > 1e-13)
    if not is_sliceable or (locus.slicer == "builtin" and not suits_slices):
        simple = on_components(system, points, dimension, rng)
        if not len(simple) and (not system.error or not is_sliceable):
            return None
        if dimension == 1 and (traced := _traced(locus, simple, reusable, rng)):
            return traced
        if (dimension > 1 or not is_sliceable) and (charted := _charted(locus, simple, reusable, rng)):
            slices = CroftonSlices.around(locus, charted.points).cell * prod(degrees) / charted.volume
            if not is_sliceable or (charted.is_trusted and charted.cost < _PATH_COST * slices):
                return charted
    section = next((s for s in reusable if isinstance(s, Section) and s.degrees == degrees), None)
    if section is None and (section := find_section(system, degrees, points, rng)):
        reusable.append(section)
    return _scout(replace(locus, section=section), points, rng) if section else None


def _multiple_strata(
    system: System, window: Polytope, zeros: Floats, dimensions: list[int], rng: np.random.Generator
) -> tuple[list[Stratum], bool]:
    """The strata through these multiple zeros, beside simple ones of these dimensions; and if that is all."""
    strata: list[Stratum] = []
    systems = [system]
    while len(zeros):
        if len(systems) > _MOST_DEFLATIONS or (current := deflated(systems[-1], zeros, rng)) is None:
            return strata, False
        landed, known = settle(current, zeros), len(strata)
        is_zero = (landed.residuals <= current.tolerance) & window.contains(landed.points)
        is_simple = is_zero & ~are_multiple(current, landed.points, rng)
        if is_zero.mean() < 0.5:
            return strata, False
        if strata and len(places(landed.points[is_zero], _FLAT_REACH)) <= FEW_PLACES:
            break  # what was left lay around singular points
        if not dimensions and np.all(is_simple[is_zero] & (landed.ranks[is_zero] == system.n)):
            return [Atoms(distinct(current, landed.points[is_zero]))], True
        left = zeros[:0]
        for dimension in sorted(set((system.n - landed.ranks[is_simple]).tolist()) - {0}, reverse=True):
            own = landed.points[is_simple & (landed.ranks == system.n - dimension)]
            seeds = on_components(current, own, dimension, rng, least_stride=_FLAT_REACH)
            # A direction in which the order is very high passes for a tangent, until it is followed.
            if not len(seeds) or (found := _simple_stratum(current, window, dimension, seeds, rng)) is None:
                left = np.vstack([left, own])
                continue
            left = left[KDTree(found[1]).query(left)[0] > 2 * _FLAT_REACH]
            is_lower = dimension < max(dimensions, default=0)
            strata.append(_exposed(*found, [*systems, current], rng) if is_lower else found[0])
            dimensions = [*dimensions, dimension]
        zeros = landed.points[is_zero]
        if len(strata) > known:
            zeros = np.vstack(
                [on_multiple_components(current, zeros, rng), left if len(left) > FEW_PLACES else left[:0]]
            )
        systems.append(current)
    return strata, bool(strata)


def _simple_stratum(
    system: System, window: Polytope, dimension: int, seeds: Floats, rng: np.random.Generator
) -> tuple[Stratum, Floats] | None:
    """A trace or an atlas through the seeds, and points spread over it; None unless those are zeros."""
    traced = trace_curve(system, window, seeds, rng) if dimension == 1 else None
    charted = None if traced else chart(Terrain(system, dimension, window), seeds, rng)
    if (stratum := traced or (charted.atlas if charted else None)) is None:
        return None
    marks = stratum.hits(kronecker(np.arange(_MARKS * stratum.effort), random_shift(1, rng))).points
    is_true = settle(system, marks, steps=0).residuals.max(initial=0) <= system.tolerance
    return (stratum, marks) if is_true else None


def _exposed(stratum: Stratum, marks: Floats, systems: list[System], rng: np.random.Generator) -> Stratum:
    """The stratum, less where it is the singular locus of a larger component of one of the systems."""
    rank = marks.shape[1] - stratum.dimension - 1
    covered = [touch_simple_zeros(system, marks, rank, _COVERED, 8, rng) for system in systems]
    return Exposed(stratum, marks, ~np.any(covered, axis=0))


def _hit_rate(stratum: Stratum, window: Polytope, rng: np.random.Generator) -> float:
    """The points in the window for each root that is looked for."""
    rows = 16 * _SCOUT_PATHS // stratum.effort
    hits = stratum.hits(kronecker(np.arange(rows), random_shift(stratum.cube, rng)))
    return float((window.contains(hits.points) / hits.stretch).sum() / (rows * stratum.effort))


def _traced(
    locus: RealStratum, points: Floats, reusable: list[Reusable], rng: np.random.Generator
) -> Trace | None:
    for known in reusable:
        if isinstance(known, Trace) and known.serves(locus.window, points):
            return known
    found = trace_curve(locus.system, locus.window, points, rng)
    reusable += [found] if found else []
    return found


def _charted(
    locus: RealStratum, points: Floats, reusable: list[Reusable], rng: np.random.Generator
) -> Charted | None:
    """An atlas. An earlier one serves if the window holds most of it, and its own held the landmarks."""
    terrain = Terrain(locus.system, locus.dimension, locus.window)
    for known in reusable:
        if isinstance(known, Charted) and known.atlas.dimension == locus.dimension:
            held, atlas = locus.window.contains(known.points), replace(known.atlas, terrain=terrain)
            if held.mean() > 0.5 and known.atlas.terrain.window.contains(points).all():
                return replace(known, atlas=atlas)
    found = chart(terrain, points, rng)
    reusable += [found] if found else []
    return found


def _flat(window: Polytope, rng: np.random.Generator) -> Stratified:
    flat = Flat.around(window)
    if window.contains(flat.hits(rng.random((512, window.n))).points).mean() > 0.1:
        return Stratified((flat,))
    tight = flat.tightened(window)
    return Stratified((tight,) if tight else ())


def _scout(
    locus: RealStratum, points: Floats, rng: np.random.Generator
) -> ParallelSlices | CroftonSlices | None:
    """Slices around the landmarks, widened until their own points stay clear of the edge.

    The box can be far larger than the variety, and slices of all of it would nearly all miss.
    """
    n = locus.system.n

    def around(points: Floats) -> ParallelSlices | CroftonSlices:
        charted = locus.dimension in (1, n - 1)
        return ParallelSlices.fitted(locus, points, rng) if charted else CroftonSlices.around(locus, points)

    points = np.vstack([points, _extremes(locus, points, rng)])
    stratum, hits, barren = around(points), 0, 0
    is_cut = not locus.window.contains(points + _CLEARANCE * (points - points.mean(axis=0))).all()
    if is_cut and isinstance(stratum, ParallelSlices) and not stratum.tracked:
        # The window cuts the variety, and can cut off pieces in its corners. Lines are cheap enough to look.
        whole = replace(stratum, spans=locus.window.extent(stratum.frame))
        points = np.vstack([points, _seen(whole, _CORNER_PATHS // whole.effort, rng)])
    for _ in range(_SCOUT_ROUNDS):
        rows = max(32, _SCOUT_PATHS // stratum.effort) << barren
        found = _seen(stratum, rows, rng)
        points, hits = np.vstack([points, found]), hits + len(found)
        if not stratum.holds(points):
            stratum = around(np.vstack([points, _extremes(locus, points, rng)]))
        elif hits >= _SCOUT_HITS or barren == _BARREN_ROUNDS:
            break
        else:
            barren += 1
    return stratum if hits else None


def _seen(stratum: ParallelSlices | CroftonSlices, rows: int, rng: np.random.Generator) -> Floats:
    found = stratum.hits(kronecker(np.arange(rows), random_shift(stratum.cube, rng))).points
    return found[stratum.locus.window.contains(found)]


def _extremes(locus: RealStratum, points: Floats, rng: np.random.Generator) -> Floats:
    """The ends of walks outward from the outermost points: slices would overlook a thin horn."""
    n = locus.system.n
    aims = np.vstack([np.eye(n), rng.normal(size=(4 * n, n))])
    aims = np.vstack([aims, -aims]) / np.tile(np.linalg.norm(aims, axis=1), 2)[:, None]
    walkers = points[(points @ aims.T).argmax(axis=0)]
    strides = np.full((len(aims), 1), 0.1 * np.ptp(points, axis=0).max() + 1e-4)
    for _ in range(24):
        trial = settle(locus.system, walkers + strides * aims, n - locus.dimension, steps=20)
        gained = (trial.residuals <= locus.system.tolerance) & (trial.ranks == n - locus.dimension)
        gained &= locus.window.contains(trial.points) & (((trial.points - walkers) * aims).sum(axis=1) > 0)
        walkers[gained] = trial.points[gained]
        strides *= np.where(gained, 2.0, 0.4)[:, None]
    return walkers
