"""Pictures of a result."""

from semialg.reporting.plots.figure import plot
from semialg.reporting.plots.style import as_png, save_figure

__all__ = ["as_png", "plot", "save_figure"]
