"""What a box allows of one factor of a product."""

from dataclasses import dataclass

import numpy as np

from semialg.algebra.arrays import Floats, Mask
from semialg.sampling.decompose import Structure


@dataclass(frozen=True, eq=False)
class Polytope:
    """The polytope |walls @ v - middles| <= halves. It lies in the shadow that the box casts on `axes`."""

    walls: Floats
    middles: Floats
    halves: Floats
    axes: Floats
    box: Floats

    @classmethod
    def of(cls, structure: Structure, factor: int, box: Floats) -> "Polytope":
        axes = structure.factors[factor].axes
        box = box - structure.origin[:, None]
        middle, half = box.mean(axis=1), np.ptp(box, axis=1) / 2
        others = np.zeros((len(box), len(box)))
        for other in structure.factors[:factor] + structure.factors[factor + 1 :]:
            others += other.axes @ other.axes.T
        walls = np.vstack([axes, np.eye(axes.shape[1])])
        middles = np.concatenate([middle - others @ middle, middle @ axes])
        halves = np.concatenate([half + np.abs(others) @ half, half @ np.abs(axes)])
        return cls(walls, middles, halves, axes, box)

    @property
    def n(self) -> int:
        return self.walls.shape[1]

    def extent(self, directions: Floats) -> Floats:
        """Bounds, one (low, high) for each row of `directions`, on its product with the window's points."""
        lifted = directions @ self.axes.T
        middle, half = lifted @ self.box.mean(axis=1), np.abs(lifted) @ np.ptp(self.box, axis=1) / 2
        return np.column_stack([middle - half, middle + half])

    def contains(self, points: Floats) -> Mask:
        return np.asarray(
            (np.abs(self.walls @ points.T - self.middles[:, None]) <= self.halves[:, None]).all(axis=0)
        )

    def reflect(self, points: Floats, overshoot: float) -> Floats:
        """Push each point back through the wall it is farthest beyond, at most to the middle of that slab."""
        lengths = np.maximum(np.linalg.norm(self.walls, axis=1), 1e-9)
        offsets = (points @ self.walls.T - self.middles) / lengths
        excess = np.abs(offsets) - self.halves / lengths
        rows, worst = np.arange(len(points)), excess.argmax(axis=1)
        offset = offsets[rows, worst]
        move = np.sign(offset) * np.clip(overshoot * excess[rows, worst], 0, np.abs(offset)) / lengths[worst]
        return points - move[:, None] * self.walls[worst]
