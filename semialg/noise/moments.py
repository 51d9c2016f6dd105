"""Moments in their local frame, with a factor of the covariance of their errors."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Protocol

import numpy as np
import scipy.linalg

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
    positive_factor,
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
    """Moments whose `noise` is independent in their own frame, seen in `local` coordinates."""

    given: MomentSequence
    local: Frame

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

    def whitened(self, change: Floats) -> Floats:
        """A change of the local moments, as independent standard errors. The mass counts as exact."""
        return scipy.linalg.solve_triangular(
            np.linalg.qr(self.factor[1:].T, mode="r"), change[1:] - change[0] * self.values[1:], trans="T"
        )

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

    def without_scatter(self, variances: Floats) -> "NoisyMoments":
        other = replace(self)
        vars(other).update(values=deconvolved(self.values, self.degree, variances))
        return other

    def of_points(self, variances: Floats) -> "NoisyMoments":
        """A sample's moments to half the degree, less their scatter, with the covariance the rest show."""
        assert self.given.sample is not None
        degree, size = self.degree // 2, self.given.sample.size
        other = NoisyMoments(self.given.truncated(degree), self.local)
        raw = self.values[: monomials.count(self.n, degree)]
        floor = np.diag(rounding_floor(self.values, self.n, degree))
        spread = positive_factor(gram(self.values, self.n, degree) - np.outer(raw, raw), floor) / size**0.5
        values = deconvolved(raw, degree, variances)
        columns = [deconvolved(column, degree, variances) for column in spread.T]
        columns += [
            deconvolved(raw, degree, variances * own) - values for own in 1 + VARIANCE_ERROR * np.eye(self.n)
        ]
        vars(other).update(values=values, factor=np.transpose(columns))
        return other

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
