"""Components along which the equations vanish more than once, such as the handle of Whitney's umbrella.

Where the Jacobian has rank r, its minors of order r + 1 vanish too. Adding them lowers the multiplicity, and
after a few rounds the component is a simple one of the larger system (isosingular deflation). An
equation with no gradient at all gives its derivatives instead.
"""

from dataclasses import dataclass
from itertools import combinations
from typing import Any

import flint
import numpy as np
from scipy.spatial import KDTree

from semialg.algebra.arrays import Floats, Mask
from semialg.algebra.exact import rational
from semialg.algebra.frame import Frame
from semialg.algebra.polynomials import Polynomials
from semialg.geometry.projection import System
from semialg.sampling.strata import Hits, Stratum

# Newton's method ends within the root of the tolerance of a multiple zero, where a gradient is about 3e-5.
_NO_GRADIENT = 1e-3
# These bound the cost. Each round of minors can double the degree.
_HIGHEST_ORDER, _HIGHEST_DEGREE, _MOST_TERMS, _MOST_ROWS = 8, 30, 20_000, 200


def deflated(system: System, zeros: Floats, rng: np.random.Generator) -> System | None:
    """The system with further equations that vanish at these multiple zeros; None if those are too large."""
    jacobians = system.equations.jacobian(zeros)
    flat = np.linalg.norm(jacobians, axis=2).max(axis=0) < _NO_GRADIENT
    if (larger := _with_derivatives(system.equations, flat)) is None:
        rank = int((np.linalg.svd(jacobians, compute_uv=False) > _NO_GRADIENT).sum(axis=1).max())
        larger = _with_minors(system.equations, rank + 1, rng)
    return None if larger is None else System.of(larger.normalized(), 0.0)


def _with_derivatives(equations: Polynomials, flat: Mask) -> Polynomials | None:
    """With the derivatives of the flat equations, if any is new. Unlike minors, they have a lower degree."""
    if not flat.any():
        return None
    larger = equations
    for axis in range(equations.n):
        larger = larger.stacked(equations.select(flat).derivative(axis))
    larger = larger.select(larger.degrees > 0).normalized()
    is_copy = np.tril(np.abs(larger.coefficients @ larger.coefficients.T) > 1 - 1e-14, -1)
    is_new: Mask = is_copy.sum(axis=1) == 0
    return larger.select(is_new) if is_new[len(equations) :].any() and is_new.sum() <= _MOST_ROWS else None


def _with_minors(equations: Polynomials, order: int, rng: np.random.Generator) -> Polynomials | None:
    """With n + 1 random combinations of the Jacobian's minors of this order."""
    n = equations.n
    if order > min(len(equations), n, _HIGHEST_ORDER):
        return None
    # In exact arithmetic, so that the terms which cancel are gone.
    ring, powers = flint.fmpq_mpoly_ctx.get(("x", n), "lex"), list(map(tuple, equations.exponents.tolist()))
    rows = [
        ring.from_dict(dict(zip(powers, map(rational, row), strict=True))) for row in equations.coefficients
    ]
    jacobian = np.empty((len(rows), n), dtype=object)
    for row, axis in np.ndindex(jacobian.shape):
        jacobian[row, axis] = rows[row].derivative(axis)
    for _ in range(n + 1):
        left, right = (
            rng.integers(-99, 100, shape).astype(object) for shape in ((order, len(jacobian)), (n, order))
        )
        if (minor := _determinant(left @ jacobian @ right)) is None:
            return None
        rows.append(minor)
    terms = [dict(zip(row.monoms(), map(float, row.coeffs()), strict=True)) for row in rows if row != 0]
    used = sorted(set().union(*terms))
    coefficients = np.array([[row.get(power, 0.0) for power in used] for row in terms])
    larger = Polynomials(np.array(used, dtype=np.int64), coefficients, Frame.identity(n))
    return larger if larger.degree <= max(_HIGHEST_DEGREE, equations.degree) else None


def _determinant(matrix: np.ndarray) -> Any:
    """The determinant by Laplace's expansion, each minor computed once. None if it has too many terms."""
    minors: dict[tuple[int, ...], Any] = {(column,): entry for column, entry in enumerate(matrix[0])}
    for size, row in enumerate(matrix[1:], start=2):
        minors = {
            columns: sum(
                (-1) ** j * row[c] * minors[columns[:j] + columns[j + 1 :]] for j, c in enumerate(columns)
            )
            for columns in combinations(range(len(matrix)), size)
        }
        if max(map(len, minors.values())) > _MOST_TERMS:
            return None
    return minors[tuple(range(len(matrix)))]


@dataclass(frozen=True, eq=False)
class Exposed:
    """The part of a stratum that sticks out of the larger ones, as the nearest of some `marks` tells."""

    stratum: Stratum
    marks: Floats
    is_exposed: Mask

    @property
    def dimension(self) -> int:
        return self.stratum.dimension

    @property
    def cube(self) -> int:
        return self.stratum.cube

    @property
    def cell(self) -> float:
        return self.stratum.cell

    @property
    def effort(self) -> int:
        return self.stratum.effort

    @property
    def tracked(self) -> bool:
        return self.stratum.tracked

    def hits(self, cube: Floats) -> Hits:
        found = self.stratum.hits(cube)
        kept = self.is_exposed[KDTree(self.marks).query(found.points)[1]]
        return Hits(found.rows[kept], found.points[kept], found.stretch[kept])
