"""Uniform points from tangent charts, and from walks through whatever the charts leave out.

An ellipsoid in the tangent space of each anchor is lifted onto the variety, and a point counts for the
nearest anchor only. The density on that covered part is known exactly, across all components. From each of
its points a walk then runs until it is back in the covered part. By Kac's formula for the excursions of a
stationary chain, the places visited on the way have that same density on the rest. So nothing has to mix.
"""

from dataclasses import dataclass
from functools import cached_property
from math import gamma, pi

import numpy as np
from scipy.special import ndtri

from semialg.algebra.arrays import Floats, Ints, Mask
from semialg.sampling.kronecker import kronecker
from semialg.sampling.local.lifting import NormalFrames, lift
from semialg.sampling.local.walks import Terrain
from semialg.sampling.strata import Hits

LONGEST_EXCURSION = 400  # steps; walks that are cut short are counted, and too many give a note
_CUBICAL = 3  # up to this dimension a ball is cut from its cube, which spreads the points more evenly
_BLOCK_ENTRIES = 1 << 16


def nearest(anchors: Floats, points: Floats) -> Ints:
    """The anchor nearest each point. Brute force beats a tree for so few anchors in so many variables."""
    middle = anchors.mean(axis=0)
    centred, found = anchors - middle, np.empty(len(points), dtype=np.int64)
    scores = np.vstack([centred.T, -(centred**2).sum(axis=1) / 2])
    padded, size = (
        np.column_stack([points - middle, np.ones(len(points))]),
        8 + _BLOCK_ENTRIES // len(anchors),
    )
    for start in range(0, len(points), size):
        found[start : start + size] = (padded[start : start + size] @ scores).argmax(axis=1)
    return found


@dataclass(frozen=True, eq=False)
class Run:
    """The points of a run, and what it took: `steps` of walks, of which `unfinished` never came back."""

    hits: Hits
    covered: float  # the share of the points that lie in the charts; they come first
    clumping: float  # the mean number of points from the same row as a point, itself included
    steps: int
    unfinished: int


@dataclass(frozen=True, eq=False)
class Atlas:
    """Chart j is the image of the unit ball under u -> anchor + (u * radii[j]) @ tangents[j], lifted.

    Points where it is steeper than `least_cosine` are left to the walks, whose steps have the size `stride`.
    Every `thinning`-th point of a walk is kept.
    """

    terrain: Terrain
    anchors: NormalFrames
    tangents: Floats
    radii: Floats
    least_cosine: float
    stride: float
    thinning: int = 1
    cube = 1
    effort = 4
    tracked = True

    @property
    def dimension(self) -> int:
        return self.terrain.dimension

    @cached_property
    def _starts(self) -> Floats:
        """The volumes from which the charts draw, laid end to end."""
        k = self.dimension
        ball = 2**k if k <= _CUBICAL else pi ** (k / 2) / gamma(k / 2 + 1)
        return np.concatenate([np.zeros(1), np.cumsum(ball * self.radii.prod(axis=1))])

    @cached_property
    def cell(self) -> float:
        scale = 1.0 if self.terrain.metric is None else abs(np.linalg.det(self.terrain.metric))
        return float(self._starts[-1] * scale * self.thinning / self.least_cosine)

    def hits(self, cube: Floats) -> Hits:
        return self.run(cube).hits

    def run(self, cube: Floats) -> Run:
        # The walks take their randomness from the rows, so the same rows give the same points anywhere.
        rng = np.random.default_rng(np.ascontiguousarray(cube[0]).view(np.uint64))
        rows, walkers, cosines = self._charted(cube, rng)
        phases = rng.integers(self.thinning, size=len(rows))
        origins, points = [np.flatnonzero(phases == 0)], [walkers.points[phases == 0]]
        repeats = [np.zeros(len(origins[0]), dtype=bool)]
        away, is_repeat, steps = np.arange(len(rows)), phases == 0, 0
        for age in range(1, LONGEST_EXCURSION):
            if not len(away):
                break
            steps += len(away)
            moved = self.terrain.step(walkers, self.stride, rng)
            is_out = np.full(len(away), age > 1)
            is_out[moved], is_repeat[moved] = ~self.covers(walkers[moved]), False
            away, walkers, is_repeat = away[is_out], walkers[is_out], is_repeat[is_out]
            due = np.flatnonzero((phases[away] + age) % self.thinning == 0)
            origins.append(away[due])
            points.append(walkers.points[due])
            repeats.append(is_repeat[due])
            is_repeat[due] = True
        origin, found = np.concatenate(origins), np.vstack(points)
        self._part(found, np.flatnonzero(np.concatenate(repeats)), rng)
        hits = Hits(rows[origin], self.terrain.placed(found), cosines[origin] / self.least_cosine)
        clumping = float((np.bincount(origin) ** 2).sum() / max(len(origin), 1))
        return Run(hits, len(origins[0]) / max(len(origin), 1), clumping, steps, len(away))

    def _in_balls(self, charts: Ints, rng: np.random.Generator) -> Floats:
        """Points for the unit ball, from a Kronecker sequence for each chart. Some fall outside it."""
        k, order, sizes = self.dimension, np.argsort(charts, kind="stable"), np.bincount(charts)
        turns = np.empty(len(charts), dtype=np.int64)
        turns[order] = np.arange(len(charts)) - np.repeat(np.cumsum(sizes) - sizes, sizes)
        cube = kronecker(turns, np.zeros(k + (k > _CUBICAL), dtype=np.uint64))
        cube = (cube + rng.random((len(sizes), cube.shape[1]))[charts]) % 1
        if k <= _CUBICAL:
            return 2 * cube - 1
        normal = ndtri(np.clip(cube[:, 1:], 1e-16, 1 - 1e-16))
        return normal * cube[:, :1] ** (1 / k) / np.linalg.norm(normal, axis=1, keepdims=True)

    def _charted(self, cube: Floats, rng: np.random.Generator) -> tuple[Ints, NormalFrames, Floats]:
        """The rows that give a point of the covered part, those points, and the cosines of their charts."""
        charts = np.searchsorted(self._starts[1:-1], cube[:, 0] * self._starts[-1])
        ball = self._in_balls(charts, rng)
        tried = np.flatnonzero(np.einsum("pk,pk->p", ball, ball) <= 1)
        charts, ball = charts[tried], ball[tried] * self.radii[charts[tried]]
        starts = self.anchors.points[charts] + np.einsum("pk,pka->pa", ball, self.tangents[charts])
        points, arrived = lift(self.terrain.system, self.anchors, charts, starts)
        rows = np.flatnonzero(arrived)
        rows = rows[nearest(self.anchors.points, points[rows]) == charts[rows]]
        kept, found = self.terrain.frames(points[rows])
        cosines = self.cosines(charts[rows[kept]], found)
        flat = cosines >= self.least_cosine
        return tried[rows[kept][flat]], found[flat], cosines[flat]

    def cosines(self, charts: Ints, found: NormalFrames) -> Floats:
        """By how much the projection onto each chart shrinks volumes at its point."""
        if self.terrain.system is None:
            return np.ones(len(charts))
        across = self.tangents[charts] @ found.normals.mT
        gram = across @ across.mT if self.dimension < across.shape[2] else across.mT @ across
        return np.sqrt(np.abs(np.linalg.det(np.eye(gram.shape[1]) - gram)))

    def covers(self, found: NormalFrames) -> Mask:
        """Whether the chart of the nearest anchor gives these points."""
        charts = nearest(self.anchors.points, found.points)
        bases, tangents = self.anchors.points[charts], self.tangents[charts]
        along = np.einsum("pka,pa->pk", tangents, found.points - bases)
        inside = ((along / self.radii[charts]) ** 2).sum(axis=1) <= 1
        inside &= self.cosines(charts, found) >= self.least_cosine
        starts = (bases + np.einsum("pk,pka->pa", along, tangents))[inside]
        inside[inside] = self.terrain.leads_to(self.anchors, charts[inside], starts, found.points[inside])
        return inside

    def _part(self, points: Floats, repeats: Ints, rng: np.random.Generator) -> None:
        """Move each copy that a walker left by standing still, by the first step that succeeds."""
        for stride in self.stride * 0.5 ** np.arange(2, 14):
            if not len(repeats):
                break
            kept, copies = self.terrain.frames(points[repeats])
            moved = self.terrain.step(copies, stride, rng)
            points[repeats[kept[moved]]] = copies.points[moved]
            repeats = np.delete(repeats, kept[moved])
