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
    "Recovery": "workflow.recovery",
    "SemialgError": "errors",
    "hausdorff": "sampling.distances",
    "load": "workflow.recovery",
    "read_moments": "formats.moment_files",
    "run": "workflow.recipe",
    "sample": "sampling.api",
}
__all__ = list(_HOMES)

if TYPE_CHECKING:
    from semialg.errors import SemialgError as SemialgError


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'semialg' has no attribute {name!r}")
    return getattr(import_module(f"semialg.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
