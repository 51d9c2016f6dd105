"""The stages that follow the relaxation in a recipe whose source is an optimization problem."""

import numpy as np

from semialg.algebra.arrays import Floats, Mask
from semialg.algebra.frame import Frame
from semialg.algebra.polynomials import Polynomials, Variety
from semialg.carrier.carrier import Carrier
from semialg.geometry.thinning import spread
from semialg.optimization.exact_comparison import drain_into_atoms
from semialg.optimization.hierarchy import Part
from semialg.optimization.local_descent import descend
from semialg.optimization.multistart import BESIDE, NEAR, distances, scatter
from semialg.optimization.region import confirmed, cut, listing, refusal
from semialg.optimization.routes import Relaxed
from semialg.optimization.sparse.hull import Hull
from semialg.optimization.verification import UNEXPLAINED, Doubt
from semialg.sampling.sampler import draw, restrict
from semialg.support.locate import Survey
from semialg.support.shapes import Refinement, Region, gather
from semialg.support.threshold import HEADROOM

# A second search starts from so many points of the carrier, and refutes the first if it ends this much lower.
_CROSS_CHECK_POINTS, _LOWER = 200, 1e-9
# What the errors of a checked carrier leave of a scaled equality.
_ROUNDED_VIOLATION = 1e-7
# The window around listed atoms, in a frame in which they span [-1, 1].
_LISTED_WINDOW = 1.2
# Lifted points are thinned from a pool this many times larger, by their distances in a random projection.
_SURPLUS, _MAX_POOL, _SHADOW_DIMENSION, _BATCH = 64, 1 << 18, 12, 4096


def minimizer_region(relaxed: Relaxed, survey: Survey, seed: int) -> Refinement:
    """The set of minimizers if every group passed its check and a fresh search from the carrier agrees."""
    if relaxed.doubt:
        return Refinement(None, (relaxed.doubt,))
    if relaxed.is_listed:
        return Refinement(_listed_region(relaxed, survey), _check_notes(relaxed))
    starts = draw(survey.sampler, _CROSS_CHECK_POINTS, seed).points if survey.sampler.dimension >= 0 else None
    rng = np.random.default_rng(seed)
    if any(_is_refuted(part, starts, rng) for part in relaxed.parts):
        reason = f"at order {relaxed.order}, a second search found a minimizer that the first had missed"
        return refusal(reason, "Add a ball that holds the minimizers, or give a higher order.")
    refinement = cut(relaxed.parts, relaxed.variables, relaxed.box, seed)
    if refinement.region is None:
        return refinement
    return Refinement(refinement.region, (*refinement.notes, *_check_notes(relaxed)))


def listed_survey(relaxed: Relaxed, carrier: Carrier) -> Survey:
    """The survey of a sparse problem's atoms, which are known and need not be solved for."""
    assert relaxed.reduction is not None and relaxed.reduction.atoms is not None
    atoms, frame = relaxed.reduction.atoms[:, relaxed.reduction.graph.free], relaxed.moments.frame
    window = frame.to_user(np.outer([-_LISTED_WINDOW, _LISTED_WINDOW], np.ones(frame.n))).T
    tau = HEADROOM * float(carrier.basis.kappa(atoms).max())
    # A point that failed the check is no atom of anything.
    weighed = atoms[:0] if relaxed.doubt else atoms
    weights = np.full(len(weighed), 1 / len(atoms))
    return Survey(carrier, listing(carrier.variety, window, atoms), tau, weighed, weights, None, ())


def _listed_region(relaxed: Relaxed, survey: Survey) -> Region:
    """The atoms as a region with no equations, since those come with the reduction."""
    frame = Frame.of(relaxed.moments.frame.center, max(relaxed.moments.frame.scale))
    nothing = Polynomials.from_sympy([], relaxed.variables, frame)
    sampler = survey.sampler if relaxed.box is None else restrict(survey.sampler, relaxed.box)
    return Region((), (), Variety(nothing), nothing, 0.0, sampler, relaxed.within, 0.0)


def respread(relaxed: Relaxed, region: Region, points: Floats, seed: int) -> Floats:
    """As many points of the region, spread evenly in all variables where a recurrence stretches it."""
    reduction, count = relaxed.reduction, len(points)
    if reduction is None or isinstance(reduction.graph, Hull) or region.sampler.dimension < 1 or not count:
        return points
    pool = gather(region, min(_SURPLUS * count, _MAX_POOL), seed).points
    pool = np.vstack([points, pool])
    shadow = np.random.default_rng(seed).normal(size=(len(reduction.variables), _SHADOW_DIMENSION))
    batches = np.array_split(pool, 1 + len(pool) // _BATCH)
    shadows = np.vstack([reduction.lift(batch) @ shadow for batch in batches])
    return pool[spread(np.nan_to_num(shadows), count)]


def polish(relaxed: Relaxed, region: Region, points: Floats) -> Floats:
    """The points, each feasible and attaining the bound; one that cannot be made so is dropped."""
    return confirmed(relaxed.parts, region, points)


def feasible(relaxed: Relaxed, points: Floats) -> Mask:
    """Which points of the carrier satisfy the constraints, to within what the solver's noise can move it."""
    return meet_constraints(relaxed, points, 3 * np.sqrt(relaxed.moments.noise[0]))


def meet_constraints(relaxed: Relaxed, points: Floats, room: float = _ROUNDED_VIOLATION) -> Mask:
    """Which points satisfy the constraints, to within this room in scaled units."""
    # Listed points are feasible, unless none was found and the mean of the pseudo-moments stands in.
    mask = np.full(len(points), not (relaxed.is_listed and relaxed.point is None))
    for part in relaxed.parts:
        problem = part.problem
        values = problem.polynomials(problem.frame.to_local(points[:, part.group.axes]))
        mask &= np.all(problem.violations(values) <= room, axis=1)
    return mask


def are_all_feasible_points(relaxed: Relaxed) -> bool:
    """Whether the objective is constant, and no part of the feasible set was found too thin to sample."""
    is_thin = any(isinstance(part.verdict, Doubt) and part.verdict.final for part in relaxed.parts)
    return not (is_thin or any(part.problem.degrees[0] for part in relaxed.parts))


def _is_refuted(part: Part, starts: Floats | None, rng: np.random.Generator) -> bool:
    """Whether local search from these starts, and random ones, ends lower than the finding or beside it."""
    problem, finding = part.problem, part.finding
    local = scatter(problem.n, 1, rng)
    if starts is not None:
        local = np.vstack([local, problem.frame.to_local(starts[:, part.group.axes])])
    ends = descend(problem, local, known=finding.minimizers.atoms)
    if ends.level < finding.level - finding.level_error - _LOWER:
        return True
    ties = ends[ends.settled].reaching(finding.level)
    ties = ties[distances(ties.points, finding.minimizers.beaten) > BESIDE]
    if len(finding.minimizers.loose):
        return bool(np.any(finding.ideal.variety.residual(ties.points) > 2 * UNEXPLAINED))
    atoms = finding.minimizers.atoms
    apart = ties[distances(ties.points, atoms) > np.where(ties.sharp, BESIDE, NEAR)]
    return bool(apart.sharp.any()) or not drain_into_atoms(part.group.original, problem, apart.points, atoms)


def _check_notes(relaxed: Relaxed) -> tuple[str, ...]:
    attains = f" and attains the bound to within {2 * relaxed.within:.1g}" if relaxed.within else ""
    notes = [f"Each refined point is feasible{attains}. That there are no others is supported, not proved."]
    if count := relaxed.runners_up:
        notes.append(
            f"Left out: {count} local minimizer(s) worse than the minimum by less than the relaxation can "
            "resolve. If they should tie, give the coefficients as exact rationals."
        )
    return tuple(notes)
