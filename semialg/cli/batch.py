"""Recipe files as labelled recipes: a file with a sweep stands for several."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import product
from math import prod
from pathlib import Path
from typing import Any

from semialg.errors import SemialgError
from semialg.readers.files import within
from semialg.readers.recipes import RecipeFile, read_recipe_file
from semialg.support.threshold import Quantile
from semialg.workflow.recipe import Recipe

MAX_SWEEP = 1000


@dataclass(frozen=True)
class Entry:
    """`label` is distinct within a batch and safe as a folder name. A bad file has its error as `recipe`."""

    label: str
    recipe: Recipe | SemialgError


def read_batch(paths: Sequence[Path], overrides: dict[str, Any]) -> list[Entry]:
    """`overrides` take the place of the files' own options, swept or not."""
    entries: dict[str, Entry] = {}
    for path in paths:
        try:
            variants = _variants(path, read_recipe_file(path), overrides)
        except SemialgError as error:
            variants = [Entry(path.stem, error)]
        for entry in variants:
            label = stem = re.sub(r"[^\w.=+-]+", "_", entry.label).strip(".") or "recipe"
            copies = 1
            while label.lower() in entries:
                copies += 1
                label = f"{stem}-{copies}"
            entries[label.lower()] = replace(entry, label=label)
    return list(entries.values())


def _variants(path: Path, file: RecipeFile, overrides: dict[str, Any]) -> list[Entry]:
    sweep = {key: values for key, values in file.sweep.items() if key not in overrides}
    with within(path):
        if (size := prod(map(len, sweep.values()))) > MAX_SWEEP:
            raise SemialgError(
                f"The sweep has {size:,} combinations, and the limit is {MAX_SWEEP:,}. Split it."
            )
    entries = []
    for values in product(*sweep.values()):
        setting = dict(zip(sweep, values, strict=True))
        label = "-".join([path.stem, *(f"{key}={_short(value)}" for key, value in setting.items())])
        try:
            with within(path):
                entries.append(Entry(label, make_recipe(file.source, file.options | setting | overrides)))
        except SemialgError as error:
            entries.append(Entry(label, error))
    return entries


def make_recipe(source: Any, options: dict[str, Any]) -> Recipe:
    """From plain values: a quantile is the table {quantile = q}, and `order` belongs to the source."""
    options = dict(options)
    if "order" in options:
        if not source._is_problem:
            raise SemialgError("order is that of a relaxation, and applies to optimization problems only.")
        source = replace(source, order=options.pop("order"))
    if isinstance(rule := options.get("threshold"), dict):
        if list(rule) != ["quantile"]:
            raise SemialgError(f"A threshold table is written {{quantile = 0.9}}; got the keys {list(rule)}.")
        options["threshold"] = Quantile(rule["quantile"])
    return Recipe(source, **options)


def _short(value: Any) -> str:
    return "".join(f"{key}{item}" for key, item in value.items()) if isinstance(value, dict) else str(value)
