"""A sheet of an .xlsx workbook as a text table, which is then read as any other."""

import csv
import io
import warnings
import zipfile
from itertools import islice
from typing import Any

from semialg.errors import SemialgError
from semialg.plain_text import shortened
from semialg.readers.compression import ZIP_MARK
from semialg.readers.files import MAX_DOCUMENT_BYTES, Content, check_size, check_unpacked, damage_reported

_MAIN_TITLES = ("matrix", "moments", "values", "points", "data")
_SAMPLE_ROWS = 200


def workbook_table(content: Content) -> Content | None:
    """The sheet with a title such as "points", or else the first with a table. None if it is no workbook."""
    if content.head(4) != ZIP_MARK:
        return None
    with damage_reported("workbook"), content.open() as file:
        with zipfile.ZipFile(file) as archive:
            if not any(name.startswith("xl/") for name in archive.namelist()):
                return None
            check_unpacked(sum(member.file_size for member in archive.infolist()))
        from openpyxl import load_workbook

        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which hold no numbers
            book = load_workbook(file, read_only=True, data_only=True, keep_links=False)
            sheet = _chosen(book.worksheets)
            text = _as_text(sheet)
    notes = [f"the sheets {shortened(', '.join(others), 200)}"] if (others := _others(book, sheet)) else []
    return content.rewritten(text, "Row", notes, part=f"sheet {sheet.title!r}")


def _others(book: Any, sheet: Any) -> list[str]:
    return [repr(title) for title in book.sheetnames if title != sheet.title]


def _chosen(sheets: list[Any]) -> Any:
    heights = []
    for sheet in sheets:
        sheet.reset_dimensions()  # some programs record a wrong size
        rows = islice(sheet.iter_rows(values_only=True), _SAMPLE_ROWS)
        heights.append(sum(any(map(_is_numeral, row)) for row in rows))
    filled = [(sheet, height) for sheet, height in zip(sheets, heights, strict=True) if height]
    if not filled:
        raise SemialgError(
            "No sheet of this workbook holds numbers. If they are formulas, open and save it once, "
            "which stores their values."
        )
    # A few numbers before a far longer table are a cover sheet.
    return max(
        filled,
        key=lambda pair: (
            pair[0].sheet_state == "visible",
            pair[0].title.strip().lower() in _MAIN_TITLES,
            2 * pair[1] > max(heights),
        ),
    )[0]


def _is_numeral(value: Any) -> bool:
    return isinstance(value, int | float) or (isinstance(value, str) and value.lstrip("-+ ")[:1].isdigit())


def _as_text(sheet: Any) -> str:
    text = io.StringIO()
    writer = csv.writer(text, delimiter="\t", lineterminator="\n")
    for row in sheet.iter_rows(values_only=True):
        cells = ["" if value is None else " ".join(str(value).split()) for value in row]
        # A table that was pasted into one column still has its own separators.
        if any(cells[1:]):
            writer.writerow(cells)
        else:
            text.write("".join(cells) + "\n")
        check_size(text.tell(), 4 * MAX_DOCUMENT_BYTES, "As text, the sheet")
    return text.getvalue()
