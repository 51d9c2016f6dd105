"""Rectangular tables of numbers in text files, however they are delimited and decorated."""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from semialg.algebra.arrays import Floats
from semialg.errors import SemialgError
from semialg.readers.cells import (
    blocks,
    cell_number,
    decimal_mark,
    is_comment,
    is_gap,
    is_number,
    is_one,
    is_text,
    split,
    uncommented,
)
from semialg.readers.files import check_count
from semialg.readers.printed_numbers import Number

_SAMPLE_LINES = 200
_SAMPLE_CELLS = 4_000
_DELIMITERS = (";", "\t", ",", "|", None)
INDEX_TITLE = re.compile(r"|#|id|index|row|unnamed: 0", re.IGNORECASE)
_NOTE_TITLE = re.compile(r"|(note|comment|remark|label|name)s?", re.IGNORECASE)
_FACTOR = re.compile(r"1\.0*e[-+]\d+\s*\*")
_UNIT = re.compile(r"|[-%°]|[(\[].*[)\]]|[mckµun]?[mgs]|deg|rad|px|in|units?")

Rows = list[tuple[int, list[str]]]


@dataclass(frozen=True)
class Layout:
    """Where the numbers are: in `columns`, from `first_line` on. `header` has the titles of those."""

    path: Path
    delimiter: str | None
    first_line: int
    columns: tuple[int, ...]
    span: int  # the cells in a usual row, those with text included
    header: tuple[str, ...] = ()
    decimal_mark: str = ""
    starts_by_counting: bool = False  # the first row is 0, 1, 2, ..., which may be numbers of columns
    has_factor: bool = False  # MATLAB printed a common factor above the numbers

    @property
    def width(self) -> int:
        return len(self.columns)

    @property
    def labelled(self) -> bool:
        return self.columns[0] > 0

    def rows(self) -> Iterator[tuple[int, str, list[str]]]:
        """The line number, first cell and numeric cells of each row."""
        for start, lines in blocks(self.path, self.first_line):
            yield from self._rows(start, lines)

    def _rows(self, start: int, lines: list[str]) -> Iterator[tuple[int, str, list[str]]]:
        for line, text in enumerate(lines, start):
            cells = [] if is_comment(text) else split(text, self.delimiter)
            if not cells:
                continue
            beyond = cells[self.span :]
            if len(cells) <= self.columns[-1] or (
                beyond and not is_text(beyond[0]) and any(map(is_number, beyond))
            ):
                raise SemialgError(
                    f"Line {line} has {len(cells)} value(s) where other rows have {self.span}: "
                    f"{text.strip()!r:.60}. Fill in every cell, or begin the line with # to skip it."
                )
            yield line, cells[0], [cells[k] for k in self.columns]

    def number(self, cell: str, line: int) -> Number:
        try:
            return cell_number(cell, self.decimal_mark)
        except SemialgError as error:
            raise SemialgError(f"Line {line}: {error}") from None

    def floats(self) -> Floats:
        """All the numbers, read a block at a time into memory that grows in place."""
        data = bytearray()
        for start, lines in blocks(self.path, self.first_line):
            block = self._plain_block(lines)
            if block is None:
                rows = self._rows(start, lines)
                block = np.array([[float(self.number(c, line)) for c in cells] for line, _, cells in rows])
            data += block.tobytes()
            check_count(len(data) // 8)
        return np.frombuffer(data).reshape(-1, self.width)

    def _plain_block(self, lines: list[str]) -> Floats | None:
        """By numpy's far faster reader; None where that fails or cannot be trusted."""
        if self.decimal_mark == ",":
            text = "\n".join(lines)
            if "." in text or self.delimiter == ",":
                return None
            lines = text.replace(",", ".").split("\n")
        edge = " \t" + (self.delimiter or "")
        lines = [
            row for line in lines if (row := line.rstrip(edge)) and not (row[0] in "#%" and is_comment(row))
        ]
        if not any(map(str.strip, lines)):
            return None
        ignored: Any = {k: len for k in range(self.span) if k not in self.columns}
        try:
            block = np.loadtxt(
                lines, delimiter=self.delimiter, comments=None, quotechar='"', ndmin=2, converters=ignored
            )
        except ValueError:
            return None
        return block[:, self.columns] if block.shape[1] == self.span and np.isfinite(block).all() else None


def layout_of(path: Path) -> Layout:
    """Judged from the first lines; `rows` and `floats` then hold the whole file to it."""
    sample = _sample(path)
    plain = [(line, text) for line, text in sample if not is_comment(text)]
    delimiter = max(_DELIMITERS, key=lambda d: sum(_score(split(text, d)) for _, text in plain[-30:]))
    rows = [(line, cells) for line, text in plain if (cells := split(text, delimiter))]
    counted = [cells for _, cells in rows if any(map(is_number, cells))]
    body = counted[len(counted) // 3 :]  # past any titles
    lengths = Counter(map(len, body))
    span = max(lengths, key=lambda length: (lengths[length], length), default=0)
    columns = _numeric_columns(body, span)
    if not columns:
        raise SemialgError(
            "It holds no table of numbers. Give one row a line, separated by commas, semicolons or blanks."
        )
    first = next((line for line, cells in rows if _starts_data(cells, columns, span)), rows[-1][0])
    above = [(line, split(uncommented(text), delimiter)) for line, text in sample if line < first]
    if delimiter == "," and span == 2:
        _check_not_one_column([row for row in above if row[1]][-1:], body)
    has_factor = any(_FACTOR.fullmatch(text.strip()) for line, text in sample if line < first)
    layout = Layout(path, delimiter, first, columns, span, has_factor=has_factor)
    return _with_number_style(_with_header(layout, [row for row in above if row[1]], body))


def _check_not_one_column(above: Rows, body: list[list[str]]) -> None:
    """One column with decimal commas looks like two of integers, but for its title or a value like 1,05."""
    lines = [",".join(cells) for cells in body]
    titled = any(len(cells) == 1 and cells[0].isidentifier() for _, cells in above)
    if all(re.fullmatch(r"-?\d+(,\d+)?", line) for line in lines) and (
        titled or any(re.search(r"^-0,|,0\d", line) for line in lines)
    ):
        raise SemialgError(
            f"A row like {lines[0]!r} may be two integers or one number with a decimal comma. "
            "Write decimal points, or put a header such as x,y above two columns."
        )


def _sample(path: Path) -> list[tuple[int, str]]:
    lines = ((line, text) for start, block in blocks(path) for line, text in enumerate(block, start))
    sample, size = [], 0
    for line, text in islice(lines, 100 * _SAMPLE_LINES):
        sample.append((line, text))
        size += 1 + len(text) // 1000 if text.strip(' \t,;"') and not is_comment(text) else 0
        if size >= _SAMPLE_LINES:
            break
    return sample


def _score(cells: list[str]) -> float:
    """A delimiter is good if it cuts lines into numbers and little else."""
    return sum(1 if is_number(cell) else -0.5 if cell else 0 for cell in cells[:100])


def _numeric_columns(body: list[list[str]], span: int) -> tuple[int, ...]:
    """All but those that are empty or mostly words. A column of misspelt numbers stays, to be refused."""
    filled = [[cells[k] for cells in body if k < len(cells) and cells[k]] for k in range(span)]
    # Among row labels the monomial 1 passes for a number, so a tie goes to the words there.
    return tuple(
        k for k, cells in enumerate(filled) if cells and 2 * sum(map(is_text, cells)) < len(cells) + (k > 0)
    )


def _starts_data(cells: list[str], columns: tuple[int, ...], span: int) -> bool:
    """A first row with a slip in it must not pass for a title, and be dropped in silence."""
    counts = [str(k) for k in range(len(cells))]
    if cells[0] == "" and cells[1:] in (counts[:-1], counts[1:]) and (columns[0] == 0 or len(cells) > 3):
        return False  # the numbers of the columns, beside an index
    own = [cells[k] for k in columns if k < len(cells)]
    numbers = [cell for cell in own if is_number(cell)]
    if len(cells) != span and len(own) < len(columns):
        return all(map(is_number, cells)) or 2 * len(numbers) > len(cells)
    if len(numbers) == len(own) or all(cell != "-" and is_gap(cell) for cell in own):
        return True
    is_basis = len(numbers) == 1 and is_one(numbers[0]) and all(is_text(c) for c in own if c not in numbers)
    return bool(numbers) and not is_basis and (len(cells) == span or 2 * len(numbers) > len(cells))


def _with_header(layout: Layout, above: Rows, body: list[list[str]]) -> Layout:
    if len(above) > 1 and all(map(_UNIT.fullmatch, above[-1][1])) and len(above[-2][1]) >= layout.width:
        above = above[:-1]
    line, titles = above[-1] if above else (0, [])
    if layout.labelled and len(titles) == layout.span - 1 == layout.width:  # R leaves the labels untitled
        titles = ["", *titles]
    if len(titles) <= layout.columns[-1] or (layout.delimiter is None and len(titles) != layout.span):
        return layout
    for k, title in enumerate(titles):
        is_empty = not any(cells[k] for cells in body if k < len(cells))
        if is_empty and len(titles) <= layout.span + 1 and not _NOTE_TITLE.fullmatch(title):
            raise SemialgError(
                f"Line {line} has a column {title!r:.40} with no values. Fill it or remove it."
            )
    columns = layout.columns
    if len(columns) > 1 and columns[0] == 0 and INDEX_TITLE.fullmatch(titles[0]):
        columns = columns[1:]
    return replace(layout, columns=columns, header=tuple(titles[k] for k in columns))


def _with_number_style(layout: Layout) -> Layout:
    rows = list(islice(layout.rows(), max(3, _SAMPLE_CELLS // layout.width)))
    cells = [(line, cell) for line, _, row in rows for cell in row]
    commas = [(line, cell) for line, cell in cells if decimal_mark(cell) == ","]
    points = sum(decimal_mark(cell) == "." for _, cell in cells)
    if len(commas) > points and all(re.fullmatch(r"[-+]?[1-9]\d{0,2},\d{3}", cell) for _, cell in commas):
        raise SemialgError(
            f"Line {commas[0][0]}: the comma in {commas[0][1]!r} may mark decimals or thousands. "
            "Save the file with decimal points and no thousands separators."
        )
    counting = not layout.header and rows[0][2] == [str(k) for k in range(layout.width)]
    counting &= len(rows) > 1 and not any(re.fullmatch(r"-?\d+", c) for _, c in cells[layout.width :])
    mark = "," if len(commas) > points else "." if points else ""
    return replace(layout, decimal_mark=mark, starts_by_counting=counting)
