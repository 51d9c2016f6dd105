"""A recipe's tasks, as nodes of a networkx graph."""

from dataclasses import dataclass, replace
from functools import partial
from math import ceil
from typing import TYPE_CHECKING, Any

import networkx as nx
import numpy as np

from semialg.engine.rounds import Attempt, Rounds
from semialg.engine.tasks import Ref, add_task
from semialg.sources.images import hull_of, may_be_flat
from semialg.support.shapes import CONFINED_DIMENSION, MAX_THINNED
from semialg.workflow import assembly, lifting, stages
from semialg.workflow.analysis import FirstNodes, add_analysis, add_moments, needs_rounds, units
from semialg.workflow.checking import Verdict, check, preferred, rivals
from semialg.workflow.degree import choose_degree
from semialg.workflow.problems import add_problem
from semialg.workflow.rescaling import Rescaling
from semialg.workflow.subspaces import Embedding
from semialg.workflow.thresholding import add_threshold
from semialg.workflow.within import add_within

if TYPE_CHECKING:
    from semialg.workflow.recipe import Recipe

DEFAULT_SAMPLES = 20_000
STREAMED_SAMPLES = 1 << 20  # more than these go to an output folder as they are drawn
# A run aims at this many chunks, of a size between these: enough to share out, and each worth its overhead.
_CHUNKS, _CHUNK_SIZES = 16, (1 << 14, 1 << 17)
_REPLACED = "The set that was found first failed the check against the input, and this one took its place."


@dataclass(frozen=True)
class Plan:
    """The keys of the nodes that a client asks for. `shared` are the inputs common to all chunks."""

    result: str
    summary: str
    shared: tuple[str, ...]
    accepted: tuple[str, ...]
    refined: tuple[str, ...]
    verdict: str
    notes: tuple[str, ...] = ()
    change: Embedding | Rescaling | None = None  # if there is one, the nodes' results are in its coordinates

    def needs(self, streams: bool) -> tuple[str, ...]:
        """The nodes to compute at once. A streamed run asks for its points later, in waves."""
        return (self.summary, *self.shared) if streams else (self.result,)


def plan_recipe(graph: nx.DiGraph, recipe: "Recipe", streams: bool) -> Rounds[Plan]:
    """Add and run the recipe's tasks: its coordinates, its degree, its set, and others if that fails."""
    change = yield from _coordinates(graph, recipe)
    inner = change.inner if change else recipe
    analysis = (yield from choose_degree(graph, inner)) if needs_rounds(inner) else _add_first(graph, inner)
    plan = _add_sampling(graph, inner, analysis)
    # Most sets pass, so their points do not wait for the check.
    verdict, *_ = yield [Attempt(key) for key in (plan.verdict, *plan.needs(streams), *plan.shared)]
    if verdict and verdict.warning:
        plan = yield from _best_rival(graph, inner, analysis, plan, verdict)
    return replace(plan, change=change)


def _coordinates(graph: nx.DiGraph, recipe: "Recipe") -> Rounds[Embedding | Rescaling | None]:
    """Those of the source's affine hull, or those in which its axes have like sizes, or else the user's."""
    if may_be_flat(recipe.source):
        (hull,) = yield (add_task(graph, "moments", hull_of, recipe.source),)
        if embedding := Embedding.of(recipe, hull):
            return embedding
    if recipe.source._is_problem:
        return None
    given = add_moments(graph, recipe)
    factors, _ = yield add_task(graph, "moments", units, given), given
    return None if factors is None else Rescaling(recipe, factors)


def _best_rival(
    graph: nx.DiGraph, recipe: "Recipe", first: FirstNodes, failed: Plan, verdict: Verdict
) -> Rounds[Plan]:
    """Run the rivals of a set that failed its check, and take the best; or else keep that set."""
    plans = [_add_sampling(graph, *rival) for rival in rivals(graph, recipe, first, verdict)]
    shared = [key for plan in plans for key in plan.shared]
    verdicts = yield [Attempt(key) for key in (*(plan.verdict for plan in plans), *shared)]
    if (index := preferred(verdict, verdicts[: len(plans)])) is None:
        return failed
    return replace(plans[index], notes=() if verdicts[index].warning else (_REPLACED,))


def add_recipe(graph: nx.DiGraph, recipe: "Recipe") -> None:
    """Add the recipe's tasks as far as they are known once the affine hull is, which is computed here."""
    embedding = Embedding.of(recipe, hull_of(recipe.source))
    inner = embedding.inner if embedding else recipe
    _add_sampling(graph, inner, _add_first(graph, inner))


def _add_first(graph: nx.DiGraph, recipe: "Recipe") -> FirstNodes:
    return (add_problem if recipe.source._is_problem else add_analysis)(graph, recipe)


def _add_sampling(graph: nx.DiGraph, recipe: "Recipe", analysis: FirstNodes) -> Plan:
    task = partial(add_task, graph)
    box = None if recipe.box is None else np.array(recipe.box)
    analysis = add_within(graph, recipe, analysis)
    relaxed, survey, refinement = analysis.relaxed, analysis.survey, analysis.refinement
    # A sparse problem is sampled in a few of its variables, and only its relaxation finds out in which.
    inner_box: Any = box
    delta: Any = recipe.delta
    if relaxed is not None:
        inner_box = None if box is None else task("window", lifting.inner_box, relaxed)
        delta = delta and task("window", lifting.inner_delta, relaxed, delta)
    # Waiting for the refined set lets it widen the window; a large run does better to sample meanwhile.
    waits = box is None and (relaxed is not None or recipe.samples <= MAX_THINNED)
    # In few variables the candidates do not depend on the threshold, so a new one reuses them.
    is_told = isinstance(recipe.threshold, float | int) and len(recipe.source.variables) >= CONFINED_DIMENSION
    tau = recipe.threshold if is_told else None
    window = task("window", stages.window, survey, refinement if waits else None, inner_box, tau)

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
            wish = (count, delta, recipe.seed, i)
            refined.append(task("fill", stages.refined_points, refinement, relaxed, *wish, *at_hand))
        refined_parts = task("components", stages.refined_components, refinement, *at_hand)

    target = refined[0] if refined and recipe.delta is None else None
    cut = add_threshold(graph, recipe.threshold, analysis, window, target, chunks, values, counts[0])
    if recipe.delta is None:
        accepted = [task("accept", stages.accept, *pair, cut) for pair in zip(chunks, values, strict=True)]
    else:
        accepted = [task("accept", stages.accept_net, survey, window, cut, delta, recipe.seed)]
    if relaxed is not None:
        accepted = [
            task("accept", stages.made_feasible, own, relaxed, survey, cut, refinement, *refined[:1])
            for own in accepted
        ]
    parts = task("components", stages.accepted_components, survey, window, cut, *chunks[:2])
    is_whole = box is None and recipe.delta is None
    at_hand_points = (accepted[0], refined[0] if refined else None) if is_whole else (None, None)
    outline = (analysis.moments, relaxed, survey, refinement, window if box is None else None, cut)
    verdict = task("check", check, *outline, recipe.dimension, *at_hand_points)
    facts = (
        analysis.moments,
        relaxed,
        survey,
        refinement,
        window,
        cut,
        parts,
        refined_parts,
        chunks[0],
        values[0],
        verdict,
    )
    summary = task("summary", assembly.summary, recipe.source.variables, *facts)
    points = (*chunks, *values, *accepted, *refined)
    result = task("result", assembly.result, summary, len(chunks), len(accepted), *points)
    if relaxed is not None:
        summary = task("summary", lifting.lifted, summary, relaxed, box)
        result = task("result", lifting.lifted, result, relaxed, box)
        if recipe.samples > STREAMED_SAMPLES:
            accepted = [task("accept", lifting.lifted_chunk, own, relaxed, box) for own in accepted]
            refined = [task("fill", lifting.lifted_chunk, own, relaxed, box) for own in refined]
    shared = [ref for ref in (relaxed, survey, refinement, window, cut) if ref is not None]
    return Plan(result.key, summary.key, _keys(shared), _keys(accepted), _keys(refined), verdict.key)


def _chunk_counts(total: int, least: int = _CHUNK_SIZES[0]) -> list[int]:
    """Equal chunks but for the last. They depend on the total alone, so every scheduler draws the same."""
    size = ceil(total / ceil(total / np.clip(total // _CHUNKS, least, _CHUNK_SIZES[1])))
    return [min(size, total - start) for start in range(0, total, size)]


def _keys(refs: list[Ref]) -> tuple[str, ...]:
    return tuple(ref.key for ref in refs)
