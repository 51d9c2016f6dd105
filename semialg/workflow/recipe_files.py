"""The recipes that a file stands for: one, or one for each combination of its sweep."""

import warnings
from dataclasses import replace
from itertools import product
from math import prod
from typing import Any

from semialg.errors import SemialgError
from semialg.readers.files import PathLike, within
from semialg.readers.recipes import RecipeFile, read_recipe_file
from semialg.support.threshold import Quantile
from semialg.workflow.recipe import Recipe

MAX_SWEEP = 1000


def read_recipe(path: PathLike) -> Recipe:
    """The `Recipe` of a TOML file that has no sweep."""
    file = read_recipe_file(path)
    with within(path):
        first, *others = swept_settings(file, {})
        if others:
            raise SemialgError(
                f"Its sweep stands for {len(others) + 1:,} recipes. Run it with `semialg run`, or remove "
                "[sweep] and vary the recipe with dataclasses.replace."
            )
        if file.timeout is not None:
            warnings.warn(f"A Recipe has no timeout. Call run(timeout={file.timeout:g}).", stacklevel=2)
        return make_recipe(file.source, file.options | first)


def swept_settings(file: RecipeFile, overrides: dict[str, Any]) -> list[dict[str, Any]]:
    """Each combination of the swept values, less those that are overridden."""
    sweep = {key: values for key, values in file.sweep.items() if key not in overrides}
    if (size := prod(map(len, sweep.values()))) > MAX_SWEEP:
        raise SemialgError(f"The sweep has {size:,} combinations, and the limit is {MAX_SWEEP:,}. Split it.")
    return [dict(zip(sweep, values, strict=True)) for values in product(*sweep.values())]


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
