"""Supports whose dimension, generators and moments are known without the package.

Each is a list of parametrised pieces. Moments come from Gauss-Legendre nodes on them, as floats.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations_with_replacement

import numpy as np
import sympy as sp
from numpy import cos, cosh, pi, sin, sinh
from scipy.integrate import solve_ivp
from scipy.spatial import KDTree
from scipy.stats import special_ortho_group

import semialg as sa


@dataclass(frozen=True)
class Piece:
    """The image of a box of parameters, with its length, area or volume; with no parameter, an atom."""

    point: Callable
    ranges: tuple = ()
    weight: float = 1.0

    def at(self, parameters):
        count = len(parameters[0]) if len(parameters) else 1
        return np.column_stack([np.broadcast_to(c, count) for c in self.point(*parameters)])

    def quadrature(self):
        if not self.ranges:
            return self.at([]).astype(float), np.array([self.weight])
        nodes, weights = np.polynomial.legendre.leggauss((400, 64, 28)[len(self.ranges) - 1])
        grid = _grid([(a + b) / 2 + (b - a) / 2 * nodes for a, b in self.ranges])
        mass = np.prod(_grid([(b - a) / 2 * weights for a, b in self.ranges]), axis=0)
        return self.at(grid), self.weight * mass * self.stretch(grid)

    def stretch(self, parameters):
        """Volume on the piece over volume of the parameters."""
        if not self.ranges:
            return np.ones(1)
        steps = 1e-30j * np.eye(len(parameters))[:, :, None]
        jacobian = np.stack([self.at(parameters + step).imag / 1e-30 for step in steps], axis=1)
        return np.sqrt(np.linalg.det(jacobian @ jacobian.mT).clip(0))

    def dense(self):
        return self.at(self._fine_grid() if self.ranges else []).astype(float)

    def _fine_grid(self):
        count = (100_001, 501, 41)[len(self.ranges) - 1]
        return _grid([np.linspace(a, b, count) for a, b in self.ranges])

    def distances(self, points):
        """From the nearest point of the grid, by a pattern search in the parameters."""
        gaps, nearest = KDTree(self.dense()).query(points)
        if len(self.ranges) < 2:
            return gaps
        parameters, (low, high) = self._fine_grid()[:, nearest], np.array(self.ranges).T[:, :, None]
        for stride in np.geomspace(2e-3, 1e-6, 24):
            for step in np.vstack([np.eye(len(low)), -np.eye(len(low))]):
                moved = np.clip(parameters + stride * (high - low) * step[:, None], low, high)
                others = np.linalg.norm(self.at(moved) - points, axis=1)
                parameters, gaps = np.where(others < gaps, moved, parameters), np.minimum(others, gaps)
        return gaps


def _grid(axes):
    return np.array([axis.ravel() for axis in np.meshgrid(*axes)])


@dataclass(frozen=True)
class Support:
    """`generators` are the degrees of a minimal set of equations; `degree` is that of the kappa to use."""

    pieces: tuple
    generators: tuple
    degree: int
    components: int = 1
    rotation: np.ndarray | None = None
    shift: np.ndarray | float = 0.0
    scale: float = 1.0
    slope: np.ndarray | None = None
    profile: Callable = np.exp

    @property
    def dimension(self):
        return max(len(piece.ranges) for piece in self.pieces)

    @property
    def variables(self):
        n = self.pieces[0].at(np.zeros((len(self.pieces[0].ranges), 1))).shape[1]
        return sp.symbols(list("xyz"[:n]) if n <= 3 else f"x1:{n + 1}", real=True)

    def place(self, points):
        return self.scale * ((points if self.rotation is None else points @ self.rotation.T) + self.shift)

    def truth(self):
        return self.place(np.vstack([piece.dense() for piece in self.pieces]))

    def distances(self, points):
        """From the points to the support."""
        unmoved = points / self.scale - self.shift
        unmoved = unmoved if self.rotation is None else unmoved @ self.rotation
        return self.scale * np.min([piece.distances(unmoved) for piece in self.pieces], axis=0)

    @cached_property
    def diameter(self):
        points = self.truth()
        end = points[np.argmax(np.linalg.norm(points - points.mean(axis=0), axis=1))]
        return np.linalg.norm(points - end, axis=1).max()

    def density(self, points):
        """At points before the motion."""
        return np.ones(len(points)) if self.slope is None else self.profile(points @ self.slope)

    def nodes(self):
        points, weights = map(
            np.concatenate, zip(*(piece.quadrature() for piece in self.pieces), strict=True)
        )
        weights = weights * self.density(points)
        return self.place(points), weights / weights.sum()

    def moments(self, degree=None, noise=0.0, seed=0, stated=None):
        """Floats up to twice the degree, with Gaussian noise if asked for."""
        points, weights = self.nodes()
        n, rng = points.shape[1], np.random.default_rng(seed)
        columns, products, values = points.T.astype(np.longdouble), {(): weights.astype(np.longdouble)}, {}
        for total in range(2 * (degree or self.degree) + 1):
            if total:
                factors = combinations_with_replacement(range(n), total)
                products = {f: products[f[:-1]] * columns[f[-1]] for f in factors}
            for factors, terms in products.items():
                exponent = tuple(factors.count(axis) for axis in range(n))
                values[exponent] = float(terms.sum()) + noise * bool(total) * rng.normal()
        return sa.Moments(values, self.variables, stated)

    def cloud(self, count, seed, scatter=0.0, outliers=0.0):
        """Independent points of the measure. Gaussian `scatter` is a share of the diameter for each axis.

        The share `outliers` of the points is uniform in a box around the rest instead.
        """
        rng, pools = np.random.default_rng(seed), []
        for piece in self.pieces:
            parameters = np.array([rng.uniform(a, b, 10 * count) for a, b in piece.ranges])
            points, mass = piece.at(parameters), piece.stretch(parameters)
            mass *= piece.weight * np.prod([b - a for a, b in piece.ranges]) / len(mass)
            pools.append((points, mass * self.density(points)))
        points, mass = map(np.concatenate, zip(*pools, strict=True))
        points = self.place(points[rng.choice(len(points), count, p=mass / mass.sum())])
        points += scatter * self.diameter * rng.normal(size=points.shape)
        low, high, strays = points.min(axis=0), points.max(axis=0), int(outliers * count)
        points[:strays] = low + (high - low) * rng.uniform(-0.1, 1.1, (strays, len(low)))
        return rng.permutation(points)

    def moved(self, seed, density=False, scale=1.0):
        """After a random rigid motion, and with a random density profile(slope . x) if asked for."""
        rng, n = np.random.default_rng(seed), len(self.variables)
        rotation = special_ortho_group.rvs(n, random_state=rng) if n > 1 else np.eye(1)
        slope = 0.7 * rng.normal(size=n) / np.sqrt(n) if density else None
        return replace(self, rotation=rotation, shift=rng.uniform(-0.5, 0.5, n), scale=scale, slope=slope)


def ripple(t):
    """A profile of density that is in none of the families that the boundary fit has."""
    return 1 + 0.5 * np.sin(2.5 * t + 0.4)


def curve(point, low=0.0, high=2 * pi):
    return Piece(point, ((low, high),))


def surface(point, first, second):
    return Piece(point, (first, second))


def atom(*coordinates, weight=1.0):
    return Piece(lambda: coordinates, weight=weight)


def segment(start, end):
    return curve(lambda t: [a + t * (b - a) for a, b in zip(start, end, strict=True)], 0, 1)


def polygon(*corners):
    return tuple(segment(a, b) for a, b in zip(corners, corners[1:] + corners[:1], strict=True))


def circle(x=0.0, y=0.0, r=1.0, low=0.0, high=2 * pi):
    return curve(lambda t: (x + r * cos(t), y + r * sin(t)), low, high)


def sphere(a, b):
    return cos(a) * sin(b), sin(a) * sin(b), cos(b)


def cone(a, z):
    return z * cos(a), z * sin(a), z


def torus(a, b):
    return (0.7 + 0.25 * cos(b)) * cos(a), (0.7 + 0.25 * cos(b)) * sin(a), 0.25 * sin(b)


def veronese(a, b):
    x, y, z = sphere(a, b)
    return x * x, y * y, x * y, x * z, y * z


def rotation(a, b, c):
    """The matrix with Euler angles a, b, c, row by row."""
    first = (cos(a) * cos(b) * cos(c) - sin(a) * sin(c), -cos(a) * cos(b) * sin(c) - sin(a) * cos(c))
    second = (sin(a) * cos(b) * cos(c) + cos(a) * sin(c), -sin(a) * cos(b) * sin(c) + cos(a) * cos(c))
    return *first, cos(a) * sin(b), *second, sin(a) * sin(b), -sin(b) * cos(c), sin(b) * sin(c), cos(b)


def oval(t):
    """The bounded component of y^2 = x^3 - x."""
    x = -(1 + cos(t)) / 2
    return x, sin(t) / 2 * np.sqrt(1 - x)


TURN = (0, 2 * pi)
GALLERY = {
    "semicircle": Support((circle(high=pi),), (2,), 2),
    "ellipse": Support((curve(lambda t: (2 * cos(t), 0.5 * sin(t))),), (2,), 2),
    "two arcs": Support((circle(low=0.3, high=1.7), circle(low=3, high=5)), (2,), 3, 2),
    "parabola": Support((curve(lambda t: (t, t * t), -0.5, 1),), (2,), 2),
    "two branches of a hyperbola": Support(
        (curve(lambda t: (cosh(t), sinh(t)), -1, 1), curve(lambda t: (-cosh(t), sinh(t)), -0.5, 1)),
        (2,),
        3,
        2,
    ),
    "segment in space": Support((segment((0, 0, 1), (1, 2, -1)),), (1, 1), 2),
    "oval of an elliptic curve": Support((curve(oval),), (3,), 3),
    "lemniscate": Support(
        (curve(lambda t: (cos(t) / (1 + sin(t) ** 2), cos(t) * sin(t) / (1 + sin(t) ** 2))),), (4,), 4
    ),
    "nodal cubic": Support((curve(lambda t: (t * t - 1, t**3 - t), -1.3, 1.3),), (3,), 3),
    "cusp": Support(tuple(curve(lambda t: (t * t, t**3), *ends) for ends in ((-1, 0), (0, 1))), (3,), 3),
    "crossing segments": Support((segment((-1, 0), (1, 0)), segment((-0.5, -0.5), (1, 1))), (2,), 3),
    "two circles": Support((circle(-1, 0, 0.7), circle(1, 0.2, 0.5)), (4,), 4, 2),
    "edges of a square": Support(polygon((1, 1), (-1, 1), (-1, -1), (1, -1)), (4,), 4),
    "edges of a triangle": Support(polygon((0, 1), (-1, -0.5), (1, -0.5)), (3,), 4),
    "twisted cubic": Support((curve(lambda t: (t, t * t, t**3), -1, 1),), (2, 2, 2), 2),
    "Viviani's curve": Support((curve(lambda t: (cos(t) ** 2, cos(t) * sin(t), sin(t))),), (2, 2), 2),
    "arc of a tilted circle": Support(
        (curve(lambda t: (cos(t), 0.6 * sin(t), 0.8 * sin(t)), 0, 4),), (1, 2), 2
    ),
    "curve on a flat torus": Support(
        (curve(lambda t: (cos(t), sin(t), cos(2 * t), sin(2 * t))),), (2,) * 6, 2
    ),
    "three axes": Support(tuple(segment(-e, e) for e in np.eye(3)), (2, 2, 2), 3),
    "sphere": Support((surface(sphere, TURN, (0, pi)),), (2,), 2),
    "spherical cap": Support((surface(sphere, TURN, (0, 1.1)),), (2,), 2),
    "octant of a sphere": Support((surface(sphere, (0, pi / 2), (0, pi / 2)),), (2,), 3),
    "two bands of a cone": Support(
        (surface(cone, TURN, (0.5, 1)), surface(cone, TURN, (-1, -0.5))), (2,), 4, 2
    ),
    "cylinder": Support((surface(lambda a, z: (cos(a), sin(a), z), TURN, (0, 1)),), (2,), 2),
    "saddle over a square": Support((surface(lambda u, v: (u, v, u * v), (-1, 1), (-1, 1)),), (2,), 3),
    "torus": Support((surface(torus, TURN, TURN),), (4,), 4),
    "half a torus": Support((surface(torus, (0, pi), TURN),), (4,), 4),
    "triangle in space": Support(
        (surface(lambda u, v: (u, (1 - u) * v, (1 - u) * (1 - v)), (0, 1), (0, 1)),), (1,), 3
    ),
    "Veronese surface": Support((surface(veronese, TURN, (0, pi / 2)),), (2,) * 6, 2),
    "SO(3)": Support((Piece(rotation, (TURN, (0, pi), TURN)),), (2,) * 20, 2),
    "circle and a point": Support((circle(), atom(0.25, 0.5)), (3, 3), 3, 2),
    "sphere and a segment": Support(
        (surface(sphere, TURN, (0, pi)), Piece(lambda t: (0, 0, t), ((-1.8, 1.8),), 2.0)), (3, 3), 4
    ),
    "corners of a square": Support(
        (atom(1, 1), atom(1, -1, weight=2), atom(-1, 1, weight=3), atom(-1, -1, weight=4)), (2, 2), 2, 4
    ),
    "three atoms in space": Support((atom(0, 0, 1), atom(1, 0.5, 0), atom(-1, 1, 0.3)), (1, 2, 2, 2), 2, 3),
    "grid less a corner": Support(
        tuple(atom(i, j) for i in (-1, 0, 1) for j in (-1, 0, 1) if (i, j) != (1, 1)), (3, 3, 4), 4, 8
    ),
    "disc": Support((surface(lambda r, a: (r * cos(a), r * sin(a)), (0, 1), TURN),), (), 2),
    "two intervals": Support((segment((-1,), (-0.2,)), segment((0.4,), (1,))), (), 4, 2),
}
CURVES_AND_SURFACES = {
    name: support for name, support in GALLERY.items() if 0 < support.dimension < len(support.variables) <= 3
}


def polar(radius, low=0.0, high=2 * pi):
    return curve(lambda t: (radius(t) * cos(t), radius(t) * sin(t)), low, high)


# Other curves and quadric surfaces, to show whether what works on the gallery works on their kind.
FURTHER = {
    "arc of an ellipse": Support((curve(lambda t: (1.2 * cos(t), 0.6 * sin(t)), -0.4, 3.6),), (2,), 2),
    "arc of a hyperbola": Support((curve(lambda t: (0.6 * cosh(t) - 1, 0.5 * sinh(t)), -1.1, 1.5),), (2,), 2),
    "graph of a cubic": Support((curve(lambda t: (t, t**3 - 0.8 * t), -1.2, 1.1),), (3,), 3),
    "graph of a quartic": Support((curve(lambda t: (t, 1.5 * t**4 - 1.5 * t * t), -1.1, 1.15),), (4,), 4),
    "letter D": Support((circle(high=pi), segment((-1, 0), (1, 0))), (3,), 3),
    "rounded square": Support((polar(lambda t: (cos(t) ** 4 + sin(t) ** 4) ** -0.25),), (4,), 4),
    "limacon": Support((polar(lambda t: 0.4 + 0.9 * cos(t)),), (4,), 4),
    "cardioid": Support(tuple(polar(lambda t: 0.6 + 0.6 * cos(t), a, a + pi) for a in (-pi, 0)), (4,), 4),
    "trefoil": Support((polar(lambda t: cos(3 * t), 0, pi),), (4,), 4),
    "peanut": Support(
        (polar(lambda t: np.sqrt(0.6 * cos(2 * t) + 0.6 * np.sqrt(1.3 - sin(2 * t) ** 2))),), (4,), 4
    ),
    "crossing circles": Support((circle(-0.4, 0, 0.8), circle(0.5, 0.1, 0.6)), (4,), 4),
    "circle and a far segment": Support((circle(-0.4, 0, 0.6), segment((0.6, -0.8), (0.9, 0.7))), (3,), 3, 2),
    "seam of a saddle": Support((curve(lambda t: (cos(t), sin(t), 0.5 * cos(2 * t)), 0, 5),), (2, 2), 2),
    "bowl": Support(
        (surface(lambda r, a: (r * cos(a), r * sin(a), 0.8 * r * r - 0.4), (0, 1), TURN),), (2,), 2
    ),
    "half a pipe": Support(
        (surface(lambda a, z: (0.7 * cos(a), 0.7 * sin(a), z), (0, pi), (-0.8, 0.8)),), (2,), 3
    ),
    "cooling tower": Support(
        (
            surface(
                lambda a, t: (0.6 * cosh(t) * cos(a), 0.6 * cosh(t) * sin(a), 0.7 * sinh(t)), TURN, (-1, 0.7)
            ),
        ),
        (2,),
        3,
    ),
    "half an ellipsoid": Support(
        (
            surface(
                lambda a, b: (1.2 * cos(a) * sin(b), 0.8 * sin(a) * sin(b), 0.7 * cos(b)), TURN, (0, pi / 2)
            ),
        ),
        (2,),
        2,
    ),
    "wedge of a sphere": Support((surface(sphere, (0, 2), (0, pi)),), (2,), 3),
}


def van_der_pol(mu):
    """The limit cycle as a Fourier series in time, over [0, 2 pi]."""

    def field(_, state):
        return state[1], mu * (1 - state[0] ** 2) * state[1] - state[0]

    def crossing(_, state):
        return state[1]

    crossing.direction = -1
    path = solve_ivp(
        field, (0, 80), (2, 0), "DOP853", dense_output=True, events=crossing, rtol=1e-12, atol=1e-12
    )
    series = np.fft.rfft(path.sol(np.linspace(*path.t_events[0][-2:], 256, endpoint=False)))[:, 1:80] / 128

    def point(t):
        angles = np.multiply.outer(np.arange(1, 80), t)
        return (series.real @ cos(angles) - series.imag @ sin(angles)) / 2.5

    return point


def unions():
    """Sets with reflex corners, each made of rectangles in a plane or on a cylinder."""
    letters = {
        "L": (((-1, 1), (-1, 0)), ((-1, 0), (0, 1))),
        "T": (((-1.2, 1.2), (0.3, 1)), ((-0.4, 0.4), (-1.1, 0.3))),
        "step": (((-1.2, 0.4), (-0.8, 0)), ((-0.4, 1.2), (0, 0.8))),
        "cross": (((-1.2, 1.2), (-0.4, 0.4)), ((-0.4, 0.4), (0.4, 1.2)), ((-0.4, 0.4), (-1.2, -0.4))),
        "U": (((-1.2, 1.2), (-1, -0.2)), ((-1.2, -0.4), (-0.2, 1)), ((0.4, 1.2), (-0.2, 1))),
    }
    found = {
        name: Support(tuple(surface(lambda u, v: (u, v), *own) for own in boxes), (), 5)
        for name, boxes in letters.items()
    }
    for name in ("L", "T"):
        bent = tuple(surface(lambda u, v: (cos(u) - 0.7, sin(u), v), *own) for own in letters[name])
        found[f"{name} on a cylinder"] = Support(bent, (2,), 5)
    return found


def transcendental():
    """Curves and surfaces with no polynomial equation. `generators` and `degree` mean nothing here."""
    pieces = {
        "limit cycle": curve(van_der_pol(1.0)),
        "spiral": curve(lambda t: (t * cos(t) / 9, t * sin(t) / 9), 1.5, 1.5 + 3 * pi),
        "logarithmic spiral": curve(
            lambda t: (np.exp(-t / 7) * cos(t), np.exp(-t / 7) * sin(t)), 0, 2.6 * pi
        ),
        "helix": curve(lambda t: (cos(t), sin(t), t / 5), -2 * pi, 2 * pi),
        "conical helix": curve(
            lambda t: ((1 - t / 14) * cos(t), (1 - t / 14) * sin(t), t / 6 - 0.7), 0, 3 * pi
        ),
        "sine wave": curve(lambda t: (t, 0.5 * sin(5 * t)), -1, 1),
        "loop of a trochoid": curve(lambda t: (t / 3 - 0.7 * sin(t), 0.7 * cos(t)), -3.5, 3.5),
        "bump": surface(lambda u, v: (u, v, np.exp(-2 * u * u - v * v)), (-1, 1), (-1, 1)),
        "helicoid": surface(lambda r, a: (r * cos(a), r * sin(a), a / 3), (0.3, 1), (-2, 2)),
        "wave": surface(lambda u, v: (u, v, 0.4 * sin(2.5 * u) * cos(v)), (-1, 1), (-1, 1)),
    }
    return {name: Support((piece,), (), 4) for name, piece in pieces.items()}
