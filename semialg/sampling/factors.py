"""Find the strata of one factor of a variety, and fit their slices to where its points are."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from semialg.algebra.arrays import Floats
from semialg.sampling.landmarks import MAX_STARTS, distinct, find_landmarks
from semialg.sampling.newton import System, settle
from semialg.sampling.sequence import kronecker, random_shift
from semialg.sampling.strata import Atoms, Charts, Crofton, Flat, Locus, Stratum
from semialg.sampling.window import Window
from semialg.sampling.witness import Section, find_section, square_degrees

UNSAMPLED = (
    "Some real solutions in the box could not be sampled: along them the equations touch zero without "
    "crossing it, as a sum of squares or a tangency does, or they only graze the box. Give equations whose "
    "gradients are independent there (the terms of a sum of squares one by one), or widen the box."
)
_UNFINISHED = (
    f"New isolated points were still turning up after {MAX_STARTS:,} starting points, so some may be missing. "
    "Search smaller boxes."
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
    system: System | None, window: Window, known: Sequence[Section], slicer: str, rng: np.random.Generator
) -> Stratified:
    """The strata that meet the window. Witness sets in `known` are used again."""
    if system is None:
        return _flat(window, rng)
    marks = find_landmarks(system, window, rng)
    strata: list[Stratum] = []
    sections, missed = list(known), False
    for dimension in sorted(set(marks.dimensions.tolist()) - {0, system.n}, reverse=True):
        points = marks.points[marks.dimensions == dimension]
        section = None
        if len(system.equations) > 1:
            degrees = square_degrees(system, points, system.n - dimension)
            section = next((s for s in sections if s.degrees == degrees), None)
            section = section or find_section(system, degrees, rng)
            if section is None:
                missed = True
                continue
            sections += [] if section in sections else [section]
        stratum = _scout(Locus(system, dimension, window, section, slicer), points, rng)
        strata += [stratum] if stratum else []
        missed |= stratum is None

    isolated = marks.isolated
    if not strata:  # with no component to lie on, points that failed the probes had close neighbours
        isolated = distinct(system, np.vstack([isolated, marks.points[marks.dimensions == 0]]))
    if len(isolated):
        strata.append(Atoms(isolated))
    notes = [] if marks.complete else [_UNFINISHED]
    if (missed and not strata) or (not system.error and _degenerate(system, marks.points)):
        notes.append(UNSAMPLED)
    return Stratified(tuple(strata), tuple(sections), tuple(notes))


def _degenerate(system: System, points: Floats) -> bool:
    """Whether a fair share of the landmarks, in many places, are multiple zeros."""
    seen = settle(system, points, steps=0)
    nudged = settle(system, points + 1e-5 * seen.normals.sum(axis=1), steps=0)
    # The gradient at a simple zero hardly notices a nudge. At a multiple zero it comes from the nudge.
    multiple = points[(nudged.ranks > seen.ranks) | (nudged.weakest > 10 * seen.weakest)]
    return len(np.unique(np.round(multiple, 2), axis=0)) > 16 and len(system.equations) == 1


def _flat(window: Window, rng: np.random.Generator) -> Stratified:
    flat = Flat.around(window)
    if window.contains(flat.hits(rng.random((512, window.n))).points).mean() > 0.1:
        return Stratified((flat,))
    tight = flat.tightened(window)
    return Stratified((tight,) if tight else ())


def _scout(locus: Locus, points: Floats, rng: np.random.Generator) -> Charts | Crofton | None:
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


def _extremes(locus: Locus, points: Floats, rng: np.random.Generator) -> Floats:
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
