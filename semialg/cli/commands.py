"""What the commands do. Those that run recipes return the exit status."""

import json
import sys
from collections import defaultdict
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import networkx as nx

from semialg.algebra.expressions.symbols import as_timeout, whole_number
from semialg.atomic_files import atomic_file
from semialg.cli.batch import Entry, read_batch
from semialg.errors import SemialgError
from semialg.reporting.summary import comparison_table, summary_data, summary_text
from semialg.results import Recovery
from semialg.storage.saved import load
from semialg.workflow.graph import add_recipe
from semialg.workflow.recipe import Recipe
from semialg.workflow.recipe_files import make_recipe
from semialg.workflow.runner import run_all


@dataclass(frozen=True)
class Setting:
    """Where recipes run, and where their results go."""

    out: Path | None
    scheduler: str | None
    workers: int | None
    cache: Path | None
    as_json: bool
    timeout: float | None


def run(paths: Sequence[Path], options: dict[str, Any], setting: Setting) -> int:
    return _report(read_batch(paths, _typed(options)), setting)


def recover(path: Path, reading: dict[str, Any], options: dict[str, Any], setting: Setting) -> int:
    from semialg.readers.detect import read_source

    if "," in reading.get("basis", ""):
        reading = reading | {"basis": [label.strip() for label in reading["basis"].split(",")]}
    return _report([Entry(path.stem, make_recipe(read_source(path, **reading), _typed(options)))], setting)


def graph(paths: Sequence[Path], out: Path | None) -> None:
    from semialg.reporting.graph_views import graph_text, save_graph

    tasks = nx.DiGraph()
    for entry in read_batch(paths, {}):
        add_recipe(tasks, _recipe(entry))
    if out is not None:
        save_graph(tasks, out)
    print(graph_text(tasks))


def export(
    result: Path, format: str, refined: bool, best: bool, sum_of_squares: bool, out: Path | None
) -> None:
    from semialg.reporting.exports.points import POINT_WRITERS

    found = _open(result)
    chosen = found.refined if refined else found.best if best else found
    if chosen is None:
        raise SemialgError(f"This result has no refined set; leave out --refined. {' '.join(found.notes)}")
    with ExitStack() as stack:
        file = sys.stdout.buffer if out is None else stack.enter_context(atomic_file(out))
        if format.lower() in POINT_WRITERS:
            POINT_WRITERS[format.lower()](chosen, file)
        else:
            file.write(chosen.export(format, sum_of_squares=sum_of_squares).encode())


def plot(result: Path, kind: str, out: Path) -> None:
    from semialg.reporting.plots import save_figure

    save_figure(_open(result).plot(kind), out)
    print(f"Wrote {out}")


def _recipe(entry: Entry) -> Recipe:
    if isinstance(entry.recipe, SemialgError):
        raise entry.recipe
    return entry.recipe


def _open(result: Path) -> Recovery:
    if result.suffix.lower() != ".toml":
        return load(result)
    first, *others = read_batch([result], {})
    if others:
        raise SemialgError(f"{result} is a sweep. Run it with --out, and name the folder of one result.")
    return _recipe(first).run(timeout=first.timeout)


def _typed(options: dict[str, Any]) -> dict[str, Any]:
    """The threshold's text as the value that a recipe file would hold."""
    if "threshold" not in options:
        return options
    text = options["threshold"].strip().lower()
    try:
        rule = {"quantile": float(text[:-1]) / 100} if text.endswith("%") else float(text)
    except ValueError:
        rule = text
    return options | {"threshold": rule}


def _execute(entries: Sequence[Entry], setting: Setting) -> dict[str, Recovery | SemialgError]:
    """Recipes with the same timeout run as one graph."""
    results: dict[str, Recovery | SemialgError] = {}
    batches: dict[float | None, dict[str, Recipe]] = defaultdict(dict)
    for entry in entries:
        if isinstance(entry.recipe, Recipe):
            batches[as_timeout(setting.timeout) or entry.timeout][entry.label] = entry.recipe
        else:
            results[entry.label] = entry.recipe
    with ExitStack() as stack:
        scheduler: Any = setting.scheduler
        if setting.workers is not None and batches:
            from semialg.engine.cluster import local_cluster

            if scheduler is not None:
                raise SemialgError(
                    "--workers starts a cluster of its own. Leave out --scheduler, or --workers."
                )
            scheduler = stack.enter_context(local_cluster(whole_number(setting.workers, "--workers", 1)))
        for timeout, recipes in batches.items():
            folders = [setting.out and setting.out / (label if len(entries) > 1 else "") for label in recipes]
            found = run_all(list(recipes.values()), scheduler, setting.cache, folders, timeout)
            results |= zip(recipes, found, strict=True)
    return {entry.label: results[entry.label] for entry in entries}


def _report(entries: Sequence[Entry], setting: Setting) -> int:
    results = _execute(entries, setting)
    failures = {label: found for label, found in results.items() if isinstance(found, SemialgError)}
    if len(results) == 1:
        (only,) = results.values()
        if isinstance(only, SemialgError):
            raise only
        print(json.dumps(summary_data(only), indent=2) if setting.as_json else summary_text(only))
    elif setting.as_json:
        rows = [
            {"recipe": label}
            | ({"error": str(found)} if isinstance(found, SemialgError) else summary_data(found))
            for label, found in results.items()
        ]
        print(json.dumps(rows, indent=2))
    else:
        print(comparison_table(results))
    for label, error in failures.items():
        print(f"Error in {label}: {error}", file=sys.stderr)
    if setting.out is not None and not setting.as_json and len(failures) < len(results):
        print(f"\nWritten to {setting.out}")
    return 1 if failures else 0
