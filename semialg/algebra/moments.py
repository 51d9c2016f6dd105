"""A truncated moment sequence with its errors: all that recovery is allowed to see."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from semialg.algebra import monomials
from semialg.algebra.arrays import Exact, Floats, Ints
from semialg.algebra.exact import floats, rationals
from semialg.algebra.frame import Frame, binomial_terms

_DRAWS = 64  # they give a standard error to within a tenth


@dataclass(frozen=True)
class Sample:
    """Says that the moments are averages over measured points, and so have the errors of a sample.

    Their covariance is that of the monomials over `size`, the number of equally weighted points that would
    be as informative. The points may scatter about their carrier, and do so at least by their rounding to
    `steps`, one for each variable. `trimmed` points were set aside as outliers; `suspects` look like
    outliers and were not.
    """

    size: float
    steps: tuple[float, ...]
    trimmed: int = 0
    suspects: int = 0


@dataclass(frozen=True, eq=False)
class MomentSequence:
    """Moments of the frame's coordinates up to a total degree, in the package's order, of mass 1.

    Two kinds of absolute error are kept apart, per moment. `noise` is arbitrary, like rounding or a
    solver's, and blurs the kernel of the moment matrix. `bias` only moves mass along the carrier, as a
    quadrature with nodes on it does, and leaves the kernel exact. Where `noise_known` is false, `noise`
    is a lower bound and the spectrum has to tell the rest.
    """

    values: Exact
    degree: int
    frame: Frame
    noise: Floats
    bias: Floats
    noise_known: bool = True
    sample: Sample | None = None

    @property
    def n(self) -> int:
        return self.frame.n

    def truncated(self, degree: int) -> "MomentSequence":
        size = monomials.count(self.n, degree)
        values, noise, bias = self.values[:size], self.noise[:size], self.bias[:size]
        return replace(self, values=values, degree=min(degree, self.degree), noise=noise, bias=bias)

    def in_frame(self, frame: Frame) -> "MomentSequence":
        """The same moments in other coordinates: values exactly, errors as if they were independent."""
        values, (shifts, factors) = self.values, frame.in_terms_of(self.frame)
        if all(shift == 0 for shift in shifts) and len(set(factors)) == 1:
            orders = monomials.exponents(self.n, self.degree).sum(axis=1)
            values = (
                values * np.array([factors[0] ** k for k in range(self.degree + 1)], dtype=object)[orders]
            )
        else:
            for terms in self._expansions(frame):
                moved = values * 0
                for rows, powers, weights in terms:
                    moved[rows] += values[: len(rows)] * weights[powers]
                values = moved
        noise, bias = self.errors_in(frame)
        return replace(self, values=values, frame=frame, noise=noise, bias=bias)

    def errors_in(self, frame: Frame) -> Floats:
        """The noise and the bias in other coordinates, without the cost of the values."""
        errors = np.stack([self.noise, self.bias])
        for terms in self._expansions(frame):
            spread = np.zeros_like(errors)
            for rows, powers, weights in terms:
                spread[:, rows] = np.hypot(spread[:, rows], errors[:, : len(rows)] * floats(weights)[powers])
            errors = spread
        return errors

    def _expansions(self, frame: Frame) -> Iterator[Iterator[tuple[Ints, Ints, Exact]]]:
        for axis, (shift, factor) in enumerate(zip(*frame.in_terms_of(self.frame), strict=True)):
            if shift != 0 or factor != 1:
                yield binomial_terms(self.n, self.degree, axis, shift, factor)

    def marginal(self, axes: Sequence[int]) -> "MomentSequence":
        """The moments of some of the coordinates, in the order given."""
        rows, own = marginal_rows(self.n, self.degree, axes), list(axes)
        frame = Frame.of(np.array(self.frame.center)[own], np.array(self.frame.scale)[own])
        sample = self.sample and replace(self.sample, steps=tuple(self.sample.steps[axis] for axis in axes))
        return replace(
            self,
            values=self.values[rows],
            frame=frame,
            noise=self.noise[rows],
            bias=self.bias[rows],
            sample=sample,
        )

    def image(self, matrix: Floats) -> "MomentSequence":
        """The moments of matrix @ x: values exactly, errors as if they were independent."""
        scale = max(self.frame.scale)
        weights, rng = matrix * self.frame.scale / scale, np.random.default_rng(0)
        values = image_moments(self.values, self.n, self.degree, rationals(weights))
        # The variances do not follow the recurrence that the values do, but draws of the errors must.
        draws = (own * rng.normal(size=(_DRAWS, len(own))) for own in (self.noise, self.bias))
        noise, bias = (
            np.sqrt(np.mean(image_moments(d, self.n, self.degree, weights) ** 2, 0)) for d in draws
        )
        sample = self.sample and replace(self.sample, steps=(max(self.sample.steps),) * len(matrix))
        frame = Frame.of(matrix @ self.frame.center, scale)
        return replace(self, values=values, frame=frame, noise=noise, bias=bias, sample=sample)

    def stretched(self, factors: Floats) -> "MomentSequence":
        """The moments of factors * x, exactly if the factors are round numbers up to 1e9."""
        # With mantissas of 30 bits, the products with those are exact.
        mantissas, exponents = np.frexp([self.frame.center, self.frame.scale])
        center, scale = np.ldexp(np.round(np.ldexp(mantissas, 30)), exponents - 30)
        moved = self.in_frame(Frame.of(center, scale))
        return replace(moved, frame=Frame.of(center * factors, scale * factors))

    def matrix(self, degree: int) -> Floats:
        """The moment matrix M_degree, rounded to floats."""
        table = monomials.product_table(self.n, degree, degree)
        return floats(self.values[: monomials.count(self.n, 2 * degree)])[table]


def image_moments(values: np.ndarray, n: int, degree: int, weights: np.ndarray) -> np.ndarray:
    """The moments of u = weights @ x, or of weights @ (1, x), from those of x along the last axis.

    By recurrence on the mixed moments: E[u^a x^b] gives E[u^a u_i x^b] for a lower b.
    """
    m, columns = weights.shape
    raised, mixed = monomials.product_table(n, 1, max(degree - 1, 0))[-columns:], [values]
    orders = monomials.exponents(m, degree)[1:].sum(axis=1).tolist()
    for order, parent, axis in zip(orders, *monomials.lineage(m, degree), strict=True):
        size = monomials.count(n, degree - order)
        mixed.append((mixed[parent][..., raised[:, :size].T] * weights[axis]).sum(axis=-1))
    return np.stack([own[..., 0] for own in mixed], axis=-1)


def marginal_rows(n: int, degree: int, axes: Sequence[int]) -> Ints:
    """Where the monomials in some of the variables stand among those in all n."""
    return monomials.position(monomials.exponents(len(axes), degree) @ np.eye(n, dtype=np.int64)[list(axes)])
