"""The rows and numbers of a text table whose layout is known."""

import sys
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from semialg.algebra.arrays import Floats
from semialg.errors import SemialgError
from semialg.readers.cells import (
    ELLIPSIS,
    PLAIN_NUMBER,
    TOTAL_WORDS,
    blocks,
    cell_number,
    is_comment,
    is_number,
    is_text,
    is_total,
    split,
    uncommented,
)
from semialg.readers.files import Content, check_count
from semialg.readers.printed_numbers import Number


@dataclass(frozen=True, eq=False)
class Numbers:
    """`faults` has the first complaint about each column, which matters only if that column is used."""

    values: Floats
    faults: dict[int, tuple[int, str]]
    totals: list[int]  # the lines that were passed over as such
    disabled: list[int]  # those that would be rows but for a comment mark


@dataclass(frozen=True)
class Layout:
    """Where the numbers are: in `columns`, from `first_line` on. `titles` has one for each cell, or none."""

    content: Content
    delimiter: str | None
    first_line: int
    columns: tuple[int, ...]
    span: int  # the cells in a usual row, those with text included
    titles: tuple[str, ...] = ()
    decimal_mark: str = ""
    starts_by_counting: bool = False  # the first row is 0, 1, 2, ..., which may be numbers of columns
    skips_totals: bool = False
    footer_line: int = sys.maxsize

    @property
    def width(self) -> int:
        return len(self.columns)

    def place(self, line: int) -> str:
        return f"{self.content.unit} {line}"

    def rows(self) -> Iterator[tuple[int, list[str]]]:
        """The line number and the cells of each row."""
        for start, lines in blocks(self.content, self.first_line, self.footer_line):
            yield from self._rows(start, lines, [])

    def _rows(self, start: int, lines: list[str], totals: list[int]) -> Iterator[tuple[int, list[str]]]:
        for line, text in enumerate(lines, start):
            cells = [] if is_comment(text) else split(text, self.delimiter)
            if self._may_hold_totals(text) and any(map(is_total, cells)):
                totals.append(line)
            elif cells and tuple(cells) != self.titles:  # joined files repeat their titles
                self._check_row(line, text, cells)
                yield line, cells + [""] * (self.span - len(cells))

    def _may_hold_totals(self, text: str) -> bool:
        return self.skips_totals and any(map(text.lower().__contains__, TOTAL_WORDS))

    def _check_row(self, line: int, text: str, cells: list[str]) -> None:
        if not self.delimiter or not self.titles:
            if ELLIPSIS.search(text):
                raise SemialgError(
                    f"{self.place(line)} shows that the print leaves values out. Save the array whole, with "
                    "numpy.savetxt, DataFrame.to_csv, writematrix or writedlm."
                )
            # Only titles and separators together tell which cells are the missing ones.
            is_short = len(cells) <= self.columns[-1]
        else:
            is_short = False
        beyond = cells[self.span :]
        if is_short or (beyond and not is_text(beyond[0]) and any(map(is_number, beyond))):
            raise SemialgError(
                f"{self.place(line)} has {len(cells)} value(s) where other rows have {self.span}: "
                f"{text.strip()!r:.60}. Fill in every cell, or begin the line with # to skip it."
            )

    def number(self, cell: str, line: int) -> Number:
        try:
            return cell_number(cell, self.decimal_mark)
        except SemialgError as error:
            raise SemialgError(f"{self.place(line)}: {error}") from None

    def numbers(self) -> Numbers:
        """All of them, read a block at a time into memory that grows in place. A fault leaves NaN."""
        data, totals, disabled = bytearray(), list[int](), list[int]()
        faults: dict[int, tuple[int, str]] = {}
        for start, lines in blocks(self.content, self.first_line, self.footer_line):
            disabled += self._disabled(start, lines)
            block = self._plain_block(lines, faults)
            if block is None:
                rows = self._rows(start, lines, totals)
                block = np.array(
                    [[self._float(row, k, line, faults) for k in self.columns] for line, row in rows]
                )
            data += block.tobytes()
            check_count(len(data) // 8)
            if len(faults) == self.width:
                break
        return Numbers(np.frombuffer(data).reshape(-1, self.width), faults, totals, disabled)

    def _disabled(self, start: int, lines: list[str]) -> Iterator[int]:
        if any(map("\n".join(lines).__contains__, "#%/>")):
            for line, text in enumerate(lines, start):
                cells = split(uncommented(text), self.delimiter) if is_comment(text) else []
                if self.width <= sum(map(is_number, cells)) and len(cells) <= self.span:
                    yield line

    def _float(self, cells: list[str], column: int, line: int, faults: dict[int, tuple[int, str]]) -> float:
        cell = cells[column]
        if self.decimal_mark != "," and PLAIN_NUMBER.fullmatch(cell):
            return float(cell)
        if column not in faults:
            try:
                return float(self.number(cell, line))
            except SemialgError as error:
                titled = self.titles and not cell
                empty = (
                    titled and f"{self.place(line)} has no value for {self.titles[column]!r:.40}. Fill it in."
                )
                faults[column] = line, str(empty or error)
        return np.nan

    def _plain_block(self, lines: list[str], faults: dict[int, tuple[int, str]]) -> Floats | None:
        """By numpy's far faster reader; None where that fails or cannot be trusted."""
        text = "\n".join(lines)
        sound = [k for k in self.columns if k not in faults]
        if len(sound) < self.span and self._may_hold_totals(text):
            return None
        if self.decimal_mark == ",":
            if "." in text or self.delimiter == ",":
                return None
            lines = text.replace(",", ".").split("\n")
        # Empty cells at the end are padding, unless they belong to columns that are not read.
        edge = " " if sound[-1] < self.span - 1 else " \t" + (self.delimiter or "")
        lines = [
            row
            for line in lines
            if (row := line.rstrip(edge)) and not (row[0] in '#%/ "' and is_comment(row))
        ]
        if not any(map(str.strip, lines)):
            return None
        ignored: Any = dict.fromkeys(set(range(self.span)).difference(sound), len)
        try:
            block = np.loadtxt(
                lines, delimiter=self.delimiter, comments=None, quotechar='"', ndmin=2, converters=ignored
            )
        except ValueError:
            return None
        if block.shape != (len(lines), self.span) or not np.isfinite(block).all():
            return None
        block[:, list(faults)] = np.nan
        return block[:, self.columns]
