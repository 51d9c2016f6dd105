"""The functions at the nodes of the task graph. Only the first two are ever handed a source."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from semialg.algebra.arrays import Floats
from semialg.algebra.expressions.symbols import Variables
from semialg.algebra.moments import MomentSequence
from semialg.algorithm import Choice, choose_degree
from semialg.carrier.carrier import Carrier, find_carrier
from semialg.errors import SemialgError
from semialg.geometry import boxes
from semialg.sampling.sampler import Draw, Sampler, draw, restrict
from semialg.sources.moments import Moments
from semialg.sources.source import Source
from semialg.support import locate
from semialg.support.components import Partition, partition
from semialg.support.locate import Survey
from semialg.support.shapes import Refinement, Sublevel, fill
from semialg.support.threshold import Quantile, automatic_tau, largest_feasible, sensitivity

if TYPE_CHECKING:
    from semialg.optimization.minimizers import Relaxed

Rule = float | str | Quantile

AUTO_CANDIDATES = 1 << 16
_TARGET_POINTS = 1 << 14
_RIM_POINTS = 4096


@dataclass(frozen=True, eq=False)
class Given:
    """Moments up to twice `degree`, and how they were obtained."""

    sequence: MomentSequence
    degree: int
    method: str
    notes: tuple[str, ...] = ()
    choice: Choice | None = None


@dataclass(frozen=True, eq=False)
class Threshold:
    tau: float
    sensitivity: float
    notes: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class Kept:
    """Points of a recovered set; `radius` is their covering radius, if they are a net."""

    points: Floats
    lost: int = 0
    roots: int = 0
    radius: float | None = None


def moments(source: Source, degree: int) -> Given:
    computed = source.moments(2 * degree)
    return Given(computed._sequence, degree, computed.method)


def moments_of_chosen_degree(source: Source, rank: float | None, refined: bool, slicer: str) -> Given:
    known: list[Moments] = []

    def up_to(degree: int) -> MomentSequence:
        if not known or known[-1].degree < degree:
            known.append(source.moments(degree))
        return known[-1]._sequence.truncated(degree)

    choice = choose_degree(up_to, source.variables, rank, refined, slicer)
    return Given(up_to(2 * choice.degree), choice.degree, known[-1].method, (choice.reason,), choice)


def pseudo_moments(relaxed: "Relaxed") -> Given:
    return Given(
        relaxed.moments, relaxed.degree, f"moment relaxation of order {relaxed.order}", relaxed.notes
    )


def chosen_carrier(given: Given) -> Carrier:
    """This and the next two hand on what choosing the degree has already computed."""
    assert given.choice is not None
    return given.choice.carrier


def chosen_survey(given: Given, _: Carrier) -> Survey:
    assert given.choice is not None
    return given.choice.survey


def chosen_refinement(given: Given) -> Refinement:
    assert given.choice is not None
    return given.choice.refinement


def carrier(given: Given, rank: float | None) -> Carrier:
    return find_carrier(given.sequence, given.degree, rank)


def trusted_carrier(given: Given, rank: float | None) -> Carrier:
    """At the highest degree of the given moments that a solver has not inflated."""
    found, reason = carrier(given, rank), "the highest that the given moments allow"
    while found.inflated and rank is None:
        reason = "the higher moments look inflated, as a relaxation's often are"
        found = find_carrier(given.sequence, found.degree - 1)
    return replace(found, notes=(*found.notes, f"Degree {found.degree} was chosen: {reason}."))


def survey_carrier(found: Carrier, slicer: str) -> Survey:
    return locate.survey(found, slicer=slicer)


def refine_by_problem(relaxed: "Relaxed", survey: Survey, variables: Variables) -> Refinement:
    from semialg.optimization import minimizers

    return minimizers.minimizer_region(relaxed, survey.carrier, survey, variables, 0)


def window(survey: Survey, refinement: Refinement | None, box: Floats | None) -> Sampler:
    """The sampler of the candidates. It does not depend on the threshold, so a new one reuses them."""
    if box is None:
        box = survey.sampler.box
        if refinement is not None and refinement.region is not None:
            box = boxes.hull(box, refinement.region.sampler.box)
    sampler = survey.sampler if np.array_equal(box, survey.sampler.box) else restrict(survey.sampler, box)
    if sampler.dimension < 0:
        sides = ", ".join(f"({low:.4g}, {high:.4g})" for low, high in survey.sampler.box)
        raise SemialgError(
            f"The box misses the carrier. The support lies within [{sides}]; or leave box unset."
        )
    return sampler


def sample(sampler: Sampler, size: int, count: int, seed: int, chunk: int) -> Draw:
    """The first `count` points of a chunk; all chunks are drawn at one `size`, to continue one sequence."""
    drawn, kept = draw(sampler, size, seed, chunk), slice(count if sampler.dimension > 0 else None)
    return replace(
        drawn, points=drawn.points[kept], dimensions=drawn.dimensions[kept], weights=drawn.weights[kept]
    )


def kappa(survey: Survey, chunk: Draw) -> Floats:
    return survey.carrier.basis.kappa(chunk.points)


def threshold(
    rule: Rule,
    survey: Survey,
    sampler: Sampler,
    reference: "Refinement | Relaxed | None",
    refined: Kept | None,
    *first_chunks: Any,
) -> Threshold:
    """`first_chunks` are followed by their values of kappa: the only candidates that a rule looks at."""
    half = len(first_chunks) // 2
    points, values = (
        np.vstack([chunk.points for chunk in first_chunks[:half]]),
        np.concatenate(first_chunks[half:]),
    )
    few, few_values = points[:AUTO_CANDIDATES], values[:AUTO_CANDIDATES]
    if isinstance(rule, Quantile):
        tau = float(np.quantile(values, rule.q, method="inverted_cdf"))
    elif not isinstance(rule, str):
        tau = rule
    elif reference is None or isinstance(reference, Refinement):
        target = few[:0] if refined is None else refined.points[:_TARGET_POINTS]
        tau = automatic_tau(
            survey.carrier.basis, survey.tau, reference.region if reference else None, sampler, few, target
        )[0]
    else:
        from semialg.optimization import minimizers

        tau = largest_feasible(values, minimizers.feasible(reference, points))
    notes = []
    if values.min() > tau:
        notes.append(f"No candidate is accepted: the least kappa is {values.min():.4g}. Raise the threshold.")
    if _is_cut(Sublevel(survey.carrier.basis, tau, sampler), few[few_values <= tau], survey.sampler.box):
        notes.append(
            "The window cuts the set {kappa <= tau}, so the points show only part of it. Give a larger box."
        )
    return Threshold(tau, sensitivity(few, few_values, tau), tuple(notes))


def _is_cut(shape: Sublevel, accepted: Floats, support_box: Floats) -> bool:
    """Look beyond the window, unless it holds the support and the accepted points keep clear of its sides."""
    box = shape.sampler.box
    if boxes.inside(box, support_box.T).all() and boxes.inside(boxes.padded(box, -0.02), accepted).all():
        return False
    wider = restrict(shape.sampler, boxes.padded(boxes.hull(box, support_box), 0.05))
    points = draw(wider, _RIM_POINTS, 0).points
    return bool(shape.within_walls(points[~boxes.inside(boxes.padded(box, 1e-9), points)]).any())


def accept(chunk: Draw, values: Floats, cut: Threshold) -> Kept:
    return Kept(np.compress(values <= cut.tau, chunk.points, axis=0), chunk.lost, chunk.roots)


def accept_net(survey: Survey, sampler: Sampler, cut: Threshold, delta: float, seed: int) -> Kept:
    from semialg.support.nets import net

    found = net(Sublevel(survey.carrier.basis, cut.tau, sampler), delta, seed)
    return Kept(found.points, radius=found.radius)


def accepted_components(survey: Survey, sampler: Sampler, cut: Threshold, *chunks: Draw) -> Partition:
    return partition(Sublevel(survey.carrier.basis, cut.tau, sampler), chunks)


def refined_components(refinement: Refinement, *chunks: Draw) -> Partition | None:
    return None if refinement.region is None else partition(refinement.region, chunks)


def refined_points(
    refinement: Refinement,
    relaxed: "Relaxed | None",
    count: int,
    delta: float | None,
    seed: int,
    chunk: int,
    *at_hand: Draw,
) -> Kept | None:
    if (region := refinement.region) is None:
        return None
    radius = None
    if delta is None:
        own_seed = int(np.random.SeedSequence([seed, chunk]).generate_state(1)[0])
        points = fill(region, count, own_seed, chunk == 0, at_hand)
    else:
        from semialg.support.nets import net

        found = net(region, delta, seed)
        points, radius = found.points, found.radius
    if relaxed is not None:
        from semialg.optimization import minimizers

        points = minimizers.polish(relaxed, region, points)
    return Kept(points, radius=radius)
