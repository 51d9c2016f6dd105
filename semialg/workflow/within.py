"""The tasks that keep a recipe's sets to its `within`."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from itertools import product
from math import prod
from typing import TYPE_CHECKING, Any

import networkx as nx
import sympy as sp

from semialg.algebra.expressions.assumptions import sign_conditions
from semialg.algebra.expressions.cases import without_kinks
from semialg.algebra.expressions.symbols import Variables
from semialg.algebra.inequalities import Alternatives, in_words
from semialg.boundary.refine import refine
from semialg.boundary.stated_walls import cut_refinement, refine_within
from semialg.engine.tasks import add_task
from semialg.errors import SemialgError
from semialg.plain_text import formula, shortened
from semialg.sources.measure import as_region
from semialg.support.locate import Survey
from semialg.support.shapes import Refinement, gather
from semialg.support.stated_survey import survey_within
from semialg.workflow.analysis import FirstNodes

if TYPE_CHECKING:
    from semialg.optimization.routes import Relaxed
    from semialg.workflow.recipe import Recipe

MAX_ALTERNATIVES = 256
_TRIAL_POINTS = 200
_FEASIBLE_SET = (
    "The refined set is that of the constraints themselves. That its points cover all of it is supported by "
    "the relaxation, not proved."
)


def as_within(value: Any, variables: Variables) -> sp.Basic:
    """The checked region. Its symbols stand for the variables of the same names."""
    region = as_region(_by_name(value, variables), variables, "within")
    normal_form(region, variables)
    return region


def _by_name(value: Any, variables: Variables) -> Any:
    if isinstance(value, list | tuple):
        return [_by_name(part, variables) for part in value]
    if not isinstance(value, sp.Basic):
        return value
    named = {v.name: v for v in variables}
    return value.xreplace({s: named[s.name] for s in value.free_symbols if s.name in named})


def normal_form(region: sp.Basic, variables: Variables) -> tuple[list[sp.Expr], list[Alternatives[sp.Expr]]]:
    """Equations and inequalities of the region, with the signs that the variables assume.

    A strict relation counts as the weak one, since a support is closed.
    """
    plain, signs = sign_conditions(variables)
    whole = sp.And(without_kinks(region.xreplace(plain)), *signs).to_nnf(simplify=False)
    back = {new: old for old, new in plain.items()}
    equations, inequalities = [], []
    for clause in sp.And.make_args(whole) if whole.args else [whole]:
        options = _options(clause)
        if not options:
            raise SemialgError(
                "within is plainly False, so it holds no point. Write equations with sympy.Eq."
            )
        if not all(options):
            continue
        vanishing = [[r.lhs - r.rhs for r in option if isinstance(r, sp.Eq)] for option in options]
        if all(vanishing):
            equations.append(sp.Mul(*dict.fromkeys(own[0] for own in vanishing)).xreplace(back))
        if not isinstance(clause, sp.Eq):
            inequalities.append(
                tuple(tuple(g.xreplace(back) for r in option for g in _nonnegative(r)) for option in options)
            )
    return sorted(equations, key=sp.default_sort_key), sorted(inequalities, key=sp.default_sort_key)


def _options(condition: sp.Basic) -> list[tuple[sp.Rel, ...]]:
    """The disjunctive normal form."""
    if isinstance(condition, sp.And | sp.Or):
        parts = [_options(part) for part in condition.args]
        is_union = isinstance(condition, sp.Or)
        if (sum if is_union else prod)(map(len, parts)) > MAX_ALTERNATIVES:
            raise SemialgError(
                f"within is a union of more than {MAX_ALTERNATIVES} sets. State a simpler region."
            )
        return (
            [o for part in parts for o in part] if is_union else [sum(each, ()) for each in product(*parts)]
        )
    if condition is sp.false:
        return []
    return [()] if condition is sp.true or isinstance(condition, sp.Ne) else [(condition,)]


def _nonnegative(relation: sp.Rel) -> tuple[sp.Expr, ...]:
    if isinstance(relation, sp.Eq):
        return relation.lhs - relation.rhs, relation.rhs - relation.lhs
    return (relation.gts - relation.lts,)


def reworded(message: str, inner_forms: Mapping[sp.Expr, sp.Expr | None]) -> str:
    """A message about a run in other coordinates, with each relation as the user gave it."""
    for given, own in inner_forms.items():
        for text in (lambda e: f"{formula(e)} = 0", lambda g: in_words(g, formula)) if own else ():
            message = message.replace(shortened(text(own), 200), shortened(text(given), 200))
    return message


def add_within(graph: nx.DiGraph, recipe: "Recipe", free: FirstNodes) -> FirstNodes:
    """The analysis with its survey and its refined set kept to the region, if the recipe states one."""
    if recipe.within is None:
        return free
    task, variables = partial(add_task, graph), recipe.source.variables
    survey = task("survey", kept_survey, free.survey, free.relaxed, recipe.within, variables, recipe.slicer)
    fitted = free.refinement
    if fitted is not None and free.relaxed is not None:
        fitted = task("refine", kept_minimizers, survey, free.relaxed, fitted, variables)
    elif fitted is not None:
        fitted = task("refine", kept_refinement, survey, free.survey, fitted, variables)
    return replace(free, survey=survey, refinement=fitted)


def kept_survey(
    free: Survey, relaxed: "Relaxed | None", region: sp.Basic, variables: Variables, slicer: str
) -> Survey:
    """The survey of the part of the carrier in the region."""
    if relaxed is not None and relaxed.reduction is not None:
        raise SemialgError(
            "within cannot be used with a problem that is solved in a few of its variables, as this large "
            "one is. Add the region to the problem's constraints instead."
        )
    return survey_within(free, *normal_form(region, variables), variables, slicer)


def kept_minimizers(
    survey: Survey, relaxed: "Relaxed", fitted: Refinement, variables: Variables
) -> Refinement:
    """The minimizers in the region. With no objective they are the feasible set, whatever the relaxation."""
    from semialg.optimization import minimizers

    if fitted.region is None and minimizers.are_all_feasible_points(relaxed):
        whole = refine_within(survey, fitted, variables).region
        if whole and minimizers.meet_constraints(relaxed, gather(whole, _TRIAL_POINTS, 0).points).all():
            return Refinement(whole, (_FEASIBLE_SET,))
    return cut_refinement(survey, fitted)


def kept_refinement(survey: Survey, free: Survey, fitted: Refinement, variables: Variables) -> Refinement:
    """The refined set cut by the region, and fitted anew if the region changed the carrier."""
    if survey.carrier.generators != free.carrier.generators or (survey.weighing and fitted.region is None):
        # The fit must be free to go past the region, or it could not contradict it.
        sampler = survey.sampler if survey.weighing else replace(survey.sampler, stated=None)
        fitted = refine(replace(survey, sampler=sampler), variables)
    return refine_within(survey, fitted, variables)
