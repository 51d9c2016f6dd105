"""One view of a file's numbers, text or binary, before it is known what they mean."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from semialg.algebra.expressions.symbols import Variables, as_variables
from semialg.algebra.expressions.tokens import bare_name
from semialg.errors import SemialgError
from semialg.readers.array_files import DESCRIPTIONS, Arrays, read_arrays
from semialg.readers.printed_numbers import Number, printed_entries
from semialg.readers.text_tables import INDEX_TITLE, Layout, layout_of
from semialg.sources.entries import Entries

_MAIN_NAMES = ("matrix", "m", "moments", "values", "points")


@dataclass(frozen=True, eq=False)
class NumericFile:
    """`extras` are the arrays saved beside the main one; `layout` is None for a binary file."""

    values: NDArray[Any]
    header: tuple[str, ...] = ()
    extras: Arrays = field(default_factory=dict)
    layout: Layout | None = None

    def entries(self, columns: Sequence[int], as_exact: bool) -> Entries:
        """These columns with all their digits, and their errors."""
        if self.layout is None:
            return Entries.of(self.values[:, columns])
        places: dict[str, int] = {}
        numbers: list[Number] = []
        index = np.empty((len(self.values), len(columns)), dtype=np.intp)
        for row, (line, _, cells) in zip(index, self.layout.rows(), strict=True):
            for cell in (cells[k] for k in columns if cells[k] not in places):
                places[cell] = len(numbers)
                numbers.append(self.layout.number(cell, line))
            row[:] = [places[cells[k]] for k in columns]
        return printed_entries(numbers, index, as_exact)

    def labels(self, count: int | None = None) -> list[str]:
        """The labels of the first rows, or of all."""
        if self.layout is None or not self.layout.labelled:
            return []
        return [label for _, label, _ in islice(self.layout.rows(), count)]

    def place(self, row: int) -> str:
        if self.layout is None:
            return f"Row {row + 1}"
        return f"Line {next(islice(self.layout.rows(), row, None))[0]}"

    def names(self) -> list[str] | None:
        """The variables that a binary file names."""
        if "variables" not in self.extras:
            return None
        names = self.extras["variables"].astype(str).ravel().tolist()
        return [name for text in names for name in re.split(r"[\s,]+", text.strip())]


def read_sheet(path: Path) -> NumericFile:
    arrays = read_arrays(path)
    if arrays is not None:
        return _binary_sheet(arrays)
    layout = layout_of(path)
    values = layout.floats()
    if len(values) == layout.width + 1 and not layout.header and values[0].tolist() == [*range(layout.width)]:
        below = values[1:]
        if layout.width > 2 and np.allclose(below, below.T, atol=1e-3):  # pandas numbered a matrix's columns
            layout = replace(layout, first_line=layout.first_line + 1, starts_by_counting=False)
            values = below
    return NumericFile(values, layout.header, layout=layout)


def _binary_sheet(arrays: Arrays) -> NumericFile:
    extras = {name.lower(): array for name, array in arrays.items() if name.lower() in DESCRIPTIONS}
    others = {name: array for name, array in arrays.items() if name.lower() not in DESCRIPTIONS}
    numeric = [name for name, array in others.items() if array.dtype.kind in "biufcV"]
    if not numeric:
        raise SemialgError(
            "It holds no array of numbers to read. Save the data as floats, not as text or dates."
        )
    wide = [name for name in numeric if np.squeeze(others[name]).ndim > 1]
    chosen = [name for name in numeric if name.lower() in _MAIN_NAMES and others[name].size > 1]
    chosen = chosen or wide or [name for name in numeric if others[name].size > 1] or numeric
    if len(chosen) != 1:
        raise SemialgError(
            f"It is unclear which array to read among {', '.join(arrays)}. Save one array of numbers, "
            "or call it 'matrix', 'values' or 'points'."
        )
    values, header = _rows_and_columns(others.pop(chosen[0]))
    return NumericFile(values, header, {name.lower(): array for name, array in others.items()} | extras)


def _rows_and_columns(array: NDArray[Any]) -> tuple[NDArray[Any], tuple[str, ...]]:
    """With the titles of the columns, if they are records. Words and an index go, as they do from text."""
    titles = [name for name in array.dtype.names or () if array.dtype[name].kind not in "SU"]
    titles = titles[1:] if titles[1:] and INDEX_TITLE.fullmatch(titles[0]) else titles
    if titles and all(array.dtype[name].kind in "biuf" for name in titles):
        array = np.column_stack([array[name].ravel() for name in titles])
    values = np.squeeze(array) if array.ndim > 2 else array
    if values.ndim > 2 or values.size == 0 or values.dtype.kind == "V":
        raise SemialgError(f"The array has shape {values.shape}. Save numbers in rows and columns.")
    if values.dtype.kind == "c" or values.dtype == np.longdouble:
        values = Entries.of(values).floats
    return values.reshape(-1, 1) if values.ndim < 2 else values, tuple(titles)


def column_name(title: str) -> str:
    """Without a unit in brackets after it."""
    return re.sub(r"\s+[(\[].*", "", title.strip())


def match_variables(names: Sequence[str] | None, count: int, variables: Any) -> tuple[Variables, list[int]]:
    """The variables, and the column of each: by name where the file has these names, else by position."""
    if variables is None:
        usable = names and len(set(names)) == count and all(re.fullmatch(r"[^\W\d]\S*", n) for n in names)
        default = list("xyz"[:count]) if count <= 3 else [f"x{k + 1}" for k in range(count)]
        return as_variables(names if usable else default), list(range(count))
    symbols = as_variables(variables)
    wanted = [symbol.name for symbol in symbols]
    found = [find_column(names or (), name) for name in wanted]
    if None not in found and len(set(found)) == len(found):
        return symbols, [column for column in found if column is not None]
    if len(symbols) != count or any(column not in (None, k) for k, column in enumerate(found)):
        raise SemialgError(
            f"The file has {count} variable(s){' (' + ', '.join(names) + ')' if names else ''}, which do not "
            f"match ({', '.join(wanted)}). Correct the variables, or name the columns in a header."
        )
    return symbols, list(range(count))


def match_all_variables(
    names: Sequence[str] | None, count: int, variables: Any
) -> tuple[Variables, list[int]]:
    """`match_variables` where none of the file's variables may be left out."""
    symbols, columns = match_variables(names, count, variables)
    if len(columns) != count:
        raise SemialgError(f"The file has the variables ({', '.join(names or ())}). Give them all, or none.")
    return symbols, columns


def find_column(names: Sequence[str], name: str) -> int | None:
    """An exact match first, then one in any letter case and spelling of an index."""
    found = [k for k, title in enumerate(names) if title == name]
    found = found or [
        k for k, title in enumerate(names) if bare_name(title).lower() == bare_name(name).lower()
    ]
    if len(found) > 1:
        raise SemialgError(f"More than one column is called {name!r}. Rename all but one.")
    return found[0] if found else None
