"""What all pictures share: colours, axes for logarithms, and the way to a file."""

import io
import os
from pathlib import Path
from typing import Any

from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator

from semialg.errors import unknown
from semialg.formats.plain import printable, shortened
from semialg.formats.writing import atomic_file

ACCEPTED = "#1f6fb2"
REJECTED = "#e9a86b"
BOUNDARY = "#c2185b"
REFINED = "#1b8a5a"
FAINT = "#c9ced6"
INK = "#3b4252"
PICTURE_TYPES = (".png", ".svg", ".pdf")
# The user's text is shown as it is, never read as mathtext or TeX.
LITERAL: dict[str, Any] = {"parse_math": False, "usetex": False}

_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


class Picture(Figure):
    """A figure that a notebook can show although pyplot has never heard of it."""

    def _repr_png_(self) -> bytes:
        buffer = io.BytesIO()
        self.savefig(buffer, format="png")
        return buffer.getvalue()


def label(name: str, most: int = 24) -> str:
    return shortened(printable(name), most)


def tidy(axes: Any) -> None:
    axes.spines[["top", "right"]].set_visible(False)
    axes.spines[:].set_color(INK)
    axes.tick_params(colors=INK, labelsize=9)


def as_powers(axis: Axis) -> None:
    """Label an axis that holds logarithms with the numbers themselves."""
    axis.set_major_locator(MaxNLocator(6, integer=True))
    axis.set_major_formatter(FuncFormatter(lambda exponent, _: power_of_ten(exponent)))


def power_of_ten(exponent: float) -> str:
    if abs(exponent) < 3.5 or (abs(exponent) < 300 and exponent != round(exponent)):
        return f"{float(f'{10**exponent:.3g}'):g}"
    return "10" + str(round(exponent)).translate(_SUPERSCRIPTS)


def save_figure(figure: Figure, path: str | os.PathLike[str]) -> None:
    suffix = Path(path).suffix.lower()
    if suffix not in PICTURE_TYPES:
        raise unknown("picture file extension", suffix, PICTURE_TYPES)
    with atomic_file(path) as file:
        figure.savefig(file, format=suffix[1:], dpi=150)
