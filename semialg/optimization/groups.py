"""Independent groups of variables: solved apart, and put together as a product."""

from collections.abc import Sequence
from dataclasses import dataclass

import networkx as nx
import numpy as np
import sympy as sp

from semialg.algebra import monomials
from semialg.algebra.arrays import Floats
from semialg.algebra.expressions.symbols import Variables
from semialg.errors import SemialgError
from semialg.optimization.problem import ExactProblem
from semialg.optimization.solvers import MAX_RELAXATION_MOMENTS, MAX_RELAXATION_SIDE, relaxation_fits


@dataclass(frozen=True, eq=False)
class Group:
    """The part of a problem in the variables numbered `axes`; inequalities are >= 0."""

    axes: tuple[int, ...]
    variables: Variables
    inequalities: tuple[sp.Expr, ...]
    program: ExactProblem


def split(
    objective: sp.Expr, inequalities: Sequence[sp.Expr], equalities: Sequence[sp.Expr], variables: Variables
) -> tuple[Group, ...]:
    """The finest split that no constraint and no term of the objective straddles."""
    terms = _terms(objective)
    graph = nx.empty_graph(len(variables))
    for part in (*terms, *inequalities, *equalities):
        nx.add_path(graph, sorted(map(variables.index, part.free_symbols)))
    groups = []
    for axes in sorted(tuple(sorted(component)) for component in nx.connected_components(graph)):
        own = tuple(variables[axis] for axis in axes)
        # Whatever is constant goes with the first variable.
        summands, walls, equations = (
            tuple(p for p in parts if (p.free_symbols or {variables[0]}) <= set(own))
            for parts in (terms, inequalities, equalities)
        )
        top = max(map(degree_bound, (sp.S.One, *summands, *walls, *equations)))
        check_size(len(own), max(1, (top + 1) // 2))
        groups.append(Group(axes, own, walls, ExactProblem.of(sp.Add(*summands), walls, equations, own)))
    return tuple(groups)


def check_size(n: int, order: int) -> None:
    if not relaxation_fits(n, order):
        raise SemialgError(
            f"The relaxation of order {order} in {n} coupled variables is too large. The limits are "
            f"{MAX_RELAXATION_MOMENTS:,} moments and a moment matrix of side {MAX_RELAXATION_SIDE}. "
            "Lower the order or the degree of the problem, or use fewer variables."
        )


def degree_bound(expression: sp.Expr) -> int:
    """The total degree unless terms cancel, found without expanding."""
    if not expression.free_symbols:
        return 0
    if expression.is_Pow:
        return degree_bound(expression.base) * int(expression.exp)
    degrees = [degree_bound(part) for part in expression.args] or [1]
    return sum(degrees) if expression.is_Mul else max(degrees)


def _terms(expression: sp.Expr) -> list[sp.Expr]:
    """The summands, with numbers multiplied into sums and nothing else expanded."""
    terms = []
    for term in sp.Add.make_args(expression):
        number, rest = term.as_independent(*term.free_symbols, as_Add=False)
        terms += [number * inner for inner in _terms(rest)] if rest.is_Add else [term]
    return terms


def product_moments(groups: Sequence[Group], moments: Sequence[Floats], degree: int) -> Floats:
    """The moments of the product of the groups' measures."""
    powers = monomials.exponents(sum(len(group.axes) for group in groups), degree)
    factors = (own[monomials.position(powers[:, g.axes])] for g, own in zip(groups, moments, strict=True))
    return np.prod(list(factors), axis=0)
