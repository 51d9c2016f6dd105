"""A random walk that leaves the uniform measure on part of a variety unchanged.

It is that of Zappa, Holmes-Cerfon and Goodman: a step in the tangent space, a lift along the normals, a
Metropolis test, and a check that the reverse lift leads back.
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from semialg.algebra.arrays import Floats, Ints, Mask
from semialg.geometry.projection import System
from semialg.sampling.local.lifting import NormalFrames, lift, normal_frames, resolution
from semialg.sampling.polytope import Polytope

# This share of the steps is shorter, down to this factor, for narrow places and small components.
_SHORT_SHARE, _SHORTEST = 0.25, 0.01


class HasWalls(Protocol):
    """Whatever can say which points, in the user's coordinates, it holds."""

    def within_walls(self, points: Floats) -> Mask: ...


@dataclass(frozen=True, eq=False)
class PlacedWalls:
    """Walls that stand in the user's coordinates, where a point v is at `origin + axes @ v`."""

    shape: HasWalls
    origin: Floats
    axes: Floats

    def users(self, points: Floats) -> Floats:
        return self.origin + points @ self.axes.T

    def own(self, points: Floats) -> Floats:
        return (points - self.origin) @ self.axes / (self.axes**2).sum(axis=0)


@dataclass(frozen=True, eq=False)
class Terrain:
    """The regular points of one dimension, in a window and within walls. Without a system, all points.

    A walker at w stands for the window's point `w @ metric`, which rounds out a long, thin solid.
    """

    system: System | None
    dimension: int
    window: Polytope
    walls: PlacedWalls | None = None
    metric: Floats | None = None

    def placed(self, points: Floats) -> Floats:
        return points if self.metric is None else points @ self.metric

    def unplaced(self, points: Floats) -> Floats:
        return points if self.metric is None else points @ np.linalg.inv(self.metric).astype(float)

    def frames(self, points: Floats) -> tuple[Ints, NormalFrames]:
        """Which of these near-zeros belong to the terrain, and their frames."""
        return self._in_window(points, np.flatnonzero(self._within_walls(points)))

    def _within_walls(self, points: Floats) -> Mask:
        if self.walls is None or not len(points):
            return np.ones(len(points), dtype=bool)
        return self.walls.shape.within_walls(self.walls.users(self.placed(points)))

    def _in_window(self, points: Floats, rows: Ints) -> tuple[Ints, NormalFrames]:
        rows = rows[self.window.contains(self.placed(points[rows]))]
        found, regular = normal_frames(self.system, self.window.n - self.dimension, points[rows])
        return (rows, found) if regular.all() else (rows[regular], found[regular])

    def leads_to(self, bases: NormalFrames, which: Ints, starts: Floats, goals: Floats) -> Mask:
        """Whether the lift of each start is its goal."""
        points, arrived = lift(self.system, bases, which, starts)
        same = resolution(self.system, bases.pivots.shape[1])
        return arrived & (np.abs(np.where(arrived[:, None], points - goals, 0)).max(axis=1) < same)

    def step(self, walkers: NormalFrames, stride: float, rng: np.random.Generator) -> Ints:
        """Move the walkers in place; returns those that did move."""
        count = len(walkers)
        strides = stride * _SHORTEST ** np.maximum(0, 1 - rng.random(count) / _SHORT_SHARE)
        forth = walkers.tangential(rng.standard_normal(walkers.points.shape) * strides[:, None])
        points, arrived = lift(self.system, walkers, np.arange(count), walkers.points + forth)
        rows, reached = self._in_window(points, np.flatnonzero(arrived))
        if self.system is not None:
            origins = walkers.points[rows]
            back = reached.tangential(origins - reached.points)
            excess = ((back**2).sum(axis=1) - (forth[rows] ** 2).sum(axis=1)) / (2 * strides[rows] ** 2)
            kept = np.flatnonzero(excess < rng.standard_exponential(len(rows)))
            kept = kept[self.leads_to(reached, kept, reached.points[kept] + back[kept], origins[kept])]
            rows, reached = rows[kept], reached[kept]
        if self.walls is not None:  # last, as it can cost more than all the rest
            kept = np.flatnonzero(self._within_walls(reached.points))
            rows, reached = rows[kept], reached[kept]
        walkers[rows] = reached
        return rows
