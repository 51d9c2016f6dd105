"""Varieties with known parametrisations, and their images under similarities and noise."""

from dataclasses import dataclass, field
from itertools import combinations, product

import numpy as np
import sympy as sp

from semialg.algebra import monomials
from semialg.algebra.frame import Frame
from semialg.algebra.polynomials import Polynomials, Variety

VARIABLES = sp.symbols("x y z w v5:11", real=True)
x, y, z, w = VARIABLES[:4]
CIRCLE = x**2 + y**2 - 1
SPHERE = CIRCLE + z**2
TORUS = (x**2 + y**2 + z**2 + 0.7**2 - 0.25**2) ** 2 - 4 * 0.7**2 * (x**2 + y**2)
TURN = (0, 2 * np.pi)


@dataclass
class Patch:
    """A map from a box of parameters; it returns the list of coordinates."""

    point: object
    domain: list

    def quadrature(self, box, nodes):
        """Midpoints of about this many cells that lie in the box, and the volume of each cell."""
        k, (low, high) = len(self.domain), np.array(self.domain, dtype=float).T
        side = round(nodes ** (1 / k))
        grid = low + (np.indices((side,) * k).reshape(k, -1).T + 0.5) * (high - low) / side

        def at(parameters):
            return np.column_stack(np.broadcast_arrays(*self.point(*parameters.T)))

        points = at(grid)
        jacobian = np.stack([(at(grid + step) - at(grid - step)) / 2e-6 for step in 1e-6 * np.eye(k)], axis=1)
        volumes = np.sqrt(np.linalg.det(jacobian @ jacobian.transpose(0, 2, 1))) * np.prod(
            (high - low) / side
        )
        inside = np.all((points >= box[:, 0]) & (points <= box[:, 1]), axis=1)
        return points[inside], volumes[inside]


@dataclass
class Shape:
    n: int
    equations: list
    patches: list
    isolated: list = field(default_factory=list)

    def variety(self, error=0.0, seed=0):
        return perturbed(Polynomials.from_sympy(self.equations, VARIABLES[: self.n]), error, seed)

    def truth(self, box, nodes=40_000):
        """{dimension: (points, volumes)} within the box."""
        parts = {}
        for patch in self.patches:
            parts.setdefault(len(patch.domain), []).append(patch.quadrature(box, nodes))
        return {k: tuple(map(np.concatenate, zip(*found, strict=True))) for k, found in parts.items()}


def perturbed(equations, error, seed=0):
    """Each unit row moves by `error` in a random direction among the polynomials of its degree."""
    equations = equations.normalized()
    orders = monomials.exponents(equations.n, equations.degree).sum(axis=1)
    noise = np.random.default_rng(seed).normal(size=(len(equations), len(orders)))
    noise *= orders <= equations.degrees[:, None]
    rows = equations.dense(equations.degree) + error * noise / np.linalg.norm(noise, axis=1, keepdims=True)
    return Variety(Polynomials.from_dense(rows, equations.degree, equations.frame).normalized(), error)


def vanishing_on(points, degree):
    """An orthonormal basis of the polynomials up to this degree that vanish at points in general position."""
    n = points.shape[1]
    kernel = np.linalg.svd(monomials.evaluate(monomials.exponents(n, degree), points))[2][len(points) :]
    return Polynomials.from_dense(kernel, degree, Frame.identity(n))


def cube(n, half):
    return np.array([[-half, half]] * n, dtype=float)


def union(first, second):
    return [a * b for a, b in product(first, second)]


def minors(rows):
    matrix = sp.Matrix(rows)
    pairs = product(combinations(range(matrix.rows), 2), combinations(range(matrix.cols), 2))
    return [matrix.extract(list(i), list(j)).det() for i, j in pairs]


def rotations(special):
    """O(3) by 6 quadrics, or SO(3) by all 20, in the nine entries."""
    matrix = sp.Matrix(3, 3, VARIABLES[:9])
    upper = [(i, j) for i in range(3) for j in range(i, 3)]
    columns, rows = matrix.T * matrix - sp.eye(3), matrix * matrix.T - sp.eye(3)
    more = [rows[ij] for ij in upper[:-1]] + list(matrix.adjugate().T - matrix)
    return Shape(9, [columns[ij] for ij in upper] + more * special, [])


def curve(point, domain=(-3, 3)):
    return Patch(point, [domain])


def _torus(s, t):
    radius = 0.7 + 0.25 * np.cos(t)
    return [radius * np.cos(s), radius * np.sin(s), 0.25 * np.sin(t)]


_ROUND = curve(lambda t: [np.cos(t), np.sin(t)], TURN)
_BALL = Patch(
    lambda s, h: [np.sqrt(1 - h * h) * np.cos(s), np.sqrt(1 - h * h) * np.sin(s), h], [TURN, (-1, 1)]
)
_V = VARIABLES

SHAPES = {
    "ellipse": Shape(2, [x**2 + 9 * y**2 - 1], [curve(lambda t: [np.cos(t), np.sin(t) / 3], TURN)]),
    "hyperbola": Shape(
        2, [x * y - 0.5], [curve(lambda t, s=s: [s * np.exp(t), s * np.exp(-t) / 2]) for s in (1, -1)]
    ),
    "torus": Shape(3, [TORUS], [Patch(_torus, [TURN, TURN])]),
    "cone": Shape(
        3, [x**2 + y**2 - z**2], [Patch(lambda s, h: [h * np.cos(s), h * np.sin(s), h], [TURN, (-3, 3)])]
    ),
    "saddle curve": Shape(
        3, [CIRCLE, z - x**2 + y**2], [curve(lambda t: [np.cos(t), np.sin(t), np.cos(2 * t)], TURN)]
    ),
    "cylinder": Shape(3, [CIRCLE], [Patch(lambda s, h: [np.cos(s), np.sin(s), h], [TURN, (-3, 3)])]),
    "tilted circle": Shape(
        3,
        [SPHERE, SPHERE + x - z],
        [curve(lambda t: [np.cos(t) / 2**0.5, np.sin(t), np.cos(t) / 2**0.5], TURN)],
    ),
    "two ellipses multiplied": Shape(
        4,
        [CIRCLE + z**2 + 4 * w**2 - 1, CIRCLE - z**2 - 4 * w**2 + 1],
        [Patch(lambda s, t: [np.cos(s), np.sin(s), np.cos(t), np.sin(t) / 2], [TURN, TURN])],
    ),
    "parallel lines": Shape(2, [x**2 - 0.25], [curve(lambda t, s=s: [s, t]) for s in (0.5, -0.5)]),
    "node": Shape(2, [y**2 - x**2 * (x + 1)], [curve(lambda t: [t**2 - 1, t**3 - t])]),
    "cusp": Shape(2, [y**2 - x**3], [curve(lambda t: [t**2, t**3])]),
    "acnode": Shape(2, [y**2 - x**2 * (x - 1)], [curve(lambda t: [t**2 + 1, t**3 + t])], [(0, 0)]),
    "square": Shape(
        2,
        [(x**2 - 1) * (y**2 - 1)],
        [curve(lambda t, s=s: [s, t]) for s in (1, -1)] + [curve(lambda t, s=s: [t, s]) for s in (1, -1)],
    ),
    "two circles": Shape(
        2,
        [CIRCLE * ((x - 0.7) ** 2 + y**2 - 0.36)],
        [_ROUND, curve(lambda t: [0.7 + 0.6 * np.cos(t), 0.6 * np.sin(t)], TURN)],
    ),
    "three axes": Shape(3, [x * y, y * z, x * z], [curve(lambda t, e=e: np.outer(e, t)) for e in np.eye(3)]),
    "linked circles": Shape(
        3,
        union([x**2 + x + y**2 - 0.75, z], [x**2 - x + z**2 - 0.75, y]),
        [
            curve(lambda t: [np.cos(t) - 0.5, np.sin(t), 0], TURN),
            curve(lambda t: [np.cos(t) + 0.5, 0, np.sin(t)], TURN),
        ],
    ),
    "twisted cubic": Shape(3, minors([[1, x, y], [x, y, z]]), [curve(lambda t: [t, t**2, t**3])]),
    "rational normal curve": Shape(
        4, minors([[1, x, y, z], [x, y, z, w]]), [curve(lambda t: [t, t**2, t**3, t**4])]
    ),
    "Veronese surface": Shape(
        5,
        minors([[1, x, y], [x, z, w], [y, w, _V[4]]]),
        [Patch(lambda s, t: [s, t, s * s, s * t, t * t], [(-2, 2), (-2, 2)])],
    ),
    "circle and point": Shape(2, union([CIRCLE], [x - 0.2, y + 0.1]), [_ROUND], [(0.2, -0.1)]),
    "sphere and line": Shape(3, union([SPHERE], [x - 0.2, y]), [_BALL, curve(lambda t: [0.2, 0, t])]),
    "plane and line": Shape(
        3, [x * z, y * z], [Patch(lambda s, t: [s, t, 0], [(-3, 3), (-3, 3)]), curve(lambda t: [0, 0, t])]
    ),
}
