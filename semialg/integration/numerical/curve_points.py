"""Points of an algebraic curve to many digits, each found by Newton's method from the one before."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import flint

from semialg.integration.geometry import exact_polynomials
from semialg.integration.geometry.cylindrical_cells import Stack
from semialg.integration.geometry.exact_polynomials import Poly

# Carried beyond those wanted, for the cancellation near a singular point.
GUARD_DIGITS = 40
_MAX_STEPS = 30

Ball = Any  # flint.arb


@dataclass(frozen=True)
class Nested:
    """A polynomial for Horner's rule in floats of the working precision, which rationals are too slow for."""

    parts: Any

    @classmethod
    def of(cls, poly: Poly, axis: int = 0) -> "Nested":
        """The polynomial depends on no parameter before `axis`."""
        if poly.is_constant():
            return cls(flint.arb(poly.leading_coefficient()))
        if axis + 1 == poly.context().nvars():
            return cls(flint.arb_poly(exact_polynomials.univariate(poly, axis).coeffs()))
        return cls([cls.of(part, axis + 1) for part in exact_polynomials.coefficients(poly, axis)])

    def fibre(self, base: Sequence[Ball]) -> Any:
        """As a polynomial in its first parameter, given the later ones."""
        return flint.arb_poly([part(base) for part in self.parts]) if base else self.parts

    def __call__(self, point: Sequence[Ball]) -> Ball:
        return self.parts if isinstance(self.parts, flint.arb) else self.fibre(point[1:])(point[0]).mid()


class Follower:
    """The points of a stack's curve above values of its last parameter, within one cell and in order.

    The number of real roots is the same all over the cell. So if Newton's method takes those above the
    previous value to distinct roots, it has found them all; otherwise they are isolated afresh.
    """

    def __init__(self, stack: Stack, digits: int) -> None:
        self.stack, self.digits, self.accuracy = stack, digits, flint.arb(10) ** -digits
        self.walls = [Nested.of(stack.levels[k][0].poly, k) for k in reversed(range(stack.codimension))]
        self.roots: list[Ball] = []

    def above(self, u: flint.fmpq) -> list[tuple[Ball, ...]]:
        base = (flint.arb(u).mid(),)
        if not self.walls:
            return [base]
        fibre = self.walls[0].fibre(base)
        self.roots = self._followed(fibre) or self._isolated(u)
        points: list[tuple[Ball, ...]] = [(root, *base) for root in self.roots]
        for lift in self.walls[1:]:
            lines = [lift.fibre(point) for point in points]
            points = [((-f[0].mid() / f[1].mid()).mid(), *p) for f, p in zip(lines, points, strict=True)]
        return points

    def _isolated(self, u: flint.fmpq) -> list[Ball]:
        roots = self.stack.roots(self.stack.codimension - 1, (u,), self.digits + GUARD_DIGITS)
        return [flint.arb(root).mid() for root in roots]

    def _followed(self, fibre: Any) -> list[Ball]:
        slope, found = fibre.derivative(), []
        for root in self.roots:
            for _ in range(_MAX_STEPS):
                step = (fibre(root).mid() / slope(root).mid()).mid()
                root = (root - step).mid()
                if abs(step) <= self.accuracy * abs(root):
                    break
            else:
                return []
            found.append(root)
        found.sort()
        return found if all(b - a > 1e6 * self.accuracy * abs(a) for a, b in pairwise(found)) else []
