"""The part of one dimension of a factor, as a map from the unit cube to points.

Uniform rows of the cube give `stretch / cell` points per row and unit of volume, where stretch >= 1.
"""

from dataclasses import dataclass, replace
from math import gamma

import numpy as np
import scipy.linalg

from semialg.algebra.arrays import Floats, Ints
from semialg.sampling.newton import System, settle
from semialg.sampling.roots import cut_lines
from semialg.sampling.window import Window
from semialg.sampling.witness import Section, real_points, solve_slices

_MARGIN = 0.06


@dataclass(frozen=True, eq=False)
class Hits:
    rows: Ints  # the row of the cube that gave each point
    points: Floats
    stretch: Floats
    roots: int = 0  # paths tracked
    lost: int = 0


@dataclass(frozen=True, eq=False)
class Atoms:
    points: Floats
    dimension = 0
    cube = 0
    cell = 1.0

    @property
    def effort(self) -> int:
        return len(self.points)

    def hits(self, cube: Floats) -> Hits:
        rows = np.repeat(np.arange(len(cube)), len(self.points))
        return Hits(rows, np.tile(self.points, (len(cube), 1)), np.ones(len(rows)))


@dataclass(frozen=True, eq=False)
class Flat:
    """A parallelepiped around the window: corner + cube @ edges."""

    corner: Floats
    edges: Floats
    effort = 1

    @classmethod
    def around(cls, window: Window) -> "Flat":
        """Between the pairs of walls that enclose the least volume, as pivoting finds them."""
        scaled = window.walls / window.halves[:, None]
        chosen = scipy.linalg.qr(scaled.T, pivoting=True, mode="r")[1][: window.n]
        inverse = np.linalg.inv(window.walls[chosen]).T
        return cls(
            (window.middles - window.halves)[chosen] @ inverse, 2 * window.halves[chosen, None] * inverse
        )

    def tightened(self, window: Window) -> "Flat | None":
        """With each face moved in until it touches the window; None if the window is empty."""
        from scipy.optimize import linprog

        walls = window.walls @ self.edges.T / window.halves[:, None]
        middles = (window.middles - window.walls @ self.corner) / window.halves
        matrix, limits = np.vstack([walls, -walls]), np.concatenate([1 + middles, 1 - middles])
        aims = np.vstack([np.eye(window.n), -np.eye(window.n)])
        optima = [linprog(aim, matrix, limits, bounds=(0, 1)).fun for aim in aims]
        if None in optima:
            return None
        low, high = np.array(optima[: window.n]) - 1e-7, 1e-7 - np.array(optima[window.n :])
        return Flat(self.corner + low @ self.edges, (high - low)[:, None] * self.edges)

    @property
    def dimension(self) -> int:
        return len(self.edges)

    @property
    def cube(self) -> int:
        return self.dimension

    @property
    def cell(self) -> float:
        return abs(float(np.linalg.det(self.edges)))

    def hits(self, cube: Floats) -> Hits:
        return Hits(np.arange(len(cube)), self.corner + cube @ self.edges, np.ones(len(cube)))


@dataclass(frozen=True, eq=False)
class Locus:
    """The real points of one dimension in a window. Without a section it is a hypersurface."""

    system: System
    dimension: int
    window: Window
    section: Section | None
    slicer: str

    @property
    def paths(self) -> int:
        return len(self.section.witness.points) if self.section else self.system.equations.degree

    def cut(self, normals: Floats, offsets: Floats) -> Hits:
        assert self.section is not None
        ends, found = solve_slices(self.system, self.section, self.slicer, normals, offsets)
        rows, points = real_points(self.system, self.section, ends, found)
        return Hits(rows, points, np.ones(len(rows)), found.size, int((~found).sum()))

    def polish(self, hits: Hits) -> tuple[Hits, Floats]:
        """The hits that are in the window and on no larger component, to full accuracy, and their normals."""
        codimension = self.system.n - self.dimension
        surplus = len(self.system.equations) > codimension
        system = self.system if surplus else replace(self.system, error=0.0)
        done = settle(system, hits.points, codimension, steps=8)
        kept = (done.residuals <= system.tolerance) & (done.ranks == codimension)
        kept = np.flatnonzero(kept & self.window.contains(done.points))
        polished = replace(hits, rows=hits.rows[kept], points=done.points[kept], stretch=hits.stretch[kept])
        return polished, done.normals[kept]


@dataclass(frozen=True, eq=False)
class Charts:
    """Curves and hypersurfaces: parallel slices along each axis of a random orthonormal frame.

    A point belongs to the axis whose slices cross it most squarely. So each neighbourhood is a smooth image
    of one low-discrepancy sequence, and inherits its small gaps.
    """

    locus: Locus
    frame: Floats
    spans: Floats  # (low, high) along each axis

    @classmethod
    def around(cls, locus: Locus, frame: Floats, points: Floats, margin: float = _MARGIN) -> "Charts":
        along, limits = points @ frame.T, locus.window.extent(frame)
        low, high = along.min(axis=0), along.max(axis=0)
        pad = margin * (0.8 * (high - low) + 0.2 * (high - low).max()) + 1e-9
        return cls(
            locus, frame, np.clip(np.column_stack([low - pad, high + pad]), limits[:, :1], limits[:, 1:])
        )

    def holds(self, points: Floats) -> bool:
        """Whether the points keep well clear of the edge of what is sliced."""
        needed = Charts.around(self.locus, self.frame, points, _MARGIN / 2).spans
        return bool(np.all(needed[:, 0] >= self.spans[:, 0]) and np.all(needed[:, 1] <= self.spans[:, 1]))

    @property
    def dimension(self) -> int:
        return self.locus.dimension

    @property
    def cube(self) -> int:
        return self.dimension

    @property
    def effort(self) -> int:
        return len(self.frame) * self.locus.paths

    @property
    def _fixed(self) -> Ints:
        """The axes on which each chart's slices have fixed coordinates."""
        axes = np.arange(len(self.frame))
        return np.array([[a] if self.dimension == 1 else np.delete(axes, a) for a in axes])

    @property
    def _areas(self) -> Floats:
        return np.ptp(self.spans, axis=1)[self._fixed].prod(axis=1)

    @property
    def cell(self) -> float:
        # The squared cosines of the charts sum to one, so the best cosine is at least 1 / sqrt(n).
        return float(self._areas.max() * np.sqrt(len(self.frame)))

    def hits(self, cube: Floats) -> Hits:
        fixed, count = self._fixed, len(cube)
        offsets = [self.spans[axes, 0] + cube * np.ptp(self.spans[axes], axis=1) for axes in fixed]
        if self.locus.section:
            found = self.locus.cut(np.repeat(self.frame[fixed], count, axis=0), np.vstack(offsets))
        else:
            found = self._cut_lines(offsets)
        found, normals = self.locus.polish(found)
        charts, rows = np.divmod(found.rows, count)
        squares = (normals.reshape(-1, len(fixed)) @ self.frame.T).reshape(normals.shape) ** 2
        squares = 1 - squares.sum(axis=1) if self.dimension == 1 else squares[:, 0]
        own = np.flatnonzero(squares.argmax(axis=1) == charts)
        stretch = np.sqrt(squares[own, charts[own]]) * self.cell / self._areas[charts[own]]
        return replace(found, rows=rows[own], points=found.points[own], stretch=stretch)

    def _cut_lines(self, offsets: list[Floats]) -> Hits:
        rows, points = [], []
        limits = self.locus.window.extent(self.frame)
        for chart, (axes, offset) in enumerate(zip(self._fixed, offsets, strict=True)):
            (free,) = set(range(len(self.frame))) - set(axes)
            lines, zeros = cut_lines(
                self.locus.system, offset @ self.frame[axes], self.frame[free], limits[free]
            )
            rows.append(lines + chart * len(offset))
            points.append(zeros)
        return Hits(np.concatenate(rows), np.vstack(points), np.ones(sum(map(len, rows))))


@dataclass(frozen=True, eq=False)
class Crofton:
    """Any dimension: slices that meet a ball, from the law that rigid motions preserve. Every point counts."""

    locus: Locus
    center: Floats
    radius: float

    @classmethod
    def around(cls, locus: Locus, points: Floats) -> "Crofton":
        center = (points.min(axis=0) + points.max(axis=0)) / 2
        for step in range(8, 200):  # towards the smallest enclosing ball
            center = center + (points[((points - center) ** 2).sum(axis=1).argmax()] - center) / step
        return cls(locus, center, (1 + _MARGIN) * float(np.linalg.norm(points - center, axis=1).max()) + 1e-9)

    def holds(self, points: Floats) -> bool:
        """Whether the points keep well clear of the edge of what is sliced."""
        return bool(np.linalg.norm(points - self.center, axis=1).max() * (1 + _MARGIN / 2) <= self.radius)

    @property
    def dimension(self) -> int:
        return self.locus.dimension

    @property
    def cube(self) -> int:
        entries = self.dimension * len(self.center)
        return self.dimension + entries + entries % 2

    @property
    def effort(self) -> int:
        return self.locus.paths

    @property
    def cell(self) -> float:
        k, n = self.dimension, len(self.center)
        mean_cosine = gamma((k + 1) / 2) * gamma((n - k + 1) / 2) / (gamma(0.5) * gamma((n + 1) / 2))
        return (2 * self.radius) ** k / mean_cosine

    def hits(self, cube: Floats) -> Hits:
        k, n = self.dimension, len(self.center)
        shifts = 2 * cube[:, :k] - 1
        rows = np.flatnonzero((shifts**2).sum(axis=1) <= 1)
        pairs = np.sqrt(-np.log1p(-cube[rows, k::2])) * np.exp(2j * np.pi * cube[rows, k + 1 :: 2])
        gaussian = np.hstack([pairs.real, pairs.imag])[:, : k * n].reshape(-1, n, k)
        normals = np.linalg.qr(gaussian)[0].transpose(0, 2, 1)
        found = self.locus.polish(
            self.locus.cut(normals, normals @ self.center + self.radius * shifts[rows])
        )[0]
        return replace(found, rows=rows[found.rows])


Stratum = Atoms | Flat | Charts | Crofton
