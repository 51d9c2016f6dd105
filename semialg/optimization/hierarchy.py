"""Climb the moment hierarchy for one group of variables until its answer passes the check."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from semialg.algebra import monomials
from semialg.errors import SemialgError
from semialg.optimization.exact_comparison import rival
from semialg.optimization.groups import Group, check_size
from semialg.optimization.multistart import suggestions
from semialg.optimization.problem import ScaledProblem
from semialg.optimization.rescaling import Incumbents
from semialg.optimization.solvers import Solution, relaxation_fits, solve
from semialg.optimization.verification import Doubt, Finding, check, tolerance

# With no order given, the climb takes this many steps while the relaxation has at most so many moments.
AUTOMATIC_STEPS = ((3, 2_000), (6, 200))
_FAILURES_IN_A_ROW = 3
_RESOLVES = 3
_SEED = 0

_Relax = Callable[[ScaledProblem, int], Solution]


@dataclass(frozen=True, eq=False)
class Part:
    """One group's relaxation, in the frame of `problem`, and what the check made of it."""

    group: Group
    problem: ScaledProblem
    order: int
    solution: Solution
    verdict: Finding | Doubt
    unbounded: bool

    @property
    def bound(self) -> float:
        """The solver's bound, but never above a value that is attained."""
        attained = self.verdict.level - self.verdict.spread if isinstance(self.verdict, Finding) else np.inf
        return self.problem.offset + self.problem.unit * min(self.solution.bound, attained)

    @property
    def needed_degree(self) -> int:
        """The degree of the moment matrix that shows all the equations of the minimizers."""
        return int(self.verdict.ideal.degrees.max(initial=1)) if isinstance(self.verdict, Finding) else 1

    @property
    def trusted_degree(self) -> int:
        """The highest moment matrix to read. Without a finding, the last is usually inflated."""
        return self.order if isinstance(self.verdict, Finding) else max(1, self.order - 1)


def climb(group: Group, order: int | None, degree: int | None, solver: str) -> Part:
    """Solve at `order`, or else at the lowest from `degree` on whose answer passes the check."""
    orders = _orders(group, order, degree or 1)
    incumbents = Incumbents(group.program, np.random.default_rng(_SEED))
    kept: Part | None = None
    failures = 0

    def relax(problem: ScaledProblem, order: int) -> Solution:
        return solve(problem, order, solver)

    def with_products(problem: ScaledProblem, order: int) -> Solution:
        return solve(problem.with_products(order), order, solver)

    for current in orders:
        part = _attempt(group, incumbents, current, relax)
        if (
            order is None
            and incumbents.feasible
            and not incumbents.runs_away
            and _may_gain_from_products(part)
        ):
            tighter = _attempt(group, incumbents, current, with_products)
            part = tighter if isinstance(tighter.verdict, Finding) else part
        if part.solution.status == "solved":
            kept = part
        failures = failures + 1 if part.solution.status in ("failed", "ill-posed") else 0
        if failures == _FAILURES_IN_A_ROW or isinstance(part.verdict, Finding) or _hopeless(part, incumbents):
            break
    if kept is None or part.solution.status == "infeasible":
        raise SemialgError(_failure(part, incumbents.runs_away))
    return kept


def _orders(group: Group, order: int | None, degree: int) -> list[int]:
    n, least = group.program.n, group.program.least_order
    if order is not None and order < least:
        raise SemialgError(
            f"order={order} is too low for polynomials of degree {group.program.degree}. "
            f"Use order={least} or more, or leave the order unset."
        )
    first = order or max(least, degree)
    check_size(n, first)
    further = {
        first + step
        for steps, size in AUTOMATIC_STEPS
        for step in range(1, steps + 1)
        if monomials.count(n, 2 * (first + step)) <= size and relaxation_fits(n, first + step)
    }
    return [first] if order else [first, *sorted(further)]


def _may_gain_from_products(part: Part) -> bool:
    """Where inequalities meet, as for min xy with x, y >= 0, the plain relaxation is exact at no order."""
    inexact = isinstance(part.verdict, Doubt) and part.verdict.inexact
    return inexact and bool(part.problem.products(part.order))


def _hopeless(part: Part, incumbents: Incumbents) -> bool:
    """Whether no higher order can help. Without constraints, all orders have the same bound."""
    if part.solution.status == "infeasible" or incumbents.runs_away:
        return True
    doubt = part.verdict
    return isinstance(doubt, Doubt) and (doubt.final or (doubt.inexact and is_unconstrained(part)))


def is_unconstrained(part: Part) -> bool:
    return not part.problem.degrees[1:].any()


def _attempt(group: Group, incumbents: Incumbents, order: int, relax: _Relax) -> Part:
    """Solve, and solve again whenever the solution leads to points that call for another frame."""
    for _ in range(_RESOLVES):
        problem = incumbents.problem
        solution = _credible(relax(problem, order), incumbents)
        if solution.status != "solved":
            doubt = Doubt(solution.status, inexact=solution.status != "failed")
            return Part(group, problem, order, solution, doubt, incumbents.unbounded)
        _follow(incumbents, problem, solution, order)
        attained = incumbents.ends.level <= solution.bound + tolerance(incumbents.ends, solution)
        agreed = incumbents.problem is problem and (
            not attained or _agrees_from_afar(incumbents, order, relax)
        )
        if incumbents.problem is problem:
            break
    solution = _credible(solution, incumbents) if incumbents.problem is problem else solution
    verdict: Finding | Doubt = Doubt("solving the relaxation at different scales gave different answers")
    if agreed and incumbents.problem is problem and solution.status == "solved":
        verdict = check(problem, solution, order, incumbents.ends, incumbents.found, incumbents.rng)
    return _challenged(Part(group, problem, order, solution, verdict, incumbents.unbounded))


def _challenged(part: Part) -> Part:
    """The part, without its finding if that leaves out a point which only another scale shows."""
    if not isinstance(part.verdict, Finding):
        return part
    other = rival(part.group.program, part.problem, part.verdict.witnesses, part.unbounded)
    if other is None:
        return part
    place = ", ".join(f"{v} = {c:.9g}" for v, c in zip(part.group.variables, other, strict=True))
    reason = f"the point {place} is at least as good as the others found, but on another scale"
    remedy = "Add constraints that keep to one scale at a time, and rescale the variables to it."
    return replace(part, verdict=Doubt(reason, final=True, remedy=remedy))


def _credible(solution: Solution, incumbents: Incumbents) -> Solution:
    """The solver's answer, unless a feasible point refutes it."""
    if solution.status == "infeasible" and incumbents.feasible:
        return Solution("failed", "it reports no solution, though a feasible point is known")
    if incumbents.runs_away:
        return Solution("unbounded", "local search runs off to infinity")
    if solution.status == "solved" and incumbents.ends.level < solution.bound - tolerance(
        incumbents.ends, solution
    ):
        return Solution("failed", "a feasible point lies below its bound")
    return solution


def _follow(incumbents: Incumbents, problem: ScaledProblem, solution: Solution, order: int) -> None:
    incumbents.offer(problem.frame.to_user(suggestions(solution, problem.n, order, incumbents.rng)))


def _agrees_from_afar(incumbents: Incumbents, order: int, relax: _Relax) -> bool:
    """Look for far minimizers, whose weight in a narrow frame would be below the solver's noise."""
    for frame in incumbents.wider_frames():
        wide = incumbents.program.scaled(frame)
        solution = relax(wide, order)
        if solution.status == "solved":
            _follow(incumbents, wide, solution, order)
            level = incumbents.problem.offset + incumbents.problem.unit * incumbents.ends.level
            if (level - wide.offset) / wide.unit > solution.bound + 1e-4:
                return False
    return True


def _failure(part: Part, runs_away: bool) -> str:
    subject = f"The relaxation of order {part.order} in {', '.join(map(str, part.group.variables))}"
    ball = "add a constraint that bounds the variables, such as a ball that holds the minimizers"
    if runs_away:
        return (
            f"{subject} is unbounded, and so is the problem, it appears: the objective keeps falling "
            "along feasible points that run off to infinity. Check its sign, or add the missing constraints."
        )
    messages = {
        "infeasible": "is infeasible, so no real point satisfies the constraints. Check their signs.",
        "unbounded": f"is unbounded, so it gives no lower bound. To get one, {ball}, or raise the order.",
        "ill-posed": "is ill-posed: its optimum is not attained or not finite, as when no sum of squares "
        f"bounds the objective from below. To mend that, {ball}.",
        "failed": f"could not be solved: the solver failed ({part.solution.detail}). Try another order, "
        f"rescale the variables, or {ball}.",
    }
    return f"{subject} {messages[part.solution.status]}"
