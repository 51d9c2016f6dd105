"""Rectangular tables of numbers in text files, however they are delimited and decorated."""

import csv
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from semialg import limits
from semialg.algebra.arrays import Floats
from semialg.algebra.tokens import INVISIBLE
from semialg.errors import SemialgError
from semialg.formats.printed import Number, number
from semialg.formats.text import open_text, within

MAX_LINE = 2**22
_BLOCK = 2**20
_SAMPLE_LINES = 200
_SAMPLE_CELLS = 12
_DELIMITERS = (";", "\t", ",", "|", None)  # None is any run of blanks
_COMMENT = ("#", "%", "//")
_GAP = re.compile(r"|[-+]?(nan|inf|infinity)|n/?a|null|none|missing|#.*|[-?]", re.IGNORECASE)
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2},\d{3}")
_INDEX_NAME = re.compile(r"|#|id|index|row|unnamed: 0", re.IGNORECASE)
_TRIMMED = " \t\u00a0\x1a\0" + INVISIBLE


@dataclass(frozen=True)
class Layout:
    """Where the numbers are. `width` and `header` leave out the column of row labels, if there is one."""

    path: Path
    delimiter: str | None
    first_line: int
    width: int
    header: tuple[str, ...] = ()
    labelled: bool = False
    decimal_mark: str = ""  # empty until one has been seen
    starts_by_counting: bool = False  # the first row is 0, 1, 2, ..., which may be numbers of columns

    def rows(self) -> Iterator[tuple[int, str, list[str]]]:
        """The line number, label and cells of each row."""
        for start, lines in _blocks(self.path, self.first_line):
            yield from self._rows(start, lines)

    def _rows(self, start: int, lines: list[str]) -> Iterator[tuple[int, str, list[str]]]:
        for line, text in enumerate(lines, start):
            cells = [] if _is_comment(text) else _split(text, self.delimiter)
            if not cells:
                continue
            label = cells.pop(0) if self.labelled else ""
            if len(cells) != self.width:
                raise SemialgError(
                    f"Line {line} has {len(cells)} value(s) where other rows have {self.width}: "
                    f"{text.strip()!r:.60}. Fill in every cell, or begin the line with # to skip it."
                )
            yield line, label, cells

    def number(self, cell: str, line: int) -> Number:
        with within(f"Line {line}"):
            if {".": ",", ",": "."}.get(self.decimal_mark, "\n") in cell and "(" not in cell:
                raise SemialgError(
                    f"{cell!r:.40} does not go with the decimal mark {self.decimal_mark!r} of other cells. "
                    "Use one mark throughout, and no thousands separators."
                )
            return number(cell if "(" in cell else cell.replace(",", "."))

    def floats(self) -> Floats:
        """All the numbers, read a block at a time into memory that grows in place."""
        data = bytearray()
        for start, lines in _blocks(self.path, self.first_line):
            block = self._plain_block(lines)
            if block is None:
                rows = self._rows(start, lines)
                block = np.array([[float(self.number(c, line)) for c in cells] for line, _, cells in rows])
            data += block.tobytes()
            check_count(len(data) // 8)
        return np.frombuffer(data).reshape(-1, self.width)

    def _plain_block(self, lines: list[str]) -> Floats | None:
        """numpy's reader, which is fifty times faster; None where it cannot be trusted."""
        text, skipped = "\n".join(lines), int(self.labelled)
        if self.decimal_mark == ",":
            if "." in text or self.delimiter == ",":
                return None
            text = text.replace(",", ".")
        edge = " " + (self.delimiter or "")
        lines = [row for line in text.split("\n") if (row := line.rstrip(edge)) and row[0] not in "#%"]
        if not any(map(str.strip, lines)):
            return None
        try:
            ignored: Any = {0: lambda _: 0.0} if skipped else None
            block = np.loadtxt(
                lines, delimiter=self.delimiter, comments=None, quotechar='"', ndmin=2, converters=ignored
            )[:, skipped:]
        except ValueError:
            return None
        return block if block.shape[1] == self.width and np.isfinite(block).all() else None


def check_count(count: int) -> None:
    if count > limits.MAX_COORDINATES_IN_MEMORY:
        raise SemialgError(
            f"It holds more than the limit of {limits.MAX_COORDINATES_IN_MEMORY:,} numbers. Give fewer."
        )


def _blocks(path: Path, first_line: int) -> Iterator[tuple[int, list[str]]]:
    """Runs of whole lines, each with the number of its first."""
    start = 1
    with open_text(path) as file:
        while text := file.read(_BLOCK):
            rest = file.readline(MAX_LINE)
            lines = (text + rest).removesuffix("\n").split("\n")
            if len(rest) == MAX_LINE:
                raise SemialgError(
                    f"Line {start + len(lines) - 1} passes the limit of {MAX_LINE:,} characters. "
                    "Put each row on a line of its own."
                )
            yield max(start, first_line), lines[max(0, first_line - start) :]
            start += len(lines)


def _is_comment(line: str) -> bool:
    return line.lstrip(_TRIMMED + '"').startswith(_COMMENT) and not re.match(r'"?#[A-Z/]+[0!?A]', line)


def _split(line: str, delimiter: str | None) -> list[str]:
    """Without the brackets of a printed array, the frame of a Markdown table, and empty cells at the end."""
    line = re.sub(r"^[\s\[{|]*[\[{|]", "", line)
    if "[" not in line and "{" not in line:
        line = line.rstrip(_TRIMMED + "]};,|")
    if re.fullmatch(r"[-=+:|\s]{3,}", line):
        return []
    if delimiter is None:
        line, delimiter = " ".join(line.split()), " "
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        cells = line.split(delimiter)
    cells = [cell.strip(_TRIMMED + "'") for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def is_number(cell: str) -> bool:
    try:
        number(cell.replace(",", ".") if "(" not in cell else cell)
    except SemialgError:
        return bool(re.fullmatch(r"[-+]?\d[\d.,]*\d", cell))  # grouped digits get their own error later
    return True


def _is_data(cells: list[str]) -> bool:
    """Numbers or gaps, after what may be a label."""
    body = cells[1:_SAMPLE_CELLS] or cells
    return any(map(is_number, body)) and all(is_number(cell) or _GAP.fullmatch(cell) for cell in body)


def layout_of(path: Path) -> Layout:
    lines = ((n, text) for start, block in _blocks(path, 1) for n, text in enumerate(block, start))
    filled = ((n, text) for n, text in lines if text.strip(_TRIMMED + ',;"'))
    sample, size = [], 0
    for line, text in filled:
        sample.append((line, text))
        size += 0 if _is_comment(text) else 1 + len(text) // 2000
        if size >= _SAMPLE_LINES or len(sample) > 50 * _SAMPLE_LINES:
            break
    plain = [(line, text) for line, text in sample if not _is_comment(text)]
    delimiter = max(_DELIMITERS, key=lambda d: _score([_split(text, d) for _, text in plain[-30:]]))
    rows = [(line, cells) for line, text in plain if (cells := _split(text, delimiter))]
    data = [cells for _, cells in rows if _is_data(cells)]
    if not data:
        raise SemialgError(
            "It holds no table of numbers. Give one row a line, separated by commas, semicolons or blanks."
        )
    width = Counter(map(len, reversed(data))).most_common(1)[0][0]
    labelled = width > 1 and 2 * sum(not is_number(cells[0]) for cells in data) >= len(data)
    labelled &= not all(_GAP.fullmatch(c[0]) or is_number(c[0]) for c in data) or not any(c[0] for c in data)
    first = next((line for line, cells in rows if _starts_data(cells, width, labelled)), rows[-1][0])
    above = [_split(text.lstrip(_TRIMMED + "#%/") if _is_comment(text) else text, delimiter)
             for line, text in sample if line < first]  # fmt: skip
    layout = Layout(path, delimiter, first, width - labelled, labelled=labelled)
    layout = _with_header(layout, next((cells for cells in reversed(above) if cells), []))
    return _with_number_style(layout)


def _score(rows: list[list[str]]) -> tuple[int, int]:
    """A delimiter is good if it cuts lines into numbers and nothing else."""
    data = [cells for cells in rows if _is_data(cells)]
    return sum(len(cells) > 1 for cells in data), sum(is_number(cells[0]) for cells in data)


def _starts_data(cells: list[str], width: int, labelled: bool) -> bool:
    """A first row with a slip in it must not pass for a title, and be dropped in silence."""
    counts = [str(k) for k in range(len(cells) + 1)]
    if cells[0] == "" and cells[1:] in (counts[: len(cells) - 1], counts[1:-1]):
        return False
    numbers = [cell for cell in cells if is_number(cell)]
    if len(numbers) == len(cells):
        return True
    if len(cells) != width:
        return 2 * len(numbers) > len(cells)
    if labelled or _is_data(["", *cells]):
        return _is_data(cells) or 2 * len(numbers) > width
    return numbers not in ([], ["1"]) or all(_GAP.fullmatch(cell) for cell in cells)


def _with_header(layout: Layout, cells: list[str]) -> Layout:
    if len(cells) == layout.width + layout.labelled:
        if layout.labelled or (len(cells) > 1 and _INDEX_NAME.fullmatch(cells[0])):
            return replace(layout, header=tuple(cells[1:]), labelled=True, width=len(cells) - 1)
        return replace(layout, header=tuple(cells))
    return replace(layout, header=tuple(cells)) if len(cells) == layout.width else layout


def _with_number_style(layout: Layout) -> Layout:
    rows = list(islice(layout.rows(), max(3, 20 * _SAMPLE_LINES // layout.width)))
    cells = [(line, cell) for line, _, row in rows for cell in row if "(" not in cell]
    commas = [(line, cell) for line, cell in cells if "," in cell]
    points = sum("." in cell for _, cell in cells)
    if len(commas) > points and all(_GROUPED.fullmatch(cell) for _, cell in commas):
        raise SemialgError(
            f"Line {commas[0][0]}: the comma in {commas[0][1]!r} may mark decimals or thousands. "
            "Save the file with decimal points and no thousands separators."
        )
    counting = not layout.header and rows[0][2] == [str(k) for k in range(layout.width)]
    counting &= len(rows) > 1 and not any(re.fullmatch(r"-?\d+", c) for _, c in cells[layout.width :])
    mark = "," if len(commas) > points else "." if points else ""
    return replace(layout, decimal_mark=mark, starts_by_counting=counting)
