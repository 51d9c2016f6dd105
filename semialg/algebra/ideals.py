"""Equations with free coefficients that stay one variety: they keep their syzygies and singular points.

Three quadrics through a twisted cubic meet in only eight points once they are perturbed, and a node opens
into two arcs. So a fit moves on the manifold of coefficients that keep the structure.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import scipy.linalg

from semialg.algebra import monomials
from semialg.algebra.arrays import Floats
from semialg.algebra.frame import Frame
from semialg.algebra.linear_forms import svd
from semialg.algebra.polynomials import Polynomials

# Singular values of a Macaulay matrix under this are rounding: restoring the structure reaches 1e-14.
_ZERO = 1e-10
_RESTORED = 1e-14
_RESTORING_STEPS = 40
# A syzygy that noise has broken shows as singular values this small, under a gap this wide. By trial on the
# gallery with noise up to 1e-3; a wrong proposal costs time only, as each is then tested.
_BROKEN, _GAP = 0.25, 2.0
_LARGEST_WORK = 20_000_000
_NEARLY_IN = 0.3  # an angle between coefficients; chosen, not derived


@dataclass(frozen=True, eq=False)
class SingularPoint:
    """A point of the variety at which the Jacobian has only this rank."""

    point: Floats
    rank: int


@dataclass(frozen=True, eq=False)
class Ideal:
    """Generators as dense rows of length one in local coordinates, by rising degree.

    `syzygies` lists (degree, rank) for the Macaulay matrices whose rank is held below the generic one.
    """

    n: int
    rows: Floats
    degrees: tuple[int, ...]
    syzygies: tuple[tuple[int, int], ...] = ()
    singular: tuple[SingularPoint, ...] = ()

    @classmethod
    def empty(cls, n: int) -> "Ideal":
        return cls(n, np.zeros((0, 1)), ())

    @property
    def top(self) -> int:
        return max(self.degrees, default=0)

    @property
    def is_constrained(self) -> bool:
        return bool(self.syzygies or self.singular)

    def polynomials(self, frame: Frame) -> Polynomials:
        return Polynomials.from_dense(self.rows, self.top, frame)

    def joined(self, rows: Floats, degree: int) -> "Ideal":
        """With further generators, of a degree no lower than the last."""
        earlier = np.pad(self.rows, ((0, 0), (0, rows.shape[1] - self.rows.shape[1])))
        fresh = np.linalg.qr(rows.T)[0].T
        syzygies = tuple(held for held in self.syzygies if held[0] < degree)
        return Ideal(self.n, np.vstack([earlier, fresh]), self.degrees + (degree,) * len(rows), syzygies)

    def below(self, degree: int) -> "Ideal":
        """The ideal of the generators of lower degree."""
        degrees = tuple(own for own in self.degrees if own < degree)
        if degrees == self.degrees:
            return self
        rows = self.rows[: len(degrees), : monomials.count(self.n, max(degrees, default=0))]
        lower = Ideal(self.n, rows, degrees)
        return lower.with_syzygies() or lower if self.syzygies else lower

    def moved(self, step: Floats) -> "Ideal":
        rows = self.rows + step.reshape(self.rows.shape)
        return replace(self, rows=rows / np.linalg.norm(rows, axis=1, keepdims=True))

    def _tables(self, degree: int) -> Iterator[tuple[int, np.ndarray]]:
        """For each generator within the degree, where its terms go when it is multiplied by each monomial."""
        for index, own in enumerate(self.degrees):
            if own <= degree:
                yield index, monomials.product_table(self.n, degree - own, own)

    def macaulay(self, degree: int) -> Floats:
        """All products of a generator and a monomial up to the degree, as rows."""
        blocks = [np.zeros((0, monomials.count(self.n, degree)))]
        for index, table in self._tables(degree):
            blocks.append(block := np.zeros((len(table), blocks[0].shape[1])))
            np.put_along_axis(block, table, self.rows[index, : table.shape[1]][None], axis=1)
        return np.vstack(blocks)

    def macaulay_slopes(self, degree: int, left: Floats, right: Floats) -> Floats:
        """The derivative of left @ macaulay @ right.T in the flattened rows."""
        slopes, start = np.zeros((len(left), len(right), *self.rows.shape)), 0
        for index, table in self._tables(degree):
            block = left[:, start : start + len(table)]
            slopes[:, :, index, : table.shape[1]] = (block @ right[:, table]).transpose(1, 0, 2)
            start += len(table)
        return slopes.reshape(len(left) * len(right), self.rows.size)

    @cached_property
    def _decompositions(self) -> dict[int, tuple[Floats, Floats, Floats]]:
        return {}

    def _svd(self, degree: int) -> tuple[Floats, Floats, Floats]:
        if degree not in self._decompositions:
            self._decompositions[degree] = svd(self.macaulay(degree))
        return self._decompositions[degree]

    def rank(self, degree: int) -> int:
        """The dimension of the polynomials of the ideal up to the degree."""
        return dict(self.syzygies).get(degree, int((self._svd(degree)[1] > _ZERO).sum()))

    def rank_above(self, degree: int, error: float) -> int:
        """That dimension, less the multiples that are dependent but for this error."""
        return int((self._svd(degree)[1] > max(error, _ZERO)).sum())

    def span(self, degree: int) -> Floats:
        """Orthonormal rows for those polynomials."""
        return self._svd(degree)[2][: self.rank(degree)]

    def multipliers(self, degree: int) -> Floats:
        """The matrix that takes the Macaulay matrix to the span."""
        left, sizes, _ = self._svd(degree)
        return (left[:, : self.rank(degree)] / sizes[: self.rank(degree)]).T

    def nearly_holds(self, rows: Floats, degree: int) -> bool:
        """Whether some combination of these polynomials of the degree is nearly in the ideal."""
        return bool(
            len(rows) and scipy.linalg.subspace_angles(rows.T, self.span(degree).T).min() < _NEARLY_IN
        )

    def complement(self, degree: int) -> Floats:
        return self._svd(degree)[2][self.rank(degree) :]

    def hilbert(self, degree: int) -> int:
        """The number of polynomials up to the degree that are independent on the variety."""
        return monomials.count(self.n, degree) - self.rank(degree)

    def is_finite(self, degree: int) -> bool:
        """Whether the equations leave no new polynomial of this degree, and so only points."""
        return self.hilbert(degree) <= self.hilbert(degree - 1)

    def chart(self) -> Floats:
        """Orthonormal changes of the flattened rows that add nothing of the ideal itself."""
        width = self.rows.shape[1]
        blocks = [self.complement(own) for own in self.degrees]
        padded = (np.pad(block, ((0, 0), (0, width - block.shape[1]))) for block in blocks)
        return scipy.linalg.block_diag(np.zeros((0, 0)), *padded)

    def _defects(self) -> tuple[Floats, Floats, list[Floats]]:
        """What the structure wants to be zero, its derivative in the rows, and in each singular point."""
        values, slopes, moves = [np.zeros(0)], [np.zeros((0, self.rows.size))], []
        for degree, rank in self.syzygies:
            left, right = self._svd(degree)[0].T[rank:], self.complement(degree)
            values.append((left @ self.macaulay(degree) @ right.T).ravel())
            slopes.append(self.macaulay_slopes(degree, left, right))
        powers, derivatives = monomials.exponents(self.n, self.top), monomials.derivatives(self.n, self.top)
        for own in self.singular:
            terms = np.prod(own.point**powers, axis=1)
            gradients = derivatives @ terms
            left, _, right = svd(self.rows @ gradients.T)
            left, right = left.T[own.rank :], right[own.rank :]
            along = np.einsum("si,tj->stij", left, right @ gradients).reshape(-1, self.rows.size)
            slopes.append(np.vstack([np.kron(np.eye(len(self.rows)), terms), along]))
            values.append(slopes[-1] @ self.rows.ravel())
            bends = (left @ self.rows @ derivatives) @ (right @ gradients).T
            moves.append(np.vstack([self.rows @ gradients.T, bends.reshape(self.n, -1).T]))
        return np.concatenate(values), np.vstack(slopes), moves

    def _linearized(self, chart: Floats) -> tuple[Floats, Floats]:
        """The defects, and their derivative along the chart and then in the singular points."""
        values, slopes, moves = self._defects()
        moving = scipy.linalg.block_diag(np.zeros((len(values) - sum(map(len, moves)), 0)), *moves)
        return values, np.hstack([slopes @ chart.T, moving])

    def restored(self, chart: Floats | None = None) -> "Ideal | None":
        """Nearby rows that have the structure exactly, or None if Levenberg-Marquardt finds none."""
        if not self.is_constrained:
            return self
        current, chart = self, self.chart() if chart is None else chart
        sizes = []
        for _ in range(_RESTORING_STEPS):
            values, slopes = current._linearized(chart)
            sizes.append(size := np.linalg.norm(values))
            if size < _RESTORED:
                return current
            if not np.abs(slopes).max() < 1e6 or (len(sizes) > 5 and size > 0.8 * sizes[-6]):
                break
            lengths, turn = np.linalg.eigh(slopes.T @ slopes)
            # The defects are redundant, and only exactly so on the manifold: damp by their own size.
            step = -turn @ (values @ slopes @ turn / (np.abs(lengths) + size**2 + 0.01 * size + 1e-14))
            moves = step[len(chart) :].reshape(-1, self.n)
            points = (
                replace(s, point=s.point + move) for s, move in zip(current.singular, moves, strict=True)
            )
            current = replace(current.moved(step[: len(chart)] @ chart), singular=tuple(points))
        return current if size < 100 * _RESTORED else None

    def tangents(self, chart: Floats | None = None) -> Floats:
        """Orthonormal changes within the chart that keep the structure to first order."""
        chart = self.chart() if chart is None else chart
        if not self.is_constrained:
            return chart
        slopes = self._linearized(chart)[1]
        sizes, vectors = np.linalg.eigh(slopes.T @ slopes)
        free = vectors[: len(chart), sizes <= 1e-12 * sizes[-1]]
        left, lengths, _ = svd(free, full_matrices=False)
        return left[:, lengths > 1e-6].T @ chart

    def is_affordable(self, degree: int) -> bool:
        """Whether the syzygies of this degree can be held at ordinary cost."""
        rows = sum(len(table) for _, table in self._tables(degree))
        return rows * monomials.count(self.n, degree) * self.rows.size <= _LARGEST_WORK

    def with_syzygies(self) -> "Ideal | None":
        """The nearby ideal whose multiples are exactly dependent where these nearly are, if there is one."""
        current = self
        generic = Ideal(self.n, np.random.default_rng(0).normal(size=self.rows.shape), self.degrees)
        for degree in range(min(self.degrees) + 1, self.top + 3) if len(self.degrees) > 1 else ():
            if not self.is_affordable(degree):
                break
            sizes = current._svd(degree)[1][: current.rank(degree)]
            gaps = np.where(sizes[1:] < _BROKEN * np.median(sizes), sizes[:-1] / sizes[1:], 0)
            rank = int(gaps.argmax()) + 1 if gaps.max(initial=0) > _GAP else len(sizes)
            # Once some are held, an exact dependence of higher degree follows from them.
            if rank < (len(sizes) if current.syzygies else generic.rank(degree)):
                others = tuple(held for held in current.syzygies if held[0] != degree)
                current = replace(current, syzygies=(*others, (degree, rank))).restored() or current
        return current if current.syzygies != self.syzygies else None


@dataclass(frozen=True, eq=False)
class Estimate:
    """An ideal, and independent changes of its flattened rows that are one standard error each."""

    ideal: Ideal
    modes: Floats = field(repr=False)

    @classmethod
    def from_jacobian(cls, ideal: Ideal, jacobian: Floats, tangents: Floats) -> "Estimate":
        """From the derivative, along the tangents, of a residual that is in standard errors."""
        _, lengths, right = svd(jacobian, full_matrices=False)
        # A direction that the moments leave open is uncertain by the whole length of a row.
        return cls(ideal, (right / np.maximum(lengths, 1)[:, None]) @ tangents)

    @cached_property
    def _information(self) -> Floats:
        return np.linalg.pinv(self.modes, rcond=1e-12).astype(float)

    def aligned(self, other: Ideal) -> Floats:
        """Generators of the other ideal that differ from these only along the chart."""
        rows = np.zeros_like(self.ideal.rows)
        for row, own, degree in zip(rows, self.ideal.rows, self.ideal.degrees, strict=True):
            span = self.ideal.span(degree)
            theirs = other._svd(degree)[2][: len(span)]
            mix = np.linalg.lstsq(span @ theirs.T, span @ own[: span.shape[1]], rcond=None)[0]
            row[: span.shape[1]] = mix @ theirs
        return rows

    def misfit(self, other: Ideal) -> float:
        """The squared number of standard errors from here to the other ideal."""
        return float((((self.aligned(other) - self.ideal.rows).ravel() @ self._information) ** 2).sum())

    def within(self, structure: Ideal | None) -> "Estimate | None":
        """The likeliest ideal with the structure of the given one, which is where the search starts."""
        chart = self.ideal.chart()
        best, current = None, structure and structure.restored(chart)
        for _ in range(6):
            if current is None or (best and self.misfit(current) > self.misfit(best.ideal) - 0.01):
                break
            tangents = current.tangents(chart)
            left, lengths, right = svd(tangents @ self._information, full_matrices=False)
            seen = lengths > 1e-12 * lengths.max(initial=0)
            best = Estimate(current, (left[:, seen] / lengths[seen]).T @ tangents)
            offset = (self.ideal.rows - self.aligned(current)).ravel() @ self._information
            current = current.moved(right[seen] @ offset @ best.modes).restored(chart)
        return best
