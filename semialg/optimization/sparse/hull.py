"""The affine hull of some points, as a graph over a few of their coordinates."""

from dataclasses import dataclass

import numpy as np
import scipy.linalg
import sympy as sp

from semialg.algebra.arrays import Floats, Ints
from semialg.algebra.expressions.symbols import Variables
from semialg.algebra.frame import Frame
from semialg.algebra.snapping import decimal, simple_number
from semialg.algebra.terms import Terms

# Thinner than this, in scaled coordinates, is rounding: half way in digits from it to the points' size.
_THIN = 1e-8
# How exact a scaled point is at best.
ROUNDING = 1e-14


@dataclass(frozen=True, eq=False)
class Hull:
    """x = offset + slopes @ x[free], for ascending axes `free`."""

    free: Ints
    offset: Floats
    slopes: Floats

    @classmethod
    def of(cls, points: Floats) -> "Hull":
        """The hull by pivoted QR: the free coordinates are those that vary most; among equals, the first."""
        mean, n = points.mean(axis=0), points.shape[1]
        centred = points - mean
        triangle, order = scipy.linalg.qr(centred * np.linspace(1.2, 1, n), mode="r", pivoting=True)
        thin = _THIN * np.sqrt(len(points)) * max(1, np.abs(points).max())
        free = np.sort(order[: int(np.sum(np.abs(triangle.diagonal()) > thin))]).astype(np.int64)
        slopes = np.linalg.lstsq(centred[:, free], centred)[0].T
        slopes[free] = np.eye(len(free))
        return cls(free, mean - slopes @ mean[free], slopes)

    @property
    def dimension(self) -> int:
        return len(self.free)

    def lift(self, points: Floats) -> Floats:
        """Whole points from their free coordinates."""
        return self.offset + points @ self.slopes.T

    def jacobians(self, points: Floats) -> Floats:
        """The derivatives of `lift`, of shape (points, variables, free variables)."""
        return np.broadcast_to(self.slopes, (len(points), *self.slopes.shape))

    @property
    def stretch(self) -> float:
        """The most that lifting lengthens a distance."""
        return float(np.linalg.norm(self.slopes, 2))

    def distances(self, points: Floats) -> Floats:
        return np.linalg.norm(self.lift(points[:, self.free]) - points, axis=1)

    def images(self) -> list[Terms]:
        """Each coordinate as a polynomial in the free ones, which are numbered from zero."""
        rows = zip(self.offset.tolist(), self.slopes.tolist(), strict=True)
        return [{(): c} | {(axis,): b for axis, b in enumerate(row) if b} for c, row in rows]

    def normals(self) -> Floats:
        """Columns of coefficients on (1, x) of the linear equations, with orthonormal gradients."""
        gradients = np.linalg.qr(self.slopes, mode="complete")[0][:, self.dimension :]
        return np.vstack([-self.offset @ gradients, gradients])


def written_hull(
    hull: Hull, points: Floats, placement: float, frame: Frame, variables: Variables
) -> tuple[Hull, list[sp.Expr]]:
    """The hull of scaled points in the user's coordinates, with simple numbers where the points allow them;
    and each variable as an expression in the free ones. The points are exact to `placement`.
    """
    center, scale, free = np.array(frame.center), np.array(frame.scale), hull.free
    slopes = scale[:, None] * hull.slopes / scale[free]
    offset = center + scale * hull.offset - slopes @ center[free]
    inside, mean = points[:, free], points.mean(axis=0)
    errors = scale * (np.abs(hull.lift(inside) - points).max(axis=0) + placement + ROUNDING)
    errors += 1e-16 * np.abs(center)
    leverage = (
        np.linalg.norm(np.linalg.pinv(inside - mean[free]), axis=1) * np.sqrt(len(points)) / scale[free]
    )
    leverage = np.append(1 + leverage @ np.abs(frame.to_user(mean)[free]), leverage)
    table, basis = np.column_stack([offset, slopes]), [sp.S.One, *(variables[axis] for axis in free)]
    images = []
    for row, error in zip(table, errors, strict=True):
        # Zeros, which are most entries where many coordinates are free, need no search.
        row[np.abs(row) <= error * leverage] = 0
        used = np.flatnonzero(row)
        numbers = [simple_number(row[k], error * leverage[k]) for k in used]
        if None in numbers:
            pairs = zip(numbers, row[used], strict=True)
            numbers = [s if s is not None and s.is_Integer else decimal(c, 16) for s, c in pairs]
        row[used] = np.array(numbers, dtype=float)
        images.append(sp.Add(*(number * basis[k] for number, k in zip(numbers, used, strict=True))))
    return Hull(free, table[:, 0], table[:, 1:]), images
