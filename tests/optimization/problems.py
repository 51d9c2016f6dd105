"""Problems whose minimizers are known from the mathematics, and the means to move them and to compare."""

from dataclasses import dataclass, replace
from itertools import permutations, product

import numpy as np
import sympy as sp
from scipy.spatial import KDTree
from sympy import Eq, Rational

import semialg as sa

x, y, z, w = sp.symbols("x y z w", real=True)
HALF = Rational(1, 2)
R2, R3 = x**2 + y**2, x**2 + y**2 + z**2
T = np.linspace(0, 1, 4001)
COS, SIN = np.cos(2 * np.pi * T), np.sin(2 * np.pi * T)


@dataclass(frozen=True)
class Problem:
    """`truth` lists the minimizers, or samples them densely; `within` is relative to the unit of length."""

    objective: object
    constraints: tuple
    variables: tuple
    minimum: float
    truth: np.ndarray
    within: float
    finite: bool
    unit: float = 1.0

    def run(self, order=None, **options):
        source = sa.Minimizers(self.objective, list(self.constraints), self.variables, order)
        return sa.Recipe(source, **{"samples": 2000, **options}).run(scheduler="synchronous")

    def moved(self, scale=1, shift=0, rotate=False):
        """The same problem in the coordinates shift * scale * (1, -2, 3, ...) + scale * Q x."""
        n = len(self.variables)
        skew = sp.Matrix(n, n, lambda i, j: Rational((j - i) * rotate, 2 + i + j))
        turn = (sp.eye(n) - skew) * (sp.eye(n) + skew).inv()
        offset = sp.Matrix([(-1) ** i * (i + 1) * shift * scale for i in range(n)])
        old = dict(zip(self.variables, turn.T * (sp.Matrix(self.variables) - offset) / scale, strict=True))
        return replace(
            self,
            objective=None if self.objective is None else sp.sympify(self.objective).xreplace(old),
            constraints=tuple(c.xreplace(old) for c in self.constraints),
            truth=np.array(offset.T, dtype=float) + float(scale) * self.truth @ np.array(turn.T, dtype=float),
            unit=float(scale),
        )

    def assert_solved_by(self, found):
        assert found.refined is not None, found.notes
        points = found.refined.points
        if self.finite:
            assert len(points) == len(self.truth)
            # The known minimizers are themselves rounded, and were moved in floating point.
            assert distance(points, self.truth) <= 3 * found.refined.error + 1e-15 * np.abs(self.truth).max()
        assert found.refined.error <= 1e-6 * self.unit
        assert distance(points, self.truth) <= self.within * self.unit
        assert found.refined.contains(points).all()
        assert found.refined.contains(self.truth).all()
        objective = sp.sympify(self.objective or 0)
        at_point = objective.xreplace(
            dict(zip(self.variables, map(Rational, found.feasible_point), strict=True))
        )
        assert np.isclose(found.feasible_value, float(at_point), rtol=1e-12, atol=1e-14)
        assert abs(found.bound - self.minimum) <= 1e-5 * max(1, abs(self.minimum))


def distance(a, b):
    return max(KDTree(a).query(b)[0].max(), KDTree(b).query(a)[0].max())


def _variables(n):
    return (x, y, z, w)[:n]


def atoms(objective, constraints, minimum, points):
    truth = np.array(points, dtype=float)
    return Problem(objective, tuple(constraints), _variables(truth.shape[1]), minimum, truth, 1e-7, True)


def continuum(objective, constraints, minimum, *pieces, within=0.01):
    """Each piece is a tuple of coordinate arrays."""
    truth = np.vstack([np.column_stack([np.ravel(c) for c in np.broadcast_arrays(*p)]) for p in pieces])
    return Problem(objective, tuple(constraints), _variables(truth.shape[1]), minimum, truth, within, False)


def real_roots(polynomial):
    return [float(root) for root in sp.Poly(polynomial).real_roots()]


def signs(*values):
    return sorted(set(product(*((v, -v) for v in values))))


def _reported():
    """Problems from public reports of failed extraction, and from other tools' tests."""
    motzkin = x**4 * y**2 + x**2 * y**4 - 3 * x**2 * y**2 * z**2 + z**6
    walls = 2 * x**4 - 8 * x**3 + 8 * x**2 + 2, 4 * x**4 - 32 * x**3 + 88 * x**2 - 96 * x + 36
    crossing = next(t for t in real_roots(walls[0] - walls[1]) if 2 < t < 2.5)
    height = float(walls[0].subs(x, crossing))
    # With x = z = +-t, stationarity gives y = -4 t^2 and 4 y^3 - y / 4 + 1 = 0.
    (low,) = real_roots(16 * y**3 - y + 4)
    side = np.sqrt(-low / 4)
    camel = 4 * x**2 + x * y - 4 * y**2 - 21 * x**4 / 10 + 4 * y**4 + x**6 / 3
    hump = np.array(sp.nsolve([camel.diff(x), camel.diff(y)], (x, y), (0.1, -0.7)), dtype=float).ravel()
    u, v = np.meshgrid(*[np.linspace(-1, 1, 201)] * 2)
    u, v = u[np.abs(u + v) <= 1], v[np.abs(u + v) <= 1]
    return {
        "cubic_two_corners": atoms(
            x**3 - x**2 + 2 * x * y - y**2 + y**3, [x >= 0, y >= 0, x + y >= 1], 0, [(1, 0), (0, 1)]
        ),
        "origin_returned": atoms(R2 + 3, [x >= 2], 7, [(2, 0)]),
        "himmelblau": atoms(
            (x**2 + y - 11) ** 2 + (x + y**2 - 7) ** 2,
            [],
            0,
            [(t, 11 - t**2) for t in real_roots(x + (11 - x**2) ** 2 - 7)],
        ),
        "two_quartic_walls": atoms(
            -x - y,
            [y <= walls[0], y <= walls[1], x >= 0, x <= 3, y >= 0, y <= 4],
            -crossing - height,
            [(crossing, height)],
        ),
        "ball_linear": atoms(x + y**2 + z, [R3 <= 1], -(2**0.5), [(-(0.5**0.5), 0, -(0.5**0.5))]),
        "quartic_pair": atoms(
            1 + x**4 + y**4 + z**4 + x * y * z + y,
            [],
            1 + 2 * side**4 + low**4 + low * side**2 + low,
            [(side, low, side), (-side, low, -side)],
        ),
        "six_hump_camel": atoms(camel, [], float(camel.subs({x: hump[0], y: hump[1]})), [hump, -hump]),
        "binary_product": atoms(
            2 * x * y, [Eq(x**2, x), HALF + y - y**2 >= 0], 1 - 3**0.5, [(1, (1 - 3**0.5) / 2)]
        ),
        "univariate_pair": atoms(x**4 - 4 * x**3 - 2 * x**2 + 12 * x + 3, [], -6, [(-1,), (3,)]),
        "umbrella_handle": continuum(1, [Eq(x**2, y**2 * z), R2 + (z + 2) ** 2 <= 1], 1, (0, 0, -1 - 2 * T)),
        "motzkin_disc": atoms(motzkin.subs(z, 1), [R2 <= 2], 0, signs(1, 1)),
        "motzkin_sphere": atoms(
            motzkin, [Eq(R3, 1)], 0, signs(*[3**-0.5] * 3) + signs(1, 0, 0) + signs(0, 1, 0)
        ),
        "hexagon": continuum(
            (x + y + z) ** 2, [x**2 <= 1, y**2 <= 1, z**2 <= 1], 0, (u, v, -u - v), within=0.1
        ),
        "single_point_set": atoms(None, [R2 <= 1, x * y <= 0, x >= y, y >= x**2], 0, [(0, 0)]),
        "small_lp": atoms(x - y, [2 * y - x >= 1, 3 * x - 5 * y >= 1, x >= 0, y >= 0], 3, [(7, 4)]),
    }


def _symmetric():
    # u v^T = (1, 2)^T (1, 2) with |u|^2, |v|^2 <= 10: u = s (1, 2), v = (1, 2) / s, 1/2 <= s^2 <= 2.
    s = np.concatenate([2 ** (T - 0.5), -(2 ** (T - 0.5))])
    # The crank's tip (cos, sin) is 3 from a point that is 2 from (3, 0).
    crank, pivot = COS + 1j * SIN, 3
    gap = np.abs(pivot - crank)
    along = (gap**2 + 9 - 4) / (2 * gap)
    rockers = [crank + (along + k * 1j * np.sqrt(9 - along**2)) * (pivot - crank) / gap for k in (1, -1)]
    return {
        "rayleigh": continuum(
            2 * R3 + 2 * (x * y + y * z + x * z),
            [Eq(R3, 1)],
            1,
            (COS / 2**0.5 + SIN / 6**0.5, -COS / 2**0.5 + SIN / 6**0.5, -2 * SIN / 6**0.5),
        ),
        "rank_one": continuum(
            (x * z - 1) ** 2 + (x * w - 2) ** 2 + (y * z - 2) ** 2 + (y * w - 4) ** 2,
            [R2 <= 10, z**2 + w**2 <= 10],
            0,
            (s, 2 * s, 1 / s, 2 / s),
        ),
        "linkage": continuum(
            None,
            [Eq(R2, 1), Eq((z - 3) ** 2 + w**2, 4), Eq((x - z) ** 2 + (y - w) ** 2, 9)],
            0,
            *((COS, SIN, r.real, r.imag) for r in rockers),
            within=0.03,
        ),
    }


def _awkward():
    line = 2 * T - 1
    radius, angle = np.meshgrid(np.linspace(0, 1, 81), np.linspace(0, 2 * np.pi, 500))
    disc = radius * np.cos(angle), radius * np.sin(angle)
    ring = (1 + radius) / 2 * np.cos(angle), (1 + radius) / 2 * np.sin(angle)
    robinson = sum(a**6 - a**4 * b**2 - a**4 * c**2 for a, b, c in [(x, y, z), (y, z, x), (z, x, y)])
    edges = {p for q in signs(0.5**0.5, 0.5**0.5, 0) for p in permutations(q)}
    (tilted, *_) = real_roots(4 * x**3 - 4 * x + Rational(1, 10**6))
    return {
        "flat_atom": atoms((x + y - 1) ** 6 + (x - 2 * y) ** 2, [], 0, [(2 / 3, 1 / 3)]),
        "flat_pair": atoms((x**2 - 2) ** 4, [], 0, signs(2**0.5)),
        "flat_circle": continuum((R2 - 1) ** 4, [], 0, (COS, SIN)),
        "flat_segment": continuum((x - 2 * y) ** 6, [R2 <= 5], 0, (2 * line, line)),
        "powell": atoms(
            (x + 10 * y) ** 2 + 5 * (z - w) ** 2 + (y - 2 * z) ** 4 + 10 * (x - w) ** 4, [], 0, [(0, 0, 0, 0)]
        ),
        "rosenbrock": atoms(100 * (y - x**2) ** 2 + (1 - x) ** 2, [], 0, [(1, 1)]),
        "near_tie": atoms((x**2 - 1) ** 2 + x / 10**6, [], -1e-6, [(tilted,)]),
        "tilted_circle": atoms((R2 - 1) ** 2 + x / 10**6, [], -1e-6, [(tilted, 0)]),
        "close_pair": atoms(
            (x**2 - Rational(1, 10**6)) ** 2 * (x - 1) ** 2, [], 0, [(1e-3,), (-1e-3,), (1,)]
        ),
        "far_atom": atoms((x * (x - 1) * (x - 100)) ** 2 / 10**6, [], 0, [(0,), (1,), (100,)]),
        "loose_box": atoms(
            (x**2 - 1) ** 2 + (y - x) ** 2, [x**2 <= 10**6, y**2 <= 10**6], 0, [(1, 1), (-1, -1)]
        ),
        "chebyshev": atoms(
            sp.chebyshevt(8, x), [x**2 <= 1], -1, [(np.cos(k * np.pi / 8),) for k in (1, 3, 5, 7)]
        ),
        "robinson": atoms(
            robinson + 3 * x**2 * y**2 * z**2, [Eq(R3, 1)], 0, signs(*[3**-0.5] * 3) + sorted(edges)
        ),
        "square_corners": atoms(-R2, [x >= -1, x <= 1, y >= -1, y <= 1], -2, signs(1, 1)),
        "tangent_discs": atoms(y, [(x - 1) ** 2 + y**2 <= 1, (x + 1) ** 2 + y**2 <= 1], 0, [(0, 0)]),
        "circle_touched_from_outside": atoms((R2 - 1) ** 2, [y >= 1], 0, [(0, 1)]),
        "circle_touched_from_inside": continuum((R2 - 1) ** 2, [y <= 1, x <= 1], 0, (COS, SIN)),
        "edge_of_polytope": continuum(x + y, [x >= 0, y >= 0, x + y >= 1], 1, (T, 1 - T)),
        "rim_of_disc": continuum(-R2, [R2 <= 1], -1, (COS, SIN)),
        "annulus": continuum(3, [R2 <= 1, 4 * R2 >= 1], 3, ring, within=0.06),
        "two_circles": continuum(
            ((R2 - 1) * ((x - 3) ** 2 + y**2 - 1)) ** 2, [], 0, (COS, SIN), (3 + COS, SIN), within=0.02
        ),
        "cusp": continuum((y**2 - x**3) ** 2, [x <= 1], 0, (line**2, line**3)),
        "circle_and_centre": continuum((R2 - 1) ** 2 * R2, [], 0, (COS, SIN), (0, 0)),
        "interval_and_point": continuum(None, [x**2 * (x - 1) >= 0, x <= 2], 0, (1 + T,), (0,)),
        "disc_and_axis": continuum(R2 * z**2, [R3 <= 1], 0, (*disc, 0), (0, 0, line), within=0.08),
        "two_segments_apart": continuum((x**2 - 1) ** 2, [y**2 <= 1], 0, (1, line), (-1, line), within=0.01),
    }


def _delicate():
    return {
        "eight_shallow_atoms": atoms(
            sp.prod([(x - k) ** 2 for k in range(1, 9)]) / 10**9, [], 0, [(k,) for k in range(1, 9)]
        ),
        # A local minimum of 1e-13 times the objective's range lies near 1.
        "false_tie": atoms(
            (x - 1000) ** 2 * x**2 * ((x - 1) ** 2 + Rational(1, 10**4)) / 10**15, [], 0, [(0,), (1000,)]
        ),
        # Exact only with the product of two constraints, and the multipliers vary along the set.
        "complementarity": continuum(x * y, [x >= 0, y >= 0, x + y <= 1], 0, (T, 0), (0, T)),
    }


REPORTED, SYMMETRIC, AWKWARD = _reported(), _symmetric(), _awkward()
PROBLEMS = REPORTED | SYMMETRIC | AWKWARD | _delicate()
