"""What every source of moments offers."""

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, ClassVar

from semialg import limits
from semialg.algebra.expressions.symbols import Variables, whole_number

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

    @property
    def _is_sample(self) -> bool:
        """Whether the moments will be those of measured points, whose number decides the degree."""
        return False

    @property
    def _highest_degree(self) -> int | None:
        """The degree at which the moments end, or None if they can be computed to any."""
        return None
