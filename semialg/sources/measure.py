"""A density times the intrinsic volume of a semialgebraic region."""

from dataclasses import dataclass
from typing import Any

import sympy as sp
from sympy.logic.boolalg import BooleanAtom, BooleanFunction

from semialg.algebra.expressions.assumptions import sign_conditions
from semialg.algebra.expressions.cases import without_kinks
from semialg.algebra.expressions.symbols import (
    COMPARED_IN_PYTHON,
    Variables,
    as_condition,
    as_polynomial,
    as_variables,
)
from semialg.errors import SemialgError
from semialg.integration import regions
from semialg.integration.density import as_density
from semialg.integration.functions import as_function
from semialg.sources.moments import Moments
from semialg.sources.source import Source

_PLAINLY_EMPTY = f"plainly False, so it is empty. {COMPARED_IN_PYTHON}"


@dataclass(frozen=True, init=False)
class Measure(Source):
    """`density` times length, area or volume on `region`, whichever fits its dimension, scaled to mass 1.

    `region` is polynomial relations as a sympy Boolean or as text, a list of them that all hold, or a
    ConditionSet. A sign that a variable assumes cuts it further.
    """

    region: sp.Basic
    variables: Variables
    density: sp.Expr

    def __init__(self, region: Any, variables: Any, density: Any = 1) -> None:
        symbols = as_variables(variables, region, density)
        condition = as_region(region, symbols, "The region")
        self.__dict__.update(region=condition, variables=symbols, density=as_density(density, symbols))

    def _moments(self, degree: int) -> Moments:
        if self.region is sp.false:
            raise SemialgError(f"The region is {_PLAINLY_EMPTY}")
        plain, signs = sign_conditions(self.variables)
        region = without_kinks(self.region.xreplace(plain))
        variables = tuple(plain.get(v, v) for v in self.variables)
        found = regions.moments(sp.And(region, *signs), variables, self.density.xreplace(plain), degree)
        return Moments._computed(found.sequence, self.variables, found.method, found.exact)


def as_region(region: Any, variables: Variables, what: str) -> sp.Basic:
    """Checked polynomial relations, from a Boolean, a text, a set, or a list of those that all hold."""
    if isinstance(region, list | tuple):
        return sp.And(*(as_region(part, variables, what) for part in region))
    if region is False:
        raise SemialgError(f"{what} is {_PLAINLY_EMPTY}")
    given = as_condition(region, variables, what)
    condition = _membership(variables, given) if isinstance(given, sp.Set) else given
    _check_relations(without_kinks(condition), variables, what)
    return condition


def _membership(point: Variables, region: sp.Set) -> sp.Basic:
    """The condition for a point to lie in a set."""
    if isinstance(region, sp.ConditionSet):
        bound = tuple(sp.flatten([region.sym]))
        if len(bound) != len(point):
            raise SemialgError(f"The region is a set of {bound}, which does not match the variables {point}.")
        # Bound symbols that are the variables keep their meaning, in any order; others go by position.
        named = {v.name: v for v in point}
        own = tuple(named[s.name] for s in bound) if {s.name for s in bound} == set(named) else point
        condition = region.condition.xreplace(dict(zip(bound, own, strict=True)))
        return sp.And(condition, _membership(own, region.base_set))
    if region in (sp.S.Reals, sp.S.Complexes, sp.S.UniversalSet, sp.S.EmptySet):
        return sp.S(region != sp.S.EmptySet)
    if isinstance(region, sp.Union | sp.Intersection):
        junction = sp.Or if isinstance(region, sp.Union) else sp.And
        return junction(*(_membership(point, part) for part in region.args))
    if isinstance(region, sp.ProductSet) and len(region.flatten().sets) == len(point):
        return sp.And(
            *(_membership((v,), part) for v, part in zip(point, region.flatten().sets, strict=True))
        )
    if isinstance(region, sp.Interval) and len(point) == 1:
        lower = region.start <= point[0] if region.start.is_finite else sp.true
        return sp.And(lower, point[0] <= region.end if region.end.is_finite else sp.true)
    if isinstance(region, sp.FiniteSet) and all(len(sp.flatten([p])) == len(point) for p in region):
        return sp.Or(*(sp.And(*map(sp.Eq, point, sp.flatten([p]))) for p in region))
    raise SemialgError(
        f"The set {region} is not a region in the variables {point}. Describe it by polynomial relations."
    )


def _check_relations(condition: sp.Basic, variables: Variables, what: str) -> None:
    if isinstance(condition, sp.Rel):
        for side in condition.args:
            relation = f"The relation {condition}"
            as_function(as_polynomial(side, variables, relation), variables, relation)
    elif isinstance(condition, BooleanFunction | BooleanAtom):
        for part in condition.args:
            _check_relations(part, variables, what)
    else:
        raise SemialgError(
            f"{what} must be made of polynomial relations joined by &, | and ~; {condition} is not one. "
            "Write an inequality as g >= 0, and an equation as sympy.Eq(a, b)."
        )
