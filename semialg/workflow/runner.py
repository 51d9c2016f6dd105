"""Run recipes as one graph, in memory or streaming their points to disk."""

import gc
import os
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from dataclasses import replace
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
from semialg.engine.schedulers import open_backend
from semialg.engine.tasks import stage_of
from semialg.errors import SemialgError
from semialg.results import Recovery
from semialg.sources.origin import origin_notes
from semialg.storage import folders, saved
from semialg.workflow.assembly import with_points
from semialg.workflow.graph import STREAMED_SAMPLES, Plan, add_recipe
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
    plans = [_plan(graph, recipe, folder) for recipe, folder in zip(recipes, folders, strict=True)]
    store = None if cache is None else Cache(cache)
    first: list[str] = []
    for recipe, folder, plan in zip(recipes, folders, plans, strict=True):
        if isinstance(plan, Plan):
            first += [plan.summary, *plan.shared] if _streams(recipe, folder) else [plan.result]
    results: list[Recovery | SemialgError] = []
    if not first:
        return [plan for plan in plans if isinstance(plan, SemialgError)]
    with open_backend(scheduler) as backend, progress(graph) as advance:
        executor = Executor(graph, backend, store, advance, deadline)
        executor.kept = executor.compute(first)
        for recipe, folder, plan in zip(recipes, folders, plans, strict=True):
            try:
                results.append(
                    plan if isinstance(plan, SemialgError) else _finish(executor, recipe, plan, folder)
                )
            except SemialgError as error:
                results.append(error)
    return results


def _streams(recipe: "Recipe", folder: Folder | None) -> bool:
    return folder is not None and recipe.delta is None and recipe.samples > STREAMED_SAMPLES


def _plan(graph: nx.DiGraph, recipe: "Recipe", folder: Folder | None) -> Plan | SemialgError:
    """Whatever can be refused is refused here, before any work."""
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
        return add_recipe(graph, recipe)
    except SemialgError as error:
        return error


def _finish(executor: Executor, recipe: "Recipe", plan: Plan, folder: Folder | None) -> Recovery:
    streams = _streams(recipe, folder)
    outcome = executor.kept[plan.summary if streams else plan.result]
    found: Recovery = outcome.unwrap()
    seconds = dict(outcome.seconds)
    with ExitStack() as stack:
        staging = None if folder is None else stack.enter_context(folders.staged(Path(folder)))
        if streams and staging is not None:
            found = _stream(executor, plan, found, staging, seconds)
        times: dict[str, float] = defaultdict(float)
        for key, spent in seconds.items():
            times[stage_of(key)] += spent
        found = plan.embedding.result(found) if plan.embedding else found
        notes = (*origin_notes(recipe.source), *found.notes)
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
                yield outcome.unwrap()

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
