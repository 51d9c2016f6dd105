"""A recipe's tasks, as nodes of a networkx graph."""

from dataclasses import dataclass
from functools import partial
from math import ceil
from typing import TYPE_CHECKING, Any

import networkx as nx
import numpy as np

from semialg import limits
from semialg.boundary.refine import refine
from semialg.engine.tasks import Ref, add_task
from semialg.errors import SemialgError
from semialg.sources.source import Source
from semialg.support.shapes import MAX_THINNED
from semialg.support.threshold import Quantile
from semialg.workflow import assembly, stages

if TYPE_CHECKING:
    from semialg.workflow.recipe import Recipe

DEFAULT_SAMPLES = 20_000
# Quantiles and feasibility are exact up to this many candidates, and judged on that many beyond.
THRESHOLD_CANDIDATES = 1 << 20
_CHUNK_SIZES = 1 << 14, 1 << 17
_CHUNKS = 16


@dataclass(frozen=True)
class Plan:
    """The keys of the nodes that a client asks for. `shared` are the inputs common to all chunks."""

    result: str
    summary: str
    shared: tuple[str, ...]
    accepted: tuple[str, ...]
    refined: tuple[str, ...]


def is_problem(source: Source) -> bool:
    return hasattr(source, "objective")


def add_recipe(graph: nx.DiGraph, recipe: "Recipe") -> Plan:
    task = partial(add_task, graph)
    box = None if recipe.box is None else np.array(recipe.box)
    relaxed, given, survey, refinement = _add_analysis(graph, recipe, box)
    # Waiting for the refined set lets it widen the window; a large run does better to sample meanwhile.
    waits = box is None and (relaxed is not None or recipe.samples <= MAX_THINNED)
    window = task("window", stages.window, survey, refinement if waits else None, box)

    counts = _chunk_counts(recipe.samples if recipe.delta is None else DEFAULT_SAMPLES)
    chunks = [
        task("sample", stages.sample, window, counts[0], n, recipe.seed, i) for i, n in enumerate(counts)
    ]
    values = [task("kappa", stages.kappa, survey, chunk) for chunk in chunks]
    refined, refined_parts = [], None
    if refinement is not None:
        # The candidates serve again if they cover the refined set and lie on its very equations.
        at_hand = chunks if box is None and relaxed is None and sum(counts) <= MAX_THINNED else []
        for i, count in enumerate(_chunk_counts(sum(counts), 2 * MAX_THINNED)):
            wish = (count, recipe.delta, recipe.seed, i)
            refined.append(task("fill", stages.refined_points, refinement, relaxed, *wish, *at_hand))
        refined_parts = task("components", stages.refined_components, refinement, *at_hand)

    rule, reference, target = recipe.threshold, None, None
    if rule == "feasible":
        reference = relaxed
    elif rule == "auto" and refined:
        reference, target = refinement, refined[0] if recipe.delta is None else None
    exact = isinstance(rule, Quantile) or rule == "feasible"
    first_chunks = ceil((THRESHOLD_CANDIDATES if exact else stages.AUTO_CANDIDATES) / counts[0])
    cut = task(
        "threshold",
        stages.threshold,
        rule,
        survey,
        window,
        reference,
        target,
        *chunks[:first_chunks],
        *values[:first_chunks],
    )
    if recipe.delta is None:
        accepted = [task("accept", stages.accept, *pair, cut) for pair in zip(chunks, values, strict=True)]
    else:
        accepted = [task("accept", stages.accept_net, survey, window, cut, recipe.delta, recipe.seed)]
    parts = task("components", stages.accepted_components, survey, window, cut, *chunks[:2])
    facts = (given, relaxed, survey, refinement, window, cut, parts, refined_parts, chunks[0], values[0])
    summary = task("summary", assembly.summary, recipe.source.variables, *facts)
    points = (*chunks, *values, *accepted, *refined)
    result = task("result", assembly.result, summary, len(chunks), len(accepted), *points)
    shared = [ref for ref in (relaxed, survey, refinement, window, cut) if ref is not None]
    return Plan(result.key, summary.key, _keys(shared), _keys(accepted), _keys(refined))


def _add_analysis(graph: nx.DiGraph, recipe: "Recipe", box: Any) -> tuple[Ref | None, Ref, Ref, Ref | None]:
    """The relaxation, moments, survey and refinement nodes."""
    task = partial(add_task, graph)
    source, degree, relaxed, reader = recipe.source, recipe.degree, None, stages.carrier
    if is_problem(source):
        from semialg.optimization import minimizers

        relaxed = task("relaxation", minimizers.relax, source, degree, box)
        given = task("moments", stages.pseudo_moments, relaxed)
    elif degree is not None:
        given = task("moments", stages.moments, source, degree)
    elif source._highest_degree is not None:
        given, reader = (
            task("moments", stages.moments, source, _degree_allowed(source)),
            stages.trusted_carrier,
        )
    else:
        given = task(
            "moments", stages.moments_of_chosen_degree, source, recipe.rank, recipe.refine, recipe.slicer
        )
        survey = task("survey", stages.chosen_survey, given, task("carrier", stages.chosen_carrier, given))
        return None, given, survey, task("refine", stages.chosen_refinement, given) if recipe.refine else None
    survey = task("survey", stages.survey_carrier, task("carrier", reader, given, recipe.rank), recipe.slicer)
    if not recipe.refine:
        return relaxed, given, survey, None
    if relaxed is None:
        return None, given, survey, task("refine", refine, survey, source.variables)
    return relaxed, given, survey, task("refine", stages.refine_by_problem, relaxed, survey, source.variables)


def _degree_allowed(source: Source) -> int:
    highest = source._highest_degree or 0
    if highest < 2:
        raise SemialgError(
            f"The moments of degree 2 are missing: these end at degree {highest}. Supply them."
        )
    fitting = [d for d in range(1, highest // 2 + 1) if limits.moments_fit(len(source.variables), 2 * d)]
    return max(fitting, default=1)


def _chunk_counts(total: int, least: int = _CHUNK_SIZES[0]) -> list[int]:
    """Equal chunks but for the last. They depend on the total alone, so every scheduler draws the same."""
    size = ceil(total / ceil(total / np.clip(total // _CHUNKS, least, _CHUNK_SIZES[1])))
    return [min(size, total - start) for start in range(0, total, size)]


def _keys(refs: list[Ref]) -> tuple[str, ...]:
    return tuple(ref.key for ref in refs)
