"""First guesses at the walls of a set that is known only as marked nodes."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from semialg.algebra.arrays import Floats, Ints, Mask

if TYPE_CHECKING:
    from semialg.support.boundary.patches import Surface

MAX_WALL_DEGREE = 4
MAX_WALLS = 8
_TRIALS = 24


@dataclass(frozen=True, eq=False)
class Wall:
    """A polynomial in the coordinates of a WallSpace, of length one."""

    degree: int
    coefficients: Floats

    @classmethod
    def of(cls, degree: int, coefficients: Floats) -> "Wall":
        return cls(degree, coefficients / (np.linalg.norm(coefficients) + 1e-300))


@dataclass(frozen=True, eq=False)
class WallSpace:
    """Polynomials of one degree on a surface: monomial coefficients, values and tangential derivatives."""

    degree: int
    basis: Floats
    values: Floats
    slopes: Floats

    @property
    def size(self) -> int:
        return self.basis.shape[1]

    def evaluate(self, coefficients: Floats) -> tuple[Floats, Floats]:
        """Values at the nodes, and the lengths of the gradients along the surface."""
        return self.values @ coefficients, np.sqrt(((self.slopes @ coefficients) ** 2).sum(axis=0)) + 1e-12

    def depths(self, wall: Wall) -> Floats:
        return np.divide(*self.evaluate(wall.coefficients))

    def at(self, rows: Ints) -> "WallSpace":
        return WallSpace(self.degree, self.basis, self.values[rows], self.slopes[:, rows])

    def fit(self, rows: Ints, targets: Floats) -> Wall:
        values = self.values[rows]
        normal = values.T @ values + 1e-7 * (len(rows) + 1) * np.eye(self.size)
        return Wall.of(self.degree, np.linalg.solve(normal, values.T @ targets).astype(float))


@dataclass(frozen=True, eq=False)
class _Candidate:
    wall: Wall
    follows: Mask


def _candidate(near: WallSpace, inner: WallSpace, chosen: Mask, spacing: float) -> _Candidate | None:
    """A wall grown from the chosen crossings, unless it cuts into the set.

    `near` has the inner and the outer node of each crossing in turn, `inner` a sample of the set.
    """
    for _ in range(3):
        rows = np.flatnonzero(np.repeat(chosen, 2))
        wall = near.fit(rows, np.where(rows % 2, -1.0, 1.0))
        within, beyond = near.depths(wall).reshape(-1, 2).T / spacing
        chosen = (np.abs(within + beyond) < 1.8) & (within > beyond)
    return _Candidate(wall, chosen) if (inner.depths(wall) < -spacing).mean() < 0.03 else None


def _cover_greedily(candidates: list[_Candidate], count: int) -> tuple[Wall, ...]:
    walls: list[Wall] = []
    left = np.ones(count, dtype=bool)
    while candidates and len(walls) < MAX_WALLS:
        best = max(candidates, key=lambda c: (c.follows & left).sum() / c.wall.degree**1.1)
        if (best.follows & left).sum() < 0.05 * count:
            break
        walls.append(best.wall)
        left &= ~best.follows
    return tuple(walls)


def plane_at(sheet: "Surface", inside: Mask, point: Floats, bite: float) -> Wall:
    """The plane that faces the set from a point of its boundary, moved `bite` spacings into it."""
    offsets = sheet.points - point
    near = (offsets**2).sum(axis=1) < (4 * sheet.spacing) ** 2
    weights = sheet.weights[near] * (inside[near] - np.average(inside[near], weights=sheet.weights[near]))
    inward = weights @ offsets[near]
    heights = offsets[::7] @ inward - bite * sheet.spacing * np.linalg.norm(inward)
    return sheet.space(1).fit(np.arange(0, len(inside), 7), heights)


def _posts(sheet: "Surface", inside: Mask, boundary: Floats) -> tuple[Wall, ...]:
    """Planes at evenly spread points of the boundary; the fit pushes out those that it does not need."""
    walls, gaps = [], np.full(len(boundary), np.inf)
    for _ in range(MAX_WALLS):
        point = boundary[gaps.argmax()]
        gaps = np.minimum(gaps, np.linalg.norm(boundary - point, axis=1))
        wall = plane_at(sheet, inside, point, 0.0)
        if (sheet.space(1).depths(wall)[inside] < -sheet.spacing).mean() < 0.05:
            walls.append(wall)
    return tuple(walls)


def propose_walls(sheet: "Surface", inside: Mask, rng: np.random.Generator) -> list[tuple[Wall, ...]]:
    """Five guesses: planes and quadrics along the boundary, many planes, few planes, a quadric, a quartic."""
    pairs = sheet.neighbours[inside[sheet.neighbours].sum(axis=1) == 1]
    if not len(pairs):
        return [()] * 5
    crossings = np.where(inside[pairs[:, :1]], pairs, pairs[:, ::-1])
    crossings = crossings[rng.permutation(len(crossings))[:400]]
    middles = sheet.points[crossings].mean(axis=1)
    headings = np.diff(sheet.points[crossings], axis=1)[:, 0]
    sample = rng.permutation(np.flatnonzero(inside))[:400]
    candidates = []
    for degree in (1, 2):
        near, inner = sheet.space(degree).at(crossings.ravel()), sheet.space(degree).at(sample)
        for middle, heading in zip(middles[:_TRIALS], headings, strict=False):
            distances = np.linalg.norm(middles - middle, axis=1)
            reach = np.sort(distances)[int(len(distances) * degree * rng.uniform(0.06, 0.22))]
            candidates.append(
                _candidate(near, inner, (distances <= reach) & (headings @ heading > 0), sheet.spacing)
            )
    sound = [candidate for candidate in candidates if candidate]
    planes = [candidate for candidate in sound if candidate.wall.degree == 1]
    rows = np.concatenate([crossings.ravel(), np.arange(0, len(inside), 30)])
    single = [(sheet.space(degree).fit(rows, 2.0 * inside[rows] - 1),) for degree in (2, MAX_WALL_DEGREE)]
    covers = [_cover_greedily(group, len(crossings)) or single[0] for group in (sound, planes)]
    return [covers[0], _posts(sheet, inside, middles), covers[1], *single]
