"""A truncated moment sequence with its errors: all that recovery is allowed to see."""

from dataclasses import dataclass, replace

import numpy as np

from semialg.algebra import monomials
from semialg.algebra.arrays import Exact, Floats
from semialg.algebra.exact import floats
from semialg.algebra.frame import Frame, binomial_terms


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
        values, errors = self.values, np.stack([self.noise, self.bias])
        for axis, (shift, factor) in enumerate(zip(*frame.in_terms_of(self.frame), strict=True)):
            if shift != 0 or factor != 1:
                moved, spread = values * 0, np.zeros_like(errors)
                for rows, powers, weights in binomial_terms(self.n, self.degree, axis, shift, factor):
                    moved[rows] += values[: len(rows)] * weights[powers]
                    spread[:, rows] = np.hypot(
                        spread[:, rows], errors[:, : len(rows)] * floats(weights)[powers]
                    )
                values, errors = moved, spread
        return replace(self, values=values, frame=frame, noise=errors[0], bias=errors[1])

    def matrix(self, degree: int) -> Floats:
        """The moment matrix M_degree, rounded to floats."""
        table = monomials.product_table(self.n, degree, degree)
        return floats(self.values[: monomials.count(self.n, 2 * degree)])[table]
