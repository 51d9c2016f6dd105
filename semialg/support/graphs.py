"""A function from the moments of its graph: on each slice, the argmin of the regularised kernel.

After Marx, Pauwels, Weisser, Henrion and Lasserre, arXiv 1904.01833. The argmin may jump, so nothing rings.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import legendre

from semialg.algebra import monomials
from semialg.algebra.arrays import Floats, Ints, Mask
from semialg.algebra.exact import floats
from semialg.algebra.frame import Frame
from semialg.algebra.moments import MomentSequence

# The first grid on a slice; the points and the rounds of each zoom, which narrows it eightfold.
_GRID, _ZOOM, _ROUNDS = 512, 17, 9
_BLOCK = 2048
# Another valley of the slice is a rival if kappa there is within this factor of the least.
_RIVAL = 3.0
_APART = 0.05  # of the range searched

Allowed = Callable[[Floats], Mask]


@dataclass(frozen=True, eq=False)
class GraphKernel:
    """kappa = |legendre(u) @ factor|^2, in all of space. The last variable is the function's value."""

    frame: Frame
    powers: Ints
    factor: Floats

    @classmethod
    def of(cls, moments: MomentSequence, box: Floats) -> "GraphKernel":
        """Invert M + beta I, in polynomials orthonormal on the box. beta is the size of M's errors."""
        frame, degree = Frame.of(box.mean(axis=1), np.ptp(box, axis=1) / 2), moments.degree // 2
        local, powers = moments.in_frame(frame), monomials.exponents(moments.n, degree)
        single = np.array(
            [np.pad(legendre.leg2poly(row), (0, degree - k)) for k, row in enumerate(np.eye(degree + 1))]
        )
        single *= np.sqrt(2 * np.arange(degree + 1) + 1)[:, None]
        change = np.prod(single[powers[:, None], powers[None]], axis=2)
        sizes, vectors = np.linalg.eigh(change @ local.matrix(degree) @ change.T)
        errors = local.noise + np.finfo(float).eps * np.abs(floats(local.values))
        squares = (vectors.T @ change) ** 2
        table = monomials.product_table(moments.n, degree, degree)
        beta = np.sqrt(np.sum(squares @ errors[table] ** 2 * squares, axis=1)) + max(-sizes[0], 0)
        return cls(frame, powers, vectors / np.sqrt(np.abs(sizes) + beta + np.finfo(float).eps * sizes[-1]))

    def argmin(self, given: Floats, allowed: Allowed | None = None) -> tuple[Floats, Mask]:
        """The value over each row of the other variables, and whether a distant one would do as well.

        `allowed` tells which full points may be chosen, on the slices that have any.
        """
        blocks = [self._argmin(given[i : i + _BLOCK], allowed) for i in range(0, len(given), _BLOCK)]
        values, doubts = zip((np.zeros(0), np.zeros(0, dtype=bool)), *blocks, strict=True)
        return np.concatenate(values), np.concatenate(doubts)

    def _argmin(self, given: Floats, allowed: Allowed | None) -> tuple[Floats, Mask]:
        degree, rows = int(self.powers.max()), np.arange(len(given))
        center, scale = self.frame.center[-1], self.frame.scale[-1]
        across = _legendre(self.frame.to_local(np.column_stack([given, 0 * rows]))[:, :-1], degree)
        terms = np.prod(across[:, np.arange(given.shape[1]), self.powers[:, :-1]], axis=2)
        # On a slice kappa is a sum of degree + 1 squares of polynomials in one variable.
        by_power = [
            terms[:, own] @ self.factor[own] for own in self.powers[:, -1] == np.arange(degree + 1)[:, None]
        ]
        roots = np.asarray(np.linalg.qr(np.stack(by_power, axis=2), mode="r"))

        def is_allowed(heights: Floats) -> Mask:
            if allowed is None:
                return np.full(heights.shape, True)
            points = np.column_stack(
                [np.repeat(given, heights.shape[1], axis=0), center + scale * heights.ravel()]
            )
            return allowed(points).reshape(heights.shape)

        def kappa(heights: Floats) -> Floats:
            values = np.sum((_legendre(heights, degree) @ roots.mT) ** 2, axis=2)
            return np.where(is_free | is_allowed(heights), values, np.inf)

        grid = np.tile(np.linspace(-1, 1, _GRID), (len(given), 1))
        is_free = ~is_allowed(grid).any(axis=1, keepdims=True)
        heights, least = _valleys(kappa, grid, degree)
        best = least.argmin(axis=1)
        chosen, level = heights[rows, best], least[rows, best]
        rivals = (least < _RIVAL * level[:, None]) & (np.abs(heights - chosen[:, None]) > 2 * _APART)
        return center + scale * chosen, rivals.any(axis=1)


def _valleys(kappa: Callable[[Floats], Floats], grid: Floats, count: int) -> tuple[Floats, Floats]:
    """The lowest local minima of each row, and kappa there. A valley can be far narrower than the grid."""
    values = kappa(grid)
    padded = np.pad(values, ((0, 0), (1, 1)), constant_values=np.inf)
    is_valley = (values <= padded[:, :-2]) & (values <= padded[:, 2:])
    columns = np.argsort(np.where(is_valley, values, np.inf), axis=1)[:, :count]
    heights, found = np.take_along_axis(grid, columns, 1), np.take_along_axis(is_valley, columns, 1)
    width = grid[0, 1] - grid[0, 0]
    for _ in range(_ROUNDS):
        trials = heights[..., None] + width * np.linspace(-1, 1, _ZOOM)
        values = kappa(trials.reshape(len(grid), -1)).reshape(trials.shape)
        heights = np.take_along_axis(trials, values.argmin(axis=2)[..., None], 2)[..., 0]
        width *= 2 / (_ZOOM - 1)
    return heights, np.where(found, values.min(axis=2), np.inf)


def _legendre(values: Floats, degree: int) -> Floats:
    """Orthonormal on [-1, 1], along a new last axis."""
    return np.asarray(
        legendre.legvander(values, degree) * np.sqrt(2 * np.arange(degree + 1) + 1), dtype=float
    )
