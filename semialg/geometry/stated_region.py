"""The region that a recipe's `within` states, and how points of an inexact carrier are kept to it."""

from dataclasses import dataclass

import numpy as np
import sympy as sp

from semialg.algebra.arrays import Floats, Mask
from semialg.algebra.inequalities import Walls, spelt_out
from semialg.algebra.polynomials import Polynomials, Variety
from semialg.geometry.projection import project

_ACROSS = 0.98  # a cosine: the wall and the carrier then meet at under 12 degrees


@dataclass(frozen=True, eq=False)
class StatedRegion:
    """`equations` vanish, as do the `equalities`, and the walls hold. All rows have one frame.

    The `carrier` may be off by `reach`, so a point that close to the region is moved into it. The moments
    show that the support goes at least `excess` beyond it.
    """

    equations: tuple[sp.Expr, ...]
    equalities: Polynomials
    walls: Walls
    reach: float
    excess: float
    carrier: Variety

    def admit(self, points: Floats) -> tuple[Floats, Mask]:
        """The points moved into the region where the carrier's error allows, and which are then in it.

        They move onto the equalities; and onto a wall that they break, if that takes them across the carrier
        rather than along it. Otherwise a part that lies in an active wall would be lost to the least error.
        """
        moved, kept = self._moved_onto(self.equalities, points)
        rows = self.walls.rows
        for index in range(len(rows) if len(self.carrier.equations) else 0):
            wall, outside = rows.select([index]), np.flatnonzero(~kept)
            slopes = np.linalg.norm(wall.jacobian(moved[outside])[:, 0], axis=1)
            depths = -wall(moved[outside])[:, 0]
            if len(near := outside[(depths > self.walls.slack) & (depths < self.reach * slopes)]):
                onto, held = self._moved_onto(self.equalities.stacked(wall), points[near])
                across = np.linalg.norm(project(self.carrier, onto) - onto, axis=1)
                held &= across >= _ACROSS * np.linalg.norm(onto - points[near], axis=1)
                moved[near[held]], kept[near[held]] = onto[held], True
        return moved, kept

    def admit_isolated(self, points: Floats) -> tuple[Floats, Mask]:
        """As `admit`, but a point also moves onto walls that it breaks: an isolated one is often a corner."""
        moved, kept = self.admit(points)
        rows, choices = self.walls.rows, spelt_out(self.walls.choices, len(self.walls.rows))
        for index in np.flatnonzero(~kept):
            active: set[int] = set()
            for _ in range(rows.n):
                values = rows(moved[index : index + 1])[0]
                nearest = (max(own, key=lambda option: values[list(option)].min()) for own in choices)
                active |= {row for option in nearest for row in option if values[row] < -self.walls.slack}
                onto = self.equalities.stacked(rows.select(sorted(active)))
                (moved[index],), (kept[index],) = self._moved_onto(onto, points[index : index + 1])
                if kept[index] or not np.linalg.norm(moved[index] - points[index]) <= self.reach:
                    break
        return moved, kept

    def _moved_onto(self, rows: Polynomials, points: Floats) -> tuple[Floats, Mask]:
        moved = project(Variety(rows), points)
        is_near = np.linalg.norm(moved - points, axis=1) <= self.reach
        return moved, is_near & Variety(self.equalities).contains(moved) & self.walls.hold(moved)

    @property
    def two_sided(self) -> Walls:
        """The equalities as walls, since a carrier's own equations are tested with a wider tolerance."""
        own = self.equalities
        rows = Polynomials(own.exponents, np.vstack([own.coefficients, -own.coefficients]), own.frame)
        return Walls((), rows, 10 * self.walls.slack)
