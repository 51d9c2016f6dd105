"""Points as users hold them: arrays, masked arrays, and tables whose columns have names."""

import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from semialg.algebra.arrays import Floats, Mask
from semialg.algebra.expressions.symbols import Variables
from semialg.algebra.expressions.tokens import bare_name
from semialg.errors import SemialgError
from semialg.plain_text import counted, shortened


def column_name(title: str) -> str:
    """Without a unit in brackets after it."""
    return re.sub(r"\s[(\[].*", "", title.strip()).rstrip()


def find_column(titles: Sequence[str], name: str) -> int | None:
    """An exact match first, then one without a unit, in any letter case and spelling of an index."""
    for spelt in (str, column_name, lambda title: bare_name(column_name(title)).lower(), _without_unit):
        wanted = spelt(name)
        found = [k for k, title in enumerate(titles) if spelt(title) == wanted]
        if len(found) > 1:
            raise SemialgError(f"More than one column is called {name!r}. Rename all but one.")
        if found:
            return found[0]
    return None


def _without_unit(title: str) -> str:
    """Also x(mm) and x/mm, which are no index."""
    return bare_name(re.sub(r"[(\[/]\s*+[^\d\s].*", "", title)).lower()


def _find_mention(titles: Sequence[str], name: str) -> int | None:
    """Failing a column of that name, the only one that has it as a word, as `X position` and `pos_x` do."""
    if (column := find_column(titles, name)) is not None:
        return column
    found = [k for k, title in enumerate(titles) if name.lower() in re.split(r"[\W_]+", title.lower())]
    return found[0] if len(found) == 1 else None


def match_columns(titles: Sequence[str], count: int, variables: Variables, owner: str) -> list[int]:
    """The column of each variable: by name where all are among the titles, else by position."""
    wanted = [variable.name for variable in variables]
    found = [_find_mention(titles, name) for name in wanted]
    if None not in found and len(set(found)) == len(found):
        return [column for column in found if column is not None]
    if len(wanted) != count or any(column not in (None, k) for k, column in enumerate(found)):
        listed = f" ({shortened(', '.join(titles), 200)})" if titles else ""
        raise SemialgError(
            f"{owner} has {count} variable(s){listed}, which do not match ({', '.join(wanted)}). "
            "Correct the variables, or name the columns after them."
        )
    return list(range(count))


def coordinates(points: Any, variables: Variables, weights: Any = None) -> tuple[Any, Any, tuple[str, ...]]:
    """The points and weights without other columns and masked rows, and notes on what was left out.

    `weights` may be the title of a column.
    """
    notes: list[str] = []
    if (keys := _keys(points)) is not None:
        column = None
        if isinstance(weights, str):
            column = find_column(list(map(str, keys)), weights)
            if column is None:
                raise SemialgError(f"The table has no column {weights!r}. Give the title of its weights.")
            weights = points[keys[column]]
        points, unused = _chosen(points, keys, variables, column)
        if unused:
            notes.append(f"The table's columns {shortened(', '.join(unused), 200)} were left out.")
    hidden = [_masked_rows(values) for values in (points, weights) if np.ma.isMaskedArray(values)]
    lengths = {np.shape(values)[:1] for values in (points, weights) if values is not None} if hidden else ()
    if len(lengths) == 1 and (dropped := np.any(hidden, axis=0)).any():
        points = np.ma.getdata(points)[~dropped]
        weights = None if weights is None else np.ma.getdata(weights)[~dropped]
        notes.append(f"The mask leaves out {counted(int(dropped.sum()), 'point')} of {len(dropped):,}.")
    return points, weights, tuple(notes)


def at_points(function: Callable[[Floats], np.ndarray], points: Any, variables: Variables) -> Any:
    """One value for each point, in the shape in which the points came. A masked point gives a masked one."""
    n = len(variables)
    if (keys := _keys(points)) is not None:
        points = _chosen(points, keys, variables)[0]
    try:
        if np.iscomplexobj(points):
            raise TypeError
        given = (
            np.asanyarray(points, dtype=float) if np.ma.isMaskedArray(points) else np.asarray(points, float)
        )
    except (TypeError, ValueError):
        raise SemialgError(f"points must be an array of real numbers with {n} columns.") from None
    if n == 1 and given.ndim < 2:
        given = given[..., None]
    if given.shape[-1:] != (n,):
        raise SemialgError(f"points must have {n} columns, one per variable; got the shape {given.shape}.")
    with np.errstate(all="ignore"):
        values = function(np.ma.filled(given, np.nan).reshape(-1, n)).reshape(given.shape[:-1])
    if np.ma.isMaskedArray(given):
        values = np.ma.array(values, mask=np.ma.getmaskarray(given).any(axis=-1))
    return values[()]


def _keys(table: Any) -> list[Any] | None:
    """The titles of a data frame, a record array, a mapping or one row of a data frame."""
    if isinstance(table, Mapping):
        return list(table)
    if isinstance(table, np.ndarray | np.void):
        return list(table.dtype.names) if table.dtype.names else None
    for attribute in ("column_names", "columns"):
        if hasattr(type(table), attribute):
            return list(getattr(table, attribute))
    is_row = hasattr(table, "iloc") and len(table) and all(isinstance(key, str) for key in table.index)
    return list(table.index) if is_row else None


def _chosen(
    table: Any, keys: list[Any], variables: Variables, taken: int | None = None
) -> tuple[Any, list[str]]:
    """The variables' columns side by side, and the titles of the others. The column `taken` is neither."""
    free = [k for k in range(len(keys)) if k != taken]
    titles = [str(keys[k]) for k in free]
    is_series = hasattr(table, "iloc") and table.ndim == 1
    if is_series and len(variables) == 1 and find_column(titles, variables[0].name) is None:
        return table, []
    chosen = [free[k] for k in match_columns(titles, len(free), variables, "The table")]
    unused = [str(keys[k]) for k in free if k not in chosen]
    # By position where it can be, since the titles of a data frame may repeat.
    frame = table.iloc if hasattr(table, "iloc") and not is_series else None
    columns = [table[keys[k]] if frame is None else frame[:, k] for k in chosen]
    stack = np.ma.stack if any(map(np.ma.isMaskedArray, columns)) else np.stack
    try:
        return stack([np.asanyarray(column) for column in columns], axis=-1), unused
    except (TypeError, ValueError):
        raise SemialgError("The table's columns must hold numbers, and equally many each.") from None


def _masked_rows(values: Any) -> Mask:
    mask = np.atleast_1d(np.ma.getmaskarray(values))
    return np.asarray(mask.any(axis=tuple(range(1, mask.ndim))))
