"""Pictures of a result."""

from semialg.formats.plots.figure import plot
from semialg.formats.plots.style import save_figure

__all__ = ["plot", "save_figure"]
