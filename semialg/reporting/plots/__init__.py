"""Pictures of a result."""

from semialg.reporting.plots.figure import plot
from semialg.reporting.plots.style import save_figure

__all__ = ["plot", "save_figure"]
