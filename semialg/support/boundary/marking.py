"""A fitted set as marked points: all that is needed to write inequalities for it."""

from dataclasses import dataclass

import numpy as np

from semialg.algebra.arrays import Floats


@dataclass(frozen=True, eq=False)
class Fence:
    """A job for one inequality: vanish on the `edges`, which are arrays of points, and be negative `beyond`."""

    edges: tuple[Floats, ...]
    beyond: Floats


@dataclass(frozen=True, eq=False)
class Marks:
    """Points of one sheet that are clearly inside the set or clearly outside, about `spacing` apart."""

    inside: Floats
    outside: Floats
    fences: tuple[Fence, ...]
    spacing: float


def distances(points: Floats, others: Floats) -> Floats:
    """From each point to the nearest of the others."""
    nearest = np.full(len(points), np.inf)
    for start in range(0, len(others), 256):
        block = others[start : start + 256]
        nearest = np.minimum(nearest, ((block**2).sum(axis=1) - 2 * points @ block.T).min(axis=1))
    return np.sqrt(np.maximum(nearest + (points**2).sum(axis=1), 0))
