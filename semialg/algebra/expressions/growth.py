"""How large an expression would be once expanded, found without expanding it."""

from collections.abc import Sequence
from math import comb, log, log10, prod
from typing import NamedTuple

import sympy as sp

from semialg.errors import SemialgError

# Past these, expanding a formula would take minutes.
MAX_EXPRESSION_DEGREE = 100
MAX_TERMS = 50_000
MAX_DIGITS = 1_000
_LARGEST_ROOT = 10_000


class Size(NamedTuple):
    """Upper bounds on an expanded expression. Generators are what stays whole: x, sin(t), pi, sqrt(2)."""

    degree: int
    terms: int
    digits: float
    generators: frozenset[sp.Basic]


class Builder:
    """Applies sympy operations, first refusing those whose result would pass a limit."""

    def __init__(self) -> None:
        self._sizes: dict[sp.Basic, Size] = {}

    def apply(self, operation: type[sp.Expr], *arguments: sp.Expr) -> sp.Expr:
        if operation in (sp.Pow, sp.exp):
            _check_exponent(arguments[-1])
        if operation in (sp.Pow, sp.Mul):  # sympy multiplies numbers out at once
            self._size(operation(*arguments, evaluate=False))
        result = operation(*arguments)
        self._size(result)
        return result

    def _size(self, expression: sp.Expr) -> Size:
        if expression not in self._sizes:
            self._sizes[expression] = _within_limits(self._measure(expression))
        return self._sizes[expression]

    def _measure(self, expression: sp.Expr) -> Size:
        if expression.is_Rational:
            return Size(0, 1, log10(max(abs(expression.p), expression.q)), frozenset())
        parts = [self._size(part) for part in expression.args if isinstance(part, sp.Expr)]
        if expression.is_Add:
            digits = max(part.digits for part in parts) + log10(len(parts))
            return _combined(parts, max(p.degree for p in parts), sum(p.terms for p in parts), digits)
        if expression.is_Mul:
            digits = sum(part.digits for part in parts)
            return _combined(parts, sum(p.degree for p in parts), prod(p.terms for p in parts), digits)
        if expression.is_Pow:
            return _power(expression, parts[0])
        digits = 0.0 if expression.free_symbols else _digits(expression)
        return Size(1, 1, digits, frozenset([expression]))


def degree_bound(expression: sp.Expr) -> int:
    """The total degree of a polynomial, unless terms cancel."""
    if expression.is_Symbol or expression.is_number:
        return int(expression.is_Symbol)
    if expression.is_Pow:
        return degree_bound(expression.base) * int(expression.exp)
    degrees = [degree_bound(part) for part in expression.args]
    return sum(degrees) if expression.is_Mul else max(degrees)


def _combined(parts: Sequence[Size], degree: int, terms: int, digits: float) -> Size:
    generators = frozenset().union(*(part.generators for part in parts))
    if terms > MAX_TERMS and degree <= MAX_EXPRESSION_DEGREE:
        terms = min(terms, comb(len(generators) + degree, degree))
    return Size(degree, terms, digits, generators)


def _power(power: sp.Expr, base: Size) -> Size:
    exponent = power.exp
    reach = abs(exponent.evalf()) if exponent.is_number else abs(exponent.as_coeff_Add()[0])
    times = min(float(reach), 1e18)
    if exponent.is_Rational and exponent.q > _LARGEST_ROOT and abs(power.base.as_coeff_Mul()[0]) != 1:
        raise SemialgError("this power of a number has too many decimals. Round the exponent to four")
    _within_limits(Size(int(base.degree * times), 1, base.digits * times, frozenset()))
    whole = int(times)
    terms = comb(base.terms + whole - 1, base.terms - 1)
    size = _combined([base], base.degree * whole, terms, base.digits * times)
    if exponent.is_Integer:
        return size
    if power.is_number:
        size = size._replace(digits=max(size.digits, _digits(power)))
    return size._replace(degree=max(size.degree, 1), generators=size.generators | {power})


def _digits(constant: sp.Expr) -> float:
    value = constant.evalf(chop=True)
    if not value.is_real:
        raise SemialgError("this is not a finite real number. Check the argument")
    return float(sp.log(abs(value))) / log(10) if abs(value) > 1 else 0.0


def _check_exponent(exponent: sp.Expr) -> None:
    """Refuse a long c in exp(c*log(b)), which sympy would turn into b^c and work out."""
    for term in sp.Add.make_args(exponent):
        factor = term.as_coeff_Mul()[0]
        if term.has(sp.log) and (abs(factor) > MAX_DIGITS or factor.q > _LARGEST_ROOT):
            raise SemialgError("the factor of this logarithm is too long for an exponent. Simplify it")


def _within_limits(size: Size) -> Size:
    if size.degree > MAX_EXPRESSION_DEGREE:
        raise SemialgError(f"the degree passes the limit of {MAX_EXPRESSION_DEGREE}. Lower the powers")
    if size.digits > MAX_DIGITS:
        raise SemialgError(f"a number would pass the limit of {MAX_DIGITS:,} digits. Rescale the problem")
    if size.terms > MAX_TERMS:
        raise SemialgError(f"expanded, this would pass the limit of {MAX_TERMS:,} terms. Lower the powers")
    return size
