"""A polynomial optimization problem as a source: the pseudo-moments of its moment relaxation."""

from dataclasses import dataclass
from typing import Any

import sympy as sp

from semialg.algebra.expressions.symbols import Variables, as_polynomial, as_variables, whole_number
from semialg.errors import unknown
from semialg.optimization.groups import Group, split
from semialg.optimization.presolve import plain_constraints
from semialg.optimization.solvers import SOLVERS
from semialg.sources.constraints import as_constraints, as_polynomials
from semialg.sources.moments import Moments
from semialg.sources.source import Source


@dataclass(frozen=True, init=False)
class Minimizers(Source):
    """The points that minimize `objective` subject to `constraints`: relations made with >=, <= or Eq.

    A constant objective, or None, asks for the feasible set. `order` is that of the moment relaxation;
    None raises it until the answer passes its check.
    """

    objective: sp.Expr
    constraints: tuple[sp.Rel, ...]
    variables: Variables
    order: int | None
    solver: str
    _is_problem = True

    def __init__(
        self, objective: Any, constraints: Any, variables: Any, order: int | None = None, solver: str = "qics"
    ) -> None:
        symbols = as_variables(variables, objective, constraints)
        if not isinstance(solver, str) or solver not in SOLVERS:
            raise unknown("solver", solver, SOLVERS)
        self.__dict__.update(
            objective=as_polynomial(0 if objective is None else objective, symbols, "The objective"),
            constraints=tuple(as_constraints(constraints, symbols)),
            variables=symbols,
            order=None if order is None else whole_number(order, "order", 1),
            solver=solver,
        )

    @property
    def _highest_degree(self) -> int | None:
        return None if self.order is None else 2 * self.order

    @property
    def _feasible_set(self) -> sp.Basic:
        return sp.And(*self.constraints)

    def _polynomials(self) -> tuple[sp.Expr, list[sp.Expr], list[sp.Expr]]:
        """The objective, the polynomials that must be at least 0, and those that must vanish."""
        return self.objective, *plain_constraints(*as_polynomials(self.constraints, self.variables))

    def _groups(self) -> tuple[Group, ...]:
        return split(*self._polynomials(), self.variables)

    def _moments(self, degree: int) -> Moments:
        from semialg.optimization.joint_moments import pseudo_moments, solve_groups

        parts, _ = solve_groups(self._groups(), self.order, max(1, (degree + 1) // 2), self.solver)
        method = f"moment relaxation of order {max(part.order for part in parts)}"
        return Moments._computed(pseudo_moments(parts, degree), self.variables, method)
