"""The tasks that draw candidates, accept them, and fill the refined set."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from semialg.algebra.arrays import Floats
from semialg.errors import SemialgError
from semialg.geometry import boxes
from semialg.geometry.points import quick_tree
from semialg.geometry.projection import project
from semialg.sampling.sampler import Draw, Sampler, draw, keep_to, restrict
from semialg.support.components import Partition, partition
from semialg.support.locate import Survey, core_box, holding
from semialg.support.shapes import Refinement, Sublevel, fill, to_walls
from semialg.workflow.thresholding import Threshold

if TYPE_CHECKING:
    from semialg.optimization.routes import Relaxed

_HALVINGS = 8  # of the way from a minimizer to a point that breaks a constraint


@dataclass(frozen=True, eq=False)
class Kept:
    """Points of a recovered set; `radius` is their covering radius, if they are a net."""

    points: Floats
    lost: int = 0
    roots: int = 0
    radius: float | None = None


def window(survey: Survey, refinement: Refinement | None, box: Floats | None, tau: float | None) -> Sampler:
    """The sampler of the candidates. Only in many variables is it told a stated threshold."""
    sampler = survey.sampler if tau is None else holding(survey, tau)
    if survey.sampler.stated is not None and sampler.stated is None:
        sampler = keep_to(sampler, survey.sampler.stated)
    if box is None:
        box = sampler.box
        if refinement is not None and refinement.region is not None:
            box, sampler = boxes.hull(core_box(survey), refinement.region.sampler.box), sampler.free
    sampler = sampler if np.array_equal(box, sampler.box) else restrict(sampler, box)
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


def accept(chunk: Draw, values: Floats, cut: Threshold) -> Kept:
    return Kept(np.compress(values <= cut.tau, chunk.points, axis=0), chunk.lost, chunk.roots)


def made_feasible(
    kept: Kept,
    relaxed: "Relaxed",
    survey: Survey,
    cut: Threshold,
    refinement: Refinement | None,
    minimizers: Kept | None = None,
) -> Kept:
    """Points that break a constraint of the problem move to the edge of its minimizers, or are left out."""
    from semialg.optimization.minimizers import meet_constraints

    points, is_kept = kept.points.copy(), meet_constraints(relaxed, kept.points)
    if refinement and refinement.region and minimizers and len(minimizers.points) and not is_kept.all():
        outer, region = points[~is_kept], refinement.region
        inner = minimizers.points[quick_tree(minimizers.points).query(outer, eps=0.1)[1]]
        points[~is_kept] = edge = to_walls(region, inner, project(region.variety, outer), _HALVINGS)
        is_member = survey.carrier.variety.contains(edge) & (survey.carrier.basis.kappa(edge) <= cut.tau)
        is_kept[~is_kept] = is_member & meet_constraints(relaxed, edge) & bool(region.sampler.dimension)
    return replace(kept, points=points[is_kept])


def accept_net(survey: Survey, sampler: Sampler, cut: Threshold, delta: float, seed: int) -> Kept:
    """A delta-net of {kappa <= tau}, in place of the accepted candidates."""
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
    """A chunk of points of the refined set, or a net of it; minimizers are then polished on their problem."""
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
    if relaxed is not None and not relaxed.doubt:
        from semialg.optimization import minimizers

        points = points if delta else minimizers.respread(relaxed, region, points, own_seed)
        points = minimizers.polish(relaxed, region, points)
        if (stated := region.sampler.stated) is not None:
            polished, kept = stated.admit_isolated(points)
            points = polished[kept]
    return Kept(points, radius=radius)
