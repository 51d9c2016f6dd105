"""Recover the semialgebraic support of a measure from its moments."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

# Names load on first use, so that `semialg --help` does not wait for sympy, numba and dask.
_HOMES = {
    "Atomic": "sources.atomic",
    "Measure": "sources.measure",
    "Minimizers": "sources.minimizers",
    "Mixture": "sources.combined",
    "Moments": "sources.moments",
    "Parametric": "sources.parametric",
    "Product": "sources.combined",
    "Quantile": "support.threshold",
    "Recipe": "workflow.recipe",
    "Recovery": "results",
    "SemialgError": "errors",
    "hausdorff": "geometry.points",
    "load": "storage.saved",
    "read_moments": "readers.moments",
    "read_points": "readers.points",
    "read_problem": "readers.poema",
    "read_recipe": "workflow.recipe_files",
    "run": "workflow.recipe",
    "sample": "sampling.api",
    "write_moments": "readers.moments",
}
__all__ = list(_HOMES)

if TYPE_CHECKING:
    from semialg.errors import SemialgError as SemialgError
    from semialg.geometry.points import hausdorff as hausdorff
    from semialg.readers.moments import read_moments as read_moments
    from semialg.readers.moments import write_moments as write_moments
    from semialg.readers.poema import read_problem as read_problem
    from semialg.readers.points import read_points as read_points
    from semialg.results import Recovery as Recovery
    from semialg.sampling.api import sample as sample
    from semialg.sources.atomic import Atomic as Atomic
    from semialg.sources.combined import Mixture as Mixture
    from semialg.sources.combined import Product as Product
    from semialg.sources.measure import Measure as Measure
    from semialg.sources.minimizers import Minimizers as Minimizers
    from semialg.sources.moments import Moments as Moments
    from semialg.sources.parametric import Parametric as Parametric
    from semialg.storage.saved import load as load
    from semialg.support.threshold import Quantile as Quantile
    from semialg.workflow.recipe import Recipe as Recipe
    from semialg.workflow.recipe import run as run
    from semialg.workflow.recipe_files import read_recipe as read_recipe


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'semialg' has no attribute {name!r}")
    return getattr(import_module(f"semialg.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
