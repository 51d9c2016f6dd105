"""Arrays of numbers as users give them, with what rounding has done to each."""

from dataclasses import dataclass
from decimal import Decimal
from typing import Any

import numpy as np
import sympy as sp
from numpy.typing import NDArray

from semialg.algebra.arrays import Floats
from semialg.algebra.expressions.symbols import as_expression
from semialg.errors import SemialgError

EPSILON = float(np.finfo(float).eps)


@dataclass(frozen=True, eq=False)
class Entries:
    """`exact` holds sympy numbers where doubles would lose something; `errors` are absolute."""

    floats: Floats
    errors: Floats
    exact: NDArray[Any] | None = None

    @classmethod
    def of(cls, array: NDArray[Any]) -> "Entries":
        """From floats of any width, integers, or objects that are real numbers."""
        if array.dtype.kind == "c":
            if np.abs(array.imag).max(initial=0) > 1e-12 * np.abs(array.real).max(initial=0):
                raise SemialgError("The entries are complex. Only moments of real variables can be used.")
            array = array.real
        if array.dtype.kind != "f":
            return cls._of_objects(array.astype(object))
        for index in np.argwhere(~np.isfinite(array))[:1]:
            real_number(array[tuple(index)], _entry(index))
        values = array.astype(float)
        return cls(values, max(float(np.finfo(array.dtype).eps), EPSILON) * np.abs(values))

    @classmethod
    def _of_objects(cls, array: NDArray[Any]) -> "Entries":
        exact, values, errors = np.empty_like(array), np.empty(array.shape), np.empty(array.shape)
        seen: dict[tuple[type, Any], tuple[sp.Expr, float, float]] = {}
        for index, item in np.ndenumerate(array):
            key = type(item), item if item.__hash__ else id(item)
            if key not in seen:
                number = real_number(item, _entry(index))
                value = float(sp.re(number.evalf(20)))
                seen[key] = number, value, relative_error(number) * abs(value)
            exact[index], values[index], errors[index] = seen[key]
        return cls(values, errors, exact)

    def __getitem__(self, index: Any) -> "Entries":
        exact = None if self.exact is None else self.exact[index]
        return Entries(self.floats[index], self.errors[index], exact)

    def numbers(self) -> list[Any]:
        return (self.floats if self.exact is None else self.exact).tolist()


def _entry(index: Any) -> str:
    return "The entry in " + ", ".join(f"{a} {i + 1}" for a, i in zip(("row", "column"), index, strict=False))


def real_number(value: Any, what: str) -> sp.Expr:
    """The value as a finite real sympy number that remembers its precision."""
    if isinstance(value, np.float32 | np.float16) and np.isfinite(value):
        return sp.Float(float(value), precision=np.finfo(value.dtype).nmant + 1)
    if isinstance(value, Decimal):
        value = sp.Float(value) if value.is_finite() else float(value)
    number = as_expression(float(value) if isinstance(value, np.longdouble) else value, what)
    is_plain = number.is_Rational or number.is_Float
    if not (is_plain or _is_real_constant(number)):
        shown = "NaN" if number is sp.nan else number
        raise SemialgError(f"{what} is {shown}, not a finite real number. Check how it was computed.")
    if is_plain and not np.isfinite(float(number)):
        raise SemialgError(f"{what} is too large for floating point. Rescale the variables.")
    return number


def _is_real_constant(value: sp.Basic) -> bool:
    """sympy's own `is_number` is False for hypergeometric constants."""
    return isinstance(value, sp.Expr) and not value.free_symbols and bool(sp.N(value, chop=True).is_real)


def relative_error(number: sp.Expr | float) -> float:
    """That of the coarsest float in the number; 0 if it is exact."""
    if isinstance(number, float):
        return EPSILON
    return max((2.0 ** (1 - min(f._prec, 1000)) for f in number.atoms(sp.Float)), default=0.0)
