"""What the last check measures, and when that is a failure."""

from dataclasses import dataclass

import numpy as np

from semialg.algebra.arrays import Floats
from semialg.geometry.points import quick_tree

# Of the diameter. The check bounds a set's error from below, so it fails no set that is nearer than this.
TOLERANCE = 0.04
_PROBES = 400  # bounds the work


@dataclass(frozen=True)
class Mismatch:
    """The set is at least `distance` from the support, which is about `diameter` across, for this `reason`.

    `unseen` is an error that the input could hide.
    """

    distance: float = 0.0
    diameter: float = 1.0
    reason: str = ""
    unseen: float = 0.0

    def described(self) -> str:
        return self.reason.format(distance=f"{self.distance:.2g} ({self.share:.0%} of its size)")

    @property
    def share(self) -> float:
        return self.distance / self.diameter

    @property
    def is_failure(self) -> bool:
        return self.share >= TOLERANCE


def worst(*found: Mismatch) -> Mismatch:
    return max(found, key=lambda own: own.share)


def diameter_of(points: Floats) -> float:
    """The longest chord from the outermost point: nearly always the diameter, and over half of it."""
    end = points[np.linalg.norm(points - points.mean(axis=0), axis=1).argmax()]
    return float(np.linalg.norm(points - end, axis=1).max())


def spacing_of(points: Floats, dimension: int) -> float:
    """About how far a point of a set can be from the nearest of these, which are spread over it."""
    if dimension < 1 or len(points) < 2:
        return 0.0
    probes = points[:: 1 + len(points) // _PROBES]
    neighbour = min(3, len(points))
    return float(np.quantile(quick_tree(points).query(probes, [neighbour])[0], 0.9))
