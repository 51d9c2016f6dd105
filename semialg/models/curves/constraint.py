"""The equations of given degrees that fit a curve's nodes best, and how far the nodes are from them."""

from functools import cached_property

import numpy as np
import scipy.linalg

from semialg.algebra import monomials
from semialg.algebra.arrays import Floats
from semialg.algebra.ideals import Estimate, Ideal
from semialg.algebra.linear_forms import distance_spectrum, triangle
from semialg.models.curves.series import Series


class Constraint:
    """For each degree, `equations` are Taubin's fit, turned to be most like those of the `anchor`.

    `values` has each equation at the nodes, weighted so that its length is the distance over the `slack`.
    """

    def __init__(
        self,
        points: Floats,
        series: Series,
        degrees: tuple[int, ...],
        slack: float,
        anchor: tuple[Floats, ...],
    ) -> None:
        self.n, self.series, self.degrees = points.shape[1], series, degrees
        self.equations: tuple[Floats, ...] = ()
        self.values: list[Floats] = []
        self._parts: list[tuple[int, Floats, Floats]] = []
        lower = Ideal.empty(self.n)
        for index, degree in enumerate(sorted(set(degrees))):
            terms = (
                monomials.evaluate(monomials.exponents(self.n, degree), points)
                * np.sqrt(series.weights)[:, None]
            )
            size, count = terms.shape[1], degrees.count(degree)
            squares, derivatives = (
                terms.T @ terms + 1e-14 * np.eye(size),
                monomials.derivatives(self.n, degree),
            )
            slopes = (derivatives @ squares @ derivatives.mT).sum(axis=0)
            known, rest = (
                (lower.span(degree), lower.complement(degree)) if index else (terms[:0], np.eye(size))
            )
            rows, others = np.split(distance_spectrum(squares, slopes, known, rest)[1], [count])
            if anchor:
                left, _, right = np.linalg.svd(anchor[index] @ slopes @ rows.T)
                rows = left @ right @ rows
            self.equations += (rows,)
            self.values += list(rows @ terms.T / slack)
            self._parts.append((degree, terms / slack, others))
            lower = lower.joined(rows, degree) if degree < degrees[-1] else lower

    @cached_property
    def _pulls(self) -> list[tuple[Floats, Floats, Floats]]:
        """For each equation, the derivative of its values in the curve; and the changes of the equation
        itself that are orthonormal at the nodes, as values there and as polynomials."""
        found = []
        for rows, (degree, terms, others) in zip(self.equations, self._parts, strict=True):
            values = terms @ others.T
            sizes = np.linalg.norm(values, axis=0) + 1e-300
            for gradients in (rows @ monomials.derivatives(self.n, degree) @ terms.T).transpose(1, 2, 0):
                pull = (self.series.at_nodes[:, :, None] * gradients[:, None]).reshape(len(terms), -1)
                found.append((pull, values / sizes, others / sizes[:, None]))
        return found

    @property
    def slopes(self) -> list[Floats]:
        """Of the values in the curve's coefficients, less what the equations can follow (Kaufman, 1975)."""
        return [pull - free @ (free.T @ pull) for pull, free, _ in self._pulls]

    def estimate(self, modes: Floats) -> Estimate:
        """The equations move with these independent errors of the curve, and by the slack."""
        width = monomials.count(self.n, self.degrees[-1])
        rows = np.vstack([np.pad(own, ((0, 0), (0, width - own.shape[1]))) for own in self.equations])
        lengths, along, apart = np.linalg.norm(rows, axis=1), [], []
        for (pull, free, changes), length in zip(self._pulls, lengths, strict=True):
            apart.append(np.pad(changes, ((0, 0), (0, width - changes.shape[1]))) / length)
            along.append(-modes[:, : pull.shape[1]] @ pull.T @ free @ apart[-1])
        ideal = Ideal(self.n, rows / lengths[:, None], self.degrees)
        chart = ideal.chart()
        errors = np.vstack([np.hstack(along), scipy.linalg.block_diag(*apart)]) @ chart.T
        return Estimate(ideal, triangle(errors) @ chart)
