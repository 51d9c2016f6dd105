"""What every source of moments offers."""

from abc import ABC, abstractmethod
from dataclasses import replace
from functools import cache
from typing import TYPE_CHECKING, ClassVar

import numpy as np
import sympy as sp

from semialg import limits
from semialg.algebra.arrays import Floats
from semialg.algebra.expressions.symbols import Variables, whole_number
from semialg.algebra.frame import Frame
from semialg.algebra.moments import MomentSequence
from semialg.carrier.hull import Covariance
from semialg.integration.combine import Integrals

if TYPE_CHECKING:
    from semialg.sources.moments import Moments


class Source(ABC):
    """An immutable, picklable declaration of a measure of mass 1. Making one computes nothing.

    Subclasses are frozen dataclasses whose init fields are their constructor's arguments, checked and
    normalised. Content keys and saved results are made from those fields.
    """

    variables: Variables
    # Whether recovery may see an objective and constraints: the one exception to the wall.
    _is_problem: ClassVar[bool] = False

    def moments(self, k: int) -> "Moments":
        """The moments up to total degree k."""
        degree = whole_number(k, "The degree of the moments", 0)
        limits.check_moments(len(self.variables), degree)
        return self._moments(degree)

    @abstractmethod
    def _moments(self, degree: int) -> "Moments": ...

    def _image(self, matrix: Floats, degree: int) -> Integrals:
        """The moments of matrix @ x. A source that can integrate them directly need not form all its own."""
        found = self.moments(degree) if self._highest_degree is None else self._moments(degree)
        return Integrals(mapped(found._sequence, matrix), found.method)

    @property
    def _integrated(self) -> int:
        """In how many variables `_image` forms moments before it maps them."""
        return len(self.variables)

    def _covariance(self) -> Covariance:
        """The moments of degree 2 with their errors, which alone decide the affine hull."""
        n = len(self.variables)
        limits.check_moments(n, 2)

        @cache
        def quartic() -> MomentSequence | None:
            is_at_hand = limits.moments_fit(n, 4) and (self._highest_degree or 4) >= 4
            return self._image(np.eye(n), 4).sequence if is_at_hand else None

        return Covariance.of(self._image(np.eye(n), 2).sequence, quartic)

    @property
    def _hull_from(self) -> int:
        """From how many variables on a hull is looked for: where the budget is about to exclude quartics."""
        return 7

    @property
    def _is_sample(self) -> bool:
        """Whether the moments will be those of measured points, whose number decides the degree."""
        return False

    def _some_points(self, matrix: Floats | None = None) -> Floats | None:
        """Of measured points, or of their image under the matrix: a seeded sample, without the outliers."""
        return None

    @property
    def _feasible_set(self) -> sp.Basic:
        """The constraints of a problem."""
        return sp.true

    @property
    def _highest_degree(self) -> int | None:
        """The degree at which the moments end, or None if they can be computed to any."""
        return None


def only_selects(matrix: Floats) -> bool:
    """Whether each row picks out another variable."""
    return bool(np.isin(matrix, (0, 1)).all()) and np.array_equal(matrix @ matrix.T, np.eye(len(matrix)))


def mapped(moments: MomentSequence, matrix: Floats, shift: Floats | float = 0.0) -> MomentSequence:
    """The moments of matrix @ x + shift, from those of x."""
    image = (
        moments.marginal(matrix.argmax(axis=1).tolist()) if only_selects(matrix) else moments.image(matrix)
    )
    return replace(image, frame=Frame.of(np.add(image.frame.center, shift), image.frame.scale))
