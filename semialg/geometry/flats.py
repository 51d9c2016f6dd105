"""Affine subspaces with orthonormal coordinates."""

from dataclasses import dataclass

import numpy as np
import scipy.linalg

from semialg.algebra.arrays import Floats, Ints

_PREFERRED = 0.7  # an earlier variable is chosen if it is this share as independent as the best


def near_axes(basis: Floats) -> Floats:
    """Another orthonormal basis of the same space, which mixes variables only where it must."""
    if not basis.shape[1]:
        return basis
    return basis @ scipy.linalg.qr(basis.T, pivoting=True)[0]


@dataclass(frozen=True, eq=False)
class Subspace:
    """The points origin + axes @ u, where the origin is normal to the axes.

    It is a graph over the variables `free`, and its axes are as near to theirs as they can be.
    """

    origin: Floats
    axes: Floats
    free: Ints

    @classmethod
    def through(cls, point: Floats, basis: Floats) -> "Subspace":
        """Along the orthonormal columns of the basis."""
        left, free = basis.copy(), []
        for _ in range(basis.shape[1]):
            lengths = np.linalg.norm(left, axis=1)
            free.append(row := int(np.argmax(lengths >= _PREFERRED * lengths.max())))
            left -= np.outer(left @ left[row], left[row]) / lengths[row] ** 2
        chosen = np.sort(free)
        axes = basis @ scipy.linalg.polar(basis[chosen])[0].T
        if np.abs(axes - (aligned := np.eye(len(point))[:, chosen])).max() < 1e-14:
            axes = aligned
        return cls(point - axes @ (point @ axes), axes, chosen)

    @property
    def is_aligned(self) -> bool:
        """Whether its coordinates are the free variables themselves."""
        return np.count_nonzero(self.axes) == len(self.free)

    def lift(self, points: Floats) -> Floats:
        return self.origin + points @ self.axes.T

    def shadow(self, box: Floats) -> Floats:
        """The least box in its coordinates that holds the projection of this one."""
        middle, half = box.mean(axis=1) @ self.axes, np.ptp(box, axis=1) @ np.abs(self.axes) / 2
        return np.column_stack([middle - half, middle + half])
