"""Moments of weighted points, accumulated in local coordinates with their errors."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from math import prod
from typing import Any

import flint
import numpy as np

from semialg.algebra import monomials
from semialg.algebra.arrays import Exact, Floats
from semialg.algebra.exact import precision, rationals
from semialg.algebra.frame import Frame
from semialg.algebra.moments import MomentSequence

EPSILON = float(np.finfo(float).eps)
_BLOCK_ENTRIES = 1 << 18  # 2 MB of doubles
_PRODUCTS_PER_ENTRY = 30  # that BLAS makes in the time that one entry of a table takes
_STANDARD_ERRORS = 4  # that are stated as a moment's noise


@dataclass(frozen=True, eq=False)
class WeightedPoints:
    """Points in a frame, with weights (None for equal ones).

    `point_error` is how far, along each axis of the user, a point may be off its carrier, and
    `carrier_error` how far that itself may be off. Each row of `errors` holds other weights, whose sums are
    samples of the integration error. `precise` holds the points again, as rationals good to `digits` digits.
    `doubts` are the parts of the weights that depend on how the carrier's coefficients were rounded.
    """

    frame: Frame
    points: Floats
    weights: Floats | None
    point_error: Any = 0.0
    errors: Floats | None = None
    precise: Exact | None = None
    digits: int = 16
    carrier_error: float = 0.0
    doubts: Floats | None = None

    def blocks(self, frame: Frame, size: int) -> Iterator[tuple[slice, Floats, Floats]]:
        """Rows, their points in another frame, and their weights, a bounded number at a time."""
        shift = np.subtract(self.frame.center, frame.center)
        for start in range(0, len(self.points), size):
            rows = slice(start, start + size)
            points = (self.points[rows] * np.array(self.frame.scale) + shift) / np.array(frame.scale)
            yield rows, points, np.ones(len(points)) if self.weights is None else self.weights[rows]


def batch_errors(weights: Floats, sizes: Sequence[int]) -> Floats:
    """The `errors` of a cloud that is made of independent random batches of these sizes."""
    count = len(sizes)
    deviations = (np.repeat(np.arange(count), sizes) == np.arange(count)[:, None]) - 1 / count
    return _STANDARD_ERRORS * (count / max(1, count - 1)) ** 0.5 * deviations * weights


def _frame(clouds: Sequence[WeightedPoints]) -> Frame:
    """Centred at the mean, with one scale: a power of two near the spread."""
    frame = Frame.of(clouds[0].frame.to_user(clouds[0].points[0]))
    blocks = (block for cloud in clouds for block in cloud.blocks(frame, 1 << 14))
    mass, first, reach = 0.0, np.zeros(frame.n), 0.0
    for _, points, weights in blocks:
        mass, first = mass + weights.sum(), first + weights @ points
        reach = max(reach, np.abs(points[weights != 0]).max(initial=0))
    scale = 2.0 ** np.round(np.log2(reach or 1.0) - 0.5)
    return Frame.of(np.array(frame.center) + first / mass, scale)


@dataclass(frozen=True)
class _Factors:
    """Each monomial up to the `degree` as a product of two, so that its sums are a product of matrices.

    They are its parts in the last variable and in the others, or else two `halves` of its degree.
    """

    n: int
    degree: int
    halves: bool = False

    @classmethod
    def cheapest(cls, n: int, degree: int) -> "_Factors":
        plain, halved = cls(n, degree), cls(n, degree, True)
        return halved if prod(halved.sizes) < _PRODUCTS_PER_ENTRY * plain.sizes[0] and n > 3 else plain

    @property
    def _parts(self) -> list[tuple[slice, int]]:
        if self.halves:
            return [(slice(None), self.degree - self.degree // 2), (slice(None), self.degree // 2)]
        return [(slice(-1), self.degree), (slice(-1, None), self.degree)]

    @property
    def sizes(self) -> list[int]:
        return [monomials.count(len(range(self.n)[axes]), degree) for axes, degree in self._parts]

    def tables(self, points: Any) -> list[Any]:
        """The values of either factor, a row for each."""
        tables = [np.ones((size, len(points)), dtype=points.dtype) for size in self.sizes]
        for table, (axes, degree) in zip(tables, self._parts, strict=True):
            columns = np.ascontiguousarray(points.T[axes])
            for row, (parent, axis) in enumerate(zip(*monomials.lineage(len(columns), degree), strict=True)):
                np.multiply(table[parent], columns[axis], out=table[row + 1])
        return tables

    def listed(self, sums: Any) -> Any:
        """From a table by the two factors, in the order of the monomials."""
        powers = monomials.exponents(self.n, self.degree)
        if not self.halves:
            return sums[monomials.position(powers[:, :-1]), powers[:, -1]]
        right = np.diff(np.minimum(powers.cumsum(axis=1), self.degree // 2), axis=1, prepend=0)
        return sums[monomials.position(powers - right), monomials.position(right)]


def _sums(cloud: WeightedPoints, frame: Frame, degree: int) -> tuple[Any, Floats, Floats]:
    """Weighted sums of the monomials, of their absolute values, and the size of the integration error."""
    errors = np.empty((0, len(cloud.points))) if cloud.errors is None else cloud.errors
    errors = errors if cloud.doubts is None else np.vstack([errors, cloud.doubts])
    factors = _Factors.cheapest(frame.n, degree)
    left_size, right_size = factors.sizes
    total = np.zeros((left_size, 2 + len(errors), right_size), dtype=np.longdouble)
    for rows, points, weights in cloud.blocks(frame, min(4096, max(256, _BLOCK_ENTRIES // left_size))):
        left, right = factors.tables(points)
        signed = np.vstack([weights, errors[:, rows]])[:, None] * right
        total[:, 1:] += (left @ signed.reshape(-1, len(points)).T).reshape(left_size, -1, right_size)
        total[:, 0] += np.abs(left, out=left) @ np.abs(signed[0]).T
    gross, values, *samples = factors.listed(total.transpose(0, 2, 1)).T
    error = np.sqrt(sum((sample**2 for sample in samples), 0 * gross))
    return values, gross.astype(float), error.astype(float)


def _precise_sums(cloud: WeightedPoints, frame: Frame, degree: int) -> Exact:
    assert cloud.precise is not None
    shift, factor = frame.in_terms_of(cloud.frame)
    weights = np.ones(len(cloud.points)) if cloud.weights is None else cloud.weights
    used, balls = np.flatnonzero(weights), np.vectorize(flint.arb, otypes=[object])
    factors = _Factors(frame.n, degree)
    total = flint.arb_mat(*factors.sizes)
    blocks = np.array_split(used, 1 + len(used) * factors.sizes[0] // _BLOCK_ENTRIES)
    for rows in filter(len, blocks):  # a density can vanish on a whole piece
        with precision(cloud.digits + 10):
            left, right = factors.tables(balls(shift + factor * cloud.precise[rows]))
            right = right * balls(weights[rows].astype(object))
            total += flint.arb_mat(left.tolist()) * flint.arb_mat(right.T.tolist())
    return rationals(factors.listed(np.array(total.tolist(), dtype=object)))


def moments(clouds: Sequence[WeightedPoints], degree: int) -> MomentSequence:
    """The moments of the clouds together, scaled to mass one."""
    frame = _frame(clouds)
    powers = monomials.exponents(frame.n, degree)
    orders = powers.sum(axis=1)
    values = rationals([0] * len(powers))
    gross, noise, bias = np.zeros((3, len(powers)))
    for cloud in clouds:
        sums, sizes, error = _sums(cloud, frame, degree)
        values += rationals(sums) if cloud.precise is None else _precise_sums(cloud, frame, degree)
        rounding = 2 * EPSILON if cloud.precise is None else 10.0**-cloud.digits
        noise += rounding * (2 + orders) * sizes
        for axis, offset in enumerate(np.broadcast_to(cloud.point_error, frame.n) / np.array(frame.scale)):
            if not (offset or cloud.carrier_error):
                continue
            lowered = np.maximum(powers - np.eye(frame.n, dtype=int)[axis], 0)
            slopes = powers[:, axis] * sizes[monomials.position(lowered)]
            noise += offset * slopes
            bias += cloud.carrier_error / frame.scale[axis] * slopes
        if cloud.errors is not None:
            # One sum can be small by chance; the worst error up to its degree, relative or not, is not.
            ends = np.array([monomials.count(frame.n, k) - 1 for k in range(degree + 1)])[orders]
            relative = np.maximum.accumulate(error / np.where(sizes > 0, sizes, 1))[ends]
            worst = np.minimum(relative * sizes, np.maximum.accumulate(error)[ends])
            # A change of frame adds errors as if they were independent, and these are not.
            bias += np.sqrt(1 + orders) * worst + 8 * EPSILON * sizes
        gross += sizes
    mass = float(values[0])
    noise, bias = (
        (errors + errors[0] * gross / gross[0]) / abs(mass) * (orders > 0) for errors in (noise, bias)
    )
    return MomentSequence(values / values[0], degree, frame, noise, bias)
