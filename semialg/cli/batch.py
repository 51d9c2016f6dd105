"""Recipe files as labelled recipes: a file with a sweep stands for several."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from semialg.errors import SemialgError
from semialg.readers.files import within
from semialg.readers.recipes import RecipeFile, read_recipe_file
from semialg.workflow.recipe import Recipe
from semialg.workflow.recipe_files import make_recipe, swept_settings


@dataclass(frozen=True)
class Entry:
    """`label` is distinct within a batch and safe as a folder name. A bad file has its error as `recipe`."""

    label: str
    recipe: Recipe | SemialgError
    timeout: float | None = None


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
    with within(path):
        settings = swept_settings(file, overrides)
    entries = []
    for setting in settings:
        label = "-".join([path.stem, *(f"{key}={_short(value)}" for key, value in setting.items())])
        try:
            with within(path):
                recipe = make_recipe(file.source, file.options | setting | overrides)
            entries.append(Entry(label, recipe, file.timeout))
        except SemialgError as error:
            entries.append(Entry(label, error))
    return entries


def _short(value: Any) -> str:
    return "".join(f"{key}{item}" for key, item in value.items()) if isinstance(value, dict) else str(value)
