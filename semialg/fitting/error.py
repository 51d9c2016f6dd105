"""How far a fitted set may be from the support, by cause."""

from dataclasses import dataclass
from math import hypot


@dataclass(frozen=True)
class SetError:
    """Local distances.

    `parameters` is how far their covariance moves the set, and `rivals` the distance to the fits of nearly
    equal score. `hole` is the radius of the largest that could go unseen. `offset` is how far the equations
    and inequalities, as written, may be from the fitted set.
    """

    parameters: float = 0.0
    rivals: float = 0.0
    hole: float = 0.0
    offset: float = 0.0

    @property
    def fitted(self) -> float:
        """That of the fitted set. Its three causes are alternatives, and seldom act in one place."""
        return max(self.parameters, self.rivals, self.hole)

    @property
    def total(self) -> float:
        return hypot(self.fitted, self.offset)
