"""Moments from a file: a moment matrix, or a table of exponents and values."""

import re
from itertools import chain
from typing import Any

import numpy as np

from semialg import limits
from semialg.algebra import monomials
from semialg.algebra.arrays import Ints
from semialg.algebra.expressions.symbols import as_variables
from semialg.errors import SemialgError
from semialg.plain_text import counted, shortened
from semialg.readers.cells import is_number, is_one
from semialg.readers.compression import reading_data
from semialg.readers.files import Content, PathLike
from semialg.readers.moment_arrays import labelled_powers, matrix_moments, table_moments
from semialg.readers.moment_json import document_moments, in_variables, json_document
from semialg.readers.moment_json import write_moments as write_moments
from semialg.readers.numeric_file import NumericFile, declared_names, match_all_variables, read_sheet
from semialg.readers.titles import VALUE_TITLE
from semialg.sources import monomial_orders
from semialg.sources.columns import column_name, find_column
from semialg.sources.matrix import check_shape
from semialg.sources.moments import Moments, checked_noise
from semialg.sources.origin import noted

_DEGREE_TITLE = re.compile(r"(total[ _]?)?(deg(ree)?|order)|total|sum", re.IGNORECASE)
_CONSTANT_LABEL = re.compile(r"1|[(\[]?0(?=0*+[, ])[0, ]++[)\]]?")
_POWER_PREFIX = re.compile(r"^(exp(onent)?|deg(ree)?|pow(er)?)[ _]+(of )?(?=[^\W\d])", re.IGNORECASE)


def read_moments(
    path: PathLike, variables: Any = None, basis: Any = None, noise: float | None = None
) -> Moments:
    """The moments in a file: a moment matrix, a table, or JSON.

    `variables`, `basis` and `noise` are those of `Moments.from_matrix`. What the file determines may be
    left out. Few printed digits count as noise, unless `noise=0` says that they are exact.
    """
    with reading_data(path) as content:
        document = json_document(content)
        if document is not None:
            return json_moments(content, document, variables, basis, noise)
        sheet = read_sheet(content, variables).without_bookkeeping(variables)
        return sheet_moments(sheet, moment_kind(sheet), variables, basis, noise)


def json_moments(
    content: Content, document: dict[str, Any], variables: Any, basis: Any, noise: float | None
) -> Moments:
    moments = document_moments(document, variables, basis, noise)
    return noted(moments, [_what_was_read(moments, content.described)])


def _what_was_read(moments: Moments, place: str) -> str:
    names = shortened(", ".join(variable.name for variable in moments.variables), 200)
    return f"Read the moments of ({names}) up to degree {moments.degree} from {place}."


def moment_kind(sheet: NumericFile) -> str:
    """What the numbers are, given that they are moments."""
    rows, columns = sheet.values.shape
    if says_table(sheet):
        return "table"
    is_table = is_whole_table(sheet) if rows == columns else rows > 2 * columns or resembles_table(sheet)
    return "table" if is_table or 1 in (rows, columns) else "matrix"


def sheet_moments(sheet: NumericFile, kind: str, variables: Any, basis: Any, noise: float | None) -> Moments:
    if noise is None and "noise" in sheet.extras:
        noise = np.squeeze(sheet.extras["noise"]).tolist()
    if kind == "matrix":
        sheet.check()
        moments = _matrix(sheet, variables, basis, checked_noise(noise))
        shape = f"a matrix of side {len(sheet.values):,}"
    else:
        sheet = _table_columns(sheet, variables)
        sheet.check()
        moments = _table(sheet, variables, basis, checked_noise(noise))
        shape = counted(max(sheet.values.shape) if 1 in sheet.values.shape else len(sheet.values), "value")
    column, labels = _labels(sheet)
    if labels or _saved_basis(sheet) is not None:
        shape += ", with the file's own monomials,"
    note = _what_was_read(moments, f"{shape} in {sheet.content.described}")
    return noted(moments, [note, *sheet.left_out([column])])


def _table_columns(sheet: NumericFile, variables: Any) -> NumericFile:
    """Where a title tells the values, without the columns that are not exponents, such as errors."""
    value, header = _value_column(sheet), sheet.header
    if value is None or len(header) == 1:
        return sheet
    others = _exponent_columns(sheet)[0]
    named = [
        find_column([_POWER_PREFIX.sub("", title) for title in header], n) for n in declared_names(variables)
    ]
    kept = [k for k in named if k is not None]
    if not kept or None in named or len(np.unique(sheet.values[:, kept], axis=0)) < len(sheet.values):
        kept = [
            k for k in others if k in named or 2 * _are_powers(sheet.values[:, k]).sum() > len(sheet.values)
        ]
        total = sheet.values[:, kept].sum(axis=1)
        sums = [k for k in kept if len(kept) > 1 and np.all(2 * sheet.values[:, k] == total)]
        degrees = [k for k in sums if _DEGREE_TITLE.fullmatch(header[k])]
        kept = [k for k in kept if k not in degrees[:1]]
    return sheet.only(sorted({*([] if _labels(sheet)[1] else kept or others), value}))


def monomial_labels(sheet: NumericFile) -> list[str]:
    """The header or the row labels, if they are monomials or exponent tuples and not a mere numbering."""
    return _labels(sheet)[1]


def _labels(sheet: NumericFile) -> tuple[int, list[str]]:
    """With the column of the file that has them, or -1."""
    beside = sheet.labels(len(sheet.values)) if len(sheet.values) <= limits.MAX_MOMENTS else iter(())
    for column, cells in chain([(-1, sheet.header)], beside):
        labels = ["1" if cell[:1] in "1+１" and is_one(cell) else cell for cell in cells]
        has_constant = any(map(_CONSTANT_LABEL.fullmatch, labels))
        if has_constant and not all(label.isdigit() for label in labels):
            return column, labels
    return -1, []


def _value_column(sheet: NumericFile) -> int | None:
    return next((k for k, title in enumerate(sheet.header) if VALUE_TITLE.fullmatch(title)), None)


def _exponent_columns(sheet: NumericFile) -> tuple[list[int], int]:
    value = _value_column(sheet)
    value = sheet.values.shape[1] - 1 if value is None else value
    return [k for k in range(sheet.values.shape[1]) if k != value], value


def _are_powers(values: Any) -> Any:
    return np.isin(values, np.arange(2 * limits.MAX_DEGREE + 1))


def resembles_table(sheet: NumericFile) -> bool:
    """Whether most rows begin with exponents of their own, the zero exponent or a title saying so."""
    if not 2 <= sheet.values.shape[1] <= limits.MAX_MATRIX_SIDE or len(sheet.values) > limits.MAX_MOMENTS:
        return False
    powers = sheet.values[:, _exponent_columns(sheet)[0]]
    valid = np.unique(powers[_are_powers(powers).all(axis=1)], axis=0)
    return len(valid) >= max(2, 0.75 * len(powers)) and valid.sum(axis=1).min() <= 1


def is_whole_table(sheet: NumericFile) -> bool:
    """Whether the rows hold each exponent up to some degree once."""
    if not resembles_table(sheet):
        return False
    powers = sheet.values[:, _exponent_columns(sheet)[0]]
    if not _are_powers(powers).all() or len(np.unique(powers, axis=0)) < len(powers):
        return False
    return len(powers) == monomials.count(powers.shape[1], int(powers.sum(axis=1).max()))


def says_table(sheet: NumericFile) -> bool:
    """Whether the file calls itself a table of moments."""
    if 1 in sheet.values.shape:
        return "exponents" in sheet.extras or bool(monomial_labels(sheet))
    if _value_column(sheet) is None:
        return False
    table = _table_columns(sheet, None)
    return len(table.columns) == 1 or resembles_table(table)


def _saved_basis(sheet: NumericFile) -> Any:
    """The basis saved beside the array; exponents may run along either axis."""
    saved = sheet.extras.get("exponents", sheet.extras.get("basis"))
    if saved is None or saved.dtype.kind in "US":
        names = [] if saved is None else [name.strip() for name in saved.astype(str).ravel().tolist()]
        return names[0] if len(names) == 1 else names or None
    saved = np.atleast_2d(saved)
    return saved if len(saved) == max(sheet.values.shape) else saved.T


def _own_powers(sheet: NumericFile, variables: Any) -> tuple[Ints, list[str] | None] | None:
    """The monomials of the rows, with their variables' names, where the file lists them."""
    labels, saved = monomial_labels(sheet), _saved_basis(sheet)
    if isinstance(saved, np.ndarray):
        return monomial_orders.listed(
            saved, match_all_variables(None, saved.shape[1], None)[0]
        ), sheet.names()
    if labels or isinstance(saved, list):
        return labelled_powers(labels or saved, sheet.names() or variables)
    return None


def _matrix(sheet: NumericFile, variables: Any, basis: Any, noise: float | None) -> Moments:
    check_shape(sheet.values.shape)
    entries = sheet.entries(range(len(sheet.values)), as_exact=noise == 0)
    if own := _own_powers(sheet, variables):
        symbols, columns = match_all_variables(own[1], own[0].shape[1], variables)
        return Moments.from_matrix(entries, symbols, own[0][:, columns], noise)
    basis = _saved_basis(sheet) if basis is None else basis
    moments = matrix_moments(entries, sheet.names() or variables, basis, noise)
    return moments if variables is None else in_variables(moments, variables)


def _table(sheet: NumericFile, variables: Any, basis: Any, noise: float | None) -> Moments:
    if max(sheet.values.shape) > limits.MAX_MOMENTS:
        raise SemialgError(f"The table passes the limit of {limits.MAX_MOMENTS:,} moments. Lower its degree.")
    if 1 in sheet.values.shape:
        powers, names = _own_powers(sheet, variables) or (
            _vector_powers(sheet, variables, basis),
            sheet.names(),
        )
        entries = sheet.entries(range(sheet.values.shape[1]), as_exact=noise == 0)
        entries = entries[0] if len(sheet.values) == 1 else entries[:, 0]
    else:
        columns, value = _exponent_columns(sheet)
        powers, names = _listed_powers(sheet, columns)
        entries = sheet.entries([value], as_exact=noise == 0)[:, 0]
    if len(powers) != len(entries.floats):
        raise SemialgError(
            f"There are {len(entries.floats)} values for {len(powers)} monomials. Check the basis."
        )
    return table_moments(powers, names, entries, variables, noise)


def _listed_powers(sheet: NumericFile, columns: list[int]) -> tuple[Ints, list[str] | None]:
    powers = sheet.values[:, columns]
    for row in np.flatnonzero(~_are_powers(powers).all(axis=1))[:1]:
        raise SemialgError(
            f"{sheet.place(row)}: {powers[row].tolist()} are not whole exponents from 0 to "
            f"{2 * limits.MAX_DEGREE}. Give rows of exponents and a value, or a square moment matrix."
        )
    firsts = np.unique(powers, axis=0, return_index=True)[1]
    for row in np.setdiff1d(np.arange(len(powers)), firsts)[:1]:
        raise SemialgError(
            f"{sheet.place(row)} repeats the exponent {tuple(map(int, powers[row]))}. Keep one."
        )
    titles = [_POWER_PREFIX.sub("", column_name(sheet.header[k])) for k in columns if sheet.header]
    return powers.astype(np.int64), titles if titles and not any(map(is_number, titles)) else sheet.names()


def _vector_powers(sheet: NumericFile, variables: Any, basis: Any) -> Ints:
    """The exponents of a bare vector of moments, such as GloptiPoly's mvec."""
    variables = sheet.names() or variables
    basis = _saved_basis(sheet) if basis is None else basis
    symbols = () if variables is None else as_variables(variables)
    if not symbols or (basis is None and len(symbols) > 1):
        raise SemialgError("A bare vector of moments needs its variables and its basis. Give both.")
    if basis is not None and not isinstance(basis, str):
        return monomial_orders.listed(basis, symbols)
    degree = monomial_orders.degree_for(len(symbols), sheet.values.size)
    limits.check_moments(len(symbols), degree)
    return monomial_orders.ordered(
        monomial_orders.order_of(basis or monomial_orders.ORDERS[0]), len(symbols), degree
    )
