"""A density, and the checks that it keeps one sign."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import sympy as sp

from semialg.algebra.arrays import Floats
from semialg.algebra.frame import Frame
from semialg.algebra.symbols import Variables
from semialg.errors import SemialgError
from semialg.integration import clouds, functions, rings
from semialg.integration.clouds import Cloud
from semialg.integration.combine import Integrals
from semialg.integration.rings import Poly
from semialg.integration.table import terms

NEGLIGIBLE = 1e-12
_WORST_QUADRATURE = 1e-4


def as_density(value: object, variables: Variables) -> sp.Expr:
    expression = functions.as_function(value, variables, "The density")
    if expression.is_number and not expression.is_positive:
        raise not_positive(expression)
    return expression


def not_positive(expression: sp.Expr) -> SemialgError:
    return SemialgError(
        f"The density is not positive: {expression} is negative somewhere on the support, or zero on all of "
        "it. Change the density, or cut the support down to where it is positive."
    )


@dataclass(frozen=True)
class Density:
    """One factor of a density. It may be negative, as long as it is so everywhere."""

    expression: sp.Expr
    variables: Variables

    @cached_property
    def degree(self) -> int | None:
        """None unless it is a polynomial."""
        if not self.expression.is_polynomial(*self.variables):
            return None
        return int(rings.from_sympy(self.expression, self.variables)[0].total_degree())

    @property
    def creases(self) -> list[Poly]:
        found = functions.creases(self.expression, self.variables)
        return [rings.from_sympy(crease, self.variables)[0] for crease in found]

    def relative_to(self, point: Floats) -> "Density":
        """A positive multiple whose exponential factors do not overflow near the point."""
        rest, growth = self.expression.as_independent(sp.exp, as_Add=False)
        factors = sp.Mul.make_args(growth)
        exponent = sp.Add(*(f.args[0] for f in factors if isinstance(f, sp.exp)))
        there = exponent.xreplace(
            dict(zip(self.variables, map(sp.Rational, point.tolist()), strict=True))
        ).evalf()
        if not there.is_real or abs(there) < 100:
            return self
        scaled = sp.exp(without_floats(exponent) - sp.Integer(there), evaluate=False)
        return Density(
            sp.Mul(rest, *(f for f in factors if not isinstance(f, sp.exp)), scaled), self.variables
        )

    def in_frame(self, frame: Frame) -> Callable[[Floats], Floats]:
        function = functions.numeric(self.expression, self.variables, frame)

        def checked(points: Floats) -> Floats:
            values = function(points)
            broken = ~np.isfinite(values)
            # Rounding can push a node onto an integrable singularity at the boundary, or across it.
            if broken.any():
                nudged = points[broken][:, None] + 1e-11 * np.vstack([np.eye(frame.n), -np.eye(frame.n)])
                mended = (
                    np.isfinite(function(nudged.reshape(-1, frame.n))).reshape(len(nudged), -1).any(axis=1)
                )
                if not mended.all():
                    raise SemialgError(
                        f"The density {self.expression} is not a finite real number at "
                        f"{frame.to_user(points[broken][~mended][0])}. Make it positive and finite there."
                    )
            return np.where(broken, 0.0, values)

        return checked

    def by_constant(self) -> dict[sp.Expr, Poly]:
        """A polynomial density as a sum of constants times rational polynomials."""
        rows: dict[sp.Expr, dict] = {}
        for power, value in sp.Poly(without_floats(self.expression), *self.variables).terms():
            for constant, weight in terms(value).items():
                rows.setdefault(constant, {})[power] = weight
        return {constant: rings.ring(len(self.variables)).from_dict(row) for constant, row in rows.items()}

    def integrals(self, rules: Sequence[Cloud], degree: int, method: str) -> tuple[Integrals, int]:
        """The moments by rules whose weights include this density, and the sign of those weights."""
        weights = [rule.weights for rule in rules if rule.weights is not None]
        mass = sum(w.sum() for w in weights)
        if mass == 0 or sum(np.abs(w).sum() for w in weights) > (1 + NEGLIGIBLE) * abs(mass):
            raise not_positive(self.expression)
        error = sum(abs(rule.errors.sum()) for rule in rules if rule.errors is not None)
        if not error <= _WORST_QUADRATURE * abs(mass):
            raise SemialgError(
                f"The integral of the density {self.expression} does not converge: its relative error stays "
                f"at {error / abs(mass):.0e}. Use a density that is bounded and does not oscillate wildly."
            )
        return Integrals(clouds.moments(rules, degree), method), int(np.sign(mass))


def without_floats(expression: sp.Expr) -> sp.Expr:
    return expression.xreplace({number: rings.meant(number)[0] for number in expression.atoms(sp.Float)})


def separated(density: sp.Expr, variables: Variables) -> tuple[sp.Expr, list[sp.Expr]]:
    """A constant and factors whose product is the density, up to a positive constant."""
    constant, varying = density.as_independent(*variables, as_Add=False)
    factors = []
    for factor in sp.Mul.make_args(varying):
        is_exp = isinstance(factor, sp.exp)
        factors += [sp.exp(term) for term in sp.Add.make_args(factor.args[0])] if is_exp else [factor]
    return constant, factors
