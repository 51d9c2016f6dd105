"""The task that applies a rule for tau to the first candidates, and says how good the resulting set is."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from math import ceil
from typing import TYPE_CHECKING, Any

import networkx as nx
import numpy as np

from semialg.algebra.arrays import Floats
from semialg.engine.tasks import Ref, add_task
from semialg.geometry import boxes
from semialg.geometry.points import farthest, quick_tree
from semialg.sampling.sampler import Draw, Sampler, draw, restrict
from semialg.support.guides import Guide, guide
from semialg.support.locate import Survey
from semialg.support.lumps import CLEAR_GAP
from semialg.support.shapes import CONFINED_DIMENSION, Refinement, Region, Sublevel
from semialg.support.threshold import (
    FEW_CANDIDATES,
    Candidates,
    Rule,
    as_rule,
    overhang,
    rough_bounds,
    sensitivity,
)
from semialg.workflow.analysis import FirstNodes

if TYPE_CHECKING:
    from semialg.optimization.routes import Relaxed
    from semialg.workflow.stages import Kept

# These bound the work: points that the set is compared with, and points that look past the window.
_TARGET_POINTS, _RIM_POINTS = 1 << 14, 4096
# Chosen, not derived: mass this near to the window's edge, as a share of its width, has spilled over; and a
# spill that covers this share of the candidates says nothing of tau.
_EDGE, _FILLED = 0.005, 0.75
_ROOM = 0.02  # a set that keeps this share of the width clear of a box's faces ends within it


@dataclass(frozen=True, eq=False)
class Threshold:
    """The chosen tau. `error` estimates the Hausdorff distance from {kappa <= tau} to the support."""

    tau: float
    sensitivity: float
    error: float
    notes: tuple[str, ...]


def add_threshold(
    graph: nx.DiGraph,
    stated: Any,
    analysis: FirstNodes,
    window: Ref,
    refined: Ref | None,
    chunks: Sequence[Ref],
    values: Sequence[Ref],
    chunk_size: int,
) -> Ref:
    rule = as_rule(stated)
    first = ceil(rule._candidates_read / chunk_size)
    guides = analysis.survey, window, analysis.refinement, analysis.relaxed, refined
    return add_task(graph, "threshold", threshold, rule, *guides, *chunks[:first], *values[:first])


def threshold(
    rule: Rule,
    survey: Survey,
    window: Sampler,
    refinement: Refinement | None,
    relaxed: "Relaxed | None",
    refined: "Kept | None",
    *first_chunks: Any,
) -> Threshold:
    """Apply the rule to the `first_chunks`, which are followed by their values of kappa."""
    half, basis = len(first_chunks) // 2, survey.carrier.basis
    points = np.vstack([chunk.points for chunk in first_chunks[:half]])
    values = np.concatenate(first_chunks[half:])
    feasible = None
    if relaxed is not None:
        from semialg.optimization import minimizers

        feasible = partial(minimizers.feasible, relaxed)
    region = refinement.region if refinement else None
    spread = points[:0] if refined is None else refined.points[:_TARGET_POINTS]
    wide, drawn = _around_support(survey, region, window, first_chunks[:half])
    estimate = guide(survey.carrier, region, wide, drawn, spread)
    bounds = _bounds(survey, refinement, estimate, wide, drawn)
    is_clear_curve = window.dimension == 1 and survey.carrier.gap > CLEAR_GAP
    # The survey's threshold is exact for a finite carrier.
    tau = rule._tau(
        Candidates(
            points,
            values,
            survey.tau,
            estimate if survey.sampler.dimension else None,
            feasible,
            bounds,
            is_clear_curve,
        )
    )
    few, few_values = points[:FEW_CANDIDATES], values[:FEW_CANDIDATES]
    notes = []
    if values.min() > tau:
        notes.append(f"No candidate is accepted: the least kappa is {values.min():.4g}. Raise the threshold.")
    is_cut = _is_cut(Sublevel(basis, tau, window), few[few_values <= tau], survey.sampler.box)
    if is_cut:
        notes.append(
            "The window cuts the set {kappa <= tau}, so the points show only part of it. Give a larger box."
        )
    error = estimate.distance(tau) + estimate.error if estimate else np.inf
    # A solver's mean and variance say little of how far its measure reaches.
    is_open = survey.carrier.may_be_a_solvers and survey.carrier.degree == 1 and window.dimension > 0
    if region is None and (is_open or (survey.carrier.doubt and not survey.carrier.generators)):
        error = np.inf
    elif is_cut and boxes.inside(window.box, survey.sampler.box.T).all():
        error = max(error, _overflow(Sublevel(basis, tau, window), few[few_values <= tau]))
    if region is None and window.dimension >= CONFINED_DIMENSION and values.max() > tau:
        error = max(error, overhang(survey.carrier, few[few_values <= tau]))
    error = max(error, window.stated.excess if window.stated else 0)
    return Threshold(tau, sensitivity(few, few_values, tau), error, tuple(notes))


def _bounds(
    survey: Survey, refinement: Refinement | None, estimate: Guide | None, window: Sampler, drawn: Draw
) -> tuple[float, float]:
    """Bounds on the automatic threshold, where the greatest entropy cannot be trusted with it."""
    carrier = survey.carrier
    if window.dimension < 1 or (refinement and refinement.region):
        return 0.0, np.inf
    if carrier.measurement.feet is not None or (
        carrier.moments.sample and window.dimension >= CONFINED_DIMENSION
    ):
        return survey.tau, survey.tau
    is_smooth = refinement.is_vague if refinement else carrier.measurement.shows_noise
    # Entropy pushes mass that is heavy at the ends as far out as the window lets it.
    spills = (
        estimate
        and not window.stated
        and not boxes.inside(boxes.padded(window.box, -_EDGE), estimate.target).all()
    )
    if (
        is_smooth
        or carrier.moments.sample
        or not (carrier.may_be_a_solvers or (spills and carrier.generators))
    ):
        return 0.0, survey.tau if spills else np.inf
    low, high = rough_bounds(carrier, drawn, survey.atoms)
    return low, low if spills and estimate and estimate.within.mean() > _FILLED else high


def _around_support(
    survey: Survey, region: Region | None, window: Sampler, chunks: Sequence[Draw]
) -> tuple[Sampler, Draw]:
    """The window and its first candidates; or a wider one and none, if a box hides some of the support."""
    columns = zip(*((chunk.points, chunk.dimensions, chunk.weights) for chunk in chunks), strict=True)
    box = survey.sampler.box if region is None else region.sampler.box
    if boxes.inside(boxes.padded(window.box, 1e-9), box.T).all():
        points, dimensions, weights = (np.concatenate(column)[:FEW_CANDIDATES] for column in columns)
        return window, Draw(points, dimensions, weights)
    wider = restrict(survey.sampler, boxes.hull(survey.sampler.box, box))
    return wider, draw(wider, _TARGET_POINTS, 0)


def _overflow(shape: Sublevel, accepted: Floats) -> float:
    """How far the set goes past the accepted points; inf if it leaves a window of three times the size."""
    wider = restrict(shape.sampler, boxes.padded(shape.sampler.box, 1.0))
    points = draw(wider, _RIM_POINTS, 0).points
    points = points[shape.within_walls(points)]
    is_held = len(accepted) and boxes.inside(boxes.padded(wider.box, -_ROOM), points).all()
    return farthest(quick_tree(accepted), points) if is_held else np.inf


def _is_cut(shape: Sublevel, accepted: Floats, support_box: Floats) -> bool:
    """Whether the set goes on past the window. If that holds the support with room to spare, it does not."""
    box = shape.sampler.box
    if boxes.inside(box, support_box.T).all() and boxes.inside(boxes.padded(box, -_ROOM), accepted).all():
        return False
    wider = restrict(shape.sampler, boxes.padded(boxes.hull(box, support_box), 0.05))
    points = draw(wider, _RIM_POINTS, 0).points
    return bool(shape.within_walls(points[~boxes.inside(boxes.padded(box, 1e-9), points)]).any())
