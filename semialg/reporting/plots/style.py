"""What all pictures share: colours, axes for logarithms, and the way to a file."""

import io
import math
import os
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from semialg.atomic_files import atomic_file
from semialg.errors import unknown
from semialg.plain_text import printable, shortened

ACCEPTED = "#1f6fb2"
REJECTED = "#e9a86b"
BOUNDARY = "#c2185b"
REFINED = "#1b8a5a"
FAINT = "#c9ced6"
DATA = "#b9a3dc"
INK = "#3b4252"
PICTURE_TYPES = (".png", ".svg", ".pdf")
# The user's text is shown as it is, never read as mathtext or TeX.
LITERAL: dict[str, Any] = {"parse_math": False, "usetex": False}

_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


class Picture(Figure):
    """A figure that a notebook can show although pyplot has never heard of it."""

    def _repr_png_(self) -> bytes:
        return as_png(self, self.dpi)


def as_png(figure: Figure, dpi: float = 130) -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=dpi, metadata={"Software": None})
    return buffer.getvalue()


def label(name: str, most: int = 24) -> str:
    return shortened(printable(name), most)


def tidy(axes: Any) -> None:
    axes.spines[["top", "right"]].set_visible(False)
    axes.spines[:].set_color(INK)
    axes.tick_params(colors=INK, labelsize=9)


def as_powers(axis: Axis, zero: float | None = None) -> None:
    """Label an axis that holds logarithms with round numbers. `zero` is the place that stands for 0."""
    low, high = axis.get_view_interval()
    start = low if zero is None else zero + 0.1 * (high - low)
    if high - start > 2:
        ticks = np.asarray(MaxNLocator(6, integer=True).tick_values(start, high))
    elif high - start > 0.9:
        ticks = (np.arange(np.floor(start), high)[:, None] + np.log10([1, 2, 5])).ravel()
    else:
        values = np.asarray(MaxNLocator(5).tick_values(10**start, 10**high))
        ticks = np.log10(values[values > 0])
    labels = {tick: power_of_ten(tick) for tick in ticks if start <= tick <= high}
    labels |= {} if zero is None else {zero: "0"}
    axis.set_ticks(list(labels), list(labels.values()))


def power_of_ten(exponent: float) -> str:
    if abs(exponent) < 3.99:
        return f"{float(f'{10**exponent:.3g}'):g}"
    whole = math.floor(exponent + 1e-9)
    factor = f"{10 ** (exponent - whole):.2g}×"
    return f"{'' if factor == '1×' else factor}10{str(whole).translate(_SUPERSCRIPTS)}"


def save_figure(figure: Figure, path: str | os.PathLike[str]) -> None:
    suffix = Path(path).suffix.lower()
    if suffix not in PICTURE_TYPES:
        raise unknown("picture file extension", suffix, PICTURE_TYPES)
    with atomic_file(path) as file:
        figure.savefig(file, format=suffix[1:], dpi=150)
