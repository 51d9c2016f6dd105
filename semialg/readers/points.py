"""Point clouds from text, .npy, .npz and .mat files."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from semialg.algebra.expressions.symbols import as_variables
from semialg.errors import SemialgError, unknown
from semialg.readers.files import PathLike, reading
from semialg.readers.numeric_file import NumericFile, column_name, find_column, match_variables, read_sheet
from semialg.sources.source import Source

_WEIGHT_TITLES = ("weight", "weights", "mass", "probability", "w")


def read_points(
    path: PathLike, variables: Any = None, weights: str | int | None = None, outliers: float = 0
) -> Source:
    """The `Atomic` measure on the rows of a file.

    `weights` is the title of the column of weights, or its number counting from 1. A column titled
    "weight" or "mass" is found by itself. `outliers` is that of `Atomic`.
    """
    with reading(path) as file:
        return sheet_points(read_sheet(file), variables, weights, outliers)


def sheet_points(
    sheet: NumericFile, variables: Any, weights: str | int | None = None, outliers: float = 0
) -> Source:
    from semialg.sources.atomic import Atomic

    _check_first_lines(sheet)
    values = sheet.values
    for row in np.flatnonzero(~np.isfinite(values).all(axis=1))[:1]:
        raise SemialgError(f"{sheet.place(row)} holds NaN or an infinite number. Remove that point.")
    _check_choice(sheet)
    titles = [column_name(title) for title in sheet.header]
    column = _weight_column(titles, values.shape[1], variables, weights)
    others = [k for k in range(values.shape[1]) if k != column]
    names = [titles[k] for k in others] if titles else sheet.names()
    if names and len(names) != len(others):
        raise SemialgError(f"It names {len(names)} variable(s) for {len(others)} column(s). Make them agree.")
    symbols, chosen = match_variables(names, len(others), variables)
    columns = [others[k] for k in chosen]
    masses = _saved_weights(sheet) if column is None else values[:, column]
    in_order = columns == list(range(len(columns)))  # a slice copies nothing
    points = values[:, : len(columns)] if in_order else values[:, columns]
    return Atomic(points, symbols, None if masses is None else masses.ravel(), outliers)


def _check_first_lines(sheet: NumericFile) -> None:
    """What programs print above their numbers must not become a point, nor be lost if it scales them."""
    if sheet.layout is None:
        return
    if sheet.layout.has_factor:
        raise SemialgError("The numbers were printed with a common factor. Save them with writematrix.")
    first, rest = sheet.values[0], sheet.values[1:]
    is_size = not sheet.header and first[0] == len(rest) > 2 and np.all(first == first.round())
    if sheet.layout.starts_by_counting or (is_size and np.all(rest[:, 0] != rest[:, 0].round())):
        other = "the size of the table" if is_size else "the numbers of the columns"
        raise SemialgError(
            f"{sheet.place(0)} may be a point or {other}. Put a header such as x,y above it or in its place."
        )


def _check_choice(sheet: NumericFile) -> None:
    """A vector called `values` or `m` is the data of moments, but beside rows of points it is about them."""
    for name, array in sheet.extras.items():
        if 1 in sheet.values.shape and np.squeeze(array).ndim == 2 and sheet.values.size in array.shape:
            raise SemialgError(
                f"It is unclear whether the points are {name!r} or the vector beside it. Call them 'points', "
                "and save nothing else but 'weights'."
            )


def _saved_weights(sheet: NumericFile) -> NDArray[Any] | None:
    """An array called `weights`, or one with another title of weights and an entry for each point."""
    fitting = (
        sheet.extras[title]
        for title in _WEIGHT_TITLES
        if title != "w" and title in sheet.extras and sheet.extras[title].size == len(sheet.values)
    )
    return sheet.extras.get("weights", next(fitting, None))


def _weight_column(titles: list[str], width: int, variables: Any, weights: str | int | None) -> int | None:
    if isinstance(weights, str):
        if (column := find_column(titles, weights)) is None:
            raise unknown("column of weights", weights, titles or ["its number, counting from 1"])
        return column
    if weights is not None:
        if not isinstance(weights, int) or isinstance(weights, bool) or not 1 <= weights <= width:
            raise SemialgError(
                f"weights must be a column's title or number, 1 to {width}; got {weights!r:.40}."
            )
        return weights - 1
    declared = [] if variables is None else [symbol.name.lower() for symbol in as_variables(variables)]
    found = [k for k, title in enumerate(titles) if title.lower() in set(_WEIGHT_TITLES) - set(declared)]
    if len(found) > 1:
        found = [k for k in found if titles[k].lower() != "w"]
    if len(found) > 1 or (found and not declared and titles[found[0]].lower() == "w"):
        raise SemialgError(
            f"The column {titles[found[-1]]!r} may be a coordinate or the weights. Give the variables, "
            "or title the weights alone 'weight'."
        )
    return found[0] if found else None
