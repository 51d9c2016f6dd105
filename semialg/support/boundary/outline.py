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

    def fit(self, rows: Ints, targets: Floats) -> Wall:
        values = self.values[rows]
        normal = values.T @ values + 1e-7 * (len(rows) + 1) * np.eye(self.size)
        return Wall.of(self.degree, np.linalg.solve(normal, values.T @ targets))


@dataclass(frozen=True, eq=False)
class _Candidate:
    wall: Wall
    follows: Mask


def _fit_across(space: WallSpace, crossings: Ints) -> Wall:
    return space.fit(crossings.ravel(), np.tile([1.0, -1.0], len(crossings)))


def _candidate(
    sheet: "Surface", inside: Mask, crossings: Ints, chosen: Mask, degree: int
) -> _Candidate | None:
    """A wall grown from the chosen crossings, unless it cuts into the set."""
    space = sheet.space(degree)
    for _ in range(3):
        wall = _fit_across(space, crossings[chosen])
        values, slopes = space.evaluate(wall.coefficients)
        depths = values / (slopes * sheet.spacing)
        inner, outer = depths[crossings.T]
        chosen = (np.abs(inner + outer) < 1.8) & (inner > outer)
    cut = sheet.weights[inside & (depths < -1)].sum() / sheet.weights[inside].sum()
    return _Candidate(wall, chosen) if cut < 0.03 else None


def _cover_greedily(candidates: list[_Candidate], count: int) -> tuple[Wall, ...]:
    walls: list[Wall] = []
    left = np.ones(count, dtype=bool)
    while candidates and len(walls) < MAX_WALLS:
        best = max(candidates, key=lambda c: (c.follows & left).sum() / (1 + c.wall.degree))
        if (best.follows & left).sum() < 0.05 * count:
            break
        walls.append(best.wall)
        left &= ~best.follows
    return tuple(walls)


def propose_walls(sheet: "Surface", inside: Mask, rng: np.random.Generator) -> list[tuple[Wall, ...]]:
    """Four guesses: planes and quadrics that follow the boundary, planes alone, a quadric, a quartic."""
    pairs = sheet.neighbours[inside[sheet.neighbours].sum(axis=1) == 1]
    if not len(pairs):
        return [()] * 4
    crossings = np.where(inside[pairs[:, :1]], pairs, pairs[:, ::-1])
    crossings = crossings[rng.permutation(len(crossings))[:1500]]
    middles = sheet.points[crossings].mean(axis=1)
    candidates = []
    for middle in middles[:_TRIALS]:
        distances = np.linalg.norm(middles - middle, axis=1)
        for degree in (1, 2):
            near = distances <= np.quantile(distances, degree * rng.uniform(0.06, 0.22))
            candidates.append(_candidate(sheet, inside, crossings, near, degree))
    sound = [candidate for candidate in candidates if candidate]
    planes = [candidate for candidate in sound if candidate.wall.degree == 1]
    rows = np.concatenate([crossings.ravel(), np.arange(0, len(inside), 20)])
    single = [(sheet.space(degree).fit(rows, 2.0 * inside[rows] - 1),) for degree in (2, MAX_WALL_DEGREE)]
    covers = [_cover_greedily(group, len(crossings)) or single[0] for group in (sound, planes)]
    return covers + single
