"""A source in other coordinates: those of its affine hull, where its moments are few, or other units."""

from dataclasses import dataclass

import numpy as np

from semialg.algebra import monomials
from semialg.algebra.arrays import Floats
from semialg.algebra.expressions.symbols import Variables
from semialg.carrier.clouds import PRECISE_SIDE
from semialg.carrier.degrees import HIGHEST_DEGREE
from semialg.carrier.hull import Hull, affine_hull
from semialg.geometry.flats import Subspace
from semialg.sources.measure import MOST_INTEGRATED, free_variables
from semialg.sources.moments import Moments
from semialg.sources.source import Source

# Any source but a cloud would lose exact coefficients, so its hull must leave this many times fewer moments.
_LEAST_SAVING = 3
_QUARTIC_MOMENTS = 8  # the degree at which that saving is counted, unless the moments end


@dataclass(frozen=True, eq=False)
class Image(Source):
    """The measure of matrix @ x, where x has that of the `source`."""

    source: Source
    matrix: Floats
    variables: Variables

    @classmethod
    def onto(cls, subspace: Subspace, source: Source) -> "Image":
        return cls(source, subspace.axes.T, free_variables(subspace, source.variables))

    def _moments(self, degree: int) -> Moments:
        found = self.source._image(self.matrix, degree)
        return Moments._computed(found.sequence, self.variables, found.method)

    def _some_points(self, matrix: Floats | None = None) -> Floats | None:
        return self.source._some_points(self.matrix if matrix is None else matrix @ self.matrix)

    @property
    def _is_sample(self) -> bool:
        return self.source._is_sample

    @property
    def _highest_degree(self) -> int | None:
        """If it takes the moments of many more variables, those end where the ordinary budget does."""
        n, given = self.source._integrated, self.source._highest_degree
        if given is not None or n <= max(len(self.variables), MOST_INTEGRATED):
            return given
        return 2 * max(
            d for d in range(1, HIGHEST_DEGREE + 1) if d == 1 or monomials.count(n, d) <= PRECISE_SIDE
        )


@dataclass(frozen=True, eq=False)
class Stretched(Source):
    """The measure of factors * x, where x has that of the `source`."""

    source: Source
    factors: Floats
    variables: Variables

    def _moments(self, degree: int) -> Moments:
        if self._is_sample:  # its outliers, too, are told in the new units
            found = self.source._image(np.diag(self.factors), degree)
            return Moments._computed(found.sequence, self.variables, found.method)
        given = self.source.moments(degree)
        return Moments._computed(given._sequence.stretched(self.factors), self.variables, given.method)

    def _some_points(self, matrix: Floats | None = None) -> Floats | None:
        return self.source._some_points(np.diag(self.factors) if matrix is None else matrix * self.factors)

    @property
    def _is_sample(self) -> bool:
        return self.source._is_sample

    @property
    def _highest_degree(self) -> int | None:
        return self.source._highest_degree


def may_be_flat(source: Source) -> bool:
    """Whether a hull is looked for. In few variables the carrier finds linear equations better."""
    if source._is_problem or source._highest_degree in (0, 1):
        return False
    return len(source.variables) >= source._hull_from


def hull_of(source: Source) -> Hull | None:
    """The affine hull that the source's covariance shows, if recovery gains by working in it."""
    if not may_be_flat(source) or (hull := affine_hull(source._covariance())) is None:
        return None
    degree = source._highest_degree or _QUARTIC_MOMENTS
    saving = monomials.count(len(source.variables), degree) / monomials.count(hull.dimension, degree)
    return hull if source._is_sample or saving >= _LEAST_SAVING else None
