"""The lines of a text table, and the cells in them."""

import csv
import re
from collections.abc import Iterator
from pathlib import Path

from semialg.algebra.expressions.tokens import INVISIBLE
from semialg.errors import SemialgError
from semialg.readers.files import open_text
from semialg.readers.printed_numbers import Number, number

MAX_LINE = 2**22
_BLOCK = 2**20
_PADDING = " \t\u00a0\x1a\0" + INVISIBLE
# A spreadsheet's #DIV/0! or #N/A is a bad value, and no comment.
_COMMENT = re.compile(rf'[{_PADDING}"]*(#(?![A-Z/]+0?[!?]|N/A)|%|//|```)[#%\s]*')
_GAP = re.compile(r"|[-+]?(nan|inf|infinity)|n/?a|null|none|missing|#.*|[-?]", re.IGNORECASE)
_TEXT = re.compile(r"[^\W\d]|[(\[]\d+\s*,[\d\s,]*[)\]]$")
_GROUPED = {
    ".": re.compile(r"[-+]?[1-9]\d{0,2}(([ \u00a0\u202f']\d{3})+(\.\d+)?|(,\d{3})+\.\d+)"),
    ",": re.compile(r"[-+]?[1-9]\d{0,2}(([ \u00a0\u202f']\d{3})+(,\d+)?|(\.\d{3})+,\d+)"),
}


def blocks(path: Path, first_line: int = 1) -> Iterator[tuple[int, list[str]]]:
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


def is_comment(line: str) -> bool:
    return _COMMENT.match(line) is not None


def uncommented(line: str) -> str:
    mark = _COMMENT.match(line)
    return line[mark.end() :] if mark and '"' not in mark.group() else line


def split(line: str, delimiter: str | None) -> list[str]:
    """Without the brackets of a printed array, the frame of a Markdown table, and empty cells at the end.

    A delimiter of None is any run of blanks.
    """
    line = re.sub(r"^[\s\[{|]*[\[{|]", "", line)
    if "[" not in line and "{" not in line:
        line = line.rstrip(_PADDING + "]};,|")
    if re.fullmatch(r"[-=+:|\s]{3,}", line):
        return []
    if delimiter is None:
        line, delimiter = " ".join(line.split()), " "
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        cells = line.split(delimiter)
    cells = [cell.strip(_PADDING + "'") for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def decimal_mark(cell: str) -> str:
    """The last point or comma in a number, if it has one."""
    marks = [] if "(" in cell else re.findall("[.,]", cell)
    return marks[-1] if marks else ""


def cell_number(cell: str, mark: str) -> Number:
    """`mark` is the file's decimal mark, or empty while none has been seen."""
    own = decimal_mark(cell)
    if own and mark and own != mark:
        raise SemialgError(
            f"{cell!r:.40} does not go with the decimal mark {mark!r} of other cells. "
            "Use one mark throughout, and no thousands separators."
        )
    if _GROUPED[own or "."].fullmatch(cell):
        cell = re.sub(rf"[^-+\d{own}]", "", cell)
    return number(cell.replace(",", ".") if own == "," else cell)


def is_number(cell: str) -> bool:
    try:
        cell_number(cell, "")
    except SemialgError:
        return False
    return True


def is_one(cell: str) -> bool:
    return is_number(cell) and cell_number(cell, "") == 1


def is_gap(cell: str) -> bool:
    """Whether the cell stands for a missing value."""
    return _GAP.fullmatch(cell) is not None


def is_text(cell: str) -> bool:
    """A word or an exponent tuple, as opposed to a number, even a missing or misspelt one."""
    return _TEXT.match(cell) is not None and not (is_gap(cell) or is_number(cell))
