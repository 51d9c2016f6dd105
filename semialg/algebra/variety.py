"""The real zero set of polynomials that are known only to some accuracy."""

from dataclasses import dataclass

import numpy as np

from semialg.algebra.arrays import Floats, Mask
from semialg.algebra.polynomials import Polynomials


@dataclass(frozen=True, eq=False)
class Variety:
    """Where all the equations vanish; with no equation, the whole space.

    The frame has one scale for all axes, coefficient rows have length one, and `error` is the likely
    length of the error in a row (0 when they are right to rounding). Equations with an error may have
    no exact common zero.
    """

    equations: Polynomials
    error: float = 0.0

    @property
    def n(self) -> int:
        return self.equations.n

    def residual(self, points: Floats) -> Floats:
        """The largest equation at each point, relative to the size that its terms can have there."""
        reach = np.maximum(1, np.abs(self.equations.frame.to_local(points)).max(axis=1))
        values = np.abs(self.equations(points)) / reach[:, None] ** self.equations.degrees
        return values.max(axis=1, initial=0)

    @property
    def tolerance(self) -> float:
        """The residual that a point of the true variety can show, once it is rounded to floats."""
        frame = self.equations.frame
        return 1e-9 + 10 * self.error + 1e-14 * max(map(abs, frame.center)) / frame.scale[0]

    def contains(self, points: Floats) -> Mask:
        return self.residual(points) <= self.tolerance
