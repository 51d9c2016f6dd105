"""Lists of real polynomials as arrays, and their real zero sets."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import sympy as sp

from semialg.algebra import monomials
from semialg.algebra.arrays import Exact, Floats, Ints, Mask
from semialg.algebra.evaluation import evaluate
from semialg.algebra.exact import floats, rational, rationals
from semialg.algebra.frame import Frame, substitute

# Both are chosen margins, in a frame. A row that is right to rounding may leave the first at a point.
_EXACT_RESIDUAL = 1e-9
_POINT_ROUNDING = 1e-14  # some fifty roundings of a coordinate, which count far from the origin


@dataclass(frozen=True, eq=False)
class Polynomials:
    """Row i is the sum over j of coefficients[i, j] * u^exponents[j], in the frame's coordinates u.

    Points and derivatives are in the user's coordinates; the frame only keeps the arithmetic well scaled.
    """

    exponents: Ints
    coefficients: Floats
    frame: Frame

    @classmethod
    def from_dense(cls, coefficients: Floats, degree: int, frame: Frame) -> "Polynomials":
        """From rows over all monomials up to `degree`; unused monomials are dropped."""
        used = np.any(coefficients != 0, axis=0)
        powers = monomials.exponents(frame.n, degree)[used]
        return cls(powers, np.ascontiguousarray(coefficients[:, used]), frame)

    @classmethod
    def from_sympy(
        cls, expressions: Sequence[sp.Expr], variables: Sequence[sp.Symbol], frame: Frame | None = None
    ) -> "Polynomials":
        """From expressions. The change to `frame` is made in exact arithmetic, so it cancels no digits."""
        identity = Frame.identity(len(variables))
        rows, degree = exact_coefficients(expressions, variables)
        frame = frame or identity
        return cls.from_dense(floats(substitute(rows, degree, identity, frame)), degree, frame)

    def __len__(self) -> int:
        return len(self.coefficients)

    @property
    def n(self) -> int:
        return self.frame.n

    @cached_property
    def degrees(self) -> Ints:
        return np.where(self.coefficients != 0, self.exponents.sum(axis=1), 0).max(axis=1, initial=0)

    @cached_property
    def degree(self) -> int:
        return int(self.degrees.max(initial=0))

    def dense(self, degree: int) -> Floats:
        """Coefficient rows over all monomials up to `degree`."""
        rows = np.zeros((len(self), monomials.count(self.n, degree)))
        kept = self.exponents.sum(axis=1) <= degree
        rows[:, monomials.position(self.exponents[kept])] = self.coefficients[:, kept]
        return rows

    def select(self, rows: Any) -> "Polynomials":
        coefficients = self.coefficients[rows]
        used = np.any(coefficients != 0, axis=0)
        return Polynomials(self.exponents[used], np.ascontiguousarray(coefficients[:, used]), self.frame)

    def stacked(self, other: "Polynomials") -> "Polynomials":
        """These rows, then the other's, which must have the same frame."""
        degree = max(self.degree, other.degree)
        return Polynomials.from_dense(
            np.vstack([self.dense(degree), other.dense(degree)]), degree, self.frame
        )

    def normalized(self) -> "Polynomials":
        """The same zero sets and signs, with coefficient rows of length one."""
        lengths = np.linalg.norm(self.coefficients, axis=1, keepdims=True)
        return Polynomials(self.exponents, self.coefficients / np.where(lengths > 0, lengths, 1), self.frame)

    def in_frame(self, frame: Frame) -> "Polynomials":
        rows = substitute(rationals(self.dense(self.degree)), self.degree, self.frame, frame)
        return Polynomials.from_dense(floats(rows), self.degree, frame)

    def composed(self, shift: Floats, basis: Floats) -> "Polynomials":
        """As polynomials in v, where the frame's coordinates are shift + basis @ v. By Horner's rule."""
        m, degree = basis.shape[1], self.degree
        if not len(self):
            return Polynomials.from_dense(np.zeros((0, 1)), 0, Frame.identity(m))
        raised = monomials.product_table(m, 1, max(degree - 1, 0))
        forms = np.column_stack([shift, basis])

        def horner(exponents: Ints, rows: Floats, axis: int) -> Floats:
            """Dense rows for the terms given, leaving out the variables before `axis`."""
            total = np.zeros((len(rows), monomials.count(m, int(exponents[:, axis:].sum(axis=1).max()))))
            if total.shape[1] == 1:
                return rows.sum(axis=1, keepdims=True)
            divisible = exponents[:, axis] > 0
            if not divisible.all():
                rest = horner(exponents[~divisible], rows[:, ~divisible], axis + 1)
                total[:, : rest.shape[1]] = rest
            if divisible.any():
                lowered = exponents[divisible]
                lowered[:, axis] -= 1
                quotient = horner(lowered, rows[:, divisible], axis)
                for j in np.flatnonzero(forms[axis]):
                    total[:, raised[j, : quotient.shape[1]]] += forms[axis, j] * quotient
            return total

        return Polynomials.from_dense(horner(self.exponents, self.coefficients, 0), degree, Frame.identity(m))

    def __call__(self, points: Floats) -> Floats:
        """Values, of shape (points, polynomials)."""
        return evaluate(self.exponents, points, self.coefficients, self.frame.center, self.frame.scale)

    def derivative(self, axis: int) -> "Polynomials":
        present = self.exponents[:, axis] > 0
        lowered = self.exponents[present]
        coefficients = self.coefficients[:, present] * lowered[:, axis] / self.frame.scale[axis]
        lowered[:, axis] -= 1
        return Polynomials(lowered, coefficients, self.frame)

    def jacobian(self, points: Floats) -> Floats:
        """Derivatives, of shape (points, polynomials, variables)."""
        return np.stack([self.derivative(axis)(points) for axis in range(self.n)], axis=-1)


def exact_coefficients(expressions: Sequence[sp.Expr], variables: Sequence[sp.Symbol]) -> tuple[Exact, int]:
    """Dense rational coefficient rows, and the degree they run to. Irrationals keep 60 digits."""
    # Floats become the rationals that they are first, or expanding would round.
    exact = [e.xreplace({f: sp.Rational(f) for f in e.atoms(sp.Float)}) for e in expressions]
    terms = [sp.Poly(e, *variables).terms() for e in exact]
    degree = max((sum(power) for row in terms for power, _ in row), default=0)
    rows = np.full((len(terms), monomials.count(len(variables), degree)), rational(0), dtype=object)
    for row, given in zip(rows, terms, strict=True):
        row[monomials.position(np.array([power for power, _ in given]))] = [rational(c) for _, c in given]
    return rows, degree


def expression(coefficients: Sequence[sp.Expr], powers: Ints, variables: Sequence[sp.Expr]) -> sp.Expr:
    """The sympy polynomial with these coefficients on these monomials."""
    return sp.Add(
        *(
            sp.Mul(c, *(variables[axis] ** int(power[axis]) for axis in np.flatnonzero(power).tolist()))
            for c, power in zip(coefficients, powers, strict=True)
            if not c.is_zero
        )
    )


def residual_within(error: float) -> float:
    """The relative residual that rows with this likely error can have on the true variety: ten times it."""
    return _EXACT_RESIDUAL + 10 * error


@dataclass(frozen=True, eq=False)
class Variety:
    """Where all the equations vanish; with no equation, the whole space.

    The frame has one scale for all axes, coefficient rows have length one, and `error` is the likely
    length of the error in a row (0 when they are right to rounding). Equations with an error may have
    no exact common zero.
    """

    equations: Polynomials
    error: float = 0.0

    @property
    def n(self) -> int:
        return self.equations.n

    def residual(self, points: Floats) -> Floats:
        """The largest equation at each point, relative to the size that its terms can have there."""
        reach = np.maximum(1, np.abs(self.equations.frame.to_local(points)).max(axis=1))
        values = np.abs(self.equations(points)) / reach[:, None] ** self.equations.degrees
        return values.max(axis=1, initial=0)

    @property
    def tolerance(self) -> float:
        """The residual that a point of the true variety can show, once it is rounded to floats."""
        frame = self.equations.frame
        return residual_within(self.error) + _POINT_ROUNDING * max(
            abs(c) / s for c, s in zip(frame.center, frame.scale, strict=True)
        )

    def contains(self, points: Floats) -> Mask:
        return self.residual(points) <= self.tolerance
