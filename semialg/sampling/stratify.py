"""Find the strata of one factor of a variety, and fit their slices to where its points are."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from semialg.algebra.arrays import Floats
from semialg.geometry.projection import System, settle
from semialg.sampling.homotopy.witness import Section, find_section, square_degrees
from semialg.sampling.kronecker import kronecker, random_shift
from semialg.sampling.polytope import Polytope
from semialg.sampling.real_components import MAX_STARTS, distinct, find_landmarks, has_multiple_component
from semialg.sampling.strata import Atoms, Charts, Crofton, Flat, RealStratum, Stratum

UNSAMPLED = (
    "Some real solutions in the box cannot be sampled: along them the equations touch zero without "
    "crossing it, as a sum of squares or a tangency does. Give equations whose gradients are independent "
    "there, such as the terms of a sum of squares one by one."
)
_UNFINISHED = (
    f"New isolated points still turned up after {MAX_STARTS:,} starting points, so some may be missing. "
    "Search smaller boxes."
)
_BLURRED = (
    "Some points of the variety are listed as isolated although the equations leave them room to move: "
    "either the box holds only a sliver of a curve or surface, or noise blurs points that lie close together."
)
_SCOUT_PATHS = 1 << 12
_SCOUT_HITS = 48
_SCOUT_ROUNDS = 24


@dataclass(frozen=True, eq=False)
class Stratified:
    strata: tuple[Stratum, ...]
    sections: tuple[Section, ...] = ()
    notes: tuple[str, ...] = ()


def stratify(
    system: System | None, window: Polytope, known: Sequence[Section], slicer: str, rng: np.random.Generator
) -> Stratified:
    """The strata that meet the window. Witness sets in `known` are used again."""
    if system is None:
        return _flat(window, rng)
    marks = find_landmarks(system, window, rng)
    strata: list[Stratum] = []
    sections = {section.degrees: section for section in known}
    for dimension in sorted(set(marks.dimensions.tolist()) - {0, system.n}, reverse=True):
        points, section = marks.points[marks.dimensions == dimension], None
        if len(system.equations) > 1:
            degrees = square_degrees(system, points, system.n - dimension)
            section = sections.get(degrees) or find_section(system, degrees, points, rng)
            if section is None:
                continue
            sections[degrees] = section
        stratum = _scout(RealStratum(system, dimension, window, section, slicer, not strata), points, rng)
        strata += [stratum] if stratum else []

    isolated, notes = marks.isolated, [] if marks.complete else [_UNFINISHED]
    if not system.error and has_multiple_component(system, marks.points, rng):
        notes.append(UNSAMPLED)
    elif not strata and len(marks.points):
        # With no component to lie on, these are points with close neighbours, or where the box grazes one.
        minima = settle(replace(system, error=0.0), marks.points).points
        isolated = distinct(system, np.vstack([isolated, minima[window.contains(minima)]]))
        notes += [_BLURRED] if marks.dimensions.any() else []
    if len(isolated):
        strata.append(Atoms(isolated))
    return Stratified(tuple(strata), tuple(sections.values()), tuple(notes))


def _flat(window: Polytope, rng: np.random.Generator) -> Stratified:
    flat = Flat.around(window)
    if window.contains(flat.hits(rng.random((512, window.n))).points).mean() > 0.1:
        return Stratified((flat,))
    tight = flat.tightened(window)
    return Stratified((tight,) if tight else ())


def _scout(locus: RealStratum, points: Floats, rng: np.random.Generator) -> Charts | Crofton | None:
    """Slices around the landmarks, widened until their own points stay clear of the edge.

    The box can be far larger than the variety, and slices of all of it would nearly all miss.
    """
    n = locus.system.n

    def around(points: Floats) -> Charts | Crofton:
        charted = locus.dimension in (1, n - 1)
        return Charts.fitted(locus, points, rng) if charted else Crofton.around(locus, points)

    points = np.vstack([points, _extremes(locus, points, rng)])
    stratum, hits, barren = around(points), 0, 0
    for _ in range(_SCOUT_ROUNDS):
        rows = max(32, _SCOUT_PATHS // stratum.effort) << barren
        found = stratum.hits(kronecker(np.arange(rows), random_shift(stratum.cube, rng))).points
        found = found[locus.window.contains(found)]
        points, hits = np.vstack([points, found]), hits + len(found)
        if not stratum.holds(points):
            stratum = around(np.vstack([points, _extremes(locus, points, rng)]))
        elif hits >= _SCOUT_HITS or barren == 5:
            break
        else:
            barren += 1
    return stratum if hits else None


def _extremes(locus: RealStratum, points: Floats, rng: np.random.Generator) -> Floats:
    """Walk outward along the variety from the outermost points: slices would overlook a thin horn."""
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
