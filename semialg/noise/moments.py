"""Moments in their local frame, with a factor of the covariance of their errors."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Protocol

import numpy as np

from semialg.algebra import monomials
from semialg.algebra.arrays import Floats
from semialg.algebra.exact import floats
from semialg.algebra.frame import Frame
from semialg.algebra.linear_forms import (
    ROUNDING,
    VARIANCE_ERROR,
    deconvolved,
    distance_spectrum,
    frame_change,
    gradient_gram,
    gram,
    positive,
    rounding_floor,
    triangle,
)
from semialg.algebra.moments import MomentSequence


class Splitting(Protocol):
    """The polynomials up to a degree, as orthonormal rows in an ideal and rows for the rest."""

    def span(self, degree: int) -> Floats: ...

    def complement(self, degree: int) -> Floats: ...


@dataclass(frozen=True, eq=False)
class NoisyMoments:
    """Moments in `local` coordinates, and all that is known of their errors.

    The `noise` of the `given` moments is independent in their own frame. Unless `is_scale_known`, it is right
    only up to a factor. If they are means over points, those have the error of a sample too, and Gaussian
    scatter with these `variances` along the axes.
    """

    given: MomentSequence
    local: Frame
    is_scale_known: bool = True
    variances: Floats | None = None

    @property
    def scatter(self) -> Floats:
        return np.zeros(self.n) if self.variances is None else self.variances

    @property
    def count(self) -> float:
        """Of the points that the moments are means over."""
        return self.given.sample.size if self.given.sample else np.inf

    @property
    def n(self) -> int:
        return self.local.n

    @property
    def degree(self) -> int:
        return self.given.degree

    @cached_property
    def values(self) -> Floats:
        return floats(self.given.in_frame(self.local).values)

    @cached_property
    def _change(self) -> Floats:
        return frame_change(self.local, self.given.frame, self.degree)

    @cached_property
    def factor(self) -> Floats:
        """Columns are independent errors of the local moments: each moment's noise, then its rounding."""
        sizes = np.maximum.accumulate(np.abs(self.values))
        return np.hstack([self._change[:, 1:] * self.given.noise[1:], np.diag(0.1 * ROUNDING * sizes)])

    @cached_property
    def root(self) -> Floats:
        """A square matrix with the same covariance as `factor`."""
        return triangle(self.factor.T).T

    def floor(self, degree: int) -> Floats:
        """A Gram matrix: how far noise moves E[p^2], for polynomials p up to the degree."""
        size = monomials.count(self.n, degree)
        change = self._change[:size, :size]
        noise = change * diagonal_noise(self.given.noise, self.n, degree) @ change.T
        return noise + np.diag(rounding_floor(self.values, self.n, degree))

    def scaled(self, level: float) -> "NoisyMoments":
        other = replace(self, given=replace(self.given, noise=level * self.given.noise))
        vars(other).update(values=self.values, _change=self._change)
        return other

    @property
    def clumping(self) -> float:
        """The discrepancy that real points add to that of any model, as they are never quite independent."""
        return 0.7 / self.count**0.5

    def truncated(self, degree: int) -> "NoisyMoments":
        other = replace(self, given=self.given.truncated(degree))
        vars(other).update(values=self.values[: len(other.given.values)])
        return other

    def without_scatter(self, degree: int) -> Floats:
        """The moments up to a degree."""
        return deconvolved(self.values, degree, self.scatter)

    def scatter_errors(self, degree: int) -> Floats:
        """Rows of independent errors of those, since the variances are estimates."""
        others = self.scatter * (1 + VARIANCE_ERROR * np.eye(self.n))
        return np.array([deconvolved(self.values, degree, own) for own in others]) - self.without_scatter(
            degree
        )

    def spectrum(self, ideal: Splitting, degree: int, values: Floats | None = None) -> tuple[Floats, Floats]:
        """Distances modulo the ideal, none smaller than the noise can show."""
        values = self.values if values is None else values
        squares, slopes = gram(values, self.n, degree), gradient_gram(values, self.n, degree)
        return distance_spectrum(
            positive(squares, self.floor(degree)), slopes, ideal.span(degree), ideal.complement(degree)
        )


def diagonal_noise(noise: Floats, n: int, degree: int) -> Floats:
    """Weights w such that the mean of p^2 has an error of about sum(w * coefficients of p squared)."""
    weights = np.zeros(0)
    for k in range(degree + 1):
        entries = noise[monomials.product_table(n, k, k)]
        # Raised until each entry's noise is at most the geometric mean of its row's and its column's weight.
        raised = (entries * np.minimum(1, entries / (entries.diagonal() + 1e-300))).max(axis=1)
        weights = np.concatenate([weights, raised[len(weights) :]])
    return weights
