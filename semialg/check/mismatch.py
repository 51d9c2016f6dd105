"""What the last check measures, and when that is a failure."""

from dataclasses import dataclass, replace

import numpy as np

from semialg.algebra.arrays import Floats
from semialg.geometry.points import quick_tree

# Of the diameter. The check bounds a set's error from below, so it fails no set that is nearer than this.
TOLERANCE = 0.04
_PROBES = 400  # bounds the work


@dataclass(frozen=True)
class Mismatch:
    """The set is at least `distance` from the support, which is about `diameter` across, for this `reason`.

    `unseen` is an error that the input could hide. `is_excess` if the only trouble is a part with no mass.
    """

    distance: float = 0.0
    diameter: float = 1.0
    reason: str = ""
    unseen: float = 0.0
    is_excess: bool = False

    def described(self) -> str:
        return self.reason.format(distance=f"{self.distance:.2g} ({self.share:.0%} of its size)")

    @property
    def share(self) -> float:
        return self.distance / self.diameter

    @property
    def is_failure(self) -> bool:
        return self.share >= TOLERANCE


def worst(missed: Mismatch, excess: Mismatch) -> Mismatch:
    """Of the mass that a set misses, and its part with no mass."""
    return replace(max(missed, excess, key=lambda own: own.share), is_excess=not missed.is_failure)


def diameter_of(points: Floats) -> float:
    """The longest chord from the outermost point: nearly always the diameter, and over half of it."""
    end = points[np.linalg.norm(points - points.mean(axis=0), axis=1).argmax()]
    return float(np.linalg.norm(points - end, axis=1).max())


def spacings_of(points: Floats, dimension: int) -> tuple[float, float]:
    """How far a point of a set is from the nearest of these points of it: usually, and about at most."""
    if dimension < 1 or len(points) < 2:
        return 0.0, 0.0
    gaps = quick_tree(points).query(points[:: 1 + len(points) // _PROBES], [2, min(3, len(points))])[0]
    return float(np.median(gaps[:, 0])), float(np.quantile(gaps[:, 1], 0.99))
