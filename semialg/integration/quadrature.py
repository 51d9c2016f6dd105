"""Quadrature rules on the cells of a stack. Curves get nodes with many digits; the rest, floats."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations, pairwise

import flint
import numpy as np

from semialg.algebra.arrays import Exact, Floats, Ints, Mask
from semialg.algebra.exact import floats, rational, rationals
from semialg.algebra.frame import Frame
from semialg.algebra.polynomials import Polynomials
from semialg.integration import adaptive, rings
from semialg.integration import formula as logic
from semialg.integration.adaptive import Level, Nodes
from semialg.integration.clouds import EPSILON, Cloud
from semialg.integration.density import Density
from semialg.integration.rings import Point, Poly
from semialg.integration.stack import Stack

_CURVE_TOLERANCE = 1e-14
_TOLERANCE = 1e-11


def node_digits(degree: int) -> int:
    """The moment matrix of a short arc has eigenvalues that fall by several digits with each degree."""
    return 40 + 4 * degree


def rule(stack: Stack, density: Density, degree: int) -> Cloud:
    """Nodes and weights for the density times the intrinsic volume, good up to a degree."""
    return (_Curve if stack.dimension == 1 else _Cells)(stack, density, degree).cloud()


@dataclass(frozen=True, eq=False)
class _Placed:
    """A stack with the frames, of its parameters and of its image, in which it has size about one."""

    stack: Stack
    density: Density
    degree: int

    @cached_property
    def window(self) -> tuple[Exact, flint.fmpq]:
        corners = [cell.point for cell in self.stack.cells]
        for cell in self.stack.cells:
            for axis, ends in enumerate(cell.ends, start=self.stack.codimension):
                corners += [(*cell.point[:axis], end, *cell.point[axis + 1 :]) for end in ends]
        low, high = np.min(np.array(corners), axis=0), np.max(np.array(corners), axis=0)
        size = rational(2.0 ** np.ceil(np.log2(float(max(high - low)) / 2)))
        return np.array([(c * 16 / size).floor() * size / 16 for c in (low + high) / 2], dtype=object), size

    def localized(self, poly: Poly) -> Poly:
        center, size = self.window
        return poly.compose(*(c + size * gen for c, gen in zip(center, poly.context().gens(), strict=True)))

    @cached_property
    def frame(self) -> Frame:
        chart = [self.localized(axis) for axis in self.stack.piece.chart]
        origin = [axis(*[0] * self.stack.piece.n) for axis in chart]
        size = max(abs(c) for axis, at in zip(chart, origin, strict=True) for c in (axis - at).coeffs())
        return Frame.of([float(c) for c in origin], float(size))

    @cached_property
    def chart(self) -> list[Poly]:
        """From the stack's parameters to the coordinates of `frame`."""
        axes = zip(self.stack.piece.chart, self.frame.center, strict=True)
        return [(axis - rational(center)) / rational(self.frame.scale[0]) for axis, center in axes]

    @cached_property
    def weight(self) -> Callable[[Floats], Floats]:
        return self.density.in_frame(self.frame)

    def finished(self, nodes: Nodes, blur: float, digits: int = 16) -> Cloud:
        """Weights are returned in the user's units, so that the rules of several stacks add up."""
        precise = nodes.points if nodes.points.dtype == object else None
        points = nodes.points if precise is None else floats(precise)
        scale = self.frame.scale[0]
        weights, errors = (w * scale**self.stack.dimension for w in (nodes.weights, 2 * nodes.errors[None]))
        return Cloud(self.frame, points, weights, blur * scale, errors, precise, digits)


class _Curve(_Placed):
    def cloud(self) -> Cloud:
        piece = self.stack.piece
        low, high = (np.array(ends, dtype=object) for ends in zip(*self.branches, strict=True))
        degree = max(wall.degree for wall in self.stack.levels[-2]) if piece.equations else 1
        order = min(8 + degree * self.degree // 2, 100)
        # Digging into the clusters that rounding makes of redundant equations would follow a wrong branch.
        tolerance = 1e4 * _CURVE_TOLERANCE if self.is_blurred else _CURVE_TOLERANCE
        level = Level(lambda _: (low, high, np.zeros(len(low), dtype=np.int64)), order, tolerance, depth=40)
        nodes = adaptive.integrate([level], self.leaf, self.degree, np.empty((1, 0), dtype=object))
        blur = 1e3 * piece.rounding * max(1, *np.abs(self.frame.center) / self.frame.scale[0])
        return self.finished(nodes, blur if self.is_blurred else 0.0, node_digits(self.degree) - 10)

    @property
    def is_blurred(self) -> bool:
        return self.stack.piece.rounding > 1e-25 and len(self.stack.piece.equations) > 2

    @cached_property
    def branches(self) -> dict[tuple, list[int]]:
        found: dict[tuple, list[int]] = {}
        for cell in self.stack.cells:
            found.setdefault(cell.ends[0], []).append(cell.branch)
        return found

    @cached_property
    def slopes(self) -> tuple[list[list[Poly]], list[list[Poly]], list[list[Poly]]]:
        """The gradients of the chart, of the equations, and of the walls that parametrise the curve."""
        own = [level[0].poly for level in self.stack.levels[:-1]]
        equations = [e.poly for e in self.stack.piece.equations] if self.is_blurred else []
        first, second, third = ([rings.gradient(p) for p in polys] for polys in (self.chart, equations, own))
        return first, second, third

    def leaf(self, base: Exact) -> Nodes:
        points, speeds, owner = [], [], []
        for row, u in enumerate(base[:, 0]):
            wanted = next((found for (low, high), found in self.branches.items() if low < u < high), [])
            for branch, point in enumerate(self.stack.lifts((u,), node_digits(self.degree))):
                if branch in wanted:
                    points.append([axis(*point) for axis in self.chart])
                    speeds.append(self.speed(point))
                    owner.append(row)
        exact = np.array(points, dtype=object).reshape(-1, self.frame.n)
        return Nodes.at(exact, np.array(speeds) * self.weight(floats(exact)), np.array(owner, dtype=np.int64))

    def speed(self, point: Point) -> float:
        """Arc length for each unit of the last parameter."""
        chart, equations, own = ([[p(*point) for p in row] for row in rows] for rows in self.slopes)
        tangent = [flint.fmpq(1)]
        for axis, row in reversed(list(enumerate(own))):
            tangent.insert(0, -rings.dot(row[axis + 1 :], tangent) / row[axis])
        if equations:
            normals = [floats(np.array(row) / max(map(abs, row))) for row in equations]
            best = max((np.cross(a, b) for a, b in combinations(normals, 2)), key=np.linalg.norm)
            tangent = list(rationals(best / best[-1]))
        return float(sum(rings.dot(row, tangent) ** 2 for row in chart)) ** 0.5


class _Cells(_Placed):
    """Surfaces, and regions of full dimension. Points are in the localized parameters."""

    def cloud(self) -> Cloud:
        order = max(16, 3 * self.degree // 4)
        levels = [
            Level(self.outer, order, _TOLERANCE, depth=24),
            Level(self.middle, order, _TOLERANCE, depth=16),
        ]
        if self.stack.dimension == 3:
            levels.append(
                Level(self.inner, order // 2, _TOLERANCE, depth=8, graded=bool(self.density.creases))
            )
        if not self.stack.codimension and self.density.degree is not None and self.is_affine:
            exact = (self.degree + self.density.degree) // 2 + 1
            levels[-1] = Level(levels[-1].intervals, exact, 0.0, depth=0, graded=False)
        nodes = adaptive.integrate(levels, self.leaf, self.degree, np.empty((1, 0)))
        return self.finished(nodes, 4 * EPSILON)

    @property
    def is_affine(self) -> bool:
        return all(axis.total_degree() <= 1 for axis in self.chart)

    def arrays(self, polys: list[Poly]) -> Polynomials:
        return rings.as_arrays([rings.unit_sized(self.localized(p)) for p in polys], self.stack.piece.n)

    @cached_property
    def image(self) -> Polynomials:
        return rings.as_arrays([self.localized(axis) for axis in self.chart], self.stack.piece.n)

    @cached_property
    def walls(self) -> tuple[list[rings.Wall], Polynomials]:
        walls = logic.walls(self.stack.piece.formula)
        return walls, self.arrays([wall.poly for wall in walls])

    @cached_property
    def innermost(self) -> list[tuple[Polynomials, Polynomials]]:
        """Each wall of level 0, and its coefficients as a polynomial in parameter 0."""
        polys = [rings.unit_sized(self.localized(wall.poly)) for wall in self.stack.levels[0]]
        n = self.stack.piece.n
        return [(rings.as_arrays([p], n), rings.as_arrays(rings.coefficients(p, 0), n)) for p in polys]

    def contains(self, points: Floats) -> Mask:
        walls, arrays = self.walls
        signs = dict(zip(walls, np.sign(arrays(points)).T, strict=True))
        return np.broadcast_to(logic.holds(self.stack.piece.formula, signs), len(points))

    def outer(self, base: Floats) -> tuple[Floats, Floats, Ints]:
        center, size = self.window
        ends = floats((np.array(sorted({cell.ends[-1] for cell in self.stack.cells})) - center[-1]) / size)
        ends = ends[ends[:, 1] - ends[:, 0] > 16 * EPSILON]
        return ends[:, 0], ends[:, 1], np.zeros(len(ends), dtype=np.int64)

    def middle(self, base: Floats) -> tuple[Floats, Floats, Ints]:
        """These roots are of discriminants, too ill conditioned for floats."""
        (center, size), axis = self.window, self.stack.piece.n - 2
        digits = 20 + int(np.log10(1 + float(abs(center[axis]) / size)))
        found = []
        for row, x in enumerate(rationals(base[:, 0])):
            roots = self.stack.roots(axis, (center[-1] + size * x,), digits)
            found += [(*pair, row) for pair in pairwise(float((r - center[axis]) / size) for r in roots)]
        low, high, rows = np.array(found).reshape(-1, 3).T
        owner = rows.astype(np.int64)
        samples = np.column_stack([low + 0.41 * (high - low), base[owner]])
        if axis == 0:
            kept = np.flatnonzero(self.contains(samples))
        else:
            kept = np.unique(self.sheets(samples)[1] if self.stack.codimension else self.inner(samples)[2])
        return low[kept], high[kept], owner[kept]

    def inner(self, base: Floats) -> tuple[Floats, Floats, Ints]:
        roots = np.sort(np.hstack([_real_roots(columns, base) for _, columns in self.innermost]), axis=1)
        owner, column = np.nonzero(roots[:, 1:] > roots[:, :-1])
        low, high = roots[owner, column], roots[owner, column + 1]
        kept = self.contains(np.column_stack([low + 0.41 * (high - low), base[owner]]))
        return low[kept], high[kept], owner[kept]

    def sheets(self, base: Floats) -> tuple[Floats, Ints]:
        roots = _real_roots(self.innermost[0][1], base)
        owner, column = np.nonzero(np.isfinite(roots))
        points = np.column_stack([roots[owner, column], base[owner]])
        kept = self.contains(points)
        return points[kept], owner[kept]

    def leaf(self, base: Floats) -> Nodes:
        points, owner = self.sheets(base) if self.stack.codimension else (base, np.arange(len(base)))
        jacobian = self.image.jacobian(np.zeros((1, points.shape[1])) if self.is_affine else points)
        metric = jacobian.transpose(0, 2, 1) @ jacobian
        element = np.sqrt(np.linalg.det(metric))
        if self.stack.codimension:
            normal = self.innermost[0][0].jacobian(points)[:, 0]
            length = np.sqrt(np.einsum("ni,nij,nj->n", normal, np.linalg.inv(metric), normal))
            # Below this slope a root is lost in rounding, and so is its weight.
            element = element * length / np.maximum(np.abs(normal[:, 0]), 1e-8 * length + 1e-300)
        image = self.image(points)
        return Nodes.at(image, element * self.weight(image), owner)


def _real_roots(coefficients: Polynomials, base: Floats) -> Floats:
    """The roots in parameter 0 above each point, with NaN in place of the complex ones."""
    values = coefficients(np.column_stack([np.zeros(len(base)), base]))
    values, degree = values / values[:, -1:], values.shape[1] - 1
    if degree == 1:
        return -values[:, :1]
    with np.errstate(all="ignore"):
        if degree == 2:
            half = values[:, 1] / 2
            larger = -half - np.copysign(np.sqrt(half**2 - values[:, 0]), half)
            return np.column_stack([larger, values[:, 0] / larger])
        companion = np.tile(np.eye(degree, k=-1), (len(base), 1, 1))
        companion[:, :, -1] = -values[:, :-1]
        spectrum = np.linalg.eigvals(companion)
        roots = np.where(spectrum.imag == 0, spectrum.real, np.nan)
        value, slope = np.ones_like(roots), np.zeros_like(roots)
        for column in values.T[-2::-1]:
            value, slope = value * roots + column[:, None], slope * roots + value
        step = value / slope
        return np.where(np.abs(step) < 1e-9, roots - step, roots)
