"""The roots of a polynomial along one axis, above many points at once, in extended precision."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from semialg.algebra.arrays import Floats
from semialg.algebra.frame import Frame
from semialg.algebra.polynomials import Polynomials
from semialg.integration import rings
from semialg.integration.rings import Poly

# Near a fold the area element loses half the digits of a root, so doubles would leave only 1e-11.
WIDE_EPSILON = float(np.finfo(np.longdouble).eps)


@dataclass(frozen=True, eq=False)
class Fibres:
    """The coefficients with respect to a variable, as polynomials in the later ones."""

    coefficients: Polynomials

    @classmethod
    def of(cls, poly: Poly, axis: int) -> "Fibres":
        columns = rings.coefficients(rings.unit_sized(poly), axis)
        arrays = rings.as_arrays(columns, poly.context().nvars(), np.longdouble)
        later = arrays.exponents[:, axis + 1 :]
        return cls(Polynomials(later, arrays.coefficients, Frame.identity(later.shape[1])))

    def real_roots(self, base: Floats) -> tuple[Floats, Floats]:
        """The roots, with NaN for the complex ones, and the coefficients."""
        values = self.coefficients(base)
        guess = _guess(values)
        return _polished(values, np.where(guess.imag == 0, guess.real, np.nan).astype(np.longdouble)), values

    def roots(self, base: Floats) -> tuple[Any, Floats]:
        """All complex roots, and how far each may be off."""
        values = self.coefficients(base)
        roots = _polished(values, _guess(values).astype(np.clongdouble))
        value, slope = horner(values, roots)
        with np.errstate(all="ignore"):
            return roots, (np.abs(value) + self.blur(base, roots)) / np.abs(slope)

    def blur(self, base: Floats, roots: Any) -> Floats:
        """The rounding error of the polynomial's value at some points above each point of the base."""
        sizes = replace(self.coefficients, coefficients=np.abs(self.coefficients.coefficients).astype(float))
        return WIDE_EPSILON * horner(sizes(np.abs(base).astype(float)), np.abs(roots).astype(float))[0]


def horner(coefficients: Any, points: Any) -> tuple[Any, Any]:
    """The value and the slope of each row's polynomial at that row's points."""
    value, slope = np.zeros_like(points), np.zeros_like(points)
    for column in coefficients.T[::-1]:
        value, slope = value * points + column[:, None], slope * points + value
    return value, slope


def _guess(values: Any) -> Any:
    monic, degree = values[:, :-1] / values[:, -1:], values.shape[1] - 1
    if degree == 1:
        return -monic
    if degree == 2:
        half = monic[:, 1:] / 2
        square = half**2 - monic[:, :1]
        root = np.sqrt(np.abs(square)) * np.where(square < 0, 1j, 1)
        return np.hstack([-half - root, -half + root])
    companion = np.tile(np.eye(degree, k=-1), (len(values), 1, 1))
    companion[:, :, -1] = -monic
    return _parted(values, np.sort(np.linalg.eigvals(companion)).astype(np.clongdouble))


def _parted(values: Any, roots: Any) -> Any:
    """Doubles cannot tell whether a close pair of roots is real; the parabola at its middle can."""
    rows, left = np.nonzero(np.abs(np.diff(roots.astype(complex), axis=1)) < 1e-6)
    middle = (roots[rows, left] + roots[rows, left + 1]).real[:, None] / 2
    value, slope = horner(values[rows], middle)
    bend = horner(derivative(values[rows]), middle)[1]
    bend[bend == 0] = 1
    half = np.sqrt((slope**2 - 2 * value * bend).astype(np.clongdouble))
    roots[rows, left], roots[rows, left + 1] = ((middle - (slope + h) / bend)[:, 0] for h in (half, -half))
    return roots


def derivative(coefficients: Any) -> Any:
    return coefficients[:, 1:] * np.arange(1, coefficients.shape[1])


def _polished(values: Any, roots: Any) -> Any:
    """Newton's steps, where they are short. NaN is slow in extended precision, so it is left out."""
    rows, columns = np.nonzero(np.isfinite(roots))
    own, found = values[rows], roots[rows, columns][:, None]
    for _ in range(2):
        value, slope = horner(own, found)
        short = np.abs(value) < 1e-7 * np.abs(slope)
        found = found - np.divide(value, slope, out=np.zeros_like(found), where=short)
    roots[rows, columns] = found[:, 0]
    return roots
