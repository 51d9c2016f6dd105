"""Finitely many weighted points."""

from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np
import sympy as sp

from semialg.algebra.arrays import Floats
from semialg.algebra.expressions.symbols import Variables, as_expression, as_variables
from semialg.algebra.frame import Frame
from semialg.algebra.moments import Sample
from semialg.carrier.hull import Covariance
from semialg.errors import SemialgError
from semialg.integration import atoms
from semialg.integration.combine import Integrals
from semialg.integration.numerical import weighted_points
from semialg.integration.numerical.weighted_points import WeightedPoints
from semialg.limits import MAX_COORDINATES_IN_MEMORY
from semialg.sources import samples
from semialg.sources.columns import coordinates
from semialg.sources.moments import Moments
from semialg.sources.origin import noted, origin_notes
from semialg.sources.source import Source, only_selects

MAX_EXACT_ATOMS = 200  # bounds the work of exact sums
# In fewer variables, the moments for the full test of a cloud's scatter are cheap; and so are the quadrics of
# exact atoms, whose coefficients a hull would round.
_HULL_OF_CLOUDS, _HULL_OF_EXACT_ATOMS = 4, 17


@dataclass(frozen=True, eq=False, repr=False, init=False)
class Atomic(Source):
    """Mass `weights[k]` at `points[k]`, scaled to mass 1; equal masses when None.

    A table's columns are matched to the variables by name, and masked points are left out. At most the
    share `outliers` of the points is set aside, if they lie far from the rest.
    Up to MAX_EXACT_ATOMS points of exact numbers are kept as sympy numbers, others as a read-only array.
    """

    points: Any
    variables: Variables
    weights: Any
    outliers: float
    _integrated = 0

    def __init__(self, points: Any, variables: Any, weights: Any = None, outliers: float = 0) -> None:
        if (
            isinstance(outliers, bool)
            or not isinstance(outliers, Real | sp.Number)
            or not 0 <= float(outliers) < 0.5
        ):
            raise SemialgError(
                "outliers is the largest share of the points that may be set aside: a number from 0 to "
                f"below 0.5, such as 0.03; got {outliers!r}."
            )
        symbols = as_variables(variables)
        points, weights, notes = coordinates(points, symbols, weights)
        rows = _as_array(points, "points")
        rows = rows[:, None] if rows.ndim == 1 and len(symbols) == 1 else rows
        if rows.ndim != 2 or rows.shape[1] != len(symbols) or not len(rows):
            advice = " Transpose it." if rows.ndim == 2 and len(rows) == len(symbols) else ""
            raise SemialgError(
                f"points must have at least one row, and one column for each of the variables {symbols}; "
                f"got the shape {rows.shape}.{advice}"
            )
        masses = None if weights is None else _as_array(weights, "weights")
        if masses is not None and masses.shape != (len(rows),):
            raise SemialgError(
                f"weights must list one number for each of the {len(rows)} points; got {masses.shape}."
            )
        if masses is not None and not (masses.min() >= 0 and masses.max() > 0):
            raise SemialgError("weights must not be negative, and at least one must be positive.")
        exact = len(rows) <= MAX_EXACT_ATOMS and atoms.are_exact(rows)
        kept = tuple(map(_numbers, rows)) if exact else _frozen(rows)
        own = None if masses is None else _numbers(masses) if exact else _frozen(masses)
        self.__dict__.update(points=kept, variables=symbols, weights=own, outliers=float(outliers))
        noted(self, notes)

    def _moments(self, degree: int) -> Moments:
        points, weights, sample = self._kept
        find = atoms.exact_moments if isinstance(points, tuple) else atoms.cloud_moments
        found = find(points, weights, degree)
        sequence = replace(found.sequence, sample=sample)
        return Moments._computed(sequence, self.variables, found.method, found.exact)

    @property
    def _is_sample(self) -> bool:
        """Whether the points may be measurements: they are more than a few, and not all exact numbers."""
        if isinstance(self.points, tuple) and not self.outliers:
            numbers = (number for point in self.points for number in point)
            return len(self.points) > samples.FEW_ATOMS and any(number.has(sp.Float) for number in numbers)
        return len(self.points) > samples.FEW_ATOMS

    @property
    def _hull_from(self) -> int:
        if self._is_sample:
            return _HULL_OF_CLOUDS
        return _HULL_OF_EXACT_ATOMS if isinstance(self.points, tuple) else super()._hull_from

    @cached_property
    def _kept(self) -> tuple[Any, Any, Sample | None]:
        """The points and weights without the outliers, and their error model."""
        if not self._is_sample:
            return self.points, self.weights, None
        points, weights, sample = samples.trimmed(*self._arrays, self.outliers)
        is_exact = isinstance(self.points, tuple) and not sample.trimmed
        return (self.points, self.weights, sample) if is_exact else (points, weights, sample)

    @cached_property
    def _arrays(self) -> tuple[Floats, Floats | None]:
        points = np.array(self.points, dtype=float) if isinstance(self.points, tuple) else self.points
        return samples.in_order(
            points, None if self.weights is None else np.asarray(self.weights, dtype=float)
        )

    @cached_property
    def _near_hull(self) -> tuple[Floats, Floats | None, int]:
        """The points with mass, their weights, and how many are left out as outliers off the hull."""
        points, weights = self._arrays
        if weights is not None:
            points, weights = points[weights > 0], weights[weights > 0]
        most = int(self.outliers * len(self.points)) if self._is_sample else 0
        if not most:
            return points, weights, 0
        kept = samples.near_hull(points, weights, most)
        return points[kept], None if weights is None else weights[kept], int((~kept).sum())

    def _covariance(self) -> Covariance:
        return samples.covariance(*self._near_hull[:2], self._is_sample)

    def _some_points(self, matrix: Floats | None = None) -> Floats | None:
        if not self._is_sample:
            return None
        points, weights, _ = self._kept if matrix is None else self._kept_image(matrix)
        return samples.by_mass(np.array(points, dtype=float), weights)

    def _kept_image(self, matrix: Floats) -> tuple[Floats, Floats | None, Sample | None]:
        """As `_kept`. The image keeps the errors that its own coordinates no longer show."""
        given, weights, trimmed = self._near_hull
        points = (given @ matrix.T).astype(given.dtype)
        if not self._is_sample:
            return points, weights, None
        share = (int(self.outliers * len(self.points)) - trimmed + 0.5) / len(points) if self.outliers else 0
        points, weights, sample = samples.trimmed(points, weights, share)
        steps = (
            np.array(samples.rounding_steps(given))
            * np.where(np.abs(matrix) > 1, np.abs(matrix), matrix != 0)
        ).max(axis=1)
        return points, weights, replace(sample, steps=tuple(steps.tolist()), trimmed=sample.trimmed + trimmed)

    def _image(self, matrix: Floats, degree: int) -> Integrals:
        given, (points, weights, sample) = self._near_hull[0], self._kept_image(matrix)
        reach = np.abs(given).max(axis=0).astype(float)
        # A sum is rounded once more, and its terms' errors add in squares.
        blur = np.finfo(given.dtype).eps * np.linalg.norm(matrix * reach, axis=1) * (2 - only_selects(matrix))
        cloud = WeightedPoints(Frame.identity(len(matrix)), points, weights, blur)
        return Integrals(replace(weighted_points.moments([cloud], degree), sample=sample), "sum over atoms")

    def __reduce__(self) -> tuple[type, tuple, dict[str, Any]]:
        arguments = (self.points, self.variables, self.weights, self.outliers)
        return Atomic, arguments, {"_origin": origin_notes(self)}

    def __repr__(self) -> str:
        return f"<Atomic: {len(self.points):,} points in {self.variables}>"


def _as_array(values: Any, what: str) -> np.ndarray:
    """An array of finite real numbers: machine numbers, or sympy numbers in an array of objects."""
    try:
        array = np.asarray(values)
    except ValueError:
        raise SemialgError(f"{what} has rows of different lengths. Give each the same number.") from None
    if array.size > MAX_COORDINATES_IN_MEMORY:
        raise SemialgError(
            f"{what} holds {array.size:,} numbers; the limit is {MAX_COORDINATES_IN_MEMORY:,}. "
            "Use fewer points."
        )
    if array.dtype == object:
        numbers = [as_expression(value, f"Each entry of {what}") for value in array.flat]
        array = np.array(numbers, dtype=object).reshape(array.shape)
        is_real = all(isinstance(n, sp.Expr) and n.is_number and n.is_real for n in numbers)
    else:
        is_real = array.dtype.kind in "iuf" and all(np.isfinite([array.min(initial=0), array.max(initial=0)]))
    if not is_real:
        raise SemialgError(
            f"{what} must hold finite real numbers only. Remove NaN, infinities, symbols and text."
        )
    return array


def _numbers(row: np.ndarray) -> tuple[sp.Expr, ...]:
    return tuple(as_expression(value, "An atom") for value in row)


def _frozen(array: np.ndarray) -> Floats:
    """A private copy. Single precision is kept, since it tells how far the points may be off."""
    copy = np.array(array, dtype=array.dtype if array.dtype in (np.float16, np.float32) else float, order="C")
    copy.flags.writeable = False
    return copy
