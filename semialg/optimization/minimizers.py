"""The stages of a recipe whose source is an optimization problem."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from semialg.algebra.arrays import Floats, Mask
from semialg.algebra.expressions.symbols import Variables
from semialg.algebra.moments import MomentSequence
from semialg.optimization.groups import Group
from semialg.optimization.hierarchy import Part, is_unconstrained
from semialg.optimization.joint_moments import pseudo_moments, solve_groups
from semialg.optimization.local_descent import descend
from semialg.optimization.multistart import distances, scatter
from semialg.optimization.region import confirmed, cut, refusal
from semialg.optimization.verification import Doubt, Finding
from semialg.sampling.sampler import draw
from semialg.support.shapes import Refinement, Region

if TYPE_CHECKING:
    from semialg.carrier.carrier import Carrier
    from semialg.support.locate import Survey

_CROSS_CHECK_POINTS = 200


@dataclass(frozen=True, eq=False)
class Relaxed:
    """A solved relaxation: `moments` run to twice `degree`, and `order` is the highest over the groups."""

    moments: MomentSequence
    degree: int
    order: int
    bound: float
    notes: tuple[str, ...]
    parts: tuple[Part, ...]
    box: Floats | None
    automatic: bool


def relax(
    groups: Sequence[Group], asked: int | None, solver: str, degree: int | None, box: Floats | None
) -> Relaxed:
    """Solve and check each group. The box is no constraint: it only limits the points that are returned."""
    parts, degree = solve_groups(groups, asked, degree, solver)
    order = max(part.order for part in parts)
    notes = []
    if len(parts) > 1:
        notes.append(f"The problem splits into {len(parts)} independent groups of variables, solved apart.")
    if asked is None:
        notes.append(f"The relaxation of order {order} was used.")
    if any(isinstance(part.verdict, Finding) and part.needed_degree > degree for part in parts):
        notes.append(
            f"The pseudo-moments end at degree {2 * degree}, so the carrier and kappa miss an equation of "
            "the minimizers; the refined set does not depend on them."
        )
    window = None if box is None else np.array(box, dtype=float)
    bound = float(sum(part.bound for part in parts))
    moments = pseudo_moments(parts, 2 * degree)
    return Relaxed(moments, degree, order, bound, tuple(notes), parts, window, asked is None)


def minimizer_region(
    relaxed: Relaxed, carrier: "Carrier", survey: "Survey", variables: Variables, seed: int
) -> Refinement:
    """The set of minimizers if every group passed its check and a fresh search from the carrier agrees."""
    starts = draw(survey.sampler, _CROSS_CHECK_POINTS, seed).points if survey.sampler.dimension >= 0 else None
    findings, rng = [], np.random.default_rng(seed)
    for part in relaxed.parts:
        verdict = part.verdict
        if isinstance(verdict, Finding) and _is_refuted(part, verdict, starts, rng):
            verdict = Doubt("a second search found a minimizer that the first had missed")
        if isinstance(verdict, Doubt):
            remedy = verdict.remedy or _remedy(part, verdict, relaxed.automatic)
            return refusal(f"at order {part.order}, {verdict.reason}", remedy)
        findings.append(verdict)
    refinement = cut(relaxed.parts, findings, variables, relaxed.box, seed)
    if refinement.region is None:
        return refinement
    return Refinement(refinement.region, (*refinement.notes, *_check_notes(relaxed.parts, findings)))


def polish(relaxed: Relaxed, region: Region, points: Floats) -> Floats:
    """The points, each feasible and attaining the bound; one that cannot be made so is dropped."""
    return confirmed(relaxed.parts, region, points)


def feasible(relaxed: Relaxed, points: Floats) -> Mask:
    """Which points of the carrier satisfy the constraints, to within what the solver's noise can move it."""
    mask = np.ones(len(points), dtype=bool)
    room = 3 * np.sqrt(relaxed.moments.noise[0])
    for part in relaxed.parts:
        problem = part.problem
        values = problem.polynomials(problem.frame.to_local(points[:, part.group.axes]))
        mask &= np.all(problem.violations(values) <= room, axis=1)
    return mask


def _is_refuted(part: Part, finding: Finding, starts: Floats | None, rng: np.random.Generator) -> bool:
    """Whether local search from these starts, and random ones, ends lower than the finding or beside it."""
    problem = part.problem
    local = scatter(problem.n, 1, rng)
    if starts is not None:
        local = np.vstack([local, problem.frame.to_local(starts[:, part.group.axes])])
    ends = descend(problem, local, known=finding.witnesses.atoms)
    if ends.level < finding.level - finding.spread - 1e-9:
        return True
    ties = ends[ends.settled & (ends.values - ends.errors <= finding.level)]
    ties = ties[distances(ties.points, finding.witnesses.beaten) > 1e-5]
    if len(finding.witnesses.loose):
        return bool(np.any(finding.ideal.variety.residual(ties.points) > 0.02))
    return bool(np.any(distances(ties.points, finding.witnesses.atoms) > np.where(ties.sharp, 1e-5, 0.05)))


def _remedy(part: Part, doubt: Doubt, automatic: bool) -> str:
    ball = "a constraint that bounds the variables, such as a ball that holds the minimizers"
    if doubt.inexact and is_unconstrained(part):
        return f"Without constraints no higher order gives a better bound. Add {ball}."
    if doubt.final:
        return f"A higher order is unlikely to help. Simplify the constraints, or add {ball}."
    if automatic:
        return f"That is as far as the order is raised unasked. Try order={part.order + 1}, or add {ball}."
    return f"Try order={part.order + 1}, leave the order unset, or add {ball}."


def _check_notes(parts: tuple[Part, ...], findings: list[Finding]) -> list[str]:
    within = sum(
        part.problem.unit * (abs(finding.level - part.solution.bound) + finding.spread + 1e-11)
        for part, finding in zip(parts, findings, strict=True)
        if part.problem.degrees[0]
    )
    attains = f" and attains the bound to within {2 * within:.1g}" if within else ""
    notes = [f"Each refined point is feasible{attains}. That there are no others is supported, not proved."]
    if count := sum(len(finding.runners_up) for finding in findings):
        notes.append(
            f"Left out: {count} local minimizer(s) worse than the minimum by less than the relaxation can "
            "resolve. If they should tie, give the coefficients as exact rationals."
        )
    return notes
