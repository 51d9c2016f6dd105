"""Checks on the sympy objects that users hand in."""

from collections.abc import Sequence
from fractions import Fraction
from typing import Any

import numpy as np
import sympy as sp

from semialg.errors import SemialgError

Variables = tuple[sp.Symbol, ...]


def as_variables(variables: Any) -> Variables:
    """A non-empty tuple of distinct symbols. Plain names become real symbols; nothing is parsed."""
    if isinstance(variables, sp.Symbol | str):
        variables = (variables,)
    if isinstance(variables, set | frozenset) or not np.iterable(variables):
        raise SemialgError(
            f"variables must be an ordered list of symbols, such as (x, y); got {variables!r}."
        )
    symbols = tuple(sp.Symbol(v, real=True) if isinstance(v, str) else v for v in variables)
    if not symbols or not all(isinstance(v, sp.Symbol) for v in symbols):
        raise SemialgError(f"variables must be one or more sympy symbols, such as (x, y); got {variables!r}.")
    names = [v.name for v in symbols]
    if len(set(names)) < len(names):
        raise SemialgError(f"variables {names} repeat a name. List each variable once.")
    return symbols


def as_expression(value: Any, what: str) -> sp.Basic:
    """A sympy object from a sympy object or a Python number. Text is refused: sympify would run it."""
    if isinstance(value, sp.Poly):
        return value.as_expr()
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, sp.Basic | bool | int | float | Fraction):
        return sp.sympify(value, strict=True)
    raise SemialgError(
        f"{what} must be a sympy expression or a number, not the {type(value).__name__} {value!r:.60}. "
        "Build it from sympy symbols, or put text in a recipe file."
    )


def check_declared(expression: sp.Basic, variables: Sequence[sp.Symbol], what: str) -> None:
    for symbol in sorted(expression.free_symbols - set(variables), key=str):
        if str(symbol) in map(str, variables):
            raise SemialgError(
                f"{what} uses a symbol {symbol} whose assumptions differ from the variable of that name. "
                "Use the same Symbol object in both places."
            )
        raise SemialgError(
            f"{what} uses the undeclared symbol {symbol}. Add it to the variables "
            f"({', '.join(map(str, variables))}) or substitute a number for it."
        )


def as_polynomial(value: Any, variables: Sequence[sp.Symbol], what: str) -> sp.Expr:
    """The expression, once it is known to be a real polynomial in the variables."""
    expression = as_expression(value, what)
    check_declared(expression, variables, what)
    if not isinstance(expression, sp.Expr) or not expression.is_polynomial(*variables):
        raise SemialgError(
            f"{what} is not a polynomial in {', '.join(map(str, variables))}: {expression}. "
            "Clear denominators and roots, with an extra variable if need be."
        )
    if expression.has(sp.nan, sp.oo, -sp.oo, sp.zoo, sp.I):
        raise SemialgError(
            f"{what} has a NaN, infinite or complex coefficient: {expression}. Use real numbers."
        )
    return expression


def whole_number(value: Any, what: str, least: int) -> int:
    """An integer of at least `least`; 1e6 counts as one."""
    is_number = isinstance(value, int | float | np.integer | np.floating | sp.Integer)
    if isinstance(value, bool) or not is_number or value % 1 != 0 or value < least:
        raise SemialgError(f"{what} must be a whole number of at least {least}; got {value!r}.")
    return int(value)
