"""Run recipes as one graph, in memory or streaming their points to disk."""

import gc
import os
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import networkx as nx

from semialg import limits
from semialg.algebra.expressions.symbols import as_timeout
from semialg.atomic_files import PointStream
from semialg.engine.cache import Cache
from semialg.engine.deadline import Deadline
from semialg.engine.execution import Executor
from semialg.engine.progress import progress
from semialg.engine.rounds import Rounds, run_rounds
from semialg.engine.schedulers import open_backend
from semialg.engine.tasks import stage_of
from semialg.errors import SemialgError
from semialg.results import Recovery
from semialg.sources.origin import origin_notes
from semialg.storage import folders, saved
from semialg.workflow.assembly import with_points
from semialg.workflow.graph import STREAMED_SAMPLES, Plan, plan_recipe
from semialg.workflow.stages import Kept

if TYPE_CHECKING:
    from semialg.workflow.recipe import Recipe

Folder = str | os.PathLike[str]

_WAVE_COORDINATES = 1 << 23  # in flight at once, while streaming


def run_all(
    recipes: Sequence["Recipe"],
    scheduler: Any,
    cache: Folder | None,
    folders: Sequence[Folder | None],
    timeout: Any = None,
) -> list[Recovery | SemialgError]:
    """One result or error per recipe. A recipe with a folder is written to it."""
    deadline = Deadline(as_timeout(timeout))
    graph = nx.DiGraph()
    store = None if cache is None else Cache(cache)
    refusals = [_refusal(recipe, folder) for recipe, folder in zip(recipes, folders, strict=True)]
    if all(refusals):
        return [refusal for refusal in refusals if refusal]

    def planner(recipe: "Recipe", folder: Folder | None, refusal: SemialgError | None) -> Rounds[_Order]:
        if refusal:
            raise refusal
        return _Order(recipe, folder, (yield from plan_recipe(graph, recipe, _streams(recipe, folder))))

    results: list[Recovery | SemialgError] = []
    with open_backend(scheduler) as backend, progress() as tally:
        executor = Executor(graph, backend, store, tally, deadline)
        for planned in run_rounds(executor, list(map(planner, recipes, folders, refusals)), _Order.needs):
            try:
                order = planned.value
                assert order is not None
                results.append(
                    _finish(executor, order, planned.seconds) if isinstance(order, _Order) else order
                )
            except SemialgError as error:
                results.append(error)
    return results


@dataclass(frozen=True)
class _Order:
    recipe: "Recipe"
    folder: Folder | None
    plan: Plan

    def needs(self) -> tuple[str, ...]:
        return self.plan.needs(_streams(self.recipe, self.folder))


def _streams(recipe: "Recipe", folder: Folder | None) -> bool:
    return folder is not None and recipe.delta is None and recipe.samples > STREAMED_SAMPLES


def _refusal(recipe: "Recipe", folder: Folder | None) -> SemialgError | None:
    """The error of a recipe that can be refused before any work."""
    try:
        coordinates = recipe.samples * len(recipe.source.variables)
        if folder is not None:
            folders.check_folder(Path(folder), 8 * coordinates if _streams(recipe, folder) else 0)
        elif recipe.delta is None and coordinates > limits.MAX_COORDINATES_IN_MEMORY:
            raise SemialgError(
                f"{recipe.samples:,} samples are too many to keep in memory: the limit is "
                f"{limits.MAX_COORDINATES_IN_MEMORY:,} coordinates. Give an output folder (out= or --out), "
                "and the points stream to it."
            )
    except SemialgError as error:
        return error
    return None


def _finish(executor: Executor, order: _Order, seconds: dict[str, float]) -> Recovery:
    recipe, folder, plan = order.recipe, order.folder, order.plan
    streams = _streams(recipe, folder)
    outcome = executor.kept[plan.summary if streams else plan.result]
    if outcome.error and plan.change:
        outcome = replace(outcome, error=plan.change.worded(outcome.error))
    found: Recovery = outcome.unwrap()
    found = plan.change.result(found) if plan.change else found
    seconds = seconds | outcome.seconds
    with ExitStack() as stack:
        staging = None if folder is None else stack.enter_context(folders.staged(Path(folder)))
        if streams and staging is not None:
            found = _stream(executor, plan, found, staging, seconds)
        times: dict[str, float] = defaultdict(float)
        for key, spent in seconds.items():
            times[stage_of(key)] += spent
        notes = (*filter(None, [found.warning]), *origin_notes(recipe.source), *plan.notes, *found.notes)
        found = replace(found, recipe=recipe, times=dict(times), notes=notes)
        if staging is not None:
            folders.write_all(found, staging)
        if streams:
            # Windows moves no file that is mapped, and the report's figures hold the maps in cycles.
            found = folders.without_points(found)
            gc.collect()
    return folders.reopen_points(found, Path(folder)) if streams and folder is not None else found


def _stream(
    executor: Executor, plan: Plan, found: Recovery, staging: Path, seconds: dict[str, float]
) -> Recovery:
    def waves(keys: Sequence[str]) -> Iterator[Kept]:
        size = max(2, _WAVE_COORDINATES // found.candidates.size)
        for start in range(0, len(keys), size):
            for outcome in executor.compute(keys[start : start + size]).values():
                seconds.update(outcome.seconds)
                kept = outcome.unwrap()
                yield replace(kept, points=plan.change.points(kept.points)) if plan.change else kept

    n, losses, refined = len(found.variables), [], None
    with PointStream(staging / saved.POINTS, n) as accepted:
        for kept in waves(plan.accepted):
            accepted.append(kept.points)
            losses.append((kept.lost, kept.roots))
    if found.refined is not None:
        with PointStream(staging / saved.REFINED_POINTS, n) as stream:
            for kept in waves(plan.refined):
                stream.append(kept.points)
        refined = stream.mapped()
    note = f"The points were streamed to disk; only the first {len(found.candidates):,} candidates are kept."
    found = replace(found, notes=(*found.notes, note))
    return with_points(found, accepted.mapped(), refined, losses)
