"""The part of one dimension of a factor, as a map from the unit cube to points.

Uniform rows of the cube give `stretch / cell` points per row and unit of volume, where stretch >= 1.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from math import factorial, gamma
from typing import Protocol

import numpy as np
import scipy.linalg
import scipy.special

from semialg.algebra.arrays import Floats, Ints
from semialg.geometry.projection import System, settle
from semialg.sampling.homotopy.witness import Section, real_points, solve_slices, zero_error
from semialg.sampling.line_roots import cut_lines
from semialg.sampling.polytope import Polytope

_MARGIN = 0.04  # of the width of the points seen, by which slices reach past them
_FRAMES = 64  # random frames that are compared; this sets the cost alone


@dataclass(frozen=True, eq=False)
class Hits:
    """The points that rows of the cube gave."""

    rows: Ints  # the row of the cube that gave each point
    points: Floats
    stretch: Floats
    roots: int = 0  # paths tracked
    lost: int = 0


class Stratum(Protocol):
    """`cube` is the length of a row, `effort` measures its cost, and `tracked` rows are slow."""

    @property
    def dimension(self) -> int: ...
    @property
    def cube(self) -> int: ...
    @property
    def cell(self) -> float: ...
    @property
    def effort(self) -> int: ...
    @property
    def tracked(self) -> bool: ...

    def hits(self, cube: Floats) -> Hits: ...


@dataclass(frozen=True, eq=False)
class Atoms:
    """Isolated points; each row gives them all."""

    points: Floats
    dimension = 0
    cube = 0
    cell = 1.0
    tracked = False

    @property
    def effort(self) -> int:
        return len(self.points)

    def hits(self, cube: Floats) -> Hits:
        rows = np.repeat(np.arange(len(cube)), len(self.points))
        return Hits(rows, np.tile(self.points, (len(cube), 1)), np.ones(len(rows)))


@dataclass(frozen=True, eq=False)
class Flat:
    """A parallelepiped around the window, or the simplex at one of its corners."""

    corner: Floats
    edges: Floats
    simplex: bool = False
    effort = 1
    tracked = False

    @classmethod
    def around(cls, window: Polytope) -> "Flat":
        """The parallelepiped between the pairs of walls that enclose least, as pivoting finds them."""
        scaled = window.walls / window.halves[:, None]
        chosen = scipy.linalg.qr(scaled.T, pivoting=True, mode="r")[1][: window.n]
        inverse = np.linalg.inv(window.walls[chosen]).T
        return cls(
            (window.middles - window.halves)[chosen] @ inverse, 2 * window.halves[chosen, None] * inverse
        )

    def tightened(self, window: Polytope) -> "Flat | None":
        """The flat with each face moved in until it touches the window; None if the window is empty."""
        from scipy.optimize import linprog

        walls = window.walls @ self.edges.T / window.halves[:, None]
        middles = (window.middles - window.walls @ self.corner) / window.halves
        matrix, limits = np.vstack([walls, -walls]), np.concatenate([1 + middles, 1 - middles])
        aims = np.vstack([np.eye(window.n), -np.eye(window.n)])
        optima = [linprog(aim, matrix, limits, bounds=(0, 1)).fun for aim in aims]
        if None in optima:
            return None
        low, high = np.array(optima[: window.n]) - 1e-7, 1e-7 - np.array(optima[window.n :])
        tight = Flat(self.corner + low @ self.edges, (high - low)[:, None] * self.edges)
        return min([tight, *tight._simplices(window)], key=lambda flat: flat.cell)

    def _simplices(self, window: Polytope) -> Iterator["Flat"]:
        """The corners that walls cut off. A simplex fills only 1 / k! of any parallelepiped."""
        limits = np.concatenate([window.halves + window.middles, window.halves - window.middles])
        for wall, limit in zip(np.vstack([window.walls, -window.walls]), limits, strict=True):
            slopes = self.edges @ wall
            if np.abs(slopes).min() > 1e-9 * np.abs(slopes).max():
                corner = self.corner + (slopes < 0) @ self.edges
                yield Flat(corner, (limit - wall @ corner) / slopes[:, None] * self.edges, simplex=True)

    @property
    def dimension(self) -> int:
        return len(self.edges)

    @property
    def cube(self) -> int:
        return self.dimension

    @cached_property
    def cell(self) -> float:
        return abs(float(np.linalg.det(self.edges))) / (factorial(self.dimension) if self.simplex else 1)

    def hits(self, cube: Floats) -> Hits:
        if self.simplex:  # each coordinate takes its share of what the earlier ones left
            left = np.cumprod(cube ** (1 / np.arange(self.dimension, 0, -1)), axis=1)
            cube = -np.diff(left, axis=1, prepend=1)
        return Hits(np.arange(len(cube)), self.corner + cube @ self.edges, np.ones(len(cube)))


@dataclass(frozen=True, eq=False)
class Ellipsoid:
    """The image of the unit sphere: `center` + u * `radii` @ `axes`. In many dimensions lines miss it."""

    center: Floats
    radii: Floats
    axes: Floats
    effort = 1
    tracked = False

    @classmethod
    def of(cls, system: System) -> "Ellipsoid | None":
        """None unless the system is one quadric, and that is a real ellipsoid."""
        if len(system.equations) != 1 or system.equations.degree != 2:
            return None
        slopes = system.equations.jacobian(np.vstack([np.zeros(system.n), np.eye(system.n)]))[:, 0]
        curvatures, axes = np.linalg.eigh((slopes[1:] - slopes[0]) / 2)
        if curvatures.min() * curvatures.max() <= 1e-8 * (curvatures**2).max():
            return None
        center = -axes @ (slopes[0] @ axes / curvatures) / 2
        squares = -system.equations(center[None])[0, 0] / curvatures
        return cls(center, np.sqrt(squares), axes.T) if squares.min() > 1e-8 else None

    @property
    def dimension(self) -> int:
        return len(self.center) - 1

    @property
    def cube(self) -> int:
        return len(self.center)

    @cached_property
    def cell(self) -> float:
        sphere = 2 * np.pi ** (self.cube / 2) / gamma(self.cube / 2)
        return float(sphere * self.radii.prod() / self.radii.min())

    def hits(self, cube: Floats) -> Hits:
        units = scipy.special.ndtri(np.clip(cube, 1e-16, 1 - 1e-16))
        units /= np.linalg.norm(units, axis=1, keepdims=True)
        stretch = 1 / np.linalg.norm(units * self.radii.min() / self.radii, axis=1)
        return Hits(
            np.arange(len(cube)), self.center + units * self.radii @ self.axes, np.maximum(stretch, 1)
        )


@dataclass(frozen=True, eq=False)
class RealStratum:
    """The real points of one dimension in a window. Without a section it is a hypersurface."""

    system: System
    dimension: int
    window: Polytope
    section: Section | None
    slicer: str
    largest: bool  # whether the window holds no component of a higher dimension

    @property
    def paths(self) -> int:
        return len(self.section.witness.points) if self.section else self.system.equations.degree

    def cut(self, normals: Floats, offsets: Floats) -> tuple[Hits, Floats]:
        """The real points of these slices that lie on no larger component, and the normal space at each."""
        assert self.section is not None
        ends, found = solve_slices(self.system, self.section, self.slicer, normals, offsets)
        rows, points = real_points(self.system, self.section, ends, found)
        codimension = self.system.n - self.dimension
        # A complete intersection has exact zeros, noise or not, so none need be doubted for a weak gradient.
        exact = self.largest and len(self.system.equations) == codimension
        system = replace(self.system, error=0.0) if exact else self.system
        done = settle(system, points, steps=12)
        stayed = np.linalg.norm(done.points - points, axis=1) <= zero_error(system) * np.sqrt(
            1 + (points**2).sum(axis=1)
        )
        # Noise draws false curves on a larger component, whose gradients grow where they near a true one.
        stayed &= done.weakest > (0 if self.largest else 0.5 * np.sqrt(system.error))
        kept = np.flatnonzero(stayed & (done.residuals <= system.tolerance) & (done.ranks == codimension))
        hits = Hits(rows[kept], done.points[kept], np.ones(len(kept)), found.size, int((~found).sum()))
        return hits, done.normals[kept, :codimension]


@dataclass(frozen=True, eq=False)
class ParallelSlices:
    """Curves and hypersurfaces: parallel slices along each axis of a random orthonormal frame.

    A point belongs to the axis whose slices cross it most squarely. So each neighbourhood is a smooth image
    of one low-discrepancy sequence, and inherits its small gaps.
    """

    locus: RealStratum
    frame: Floats
    spans: Floats  # (low, high) along each axis

    @classmethod
    def around(
        cls, locus: RealStratum, frame: Floats, points: Floats, margin: float = _MARGIN
    ) -> "ParallelSlices":
        along, limits = points @ frame.T, locus.window.extent(frame)
        low, high = along.min(axis=0), along.max(axis=0)
        pad = margin * (0.8 * (high - low) + 0.2 * (high - low).max()) + 1e-9
        return cls(
            locus, frame, np.clip(np.column_stack([low - pad, high + pad]), limits[:, :1], limits[:, 1:])
        )

    @classmethod
    def fitted(cls, locus: RealStratum, points: Floats, rng: np.random.Generator) -> "ParallelSlices":
        """Slices around the points, in the one of many random frames that wastes the fewest."""
        n = locus.system.n
        frames = np.linalg.qr(rng.normal(size=(_FRAMES, n, n)))[0]
        widths = np.ptp(frames @ points[-512:].T, axis=2)
        widths += _MARGIN * widths.max() + 1e-9
        areas = widths.prod(axis=1) / widths.min(axis=1) if locus.dimension > 1 else widths.max(axis=1)
        return cls.around(locus, frames[areas.argmin()], points)

    def holds(self, points: Floats) -> bool:
        """Whether the points keep well clear of the edge of what is sliced."""
        needed = ParallelSlices.around(self.locus, self.frame, points, _MARGIN / 2).spans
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
    def tracked(self) -> bool:
        return self.locus.section is not None

    @cached_property
    def _fixed(self) -> Ints:
        """The axes on which each family of slices has fixed coordinates."""
        n = len(self.frame)
        return np.nonzero(np.eye(n) != (self.dimension == n - 1))[1].reshape(n, -1)

    @cached_property
    def _areas(self) -> Floats:
        return np.ptp(self.spans, axis=1)[self._fixed].prod(axis=1)

    @cached_property
    def cell(self) -> float:
        # The squared cosines of the axes sum to one, so the best cosine is at least 1 / sqrt(n).
        return float(self._areas.max() * np.sqrt(len(self.frame)))

    def hits(self, cube: Floats) -> Hits:
        offsets = [self.spans[a, :1] + np.ptp(self.spans[a], axis=1)[:, None] * cube.T for a in self._fixed]
        return self._tracked(offsets) if self.tracked else self._rooted(offsets)

    def _tracked(self, offsets: list[Floats]) -> Hits:
        n, count = len(self.frame), offsets[0].shape[1]
        found, normals = self.locus.cut(
            np.repeat(self.frame[self._fixed], count, axis=0), np.hstack(offsets).T
        )
        families, rows = np.divmod(found.rows, count)
        squares = (normals.reshape(-1, n) @ self.frame.T).reshape(normals.shape) ** 2
        squares = squares[:, 0] if self.dimension == n - 1 else 1 - squares.sum(axis=1)
        own = np.flatnonzero(squares.argmax(axis=1) == families)
        stretch = np.sqrt(squares[own, families[own]]) * self.cell / self._areas[families[own]]
        return replace(found, rows=rows[own], points=found.points[own], stretch=stretch)

    def _rooted(self, offsets: list[Floats]) -> Hits:
        cuts = [cut_lines(self.locus.system, o, self.frame, a, self.spans[a]) for a, o in enumerate(offsets)]
        rows, columns, cosines = zip(*cuts, strict=True)
        stretch = [cosine * scale for cosine, scale in zip(cosines, self.cell / self._areas, strict=True)]
        return Hits(np.concatenate(rows), np.hstack(columns).T, np.concatenate(stretch))


@dataclass(frozen=True, eq=False)
class CroftonSlices:
    """Any dimension: slices of a ball, from the law that rigid motions preserve. Every point counts."""

    locus: RealStratum
    center: Floats
    radius: float
    tracked = True

    @classmethod
    def around(cls, locus: RealStratum, points: Floats) -> "CroftonSlices":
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

    @cached_property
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
        found = self.locus.cut(normals, normals @ self.center + self.radius * shifts[rows])[0]
        return replace(found, rows=rows[found.rows])
