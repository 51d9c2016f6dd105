"""Climb ever larger clique relaxations until the answer passes the check."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from semialg.algebra.arrays import Floats
from semialg.errors import SemialgError
from semialg.optimization import advice
from semialg.optimization.hierarchy import RESOLVES
from semialg.optimization.sparse.cliques import too_large
from semialg.optimization.sparse.far_points import far_candidates, far_minimizer
from semialg.optimization.sparse.hull import ROUNDING
from semialg.optimization.sparse.problem import SparseProblem
from semialg.optimization.sparse.reduction import Reduction
from semialg.optimization.sparse.relaxation import (
    CHEAP_SIDE,
    MAX_WORK,
    Block,
    CliqueMoments,
    Relaxation,
    blocks_of,
)
from semialg.optimization.sparse.search import Descents
from semialg.optimization.sparse.verdict import Answer, judge, listed
from semialg.optimization.verification import Doubt, credible, on_another_scale, tolerance

# Cliques get the full order up to these sides of their matrices, one after the other.
_SIDES = (CHEAP_SIDE, 70, np.inf)
# Unasked, the order is raised this many times, while all the relaxations together take no more work.
_STEPS = 2
AUTOMATIC_WORK = 1e10


@dataclass(frozen=True, eq=False)
class SparseAnswer:
    """A solved problem, in the user's units. `point` is the best feasible one, `shown` the result's set."""

    bound: float
    order: int
    point: Floats | None
    value: float | None
    verdict: Answer | Doubt
    shown: Reduction
    within: float
    largest_clique: int
    lean: bool


def climb(original: SparseProblem, order: int | None, degree: int | None) -> SparseAnswer:
    """Solve at `order`, or else at the lowest whose answer passes the check. The best bound is kept."""
    advice.check_order(order, max(original.degrees))
    largest = max((clique.variables for clique in original.cliques), key=len)
    first = order or original.least_order
    if Relaxation(original, blocks_of(original, first, _SIDES[0])).work > MAX_WORK:
        raise too_large(largest, original.variables, first)
    search, bound, failed = Descents(original), -np.inf, []
    kept: tuple[CliqueMoments, SparseProblem, int] | None = None
    verdict: Answer | Doubt = Doubt("")
    spent = 0.0
    for relaxation in _relaxations(original, order):
        inexact = isinstance(verdict, Doubt) and verdict.inexact
        highest = max(block.order for block in relaxation.blocks)
        # Without constraints all orders have the same bound.
        if kept and inexact and len(original.rows) == 1 and highest > kept[2]:
            break
        if relaxation.products and not inexact:
            continue
        if spent and spent + relaxation.work > (MAX_WORK if order else AUTOMATIC_WORK):
            continue
        spent, tried = spent + relaxation.work, highest
        moments, found = _attempt(search, relaxation, degree)
        last = moments.solution
        if last.status == "solved":
            kept, verdict = (moments, search.problem, tried), found
            bound = max(bound, search.problem.value(last.bound))
        else:
            failed.append(tried)
            verdict = verdict if kept else found
        if isinstance(found, Answer) or found.final or search.runs_away or last.status == "infeasible":
            break
    if kept is None or search.runs_away or last.status == "infeasible":
        subject = f"The relaxation of order {tried} in {original.n:,} variables"
        raise SemialgError(advice.failure(subject, last, search.runs_away, _may_raise(original, tried + 1)))
    moments, solved, reached = kept
    problem, best = search.problem, search.ends.best()
    lowest = best.points[np.lexsort([best.values, ~best.settled])[:1]]
    point = problem.frame.to_user(lowest[0]) if len(best) else None
    point = verdict.point if isinstance(verdict, Answer) else point
    value = None if point is None else original.objective_at(point)
    if isinstance(verdict, Answer):
        shown: Reduction | None = verdict.reduction
    else:
        lean = any(block.order < reached for block in moments.blocks)
        higher = reached + (not lean or order is not None)
        obstacle = advice.obstacle(higher, higher in failed, _may_raise(original, higher))
        remedy = advice.remedy(verdict, higher, obstacle, order is None, len(original.rows) == 1 and not lean)
        verdict = replace(verdict, remedy=remedy)
        mean = moments.of([(v,) for v in range(original.n)])[None]
        shown = listed(problem, lowest, ROUNDING) if len(best) else listed(solved, mean, ROUNDING)
    assert shown is not None
    spread = problem.unit * float(best.errors.max(initial=0))
    return SparseAnswer(
        bound=bound if value is None else min(bound, value - spread),
        order=reached,
        point=point,
        value=value,
        verdict=verdict,
        shown=shown,
        within=0.0 if value is None or not original.degrees[0] else abs(value - bound) + spread,
        largest_clique=len(largest),
        lean=any(block.order < reached for block in moments.blocks),
    )


def _may_raise(original: SparseProblem, order: int) -> bool:
    return Relaxation(original, blocks_of(original, order, np.inf)).work <= MAX_WORK


def _relaxations(original: SparseProblem, order: int | None) -> Iterator[Relaxation]:
    """The relaxations to try: the cheapest first, each followed by itself with products of inequalities."""
    seen: list[list[Block]] = []
    for current in [order] if order else range(original.least_order, original.least_order + _STEPS + 1):
        for side in _SIDES:
            if (blocks := blocks_of(original, current, side)) not in seen:
                seen.append(blocks)
                yield (plain := Relaxation(original, blocks))
                if order is None and plain.has_products:
                    yield Relaxation(original, blocks, products=True)


def _attempt(search: Descents, shape: Relaxation, degree: int | None) -> tuple[CliqueMoments, Answer | Doubt]:
    """Solve, and solve again whenever the solution leads to points that call for another frame."""
    for left in reversed(range(RESOLVES)):
        relaxation = Relaxation(search.problem, shape.blocks, shape.products)
        moments = relaxation.solve()
        solution = moments.solution
        if solution.status == "solved":
            search.follow(moments)
        search.scatter(patient=search.ends.level > solution.bound + _allowed(search, moments))
        search.explore()
        if left and not search.runs_away and search.reframe():
            continue
        allowed = _allowed(search, moments)
        solution = credible(solution, search.ends, len(search.ends) > 0, len(moments.blocks))
        if solution.status != "solved":
            return CliqueMoments(solution), Doubt(solution.status, inexact=True)
        verdict = judge(search, moments, allowed, degree)
        if isinstance(verdict, Doubt):
            return moments, verdict
        problem = search.problem
        other = far_minimizer(
            search, far_candidates(search, relaxation), partial(verdict.holds, problem=problem)
        )
        if other is None:
            return moments, verdict
        if not (left and search.offer(problem.frame.to_local(other)[None])):
            break
        search.reframe()
    assert other is not None
    known = search.problem.frame.to_user(search.ends.best().points[0])
    axes = np.argsort(-np.abs(other - known) / search.problem.frame.scale)[:4]
    return moments, on_another_scale(
        [search.original.variables[v] for v in sorted(axes)], other[np.sort(axes)]
    )


def _allowed(search: Descents, moments: CliqueMoments) -> float:
    return tolerance(search.ends, moments.solution, len(moments.blocks))
