"""A polynomial optimization problem as a source: the pseudo-moments of its moment relaxation."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import sympy as sp

from semialg.algebra.expressions.symbols import (
    Variables,
    as_expression,
    as_polynomial,
    as_variables,
    whole_number,
)
from semialg.errors import SemialgError, unknown
from semialg.optimization.groups import Group, split
from semialg.optimization.solvers import SOLVERS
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
        symbols = as_variables(variables)
        if not isinstance(solver, str) or solver not in SOLVERS:
            raise unknown("solver", solver, SOLVERS)
        self.__dict__.update(
            objective=as_polynomial(0 if objective is None else objective, symbols, "The objective"),
            constraints=tuple(_relations(constraints, symbols)),
            variables=symbols,
            order=None if order is None else whole_number(order, "order", 1),
            solver=solver,
        )

    @property
    def _highest_degree(self) -> int | None:
        return None if self.order is None else 2 * self.order

    def _groups(self) -> tuple[Group, ...]:
        inequalities = [c.gts - c.lts for c in self.constraints if not isinstance(c, sp.Eq)]
        equalities = [c.lhs - c.rhs for c in self.constraints if isinstance(c, sp.Eq)]
        return split(self.objective, inequalities, equalities, self.variables)

    def _moments(self, degree: int) -> Moments:
        from semialg.optimization.joint_moments import pseudo_moments, solve_groups

        parts, _ = solve_groups(self._groups(), self.order, max(1, (degree + 1) // 2), self.solver)
        method = f"moment relaxation of order {max(part.order for part in parts)}"
        return Moments._computed(pseudo_moments(parts, degree), self.variables, method)


def _relations(constraints: Any, variables: Variables) -> list[sp.Rel]:
    """The constraints as a flat list, without those that always hold."""
    if constraints is None:
        return []
    if isinstance(constraints, set | frozenset):
        constraints = sorted(constraints, key=str)
    if isinstance(constraints, sp.And):
        constraints = constraints.args
    if np.iterable(constraints) and not isinstance(constraints, str | bytes | dict):
        return [relation for item in constraints for relation in _relations(item, variables)]
    relation = as_expression(constraints, "A constraint")
    if relation is sp.true:
        return []
    if not isinstance(relation, sp.Eq | sp.GreaterThan | sp.LessThan):
        raise SemialgError(_refusal(relation))
    for side in relation.args:
        as_polynomial(side, variables, f"A side of the constraint {relation}")
    return [relation]


def _refusal(constraint: sp.Basic) -> str:
    if constraint is sp.false:
        return (
            "A constraint is plainly False, so the problem is infeasible. If it was written with ==, "
            "which compares expressions, use sympy.Eq(left, right) instead."
        )
    if isinstance(constraint, sp.StrictGreaterThan | sp.StrictLessThan):
        return (
            f"The constraint {constraint} is strict, and a minimum over an open set need not exist. "
            f"Write {constraint.gts} >= {constraint.lts}, with a margin if the boundary must be excluded."
        )
    if isinstance(constraint, sp.Expr):
        return (
            f"The constraint {constraint} is not a relation. Write {constraint} >= 0 or Eq({constraint}, 0)."
        )
    return (
        f"The constraint {constraint} is not made with >=, <= or Eq, or a conjunction of those. "
        "Solve each alternative as a problem of its own."
    )
